use anyhow::Result;
use segscope_controller::{Outcome, Plan, plan, views};
use segscope_lab::Backend;
use segscope_model::Domain;
use segscope_model::network::NodeKind;
use segscope_p4runtime::Schema;
use segscope_p4src::Target;
use serde_json::{Value, json};

use crate::input::{PerTarget, Source, TargetOption, pick};
use crate::output::{self, Format};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope plan examples/microtap.yaml --node r2")]
pub(crate) struct Args {
    #[command(flatten)]
    source: Source,
    /// Only this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    format: Format,
}

/// The program's tables. The embedded switch's front end gives them without p4c.
pub(crate) fn schema(domain: &Domain, target: Target) -> Result<Schema> {
    Ok(segscope_lab::pipeline(&domain.network().profile, target, Backend::Embedded)?.schema().clone())
}

pub(crate) fn small_tables<'a>(node: &'a str, plan: &'a Plan, schema: &'a Schema) -> impl Iterator<Item = String> {
    plan.usage(schema).filter(|(_, needed, size)| needed > size).map(move |(table, needed, size)| {
        let fix = "raise its size under `tables` in the profile";
        format!("the table {table} is too small for {node}: {needed} entries, and room for {size}; {fix}")
    })
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let (domain, mut schemas) = (args.source.load()?, PerTarget::new());
    let mut nodes = Vec::new();
    let switches =
        domain.network().nodes.iter().filter(|(_, node)| node.kind == NodeKind::Switch).map(|(name, _)| name);
    for node in pick("node", args.node.as_deref(), switches)? {
        let target = args.target.of(&domain, node);
        let plan = plan(&domain, target, node).unwrap_or_default();
        small_tables(node, &plan, schemas.get(target, || schema(&domain, target))?)
            .for_each(|warning| output::note(format_args!("warning: {warning}")));
        if args.format.json {
            nodes.push(as_json(node, &plan));
        } else {
            output::line(as_text(node, &plan))?;
        }
    }
    if args.format.json {
        output::json(&nodes.into())?;
    }
    Ok(())
}

fn as_text(node: &str, plan: &Plan) -> String {
    let entries = plan.entries.iter().map(|(key, outcome)| match outcome {
        Outcome::Action(call) => format!("{key} -> {call}"),
        Outcome::Group(calls) => {
            format!("{key} -> {}", calls.iter().map(ToString::to_string).collect::<Vec<_>>().join(" | "))
        }
    });
    let sessions = plan.clone_sessions.iter().map(|(id, port)| {
        let cut = plan.session_lengths.get(id).map(|length| format!(", cut to {length} bytes"));
        format!("clone session {id} -> port {port}{}", cut.unwrap_or_default())
    });
    let meters = (plan.meters.iter()).map(|((name, index), limit)| {
        format!("{name}[{index}] -> {} packets a second, burst {}", limit.per_second, limit.burst)
    });
    entries.chain(sessions).chain(meters).fold(node.to_owned(), |text, line| text + "\n  " + &line)
}

fn as_json(node: &str, plan: &Plan) -> Value {
    let mut entries = views::entries(node, plan);
    entries.iter_mut().filter_map(Value::as_object_mut).for_each(|entry| _ = entry.shift_remove("node"));
    let sessions = plan
        .clone_sessions
        .iter()
        .map(|(id, port)| json!({ "id": id, "port": port.0, "length": plan.session_lengths.get(id) }));
    let meters = (plan.meters.iter())
        .map(|((name, index), limit)| json!({ "name": name, "index": index, "rate": limit.per_second, "burst": limit.burst }));
    json!({
        "node": node,
        "entries": entries,
        "clone_sessions": sessions.collect::<Value>(),
        "meters": meters.collect::<Value>(),
    })
}
