//! The options that commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use segscope_lab::Backend;
use segscope_model::network::{DataPlane, Network};
use segscope_model::{Domain, suggest};
use segscope_p4src::{Feature, Profile, Target};

use crate::loaded::Loaded;
use crate::output::note;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// The network file
    pub(crate) file: PathBuf,
    /// Take the link state from this pcap or pcapng of IS-IS, OSPF or BGP-LS, and not from the file's links
    #[arg(long, value_name = "FILE")]
    pub(crate) capture: Option<PathBuf>,
    #[command(flatten)]
    templates: Templates,
}

#[derive(clap::Args, Clone, Default)]
pub(crate) struct Templates {
    /// Add your own P4 from this folder: hooks, and templates that replace ours. The default is `profile.templates`
    #[arg(long, value_name = "DIR")]
    templates: Option<PathBuf>,
}

impl Templates {
    /// The file's own path starts from the file's folder.
    pub(crate) fn give_to(&self, profile: &mut Profile, file: Option<&Path>) {
        let beside = |dir| file.and_then(Path::parent).unwrap_or(Path::new("")).join(dir);
        profile.templates = self.templates.clone().or(profile.templates.take().map(beside));
    }
}

impl Source {
    pub(crate) fn read(&self) -> Result<Loaded> {
        Loaded::read_with(Some(&self.file), self.capture.as_deref(), &self.templates)
    }

    pub(crate) fn load(&self) -> Result<Domain> {
        self.read()?.into_domain()
    }
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum TargetName {
    /// v1model, for BMv2
    Bmv2,
    /// TNA, for Tofino
    Tofino,
    /// T2NA, for Tofino 2
    Tofino2,
}

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct TargetOption {
    /// Which program. `plan` and `show` take each node's own from the file; the default is bmv2
    #[arg(long, value_enum)]
    target: Option<TargetName>,
}

impl TargetOption {
    pub(crate) fn given(self) -> Option<Target> {
        self.target.map(|name| match name {
            TargetName::Bmv2 => Target::Bmv2,
            TargetName::Tofino => Target::Tofino,
            TargetName::Tofino2 => Target::Tofino2,
        })
    }

    pub(crate) fn get(self) -> Target {
        self.given().unwrap_or(Target::Bmv2)
    }

    /// Says so if `--target` leaves out a feature that the file uses. Lists that name missing SIDs would lose traffic.
    pub(crate) fn check_features(self, domain: &Domain) -> Result<()> {
        let Network { profile, policies, nodes, .. } = domain.network();
        let is_lost = |feature| profile.has(feature) && !profile.on(self.get()).has(feature);
        if is_lost(Feature::SrMpls) && policies.iter().any(|policy| policy.dataplane == DataPlane::Mpls) {
            note(
                "warning: a Tofino has no room for every feature, so it goes without SR-MPLS and its policies. \
                  For those, give `profile: { features: [sr-mpls, microtap, path-tracing] }`",
            );
        }
        let has_local_ids = nodes.values().any(|node| !node.assigned.is_empty());
        anyhow::ensure!(
            !is_lost(Feature::Services) || !(has_local_ids || policies.iter().any(|policy| policy.list > 0)),
            "the file needs the feature `services`, and no chip has room for that beside all the others. \
             Give it a `profile` with fewer `features`"
        );
        Ok(())
    }

    pub(crate) fn of(self, domain: &Domain, node: &str) -> Target {
        let own = domain.network().nodes.get(node).map(|node| node.switch.target);
        self.given().or(own).unwrap_or(Target::Bmv2)
    }
}

/// Something that is made once for each target, when it is first needed.
pub(crate) struct PerTarget<T>(Vec<(Target, T)>);

impl<T> PerTarget<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn get(&mut self, target: Target, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        match self.0.iter().position(|(known, _)| *known == target) {
            Some(at) => Ok(&self.0[at].1),
            None => Ok(&self.0.push_mut((target, make()?)).1),
        }
    }
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum SwitchName {
    /// segscope's own switch, which needs nothing installed
    Embedded,
    /// simple_switch_grpc processes, which need BMv2 and p4c on PATH
    Bmv2,
}

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct SwitchOption {
    /// What runs the program
    #[arg(long, value_enum, default_value = "embedded")]
    switch: SwitchName,
}

impl SwitchOption {
    pub(crate) fn get(self) -> Backend {
        match self.switch {
            SwitchName::Embedded => Backend::Embedded,
            SwitchName::Bmv2 => Backend::Bmv2,
        }
    }
}

pub(crate) fn duration(text: &str) -> Result<Duration> {
    anyhow::ensure!(!text.contains('M'), "`M` would be months; write `m` for minutes, or `months`");
    Ok(humantime::parse_duration(text)?)
}

pub(crate) fn algorithm(text: &str) -> Result<u8> {
    text.parse().ok().filter(|number| matches!(number, 0 | 128..)).context("an algorithm is 0, or 128 to 255")
}

/// Of a packet's interval or timeout.
pub(crate) fn period(text: &str) -> Result<Duration> {
    let time = duration(text)?;
    anyhow::ensure!((Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&time), "it is from 1ms to 1h");
    Ok(time)
}

/// The one that was asked for, or else all.
pub(crate) fn pick<'a>(
    kind: &str,
    wanted: Option<&str>,
    known: impl IntoIterator<Item = &'a String>,
) -> Result<Vec<&'a str>> {
    let known: Vec<&str> = known.into_iter().map(String::as_str).collect();
    let Some(wanted) = wanted else { return Ok(known) };
    let found = known.iter().find(|name| **name == wanted).map(|name| vec![*name]);
    found.ok_or_else(|| anyhow!("there is no {kind} `{wanted}`; {}", suggest(wanted, known.iter().copied())))
}
