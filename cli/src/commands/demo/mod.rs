mod live;
mod scenes;
mod traffic;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use segscope_lab::{Backend, Lab};
use segscope_model::link_state::LinkState;
use segscope_model::network::Network;
use segscope_model::{Domain, Report};
use segscope_routing::{capture, isis};
use serde_json::json;

use super::walk::write_pcaps;
use crate::input::{SwitchOption, TargetOption};
use crate::listening::Listening;
use crate::output::{self, Format};
use crate::progress;

const NETWORK: &str = include_str!("microtap.yaml");

#[derive(clap::Args)]
#[command(after_help = "With --web it keeps a network running, with traffic, until SIGINT or SIGTERM.\n\n\
    Examples:\n  segscope demo --web\n  segscope demo --switch bmv2")]
pub(crate) struct Args {
    /// Where the program and the pcaps go
    #[arg(long, value_name = "DIR", default_value = "segscope-demo", conflicts_with = "web")]
    out: PathBuf,
    #[command(flatten)]
    listening: Listening,
    #[command(flatten)]
    switch: SwitchOption,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

impl Args {
    pub(crate) fn keeps_running(&self) -> bool {
        self.listening.web.is_some()
    }
}

fn write(dir: &Path, name: &str, bytes: impl AsRef<[u8]>) -> Result<()> {
    fs::write(dir.join(name), bytes).with_context(|| format!("cannot write {}", dir.join(name).display()))
}

/// One of the demo's own files.
fn domain_of(file: &str, flooded: Option<LinkState>) -> Result<Domain> {
    let mut report = Report::default();
    let network = Network::read(file.as_bytes(), &mut report);
    let domain = network.and_then(|network| Domain::new(network, flooded, &mut report));
    domain.ok_or_else(|| anyhow!("the demo's own network is faulty: {:?}", report.errors))
}

/// Encodes the file's routers as LSPs, and gives the domain that decoding them yields, with the capture.
fn learn_from_isis() -> Result<(Domain, usize, Vec<u8>)> {
    let configured = domain_of(NETWORK, None)?;
    let frames = isis::originate(&configured)?.iter().map(isis::frame).collect::<Result<Vec<_>, _>>()?;
    let now = segscope_telemetry::utc_now();
    let flooding = capture::write(frames.iter().map(|frame| (now, &frame[..])))?;
    let flooded = segscope_routing::link_state(&flooding, &configured.network().profile.code_points, &mut Vec::new())?;
    Ok((domain_of(NETWORK, Some(flooded))?, frames.len(), flooding))
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    if args.keeps_running() {
        return live::run(args).await;
    }
    let (dir, target, backend) = (&args.out, args.target.get(), args.switch.get());
    let (domain, lsps, flooding) = learn_from_isis()?;
    let program = segscope_codegen::generate(&domain.network().profile, target)?;
    let top = program.write(&dir.join("p4")).context("the demo needs a place for its files; name one with --out")?;
    write(dir, "isis.pcap", flooding)?;
    // The user may have begun to edit it.
    if !dir.join("microtap.yaml").exists() {
        write(dir, "microtap.yaml", NETWORK)?;
    }

    let sids: usize = domain.link_state().routers.iter().map(|router| router.all_sids().count()).sum();
    let mut lab = progress::during("starting six routers", Lab::start(domain, target, backend)).await?;
    let scenes = [scenes::tap(&mut lab).await?, scenes::trace(&mut lab).await?, scenes::timestamp(&mut lab).await?];
    let journeys = scenes.each_ref().map(|scene| scene.journey.clone());
    write(dir, "sent.pcap", capture::write(journeys.iter().map(|journey| (journey.sent_at, &journey.frame[..])))?)?;
    let received = write_pcaps(lab.domain().network(), &journeys, dir, &[])?;

    let lines: usize = program.files().map(|(_, text)| text.lines().count()).sum();
    let entries: usize = lab.plans().map(|plan| plan.entries.len()).sum();
    let clocks_us = lab.clock_uncertainty().as_micros();
    if args.format.json {
        let [tap, trace, timestamp] = scenes.map(|scene| scene.json);
        let pcaps: Vec<_> = received.iter().map(|(.., file)| file.display().to_string()).collect();
        return Ok(output::json(&json!({
            "program": top.display().to_string(), "lsps": lsps, "sids": sids, "entries": entries, "clock_uncertainty_us": clocks_us,
            "tap": tap, "trace": trace, "timestamp": timestamp, "pcaps": pcaps,
        }))?);
    }

    let switches = if backend == Backend::Bmv2 { "BMv2" } else { "embedded" };
    let pcaps: Vec<_> = received.iter().map(|(name, ..)| *name).collect();
    let [tap, trace, timestamp] = scenes.map(|scene| scene.lines.join("\n         "));
    let (dir, top, pcaps) = (dir.display(), top.display(), pcaps.join(","));
    Ok(output::line(format_args!(
        "\
src -- r1 -- r2 ------ r3 -- r4 -- dst   Generated {lines} lines of P4.
              |        |                 Learned {sids} SIDs from {lsps} IS-IS LSPs.
monitor-1 -- r5 ------ r6                Wrote {entries} entries to {switches} switches.

Tap      {tap}

Trace    {trace}

TSF      {timestamp}
         Each switch's clock is within {clocks_us} µs of this machine's.

Files    {top}
         {dir}/{{isis,sent,{pcaps}}}.pcap
Next     segscope demo --web
         cd {dir}
         segscope walk microtap.yaml --from src --packets sent.pcap --out walked
         segscope show sids --capture isis.pcap --node r2"
    ))?)
}
