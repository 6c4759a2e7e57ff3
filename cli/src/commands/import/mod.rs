//! Makes a network file from what another tool has. Each format fills in a [`Sketch`].

mod containerlab;
mod flooded;
mod graphml;
mod parse;
mod sketch;
mod tutorial;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use segscope_model::network::Network;
use segscope_model::{Domain, Report};
use segscope_p4src::CodePoints;

use self::sketch::Sketch;
use crate::files::read_capture;
use crate::output::{self, count, note};

const FORMATS: &str =
    "a p4lang tutorials topology.json, a containerlab file, GraphML, or a capture of IS-IS, OSPF or BGP-LS";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope import Abilene.graphml --out network.yaml")]
pub(crate) struct Args {
    #[arg(help = format!("The source: {FORMATS}"))]
    file: PathBuf,
    /// Write it to this new file, and not to standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// What is in a file decides its format, and not its name.
fn sketch(bytes: &[u8]) -> Result<Sketch> {
    let mut warnings = Vec::new();
    match segscope_routing::link_state(bytes, &CodePoints::default(), &mut warnings) {
        Err(segscope_routing::Error::NotACapture) => {}
        Err(error) => {
            bail!("{}", [vec![error.to_string()], warnings.into_iter().take(1).collect()].concat().join("; "))
        }
        Ok(link_state) => return flooded::sketch(&link_state, warnings),
    }
    let text = parse::text(bytes)?;
    let tree = match text.trim_start().chars().next() {
        None => bail!("it is empty"),
        Some('<') => return graphml::sketch(&parse::graphml(&text)?),
        Some('{') => parse::json(&text)?,
        Some(_) => parse::yaml(&text)?,
    };
    match (tree.get("topology"), tree.get("switches")) {
        (Some(topology), _) => containerlab::sketch(topology),
        (None, Some(_)) => tutorial::sketch(&tree),
        (None, None) => bail!("it has neither `topology` nor `switches`; give {FORMATS}"),
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let imported = sketch(&read_capture(&args.file)?).and_then(Sketch::finish);
    let (text, notes) = imported.with_context(|| format!("cannot import {}", args.file.display()))?;
    match &args.out {
        Some(file) => output::create(file, &text)?,
        None => output::line(text.trim_end())?,
    }
    notes.iter().for_each(|it| note(format_args!("warning: {}", it.replace(char::is_control, " "))));

    let mut report = Report::default();
    Network::read(text.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    for (severity, problems) in [("warning", &report.warnings), ("error", &report.errors)] {
        for problem in problems {
            let place = problem.line.map(|line| format!("line {line} of the result: ")).unwrap_or_default();
            note(format_args!("{severity}: {place}{}", problem.message));
        }
    }
    ensure!(report.errors.is_empty(), "the file is written, but has {} to mend", count(report.errors.len(), "error"));
    Ok(())
}
