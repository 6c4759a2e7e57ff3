//! Reads and checks the network file.

mod algorithms;
mod cables;
mod isis;
mod keys;
mod measurements;
mod monitors;
mod nodes;
mod ospf;
mod peers;
mod policies;
mod port_addresses;
mod probing;
mod profile;
mod reader;
mod services;
mod shape;
mod switch;
pub(crate) mod values;
mod yaml;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub(crate) use algorithms::algorithm;
use reader::{Claims, Field, Reader, Record};
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{LabelRange, SystemId};
use values::{Parsed, number};
pub(crate) use yaml::decode;

use crate::network::{Attachment, DataPlane, Icmp, Network, Peer, Port, Purpose, RateLimit, Waypoint};
use crate::sid::Csid;
use crate::{Report, stable_hash, suggest};

const VERSION: &str = "1";
const DEFAULT_SRGB: LabelRange = LabelRange { first: 16000, size: 8000 };

/// BMv2's ports have nine bits. 511 drops, and 510 stands for recirculation.
const MAX_PORT: u64 = 509;

/// The network so far, and who has taken what.
#[derive(Default)]
struct Builder {
    network: Network,
    names: Claims<String>,
    ports: Claims<Attachment>,
    addresses: Claims<IpAddr>,
    /// Each service has addresses of its own.
    service_addresses: BTreeMap<String, Claims<IpAddr>>,
    /// What is to get a local ID at which node, and the line that asks for it.
    wanted_ids: BTreeMap<(String, Purpose), (DataPlane, u32)>,
    sid_indexes: Claims<u32>,
    system_ids: Claims<SystemId>,
    /// The bit of each name.
    affinities: BTreeMap<String, u8>,
    /// Node C-SIDs and global TIDs, which mean the same at every node.
    global_csids: Claims<Csid>,
    /// Each with its node, its line and its user. They are checked once the global ones are known.
    local_csids: Vec<(String, Csid, u32, String)>,
}

pub(crate) fn read(bytes: &[u8], report: &mut Report) -> Option<Network> {
    let root = decode(bytes).and_then(|text| yaml::parse(&text)).map_err(|(line, why)| report.error(line, why)).ok()?;
    let r = &mut Reader { report };
    check_version(r, Field::root(&root))?;
    let file = r.record(Field::root(&root));
    r.require(&file, "version");

    let mut builder = Builder::default();
    builder.network.profile = profile::read(r, &file);
    let srv6 = r.section(&file, "srv6");
    builder.network.block = r.optional(&srv6, "block", values::sid_prefix);
    let sr_mpls = r.section(&file, "sr_mpls");
    let srgb = r.optional(&sr_mpls, "srgb", values::labels).unwrap_or(DEFAULT_SRGB);
    let o_flag = r.section(&file, "o_flag");
    builder.network.oam_export = r.optional(&o_flag, "export", values::ipfix_collector);
    builder.network.oam_limit = rate_limit(r, &o_flag);
    let icmp = r.section(&file, "icmp");
    let for_unknown_sid = r.optional(&icmp, "unknown_sid", values::boolean).unwrap_or(true);
    builder.network.icmp = Icmp { limit: rate_limit(r, &icmp), for_unknown_sid };
    builder.network.isis = isis::read(r, &file);
    builder.network.ospf = ospf::read(r, &file);
    builder.network.bgp = peers::bgp(r, &file);
    builder.affinity_names(r, &file);

    let nodes = builder.nodes(r, &file, srgb);
    builder.network.pcep = builder.pcep(r, &file);
    // Without nodes, every name in the rest would be one more error. A file of peers alone needs none.
    if nodes.is_empty() && ["ospf", "bgp", "pcep"].iter().all(|key| file.get(key).is_none()) {
        if r.report.errors.is_empty() {
            r.report.error(file.line("nodes"), "the file needs `nodes:`, with at least one node");
        }
        return None;
    }
    builder.links(r, &file);
    builder.hosts(r, &file);
    builder.monitors(r, &file);
    builder.algorithms(r, &file);
    builder.check_ospf(r, &file);
    builder.port_settings(r, &nodes);
    builder.settle_switches(r);
    // Labels would be lost at a switch that has no room for them.
    let targets: Vec<_> = builder.network.nodes.values().map(|node| node.switch.target).collect();
    targets.into_iter().for_each(|target| builder.network.profile = builder.network.profile.on(target));
    builder.services(r, &file);
    builder.policies(r, &file);
    builder.check_pcep_policies(r);
    builder.assign_ids(r.report);
    builder.collectors(r, &file);
    builder.traces(r, &file);
    builder.measurements(r, &file);
    builder.check_local_csids(r.report);
    r.report.errors.is_empty().then_some(builder.network)
}

