//! A circuit, its neighbours, and the hellos that it sends.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_model::link_state::Topology;
use segscope_model::network::{Circuit as Kind, Port};
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{
    ALL_ISS, ALL_L1_ISS, ALL_L2_ISS, AdjacencyState, Hello, LanHello, Level, NodeId, Restart, SystemId, ThreeWay,
    to_frame,
};

use super::Time;
use super::config::{CircuitConfig, Config};
use super::flooding::Flooding;
use crate::Complaints;
use crate::isis::advertise::PROTOCOLS;

const HELLOS_PER_HOLD_TIME: u32 = 10;
/// While an adjacency is sought, or a restart is unanswered.
const EAGER_HELLO: Duration = Duration::from_secs(1);
/// Between hellos, however many events ask for one.
const HELLO_SPACING: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Neighbor {
    pub(super) system: SystemId,
    pub(super) is_up: bool,
    pub(super) expires: Time,
    /// Its own number for a point-to-point circuit.
    pub(super) circuit_id: Option<u32>,
    pub(super) lan: Option<LanHello>,
    pub(super) has_ipv6_topology: bool,
    pub(super) ipv4: Option<std::net::Ipv4Addr>,
    /// It has asked that the adjacency be left out of our LSPs.
    pub(super) is_suppressed: bool,
    pub(super) is_restarting: bool,
    /// It has said how long it will be silent (RFC 8706 section 3.2.3).
    pub(super) plans_restart: bool,
}

#[derive(Debug)]
pub(super) struct Circuit {
    pub(super) port: Port,
    pub(super) config: CircuitConfig,
    /// On a point-to-point circuit, the one neighbour stands here for each level that we share.
    pub(super) neighbors: BTreeMap<(Level, Mac), Neighbor>,
    pub(super) flooding: BTreeMap<Level, Flooding>,
    /// Until then, our start waits for this circuit: RFC 8706's T1 and its retries.
    pub(super) awaited_until: Option<Time>,
    pub(super) asks_for_help: bool,
    /// Restarting neighbours that the next hellos must answer.
    pub(super) owed_answers: Vec<(Level, Mac)>,
    /// What was reported since an adjacency last fell, so that a fault that lasts is reported once.
    pub(super) complaints: Complaints,
    pub(super) hello_due: Time,
    hello_sent: Option<Time>,
}

impl Circuit {
    pub(super) fn new(port: Port, config: CircuitConfig) -> Self {
        Self {
            port,
            config,
            neighbors: BTreeMap::new(),
            flooding: BTreeMap::new(),
            awaited_until: None,
            asks_for_help: false,
            owed_answers: Vec::new(),
            complaints: Complaints::default(),
            hello_due: Time::ZERO,
            hello_sent: None,
        }
    }

    pub(super) fn is_lan(&self) -> bool {
        self.config.kind == Kind::Lan
    }

    pub(super) fn up(&self, level: Level) -> impl Iterator<Item = (Mac, &Neighbor)> {
        let up = self.neighbors.iter().filter(move |((own, _), neighbor)| *own == level && neighbor.is_up);
        up.map(|((_, mac), neighbor)| (*mac, neighbor))
    }

    /// The neighbour that beats us and all others as a LAN's designated router (ISO 10589 section 8.4.5).
    pub(super) fn better(&self, level: Level, priority: u8, among: impl Fn(&Neighbor) -> bool) -> Option<&Neighbor> {
        let rank = |(mac, neighbor): &(Mac, &Neighbor)| (neighbor.lan.map_or(0, |lan| lan.priority), *mac);
        let best = self.up(level).filter(|(_, neighbor)| among(neighbor)).max_by_key(rank);
        best.filter(|best| rank(best) > (priority, self.config.mac)).map(|(_, neighbor)| neighbor)
    }

    pub(super) fn is_designated(&self, level: Level, config: &Config) -> bool {
        self.is_lan() && self.up(level).next().is_some() && self.better(level, config.priority, |_| true).is_none()
    }

    pub(super) fn own_lan_id(&self, config: &Config) -> NodeId {
        // The port alone decides it, so that a restart keeps it. LANs whose ports would clash move up.
        let lans = config.circuits.iter().filter(|(port, other)| other.kind == Kind::Lan && **port <= self.port);
        let mut taken = Vec::new();
        for (port, _) in lans {
            taken.extend((0..255).map(|step| ((port.0 + step) % 255 + 1) as u8).find(|id| !taken.contains(id)));
        }
        NodeId { system: config.system_id, pseudonode: taken.last().copied().unwrap_or(1) }
    }

