//! GraphML, with the keys that the Internet Topology Zoo uses.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::sketch::{Keys, Sketch};
use crate::output::count;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Of light in fibre.
const MICROSECONDS_PER_KM: f64 = 5.0;

#[derive(Deserialize)]
pub(super) struct File {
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

/// The keys that a file declares for one thing, such as a latitude.
struct Attribute<'a> {
    name: &'static str,
    ids: BTreeSet<&'a str>,
    default: Option<&'a str>,
}

impl File {
    fn attribute(&self, name: &'static str) -> Attribute<'_> {
        let keys = || self.key.iter().filter(|key| key.name.eq_ignore_ascii_case(name));
        let ids = keys().map(|key| key.id.as_str()).collect();
        Attribute { name, ids, default: keys().find_map(|key| key.default.as_deref()).map(str::trim) }
    }
}

impl<'a> Attribute<'a> {
    fn text(&self, data: &'a [Data]) -> Option<&'a str> {
        let own = data.iter().find(|it| self.ids.contains(it.key.as_str())).map(|it| it.text.trim());
        own.or(self.default).filter(|text| !text.is_empty())
    }

    fn number(&self, data: &'a [Data], range: RangeInclusive<f64>) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.with_context(|| {
                format!("a {} cannot be {text:?}: it is from {} to {}", self.name, range.start(), range.end())
            })
        };
        self.text(data).map(parse).transpose()
    }
}

/// Along a great circle, between two places that are latitude and longitude in degrees.
fn kilometres(one: (f64, f64), other: (f64, f64)) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let across = one.0.to_radians().cos() * other.0.to_radians().cos() * haversine(one.1 - other.1);
    2.0 * EARTH_RADIUS_KM * (haversine(one.0 - other.0) + across).clamp(0.0, 1.0).sqrt().asin()
}

pub(super) fn sketch(file: &File) -> Result<Sketch> {
    let [label, latitude, longitude, speed] =
        ["label", "Latitude", "Longitude", "LinkSpeedRaw"].map(|name| file.attribute(name));
    let (mut sketch, mut nodes, mut unplaced) = (Sketch::default(), BTreeMap::new(), 0);
    for Node { id, data } in &file.graph.node {
        let node = sketch.fresh_node(label.text(data).unwrap_or(id), Keys::default());
        let place = latitude.number(data, -90.0..=90.0)?.zip(longitude.number(data, -180.0..=360.0)?);
        ensure!(nodes.insert(id, (node, place)).is_none(), "two nodes have the ID {id:?}");
    }
    for Edge { source, target, data } in &file.graph.edge {
        let end = |id| nodes.get(id).with_context(|| format!("an edge names the node {id:?}, which it does not have"));
        let ((one, here), (other, there)) = (end(source)?, end(target)?);
        let delay = here.zip(*there).map(|(here, there)| kilometres(here, there) * MICROSECONDS_PER_KM);
        unplaced += usize::from(delay.is_none());
        let keys = Keys::default().with("delay", delay.filter(|us| *us >= 1.0).map(|us| format!("{us:.0}us"))).with(
            "speed",
            speed.number(data, 0.0..=1e15)?.filter(|bits| *bits >= 1.0).map(|bits| format!("{}M", bits / 1e6)),
        );
        sketch.link([(*one, None), (*other, None)], keys);
    }
    if unplaced > 0 {
        sketch.notes.push(format!("no delay is known for {}, for want of coordinates", count(unplaced, "link")));
    }
    Ok(sketch)
}
