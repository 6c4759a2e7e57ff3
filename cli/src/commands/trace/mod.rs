mod drawing;

use std::io::{IsTerminal, stdout};
use std::time::Duration;

use anyhow::Result;
use segscope_controller::{Controller, TraceOrder, api};
use segscope_model::Recipient;
use serde_json::Value;

use crate::asking::Whom;
use crate::output::{self, Format};

/// The least time from one round of `--watch` to the next.
const ROUND: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(
    after_help = "Without --network, it asks the controller that is running. A fault that it finds is a result, \
    so the exit status is 0.\n\n\
    Examples:\n  segscope trace a d --network examples/diamonds.yaml\n  segscope trace r1 r4 --via r5 --dscp ef --size 1400\n  \
    segscope trace --policy web --watch"
)]
pub(crate) struct Args {
    /// The node that sends the probes, or a host of it
    #[arg(required_unless_present = "policy")]
    from: Option<String>,
    /// The node at which they end, or a host of it
    #[arg(required_unless_present = "policy")]
    to: Option<String>,
    /// Waypoints in their order: nodes, links such as r2/5, or SIDs
    #[arg(long, value_name = "WAYPOINT", value_delimiter = ',', conflicts_with = "policy")]
    via: Vec<String>,
    /// Follow this policy's waypoints, from its headend to its end
    #[arg(long, value_name = "NAME")]
    policy: Option<String>,
    /// Use the SIDs of this flexible algorithm
    #[arg(long, value_name = "128-255", value_parser = crate::input::algorithm, conflicts_with = "policy")]
    algorithm: Option<u8>,
    /// A number, or a name such as ef or af21. The default is the policy's, or 0
    #[arg(long)]
    dscp: Option<String>,
    /// Of each probe's IP packet. The default is the least, usually 120
    #[arg(long, value_name = "BYTES")]
    size: Option<u16>,
    /// Send this many probes. The default is 256, and more while a path has not been seen
    #[arg(short, long, value_name = "N")]
    count: Option<u32>,
    /// Trace again and again, until SIGINT. With --json each result is one line
    #[arg(long)]
    pub(crate) watch: bool,
    #[command(flatten)]
    whom: Whom,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let mut order = TraceOrder::default();
    (order.from, order.to, order.via, order.policy) =
        (args.from.clone(), args.to.clone(), args.via.clone(), args.policy.clone());
    (order.dscp, order.size, order.count, order.algorithm) = (args.dscp.clone(), args.size, args.count, args.algorithm);
    let asked = args.whom.find(|domain, target| {
        let route = domain.probe_route(&order.probing(domain)?, Recipient::Controller, target)?;
        let legs = domain.of_algorithm(route.algorithm)?.legs(&route.from, &route.via, &route.to);
        Ok(legs.iter().flat_map(|leg| &leg.links).map(|link| link.to.clone()).collect())
    });
    let asked = asked.await?;
    let trace = || asked.ask("trace", &order, Controller::trace);
    let mut outcome = Ok(trace().await?);
    loop {
        let next = tokio::time::Instant::now() + ROUND;
        match outcome {
            Ok(result) => print(args, result)?,
            // A node that cannot be reached just now is what somebody who watches wants to see come back.
            Err(error @ api::Error::Refused(_)) => output::note(format_args!("error: {error}")),
            Err(error) => return Err(error.into()),
        }
        if !args.watch {
            return Ok(());
        }
        tokio::time::sleep_until(next).await;
        outcome = trace().await;
    }
}

fn print(args: &Args, mut result: Value) -> std::io::Result<()> {
    const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";
    let time = humantime::format_rfc3339_seconds(std::time::SystemTime::now());
    result["time"] = time.to_string().into();
    match (args.format.json, args.watch) {
        (true, true) => output::line(result),
        (true, false) => output::json(&result),
        (false, false) => output::line(drawing::draw(&result)),
        (false, true) => {
            let start = if stdout().is_terminal() { CLEAR_SCREEN } else { "" };
            output::line(format_args!("{start}{time}\n{}\n", drawing::draw(&result)))
        }
    }
}
