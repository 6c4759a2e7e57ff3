mod pipelines;

use std::path::PathBuf;

use anyhow::{Result, bail};
use futures::future::join_all;
use pipelines::Pipelines;
use segscope_controller::{Switch, plan, program_once, supervise};
use segscope_model::Domain;

use super::plan::warn_of_small_tables;
use crate::input::{Source, pick};
use crate::output::count;

#[derive(clap::Args)]
#[command(
    after_help = "It logs to standard error, and runs until SIGINT or SIGTERM.\n\nExample:\n  segscope run examples/testbed.yaml"
)]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// Only this node's switch
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// Push what `generate --compile` left here to Tofinos, and run no compiler. Give it once for each chip
    #[arg(long, value_name = "DIR")]
    compiled: Vec<PathBuf>,
    /// Program the switches and exit. Their times stay good for half an hour
    #[arg(long)]
    pub(crate) once: bool,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let (domain, node, compiled) = (args.source.load()?, args.node.clone(), args.compiled.clone());
    // p4c takes a while, and a signal should not have to wait for it.
    let (prepared, switches) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || prepared.send(prepare(&domain, node.as_deref(), &compiled)));
    let switches = switches.await??;

    if !args.once {
        // A task each, so that one slow switch delays no other.
        futures::future::try_join_all(
            switches.into_iter().map(|switch| tokio::spawn(async move { supervise(&switch).await })),
        )
        .await?;
        return Ok(());
    }
    let outcomes = join_all(switches.iter().map(async |switch| {
        program_once(switch)
            .await
            .inspect_err(|error| tracing::error!("{} at {}: {error}", switch.name, switch.address))
    }));
    match outcomes.await.iter().filter(|outcome| outcome.is_err()).count() {
        0 => Ok(()),
        failed => bail!("{} could not be programmed", count(failed, "node")),
    }
}

fn prepare(domain: &Domain, only: Option<&str>, compiled: &[PathBuf]) -> Result<Vec<Switch>> {
    let network = domain.network();
    let mut pipelines = Pipelines::new(&network.profile, compiled);
    let (mut switches, mut left_out) = (Vec::new(), Vec::new());
    for name in pick("node", only, network.nodes.keys())? {
        let switch = &network.nodes[name].switch;
        let Some(address) = switch.address.clone() else {
            left_out.push(name);
            continue;
        };
        let pipeline = pipelines.of(switch)?;
        let plan = plan(domain, switch.target, name).unwrap_or_default();
        warn_of_small_tables(name, &plan, pipeline.schema());
        switches.push(Switch {
            name: name.to_owned(),
            address,
            device_id: switch.device_id,
            cpu_port: switch.cpu_port,
            pipeline,
            plan,
        });
    }
    if switches.is_empty() {
        bail!(
            "no node has a switch to program. Give one `switch: {{ address: HOST:PORT }}`, or use `segscope walk`, which starts its own"
        );
    }
    if !left_out.is_empty() {
        tracing::warn!("not programmed, for want of a `switch` address: {}", left_out.join(", "));
    }
    Ok(switches)
}