pub(crate) fn schema() -> serde_json::Value {
    let mut schema = keys::FILE.schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "A network file of segscope".into();
    schema
}

fn rate_limit(r: &mut Reader, record: &Record) -> RateLimit {
    let per_second = r.optional(record, "rate", number(1..=10_000_000)).unwrap_or(RateLimit::default().per_second);
    RateLimit { per_second, burst: r.optional(record, "burst", number(1..=10_000_000)).unwrap_or(per_second) }
}

/// A file of another version may mean anything, so nothing more is said about it.
fn check_version(r: &mut Reader, root: Field) -> Option<()> {
    let fields = Reader { report: &mut Report::default() }.map(Some(root), "key");
    let Some(version) = fields.into_iter().find(|field| field.key == "version") else { return Some(()) };
    r.value(version, |text| (text == VERSION).then_some(()).ok_or(format!("this segscope reads version {VERSION}")))
}

/// Locally administered, and the same for a name whatever else the file holds.
fn default_mac(name: &str) -> Mac {
    let [a, b, c, d, e, ..] = stable_hash(name).to_be_bytes();
    Mac([0x02, a, b, c, d, e])
}

impl Network {
    pub(crate) fn node_name(&self, text: &str) -> Parsed<String> {
        let hint = || suggest(text, self.nodes.keys().map(String::as_str));
        let unknown = || format!("there is no node `{}`; {}", text.escape_debug(), hint());
        self.nodes.contains_key(text).then(|| text.to_owned()).ok_or_else(unknown)
    }

    pub(crate) fn attachment(&self, text: &str) -> Parsed<Attachment> {
        let (node, port) = text.split_once('/').ok_or("it is a node and a port, such as r1/2")?;
        let port = number(0..=MAX_PORT)(port.trim()).map_err(|_| format!("a port is a number from 0 to {MAX_PORT}"))?;
        Ok(Attachment { node: self.node_name(node.trim())?, port: Port(port) })
    }

    pub(crate) fn waypoint(&self, text: &str) -> Parsed<Waypoint> {
        if text.contains(':') {
            return values::sid(text).map(Waypoint::Sid);
        }
        if !text.contains('/') {
            let is_policy = !self.nodes.contains_key(text) && self.policy_named(text).is_ok();
            return if is_policy {
                Ok(Waypoint::Binding(text.into()))
            } else {
                self.node_name(text).map(Waypoint::Node)
            };
        }
        let at = self.attachment(text)?;
        match self.nodes[&at.node].ports.get(&at.port).map(|port| &port.peer) {
            Some(Peer::Node { .. }) => Ok(Waypoint::Link(at)),
            _ => Err("no link leaves by that port".into()),
        }
    }
}

impl Builder {
    fn addresses_of(&mut self, service: Option<&String>) -> &mut Claims<IpAddr> {
        service.map_or(&mut self.addresses, |name| self.service_addresses.entry(name.clone()).or_default())
    }

    fn claim_name(&mut self, report: &mut Report, field: Field, kind: &str) {
        self.names.claim(
            report,
            field.key.to_owned(),
            format!("the name `{}`", field.key),
            field.line,
            format!("a {kind}'s"),
        );
    }

    fn sid_index(&mut self, r: &mut Reader, record: &Record, srgb: LabelRange, user: String) -> Option<u32> {
        let within =
            |text: &str| number(0..=u64::from(srgb.size - 1))(text).map_err(|why| format!("{why}, to fit the SRGB"));
        let index = r.optional(record, "sid_index", within)?;
        self.sid_indexes.claim(r.report, index, format!("the SID index {index}"), record.line("sid_index"), user);
        Some(index)
    }

    fn check_local_csids(&mut self, report: &mut Report) {
        let mut at_nodes = Claims::default();
        for (node, csid, line, user) in std::mem::take(&mut self.local_csids) {
            self.global_csids.check(report, &csid, csid, line, &user);
            at_nodes.claim(report, (node, csid), csid, line, user);
        }
    }
}
