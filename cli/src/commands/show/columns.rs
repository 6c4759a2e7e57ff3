//! Rows of JSON, as a table for people.

use serde_json::Value;

use super::Subject;
use crate::output::{self, Format, micros};
use crate::table;

pub(crate) type Column = (&'static str, fn(&Value) -> String);

pub(crate) fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        Value::Array(_) => joined(value, text, "-"),
        other => other.to_string(),
    }
}

fn joined(list: &Value, item: fn(&Value) -> String, if_none: &str) -> String {
    let items: Vec<_> = list.as_array().into_iter().flatten().map(item).collect();
    if items.is_empty() { if_none.to_owned() } else { items.join(", ") }
}

/// A heading, with a key or with a function of the row.
macro_rules! columns {
    (@cell $key:literal) => { |row| text(&row[$key]) };
    (@cell $cell:expr) => { $cell };
    ($($heading:literal $cell:tt),* $(,)?) => { &[$(($heading, columns!(@cell $cell))),*] };
}

pub(crate) use columns;

fn decimal(value: &Value) -> String {
    let digits =
        value.as_f64().map(|value| format!("{value:.*}", if value.abs() < 10.0 { 3 } else { 0 })).unwrap_or_default();
    if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.').to_owned() } else { digits }
}

/// What a series is of, from its tags.
fn subject_of(row: &Value) -> String {
    let tags = &row["tags"];
    let port = tags["port"].as_str().map(|port| format!("/{port}")).unwrap_or_default();
    let ends = tags["path"]
        .as_str()
        .map_or_else(|| format!("{}{port} to {}", text(&tags["from"]), text(&tags["to"])), String::from);
    let (whose, list) = (
        tags["trace"].as_str().or(tags["measurement"].as_str()),
        tags["list"].as_str().map(|list| format!("list {list}")),
    );
    let which = ["doubt", "direction", "statistic"].map(|tag| tags[tag].as_str());
    [whose, Some(&ends), list.as_deref()].into_iter().chain(which).flatten().collect::<Vec<_>>().join(": ")
}

pub(crate) const SERIES: &[Column] = columns![
    "SERIES" "name", "OF" (subject_of), "COUNT" "count", "MIN" (|row| decimal(&row["min"])), "MEAN" (|row| decimal(&row["mean"])),
    "MAX" (|row| decimal(&row["max"])), "±" (|row| decimal(&row["error"])),
];

