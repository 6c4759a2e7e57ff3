//! The `services:` section, and the local IDs of services and policies.

use std::collections::BTreeSet;

use segscope_p4src::Feature;

use super::Builder;
use super::reader::{Reader, Record};
use super::values::one_of;
use crate::network::{Assigned, Host, LocalId, NodeKind, Purpose, Service, ServiceKind};
use crate::{Report, stable_hash};

impl Builder {
    pub(super) fn services(&mut self, r: &mut Reader, file: &Record) {
        for field in r.named(file.get("services"), "service") {
            let (name, line, record) = (field.key, field.line, r.record(field));
            let is_circuit = r.optional(&record, "type", one_of(&[("l3", false), ("l2", true)])).unwrap_or(false);
            let dataplane = self.dataplane(r, &record);
            let hosts: Vec<&Host> = self.network.hosts_of(Some(name)).map(|(_, host)| host).collect();
            let nodes: BTreeSet<_> = hosts.iter().map(|host| host.at.node.clone()).collect();
            let has = |ipv4| hosts.iter().flat_map(|host| &host.addresses).any(|net| net.addr().is_ipv4() == ipv4);
            let kind = match (has(true), has(false)) {
                _ if is_circuit => ServiceKind::Ethernet,
                (true, false) => ServiceKind::Ipv4,
                (false, true) => ServiceKind::Ipv6,
                _ => ServiceKind::DualStack,
            };
            if is_circuit && (hosts.len(), nodes.len()) != (2, 2) {
                r.report
                    .error(line, format!("the circuit {name} needs two hosts with `service: {name}`, at two nodes"));
            } else if hosts.is_empty() {
                r.report.warn(line, format!("no host has `service: {name}`"));
            }
            if is_circuit {
                // A circuit is no router, so its hosts have no gateway.
                for at in hosts.iter().map(|host| host.at.clone()).collect::<Vec<_>>() {
                    let port = self.network.nodes.get_mut(&at.node).and_then(|node| node.ports.get_mut(&at.port));
                    port.into_iter().for_each(|port| port.addresses.clear());
                }
            }
            for node in &nodes {
                self.wanted_ids.insert((node.clone(), Purpose::Service(name.to_owned())), (dataplane, line));
            }
            self.network
                .services
                .insert(name.to_owned(), Service { line, kind, dataplane, nodes: Vec::from_iter(nodes) });
        }
    }

    /// Each has an ID of its own to try first, so that adding one rarely moves another.
    pub(super) fn assign_ids(&mut self, report: &mut Report) {
        const IDS: u64 = u8::MAX as u64;
        let mut told = BTreeSet::new();
        for ((name, purpose), (dataplane, line)) in std::mem::take(&mut self.wanted_ids) {
            let lacking =
                [Feature::Services, dataplane.feature()].into_iter().find(|it| !self.network.profile.has(*it));
            let Some(node) = self.network.nodes.get_mut(&name) else { continue };
            let (owner, seed) = match &purpose {
                Purpose::Service(owner) => (owner, format!("service {owner}")),
                Purpose::Binding(owner) => (owner, format!("binding {owner}")),
                Purpose::PathEnd(owner, list) => (owner, format!("end {owner} {list}")),
                Purpose::PathStart(owner, list) => (owner, format!("start {owner} {list}")),
            };
            let is_free = |id: &LocalId| {
                node.assigned.iter().all(|other| other.id != *id)
                    && !self.global_csids.has(&id.function())
                    && self.local_csids.iter().all(|(at, csid, ..)| *at != name || *csid != id.function())
            };
            let first = stable_hash(&seed) % IDS;
            let why = match (0..IDS).map(|step| LocalId(((first + step) % IDS) as u8 + 1)).find(is_free) {
                _ if let Some(feature) = lacking => format!(
                    "{owner} needs `{}` among the profile's features. A chip has it only in a profile that leaves others out",
                    feature.name()
                ),
                _ if node.kind != NodeKind::Switch => {
                    format!("{owner} needs a SID at {name}, which does not run our program")
                }
                None => format!("{name} has room for {IDS} services, binding SIDs and ends of counted paths"),
                Some(id) => {
                    node.assigned.push(Assigned { id, purpose, dataplane });
                    continue;
                }
            };
            told.insert((line, why));
        }
        told.into_iter().for_each(|(line, why)| report.error(line, why));
    }
}
