//! An OSPFv2 router of one area as a state machine. It is given frames and the time, and gives frames and the link state.

mod config;
mod database;
mod flooding;
mod interface;
mod neighbor;
mod origin;
mod packets;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

pub use config::Config;
use database::Database;
use flooding::Peer;
use interface::Interface;
pub use neighbor::NeighborState;
use origin::Origin;
use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_wire::ethernet::Mac;
use segscope_wire::ospf::{Header, Version};

use super::learn::{self, Id};
use crate::Time;
use crate::backoff::Backoff;
use crate::graph::Graph;
use crate::isis::Start;

/// A start ends after this long without news, if the database is whole.
const QUIET: Duration = Duration::from_millis(300);
/// It ends after this long in any case, once a LAN has had the time to elect its designated router.
const LONGEST_START: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    AdjacencyUp {
        port: Port,
        neighbor: Ipv4Addr,
    },
    AdjacencyDown {
        port: Port,
        neighbor: Ipv4Addr,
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
    pub router_id: Ipv4Addr,
    pub address: Ipv4Addr,
    pub mac: Mac,
    pub state: NeighborState,
    pub is_designated: bool,
    pub holds_for: Duration,
}

/// A start that has not ended.
#[derive(Debug)]
struct Starting {
    how: Start,
    since: Time,
    check_due: Time,
}

#[derive(Debug)]
pub struct Speaker {
    config: Config,
    interfaces: BTreeMap<Port, Interface>,
    database: Database,
    ageing_due: Time,
    origin: Origin,
    backoff: Backoff,
    starting: Option<Starting>,
    events: Vec<Event>,
    /// As the last link state had them, by router ID.
    names: BTreeMap<Ipv4Addr, String>,
    epoch: u32,
    /// Packets so far, which gives each its IP identification.
    sent: u16,
}

impl Speaker {
    /// `epoch` is the seconds since 1970 at the time 0. The cryptographic sequence numbers count on from it, so that
    /// they do not fall at a restart.
    pub fn new(config: Config, start: Start, now: Time, epoch: u32) -> Self {
        let interfaces =
            config.interfaces.iter().map(|(port, given)| (*port, Interface::new(now, *given, &config))).collect();
        let (database, origin, backoff, events, names) = Default::default();
        let starting = Some(Starting { how: start, since: now, check_due: now });
        Self { config, interfaces, database, ageing_due: now, origin, backoff, starting, events, names, epoch, sent: 0 }
    }

    /// Adjacencies stay up wherever the change allows it.
    pub fn reconfigure(&mut self, now: Time, config: Config) {
        if config == self.config {
            return;
        }
        let is_same_router = (config.router_id, config.common.area) == (self.config.router_id, self.config.common.area);
        for port in self.interfaces.keys().copied().collect::<Vec<_>>() {
            let shape = |config: &Config| config.interfaces.get(&port).map(|it| (it.kind, it.address));
            if !is_same_router || shape(&config) != shape(&self.config) {
                self.drop_neighbors(now, port, "the configuration changed", |_| true);
                self.interfaces.remove(&port);
            }
        }
        if !is_same_router {
            self.database = Database::default();
        }
        for (port, given) in &config.interfaces {
            let interface = self.interfaces.entry(*port).or_insert_with(|| Interface::new(now, *given, &config));
            (interface.config, interface.hello_due) = (*given, now);
        }
        self.config = config;
        self.origin.pacing.schedule(now);
    }

    /// For a failure that was noticed before the dead interval ran out. Hellos go on, and find the link again.
    pub fn link_failed(&mut self, now: Time, port: Port, neighbor: Mac) {
        self.drop_neighbors(now, port, "the link returns no echoes", |it| it.mac == neighbor);
    }

    pub fn link_works(&mut self, port: Port) {
        self.interfaces.entry(port).and_modify(|interface| interface.hello_due = Time::ZERO);
    }

