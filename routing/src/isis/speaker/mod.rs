//! An IS-IS router as a state machine. It is given frames and the time, and gives frames and the link state.

mod adjacency;
mod circuit;
mod config;
mod decision;
mod flooding;
mod origin;
mod store;

use std::collections::BTreeMap;
use std::time::Duration;

use circuit::Circuit;
pub use config::Config;
use decision::Starting;
use origin::Origin;
use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::isis::{Decoder, Level, LspEntry, LspId, Pdu, SystemId, Tlv, behind_llc};
use segscope_wire::sr::LinkDelay;
use store::Stored;

use crate::backoff::Backoff;
use crate::{Time, printable};

/// How long a start waits for a silent circuit. A neighbour that knows nothing of restarts may send hellos this seldom.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// Nothing is being forwarded, so every step is of use at once.
    Fresh,
    /// The data plane still forwards by what an earlier speaker learned. Neighbours are asked to keep their
    /// adjacencies (RFC 8706), and no link state is given until all has been learned again.
    Restart,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    AdjacencyUp {
        port: Port,
        level: Level,
        neighbor: SystemId,
    },
    AdjacencyDown {
        port: Port,
        level: Level,
        neighbor: SystemId,
        why: &'static str,
    },
    /// Something that an operator should put right.
    Problem(String),
}

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Output {
    pub frames: Vec<(Port, Vec<u8>)>,
    pub events: Vec<Event>,
    /// If it was computed anew. The speaker's own adjacencies have their ports and Ethernet addresses.
    pub link_state: Option<LinkState>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NeighborSummary {
    pub port: Port,
    pub level: Level,
    pub system: SystemId,
    pub mac: Mac,
    /// If not, we hear it, but it has not shown that it hears us.
    pub is_up: bool,
    pub holds_for: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LspSummary {
    pub level: Level,
    pub entry: LspEntry,
}

#[derive(Debug)]
pub struct Speaker {
    config: Config,
    circuits: BTreeMap<Port, Circuit>,
    lsps: BTreeMap<(Level, LspId), Stored>,
    /// Of their PDUs.
    held_bytes: usize,
    was_full: bool,
    ageing_due: Time,
    origin: Origin,
    backoff: Backoff,
    starting: Option<Starting>,
    events: Vec<Event>,
}

impl Speaker {
    pub fn new(config: Config, start: Start, now: Time) -> Self {
        // Longer, and a neighbour that is helping us would give up first.
        let silence = LONGEST_SILENCE.min(config.common.hold_time * 2 / 3);
        let circuits = config.circuits.iter().map(|(port, given)| {
            let mut circuit = Circuit::new(*port, given.clone());
            (circuit.awaited_until, circuit.asks_for_help) = (Some(now + silence), start == Start::Restart);
            (*port, circuit)
        });
        Self {
            circuits: circuits.collect(),
            lsps: BTreeMap::new(),
            held_bytes: 0,
            was_full: false,
            ageing_due: Time::MAX,
            origin: Origin::default(),
            backoff: Backoff::default(),
            starting: Some(Starting::new(start, config.levels, now)),
            events: Vec::new(),
            config,
        }
    }

    /// Adjacencies stay up wherever the change allows it.
    pub fn reconfigure(&mut self, now: Time, config: Config) {
        if config == self.config {
            return;
        }
        let is_same_router = |old: &Config| (old.system_id, old.levels) == (config.system_id, config.levels);
        for port in self.circuits.keys().copied().collect::<Vec<_>>() {
            let kind = |config: &Config| config.circuits.get(&port).map(|circuit| circuit.kind);
            if !is_same_router(&self.config) || kind(&config) != kind(&self.config) {
                self.drop_neighbors(now, port, "the configuration changed", |_, _| true);
                self.circuits.remove(&port);
            }
        }
        for (port, given) in &config.circuits {
            let circuit = self.circuits.entry(*port).or_insert_with(|| Circuit::new(*port, given.clone()));
            circuit.config = given.clone();
            circuit.hurry_hello();
        }
        self.lsps.retain(|(level, _), _| config.levels.has(*level));
        if (&config.key, config.common.lsp_lifetime) != (&self.config.key, self.config.common.lsp_lifetime) {
            self.lsps.values_mut().for_each(|stored| stored.is_ours = false);
        }
        if config.levels != self.config.levels {
            self.origin.leaked.clear();
        }
        self.config = config;
        self.origin.pacing.schedule(now);
        self.backoff.on_event(now, self.config.common.spf_delays);
    }

    /// A frame that is not IS-IS is ignored.
    pub fn receive(&mut self, now: Time, port: Port, frame: &[u8]) {
        let Some(circuit) = self.circuits.get(&port) else { return };
        let Ok(Frame { src, ether_type, payload, .. }) = Frame::decode(frame) else { return };
        let mut decoder = Decoder::new(self.config.profile.code_points.isis_microtap_sid);
        let (pdu, bytes) = match behind_llc(ether_type, payload).map(|bytes| decoder.pdu(bytes)) {
            Some(Ok(Some(pdu))) => pdu,
            Some(Err(error)) => return self.complain(port, format!("a PDU from {src} is dropped: {error}")),
            _ => return,
        };
        let is_from_neighbor = |level| circuit.up(level).any(|(mac, _)| mac == src);
        match pdu {
            _ if self.config.key.as_ref().is_some_and(|key| !key.verifies(bytes)) => self.complain(
                port,
                format!("PDUs from {src} are dropped: their HMAC is missing, or is not made with our key"),
            ),
            // The HMAC leaves out the lifetime, so anyone could turn a signed LSP into a purge (RFC 6233).
            Pdu::Lsp(lsp) if self.config.key.is_some() && lsp.is_purge() && !lsp.tlvs.iter().all(may_be_in_a_purge) => {
            }
            Pdu::Hello(hello) => self.on_hello(now, port, src, &hello),
            Pdu::Lsp(lsp) if is_from_neighbor(lsp.level) && lsp.sequence != 0 => {
                let (id, problem) = (lsp.id, decoder.take_problems().into_iter().next());
                self.on_lsp(now, port, lsp, bytes);
                problem.into_iter().for_each(|problem| self.complain(port, format!("in LSP {id}, {problem}")));
            }
            Pdu::Snp(snp) if is_from_neighbor(snp.level) => self.on_snp(now, port, &snp),
            _ => {}
        }
    }

    /// For a failure that was noticed before the hold time ran out. Hellos go on, and find the link again.
    pub fn link_failed(&mut self, now: Time, port: Port, neighbor: Mac) {
        self.drop_neighbors(now, port, "the link returns no echoes", |mac, _| mac == neighbor);
    }

    pub fn link_works(&mut self, port: Port) {
        self.circuits.entry(port).and_modify(Circuit::hurry_hello);
    }

    /// What STAMP has found on a link. So that noise moves no traffic, a small change is not advertised (RFC 8570 section 5).
    pub fn set_delay(&mut self, now: Time, port: Port, delay: LinkDelay) {
        const LEAST_CHANGE_US: u32 = 100;
        let is_close = |old: &LinkDelay| old.min_us.abs_diff(delay.min_us) < LEAST_CHANGE_US.max(old.min_us / 5);
        if !self.origin.delays.get(&port).is_some_and(is_close) {
            self.origin.delays.insert(port, delay);
            self.origin.pacing.schedule(now);
        }
    }

    /// Does what is due. It is to be called after every other call, and at [`Self::next_due`].
    pub fn poll(&mut self, now: Time) -> Output {
        let mut output = Output::default();
        let ports: Vec<Port> = self.circuits.keys().copied().collect();
        for port in &ports {
            self.drop_neighbors(now, *port, "its hold time ran out", |_, neighbor| neighbor.expires <= now);
        }
        for circuit in self.circuits.values_mut() {
            if circuit.awaited_until.take_if(|until| *until <= now).is_some()
                && std::mem::take(&mut circuit.asks_for_help)
            {
                circuit.hurry_hello();
                self.origin.pacing.schedule(now);
            }
            if circuit.hello_due <= now {
                output.frames.extend(circuit.hellos(now, &self.config));
            }
        }
        if self.ageing_due <= now {
            self.age(now);
        }
        if self.starting.as_ref().is_some_and(|starting| starting.check_due <= now) {
            self.check_start(now);
        }
        if self.origin.pacing.due <= now {
            self.originate(now);
        }
        if !self.backoff.is_held && self.decision_due().is_some_and(|due| due <= now) {
            self.backoff.due = None;
            output.link_state = self.decide(now);
        }
        for (port, level) in ports.into_iter().flat_map(|port| [(port, Level::L1), (port, Level::L2)]) {
            output.frames.extend(self.send_due(now, port, level));
        }
        output.events = std::mem::take(&mut self.events);
        output
    }

    /// Paths are never computed from LSPs of ours that are about to be replaced.
    fn decision_due(&self) -> Option<Time> {
        self.backoff.due.filter(|_| !self.origin.pacing.is_pending)
    }

    /// While it is held, [`Self::poll`] only floods. A host with many speakers can so have them compute in turn.
    /// Gives when the link state is next to be computed, which [`Self::next_due`] then leaves out.
    pub fn hold_decision(&mut self, is_held: bool) -> Option<Time> {
        self.backoff.is_held = is_held;
        self.decision_due()
    }

    pub fn next_due(&self) -> Time {
        let of_circuits = self.circuits.values().flat_map(|circuit| {
            let neighbors = circuit.neighbors.values().map(|neighbor| neighbor.expires);
            neighbors
                .chain(circuit.flooding.values().map(flooding::Flooding::due))
                .chain(circuit.awaited_until)
                .chain([circuit.hello_due])
        });
        let own = [
            self.decision_due().filter(|_| !self.backoff.is_held),
            self.starting.as_ref().map(|starting| starting.check_due),
            Some(self.origin.pacing.due),
        ];
        of_circuits.chain(own.into_iter().flatten()).fold(self.ageing_due, Time::min)
    }

    /// Whether the start has ended, and the last link state that was given has all that the neighbours knew.
    pub fn is_in_sync(&self) -> bool {
        self.starting.is_none() && self.backoff.due.is_none()
    }

    pub fn neighbors(&self, now: Time) -> Vec<NeighborSummary> {
        let of_circuit = |(port, circuit): (&Port, &Circuit)| {
            let summary = |((level, mac), neighbor): (&(Level, Mac), &circuit::Neighbor)| NeighborSummary {
                port: *port,
                level: *level,
                system: neighbor.system,
                mac: *mac,
                is_up: neighbor.is_up,
                holds_for: neighbor.expires.saturating_sub(now),
            };
            circuit.neighbors.iter().map(summary).collect::<Vec<_>>()
        };
        self.circuits.iter().flat_map(of_circuit).collect()
    }

    /// What was wrong with the packets on each port, since it last lost an adjacency.
    pub fn complaints(&self) -> Vec<(Port, &str)> {
        self.circuits.iter().flat_map(|(port, it)| it.complaints.iter().map(|what| (*port, what))).collect()
    }

    pub fn database(&self, now: Time) -> Vec<LspSummary> {
        self.lsps.iter().map(|((level, _), stored)| LspSummary { level: *level, entry: stored.entry(now) }).collect()
    }

    /// Its host name, else its system ID.
    pub fn name_of(&self, system: SystemId) -> String {
        let first = |level| self.lsps.get(&(level, LspId { node: system.into(), fragment: 0 }));
        let mut tlvs = [Level::L2, Level::L1].into_iter().filter_map(first).flat_map(|stored| &stored.lsp.tlvs);
        let name = tlvs.find_map(|tlv| if let Tlv::Hostname(name) = tlv { Some(printable(name)) } else { None });
        name.unwrap_or_else(|| system.to_string())
    }

    fn complain(&mut self, port: Port, what: String) {
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        if circuit.complaints.is_new(&what) {
            self.events.push(Event::Problem(format!("port {port}: {what}")));
        }
    }
}

/// Authentication, and who purged it.
fn may_be_in_a_purge(tlv: &Tlv) -> bool {
    matches!(tlv, Tlv::Other { kind: 10 | 13, .. } | Tlv::Hostname(_))
}
