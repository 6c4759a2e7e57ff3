//! A session's results, for people.

use std::net::SocketAddr;

use serde_json::Value;

use crate::output::{aligned, time};

const COLUMNS: [&str; 4] = ["min", "median", "p99", "variation"];

fn delay(us: &Value) -> String {
    let ns = us.as_f64().unwrap_or_default() * 1e3;
    format!("{}{}", if ns < 0.0 { "-" } else { "" }, time(ns.abs().round() as u64))
}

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

pub(super) fn of(to: SocketAddr, report: &Value) -> String {
    let mut lines = vec![format!("{to}: sent {}, received {}, {}", report["sent"], report["received"], loss(report))];
    let odd = [("reordered", "reordered"), ("duplicates", "duplicated"), ("late", "late"), ("rejected", "rejected")];
    lines.extend(Some(counts(report, odd).join(", ")).filter(|line| !line.is_empty()));
    if report["received"] == 0 {
        return lines.join("\n");
    }
    let row = |(name, key): (&str, &str)| {
        [name.to_owned()].into_iter().chain(COLUMNS.map(|column| delay(&report[key][column]))).collect()
    };
    let rows = [("round trip", "round_trip_us"), ("near end (there)", "near_end_us"), ("far end (back)", "far_end_us")]
        .map(row);
    let heading = [""].into_iter().chain(COLUMNS).map(str::to_uppercase).collect();
    lines.extend(aligned(&[&[heading][..], &rows].concat()));
    lines.push(match &report["clock_error_us"] {
        Value::Null => "The clocks are not both synchronized: near end and far end include their offset.".into(),
        error => format!("By the clocks' own estimates, near end and far end are right to ±{}.", delay(error)),
    });
    lines.extend(report["tlvs"].as_object().into_iter().flatten().map(tlv));
    lines.join("\n")
}
