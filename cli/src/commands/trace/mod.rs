mod drawing;

use std::io::{IsTerminal, stdout};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use segscope_controller::api::{self, Address};
use segscope_controller::{Controller, LinkStateSource, Options, Setup, TraceOrder};
use segscope_lab::Fabric;
use segscope_model::Recipient;
use segscope_model::network::NodeKind;
use serde_json::Value;

use super::lab::CLOCK_HORIZON;
use crate::controllers::Which;
use crate::input::{Loaded, SwitchOption, TargetOption};
use crate::output::{self, Format};

/// The least time from one round of `--watch` to the next.
const ROUND: Duration = Duration::from_secs(1);
/// For a fault of a switch that was started here to pass.
const PATIENCE: Duration = Duration::from_secs(30);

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
    /// Start this network for as long as the trace runs
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Take its link state from this pcap or pcapng of IS-IS
    #[arg(long, value_name = "FILE", requires = "network")]
    capture: Option<PathBuf>,
    #[command(flatten)]
    switch: SwitchOption,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    format: Format,
}

enum Tracer {
    Running(Address),
    /// The controller goes first, so that it does not see its switches go.
    Own {
        controller: Controller,
        _fabric: Box<Fabric>,
    },
}

impl Tracer {
    async fn new(args: &Args, order: &TraceOrder) -> Result<Self> {
        let Some(file) = &args.network else {
            if args.switch.get() != segscope_lab::Backend::Embedded || args.target.given().is_some() {
                output::wrong_usage("--switch and --target say how to start a network; give --network <FILE> too");
            }
            return Ok(Self::Running(args.which.running_or(", or give --network FILE")?));
        };
        let domain = Loaded::read(Some(file), args.capture.as_deref())?.into_domain()?;
        let probing = order.probing(&domain).map_err(|why| anyhow!(why))?;
        let route =
            domain.probe_route(&probing, Recipient::Controller, args.target.get()).map_err(|why| anyhow!(why))?;
        for link in domain.legs(&route.from, &route.via, &route.to).iter().flat_map(|leg| &leg.links) {
            let is_switch = domain.network().nodes.get(&link.to).is_some_and(|node| node.kind == NodeKind::Switch);
            ensure!(
                is_switch,
                "the way leads through {}, and --network starts only switches. Trace in `segscope lab`",
                link.to
            );
        }

        let fabric = Fabric::start(domain.network(), args.target.get(), args.switch.get()).await?;
        let mut options = Options::default();
        options.clock_horizon = CLOCK_HORIZON;
        let controller = Controller::start(Setup::new(domain, LinkStateSource::Given, fabric.switches()), options);
        let mut sound = Instant::now();
        while !controller.is_ready() {
            match controller.faults().first() {
                Some(fault) => ensure!(sound.elapsed() < PATIENCE, "the network did not start: {fault}"),
                None => sound = Instant::now(),
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        controller.measure_clocks().await;
        Ok(Self::Own { controller, _fabric: fabric.into() })
    }

    async fn trace(&self, order: &TraceOrder) -> Result<Value, api::Error> {
        match self {
            Self::Running(address) => api::trace(address, order).await,
            Self::Own { controller, .. } => controller.trace(order).await.map_err(api::Error::Refused),
        }
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let mut order = TraceOrder::default();
    (order.from, order.to, order.via, order.policy) =
        (args.from.clone(), args.to.clone(), args.via.clone(), args.policy.clone());
    (order.dscp, order.size, order.count) = (args.dscp.clone(), args.size, args.count);
    let tracer = Tracer::new(args, &order).await?;
    let mut outcome = Ok(tracer.trace(&order).await?);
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
        outcome = tracer.trace(&order).await;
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
