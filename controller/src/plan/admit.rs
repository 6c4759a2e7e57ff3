//! The tables `ingress_port`, `my_mac` and `sid_block`.

use segscope_model::network::{Peer, Port};
use segscope_model::stable_hash;
use segscope_p4runtime::{ActionCall, Key, Match, Value};
use segscope_p4src::contract::PuntReason;
use segscope_wire::ethernet::{ETHER_TYPE_ARP, Mac};
use segscope_wire::isis::{ALL_ISS, ALL_L1_ISS, ALL_L2_ISS};
use segscope_wire::ospf::{ALL_D_ROUTERS, ALL_SPF_ROUTERS};

use super::{Planner, exact, lpm, mac};
use crate::link_watch;

const GROUP_BIT: Mac = Mac([1, 0, 0, 0, 0, 0]);

impl Planner<'_> {
    pub(super) fn admit(&mut self) {
        let salt = self.ecmp_salt();
        let from = |action| ActionCall::new(action, [salt]);
        let key = |port: Port| exact("ingress_port", "port", port.0);
        for (port, used) in &self.node.ports {
            let action = match &used.peer {
                Peer::Monitor(_) => ActionCall::new("from_monitor", []),
                Peer::Node { .. } => from("from_router"),
                // Until its service is planned, nothing is taken in.
                peer if self.domain.network().is_in_service(peer) => continue,
                peer if self.is_outside(peer) => from("from_outside"),
                _ => from("from_inside"),
            };
            self.add(key(*port), action);
        }
        self.add(key(self.node.cpu_port(self.target)), from("from_controller"));
        if self.has_segments() {
            for port in self.node.recirculation_ports(self.target) {
                self.add(key(port), from("from_recirculation"));
            }
        }

        self.my_mac();
        for block in self.domain.sid_blocks() {
            self.add(lpm("sid_block", "dst", block.into()), ActionCall::new("in_sid_block", []));
        }
    }

    pub(super) fn ecmp_salt(&self) -> (&'static str, Value) {
        ("ecmp_salt", Value::Hex((stable_hash(&format!("ecmp {}", self.name)) >> 32).into()))
    }

    fn my_mac(&mut self) {
        let dst = |value, mask| ("dst", Match::Ternary { value: mac(value), mask: mac(mask) });
        let all_of = |field, value: u16, mask| {
            (field, Match::Ternary { value: Value::Hex(value.into()), mask: Value::Hex(mask) })
        };
        let punt = |reason: PuntReason| ActionCall::new("punt", [("reason", (reason as u8).into())]);
        let own = dst(self.node.mac, Mac::BROADCAST);
        let mut entries = vec![
            (1, vec![own], ActionCall::new("receive", [])),
            (1, vec![dst(GROUP_BIT, GROUP_BIT)], ActionCall::new("punt_multicast", [])),
            (2, vec![own, all_of("ether_type", ETHER_TYPE_ARP, 0xffff)], punt(PuntReason::Local)),
        ];
        let reflect =
            ActionCall::new("reflect", [("src_mac", mac(self.node.mac)), ("dst_mac", mac(link_watch::REPLY))]);
        let groups = match self.domain.network().ospf {
            Some(_) => [ALL_SPF_ROUTERS, ALL_D_ROUTERS].map(Mac::of_ipv4_group).to_vec(),
            None => vec![ALL_L1_ISS, ALL_L2_ISS, ALL_ISS],
        };
        let igp = groups.into_iter().map(|group| (group, punt(PuntReason::Isis)));
        for (group, action) in
            igp.chain([(link_watch::REQUEST, reflect), (link_watch::REPLY, punt(PuntReason::LinkEcho))])
        {
            entries.push((2, vec![dst(group, Mac::BROADCAST), all_of("from_router", 1, 1)], action));
        }
        for (priority, fields, action) in entries {
            self.add(Key { priority, ..Key::new("my_mac", fields) }, action);
        }
    }

    pub(super) fn is_outside(&self, peer: &Peer) -> bool {
        matches!(peer, Peer::Host(host) if !self.domain.network().hosts[host].trusted)
    }
}
