//! What a switch holds, and what it has counted.

use schemars::JsonSchema;
use segscope_p4runtime::{ActionCall, Device, Schema};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{Count, Error, Outcome, Plan, drop_counts, sid_counts};

/// How full a table is.
#[derive(Serialize, JsonSchema)]
pub(crate) struct TableRow<'a> {
    node: &'a str,
    table: &'a str,
    entries: usize,
    size: usize,
}

pub(super) fn tables<'a>(node: &'a str, plan: &'a Plan, schema: &'a Schema) -> impl Iterator<Item = TableRow<'a>> {
    plan.usage(schema).map(move |(table, entries, size)| TableRow { node, table, entries, size })
}

/// A table entry. Its values are text, since JSON's numbers do not hold 128 bits.
#[derive(Serialize, JsonSchema)]
pub(crate) struct EntryRow<'a> {
    node: &'a str,
    table: &'a str,
    r#match: Map<String, Value>,
    priority: i32,
    /// Of several, a flow's hash picks one.
    actions: Vec<Action<'a>>,
}

#[derive(Serialize, JsonSchema)]
struct Action<'a> {
    name: &'a str,
    params: Map<String, Value>,
}

fn as_text(pairs: &[(impl ToString, impl ToString)]) -> Map<String, Value> {
    pairs.iter().map(|(name, value)| (name.to_string(), value.to_string().into())).collect()
}

pub(super) fn entries<'a>(node: &'a str, plan: &'a Plan) -> impl Iterator<Item = EntryRow<'a>> {
    let action = |call: &'a ActionCall| Action { name: &call.name, params: as_text(&call.params) };
    plan.entries.iter().map(move |(key, outcome)| EntryRow {
        node,
        table: &key.table,
        r#match: as_text(&key.fields),
        priority: key.priority,
        actions: match outcome {
            Outcome::Action(only) => vec![action(only)],
            Outcome::Group(calls) => calls.iter().map(action).collect(),
        },
    })
}

/// The packets that hit a SID, or that were dropped for one reason.
#[derive(Serialize, JsonSchema)]
pub(crate) struct CounterRow<'a> {
    node: &'a str,
    /// `sid` or `drop`.
    kind: &'static str,
    name: String,
    packets: u64,
    bytes: u64,
    /// Of a drop's reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    meaning: Option<&'static str>,
}

pub(super) async fn counters<'a>(
    node: &'a str,
    device: &Device,
    schema: &Schema,
) -> Result<Vec<CounterRow<'a>>, Error> {
    let row = |kind, name, Count { packets, bytes }, meaning| CounterRow { node, kind, name, packets, bytes, meaning };
    let (sids, drops) = (sid_counts(device, schema).await?, drop_counts(device, schema).await?);
    let sids = sids.into_iter().map(|(sid, count)| row("sid", sid.to_string(), count, None));
    let drops = drops.into_iter().map(|(reason, count)| row("drop", reason.name.into(), count, Some(reason.meaning)));
    Ok(sids.chain(drops).collect())
}
