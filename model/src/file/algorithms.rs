//! The `algorithms:` and `affinities:` sections.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::Ipv6Net;
use segscope_wire::sr::{Affinities, Algorithm, Definition, MetricType};

use super::Builder;
use super::policies::without_lines;
use super::reader::{Claims, Reader, Record};
use super::values::{self, Parsed, number, one_of};
use crate::network::{FlexAlgo, NodeKind};
use crate::sid::block_of;
use crate::suggest;

/// More would leave no room for their definitions in one IS-IS TLV, or for their End.X SIDs beside a link.
const MOST_ALGORITHMS: usize = 4;
/// For the same reason.
const LAST_BIT: u64 = 63;

/// Algorithm 0 is `None`, as if none were named.
pub(crate) fn algorithm(text: &str) -> Parsed<Option<Algorithm>> {
    let algorithm = number(0..=255)(text).map(Algorithm).ok().filter(|it| it.is_flexible() || *it == Algorithm::SPF);
    algorithm.map(|it| it.is_flexible().then_some(it)).ok_or("an algorithm is 0, or 128 to 255".into())
}

fn block(text: &str) -> Parsed<Ipv6Net> {
    Some(values::sid_prefix(text)?).filter(|block| block.prefix_len() == 32).ok_or("it is a /32".into())
}

impl Builder {
    pub(super) fn affinity_names(&mut self, r: &mut Reader, file: &Record) {
        let mut bits = Claims::default();
        for field in r.named(file.get("affinities"), "affinity") {
            let bit = r.value(field, number(0..=LAST_BIT));
            bit.into_iter()
                .for_each(|bit| bits.claim(r.report, bit, format!("bit {bit}"), field.line, field.key.into()));
            self.affinities.insert(field.key.to_owned(), bit.unwrap_or(0));
        }
    }

    /// Each is a name of `affinities:`, or the number of a bit.
    pub(super) fn affinities(&self, r: &mut Reader, record: &Record, key: &str) -> Affinities {
        let bit = |text: &str| match self.affinities.get(text) {
            Some(bit) => Ok(*bit),
            None if text.starts_with(|c: char| c.is_ascii_digit()) => number(0..=LAST_BIT)(text),
            None => Err(format!(
                "`affinities` has no such name; {}",
                suggest(text, self.affinities.keys().map(String::as_str))
            )),
        };
        Affinities::of_bits(without_lines(r.each(record, key, bit)))
    }

    pub(super) fn algorithms(&mut self, r: &mut Reader, file: &Record) {
        let own_blocks = self.network.nodes.iter().filter_map(|(name, node)| Some((node.locator?, name, node.line)));
        let own_blocks: BTreeMap<_, _> =
            own_blocks.map(|(it, name, line)| (block_of(it.addr()), (name.clone(), line))).collect();
        let (mut blocks, mut numbers) = (Claims::default(), Claims::default());
        for (block, (name, line)) in own_blocks {
            blocks.claim(r.report, block, block, line, format!("that of {name}'s locator"));
        }
        for (field, count) in r.map(file.get("algorithms"), "algorithm").into_iter().zip(1..) {
            let (line, record) = (field.line, r.record(field));
            let Ok(Some(algorithm)) = algorithm(field.key) else {
                r.report
                    .error(line, format!("a flexible algorithm is 128 to 255, and not `{}`", field.key.escape_debug()));
                continue;
            };
            numbers.claim(r.report, algorithm, format!("algorithm {algorithm}"), line, "this entry".into());
            if count == MOST_ALGORITHMS + 1 {
                r.report.error(line, format!("a file can have {MOST_ALGORITHMS} algorithms, and no more"));
            }
            let given = FlexAlgo {
                definition: self.definition(r, &record, algorithm),
                nodes: self.nodes_taking_part(r, &record),
                block: r.optional(&record, "block", block),
                sid_offset: r.optional(&record, "sid_offset", number(1..=1 << 20)),
            };
            if record.get("block").or(record.get("sid_offset")).is_none() && !record.is_faulty {
                r.report.error(
                    line,
                    format!("algorithm {algorithm} needs a `block` for SRv6, or a `sid_offset` for SR-MPLS"),
                );
            } else if self.network.ospf.is_some() {
                r.report.error(line, "flexible algorithms are flooded only in IS-IS, and the file has `ospf`");
            }
            if let Some(block) = given.block {
                blocks.claim(
                    r.report,
                    block,
                    format!("the block {block}"),
                    record.line("block"),
                    format!("algorithm {algorithm}'s"),
                );
            }
            self.check_nodes(r, &record, &given);
            self.network.algorithms.insert(algorithm, given);
        }
        for (name, monitor) in self.network.monitors.iter().filter(|(_, monitor)| monitor.algorithm.is_flexible()) {
            let (algorithm, node) = (monitor.algorithm, &monitor.at.node);
            if !self.network.algorithms.get(&algorithm).is_some_and(|it| it.block.is_some() && it.nodes.contains(node))
            {
                r.report.error(
                    monitor.line,
                    format!("{name} needs an algorithm {algorithm} that has a `block`, and {node} in it"),
                );
            }
        }
    }

    fn definition(&self, r: &mut Reader, record: &Record, algorithm: Algorithm) -> Definition {
        let metrics = [("igp", MetricType::Igp), ("te", MetricType::Te), ("delay", MetricType::Delay)];
        let mut definition = Definition::default();
        definition.algorithm = algorithm;
        definition.metric_type = r.optional(record, "metric", one_of(&metrics)).unwrap_or_default();
        definition.priority = r.optional(record, "priority", number(0..=255)).unwrap_or(128);
        [definition.exclude_any, definition.include_any, definition.include_all] =
            ["exclude", "include_any", "include_all"].map(|key| self.affinities(r, record, key));
        definition
    }

    fn nodes_taking_part(&self, r: &mut Reader, record: &Record) -> BTreeSet<String> {
        let network = &self.network;
        let can_take_part = |name: &String| network.nodes[name].kind != NodeKind::Frr;
        let node = |text: &str| {
            Some(network.node_name(text)?).filter(can_take_part).ok_or("a lab's FRR has no algorithms".into())
        };
        match record.get("nodes") {
            Some(_) => without_lines(r.each(record, "nodes", node)).into_iter().collect(),
            None => network.nodes.keys().filter(|name| can_take_part(name)).cloned().collect(),
        }
    }

    /// The locators and the indexes that follow must be as distinct as those that were given.
    fn check_nodes(&mut self, r: &mut Reader, record: &Record, given: &FlexAlgo) {
        let (algorithm, mut locators) = (given.definition.algorithm, Claims::default());
        for (name, node) in self.network.nodes.iter().filter(|(name, _)| given.nodes.contains(*name)) {
            let user = format!("{name}'s in algorithm {algorithm}");
            if let Some((block, locator)) = given.block.zip(node.locator) {
                let address = locator.addr() & block.hostmask() | block.network();
                locators.claim(r.report, address, format!("the locator {address}"), record.line("block"), user.clone());
                if locator.prefix_len() <= block.prefix_len() {
                    r.report.error(record.line("block"), format!("{name}'s locator must be longer than the block"));
                }
            }
            if let Some(index) = given.sid_offset.zip(node.sid_index).map(|(offset, index)| offset + index) {
                let line = record.line("sid_offset");
                self.sid_indexes.claim(r.report, index, format!("the SID index {index}"), line, user);
                if index >= node.srgb.size {
                    r.report.error(line, format!("it gives {name} the index {index}, which does not fit the SRGB"));
                }
            }
        }
    }
}
