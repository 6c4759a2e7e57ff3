pub(crate) mod columns;
mod counters;

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use segscope_controller::{api, plan, views};
use segscope_telemetry::store::{Query, Store};
use segscope_wire::sr::Algorithm;
use serde_json::Value;

use super::plan::schema;
use crate::controllers::Which;
use crate::files::read;
use crate::input::{PerTarget, TargetOption, pick};
use crate::loaded::Loaded;
use crate::output::{Format, note, wrong_usage};
use crate::state;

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
    /// The entries that each switch is to hold
    Entries,
    /// Monitors, and how their copies are made
    Monitors,
    /// Taps, with the segment lists that make them
    Taps,
    /// Drops and SIDs, read from running switches
    Counters,
    /// Each switch of a running controller, and what is wrong with it
    Switches,
    /// Flexible algorithms, with the definitions that were elected
    Algorithms,
    /// Where the link state comes from: BGP peers, PCEP headends and IGP neighbours
    Peers,
    /// The paths that PCEP headends have reported
    Pcep,
    /// Its IS-IS or OSPF neighbours
    Adjacencies,
    /// Its LSPs or LSAs
    Database,
    /// The file's STAMP sessions, with the medians of their last interval
    Sessions,
    /// The delay of each segment, from the O-flag's copies
    Segments,
    /// The paths that the file's traces took
    Paths,
    /// Changes of a path or of a session's state, and delay or loss past a threshold
    Events,
    /// Each time series' point: delay, load and loss
    Series,
    /// The counts of a running controller's collector
    Collector,
}

#[derive(clap::Args)]
#[command(after_help = "Without --network or --capture, it asks the controller that is running.\n\n\
        Examples:\n  segscope show routes --node r2\n  segscope show sids --network examples/microtap.yaml --node r2\n  \
        segscope show labels --capture examples/captures/frr-isis-sr-mpls.pcap --node r2\n  \
        segscope show paths --at '10m ago'")]
pub(crate) struct Args {
    what: Subject,
    /// Compute from this network file
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Take the link state from this pcap or pcapng of IS-IS, OSPF or BGP
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Only this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// For routes, labels and sids: those of this flexible algorithm
    #[arg(long, value_name = "128-255", value_parser = crate::input::algorithm)]
    algorithm: Option<u8>,
    /// For paths, events and series: as they were at this time, such as 2026-03-01T14:05:00Z or "10m ago"
    #[arg(long, value_name = "TIME", value_parser = Query::parse_time, allow_hyphen_values = true)]
    at: Option<SystemTime>,
    /// Read those from this SQLite file. --network reads that file's usual one
    #[arg(long, value_name = "FILE", conflicts_with_all = ["network", "capture"])]
    store: Option<PathBuf>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let subject = args.what.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let has_algorithms = matches!(args.what, Subject::Routes | Subject::Labels | Subject::Sids | Subject::Algorithms);
    let rows = if args.algorithm.is_some() && !has_algorithms {
        wrong_usage("--algorithm is for routes, labels, sids and algorithms")
    } else if Store::SUBJECTS.contains(&subject.as_str()) {
        stored(args, &subject).await?
    } else if args.at.is_some() || args.store.is_some() {
        wrong_usage("--at and --store are for paths, events and series")
    } else if args.network.is_none() && args.capture.is_none() {
        let (address, algorithm) =
            (args.which.running_or(", or give --network FILE")?, args.algorithm.map(|it| it.to_string()));
        let query = [("node", args.node.as_deref()), ("algorithm", algorithm.as_deref())];
        serde_json::from_value(api::get_with(&address, &format!("/v1/{subject}"), &query).await?)?
    } else {
        computed(args, &subject).await?
    };
    Ok(columns::print(columns::of(args.what, &rows), rows, args.format)?)
}

