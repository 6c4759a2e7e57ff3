use anyhow::{Result, ensure};
use segscope_controller::api;
use serde_json::json;

use crate::controllers::Which;
use crate::output::{self, Format};

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum State {
    Down,
    Up,
}

#[derive(clap::Args)]
#[command(after_help = "It needs root.\n\nExamples:\n  segscope link down r2/3\n  segscope link up r2 r3")]
pub(crate) struct Args {
    state: State,
    /// A port, such as r2/3, or a node
    from: String,
    /// With a node: the neighbour. All links between the two are meant
    to: Option<String>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    format: Format,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let is = |end: &serde_json::Value, name: &str| {
        end.as_str().is_some_and(|end| end == name || end.split('/').next() == Some(name))
    };
    let meant = |lab: &serde_json::Value| -> Vec<_> {
        let cables = lab["cables"].as_array().into_iter().flatten();
        let found = cables
            .filter(|cable| is(&cable["at"], &args.from) && args.to.as_ref().is_none_or(|to| is(&cable["to"], to)));
        found.map(|cable| cable["at"].clone()).collect()
    };
    ensure!(args.from.contains('/') || args.to.is_some(), "name a port, such as {}/1, or two nodes", args.from);
    let (address, lab) = args.which.lab(|lab| !meant(lab).is_empty()).await?;
    let mut ports = meant(&lab);
    match &args.to {
        Some(to) => ensure!(!ports.is_empty(), "no link joins {} to {to}", args.from),
        // The lab says best what is wrong with one that it lacks.
        None => ports = vec![json!(args.from)],
    }
    let mut cables = Vec::new();
    for at in ports {
        cables.push(
            api::request(&address, "/v1/lab/cables", None, Some(&json!({ "at": at, "up": args.state == State::Up })))
                .await?,
        );
    }
    if args.format.json {
        return Ok(output::json(&cables.into())?);
    }
    for cable in cables {
        let [at, to] = ["at", "to"].map(|end| cable[end].as_str().unwrap_or_default());
        output::line(format_args!("{at} to {to} is {}", if cable["up"] == true { "up" } else { "down" }))?;
    }
    Ok(())
}
