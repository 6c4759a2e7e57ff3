//! What became of one packet, told in order.

use std::time::Duration;

use segscope_controller::Punt;
use segscope_model::Domain;
use segscope_model::network::{Peer, Port};
use segscope_p4src::contract::DropReason;
use segscope_wire::ethernet::{ETHER_TYPE_IPV6, Frame};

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

        let arrived_for_monitor = is_for_monitor(domain, &hop.frame);
        let mut sent: Vec<_> = (hop.visit.sent.iter().enumerate())
            .filter_map(|(place, (port, frame))| {
                let (port, frame) = (*port, frame.clone());
                Some(match peer(domain, &hop.node, port)? {
                    Peer::Node { at, .. } => {
                        let is_new_copy = !arrived_for_monitor && is_for_monitor(domain, &frame);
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

fn is_for_monitor(domain: &Domain, frame: &[u8]) -> bool {
    let packet = Frame::decode(frame).ok().filter(|frame| frame.ether_type == ETHER_TYPE_IPV6);
    let dst = packet.and_then(|frame| frame.payload.get(24..40));
    domain.monitors().iter().filter_map(|monitor| monitor.global).any(|sid| dst == Some(&sid.address.octets()))
}
