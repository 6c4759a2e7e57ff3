//! `demo --web`: a lab without Linux hosts, so that it needs no root.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use segscope_controller::{Controller, LinkStateSource, Options, Setup};
use segscope_lab::{Fabric, Feed};
use segscope_telemetry::collector::Settings;
use serde_json::json;

use super::{Args, domain_of, traffic};
use crate::commands::lab::{Lab, converge, routes};
use crate::serving::CLOCK_HORIZON;
use crate::{output, progress};

const NETWORK: &str = include_str!("watched.yaml");
/// Short, so that the charts move while somebody looks.
const INTERVAL: Duration = Duration::from_secs(2);

pub(super) async fn run(args: &Args) -> Result<()> {
    let (domain, sockets) = (domain_of(NETWORK, None)?, args.listening.bind("demo", true, None).await?);
    let (network, waiting) = (domain.network().clone(), progress::spinner("starting six routers"));
    let fabric = Fabric::start(&network, args.target.get(), args.switch.get()).await?;
    let feeds =
        network.monitors.keys().map(|name| Ok((name.clone(), Feed::of(&fabric, name)?))).collect::<Result<_>>()?;
    let lab = Arc::new(Lab { network, stations: None, feeds, fabric });

    let (mut options, mut settings) = (Options::default(), Settings::default());
    (options.clock_horizon, options.says_ready, settings.interval) = (CLOCK_HORIZON, false, INTERVAL);
    let controller =
        Controller::start(Setup::new(domain.clone(), LinkStateSource::Isis, lab.fabric.switches()), options);
    let (_collecting, page) = (controller.collect(&settings)?, sockets.page.clone().unwrap_or_default());
    let play = async {
        converge(&controller, &domain).await;
        controller.measure_clocks().await;
        drop(waiting);
        if args.format.json {
            output::json(&json!({ "page": page }))?;
        } else {
            output::line(format_args!(
                "The demo is ready at {page} and runs until Ctrl-C. In another terminal, try:\n  \
                 segscope trace r1 r6\n  segscope link down r2 r3\n  segscope capture monitor-1 | wireshark -k -i -"
            ))?;
        }
        traffic::send(&lab).await
    };
    tokio::select! {
        outcome = play => outcome,
        outcome = sockets.serve(&controller, routes::of(&lab)) => Ok(outcome?),
    }
}
