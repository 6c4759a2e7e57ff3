//! What hellos do to adjacencies: ISO 10589 section 8, RFC 5303, and the helper's part of RFC 8706.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_model::link_state::Topology;
use segscope_model::network::Port;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{AdjacencyState, Hello, LanHello, Level, Restart};

use super::circuit::{Circuit, Neighbor};
use super::config::Config;
use super::decision::Starting;
use super::{Event, Speaker, Start, Time};

/// As many as one hello can list.
const MOST_ON_A_LAN: usize = 150;
/// For the rest of a LAN to answer a restart, once one router has.
const OTHER_ANSWERS: Duration = Duration::from_millis(200);

type Neighbors = BTreeMap<(Level, Mac), Neighbor>;

fn has_flag(hello: &Hello, flag: u8) -> bool {
    hello.restart.is_some_and(|restart| restart.flags & flag != 0)
}

impl Circuit {
    /// The levels at which this hello can make an adjacency, or why it cannot. On a LAN, one of a level that
    /// is not ours is no fault.
    fn shared_levels(&self, mac: Mac, hello: &Hello, config: &Config) -> Result<Vec<Level>, String> {
        let is_offered = |level: &Level| hello.lan.map_or(hello.circuit_type.has(*level), |lan| lan.level == *level);
        let offered: Vec<_> = config.levels.iter().filter(is_offered).collect();
        let shared: Vec<_> =
            offered.iter().copied().filter(|level| *level == Level::L2 || hello.areas.contains(&config.area)).collect();
        let has_level_2 = config.levels.has(Level::L2) && hello.circuit_type.has(Level::L2);
        let is_full =
            |level| self.neighbors.keys().filter(|(own, from)| own == level && *from != mac).count() >= MOST_ON_A_LAN;
        if hello.source == config.system_id {
            Err("it has our own system ID".into())
        } else if hello.lan.is_some() != self.is_lan() {
            let [theirs, ours] = if self.is_lan() { ["point-to-point", "lan"] } else { ["lan", "point-to-point"] };
            Err(format!("its circuit is {theirs}, and ours is {ours}"))
        } else if !config.levels.iter().any(|level| hello.circuit_type.has(level)) {
            Err("we have no level in common".into())
        } else if shared.len() < offered.len() && !has_level_2 {
            Err(format!("level 1 needs an area in common, and it is not in {}", config.area))
        } else if shared.iter().any(is_full) {
            Err(format!("we have {MOST_ON_A_LAN} neighbours on this LAN, which is the most"))
        } else {
            Ok(shared)
        }
    }

    /// Whether the sender has shown that it hears us. `None` if the hello is meant for another circuit.
    fn is_two_way(&self, hello: &Hello, config: &Config) -> Option<bool> {
        if self.is_lan() {
            return Some(hello.neighbors.contains(&self.config.mac));
        }
        let Some(theirs) = hello.three_way else { return Some(true) };
        let is_for_us = theirs.neighbor.is_none_or(|system| system == config.system_id)
            && theirs.neighbor_circuit_id.is_none_or(|id| id == self.port.link_id());
        is_for_us.then_some(match theirs.state {
            AdjacencyState::Down => false,
            AdjacencyState::Initializing => true,
            AdjacencyState::Up => self.three_way_state() != AdjacencyState::Down,
        })
    }