    /// `None` until the designated router knows that it is.
    pub(super) fn lan_id(&self, level: Level, config: &Config) -> Option<NodeId> {
        match self.better(level, config.priority, |_| true) {
            None => Some(self.own_lan_id(config)),
            Some(other) => other.lan.map(|lan| lan.lan_id).filter(|id| id.system == other.system && id.pseudonode != 0),
        }
    }

    pub(super) fn frame(&self, level: Level, pdu: &[u8]) -> (Port, Vec<u8>) {
        let group = match level {
            _ if !self.is_lan() => ALL_ISS,
            Level::L1 => ALL_L1_ISS,
            Level::L2 => ALL_L2_ISS,
        };
        (self.port, to_frame(group, self.config.mac, pdu))
    }

    pub(super) fn hurry_hello(&mut self) {
        self.hello_due = self.hello_due.min(self.hello_sent.map_or(Time::ZERO, |sent| sent + HELLO_SPACING));
    }

    pub(super) fn hellos(&mut self, now: Time, config: &Config) -> Vec<(Port, Vec<u8>)> {
        let is_settled = !self.asks_for_help && !self.neighbors.is_empty() && self.neighbors.values().all(|n| n.is_up);
        let interval = config.common.hold_time / HELLOS_PER_HOLD_TIME;
        (self.hello_sent, self.hello_due) =
            (Some(now), now + if is_settled { interval } else { interval.min(EAGER_HELLO) });
        // Padding proves that the link carries our largest PDUs, which needs proving only once.
        let length = if is_settled { 0 } else { config.room(self.config.pdu_size.into()) as u16 };
        let (owed, mut frames) = (std::mem::take(&mut self.owed_answers), Vec::new());
        for level in config.levels.iter().take(if self.is_lan() { 2 } else { 1 }) {
            let owed = owed.iter().filter(|(own, _)| *own == level || !self.is_lan());
            let mut answered: Vec<_> = owed.filter_map(|key| self.neighbors.get(key)).map(Some).collect();
            answered.extend(answered.is_empty().then_some(None));
            for restarting in answered {
                let mut hello = self.hello(level, config);
                hello.restart = Some(Restart {
                    flags: match restarting {
                        Some(neighbor) if neighbor.plans_restart => Restart::PLANNED_ACKNOWLEDGEMENT,
                        Some(_) => Restart::ACKNOWLEDGEMENT,
                        None => u8::from(self.asks_for_help) * Restart::REQUEST,
                    },
                    remaining_time: restarting.map(|neighbor| neighbor.expires.saturating_sub(now).as_secs() as u16),
                    restarting_neighbor: restarting.map(|neighbor| neighbor.system),
                });
                frames.push(self.frame(level, &config.signed(hello.encode(length))));
            }
        }
        frames
    }

    fn hello(&self, level: Level, config: &Config) -> Hello {
        let lan = self.is_lan().then(|| {
            let lan_id = self.lan_id(level, config).unwrap_or_else(|| self.own_lan_id(config));
            LanHello { level, priority: config.priority, lan_id }
        });
        let mut hello = Hello::new(lan, config.levels, config.system_id, config.common.hold_time.as_secs() as u16);
        (hello.areas, hello.protocols) = (vec![config.area.clone()], PROTOCOLS.into());
        (hello.ipv4, hello.ipv6) = (self.config.ipv4.clone(), vec![self.config.mac.link_local()]);
        hello.topologies.extend(config.ipv6_topology().into_iter().flat_map(|ipv6| [Topology::STANDARD, ipv6]));
        if self.is_lan() {
            hello.neighbors.extend(self.neighbors.keys().filter(|(own, _)| *own == level).map(|(_, mac)| *mac));
        } else {
            let neighbor = self.neighbors.values().next();
            hello.three_way = Some(ThreeWay {
                state: self.three_way_state(),
                circuit_id: Some(self.port.link_id()),
                neighbor: neighbor.map(|neighbor| neighbor.system),
                neighbor_circuit_id: neighbor.and_then(|neighbor| neighbor.circuit_id),
            });
        }
        hello
    }

    pub(super) fn three_way_state(&self) -> AdjacencyState {
        match self.neighbors.values().next() {
            Some(neighbor) if neighbor.is_up => AdjacencyState::Up,
            // RFC 8706 section 3.3.1. It also keeps up a neighbour that knows nothing of restarts.
            None if !self.asks_for_help => AdjacencyState::Down,
            _ => AdjacencyState::Initializing,
        }
    }
}
