//! A running network, with calls that block.

use segscope_controller::Punt;
use segscope_lab::{Event, Journey, Lab, Visit};
use segscope_model::network::{Attachment, Network, Port};
use segscope_model::{Domain, Report};
use tokio::runtime::Runtime;

use crate::Rig;
use crate::packet::Packet;

pub fn domain(file: &str, capture: Option<&[u8]>) -> Domain {
    let mut report = Report::default();
    let domain = Network::read(file.as_bytes(), &mut report).and_then(|network| {
        let learn =
            |capture| segscope_routing::link_state(capture, &network.profile.code_points, &mut Vec::new()).unwrap();
        let flooded = capture.map(learn);
        Domain::new(network, flooded, &mut report)
    });
    domain.unwrap_or_else(|| panic!("{report:#?}"))
}

pub struct Net {
    pub lab: Lab,
    pub runtime: Runtime,
}

impl Net {
    pub fn start(file: &str, rig: Rig) -> Self {
        Self::of(domain(file, None), rig)
    }

    /// With SR-MPLS, which a Tofino has in place of SRv6.
    pub fn with_labels(file: &str, rig: Rig) -> Self {
        Self::start(&rig.with_labels(file), rig)
    }

    pub fn of(domain: Domain, rig: Rig) -> Self {
        let runtime = Runtime::new().unwrap();
        let lab =
            runtime.block_on(Lab::start(domain, rig.target(), rig.backend())).unwrap_or_else(|error| panic!("{error}"));
        Self { lab, runtime }
    }

    pub fn send(&mut self, host: &str, packet: &impl Packet) -> Outcome {
        Outcome(self.runtime.block_on(self.lab.send(host, packet.ether_type(), &packet.bytes())).unwrap())
    }

    /// A frame addressed to this node.
    pub fn frame_for(&self, node: &str, packet: &impl Packet) -> Vec<u8> {
        let mac = self.lab.domain().network().nodes[node].mac.0;
        [&mac[..], &[2, 0, 0, 0, 0, 0x99], &packet.ether_type().to_be_bytes(), &packet.bytes()].concat()
    }

    pub fn inject(&mut self, node: &str, port: u16, frame: &[u8]) -> Visit {
        self.runtime.block_on(self.lab.inject(&Attachment { node: node.into(), port: Port(port) }, frame)).unwrap()
    }
}

/// What became of one packet.
pub struct Outcome(pub Journey);

impl Outcome {
    /// What a host or monitor got, without the Ethernet header.
    pub fn got(&self, receiver: &str) -> Vec<Vec<u8>> {
        self.0.received(receiver).map(|(_, frame)| frame[14..].to_vec()).collect()
    }

    /// The only packet that a host or monitor got.
    #[track_caller]
    pub fn only(&self, receiver: &str) -> Vec<u8> {
        let mut got = self.got(receiver);
        assert_eq!(got.len(), 1, "at {receiver}; it ended as {:?}", self.ends());
        got.remove(0)
    }

    /// Where it and its copies ended, sorted: a receiver's name, `r2 drop reason`, or `r2 punt Reason`.
    pub fn ends(&self) -> Vec<String> {
        let ends = self.0.steps.iter().filter_map(|step| match &step.event {
            Event::Forwarded { .. } => None,
            Event::Delivered { to, .. } => Some(to.clone()),
            Event::Punted(punt) => Some(format!("{} punt {:?}", step.node, punt.reason)),
            Event::Dropped(reason) => Some(format!("{} drop {}", step.node, reason.name)),
        });
        let mut ends: Vec<_> = ends.collect();
        ends.sort();
        ends
    }

    /// Each node that sent the packet itself on, and what it sent, without the Ethernet header.
    pub fn hops(&self) -> Vec<(&str, &[u8])> {
        let hops = self.0.steps.iter().filter(|step| !step.is_copy).filter_map(|step| match &step.event {
            Event::Forwarded { frame, .. } | Event::Delivered { frame, .. } => Some((step.node.as_str(), &frame[14..])),
            _ => None,
        });
        hops.collect()
    }

    pub fn path(&self) -> String {
        self.hops().iter().map(|(node, _)| *node).collect::<Vec<_>>().join(" ")
    }

    pub fn punts(&self) -> Vec<&Punt> {
        self.0
            .steps
            .iter()
            .filter_map(|step| if let Event::Punted(punt) = &step.event { Some(punt) } else { None })
            .collect()
    }
}
