use std::sync::Arc;

use anyhow::{Result, bail};
use futures::future::join_all;
use segscope_codegen::Compiler;
use segscope_controller::{Pipeline, Switch, plan, program_once, supervise};
use segscope_lab::Backend;
use segscope_model::Domain;
use segscope_model::network::SwitchKind;
use segscope_p4src::{Profile, Target};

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
    /// Program the switches and exit. Their times stay good for half an hour
    #[arg(long)]
    pub(crate) once: bool,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let (domain, node) = (args.source.load()?, args.node.clone());
    // p4c takes a while, and a signal should not have to wait for it.
    let (prepared, switches) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || prepared.send(prepare(&domain, node.as_deref())));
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

/// p4c is needed only to push the program, so a switch that runs it can be looked after without.
fn pipeline(profile: &Profile, backend: Backend) -> Result<Pipeline> {
    if backend == Backend::Bmv2 {
        if let Err(missing) = Compiler::find() {
            tracing::warn!("{missing}. Until then, only switches that run the program already can be programmed");
            return Ok(segscope_lab::pipeline(profile, Target::Bmv2, Backend::Embedded)?
                .without_device_config(missing.to_string()));
        }
        tracing::info!("preparing the program; p4c takes a while when the profile is new");
    }
    Ok(segscope_lab::pipeline(profile, Target::Bmv2, backend)?)
}

fn prepare(domain: &Domain, only: Option<&str>) -> Result<Vec<Switch>> {
    let network = domain.network();
    let mut pipelines: Vec<(Backend, Arc<Pipeline>)> = Vec::new();
    let (mut switches, mut left_out) = (Vec::new(), Vec::new());
    for name in pick("node", only, network.nodes.keys())? {
        let switch = &network.nodes[name].switch;
        let Some(address) = switch.address.clone() else {
            left_out.push(name);
            continue;
        };
        let backend = match switch.kind {
            SwitchKind::Bmv2 => Backend::Bmv2,
            SwitchKind::Embedded => Backend::Embedded,
            _ => bail!("{name} is a Tofino switch, and this segscope has a program only for BMv2"),
        };
        let pipeline = match pipelines.iter().find(|(known, _)| *known == backend) {
            Some((_, pipeline)) => pipeline.clone(),
            None => pipelines.push_mut((backend, pipeline(&network.profile, backend)?.into())).1.clone(),
        };
        let plan = plan(domain, Target::Bmv2, name).unwrap_or_default();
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
