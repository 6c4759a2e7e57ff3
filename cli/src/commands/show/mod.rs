mod counters;
mod state;

use std::path::PathBuf;

use anyhow::Result;
use serde_json::Value;

use crate::input::{Loaded, TargetOption, pick};
use crate::output::{self, Format, aligned};

#[derive(clap::ValueEnum, Clone, Copy)]
enum Subject {
    /// Locators, SRGBs and neighbours
    Nodes,
    /// Prefixes, with every equal-cost next hop
    Routes,
    /// What becomes of each Prefix-SID's label
    Labels,
    /// The SIDs that a node acts on
    Sids,
    /// How full each table is
    Tables,
    /// Taps, with the segment lists that make them
    Taps,
    /// Drops and SIDs, read from the switches whose addresses the network file gives
    Counters,
}

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("source").args(["network", "capture"]).required(true).multiple(true),
    after_help = "Examples:\n  segscope show sids --network examples/microtap.yaml --node r2\n  \
        segscope show labels --capture examples/captures/frr-isis-sr-mpls.pcap --node r2"
)]
pub(crate) struct Args {
    what: Subject,
    /// The network file
    #[arg(long, value_name = "FILE", required_if_eq_any = [("what", "tables"), ("what", "taps"), ("what", "counters")])]
    network: Option<PathBuf>,
    /// Take the link state from this pcap or pcapng of IS-IS
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Only this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

/// One result, for programs and for people.
struct Row {
    json: Value,
    cells: Vec<String>,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let domain = &Loaded::read(args.network.as_deref(), args.capture.as_deref())?.into_domain()?;
    let (link_state, target) = (domain.link_state(), args.target);
    let names = pick("node", args.node.as_deref(), link_state.routers.iter().map(|router| &router.name))?;
    let routers = || names.iter().filter_map(|name| link_state.find(name));

    let (headings, rows): (&[&str], Vec<Row>) = match args.what {
        Subject::Nodes => {
            (&["NODE", "LOCATORS", "TAPS", "SRGB", "NEIGHBORS"], routers().map(|r| state::node(domain, r)).collect())
        }
        Subject::Routes => {
            (&["NODE", "PREFIX", "METRIC", "VIA"], routers().flat_map(|r| state::routes(domain, r)).collect())
        }
        Subject::Labels => {
            (&["NODE", "LABEL", "PREFIX", "OUT"], routers().flat_map(|r| state::labels(domain, r)).collect())
        }
        Subject::Sids => (&["NODE", "SID", "BEHAVIOR", "TO"], routers().flat_map(|r| state::sids(domain, r)).collect()),
        Subject::Tables => (&["NODE", "TABLE", "ENTRIES", "SIZE"], state::tables(domain, target, &names)?),
        Subject::Taps => (&["NODE", "POLICY", "MONITOR", "HEADEND", "SEGMENTS"], state::taps(domain, &names)),
        Subject::Counters => {
            (&["NODE", "KIND", "NAME", "PACKETS", "BYTES"], counters::read(domain, target, &names).await?)
        }
    };
    if args.format.json {
        return Ok(output::json(&rows.into_iter().map(|row| row.json).collect())?);
    }
    let headings = headings.iter().map(ToString::to_string).collect();
    let table: Vec<_> = std::iter::once(headings).chain(rows.into_iter().map(|row| row.cells)).collect();
    Ok(output::line(aligned(&table).join("\n"))?)
}

/// The cells of a row.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
use cells;