async fn stored(args: &Args, subject: &str) -> Result<Vec<Value>> {
    let mut query = Query::default();
    (query.at, query.node) = (args.at, args.node.clone());
    let rows = if let Some(path) = args.store.clone().or_else(|| state::usual_store(args.network.as_ref()?)) {
        args.network.as_deref().map(read).transpose()?;
        ensure!(
            path.exists(),
            "nothing has been stored in {}. `run`, `collect` and `lab --store` do that",
            path.display()
        );
        Store::open(&path)?.rows(subject, &query)?
    } else {
        let at = args.at.map(|at| humantime::format_rfc3339_millis(at.max(SystemTime::UNIX_EPOCH)).to_string());
        let (address, path) = (args.which.running_or(", or give --store FILE")?, format!("/v1/{subject}"));
        let others = columns::text(&api::request(&address, "/v1/collector", None, None).await?[0]["other_collectors"]);
        if others != "-" {
            note(format_args!(
                "Some sinks send to {others}, and not here. --network or --store reads what `collect` has stored."
            ));
        }
        serde_json::from_value(
            api::get_with(&address, &path, &[("node", args.node.as_deref()), ("at", at.as_deref())]).await?,
        )?
    };
    match rows.first() {
        _ if args.format.json => {}
        Some(row) if subject == "series" => {
            note(format_args!("The points that end at {}:", columns::text(&row["time"])))
        }
        None if subject != "events" => {
            let node = args.node.as_ref().map(|node| format!(" at `{node}`")).unwrap_or_default();
            note(format_args!(
                "No probe of a trace{node} is known to have arrived at that time. The file's `traces:` send them{}.",
                if subject == "series" { ", and its `measurements:` make series too" } else { "" }
            ));
        }
        _ => {}
    }
    Ok(rows)
}

async fn computed(args: &Args, subject: &str) -> Result<Vec<Value>> {
    match args.what {
        Subject::Switches
        | Subject::Adjacencies
        | Subject::Database
        | Subject::Pcep
        | Subject::Collector
        | Subject::Sessions
        | Subject::Segments => {
            wrong_usage(format!("only a running controller has {subject}; leave out --network and --capture"))
        }
        Subject::Tables | Subject::Entries | Subject::Taps | Subject::Counters if args.network.is_none() => {
            wrong_usage(format!("a capture alone has no {subject}; give --network <FILE> too"))
        }
        _ => {}
    }
    // The process is about to end, and a large network takes a while to free.
    let domain = &*ManuallyDrop::new(Loaded::read(args.network.as_deref(), args.capture.as_deref())?.into_domain()?);
    let nodes = pick("node", args.node.as_deref(), domain.link_state().routers.iter().map(|router| &router.name))?;
    if let (Subject::Counters, Some(file)) = (args.what, &args.network) {
        return counters::read(domain, file, args.target, &nodes).await;
    }
    if let Subject::Peers = args.what {
        let mut rows = views::sources(domain);
        rows.retain(|row| {
            nodes.iter().any(|node| row["nodes"].as_array().is_some_and(|told| told.iter().any(|it| it == node)))
        });
        return Ok(rows);
    }
    let (mut rows, mut schemas) = (Vec::new(), PerTarget::new());
    for node in nodes {
        let target = args.target.of(domain, node);
        match views::of_algorithm(subject, domain, node, args.algorithm.map(Algorithm)).map_err(anyhow::Error::msg)? {
            Some(more) => rows.extend(more),
            None if let Some(plan) = plan(domain, target, node) => {
                rows.extend(match args.what {
                    Subject::Entries => views::entries(node, &plan),
                    _ => views::tables(node, &plan, schemas.get(target, || schema(domain, target))?),
                });
            }
            None => {}
        }
    }
    if let Subject::Taps = args.what {
        // They keep the order of the file.
        let taps =
            domain.network().policies.iter().flat_map(|it| it.taps.iter().map(|tap| [&it.name, &tap.at, &tap.to]));
        let mut places = BTreeMap::new();
        taps.enumerate().for_each(|(place, key)| _ = places.entry(key.map(|it| Some(it.as_str()))).or_insert(place));
        rows.sort_by_cached_key(|row| places.get(&["policy", "at", "to"].map(|key| row[key].as_str())).copied());
    }
    Ok(rows)
}
