//! The controller that a command has send its packets: the one that runs, or its own, with a network that it starts.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use segscope_controller::api::{self, Address};
use segscope_controller::{Controller, LinkStateSource, Options, Setup};
use segscope_lab::{Backend, Fabric};
use segscope_model::Domain;
use segscope_model::network::NodeKind;
use segscope_p4src::Target;
use serde::Serialize;
use serde_json::{Value, json};

use crate::controllers::Which;
use crate::input::{SwitchOption, TargetOption};
use crate::loaded::Loaded;
use crate::secrets::stamp_key;
use crate::serving::CLOCK_HORIZON;
use crate::{output, progress};

/// For a fault of a switch that was started here to pass.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(crate) struct Whom {
    /// Start this network for as long as the command runs
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Take its link state from this pcap or pcapng of IS-IS, OSPF or BGP-LS
    #[arg(long, value_name = "FILE", requires = "network")]
    capture: Option<PathBuf>,
    #[command(flatten)]
    switch: SwitchOption,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    which: Which,
}

pub(crate) enum Asked {
    Running(Address),
    /// The controller goes first, so that it does not see its switches go.
    Own {
        controller: Controller,
        _fabric: Box<Fabric>,
    },
}

impl Whom {
    pub(crate) fn names_a_network(&self) -> bool {
        self.network.is_some() || self.switch.get() != Backend::Embedded || self.target.given().is_some()
    }

    /// `check` may refuse a network before it is started. It gives the nodes that the packets need.
    pub(crate) async fn find(
        &self,
        check: impl FnOnce(&Domain, Target) -> Result<Vec<String>, String>,
    ) -> Result<Asked> {
        let Some(file) = &self.network else {
            if self.names_a_network() {
                output::wrong_usage("--switch and --target say how to start a network; give --network <FILE> too");
            }
            return Ok(Asked::Running(self.which.running_or(", or give --network FILE")?));
        };
        let domain = Loaded::read(Some(file), self.capture.as_deref())?.into_domain()?;
        self.target.check_features(&domain)?;
        for name in check(&domain, self.target.get()).map_err(|why| anyhow!(why))? {
            let is_switch = domain.network().nodes.get(&name).is_some_and(|node| node.kind == NodeKind::Switch);
            ensure!(is_switch, "the way leads through {name}, and --network starts only switches. Use `segscope lab`");
        }

        if domain.network().nodes.values().any(|node| node.switch.address.is_some()) {
            output::note(
                "note: --network starts switches of its own, so this says nothing of those that the file names",
            );
        }

        let _waiting = progress::spinner("starting the network");
        let key = stamp_key(domain.network(), file)?;
        let fabric = Fabric::start(domain.network(), self.target.get(), self.switch.get()).await?;
        let (mut setup, mut options) =
            (Setup::new(domain, LinkStateSource::Given, fabric.switches()), Options::default());
        (setup.stamp_key, options.clock_horizon) = (key, CLOCK_HORIZON);
        let controller = Controller::start(setup, options);
        let mut sound = Instant::now();
        while !controller.is_ready() {
            match controller.faults().first() {
                Some(fault) => ensure!(sound.elapsed() < PATIENCE, "the network did not start: {fault}"),
                None => sound = Instant::now(),
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        controller.measure_clocks().await;
        Ok(Asked::Own { controller, _fabric: fabric.into() })
    }
}

impl Asked {
    /// `own` is the method that a running controller has behind the route `/v1/COMMAND`.
    pub(crate) async fn ask<T: Serialize>(
        &self,
        command: &str,
        order: &T,
        own: impl AsyncFn(&Controller, &T) -> Result<Value, String>,
    ) -> Result<Value, api::Error> {
        let _waiting = progress::spinner(format!("{command}: sending packets"));
        match self {
            Self::Running(address) => api::post_and_wait(address, &format!("/v1/{command}"), &json!(order)).await,
            Self::Own { controller, .. } => own(controller, order).await.map_err(api::Error::Refused),
        }
    }
}
