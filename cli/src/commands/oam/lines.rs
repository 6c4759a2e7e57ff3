//! Their results, for people.

use serde_json::Value;

use crate::commands::show::columns::{Column, columns, table, text};
use crate::output::micros;

fn rows<'a>(report: &'a Value, key: &str) -> &'a [Value] {
    report[key].as_array().map_or(&[], Vec::as_slice)
}

fn heading(report: &Value) -> String {
    let [from, source, to] = ["from", "source", "to"].map(|key| text(&report[key]));
    let via = rows(report, "segments").split_last().map(|(_, before)| before).filter(|before| !before.is_empty());
    format!("{from} ({source}) to {to}{}", via.map(|via| format!(", via {}", text(&via.into()))).unwrap_or_default())
}

fn answer(row: &Value) -> String {
    match text(&row["result"]).replace('_', " ") {
        result if !row["pointer"].is_null() => format!("{result}, code {}, pointer {}", row["code"], row["pointer"]),
        result if result == "error" => format!("type {}, code {}", row["type"], row["code"]),
        result => result,
    }
}

pub(super) fn of_ping(report: &Value) -> String {
    let packets = table(
        columns!["SEQ" "sequence", "FROM" "from", "NODE" "node", "TIME" (|row| micros(&row["round_trip_us"])), "ANSWER" (answer)],
        rows(report, "packets"),
    );
    let [min, mean, max] = ["min", "mean", "max"].map(|key| micros(&report["round_trip_us"][key]));
    let times = if min.is_empty() { min } else { format!("; round trip {min} to {max}, mean {mean}") };
    format!("{}\n{packets}\nsent {}, received {}{times}", heading(report), report["sent"], report["received"])
}

pub(super) fn of_links(report: &Value) -> String {
    let columns: &[Column] = columns![
        "FROM" "from", "TO" "to", "STATE" "result", "SENT" "sent", "BACK" "received",
        "LOOP" (|row| micros(&row["round_trip_us"])), "WHY" "why",
    ];
    table(columns, rows(report, "links"))
}

/// A star for each packet that was not answered.
fn times(hop: &Value) -> String {
    let answered = rows(hop, "round_trip_us").iter().map(micros).chain(std::iter::repeat("*".into()));
    answered.take(hop["sent"].as_u64().unwrap_or(0) as usize).collect::<Vec<_>>().join(", ")
}

/// As the draft writes it: the last segment first.
fn quoted(hop: &Value) -> String {
    match &hop["srh"] {
        Value::Null => text(&hop["destination"]),
        srh => format!("{} ({}; SL={})", text(&hop["destination"]), text(&srh["segments"]), srh["segments_left"]),
    }
}

pub(super) fn of_traceroute(report: &Value) -> String {
    let hops = table(
        columns![
            "HOP" "hop", "FROM" "from", "NODE" "node", "IN" "interface", "TIMES" (times),
            "ANSWER" (|hop| if hop["result"] == "time_exceeded" { String::new() } else { answer(hop) }),
            "QUOTED DESTINATION AND SRH" (quoted),
        ],
        rows(report, "hops"),
    );
    format!("{}\n{hops}{}", heading(report), if report["reached"] == true { "" } else { "\nIt was not reached." })
}
