//! A trace's result, for people.

use std::collections::BTreeSet;

use segscope_wire::path_tracing::utilisation_of;
use serde_json::Value;

use crate::commands::show::columns::text;
use crate::output::{self, count};
use crate::table::aligned;

/// Columns of the bar of the longest hop.
const BAR: u64 = 20;
/// So that no hop stands out where all are quick.
const LEAST_SCALE_NS: u64 = 1_000_000;
const MOST_MISSING: usize = 16;

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn number(value: &Value) -> usize {
    value.as_u64().unwrap_or(0) as usize
}

fn time(ns: &Value) -> String {
    ns.as_u64().map_or("unknown".into(), output::time)
}

/// What the four bits can say.
fn load(value: &Value) -> String {
    let percent = |load| format!("{:.*}", usize::from(load > 10), 100.0 * utilisation_of(load));
    match value.as_u64().map(|load| load as u8) {
        None => String::new(),
        Some(0) => format!("load <{}%", percent(1)),
        Some(15) => format!("load >{}%", percent(15)),
        Some(load) => format!("load {}-{}%", percent(load), percent(load + 1)),
    }
}

fn nodes(path: &Value) -> String {
    list(&path["nodes"]).iter().map(text).collect::<Vec<_>>().join(" > ")
}

fn hop_name(hop: &Value) -> String {
    let port = hop["port"].as_u64().map(|port| format!("/{port}")).unwrap_or_default();
    let through: String = list(&hop["through"]).iter().map(|node| format!("({}) > ", text(node))).collect();
    format!("{}{port} > {through}{}", text(&hop["from"]), text(&hop["to"]))
}

fn totals(of: &Value) -> String {
    let (sent, lost, delay) = (number(&of["sent"]), number(&of["lost"]), &of["delay_ns"]);
    let loss = format!(
        "lost {lost} of {sent}{}",
        if lost > 0 { format!(" ({:.1}%)", 100.0 * lost as f64 / sent as f64) } else { String::new() }
    );
    if delay.is_null() {
        return loss;
    }
    let [min, median, p99, error] = ["min", "median", "p99", "error"].map(|key| time(&delay[key]));
    format!("min {min}, median {median}, p99 {p99}, ±{error}; {loss}")
}

fn hop_row(hop: &Value, longest: u64) -> Vec<String> {
    let bar = "#".repeat(hop["delay_ns"].as_u64().map_or(0, |ns| (ns * BAR).div_ceil(longest)) as usize);
    let remarks = [("slow", " slow"), ("tried_alone", " (tried alone)")]
        .map(|(key, remark)| if hop[key] == true { remark } else { "" });
    let error = hop["error_us"].as_u64().map(|us| format!("±{}", time(&(1000 * us).into()))).unwrap_or_default();
    vec![
        format!("    {}", hop_name(hop)),
        format!("{:>9}", time(&hop["delay_ns"])),
        error,
        load(&hop["load"]),
        bar + &remarks.concat(),
    ]
}

pub(super) fn draw(result: &Value) -> String {
    let (paths, missing) = (list(&result["paths"]), list(&result["missing"]));
    let verdict = match result["predicted"].as_u64() {
        None => "the IGP predicts too many to list".to_owned(),
        Some(_) if missing.is_empty() && list(&result["unexpected"]).is_empty() => "as the IGP predicts".to_owned(),
        Some(predicted) => format!("the IGP predicts {predicted}"),
    };
    let (from, to) = (text(&result["from"]), text(&result["to"]));
    let mut lines =
        vec![format!("{from} to {to}: {}, {verdict}", count(paths.len(), "path")), format!("  {}", totals(result))];

    let hops = || paths.iter().flat_map(|path| list(&path["hops"]));
    let longest = hops().filter_map(|hop| hop["delay_ns"].as_u64()).max().unwrap_or(0).max(LEAST_SCALE_NS);
    let mut rows = aligned(&hops().map(|hop| hop_row(hop, longest)).collect::<Vec<_>>()).into_iter();
    for (path, place) in paths.iter().zip(1..) {
        lines.push(format!(
            "\n{place}: {}{}",
            nodes(path),
            if path["expected"] == false { " (unexpected)" } else { "" }
        ));
        lines.push(format!("    {}", totals(path)));
        lines.extend(rows.by_ref().take(list(&path["hops"]).len()));
    }

    let mut findings = Vec::new();
    for path in missing.iter().take(MOST_MISSING) {
        let chance =
            if path["maybe_by_chance"] == true { " (perhaps by chance; a larger --count would tell)" } else { "" };
        findings.push(format!("Missing: {}{chance}", nodes(path)));
    }
    findings.extend((missing.len() > MOST_MISSING).then(|| format!("Missing: {} more", missing.len() - MOST_MISSING)));
    findings.extend(list(&result["unexpected"]).iter().map(|path| format!("Unexpected: {}", nodes(path))));
    findings.extend(
        list(&result["doubts"]).iter().map(|doubt| {
            format!("Doubt, in {}: {}", count(number(&doubt["probes"]), "probe"), text(&doubt["message"]))
        }),
    );
    findings.extend(
        list(&result["slow_hops"]).iter().map(|hop| format!("Slow hop: {}, {}", hop_name(hop), time(&hop["delay_ns"]))),
    );
    findings.extend(list(&result["faults"]).iter().map(|fault| format!("Fault: {}", text(&fault["message"]))));
    // Parallel links make paths that have the same nodes.
    let mut said = BTreeSet::new();
    findings.retain(|finding| said.insert(finding.clone()));
    lines.extend((!findings.is_empty()).then(|| format!("\n{}", findings.join("\n"))));
    lines.join("\n")
}
