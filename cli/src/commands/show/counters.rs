//! Counters, read from running switches without disturbing their controller.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use segscope_controller::{Count, Pipeline, drop_counts, sid_counts};
use segscope_lab::Backend;
use segscope_model::Domain;
use segscope_p4runtime::Device;
use serde_json::json;

use super::{Row, cells};
use crate::input::{PerTarget, TargetOption};

pub(super) async fn read(domain: &Domain, target: TargetOption, nodes: &[&str]) -> Result<Vec<Row>> {
    let network = domain.network();
    let (mut pipelines, mut switches) = (PerTarget::new(), Vec::new());
    for (name, node) in network.nodes.iter().filter(|(name, _)| nodes.contains(&name.as_str())) {
        let Some(address) = &node.switch.address else { continue };
        let target = target.of(domain, name);
        // Its P4Info and its cookie are those of the compiled program too.
        let make = || Ok(Arc::new(segscope_lab::pipeline(&network.profile, target, Backend::Embedded)?));
        switches.push((name, address, node.switch.device_id, pipelines.get(target, make)?.clone()));
    }
    ensure!(
        !switches.is_empty(),
        "counters are read from running switches, and the network file gives no `switch` address"
    );

    let reads = switches.into_iter().map(async |(name, address, device_id, pipeline)| {
        read_one(name, address, device_id, &pipeline).await.with_context(|| format!("cannot read {name} at {address}"))
    });
    Ok(futures::future::try_join_all(reads).await?.into_iter().flatten().collect())
}

async fn read_one(node: &str, address: &str, device_id: u64, pipeline: &Pipeline) -> Result<Vec<Row>> {
    let device = Device::connect(address, device_id).await?;
    ensure!(
        device.cookie().await? == Some(pipeline.cookie()),
        "it does not run this file's program as device {device_id}; `segscope run` puts it there"
    );
    let row = |kind: &str, name: String, Count { packets, bytes, .. }| Row {
        json: json!({ "node": node, "kind": kind, "name": name, "packets": packets, "bytes": bytes }),
        cells: cells![node, kind, name, packets, bytes],
    };
    let sids = sid_counts(&device, pipeline.schema())
        .await?
        .into_iter()
        .map(|(sid, count)| row("sid", sid.to_string(), count));
    let drops = drop_counts(&device, pipeline.schema())
        .await?
        .into_iter()
        .map(|(reason, count)| row("drop", reason.name.into(), count));
    Ok(sids.chain(drops).collect())
}
