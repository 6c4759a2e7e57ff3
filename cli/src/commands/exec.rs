use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};

use crate::controllers::Which;
use crate::input::pick;

#[derive(clap::Args)]
#[command(after_help = "It needs root. Its exit status is the command's. The command is ended when the lab ends.\n\n\
    Examples:\n  segscope exec src -- ping 10.0.4.2\n  segscope exec monitor-1 -- tcpdump -ni eth0")]
pub(crate) struct Args {
    #[command(flatten)]
    which: Which,
    /// A host, a monitor or an FRR router
    host: String,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let (_, lab) = args.which.lab(|lab| lab["stations"].get(&args.host).is_some()).await?;
    let is_the_demo = lab["feeds"].as_object().is_some_and(|feeds| !feeds.is_empty());
    anyhow::ensure!(!is_the_demo, "the demo's hosts run no commands; those of `segscope lab` do");
    pick(
        "host, monitor or FRR router",
        Some(&args.host),
        lab["stations"].as_object().into_iter().flat_map(|all| all.keys()),
    )?;
    let entrance: Vec<String> = serde_json::from_value(lab["stations"][&args.host].clone())?;
    let mut command = Command::new("nsenter");
    command.args(entrance).arg("--wd=.").arg("--").args(&args.command);
    // So that `vtysh` is the one that goes with the routers' daemons.
    if let Some(frr) = lab["frr"].as_str() {
        let path = env::var_os("PATH").unwrap_or_default();
        command.env("PATH", env::join_paths(std::iter::once(frr.into()).chain(env::split_paths(&path)))?);
    }
    Err(command.exec()).context("cannot run nsenter")
}
