//! A session's results, for people.

use serde_json::Value;

use crate::commands::show::columns::{self, Column, columns, text};
use crate::output::micros as delay;
use crate::table::aligned;

const COLUMNS: [&str; 4] = ["min", "median", "p99", "variation"];
const DELAYS: [(&str, &str); 3] =
    [("round trip", "round_trip_us"), ("near end (there)", "near_end_us"), ("far end (back)", "far_end_us")];

/// Those of the counts that are not 0, each with its words.
fn counts<const N: usize>(report: &Value, named: [(&str, &str); N]) -> Vec<String> {
    named
        .into_iter()
        .filter(|(key, _)| report[key] != 0)
        .map(|(key, words)| format!("{} {words}", report[key]))
        .collect()
}

fn loss(report: &Value) -> String {
    let ways =
        [("lost_near_end", "on the way there"), ("lost_far_end", "on the way back"), ("lost_either_way", "either way")];
    let share = 100.0 * report["lost"].as_f64().unwrap_or_default() / report["sent"].as_f64().unwrap_or(1.0);
    match counts(report, ways).join(", ") {
        ways if ways.is_empty() => "lost 0".into(),
        ways => format!("lost {} ({share:.1}%): {ways}", report["lost"]),
    }
}

fn tlv((name, outcome): (&String, &Value)) -> String {
    let (value, word) = (&outcome["value"], |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned));
    let side =
        |side: &str| format!("{side} by {}, clock {}", word(&value[side]["method"]), word(&value[side]["source"]));
    let said = match (outcome["result"].as_str().unwrap_or_default(), name.as_str()) {
        ("accepted", "timestamp_information") => format!("{}; {}", side("in"), side("out")),
        ("accepted", "direct_measurement") => {
            let [ours, received, sent] = ["sender_sent", "reflector_received", "reflector_sent"].map(|key| &value[key]);
            format!("we had sent {ours}; it had received {received}, and sent {sent} before its last reply")
        }
        ("unrecognized", "destination_node_address") => "not its address, or it does not know this TLV".into(),
        ("unrecognized", "return_path") => "not used: not allowed, not possible, or it does not know this TLV".into(),
        ("failed_integrity", _) => "failed the HMAC check; do both ends have the same key?".into(),
        (result, _) => result.into(),
    };
    format!("{} TLV: {said}", name.replace('_', " "))
}

pub(super) fn of(subject: &str, report: &Value) -> String {
    let mut lines =
        vec![format!("{subject}: sent {}, received {}, {}", report["sent"], report["received"], loss(report))];
    let odd = [("reordered", "reordered"), ("duplicates", "duplicated"), ("late", "late"), ("rejected", "rejected")];
    lines.extend(Some(counts(report, odd).join(", ")).filter(|line| !line.is_empty()));
    if report["received"] == 0 {
        return lines.join("\n");
    }
    let row = |(name, key): (&str, &str)| {
        [name.to_owned()].into_iter().chain(COLUMNS.map(|column| delay(&report[key][column]))).collect()
    };
    let rows = DELAYS.into_iter().filter(|(_, key)| !report[key].is_null()).map(row);
    let heading = [""].into_iter().chain(COLUMNS).map(str::to_uppercase).collect();
    lines.extend(aligned(&std::iter::once(heading).chain(rows).collect::<Vec<_>>()));
    let (they, include) = match report["far_end_us"] {
        Value::Null => ("near end is", "near end includes"),
        _ => ("near end and far end are", "near end and far end include"),
    };
    lines.push(match &report["clock_error_us"] {
        _ if report["near_end_us"].is_null() => {
            "Both times are of one clock. The far node's own time is included.".into()
        }
        Value::Null => format!("The clocks are not both synchronized: {include} their offset."),
        error => format!("By the clocks' own estimates, {they} right to ±{}.", delay(error)),
    });
    for (way, key) in [("there", "near_end"), ("back", "far_end")] {
        let direct = &report["direct_loss"][key];
        let [sent, received, lost] = ["sent", "received", "lost"].map(|key| &direct[key]);
        lines.extend(
            sent.as_u64().map(|_| format!("data packets {way}: sent {sent}, received {received}, lost {lost}")),
        );
    }
    let is_news = |(name, _): &(&String, &Value)| {
        *name != "direct_measurement" || report["mode"].is_null() || report["direct_loss"].is_null()
    };
    lines.extend(report["tlvs"].as_object().into_iter().flatten().filter(is_news).map(tlv));
    lines.join("\n")
}

fn way_of(list: &Value) -> String {
    text(&list[if list["labels"].is_null() { "segments" } else { "labels" }])
}

/// Medians, for one list or one flow.
const PART: &[Column] = columns![
    "SENT" "sent", "RECEIVED" "received", "ROUND TRIP" (|row| delay(&row["round_trip_us"]["median"])),
    "NEAR END" (|row| delay(&row["near_end_us"]["median"])), "FAR END" (|row| delay(&row["far_end_us"]["median"])),
];

pub(super) fn from_switch(report: &Value) -> String {
    let [from, to, mode, encapsulation] = ["from", "to", "mode", "encapsulation"].map(|key| text(&report[key]));
    let mut parts = vec![of(&format!("{from} to {to}, {mode}, {encapsulation}"), report)];
    let lists = report["segment_lists"].as_array().map_or(&[][..], Vec::as_slice);
    if lists.len() > 1 {
        let (weight, way): (&[Column], &[Column]) = (columns!["WEIGHT" "weight"], columns!["SEGMENTS"(way_of)]);
        parts.push(format!(
            "Each segment list, with its medians:\n{}",
            columns::table(&[weight, PART, way].concat(), lists)
        ));
    }
    for (list, place) in lists.iter().zip(1..) {
        let Some(flows) = list["flows"].as_array() else { continue };
        let label: &[Column] = columns!["LABEL" "flow_label"];
        let whose = if lists.len() > 1 { format!(" of list {place}") } else { String::new() };
        parts.push(format!("Each flow{whose}, with its medians:\n{}", columns::table(&[label, PART].concat(), flows)));
    }
    parts.join("\n\n")
}
