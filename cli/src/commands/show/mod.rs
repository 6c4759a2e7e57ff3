pub(crate) mod columns;
mod counters;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use segscope_controller::{api, plan, views};
use serde_json::Value;

use super::plan::schema;
use crate::controllers::Which;
use crate::input::{Loaded, PerTarget, TargetOption, pick};
use crate::output::{Format, wrong_usage};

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
    /// Monitors, and how their copies are made
    Monitors,
    /// Taps, with the segment lists that make them
    Taps,
    /// Drops and SIDs, read from running switches
    Counters,
    /// Each switch of a running controller, and what is wrong with it
    Switches,
    /// Its IS-IS neighbours
    Adjacencies,
    /// Its LSPs
    Database,
}

#[derive(clap::Args)]
#[command(after_help = "Without --network or --capture, it asks the controller that is running.\n\n\
        Examples:\n  segscope show routes --node r2\n  segscope show sids --network examples/microtap.yaml --node r2\n  \
        segscope show labels --capture examples/captures/frr-isis-sr-mpls.pcap --node r2")]
pub(crate) struct Args {
    what: Subject,
    /// Compute from this network file
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Take the link state from this pcap or pcapng of IS-IS
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Only this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let subject = args.what.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let rows = if args.network.is_none() && args.capture.is_none() {
        let path = format!("/v1/{subject}");
        serde_json::from_value(
            api::request(&args.which.running_or(", or give --network FILE")?, &path, args.node.as_deref(), None)
                .await?,
        )?
    } else {
        computed(args, &subject).await?
    };
    Ok(columns::print(columns::of(args.what), rows, args.format)?)
}

async fn computed(args: &Args, subject: &str) -> Result<Vec<Value>> {
    match args.what {
        Subject::Switches | Subject::Adjacencies | Subject::Database => {
            wrong_usage(format!("only a running controller has {subject}; leave out --network and --capture"))
        }
        Subject::Tables | Subject::Taps | Subject::Counters if args.network.is_none() => {
            wrong_usage(format!("a capture alone has no {subject}; give --network <FILE> too"))
        }
        _ => {}
    }
    let domain = &Loaded::read(args.network.as_deref(), args.capture.as_deref())?.into_domain()?;
    let nodes = pick("node", args.node.as_deref(), domain.link_state().routers.iter().map(|router| &router.name))?;
    if let (Subject::Counters, Some(file)) = (args.what, &args.network) {
        return counters::read(domain, file, args.target, &nodes).await;
    }
    let (mut rows, mut schemas) = (Vec::new(), PerTarget::new());
    for node in nodes {
        let target = args.target.of(domain, node);
        match views::of_domain(subject, domain, node) {
            Some(more) => rows.extend(more),
            None if let Some(plan) = plan(domain, target, node) => {
                rows.extend(views::tables(node, &plan, schemas.get(target, || schema(domain, target))?));
            }
            None => {}
        }
    }
    // Taps keep the order of the file.
    let taps = || domain.network().policies.iter().flat_map(|policy| policy.taps.iter().map(move |tap| (policy, tap)));
    rows.sort_by_cached_key(|row| {
        taps().position(|(policy, tap)| row["policy"] == policy.name && row["at"] == tap.at && row["to"] == tap.to)
    });
    Ok(rows)
}
