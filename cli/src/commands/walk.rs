use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use segscope_lab::{Event, Journey, Lab, Step};
use segscope_model::network::Network;
use segscope_p4src::contract::PuntReason;
use segscope_routing::capture;
use serde_json::{Value, json};

use crate::describe::describe;
use crate::input::{Source, SwitchOption, TargetOption, pick};
use crate::output::{self, Format, count};
use crate::progress;
use crate::table::aligned;

#[derive(clap::Args)]
#[command(after_help = "Example, after `segscope demo` has made the packets:\n  \
    segscope walk examples/microtap.yaml --from src --packets segscope-demo/sent.pcap --out walked")]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// The host that sends. Its Ethernet addresses are filled in
    #[arg(long, value_name = "HOST")]
    from: String,
    /// A pcap or pcapng of Ethernet frames or bare IP packets
    #[arg(long, value_name = "FILE")]
    packets: PathBuf,
    /// Gets NAME.pcap for each host and monitor that receives anything. For the others, one that
    /// an earlier walk wrote is removed
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    switch: SwitchOption,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let domain = args.source.load()?;
    args.target.check_features(&domain)?;
    pick("host", Some(&args.from), domain.network().hosts.keys())?;
    let packets = packets(&args.packets)?;
    fs::create_dir_all(&args.out).with_context(|| format!("cannot create {}", args.out.display()))?;

    let waiting = progress::spinner("starting the network");
    let mut lab = Lab::start(domain, args.target.get(), args.switch.get()).await?;
    let mut journeys = Vec::new();
    for (ether_type, payload) in &packets {
        waiting.set_message(format!("packet {} of {}", journeys.len() + 1, packets.len()));
        journeys.push(lab.send(&args.from, *ether_type, payload).await?);
    }
    drop(waiting);
    let network = lab.domain().network();
    let inputs = [Some(&*args.packets), args.source.capture.as_deref()];
    let received = write_pcaps(network, &journeys, &args.out, &inputs.into_iter().flatten().collect::<Vec<_>>())?;

    let probe_option = network.profile.code_points.path_tracing_option;
    if args.format.json {
        let packets = journeys.iter().zip(1..).map(|(journey, number)| {
            let steps = journey.steps.iter().map(|step| step_as_json(step, probe_option));
            json!({ "number": number, "packet": describe(&journey.frame, probe_option), "steps": steps.collect::<Value>() })
        });
        let received = received
            .iter()
            .map(|(name, count, file)| json!({ "name": name, "packets": count, "file": file.display().to_string() }));
        return Ok(output::json(
            &json!({ "packets": packets.collect::<Value>(), "received": received.collect::<Value>() }),
        )?);
    }
    for (journey, number) in journeys.iter().zip(1..) {
        output::line(format_args!("packet {number} from {}: {}", args.from, describe(&journey.frame, probe_option)))?;
        let rows: Vec<_> = journey.steps.iter().map(|step| step_as_row(step, probe_option)).collect();
        output::line(format_args!("  {}\n", aligned(&rows).join("\n  ")))?;
    }
    for (name, packets, file) in &received {
        output::line(format_args!("{name} got {}: {}", count(*packets, "packet"), file.display()))?;
    }
    if received.is_empty() {
        output::line("no host or monitor got anything")?;
    }
    Ok(())
}

/// Each one's EtherType and payload.
fn packets(path: &Path) -> Result<Vec<(u16, Vec<u8>)>> {
    let mut warnings = Vec::new();
    let frames = capture::read(&crate::files::read_capture(path)?, &mut warnings)
        .with_context(|| format!("cannot use {}", path.display()))?;
    let cut = frames.iter().filter(|frame| frame.is_cut).count();
    warnings.extend(
        (cut > 0).then(|| format!("{} were captured only in part, and are sent that way", count(cut, "frame"))),
    );
    warnings.extend(frames.is_empty().then(|| "it holds no packets".to_owned()));
    warnings.iter().for_each(|warning| output::note(format_args!("warning: {}: {warning}", path.display())));

    let packets = frames.iter().zip(1..).map(|(frame, number)| {
        let why = "it is shorter than its link header, or its link type is not Ethernet, raw IP or Linux cooked";
        let (ether_type, payload) = frame
            .untagged_payload()
            .with_context(|| format!("cannot send frame {number} of {}: {why}", path.display()))?;
        Ok((ether_type, payload.to_vec()))
    });
    packets.collect()
}