    fn hear(&mut self, now: Time, mac: Mac, hello: &Hello, levels: &[Level], config: &Config) {
        let circuit_id = hello.three_way.and_then(|three_way| three_way.circuit_id);
        let (is_lan, is_restarting) = (self.is_lan(), has_flag(hello, Restart::REQUEST));
        let is_known = |((_, from), known): (&(Level, Mac), &Neighbor)| *from == mac && known.system == hello.source;
        // One that restarts keeps its adjacency, whatever it says of circuits (RFC 8706 section 3.2.1).
        let is_helped = is_restarting && self.neighbors.iter().any(|entry| is_known(entry) && entry.1.is_up);
        let is_strangers = levels.is_empty() && !self.neighbors.iter().any(is_known);
        if is_strangers || (!is_helped && self.is_two_way(hello, config).is_none()) {
            return;
        }
        let is_same = |known: &Neighbor| known.system == hello.source && (is_helped || known.circuit_id == circuit_id);
        // A point-to-point circuit has one neighbour, and a LAN's hello speaks for one level.
        self.neighbors.retain(|(level, from), known| {
            let is_concerned = !is_lan || (*from == mac && hello.lan.is_some_and(|lan| lan.level == *level));
            !is_concerned || (*from == mac && is_same(known) && levels.contains(level))
        });
        let is_two_way = self.is_two_way(hello, config).unwrap_or(is_helped);
        if !is_lan && !is_two_way && hello.three_way.is_some_and(|theirs| theirs.state == AdjacencyState::Up) {
            // It must hear that we have started again before we listen to it.
            return self.hurry_hello();
        }
        for level in levels {
            let known = self.neighbors.get(&(*level, mac));
            let helped = known.filter(|known| known.is_up && is_restarting);
            let may_plan =
                known.is_some_and(|known| known.is_up) && has_flag(hello, Restart::PLANNED) && !is_restarting;
            let silence = hello.restart.and_then(|restart| restart.remaining_time).filter(|_| may_plan);
            // A router that restarts over and over must not hold the adjacency for ever.
            let unrenewed = (helped.filter(|known| known.is_restarting && !self.asks_for_help))
                .or(known.filter(|known| known.plans_restart && silence.is_some()));
            let holding_time = Duration::from_secs(silence.unwrap_or(hello.holding_time).into());
            let neighbor = Neighbor {
                system: hello.source,
                is_up: is_two_way || helped.is_some(),
                expires: unrenewed.map_or(now + holding_time, |known| known.expires),
                circuit_id,
                // One that restarts does not know the LAN's ID yet.
                lan: helped.map_or(hello.lan, |known| known.lan),
                ipv4: hello.ipv4.first().copied(),
                has_ipv6_topology: hello.topologies.contains(&Topology::IPV6),
                is_suppressed: has_flag(hello, Restart::SUPPRESS_ADJACENCY),
                is_restarting,
                plans_restart: silence.is_some(),
            };
            self.neighbors.insert((*level, mac), neighbor);
        }
    }

    /// While we restart ourselves we give no answer, since a hello cannot both ask and answer.
    fn help_restart(&mut self, now: Time, mac: Mac, hello: &Hello, levels: &[Level], config: &Config) {
        let asks = has_flag(hello, Restart::REQUEST);
        for level in levels {
            if !asks && !self.neighbors.get(&(*level, mac)).is_some_and(|neighbor| neighbor.plans_restart) {
                continue;
            }
            let is_first = self.is_lan() || self.owed_answers.is_empty();
            if is_first && !self.asks_for_help && !self.owed_answers.contains(&(*level, mac)) {
                self.owed_answers.push((*level, mac));
                self.hurry_hello();
            }
            let is_our_turn = !self.is_lan() || self.better(*level, config.priority, |n| !n.is_restarting).is_none();
            if let Some(flooding) = self.flooding.get_mut(level).filter(|_| asks && is_our_turn) {
                flooding.describe_soon(self.hello_due.max(now));
            }
        }
    }

    /// Our own start has what it needs of this circuit once an adjacency is up, and on a LAN that with the
    /// designated router.
    fn note_answer(&mut self, now: Time, config: &Config) {
        let is_reached = |LanHello { level, lan_id, .. }| {
            lan_id.system == config.system_id
                || lan_id.pseudonode == 0
                || self.up(level).any(|(_, neighbor)| neighbor.system == lan_id.system)
        };
        let mut all = self.neighbors.values();
        if all.clone().any(|neighbor| neighbor.is_up) && all.all(|neighbor| neighbor.lan.is_none_or(is_reached)) {
            let wait = if self.is_lan() { OTHER_ANSWERS } else { Duration::ZERO };
            self.awaited_until = self.awaited_until.map(|until| until.min(now + wait));
        }
    }
}

