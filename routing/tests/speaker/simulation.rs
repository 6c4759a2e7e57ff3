//! Speakers on simulated time, over links that lose and reorder.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_model::{Domain, longest_match, stable_hash};
use segscope_routing::isis::{Config, Event, Speaker, Start};
use segscope_wire::ethernet::Frame;
use segscope_wire::isis::{ALL_ISS, Decoder, Key, Lsp, Pdu, behind_llc, to_frame};

type End = (String, Port);

#[derive(Default)]
pub(crate) struct Simulation {
    pub(crate) now: Duration,
    pub(crate) speakers: BTreeMap<String, Speaker>,
    /// Each is a cable or a LAN.
    pub(crate) segments: Vec<Vec<End>>,
    pub(crate) flying: BTreeMap<(Duration, u64), (End, Vec<u8>)>,
    pub(crate) seed: u64,
    pub(crate) loss_percent: u64,
    /// Every link state that each has given.
    pub(crate) learned: BTreeMap<String, Vec<LinkState>>,
    pub(crate) events: Vec<(String, Event)>,
    pub(crate) lsps: Vec<(Lsp, Vec<u8>)>,
}

impl Simulation {
    pub(crate) fn cabled(domain: &Domain) -> Self {
        let ends =
            |link: &segscope_model::network::Link| link.between.iter().map(|at| (at.node.clone(), at.port)).collect();
        Self { segments: domain.network().links.iter().map(ends).collect(), ..Self::default() }
    }

    pub(crate) fn of(domain: &Domain) -> Self {
        let mut simulation = Self::cabled(domain);
        domain.network().nodes.keys().for_each(|name| simulation.start(domain, name, Start::Fresh, None));
        simulation
    }

    pub(crate) fn start(&mut self, domain: &Domain, name: &str, start: Start, key: Option<Key>) {
        let config = Config::of_node(domain, name, key).unwrap();
        self.speakers.insert(name.to_owned(), Speaker::new(config, start, self.now));
    }

    fn random(&mut self, below: u64) -> u64 {
        self.seed += 1;
        stable_hash(&self.seed.to_string()) % below
    }

    pub(crate) fn poll(&mut self, name: &str) {
        let Some(output) = self.speakers.get_mut(name).map(|speaker| speaker.poll(self.now)) else { return };
        self.learned.entry(name.to_owned()).or_default().extend(output.link_state);
        self.events.extend(output.events.into_iter().map(|event| (name.to_owned(), event)));
        for (port, frame) in output.frames {
            let Frame { ether_type, payload, .. } = Frame::decode(&frame).unwrap();
            assert!(payload.len() <= 1500);
            let mut decoder = Decoder::new(250);
            if let (Pdu::Lsp(lsp), bytes) = decoder.pdu(behind_llc(ether_type, payload).unwrap()).unwrap().unwrap() {
                self.lsps.push((lsp, bytes.to_vec()));
            }
            let from = (name.to_owned(), port);
            let others = self.segments.iter().filter(|ends| ends.contains(&from)).flatten().filter(|end| **end != from);
            for to in others.cloned().collect::<Vec<_>>() {
                // Only a lossy link reorders.
                let delay = Duration::from_millis(1 + self.random(1 + self.loss_percent));
                if self.random(100) >= self.loss_percent {
                    self.flying.insert((self.now + delay, self.seed), (to, frame.clone()));
                }
            }
        }
    }

    pub(crate) fn run(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        for _ in 0..2_000_000 {
            let timer = self.speakers.iter().map(|(name, speaker)| (speaker.next_due(), name.clone())).min();
            let arrival = self.flying.first_key_value().map(|((at, _), _)| *at);
            self.now = self.now.max(timer.iter().map(|(at, _)| *at).chain(arrival).fold(end, Duration::min));
            if arrival.is_some_and(|at| at <= self.now) {
                let ((name, port), frame) = self.flying.pop_first().unwrap().1;
                self.speakers.entry(name.clone()).and_modify(|speaker| speaker.receive(self.now, port, &frame));
                self.poll(&name);
            } else if let Some((_, name)) = timer.filter(|(at, _)| *at <= self.now) {
                self.poll(&name);
            } else {
                return;
            }
        }
        panic!("a speaker spins at {:?}", self.now);
    }

    pub(crate) fn link_state(&self, name: &str) -> &LinkState {
        self.learned[name].last().unwrap()
    }

    pub(crate) fn databases(&self) -> BTreeSet<Vec<String>> {
        let lsps =
            |speaker: &Speaker| speaker.database(self.now).into_iter().filter(|lsp| lsp.entry.remaining_lifetime > 0);
        let line = |lsp: segscope_routing::isis::LspSummary| {
            format!("{} {} {}", lsp.entry.id, lsp.entry.sequence, lsp.entry.checksum)
        };
        self.speakers.values().map(|speaker| lsps(speaker).map(line).collect()).collect()
    }

    #[track_caller]
    pub(crate) fn assert_learned(&self, domain: &Domain) {
        for name in self.speakers.keys() {
            assert_eq!(routes(self.link_state(name), name), routes(domain.link_state(), name), "at {name}");
        }
    }

    pub(crate) fn falls(&self) -> usize {
        self.events.iter().filter(|(_, event)| matches!(event, Event::AdjacencyDown { .. })).count()
    }

    pub(crate) fn has_problem(&self, name: &str, words: &str) -> bool {
        self.events
            .iter()
            .any(|(at, event)| at == name && matches!(event, Event::Problem(text) if text.contains(words)))
    }

    pub(crate) fn via(&self, name: &str, prefix: &str) -> Option<(String, Vec<String>)> {
        let link_state = self.link_state(name);
        let routes = link_state.routes(link_state.find(name).unwrap());
        let route = longest_match(&routes, prefix.parse().unwrap())?;
        Some((
            route.prefix.to_string(),
            route.next_hops.iter().map(|hop| link_state[hop.neighbor].name.clone()).collect(),
        ))
    }

    /// As if from r1 to r2.
    pub(crate) fn forge(&mut self, domain: &Domain, pdu: &[u8]) {
        let frame = to_frame(ALL_ISS, domain.network().nodes["r1"].mac, pdu);
        self.flying.insert((self.now, 0), (("r2".into(), Port(1)), frame));
    }
}

pub(crate) fn routes(link_state: &LinkState, name: &str) -> Vec<String> {
    let routes = link_state.routes(link_state.find(name).unwrap());
    let line = |route: &segscope_model::Route| {
        let hops: Vec<_> = route.next_hops.iter().map(|hop| (&link_state[hop.neighbor].name, hop.port)).collect();
        format!("{} {} {hops:?} {:?}", route.prefix, route.metric, route.sid)
    };
    routes.iter().map(line).collect()
}
