//! The tables `ingress_port`, `my_mac` and `sid_block`.

use segscope_model::network::{Peer, Port};
use segscope_model::stable_hash;
use segscope_p4runtime::{ActionCall, Key, Match, Value};
use segscope_p4src::Feature;
use segscope_wire::ethernet::Mac;

use super::{Planner, exact, lpm, mac};

const GROUP_BIT: Mac = Mac([1, 0, 0, 0, 0, 0]);

impl Planner<'_> {
    pub(super) fn admit(&mut self) {
        let salt = Value::Hex((stable_hash(&format!("ecmp {}", self.name)) >> 32).into());
        let from = |action| ActionCall::new(action, [("ecmp_salt", salt)]);
        let key = |port: Port| exact("ingress_port", "port", port.0);
        for (port, used) in &self.node.ports {
            let action = match &used.peer {
                Peer::Monitor(_) => ActionCall::new("from_monitor", []),
                peer if self.is_outside(peer) => from("from_outside"),
                _ => from("from_inside"),
            };
            self.add(key(*port), action);
        }
        self.add(key(self.node.cpu_port(self.target)), from("from_controller"));
        if self.has(Feature::Srv6) {
            for port in self.node.recirculation_ports(self.target) {
                self.add(key(port), from("from_recirculation"));
            }
        }

        for (value, mask, action) in
            [(self.node.mac, Mac::BROADCAST, "receive"), (GROUP_BIT, GROUP_BIT, "punt_multicast")]
        {
            let key = Key::new("my_mac", [("dst", Match::Ternary { value: mac(value), mask: mac(mask) })]);
            self.add(Key { priority: 1, ..key }, ActionCall::new(action, []));
        }
        for block in self.domain.sid_blocks() {
            self.add(lpm("sid_block", "dst", block.into()), ActionCall::new("in_sid_block", []));
        }
    }

    pub(super) fn is_outside(&self, peer: &Peer) -> bool {
        matches!(peer, Peer::Host(host) if !self.domain.network().hosts[host].trusted)
    }
}