impl Speaker {
    pub(super) fn on_hello(&mut self, now: Time, port: Port, mac: Mac, hello: &Hello) {
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        // Two ports of one switch can be on one LAN.
        if mac == circuit.config.mac && hello.source == self.config.system_id {
            return;
        }
        let (before, shared) = (circuit.neighbors.clone(), circuit.shared_levels(mac, hello, &self.config));
        let levels = shared.as_deref().unwrap_or_default();
        circuit.hear(now, mac, hello, levels, &self.config);
        circuit.help_restart(now, mac, hello, levels, &self.config);
        circuit.note_answer(now, &self.config);
        let differs = hello.topologies.contains(&Topology::IPV6) != self.config.common.multi_topology;
        match &shared {
            Err(why) => self.complain(port, format!("no adjacency with {}: {why}", hello.source)),
            Ok(_) if differs && !hello.ipv6.is_empty() => self.complain(
                port,
                format!("IPv6 cannot be routed through {}: only one of us has `multi_topology`", hello.source),
            ),
            Ok(_) => {}
        }
        self.on_neighbors_changed(now, port, &before, "its hellos no longer allow it");
    }

    pub(super) fn drop_neighbors(
        &mut self,
        now: Time,
        port: Port,
        why: &'static str,
        is_gone: impl Fn(Mac, &Neighbor) -> bool,
    ) {
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        if circuit.neighbors.iter().any(|((_, mac), neighbor)| is_gone(*mac, neighbor)) {
            let before = circuit.neighbors.clone();
            circuit.neighbors.retain(|(_, mac), neighbor| !is_gone(*mac, neighbor));
            self.on_neighbors_changed(now, port, &before, why);
        }
    }

    fn on_neighbors_changed(&mut self, now: Time, port: Port, before: &Neighbors, why: &'static str) {
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        let timeless =
            |(key, neighbor): (&(Level, Mac), &Neighbor)| (*key, Neighbor { expires: Time::ZERO, ..neighbor.clone() });
        if before.iter().map(timeless).eq(circuit.neighbors.iter().map(timeless)) {
            return;
        }
        circuit.hurry_hello();
        let only_up_in = |these: &Neighbors, those: &Neighbors| -> Vec<_> {
            let is_up_in_those =
                |key, system| those.get(key).is_some_and(|other| other.is_up && other.system == system);
            let up = these.iter().filter(|(key, neighbor)| neighbor.is_up && !is_up_in_those(*key, neighbor.system));
            up.map(|((level, _), neighbor)| (*level, neighbor.system)).collect()
        };
        for (level, neighbor) in only_up_in(before, &circuit.neighbors) {
            self.events.push(Event::AdjacencyDown { port, level, neighbor, why });
            circuit.complaints = Default::default();
        }
        for (level, neighbor) in only_up_in(&circuit.neighbors, before) {
            self.events.push(Event::AdjacencyUp { port, level, neighbor });
            // Behind the hello, since the neighbour takes nothing from us until it is up as well.
            circuit.flooding.entry(level).or_default().describe_soon(circuit.hello_due.max(now));
        }
        let idle: Vec<_> =
            circuit.flooding.keys().copied().filter(|level| circuit.up(*level).next().is_none()).collect();
        circuit.flooding.retain(|level, _| !idle.contains(level));
        // A listener's switches go on by what it last gave, so it learns all anew before it gives more.
        if self.config.is_listener && !before.values().any(|neighbor| neighbor.is_up) {
            self.starting = Some(Starting::new(Start::Restart, self.config.levels, now));
        }
        self.origin.pacing.schedule(now);
        self.backoff.on_event(now, self.config.common.spf_delays);
    }
}
