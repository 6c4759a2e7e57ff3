//! The `nodes:` section.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::Ipv6Net;
use segscope_p4src::contract::TIME_SHIFTS;
use segscope_wire::TimeFormat;
use segscope_wire::isis::LabelRange;

use super::reader::{Claims, Reader, Record};
use super::values::{self, boolean, number, one_of};
use super::{Builder, MAX_PORT, default_mac};
use crate::link_state::LastHop;
use crate::network::{Attachment, Network, Node, NodeKind, Peer, Port, Tsf};
use crate::sid::{CSID_LOCATOR, Csid, Flavors};

/// SAI's and SONiC's default.
pub(super) const DEFAULT_TIME_SHIFT: u8 = 16;

impl Builder {
    /// Gives each node's record, for what can only be read once the cables are known.
    pub(super) fn nodes<'a>(
        &mut self,
        r: &mut Reader,
        file: &Record<'a>,
        srgb: LabelRange,
    ) -> Vec<(&'a str, Record<'a>)> {
        let mut records = Vec::new();
        let mut locators = Vec::new();
        let mut devices = Claims::default();
        let fields = r.named(file.get("nodes"), "node");
        if let Some(surplus) = fields.get(Network::MAX_NODES) {
            r.report.error(surplus.line, format!("a file has at most {} nodes", Network::MAX_NODES));
        }
        for field in fields {
            let (name, record) = (field.key, r.record(field));
            self.claim_name(r.report, field, "node");
            let locator = r.optional(&record, "locator", values::sid_prefix);
            locators.extend(locator.map(|locator| (locator, record.line("locator"), name)));
            let srgb = r.optional(&record, "srgb", values::labels).unwrap_or(srgb);
            let (switch, kind_of_switch) = super::switch::read(r, &record);
            let kinds = [("switch", NodeKind::Switch), ("frr", NodeKind::Frr), ("external", NodeKind::External)];
            let kind = r.optional(&record, "kind", one_of(&kinds)).unwrap_or(kind_of_switch);
            if kind != NodeKind::Switch && switch.address.is_some() {
                r.report.error(
                    record.line("switch"),
                    format!("{name} does not run our program, so it has no `switch` address"),
                );
            }
            let last_hops =
                [("php", LastHop::Pop), ("no-php", LastHop::Keep), ("explicit-null", LastHop::ExplicitNull)];
            let last_hop = r.optional(&record, "last_hop", one_of(&last_hops)).unwrap_or(LastHop::Pop);
            let addresses = self.node_addresses(r, &record, name);
            let (router_id, ospf_priority) = super::ospf::of_node(r, &record, &addresses);
            let mut flag = |key, default| r.optional(&record, key, boolean).unwrap_or(default);
            let node = Node {
                line: field.line,
                kind,
                locator,
                srgb,
                last_hop,
                flavors: Flavors { psp: flag("psp", false), usp: flag("usp", false), usd: flag("usd", true) },
                csid: flag("csid", locator.is_none_or(|locator| locator.prefix_len() == CSID_LOCATOR)),
                tap: flag("tap", kind != NodeKind::Frr),
                trace: flag("trace", kind != NodeKind::Frr),
                isis: self.node_isis(r, &record, name),
                addresses,
                router_id,
                ospf_priority,
                mac: r.optional(&record, "mac", values::unicast_mac).unwrap_or_else(|| default_mac(name)),
                sid_index: self.sid_index(r, &record, srgb, format!("{name}'s")),
                tsf: self.tsf(r, &record, name),
                switch,
                ports: BTreeMap::new(),
                assigned: Vec::new(),
            };
            if let Some(address) = &node.switch.address {
                let what = format!("device {} at {address}", node.switch.device_id);
                devices.claim(r.report, what.clone(), what, record.line("switch"), format!("{name}'s switch"));
            }
            if node.csid && locator.is_some_and(|locator| Csid::of_locator(locator).is_none_or(|csid| csid.0 == 0)) {
                let why = "it needs a /48 whose last 16 bits are not 0. Change it, or set `csid: false`";
                r.report.error(record.line("locator"), format!("{name}'s locator cannot be a C-SID: {why}"));
            }
            self.network.nodes.insert(name.to_owned(), node);
            records.push((name, record));
        }
        self.check_locators(r, locators);
        records
    }

    fn node_addresses(&mut self, r: &mut Reader, record: &Record, name: &str) -> Vec<IpAddr> {
        let addresses = r.each(record, "address", values::address);
        for (address, line) in &addresses {
            self.addresses.claim(r.report, *address, address, *line, format!("{name}'s address"));
        }
        addresses.into_iter().map(|(address, _)| address).collect()
    }

    fn check_locators(&mut self, r: &mut Reader, mut locators: Vec<(Ipv6Net, u32, &str)>) {
        locators.sort();
        let mut widest: Option<(Ipv6Net, u32, &str)> = None;
        for (locator, line, name) in locators {
            if let Some(block) = self.network.block.filter(|block| !block.contains(&locator)) {
                r.report.error(line, format!("{name}'s locator {locator} is not inside the SID block {block}"));
            }
            if let Some((other, other_line, other_name)) = widest.filter(|(other, ..)| other.contains(&locator)) {
                let both =
                    format!("{name}'s {locator} on line {line}, and {other_name}'s {other} on line {other_line}");
                r.report.error(line.max(other_line), format!("two locators overlap: {both}"));
                continue;
            }
            widest = Some((locator, line, name));
            if let Some(csid) = Csid::of_locator(locator) {
                // The same C-SID in two blocks is two SIDs, so this clash alone is not reported.
                self.global_csids.claim(&mut crate::Report::default(), csid, csid, line, format!("{name}'s C-SID"));
            }
        }
    }

    fn tsf(&mut self, r: &mut Reader, node: &Record, name: &str) -> Option<Tsf> {
        let line = node.get("tsf")?.line;
        if !self.network.profile.has_stamps() {
            r.report
                .warn(line, format!("{name}'s `tsf` does nothing, since `tsf` is not among the profile's features"));
        }
        let record = r.section(node, "tsf");
        let function = r.optional(&record, "function", values::csid);
        let user = format!("{name}'s TSF function");
        self.local_csids.extend(function.map(|csid| (name.to_owned(), csid, record.line("function"), user)));
        let formats = [("ptp", TimeFormat::Ptp), ("ntp", TimeFormat::Ntp)];
        let offset = |text: &str| {
            one_of(&[("16", 16), ("32", 32)])(text).map_err(|_| "it is 16, or 32 for authenticated STAMP".into())
        };
        Some(Tsf {
            function,
            format: r.optional(&record, "format", one_of(&formats)).unwrap_or(TimeFormat::Ptp),
            offset: r.optional(&record, "offset", offset).unwrap_or(16),
        })
    }

    /// Sets each port's Path Tracing interface ID, time template and speed.
    pub(super) fn port_settings(&mut self, r: &mut Reader, records: &[(&str, Record)]) {
        let mut slowest_incoming: BTreeMap<String, Duration> = BTreeMap::new();
        for port in self.network.nodes.values().flat_map(|node| node.ports.values()) {
            if let Peer::Node { at, delay, .. } = &port.peer {
                slowest_incoming
                    .entry(at.node.clone())
                    .and_modify(|slowest| *slowest = *delay.max(slowest))
                    .or_insert(*delay);
            }
        }
        for (name, record) in records {
            let Some(node) = self.network.nodes.get_mut(*name) else { continue };
            let shift = shift_spanning(slowest_incoming.get(*name).copied().unwrap_or_default());
            node.ports.values_mut().for_each(|port| port.time_shift = shift);

            let mut lines = BTreeMap::new();
            for field in r.map(record.get("ports"), "port") {
                let settings = r.record(field);
                let number_of = number(0..=MAX_PORT)(field.key).map(Port);
                let Some((at, port)) = number_of.ok().and_then(|at| Some((at, node.ports.get_mut(&at)?))) else {
                    r.report.error(
                        field.line,
                        format!("no link, host or monitor is at {name}/{}", field.key.escape_debug()),
                    );
                    continue;
                };
                lines.insert(at, field.line);
                port.interface_id = r.optional(&settings, "interface_id", number(1..=4095)).or(port.interface_id);
                port.time_shift = r
                    .optional(&settings, "time_template", |text| {
                        values::time_template(text, node.kind == NodeKind::Switch)
                    })
                    .unwrap_or(shift);
                port.speed = r.optional(&settings, "speed", values::speed).unwrap_or(port.speed);
                port.interface_id.take_if(|_| r.optional(&settings, "trace", boolean) == Some(false));
            }

            let mut ids = Claims::default();
            for (at, port) in &mut node.ports {
                port.interface_id.take_if(|_| !node.trace);
                if let Some(id) = port.interface_id {
                    let user = format!("that of {}", Attachment { node: (*name).to_owned(), port: *at });
                    ids.claim(
                        r.report,
                        id,
                        format!("the interface ID {id}"),
                        lines.get(at).copied().unwrap_or(node.line),
                        user,
                    );
                }
            }
        }
    }
}

/// A time is read against the one before it, so its eight bits must span the link that the probe
/// came in by. The shortest cycle is the last of each second; half of it is kept as a margin.
fn shift_spanning(delay: Duration) -> u8 {
    let spans = |shift: &u8| 1_000_000_000 % (256u128 << shift) / 2 >= delay.as_nanos();
    (DEFAULT_TIME_SHIFT..*TIME_SHIFTS.end()).find(spans).unwrap_or(*TIME_SHIFTS.end())
}