    /// Does what is due. It is to be called after every other call, and at [`Self::next_due`].
    pub fn poll(&mut self, now: Time) -> Output {
        let (mut output, ports) = (Output::default(), self.interfaces.keys().copied().collect::<Vec<_>>());
        for port in &ports {
            self.drop_neighbors(now, *port, "its dead interval ran out", |neighbor| neighbor.expires <= now);
        }
        if self.ageing_due <= now {
            self.age(now);
        }
        if self.origin.pacing.due <= now {
            self.originate(now);
        }
        if self.starting.as_ref().is_some_and(|starting| starting.check_due <= now) {
            self.check_start(now);
        }
        if !self.backoff.is_held && self.backoff.due.take_if(|due| *due <= now).is_some() {
            output.link_state =
                self.decide().filter(|_| self.starting.as_ref().is_none_or(|it| it.how == Start::Fresh));
        }
        for port in ports {
            self.settle(now, port);
            output.frames.extend(self.send_due(now, port).into_iter().map(|frame| (port, frame)));
        }
        output.events = std::mem::take(&mut self.events);
        output
    }

    /// While it is held, [`Self::poll`] only floods. A host with many speakers can so have them compute in turn.
    /// Gives when the link state is next to be computed, which [`Self::next_due`] then leaves out.
    pub fn hold_decision(&mut self, is_held: bool) -> Option<Time> {
        self.backoff.is_held = is_held;
        self.backoff.due
    }

    pub fn next_due(&self) -> Time {
        let of_interfaces = self.interfaces.values().flat_map(|interface| {
            interface
                .neighbors
                .values()
                .map(neighbor::Neighbor::next_due)
                .chain(interface.waits_until)
                .chain([interface.hello_due])
        });
        let own = [
            self.backoff.due.filter(|_| !self.backoff.is_held),
            self.starting.as_ref().map(|starting| starting.check_due),
            Some(self.origin.pacing.due),
        ];
        of_interfaces.chain(own.into_iter().flatten()).fold(self.ageing_due, Time::min)
    }

    /// Whether the start has ended, and the last link state that was given has all that the neighbours knew.
    pub fn is_in_sync(&self) -> bool {
        self.starting.is_none() && self.backoff.due.is_none()
    }

    pub fn area(&self) -> Ipv4Addr {
        self.config.common.area
    }

    pub fn neighbors(&self, now: Time) -> Vec<NeighborSummary> {
        let all = self.interfaces.iter().flat_map(|(port, interface)| {
            interface.neighbors.iter().map(move |(id, it)| NeighborSummary {
                port: *port,
                router_id: *id,
                address: it.address,
                mac: it.mac,
                state: it.state,
                is_designated: interface.elected[0] == it.address,
                holds_for: it.expires.saturating_sub(now),
            })
        });
        all.collect()
    }

    /// What was wrong with the packets on each port, since it last lost an adjacency.
    pub fn complaints(&self) -> Vec<(Port, &str)> {
        self.interfaces.iter().flat_map(|(port, it)| it.complaints.iter().map(|what| (*port, what))).collect()
    }

    pub fn database(&self, now: Time) -> Vec<Header> {
        self.database.headers(now).collect()
    }

    /// Its host name, else its router ID.
    pub fn name_of(&self, router: Ipv4Addr) -> String {
        self.names.get(&router).cloned().unwrap_or_else(|| router.to_string())
    }

    fn complain(&mut self, port: Port, what: String) {
        if self.interfaces.get_mut(&port).is_some_and(|interface| interface.complaints.is_new(&what)) {
            self.events.push(Event::Problem(format!("port {port}: {what}")));
        }
    }

    fn drop_neighbors(
        &mut self,
        now: Time,
        port: Port,
        why: &'static str,
        is_gone: impl Fn(&neighbor::Neighbor) -> bool,
    ) {
        let all = self.interfaces.get(&port).into_iter().flat_map(|interface| &interface.neighbors);
        let gone: Vec<_> = all.filter(|(_, neighbor)| is_gone(neighbor)).map(|(id, _)| *id).collect();
        gone.into_iter().for_each(|id| self.fall_back(now, (port, id), None, why));
    }

    /// With no state, the neighbour is forgotten.
    fn fall_back(&mut self, now: Time, (port, id): Peer, state: Option<NeighborState>, why: &'static str) {
        let Some(interface) = self.interfaces.get_mut(&port) else { return };
        let (mtu, Some(neighbor)) = (interface.config.sent_mtu(), interface.neighbors.get_mut(&id)) else { return };
        if neighbor.state == NeighborState::Full {
            self.events.push(Event::AdjacencyDown { port, neighbor: id, why });
            interface.complaints = Default::default();
        }
        match state {
            Some(state) => neighbor.fall_back(state, now, mtu),
            None => drop(interface.neighbors.remove(&id)),
        }
        self.origin.pacing.schedule(now);
        self.backoff.on_event(now, self.config.common.spf_delays);
    }