/// What a source has told of, or else what it is.
fn about_peer(row: &Value) -> String {
    let count = |key: &str, words: &str| row[key].as_u64().map(|count| format!("{count} {words}"));
    let parts = [
        row["nodes"].as_array().map(|nodes| output::count(nodes.len(), "node")),
        row["received"].as_u64().map(|number| match row["protocol"] == "PCEP" {
            true => output::count(number as usize, "path"),
            false => output::count(number as usize, "route") + " in",
        }),
        count("sent", "out"),
        count("label_depth", "labels deep"),
        row["node"].as_str().map(|node| format!("at {node}/{}", row["port"])),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn rules(row: &Value) -> String {
    let rules = ["exclude", "include_any", "include_all"].into_iter().filter(|key| !row[key][0].is_null());
    rules.map(|key| format!("{key} {}", text(&row[key]))).collect::<Vec<_>>().join("; ")
}

fn segments(row: &Value) -> String {
    text(&row[if row["labels"][0].is_null() { "segments" } else { "labels" }])
}

fn pairs(object: &Value) -> String {
    let pairs = object.as_object().into_iter().flatten().map(|(name, value)| format!("{name}={}", text(value)));
    pairs.collect::<Vec<_>>().join(" ")
}

fn checksum(row: &Value) -> String {
    format!("{:#06x}", row["checksum"].as_u64().unwrap_or(0))
}

pub(super) fn of(subject: Subject, rows: &[Value]) -> &'static [Column] {
    let is_ospf = rows.iter().any(|row| !row["area"].is_null());
    match subject {
        Subject::Peers => columns![
            "PROTOCOL" "protocol", "PEER" "name", "ADDRESS" "address", "STATE" "state", "WHAT" (about_peer),
            "FAULT" (|row| [&row["fault"], &row["problems"][0]].into_iter().filter_map(Value::as_str).collect::<Vec<_>>().join("; ")),
        ],
        Subject::Pcep => columns![
            "HEADEND" "headend", "PATH" "name", "TO" "endpoint", "STATE" "state",
            "DELEGATED" (|row| if row["delegated"] == true { "yes" } else { "no" }.into()), "SEGMENTS" (segments), "FAULT" "fault",
        ],
        Subject::Algorithms => columns![
            "NODE" "node", "ALGORITHM" "algorithm", "DEFINED BY" "defined_by", "METRIC" "metric", "AFFINITIES" (rules),
            "LOCATORS" "locators", "FAULT" (|row| if row["takes_part"] == true { text(&row["fault"]) } else { "it takes no part".into() }),
        ],
        Subject::Adjacencies if is_ospf => columns![
            "NODE" "node", "PORT" "port", "AREA" "area", "NEIGHBOR" "neighbor", "STATE" "state", "HOLD" "hold_s", "ADDRESS" "address",
        ],
        Subject::Database if is_ospf => columns![
            "NODE" "node", "TYPE" "type", "LSA" "lsa_id", "ORIGIN" "origin",
            "SEQUENCE" (|row| format!("{:#010x}", row["sequence"].as_u64().unwrap_or(0))), "CHECKSUM" (checksum), "LIFETIME" "lifetime_s",
        ],
        Subject::Nodes => columns![
            "NODE" "name", "LOCATORS" "locators", "TAPS" (|row| if row["can_tap"] == true { "yes" } else { "no" }.into()), "SRGB" "srgb",
            "SOURCE" "source",
            "NEIGHBORS" (|row| text(&row["neighbors"]) + if row["overloaded"] == true { " (overloaded: no transit)" } else { "" }),
        ],
        Subject::Routes => columns![
            "NODE" "node", "PREFIX" "prefix", "METRIC" "metric",
            "VIA" (|row| joined(&row["next_hops"], |hop| text(&hop["via"]), "connected")),
        ],
        Subject::Labels => columns![
            "NODE" "node", "LABEL" "label", "PREFIX" "prefix",
            "OUT" (|row| joined(&row["next_hops"], |hop| format!("{} via {}", text(&hop["out"]), text(&hop["via"])), "")),
        ],
        Subject::Sids => columns![
            "NODE" "node", "SID" "sid",
            "BEHAVIOR" (|row| text(&row["behavior"]) + &row["algorithm"].as_u64().filter(|it| *it != 0).map(|it| format!(", algorithm {it}")).unwrap_or_default()),
            "SOURCE" "source",
            "TO" (|row| {
                let why = row["why"].as_str().map(|why| format!("({}{why})", if row["installed"] == true { "" } else { "not installed: " }));
                row["to"].as_str().map(String::from).into_iter().chain(why).collect::<Vec<_>>().join(" ")
            }),
        ],
        Subject::Tables => columns!["NODE" "node", "TABLE" "table", "ENTRIES" "entries", "SIZE" "size"],
        Subject::Entries => columns![
            "NODE" "node", "TABLE" "table", "MATCH" (|row| pairs(&row["match"])),
            "ACTIONS" (|row| joined(&row["actions"], |it| format!("{}({})", text(&it["name"]), pairs(&it["params"])), "")),
        ],
        Subject::Taps => {
            columns!["NODE" "at", "POLICY" "policy", "MONITOR" "to", "HEADEND" "headend", "SEGMENTS" (segments)]
        }
        Subject::Monitors => columns![
            "MONITOR" "monitor", "NODE" "node", "PORT" "port", "SID" "sid", "INDEX" "sid_index", "IOAM" "ioam", "SNAP" "snap",
            "RATE" "rate",
        ],
        Subject::Counters => {
            columns!["NODE" "node", "KIND" "kind", "NAME" "name", "PACKETS" "packets", "BYTES" "bytes"]
        }
        Subject::Switches => columns![
            "NODE" "node", "ADDRESS" "address", "STATE" "state", "ENTRIES" "entries", "WRITES" "writes",
            "CLOCK ±µs" "clock_uncertainty_us", "FAULT" "fault",
        ],
        Subject::Adjacencies => columns![
            "NODE" "node", "PORT" "port", "LEVEL" "level", "NEIGHBOR" "neighbor", "STATE" "state", "HOLD" "hold_s", "MAC" "mac",
        ],
        Subject::Paths => columns!["TRACE" "trace", "PATH" "path", "FIRST SEEN" "first_seen", "LAST SEEN" "last_seen"],
        Subject::Events => {
            columns!["TIME" "time", "TRACE" "trace", "FROM" "from", "TO" "to", "KIND" "kind", "STATE" "state", "WHAT" "message"]
        }
        Subject::Series => SERIES,
        Subject::Sessions => columns![
            "SESSION" "name", "FROM" "from", "TO" "to", "LIST" "list", "MODE" "mode", "STATE" "state",
            "SENT" (|row| text(&row["latest"]["sent"])), "LOST" (|row| text(&row["latest"]["lost"])),
            "ROUND TRIP" (|row| micros(&row["latest"]["round_trip_us"]["median"])),
            "NEAR END" (|row| micros(&row["latest"]["near_end_us"]["median"])),
            "FAR END" (|row| micros(&row["latest"]["far_end_us"]["median"])), "FAULT" "fault",
        ],
        Subject::Segments => columns![
            "FROM" "from", "TO" "to", "PACKETS" "packets", "MIN" (|row| micros(&row["delay_us"]["min"])),
            "MEDIAN" (|row| micros(&row["delay_us"]["median"])), "P99" (|row| micros(&row["delay_us"]["p99"])),
            "±" (|row| micros(&row["clock_error_us"])),
        ],
        Subject::Collector => columns![
            "PROBES" "probes", "LOST" "lost", "MISSED" "missed", "EVENTS" "events", "STORED" "stored", "EXPORTED" "exported",
            "BUFFERED" "buffered", "DROPPED" "dropped", "FAULT" "fault",
        ],
        Subject::Database => columns![
            "NODE" "node", "LEVEL" "level", "LSP" "lsp_id", "ORIGIN" "origin", "SEQUENCE" "sequence",
            "CHECKSUM" (checksum), "LIFETIME" "lifetime_s",
        ],
    }
}

pub(crate) fn table(columns: &[Column], rows: &[Value]) -> String {
    let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
    let rows = rows.iter().map(|row| columns.iter().map(|(_, cell)| cell(row)).collect());
    table::fitted(&std::iter::once(headings).chain(rows).collect::<Vec<_>>())
}

pub(crate) fn print(columns: &[Column], rows: Vec<Value>, format: Format) -> std::io::Result<()> {
    if format.json { output::json(&rows.into()) } else { output::line(table(columns, &rows)) }
}
