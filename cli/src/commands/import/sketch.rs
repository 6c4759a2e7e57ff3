//! A network on its way to a file. It gives what the source lacks: valid names, port numbers and SIDs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::ops::Range;

use anyhow::{Result, ensure};
use segscope_model::network::Network;

/// With its suffix, it fits a name's 64 bytes.
const LONGEST_STEM: usize = 56;
const LAST_PORT: u16 = 509;
/// That of a file which names none.
const DEFAULT_SRGB: Range<usize> = 16000..24000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NodeId(usize);

/// A node, and the number that the source has for its port.
pub(super) type End = (NodeId, Option<u16>);

/// A YAML mapping, on one line. Whatever a value holds, it stays one value.
#[derive(Default)]
pub(super) struct Keys(Vec<String>);

fn scalar(value: impl Display) -> String {
    let text = value.to_string();
    let is_plain = text.starts_with(char::is_alphanumeric)
        && !text.ends_with(':')
        && !text.eq_ignore_ascii_case("null")
        && text.chars().all(|it| it.is_alphanumeric() || "._-/:".contains(it));
    if is_plain { text } else { serde_json::Value::from(text).to_string() }
}

impl Keys {
    /// With no value, the key is left out. Several make a list.
    pub(super) fn with(mut self, key: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        match &Vec::from_iter(values.into_iter().map(scalar))[..] {
            [] => {}
            [one] => self.0.push(format!("{key}: {one}")),
            several => self.0.push(format!("{key}: [{}]", several.join(", "))),
        }
        self
    }

    pub(super) fn nesting(mut self, key: &str, inner: Self) -> Self {
        self.0.push(format!("{key}: {}", inner.line(Self::default())));
        self
    }

    fn line(self, more: Self) -> String {
        format!("{{ {} }}", [self.0, more.0].concat().join(", "))
    }
}

#[derive(Default)]
pub(super) struct Sketch {
    /// Each with the last suffix that was tried behind it.
    names: BTreeMap<String, usize>,
    /// The highest that was given to a node.
    sid_index: usize,
    nodes: Vec<(String, Keys)>,
    links: Vec<([End; 2], Keys)>,
    hosts: Vec<(String, End, Keys)>,
    /// What was left out or changed.
    pub(super) notes: Vec<String>,
}

impl Sketch {
    fn name(&mut self, given: &str) -> String {
        let words = given.split(|it: char| !it.is_alphanumeric() && !"_.".contains(it)).filter(|it| !it.is_empty());
        let joined = words.collect::<Vec<_>>().join("-");
        let stem = joined.trim_start_matches(['.', '-']);
        let stem = if stem.is_empty() { "node" } else { &stem[..stem.floor_char_boundary(LONGEST_STEM)] };
        let mut name = stem.to_owned();
        while self.names.contains_key(&name) {
            let suffix = self.names.entry(stem.to_owned()).or_default();
            *suffix += 1;
            name = format!("{stem}-{suffix}");
        }
        self.names.insert(name.clone(), 1);
        name
    }

    /// A node that is given a locator, an index and an address.
    pub(super) fn fresh_node(&mut self, name: &str, more: Keys) -> NodeId {
        self.sid_index += 1;
        let number = self.sid_index;
        let mut keys = Keys::default()
            .with("locator", [format!("fc00:0:{number:x}::/48")])
            .with("sid_index", [number])
            .with("address", [format!("2001:db8::{number:x}")]);
        keys.0.extend(more.0);
        self.node(name, keys)
    }

    pub(super) fn node(&mut self, name: &str, keys: Keys) -> NodeId {
        let name = self.name(name);
        self.nodes.push((name, keys));
        NodeId(self.nodes.len() - 1)
    }

    pub(super) fn link(&mut self, ends: [End; 2], keys: Keys) {
        if ends[0].0 == ends[1].0 {
            self.notes.push(format!("a link from {} to itself is left out", self.nodes[ends[0].0.0].0));
        } else {
            self.links.push((ends, keys));
        }
    }

    pub(super) fn host(&mut self, name: &str, at: End, keys: Keys) {
        let name = self.name(name);
        self.hosts.push((name, at, keys));
    }

    /// A port keeps its number if that can be had. The others get the lowest that are free.
    fn number_ports(&mut self) {
        let of_links = self.links.iter_mut().flat_map(|(ends, _)| ends);
        let mut ends: Vec<_> = of_links.chain(self.hosts.iter_mut().map(|(_, at, _)| at)).collect();
        let mut taken = BTreeSet::new();
        ends.retain(|(NodeId(node), port)| port.is_none_or(|port| port > LAST_PORT || !taken.insert((*node, port))));
        let mut untried = vec![1..=LAST_PORT; self.nodes.len()];
        for (NodeId(node), port) in ends {
            let free = untried[*node].find(|free| !taken.contains(&(*node, *free)));
            if let Some((old, new)) = std::mem::replace(port, free).zip(free) {
                let why = if old > LAST_PORT { "is beyond the last port" } else { "is used twice" };
                self.notes.push(format!("{}/{old} {why}, so a cable goes to port {new}", self.nodes[*node].0));
            }
        }
    }

    /// The file, and the notes.
    pub(super) fn finish(mut self) -> Result<(String, Vec<String>)> {
        ensure!(!self.nodes.is_empty(), "it has no node");
        let (nodes, most) = (self.nodes.len(), Network::MAX_NODES);
        ensure!(nodes <= most, "it has {nodes} nodes, and a network file has at most {most}");
        self.number_ports();
        // A node with more cables than ports gets a number that the file's check refuses.
        let at = |(NodeId(node), port): End| format!("{}/{}", self.nodes[node].0, port.unwrap_or(LAST_PORT + 1));
        let link =
            |(ends, keys): ([End; 2], _)| format!("  - {}\n", Keys::default().with("between", ends.map(at)).line(keys));
        let named = |name, line| format!("  {}: {line}\n", scalar(name));
        let links: String = self.links.into_iter().map(link).collect();
        let host = |(name, end, keys)| named(name, Keys::default().with("at", [at(end)]).line(keys));
        let hosts: String = self.hosts.into_iter().map(host).collect();
        let nodes = self.nodes.into_iter().map(|(name, keys)| named(name, keys.line(Keys::default()))).collect();
        let wider_srgb = (self.sid_index >= DEFAULT_SRGB.len())
            .then(|| format!("  srgb: {}-{}\n", DEFAULT_SRGB.start, DEFAULT_SRGB.start + self.sid_index));
        let sections =
            [("sr_mpls", wider_srgb.unwrap_or_default()), ("nodes", nodes), ("links", links), ("hosts", hosts)];
        let sections =
            sections.iter().filter(|(_, lines)| !lines.is_empty()).map(|(key, lines)| format!("\n{key}:\n{lines}"));
        Ok((format!("version: 1\n{}", sections.collect::<String>()), self.notes))
    }
}
