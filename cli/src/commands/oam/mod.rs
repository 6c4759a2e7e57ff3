//! `ping` and `traceroute`, from a switch.

mod lines;

use std::time::Duration;

use anyhow::{Result, ensure};
use segscope_controller::{Controller, EchoOrder};
use serde_json::Value;

use super::show::columns::text;
use crate::asking::{Asked, Whom};
use crate::input::period;
use crate::output::{self, Format, count};

#[derive(clap::Args)]
#[command(
    after_help = "Without --network, it asks the controller that is running. It fails if no reply came, or a link is down.\n\n\
    Examples:\n  segscope ping r1 2001:cafe:4:: --via r5 --network examples/microtap.yaml\n  \
    segscope ping r1 r1 --via r2,r2/5,r4\n  segscope ping r1 --every-link"
)]
pub(crate) struct Ping {
    /// The node that sends, or a host of it
    from: String,
    /// A node, a host, an address or a SID. The sender itself makes a loop that no other node's CPU sees
    #[arg(required_unless_present = "every_link")]
    to: Option<String>,
    /// Check each link in each direction, with such a loop
    #[arg(long, conflicts_with_all = ["to", "via", "interval"])]
    every_link: bool,
    /// How many packets to send. The default is 5, or 8 for each link
    #[arg(short, long, value_name = "N")]
    count: Option<u32>,
    /// The time between them. The default is 100ms
    #[arg(long, value_name = "TIME", value_parser = period)]
    interval: Option<Duration>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
#[command(
    after_help = "Without --network, it asks the controller that is running. A fault that it finds is a result, \
    so the exit status is 0.\n\n\
    Example:\n  segscope traceroute n1 n5 --via n2/3,n4/10 --network examples/oam.yaml"
)]
pub(crate) struct Traceroute {
    /// The node that sends, or a host of it
    from: String,
    /// A node, a host, an address or a SID
    to: String,
    /// How many packets to send to each hop. The default is 3
    #[arg(short, long, value_name = "N")]
    count: Option<u32>,
    /// The default is 30
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=64))]
    max_hops: Option<u8>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Common {
    /// Waypoints in their order: nodes, links such as r2/5, or SIDs
    #[arg(long, value_name = "WAYPOINT", value_delimiter = ',')]
    via: Vec<String>,
    /// How long to wait for an answer. The default is 2s
    #[arg(long, value_name = "TIME", value_parser = period)]
    timeout: Option<Duration>,
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    format: Format,
}

fn in_micros(time: Option<Duration>) -> Option<u64> {
    time.map(|time| time.as_micros() as u64)
}

impl Common {
    async fn prepare(&self, from: &str, to: Option<&String>, count: Option<u32>) -> Result<(Asked, EchoOrder)> {
        let mut order = EchoOrder::default();
        (order.from, order.to, order.via) = (from.into(), to.cloned(), self.via.clone());
        (order.count, order.timeout_us) = (count, in_micros(self.timeout));
        let asked = self.whom.find(|domain, _| {
            let node = domain.network().end_of_trace(from)?;
            to.map(|to| domain.echo_route(&node, to, &self.via)).transpose().map(|_| Vec::new())
        });
        Ok((asked.await?, order))
    }

    fn print(&self, report: &Value, lines: fn(&Value) -> String) -> std::io::Result<()> {
        if self.format.json { output::json(report) } else { output::line(lines(report)) }
    }
}

pub(crate) async fn ping(args: &Ping) -> Result<()> {
    let (asked, mut order) = args.common.prepare(&args.from, args.to.as_ref(), args.count).await?;
    order.interval_us = in_micros(args.interval);
    let report = asked.ask("ping", &order, Controller::ping).await?;
    args.common.print(&report, if args.every_link { lines::of_links } else { lines::of_ping })?;
    if let Some(links) = report["links"].as_array() {
        let failed = links.iter().filter(|link| link["result"] == "down" || link["result"] == "unknown").count();
        ensure!(failed == 0, "{} did not come back", count(failed, "loop"));
        ensure!(report["sent"] != 0, "there is no link that a segment list can name");
    }
    ensure!(report["received"] != 0, "no reply from {}", text(&report["to"]));
    Ok(())
}

pub(crate) async fn traceroute(args: &Traceroute) -> Result<()> {
    let (asked, mut order) = args.common.prepare(&args.from, Some(&args.to), args.count).await?;
    order.max_hops = args.max_hops;
    Ok(args.common.print(&asked.ask("traceroute", &order, Controller::traceroute).await?, lines::of_traceroute)?)
}
