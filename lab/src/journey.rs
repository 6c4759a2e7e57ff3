//! What became of one packet, told in order.

use std::time::Duration;

use segscope_controller::Punt;
use segscope_model::Domain;
use segscope_model::network::{Peer, Port};
use segscope_p4src::contract::DropReason;
use segscope_wire::ethernet::{ETHER_TYPE_IPV6, Frame};
use segscope_wire::mpls::{ETHER_TYPE_MPLS, LabelEntry, decode_stack};

use crate::network::peer;
use crate::switch::Visit;

/// One switch's part in it.
pub(crate) struct Hop {
    pub(crate) node: String,
    pub(crate) frame: Vec<u8>,
    pub(crate) time: Duration,
    pub(crate) visit: Visit,
    pub(crate) sent_by: Option<(usize, usize)>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Journey {
    /// As the host sent it.
    pub frame: Vec<u8>,
    /// Since 1970.
    pub sent_at: Duration,
    /// A copy's steps come straight after it is made, before the packet's own go on.
    pub steps: Vec<Step>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Step {
    pub node: String,
    /// It happened to a tap's copy.
    pub is_copy: bool,
    /// Since 1970.
    pub time: Duration,
    pub event: Event,
}

#[derive(Debug, Clone)]
pub enum Event {
    /// To another node.
    Forwarded {
        port: Port,
        to: String,
        frame: Vec<u8>,
    },
    /// To a host or a monitor.
    Delivered {
        port: Port,
        to: String,
        frame: Vec<u8>,
    },
    Punted(Punt),
    Dropped(DropReason),
}

impl Journey {
    pub(crate) fn new(domain: &Domain, frame: Vec<u8>, sent_at: Duration, hops: &[Hop]) -> Self {
        let mut journey = Self { frame, sent_at, steps: Vec::new() };
        journey.tell(domain, hops, 0, false);
        journey
    }

    /// The frames that one host or monitor got, each with its time.
    pub fn received<'a>(&'a self, receiver: &'a str) -> impl Iterator<Item = (Duration, &'a [u8])> {
        self.steps.iter().filter_map(move |step| match &step.event {
            Event::Delivered { to, frame, .. } if to == receiver => Some((step.time, &frame[..])),
            _ => None,
        })
    }

    fn tell(&mut self, domain: &Domain, hops: &[Hop], index: usize, came_as_copy: bool) {
        let Some(hop) = hops.get(index) else { return };
        let step = |is_copy, event| Step { node: hop.node.clone(), is_copy, time: hop.time, event };
        self.steps.extend(hop.visit.punts.iter().map(|punt| step(came_as_copy, Event::Punted(punt.clone()))));

        let arrived_for_monitor = is_for_monitor(domain, &hop.node, &hop.frame);
        let mut sent: Vec<_> = (hop.visit.sent.iter().enumerate())
            .filter_map(|(place, (port, frame))| {
                let (port, frame) = (*port, frame.clone());
                Some(match peer(domain, &hop.node, port)? {
                    Peer::Node { at, .. } => {
                        let is_new_copy = !arrived_for_monitor && is_for_monitor(domain, &at.node, &frame);
                        (is_new_copy, place, Event::Forwarded { port, to: at.node.clone(), frame })
                    }
                    Peer::Monitor(name) => {
                        (!arrived_for_monitor, place, Event::Delivered { port, to: name.clone(), frame })
                    }
                    Peer::Host(name) => (false, place, Event::Delivered { port, to: name.clone(), frame }),
                    _ => return None,
                })
            })
            .collect();
        sent.sort_by_key(|(is_new_copy, ..)| !is_new_copy);
        for (is_new_copy, place, event) in sent {
            let is_copy = came_as_copy || is_new_copy;
            self.steps.push(step(is_copy, event));
            if let Some(next) = hops.iter().position(|next| next.sent_by == Some((index, place))) {
                self.tell(domain, hops, next, is_copy);
            }
        }
        self.steps.extend(hop.visit.drops.iter().map(|reason| step(came_as_copy, Event::Dropped(*reason))));
    }
}

/// As it reaches a node.
fn is_for_monitor(domain: &Domain, node: &str, frame: &[u8]) -> bool {
    if let Ok(Frame { ether_type: ETHER_TYPE_MPLS, payload, .. }) = Frame::decode(frame) {
        return decode_stack(payload).is_ok_and(|(stack, _)| leads_to_monitor(domain, node, &stack));
    }
    let packet = Frame::decode(frame).ok().filter(|frame| frame.ether_type == ETHER_TYPE_IPV6);
    let dst = packet.and_then(|frame| frame.payload.get(24..40));
    domain.monitors().iter().filter_map(|monitor| monitor.global).any(|sid| dst == Some(&sid.address.octets()))
}

/// Whether a monitor's MicroTap-SID will be read by the monitor's own node, after at most that node's label.
fn leads_to_monitor(domain: &Domain, node: &str, stack: &[LabelEntry]) -> bool {
    let link_state = domain.link_state();
    let Some(here) = link_state.find(node) else { return false };
    let label = |place: usize| stack.get(place).map(|entry| entry.label);
    domain.monitors().iter().any(|monitor| {
        let Some(tap) = monitor.index.and_then(|index| link_state[monitor.router].label(index)) else { return false };
        let to_node = link_state.node_sid(monitor.router).and_then(|(_, sid)| link_state[here].label(sid.index));
        let is_there = monitor.router == here;
        let leads_there = label(0) == to_node || (is_there && matches!(label(0), Some(0 | 2)));
        (is_there && label(0) == Some(tap)) || (leads_there && label(1) == Some(tap))
    })
}
