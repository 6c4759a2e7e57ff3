//! GraphML, with the keys that the Internet Topology Zoo uses.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::sketch::{Keys, Sketch};
use crate::output::count;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Of light in fibre.
const MICROSECONDS_PER_KM: f64 = 5.0;

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    key: Vec<Key>,
    graph: Graph,
}

#[derive(Deserialize)]
struct Key {
    #[serde(rename = "@id")]
    id: String,
    #[serde(rename = "@attr.name", default)]
    name: String,
    default: Option<String>,
}

#[derive(Deserialize)]
struct Graph {
    #[serde(default)]
    node: Vec<Node>,
    #[serde(default)]
    edge: Vec<Edge>,
}

#[derive(Deserialize)]
struct Node {
    #[serde(rename = "@id")]
    id: String,
    #[serde(default)]
    data: Vec<Data>,
}

#[derive(Deserialize)]
struct Edge {
    #[serde(rename = "@source")]
    source: String,
    #[serde(rename = "@target")]
    target: String,
    #[serde(default)]
    data: Vec<Data>,
}

#[derive(Deserialize)]
struct Data {
    #[serde(rename = "@key")]
    key: String,
    #[serde(rename = "$text", default)]
    text: String,
}

impl File {
    fn text<'a>(&'a self, data: &'a [Data], name: &str) -> Option<&'a str> {
        let keys = || self.key.iter().filter(|key| key.name.eq_ignore_ascii_case(name));
        let own = data.iter().find(|it| keys().any(|key| key.id == it.key)).map(|it| &it.text);
        own.or_else(|| keys().find_map(|key| key.default.as_ref()))
            .map(|text| text.trim())
            .filter(|text| !text.is_empty())
    }

    fn number(&self, data: &[Data], name: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.with_context(|| {
                format!("a {name} cannot be {text:?}: it is from {} to {}", range.start(), range.end())
            })
        };
        self.text(data, name).map(parse).transpose()
    }
}

/// Along a great circle, between two places that are latitude and longitude in degrees.
fn kilometres(one: (f64, f64), other: (f64, f64)) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = one.0.to_radians().cos() * other.0.to_radians().cos() * haversine(one.1 - other.1);
    2.0 * EARTH_RADIUS_KM * (haversine(one.0 - other.0) + across).clamp(0.0, 1.0).sqrt().asin()
}

pub(super) fn sketch(text: &str) -> Result<Sketch> {
    let file: File = quick_xml::de::from_str(text).context("it is not GraphML")?;
    let (mut sketch, mut nodes, mut unplaced) = (Sketch::default(), BTreeMap::new(), 0);
    for Node { id, data } in &file.graph.node {
        let node = sketch.node(file.text(data, "label").unwrap_or(id), sketch.fresh_sids());
        let place = file.number(data, "Latitude", -90.0..=90.0)?.zip(file.number(data, "Longitude", -180.0..=360.0)?);
        ensure!(nodes.insert(id, (node, place)).is_none(), "two nodes have the ID {id:?}");
    }
    for Edge { source, target, data } in &file.graph.edge {
        let end = |id| nodes.get(id).with_context(|| format!("an edge names the node {id:?}, which it does not have"));
        let ((one, here), (other, there)) = (end(source)?, end(target)?);
        let delay = here.zip(*there).map(|(here, there)| kilometres(here, there) * MICROSECONDS_PER_KM);
        unplaced += usize::from(delay.is_none());
        let keys = Keys::default().with("delay", delay.filter(|us| *us >= 1.0).map(|us| format!("{us:.0}us"))).with(
            "speed",
            file.number(data, "LinkSpeedRaw", 0.0..=1e15)?
                .filter(|bits| *bits >= 1.0)
                .map(|bits| format!("{}M", bits / 1e6)),
        );
        sketch.link([(*one, None), (*other, None)], keys);
    }
    if unplaced > 0 {
        sketch.notes.push(format!("no delay is known for {}, for want of coordinates", count(unplaced, "link")));
    }
    Ok(sketch)
}
