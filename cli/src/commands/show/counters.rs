//! Counters, read from running switches without disturbing their controller.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use segscope_controller::{Managed, views};
use segscope_lab::Backend;
use segscope_model::Domain;
use segscope_p4runtime::Device;
use serde_json::Value;

use crate::input::{PerTarget, TargetOption};
use crate::secrets;

pub(super) async fn read(domain: &Domain, file: &Path, target: TargetOption, nodes: &[&str]) -> Result<Vec<Value>> {
    let network = domain.network();
    let (mut pipelines, mut switches) = (PerTarget::new(), Vec::new());
    for (name, node) in network.nodes.iter().filter(|(name, _)| nodes.contains(&name.as_str())) {
        let Some(address) = &node.switch.address else { continue };
        let target = target.of(domain, name);
        // Its P4Info and its cookie are those of the compiled program too.
        let make = || Ok(Arc::new(segscope_lab::pipeline(&network.profile, target, Backend::Embedded)?));
        let mut switch = Managed::new(
            name,
            address,
            node.switch.device_id,
            node.switch.cpu_port,
            pipelines.get(target, make)?.clone(),
        );
        switch.tls = secrets::tls(&node.switch, file)?;
        switches.push(switch);
    }
    ensure!(
        !switches.is_empty(),
        "counters are read from running switches, and the network file gives no `switch` address"
    );
    let reads = switches.iter().map(async |switch| {
        read_one(switch).await.with_context(|| format!("cannot read {} at {}", switch.name, switch.address))
    });
    Ok(futures::future::try_join_all(reads).await?.concat())
}

async fn read_one(Managed { name, address, device_id, pipeline, tls, .. }: &Managed) -> Result<Vec<Value>> {
    let device = Device::connect_with(address, *device_id, tls.as_ref()).await?;
    ensure!(
        device.cookie().await? == Some(pipeline.cookie()),
        "it does not run this file's program as device {device_id}; `segscope run` puts it there"
    );
    Ok(views::counters(name, &device, pipeline.schema()).await?)
}
