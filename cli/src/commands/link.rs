use anyhow::{Result, ensure};
use segscope_controller::api;
use serde_json::{Value, json};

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
    /// A port such as r2/3, a host, or a node
    from: String,
    /// With a node: the neighbour. All links between the two are meant
    to: Option<String>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    format: Format,
}

impl Args {
    /// A port of each cable that is meant.
    fn meant(&self, lab: &Value) -> Vec<Value> {
        let is = |end: &Value, name: &str| {
            end.as_str().is_some_and(|end| end == name || end.split('/').next() == Some(name))
        };
        let joins = |near: &Value, far: &Value| is(near, &self.from) && self.to.as_ref().is_none_or(|to| is(far, to));
        // A link is listed from both ends, and a host's cable only from its node.
        let is_meant = |cable: &&Value| {
            joins(&cable["at"], &cable["to"])
                || (cable["to"] == *self.from && !self.from.contains('/') && joins(&cable["to"], &cable["at"]))
        };
        lab["cables"].as_array().into_iter().flatten().filter(is_meant).map(|cable| cable["at"].clone()).collect()
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let (address, lab) = args.which.lab(|lab| !args.meant(lab).is_empty()).await?;
    let mut ports = args.meant(&lab);
    match &args.to {
        Some(to) => ensure!(!ports.is_empty(), "no link joins {} to {to}", args.from),
        // The lab says best what is wrong with a port that it lacks.
        None if args.from.contains('/') => ports = vec![json!(args.from)],
        None => ensure!(
            lab["stations"].get(&args.from).is_some() && ports.len() == 1,
            "name a port, such as r2/3, a host, or two nodes"
        ),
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
