//! The tables `icmp_error`, `mtu_ipv4` and `mtu_ipv6`.

use std::collections::BTreeSet;

use segscope_p4runtime::{ActionCall, Key, Match, Value};
use segscope_p4src::contract::{DROP_REASONS, PuntReason};

use super::policy::Encapsulation;
use super::{Planner, exact};
use crate::slow_path::Complaint;

const IPV6_HEADER: u16 = 40;

impl Planner<'_> {
    pub(super) fn icmp_errors(&mut self) {
        let icmp = self.domain.network().icmp;
        for reason in DROP_REASONS {
            let is_possible = reason.feature.is_none_or(|feature| self.has(feature));
            let complaint = Complaint::about(*reason).filter(|c| *c != Complaint::UnknownSid || icmp.for_unknown_sid);
            let Some(complaint) = complaint.filter(|_| is_possible) else { continue };
            // Path MTU discovery has a meter to itself, so that no traceroute or scan can stall it.
            let meter = u8::from(complaint == Complaint::TooBig);
            let params = [
                ("port", self.node.cpu_port(self.target).0.into()),
                ("reason", (PuntReason::Dropped as u8 + reason.code).into()),
                ("meter_index", meter.into()),
            ];
            self.add(exact("icmp_error", "drop", reason.code), ActionCall::new("report", params));
            self.plan.meters.insert(("icmp_meter", meter), icmp.limit);
        }
    }

    /// A packet that is steered must leave room for the headers that egress will add.
    pub(super) fn mtus(&mut self, encapsulations: &BTreeSet<Encapsulation>) {
        for (port, mtu) in self.node.ports.iter().filter_map(|(port, used)| Some((*port, used.mtu?))) {
            for encapsulation in encapsulations.iter().chain([&Encapsulation::NONE]) {
                let room = mtu - encapsulation.size();
                for (table, length, most) in
                    [("mtu_ipv4", "total_length", room), ("mtu_ipv6", "payload_length", room - IPV6_HEADER)]
                {
                    let fields = [
                        Some(("port", Match::Exact(port.0.into()))),
                        self.has_segments().then(|| ("segment_list", encapsulation.of_its_lists())),
                        Some((length, Match::Range { low: (most + 1).into(), high: u16::MAX.into() })),
                    ];
                    let key = Key { priority: 1, ..Key::new(table, fields.into_iter().flatten()) };
                    self.add(key, ActionCall::new("too_big", [("mtu", Value::from(room))]));
                }
            }
        }
    }
}