/// Gives each receiver, its number of frames, and its file. An earlier walk's file for one that now got
/// nothing would mislead, so it goes. `inputs`, and other programs' files, are never removed.
pub(crate) fn write_pcaps<'a>(
    network: &'a Network,
    journeys: &[Journey],
    dir: &Path,
    inputs: &[&Path],
) -> Result<Vec<(&'a str, usize, PathBuf)>> {
    let mut written = Vec::new();
    for name in network.hosts.keys().chain(network.monitors.keys()) {
        let path = dir.join(format!("{name}.pcap"));
        let is_input = path
            .canonicalize()
            .is_ok_and(|path| inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == path)));
        let mut frames: Vec<_> = journeys.iter().flat_map(|journey| journey.received(name)).collect();
        frames.sort_by_key(|(time, _)| *time);
        if frames.is_empty() {
            let mut header = [0; 24];
            match fs::File::open(&path).and_then(|mut file| file.read_exact(&mut header)) {
                Ok(()) if !is_input && capture::is_ours(&header) => {
                    fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
                    output::note(format_args!("removed {}, which an earlier run wrote", path.display()));
                }
                Ok(()) if !is_input => {
                    output::note(format_args!("warning: {name} got nothing; {} is not from this run", path.display()))
                }
                _ => {}
            }
        } else if is_input {
            bail!("what {name} got would overwrite the input {}; use another --out", path.display());
        } else {
            fs::write(&path, capture::write(frames.iter().copied())?)
                .with_context(|| format!("cannot write {}", path.display()))?;
            written.push((name.as_str(), frames.len(), path));
        }
    }
    Ok(written)
}

fn punt_reason(reason: PuntReason) -> (&'static str, &'static str) {
    match reason {
        PuntReason::Oam => ("oam", "a copy, for the O-flag"),
        PuntReason::Multicast => ("multicast", "it is multicast"),
        _ => ("local", "it is for this node, which answers only under `run` and `lab`"),
    }
}

fn step_as_row(step: &Step, probe_option: u8) -> Vec<String> {
    let node = format!("{}{}", if step.is_copy { "  copy: " } else { "" }, step.node);
    match &step.event {
        Event::Forwarded { port, to, frame } | Event::Delivered { port, to, frame } => {
            vec![format!("{node}/{port} -> {to}"), describe(frame, probe_option)]
        }
        Event::Punted(punt) => vec![format!("{node} -> controller"), punt_reason(punt.reason).1.into()],
        Event::Dropped(reason) => vec![format!("{node} dropped it"), format!("{}: {}", reason.name, reason.meaning)],
    }
}

fn step_as_json(step: &Step, probe_option: u8) -> Value {
    let (node, copy) = (&step.node, step.is_copy);
    match &step.event {
        Event::Forwarded { port, to, frame } | Event::Delivered { port, to, frame } => {
            let event = if matches!(step.event, Event::Delivered { .. }) { "delivered" } else { "forwarded" };
            json!({ "node": node, "copy": copy, "event": event, "port": port.0, "to": to, "packet": describe(frame, probe_option) })
        }
        Event::Punted(punt) => {
            json!({ "node": node, "copy": copy, "event": "punted", "reason": punt_reason(punt.reason).0 })
        }
        Event::Dropped(reason) => json!({ "node": node, "copy": copy, "event": "dropped", "reason": reason.name }),
    }
}