    /// Takes each step that follows from the neighbours' states: the election, and adjacencies begun, ended or complete.
    fn settle(&mut self, now: Time, port: Port) {
        let Some(interface) = self.interfaces.get_mut(&port) else { return };
        interface.waits_until.take_if(|until| *until <= now);
        if interface.elect(&self.config) {
            interface.hello_due = now;
            self.origin.pacing.schedule(now);
        }
        let steps = interface
            .neighbors
            .iter()
            .map(|(id, it)| (*id, it.state, interface.wants_adjacency(it.address), it.adjacency.requests.is_empty()));
        for (id, state, is_wanted, has_all) in steps.collect::<Vec<_>>() {
            match state {
                NeighborState::TwoWay if is_wanted => self.fall_back(now, (port, id), Some(NeighborState::ExStart), ""),
                NeighborState::Init | NeighborState::TwoWay => {}
                _ if !is_wanted => {
                    self.fall_back(now, (port, id), Some(NeighborState::TwoWay), "neither of us is designated")
                }
                NeighborState::Loading if has_all => {
                    self.neighbor((port, id)).into_iter().for_each(|neighbor| neighbor.state = NeighborState::Full);
                    self.events.push(Event::AdjacencyUp { port, neighbor: id });
                    self.origin.pacing.schedule(now);
                    self.backoff.on_event(now, self.config.common.spf_delays);
                }
                _ => {}
            }
        }
    }

    /// Of the routers that can be reached, and whether flooding among them has ended.
    fn graph(&self) -> (Graph<Id>, bool) {
        let lsas = self.database.all().map(|stored| (self.config.common.area, &stored.lsa));
        let mut graph = learn::graph(Version::V2, lsas, &self.config.profile.code_points);
        let is_whole = graph.keep_reached_from(Id::of_router(self.config.router_id));
        (graph, is_whole)
    }

    fn check_start(&mut self, now: Time) {
        let (common, Some(since)) = (&self.config.common, self.starting.as_ref().map(|starting| starting.since)) else {
            return;
        };
        let is_settled = |interface: &Interface| {
            let is_there = |it: &neighbor::Neighbor| {
                it.state
                    == if interface.wants_adjacency(it.address) { NeighborState::Full } else { NeighborState::TwoWay }
            };
            match interface.neighbors.is_empty() {
                true => now > since + common.hello_interval + Duration::from_secs(1),
                false => interface.waits_until.is_none() && interface.neighbors.values().all(is_there),
            }
        };
        let is_quiet =
            !self.origin.pacing.is_pending && self.backoff.due.is_none() && now >= self.backoff.latest_event() + QUIET;
        if now >= since + common.dead_interval + LONGEST_START {
            self.events.push(Event::Problem("the database is still not whole; going on with what it has".into()));
        } else if !(is_quiet && self.interfaces.values().all(is_settled) && self.is_whole()) {
            return self.starting.iter_mut().for_each(|starting| starting.check_due = now + QUIET / 3);
        }
        (self.starting, self.backoff.due) = (None, Some(now));
    }

    fn is_whole(&mut self) -> bool {
        self.backoff.is_known_incomplete = self.backoff.is_known_incomplete || !self.graph().1;
        !self.backoff.is_known_incomplete
    }

    /// A neighbour that is gone is left out at once, though our LSA must wait for its turn.
    fn decide(&mut self) -> Option<LinkState> {
        let own = Id::of_router(self.config.router_id);
        let (mut link_state, ids) =
            self.graph().0.link_state(Some(&own), &self.config.profile.code_points, &mut Vec::new());
        link_state.routers[ids.get(&own)?.0].adjacencies.retain_mut(|adjacency| {
            let Some((port, interface)) =
                self.interfaces.iter().find(|(_, it)| Some(it.address()) == adjacency.address)
            else {
                return false;
            };
            let least = if interface.is_lan() { NeighborState::TwoWay } else { NeighborState::Full };
            let heard = interface
                .neighbors
                .iter()
                .find(|(id, it)| it.state >= least && ids.get(&Id::of_router(**id)) == Some(&adjacency.neighbor));
            (adjacency.port, adjacency.mac) = (Some(*port), heard.map(|(_, neighbor)| neighbor.mac));
            heard.is_some()
        });
        self.names =
            link_state.routers.iter().filter_map(|router| Some((router.router_id?, router.name.clone()))).collect();
        Some(link_state)
    }
}
