//! The `topology.json` of an exercise in p4lang/tutorials.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use serde_json::Value;

use super::sketch::{End, Keys, NodeId, Sketch};

const FIRST_GRPC_PORT: usize = 50051;

/// `s2` comes before `s10`, as in Mininet.
fn natural(name: &str) -> (&str, Option<u64>) {
    let stem = name.trim_end_matches(|it: char| it.is_ascii_digit());
    (stem, name[stem.len()..].parse().ok())
}

fn end(switches: &BTreeMap<&str, NodeId>, text: &str) -> Result<End> {
    let known = text.rsplit_once("-p").and_then(|(name, port)| Some((*switches.get(name)?, Some(port.parse().ok()?))));
    known.with_context(|| format!("{text:?} is neither a host, nor a switch's port such as s1-p2"))
}

/// A number gets its unit, whether it is quoted or not. Anything else goes to the file's check as it is.
fn setting(given: &Value, unit: &str) -> Option<String> {
    let text = given.as_str().map_or_else(|| given.to_string(), str::to_owned);
    (!given.is_null()).then(|| if text.parse::<f64>().is_ok() { text + unit } else { text })
}

/// From `route add default gw ADDRESS`, or `ip route add default via ADDRESS`.
fn gateway(host: &Value) -> Option<&str> {
    let commands = host["commands"].as_array()?.iter().filter_map(Value::as_str);
    commands.filter_map(|command| command.split_once("default")?.1.split_whitespace().nth(1)).next()
}

pub(super) fn sketch(file: &Value) -> Result<Sketch> {
    let (mut sketch, mut switches) = (Sketch::default(), BTreeMap::new());
    let mut given: Vec<_> =
        file["switches"].as_object().context("`switches` must map names to settings")?.iter().collect();
    given.sort_by_key(|(name, _)| natural(name));
    for (index, (name, settings)) in given.iter().enumerate() {
        let switch = Keys::default()
            .with("address", [format!("127.0.0.1:{}", FIRST_GRPC_PORT + index)])
            .with("device_id", [index])
            .with("cpu_port", setting(&settings["cpu_port"], ""));
        switches.insert(name.as_str(), sketch.fresh_node(name, Keys::default().nesting("switch", switch)));
    }
    if given.iter().any(|(_, settings)| settings["cpu_port"].is_null()) {
        sketch.notes.push("for `run`, each switch of the topology.json needs \"cpu_port\": 255".into());
    }
    let hosts = file["hosts"].as_object().into_iter().flatten();
    let subnets: Vec<_> =
        hosts.filter_map(|(_, host)| Some(host["ip"].as_str()?.parse::<IpNet>().ok()?.trunc())).collect();
    if subnets.iter().collect::<BTreeSet<_>>().len() < subnets.len() {
        sketch.notes.push("some hosts share a subnet, but the switches do not bridge; give each its own".into());
    }
    for link in file["links"].as_array().context("it needs a list of `links`")? {
        let (Some(one), Some(other)) = (link[0].as_str(), link[1].as_str()) else {
            bail!("the link {link} does not start with its two ends");
        };
        let delay = setting(&link[2], "ms").filter(|delay| delay != "0ms");
        let keys = Keys::default().with("speed", setting(&link[3], "M"));
        match [(one, other), (other, one)].into_iter().find(|(name, _)| file["hosts"].get(name).is_some()) {
            Some((name, at)) => {
                let host = &file["hosts"][name];
                let keys = keys.with("addresses", host["ip"].as_str()).with("gateway", gateway(host));
                sketch.host(name, end(&switches, at)?, keys.with("mac", host["mac"].as_str()));
                sketch.notes.extend(delay.map(|_| format!("the delay to {name} is left out: a host's cable has none")));
            }
            None => sketch.link([end(&switches, one)?, end(&switches, other)?], keys.with("delay", delay)),
        }
    }
    Ok(sketch)
}
