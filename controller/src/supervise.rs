//! One switch with a plan that never changes.

use std::convert::Infallible;
use std::sync::Arc;

use segscope_model::network::Port;
use tokio::sync::watch;

use crate::live::{Intent, Keeper, Managed, Options};
use crate::{Error, Pipeline, Plan};

/// A switch that someone else started, and what it should hold.
#[derive(Debug, Clone)]
pub struct Switch {
    pub name: String,
    pub address: String,
    pub device_id: u64,
    pub cpu_port: Port,
    pub pipeline: Arc<Pipeline>,
    pub plan: Plan,
}

impl Switch {
    fn managed(&self) -> Managed {
        Managed::new(&self.name, &self.address, self.device_id, self.cpu_port, self.pipeline.clone())
    }
}

/// Programs the switch and leaves it. Fails if it is not up.
pub async fn program_once(switch: &Switch) -> Result<(), Error> {
    switch.managed().program_once(&switch.plan).await
}

/// Runs until the future is dropped. What happens is logged, and each fault once while it lasts.
pub async fn supervise(switch: &Switch) -> Infallible {
    let (_unchanging, intents) = watch::channel(Intent::Fixed(switch.plan.clone().into()));
    Keeper::new(switch.managed(), Options::default(), intents, watch::channel(Vec::new()).1, Arc::default()).run().await
}
