//! Finds a monitor's frames, and the names of the nodes that tap to it.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use segscope_controller::api::{self, Address};
use segscope_controller::views;
use segscope_lab::Interface;
use segscope_telemetry::monitor::Site;
use serde_json::Value;

use super::Args;
use crate::files::{open_capture, peek};
use crate::input::pick;
use crate::loaded::Loaded;

pub(super) enum Source {
    Live(Interface),
    /// With its name.
    Recorded(Box<dyn Read + Send>, String),
}

impl Source {
    pub(super) fn is_live(&self) -> bool {
        matches!(self, Self::Live(_))
    }

    /// One that has a wrong name or is no capture fails here, before any file is written over.
    fn recorded(path: &Path) -> Result<Self> {
        const MAGICS: [u32; 3] = [0x0a0d_0d0a, 0xa1b2_c3d4, 0xa1b2_3c4d];
        let is_piped = path == "-";
        let name = if is_piped { "standard input".to_owned() } else { path.display().to_string() };
        let failed = || format!("cannot read {name}");
        let (start, input) = open_capture(path).and_then(peek).with_context(failed)?;
        if !MAGICS.iter().any(|magic| start == magic.to_be_bytes() || start == magic.to_le_bytes()) {
            bail!("{name} is neither pcap nor pcapng");
        }
        Ok(Self::Recorded(input, name))
    }
}

/// A row of `show monitors`, and the network namespace that a lab has for it, or the feed that the demo has.
pub(super) struct Monitor {
    pub(super) row: Value,
    namespace: Option<String>,
    feed: Option<PathBuf>,
}

impl Monitor {
    pub(super) async fn all_of(controller: &Address) -> Result<Vec<Self>> {
        let rows: Vec<Value> = serde_json::from_value(api::request(controller, "/v1/monitors", None, None).await?)?;
        let lab = api::request(controller, "/v1/lab", None, None).await.unwrap_or_default();
        let monitor = |row: Value| {
            let name = row["monitor"].as_str().unwrap_or_default();
            let namespace = lab["stations"][name][0].as_str().and_then(|flag| flag.strip_prefix("--net="));
            Self { namespace: namespace.map(String::from), feed: lab["feeds"][name].as_str().map(PathBuf::from), row }
        };
        Ok(rows.into_iter().map(monitor).collect())
    }

    pub(super) fn name(&self) -> &str {
        self.row["monitor"].as_str().unwrap_or_default()
    }

    fn place(&self) -> impl PartialEq {
        (&self.namespace, &self.feed, &self.row["interface"])
    }

    pub(super) fn is_on_this_host(&self) -> bool {
        self.namespace.is_some() || self.feed.is_some() || self.row["interface"].is_string()
    }

    pub(super) fn site(&self) -> Result<Site> {
        Ok(serde_json::from_value(self.row.clone())?)
    }

    pub(super) fn listen(&self) -> Result<Source> {
        Ok(Source::Live(match (&self.namespace, self.row["interface"].as_str()) {
            _ if let Some(feed) = &self.feed => Interface::of_feed(feed)?,
            (Some(namespace), _) => Interface::open("eth0", Some(namespace.as_ref()))?,
            (None, Some(interface)) => Interface::open(interface, None)?,
            (None, None) => bail!(
                "which of this host's interfaces is {}? Give it as the monitor's `interface` in the network file, or to `capture` with -i",
                self.name()
            ),
        }))
    }
}

/// Of several controllers, the one that has the monitor is meant.
async fn known_monitors(args: &Args, wanted: &str) -> Result<Vec<Monitor>> {
    let mut having = Vec::new();
    for controller in args.which.candidates()? {
        let monitors = Monitor::all_of(&controller).await.unwrap_or_default();
        having.extend(monitors.into_iter().filter(|monitor| monitor.name() == wanted));
    }
    // A primary and its standby tell of the same one.
    having.dedup_by(|one, other| one.place() == other.place());
    if having.len() == 1 { Ok(having) } else { Monitor::all_of(&args.which.running_or(", or give -i or -r")?).await }
}

pub(super) async fn find(args: &Args) -> Result<(Site, Source)> {
    let monitors = match (&args.network, &args.monitor) {
        (Some(file), _) => {
            let domain = Loaded::read(Some(file), None)?.into_domain()?;
            let rows = domain.network().nodes.keys().filter_map(|node| views::of_domain("monitors", &domain, node));
            rows.flatten().map(|row| Monitor { row, namespace: None, feed: None }).collect()
        }
        (None, Some(wanted)) => known_monitors(args, wanted).await?,
        (None, None) => Vec::new(),
    };
    let names: Vec<String> = monitors.iter().map(|monitor| monitor.name().to_owned()).collect();
    pick("monitor", args.monitor.as_deref(), &names)?;
    let named = monitors.iter().find(|monitor| Some(monitor.name()) == args.monitor.as_deref());
    let (source, name) = match (&args.interface, &args.read, named) {
        (Some(interface), ..) => (Source::Live(Interface::open(interface, None)?), interface.clone()),
        (_, Some(path), _) => (Source::recorded(path)?, path.file_stem().unwrap_or_default().to_string_lossy().into()),
        (None, None, Some(monitor)) => return Ok((monitor.site()?, monitor.listen()?)),
        (None, None, None) => bail!("give a monitor, -i or -r"),
    };
    // `walk` names its files after the monitors, and the nodes' addresses are the same for all of them.
    let site = match named.or_else(|| monitors.iter().find(|monitor| monitor.name() == name)) {
        Some(monitor) => monitor.site()?,
        None => {
            let mut site = Site::unknown(&name);
            site.tappers = monitors.first().map(Monitor::site).transpose()?.unwrap_or_default().tappers;
            site
        }
    };
    Ok((site, source))
}
