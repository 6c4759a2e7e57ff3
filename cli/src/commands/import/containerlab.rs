//! The `topology` of a containerlab file.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use segscope_model::suggest;
use serde_json::{Map, Value};

use super::sketch::{Keys, Sketch};

/// What containerlab takes in the place of a node.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

/// A node and its interface.
type Endpoint<'a> = (&'a str, &'a str);

/// `node:interface`, or the two as keys.
fn endpoint<'a>(given: &'a Value, nodes: &'a Map<String, Value>) -> Option<Endpoint<'a>> {
    // To YAML, the name `1` is a number.
    let numbered = || Some(nodes.get_key_value(&given["node"].as_number()?.to_string())?.0.as_str());
    let as_keys = || given["node"].as_str().or_else(numbered).zip(given["interface"].as_str());
    given.as_str().map_or_else(as_keys, |text| text.split_once(':'))
}

/// `eth3`, `e1-3` and `ethernet-1/3` are all port 3.
fn port(interface: &str) -> Option<u16> {
    interface.rsplit(|it: char| !it.is_ascii_digit()).next()?.parse().ok()
}

/// A plain Linux container, and no FRR in one.
fn may_be_host(topology: &Value, name: &str) -> bool {
    let node = &topology["nodes"][name];
    let group = &topology["groups"][node["group"].as_str().unwrap_or_default()];
    let setting = |key| {
        let places = [node, group, &topology["kinds"]["linux"], &topology["defaults"]];
        places.into_iter().find_map(|place| place[key].as_str()).unwrap_or_default()
    };
    setting("kind").eq_ignore_ascii_case("linux") && !setting("image").contains("frr")
}

pub(super) fn sketch(topology: &Value) -> Result<Sketch> {
    let (mut sketch, nodes) = (Sketch::default(), topology["nodes"].as_object().context("`topology` has no `nodes`")?);
    let (mut links, mut neighbors) = (Vec::new(), BTreeMap::<&str, Vec<&str>>::new());
    let given = topology.get("links").filter(|links| !links.is_null());
    for link in given.map(|links| links.as_array().context("`links` must be a list")).transpose()?.into_iter().flatten()
    {
        let ends = [0, 1].map(|side| endpoint(&link["endpoints"][side], nodes));
        let strangers: Vec<_> =
            ends.iter().flatten().map(|(node, _)| *node).filter(|node| !nodes.contains_key(*node)).collect();
        if let Some(name) = strangers.iter().find(|name| !OUTSIDE.contains(name)) {
            bail!("a link names the node {name:?}; {}", suggest(name, nodes.keys().map(String::as_str)));
        }
        match ends {
            [Some(one), Some(other)] if strangers.is_empty() => {
                neighbors.entry(one.0).or_default().push(other.0);
                neighbors.entry(other.0).or_default().push(one.0);
                links.push([one, other]);
            }
            _ if strangers.is_empty() && link["type"].as_str().is_none_or(|kind| kind == "veth") => {
                bail!("a link needs two `endpoints`, such as \"r1:eth1\": {link}")
            }
            _ => sketch.notes.push(format!("a link that leaves the lab is left out: {link}")),
        }
    }
    let only_neighbor =
        |name| neighbors.get(name).filter(|all| all.len() == 1 && may_be_host(topology, name)).map(|all| all[0]);
    let is_host = |name| only_neighbor(name).is_some_and(|neighbor| only_neighbor(neighbor).is_none());
    let routers = nodes.keys().map(String::as_str).filter(|name| !is_host(name));
    let routers: BTreeMap<_, _> = routers.map(|name| (name, sketch.fresh_node(name, Keys::default()))).collect();

    let mut subnet = 0;
    for link in links {
        match (link.map(|(node, interface)| Some((*routers.get(node)?, port(interface)))), link) {
            ([Some(one), Some(other)], _) => sketch.link([one, other], Keys::default()),
            ([Some(at), None], [_, (host, _)]) | ([None, Some(at)], [(host, _), _]) => {
                subnet += 1;
                let addresses =
                    [format!("10.{}.{}.2/24", subnet / 256, subnet % 256), format!("2001:db8:{subnet:x}::2/64")];
                sketch.host(host, at, Keys::default().with("addresses", addresses));
            }
            // A host's neighbour is a router.
            ([None, None], _) => {}
        }
    }
    Ok(sketch)
}
