//! The tables `trace_interface`, `sink_interface`, `collector`, `port_sent` and `port_received`, and the probes of `traces:`.

use std::collections::BTreeSet;

use segscope_model::network::{Peer, Port, Probing};
use segscope_model::{LocalAction, LocalSid, ProbeRoute, Recipient};
use segscope_p4runtime::{ActionCall, Key, Value};
use segscope_p4src::Feature;
use segscope_wire::TimeFormat;

use super::next_hop::NextHop;
use super::policy::Encapsulation;
use super::route::Routes;
use super::{Planner, exact};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Direction {
    Sent,
    Received,
}

/// One direction of a port, whose load follows from its counter.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Gauge {
    pub(crate) port: Port,
    pub(crate) direction: Direction,
    pub(crate) counter: Key,
    /// The entry that holds the load, and its action.
    pub(crate) load: (Key, &'static str),
    pub(crate) bits_a_second: u64,
}

/// The probes of one trace to one sink.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Stream {
    pub(crate) probing: Probing,
    /// `None` while the sink cannot be reached.
    pub(crate) route: Option<ProbeRoute>,
    pub(crate) session: u16,
    pub(crate) rate: u32,
    pub(crate) flows: u32,
}

impl Planner<'_> {
    pub(super) fn trace(&mut self) {
        if !self.has(Feature::PathTracing) {
            return;
        }
        self.plan.clocks.push(("tx", TimeFormat::Ptp));
        for (&Port(port), used) in &self.node.ports {
            let Some(id) = used.interface_id else { continue };
            let id = ("interface_id", Value::from(id));
            self.add(
                exact("trace_interface", "port", port),
                ActionCall::new("push_mcd", [id, ("shift", used.time_shift.into())]),
            );
            self.gauge(Direction::Sent, port, (exact("trace_load", "port", port), "set_load"), used.speed);
            if self.profile.has_probes() {
                self.add(exact("sink_interface", "ingress_port", port), ActionCall::new("set_sink_interface", [id]));
                let inward = match &used.peer {
                    Peer::Node { at, .. } => self.domain.network().nodes[&at.node].ports[&at.port].speed,
                    _ => used.speed,
                };
                self.gauge(
                    Direction::Received,
                    port,
                    (exact("sink_load", "ingress_port", port), "set_sink_load"),
                    inward,
                );
            }
        }
        self.streams();
    }

    fn gauge(&mut self, direction: Direction, port: u16, load: (Key, &'static str), bits_a_second: u64) {
        let (table, action) = match direction {
            Direction::Sent => ("port_sent", "count_sent"),
            Direction::Received => ("port_received", "count_received"),
        };
        let counter = exact(table, "port", port);
        self.add(counter.clone(), ActionCall::new(action, []));
        self.plan.gauges.push(Gauge { port: Port(port), direction, counter, load, bits_a_second });
    }

    fn streams(&mut self) {
        for trace in &self.domain.network().traces {
            for probing in trace.probings.iter().filter(|probing| probing.from == self.name) {
                let route = self.domain.probe_route(probing, Recipient::Collector, self.target).ok();
                let (session, rate, flows) = (trace.session, trace.rate, trace.flows);
                self.plan.streams.push(Stream { probing: probing.clone(), route, session, rate, flows });
            }
        }
    }

    pub(super) fn end_b6_tef(&mut self, csids: u8, recipient: Recipient, routes: &Routes) -> Option<ActionCall> {
        let src = self.domain.source_address(self.router)?;
        let collector = self.domain.network().collector_of(self.name).filter(|_| recipient == Recipient::Collector);
        let (dst, next_hop) = match collector {
            Some((_, collector)) => (collector.address, routes.next_hop(collector.address)),
            None => (src, NextHop::CONTROLLER),
        };
        let list = Value::Hex(Encapsulation::OF_A_SINK.reserved_id(collector.is_some().into()).into());
        self.add(
            exact("collector", "segment_list", list),
            ActionCall::new("to_collector", [("src", src.into()), ("dst", dst.into())]),
        );
        let params = [("csids", csids.into()), ("segment_list", list), ("next_hop", next_hop.into())];
        Some(ActionCall::new("end_b6_tef", params))
    }

    /// Only what goes to a collector can be too big for a link.
    pub(super) fn encapsulations_of_sinks(sids: &[LocalSid]) -> BTreeSet<Encapsulation> {
        let for_collector = sids.iter().filter(|sid| sid.action == LocalAction::Tef(Recipient::Collector));
        for_collector.map(|_| Encapsulation::OF_A_SINK).collect()
    }
}
