//! Speakers on simulated time, over links that lose and reorder. The reference is the network file itself.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::link_state::LinkState;
use segscope_model::network::{Network, Peer, Port};
use segscope_model::{Domain, LocalAction, Report, longest_match, stable_hash};
use segscope_routing::isis::{Config, Event, Speaker, Start};
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::isis::{
    ALL_ISS, AdjacencyState, Algorithm, Decoder, Hello, Key, LanHello, Level, Levels, Lsp, Pdu, Restart, SystemId,
    ThreeWay, Tlv, behind_llc, to_frame,
};

const MICROTAP: &str = include_str!("../../examples/microtap.yaml");

type End = (String, Port);

fn domain(file: &str) -> Domain {
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    domain.unwrap_or_else(|| panic!("{report:#?}"))
}

#[derive(Default)]
struct Simulation {
    now: Duration,
    speakers: BTreeMap<String, Speaker>,
    /// Each is a cable or a LAN.
    segments: Vec<Vec<End>>,
    flying: BTreeMap<(Duration, u64), (End, Vec<u8>)>,
    seed: u64,
    loss_percent: u64,
    /// Every link state that each has given.
    learned: BTreeMap<String, Vec<LinkState>>,
    events: Vec<(String, Event)>,
    lsps: Vec<(Lsp, Vec<u8>)>,
}

impl Simulation {
    fn cabled(domain: &Domain) -> Self {
        let ends =
            |link: &segscope_model::network::Link| link.between.iter().map(|at| (at.node.clone(), at.port)).collect();
        Self { segments: domain.network().links.iter().map(ends).collect(), ..Self::default() }
    }

    fn of(domain: &Domain) -> Self {
        let mut simulation = Self::cabled(domain);
        domain.network().nodes.keys().for_each(|name| simulation.start(domain, name, Start::Fresh, None));
        simulation
    }

    fn start(&mut self, domain: &Domain, name: &str, start: Start, key: Option<Key>) {
        let config = Config::of_node(domain, name, key).unwrap();
        self.speakers.insert(name.to_owned(), Speaker::new(config, start, self.now));
    }

    fn random(&mut self, below: u64) -> u64 {
        self.seed += 1;
        stable_hash(&self.seed.to_string()) % below
    }

    fn poll(&mut self, name: &str) {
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

    fn run(&mut self, seconds: f64) {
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

    fn link_state(&self, name: &str) -> &LinkState {
        self.learned[name].last().unwrap()
    }

    fn databases(&self) -> BTreeSet<Vec<String>> {
        let lsps =
            |speaker: &Speaker| speaker.database(self.now).into_iter().filter(|lsp| lsp.entry.remaining_lifetime > 0);
        let line = |lsp: segscope_routing::isis::LspSummary| {
            format!("{} {} {}", lsp.entry.id, lsp.entry.sequence, lsp.entry.checksum)
        };
        self.speakers.values().map(|speaker| lsps(speaker).map(line).collect()).collect()
    }

    #[track_caller]
    fn assert_learned(&self, domain: &Domain) {
        for name in self.speakers.keys() {
            assert_eq!(routes(self.link_state(name), name), routes(domain.link_state(), name), "at {name}");
        }
    }

    fn falls(&self) -> usize {
        self.events.iter().filter(|(_, event)| matches!(event, Event::AdjacencyDown { .. })).count()
    }

    fn has_problem(&self, name: &str, words: &str) -> bool {
        self.events
            .iter()
            .any(|(at, event)| at == name && matches!(event, Event::Problem(text) if text.contains(words)))
    }

    fn via(&self, name: &str, prefix: &str) -> Option<(String, Vec<String>)> {
        let link_state = self.link_state(name);
        let routes = link_state.routes(link_state.find(name).unwrap());
        let route = longest_match(&routes, prefix.parse().unwrap())?;
        Some((
            route.prefix.to_string(),
            route.next_hops.iter().map(|hop| link_state[hop.neighbor].name.clone()).collect(),
        ))
    }

    /// As if from r1 to r2.
    fn forge(&mut self, domain: &Domain, pdu: &[u8]) {
        let frame = to_frame(ALL_ISS, domain.network().nodes["r1"].mac, pdu);
        self.flying.insert((self.now, 0), (("r2".into(), Port(1)), frame));
    }
}

fn routes(link_state: &LinkState, name: &str) -> Vec<String> {
    let routes = link_state.routes(link_state.find(name).unwrap());
    let line = |route: &segscope_model::Route| {
        let hops: Vec<_> = route.next_hops.iter().map(|hop| (&link_state[hop.neighbor].name, hop.port)).collect();
        format!("{} {} {hops:?} {:?}", route.prefix, route.metric, route.sid)
    };
    routes.iter().map(line).collect()
}

fn on_lans(file: &str) -> String {
    file.lines()
        .map(
            |line| if line.contains("between") { line.replace("] }", "], circuit: lan }") } else { line.into() } + "\n",
        )
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 24, ..ProptestConfig::default() })]

    #[test]
    fn random_networks_converge_despite_loss_and_reordering(
        links in prop::collection::vec((0..6usize, 1..6usize, 1..4u32, any::<bool>()), 2..8),
        multi_topology in any::<bool>(),
        level in prop::sample::select(vec!["1", "2", "1-2"]),
        seed in 0..1u64 << 40,
    ) {
        let mut file = format!("version: 1\nisis: {{ multi_topology: {multi_topology}, level: {level} }}\nnodes:\n");
        file.extend((0..6).map(|n| format!("  n{n}: {{ locator: fc00:0:1{n}::/48, address: 10.0.0.{n}, sid_index: {n} }}\n")));
        file += "links:\n";
        for (port, (from, step, metric, is_lan)) in links.into_iter().enumerate() {
            let (to, circuit) = ((from + step) % 6, if is_lan { "lan" } else { "p2p" });
            file += &format!("  - {{ between: [n{from}/{port}, n{to}/{port}], metric: [{metric}, 2], circuit: {circuit} }}\n");
        }
        let domain = domain(&file);
        let mut simulation = Simulation { seed, loss_percent: 25, ..Simulation::of(&domain) };
        simulation.run(90.0);
        simulation.assert_learned(&domain);
    }

    #[test]
    fn no_pdu_panics(changes in prop::collection::vec((any::<prop::sample::Index>(), 17..120usize, any::<u8>()), 200)) {
        let domain = domain("{ version: 1, nodes: { r1: { locator: fc00:0:1::/48 }, r2: {} }, links: [{ between: [r1/2, r2/1] }] }");
        let mut simulation = Simulation::of(&domain);
        let mut frames = Vec::new();
        for _ in 0..2000 {
            simulation.run(0.001);
            frames.extend(simulation.flying.values().cloned());
        }
        for (which, at, byte) in changes {
            let (to, mut frame) = which.get(&frames).clone();
            frame.get_mut(at).into_iter().for_each(|old| *old = byte);
            simulation.flying.insert((simulation.now, 0), (to, frame));
            simulation.run(0.02);
        }
        simulation.run(30.0);
        simulation.assert_learned(&domain);
    }
}

#[test]
fn a_flood_fills_the_database_only_so_far() {
    let domain = domain("{ version: 1, nodes: { r1: {}, r2: {} }, links: [{ between: [r1/2, r2/1] }] }");
    let mut simulation = Simulation::of(&domain);
    simulation.run(5.0);
    let (model, now) = (simulation.lsps[0].0.clone(), simulation.now);
    let junk = Lsp { tlvs: vec![Tlv::Other { kind: 200, value: vec![7; 255] }; 200], ..model };
    let (speaker, size) = (simulation.speakers.get_mut("r2").unwrap(), junk.encode().unwrap().len());
    for number in 0..1400u16 {
        let (mut lsp, [high, low]) = (junk.clone(), number.to_be_bytes());
        lsp.id.node.system = SystemId([9, 9, 9, 9, high, low]);
        let header = [&ALL_ISS.0[..], &domain.network().nodes["r1"].mac.0, &[0x88, 0x70, 0xfe, 0xfe, 3]].concat();
        speaker.receive(now, Port(1), &[header, lsp.encode().unwrap()].concat());
    }
    assert_eq!(speaker.database(now).len() - 2, (64 << 20) / size);
    let is_told = |event: &Event| format!("{event:?}").contains("the database is full");
    assert!(speaker.poll(now).events.iter().any(is_told));
}

#[test]
fn sids_and_monitors_are_learned_within_two_seconds() {
    for file in [MICROTAP.to_owned(), on_lans(MICROTAP), format!("{MICROTAP}isis: {{ multi_topology: true }}")] {
        let domain = domain(&file);
        let mut simulation = Simulation::of(&domain);
        simulation.run(2.0);
        simulation.assert_learned(&domain);
        assert!(simulation.speakers.values().all(Speaker::is_in_sync) && simulation.databases().len() == 1);
        let learned = domain.learned_by("r1", simulation.link_state("r1").clone(), &mut Report::default()).unwrap();
        let web = &domain.network().policies[0];
        assert_eq!((learned.segment_list(web), learned.monitors()), (domain.segment_list(web), domain.monitors()));
        for (id, router) in domain.link_state().iter() {
            let sids =
                |domain: &Domain| domain.local_sids(id).iter().map(|sid| (sid.prefix, sid.csids)).collect::<Vec<_>>();
            assert_eq!(sids(&learned), sids(&domain));
            let heard = &learned.link_state()[id];
            assert_eq!(
                (&heard.locators, &heard.microtap_indexes, &heard.srgb),
                (&router.locators, &router.microtap_indexes, &router.srgb)
            );
            assert!(
                heard
                    .adjacencies
                    .iter()
                    .all(|a| a.topology.id != 0 || a.labels == [15000 + u32::from(a.port.unwrap().0)])
            );
        }
    }
}

#[test]
fn a_tid_from_two_nodes_is_ignored_and_both_are_named() {
    let (ours, theirs) = (domain(MICROTAP), domain(&MICROTAP.replace("0x050c", "0x0777").replace("0x060c", "0x050c")));
    let mut simulation = Simulation::of(&ours);
    simulation.start(&theirs, "r6", Start::Fresh, None);
    simulation.run(2.0);
    let mut report = Report::default();
    let learned = ours.learned_by("r2", simulation.link_state("r2").clone(), &mut report).unwrap();
    assert!(report.warnings.iter().any(|w| w.message.contains("0x050c is advertised by both r5 and r6")), "{report:?}");
    let sids = learned.local_sids(learned.link_state().find("r2").unwrap());
    assert_eq!(
        sids.iter().find(|sid| sid.prefix.to_string() == "2001:cafe:200:50c::/64").unwrap().action,
        LocalAction::SkipTap
    );
}

#[test]
fn lsps_are_refreshed_and_a_dead_routers_age_out() {
    let domain = domain(&format!("{MICROTAP}isis: {{ lsp_lifetime: 100 }}"));
    let mut simulation = Simulation::of(&domain);
    simulation.run(5.0);
    let computations = simulation.learned["r1"].len();
    simulation.run(400.0);
    assert_eq!(simulation.learned["r1"].len(), computations, "a refresh is no news");
    assert_eq!(
        simulation.speakers["r1"]
            .database(simulation.now)
            .iter()
            .filter(|lsp| lsp.entry.remaining_lifetime >= 24)
            .count(),
        6
    );
    simulation.speakers.remove("r4");
    simulation.run(26.0);
    assert!(simulation.via("r1", "10.0.4.0/24").is_some());
    simulation.run(5.0);
    assert_eq!(simulation.via("r1", "10.0.4.0/24"), None, "after the hold time");
    simulation.run(70.0);
    assert!(simulation.lsps.iter().any(|(lsp, _)| lsp.is_purge() && lsp.tlvs.is_empty()));
    simulation.run(61.0);
    assert_eq!(simulation.speakers["r1"].database(simulation.now).len(), 5);
}

#[test]
fn many_prefixes_take_fragments_which_are_purged_when_they_go() {
    let addresses: Vec<_> = (0..1500).map(|n| format!("\"3fff::{n:x}\"")).collect();
    let large = domain(&MICROTAP.replace("address: \"2001::6\"", &format!("address: [{}]", addresses.join(", "))));
    let mut simulation = Simulation { loss_percent: 10, ..Simulation::of(&large) };
    simulation.run(30.0);
    simulation.assert_learned(&large);
    // Each takes 24 bytes, and a fragment has room for 1465.
    assert!(simulation.databases().first().unwrap().len() > 5 + 1500 * 24 / 1465);
    // A new start knows nothing of them, and must still see them off.
    let small = domain(MICROTAP);
    simulation.start(&small, "r6", Start::Fresh, None);
    simulation.run(30.0);
    simulation.assert_learned(&small);
    assert_eq!(simulation.databases().iter().map(Vec::len).collect::<Vec<_>>(), [6]);
}

const AREAS: &str = "version: 1
nodes:
  a: { locator: fc00:0:1::/48, isis: { level: 1 } }
  b: { locator: fc00:0:2::/48, isis: { level: 1-2 } }
  c: { locator: fc00:0:3::/48, isis: { level: 2, area: 49.0002 } }
  d: { locator: fc00:0:4::/48, isis: { level: 1-2, area: 49.0003 } }
  e: { locator: fc00:0:5::/48, isis: { level: 1, area: 49.0003 } }
links:
  - { between: [a/2, b/1] }
  - { between: [b/3, c/2] }
  - { between: [c/4, d/3] }
  - { between: [d/5, e/4] }
  - { between: [a/5, e/1] }
";

#[test]
fn areas_reach_each_other_by_leaking_up_and_the_attached_bit() {
    let mut simulation = Simulation::of(&domain(AREAS));
    simulation.run(15.0);
    let via = |from, to| simulation.via(from, to).map(|(prefix, hops)| format!("{prefix} {}", hops.join(" ")));
    assert_eq!(via("a", "fc00:0:5::/48").unwrap(), "::/0 b");
    assert_eq!(via("b", "fc00:0:5::/48").unwrap(), "fc00:0:5::/48 c");
    assert_eq!(via("d", "fc00:0:5::/48").unwrap(), "fc00:0:5::/48 e");
    assert_eq!(via("c", "fc00:0:1::/48").unwrap(), "fc00:0:1::/48 b");
    assert!(simulation.has_problem("a", "level 1 needs an area in common"));
    simulation.speakers.remove("e");
    simulation.run(35.0);
    assert_eq!(simulation.via("b", "fc00:0:5::/48"), None);
    assert_eq!(simulation.via("d", "fc00:0:5::/48"), None, "what it leaked is not its own");
}

#[test]
fn a_lan_elects_by_priority_and_gives_each_neighbour_its_own_sids() {
    let mut file = "version: 1\nnodes:\n".to_owned();
    file.extend(
        (1..=8).map(|n| format!("  n{n}: {{ locator: fc00:0:{n}::/48, sid_index: {n}, isis: {{ priority: {n} }} }}\n")),
    );
    file += "links:\n";
    file.extend([1, 3, 5, 7].map(|n| format!("  - {{ between: [n{n}/1, n{}/1], circuit: lan }}\n", n + 1)));
    let domain = domain(&file);
    let mut simulation = Simulation::of(&domain);
    simulation.segments = vec![simulation.segments.concat()];
    for designated in [8, 7] {
        simulation.run(40.0);
        let system = domain.network().nodes[&format!("n{designated}")].isis.system_id;
        let lsps = simulation.speakers["n1"].database(simulation.now).into_iter().map(|lsp| lsp.entry);
        let mut lans = lsps.filter(|lsp| lsp.id.node.pseudonode != 0 && lsp.remaining_lifetime > 0);
        assert!(lans.any(|lsp| lsp.id.node.system == system));
        let link_state = simulation.link_state("n2");
        let adjacencies = link_state[link_state.find("n1").unwrap()].adjacencies.iter();
        let (sids, labels): (BTreeSet<_>, BTreeSet<_>) = adjacencies
            .flat_map(|a| a.end_x.iter().map(|sid| sid.address).zip(a.labels.clone()))
            .unzip::<_, u32, _, _>();
        assert_eq!((sids.len(), labels.len()), (designated - 1, designated - 1));
        assert_eq!(simulation.via("n1", "fc00:0:5::/48").unwrap().1, ["n5"]);
        simulation.speakers.remove("n8");
    }
}

#[test]
fn a_restart_drops_no_adjacency_and_changes_no_route() {
    for file in [MICROTAP.to_owned(), on_lans(MICROTAP), AREAS.to_owned(), on_lans(AREAS)] {
        let domain = domain(&file);
        let names: Vec<&str> = domain.network().nodes.keys().map(String::as_str).collect();
        for restarting in names.chunks(1).chain([&names[..3], &names[..]]) {
            let mut simulation = Simulation::of(&domain);
            simulation.run(15.0);
            let before: Vec<_> = names.iter().map(|name| routes(simulation.link_state(name), name)).collect();
            simulation.learned.clear();
            restarting.iter().for_each(|name| drop(simulation.speakers.remove(*name)));
            simulation.run(20.0);
            for name in restarting {
                simulation.start(&domain, name, Start::Restart, None);
                simulation.run(0.4);
            }
            simulation.run(40.0);
            assert_eq!(simulation.falls(), 0, "{restarting:?} {:?}", simulation.events);
            for (name, before) in names.iter().zip(before) {
                assert!(!restarting.contains(name) || !simulation.learned[*name].is_empty());
                simulation.learned[*name]
                    .iter()
                    .for_each(|after| assert_eq!(routes(after, name), before, "{name} when {restarting:?} restart"));
            }
            assert!(!simulation.events.iter().any(|(_, event)| format!("{event:?}").contains("not whole")));
        }
    }
}

#[test]
fn only_pdus_with_the_key_count() {
    for algorithm in [Algorithm::HmacMd5, Algorithm::HmacSha256 { key_id: 1 }] {
        let domain = domain(MICROTAP);
        let mut simulation = Simulation::cabled(&domain);
        for (name, secret) in [("r1", "ours"), ("r2", "ours"), ("r3", "ours"), ("r5", "other")] {
            simulation.start(&domain, name, Start::Fresh, Some(Key::new(algorithm, secret.as_bytes())));
        }
        simulation.start(&domain, "r4", Start::Fresh, None);
        // Until those that hear nobody have ended their start, and the overload with it.
        simulation.run(30.0);
        let names = |simulation: &Simulation| {
            simulation.link_state("r2").routers.iter().map(|r| r.name.clone()).collect::<Vec<_>>()
        };
        assert_eq!(names(&simulation), ["r1", "r2", "r3"]);
        assert!(simulation.has_problem("r2", "HMAC") && simulation.has_problem("r3", "HMAC"));
        // RFC 5304 section 2: a signed LSP with its lifetime set to 0 is no purge.
        let r3 = domain.network().nodes["r3"].isis.system_id;
        let signed = simulation.lsps.iter().rfind(|(lsp, _)| lsp.id.node.system == r3).unwrap().1.clone();
        let before = simulation.databases();
        simulation.forge(&domain, &Lsp::aged(&signed, 0));
        simulation.run(5.0);
        assert_eq!(simulation.databases(), before);
    }
}

#[test]
fn a_router_outbids_a_forgery_and_survives_the_last_sequence_number() {
    let domain = domain(&format!("{MICROTAP}isis: {{ lsp_lifetime: 60 }}"));
    let mut simulation = Simulation::of(&domain);
    simulation.run(3.0);
    let r3 = domain.network().nodes["r3"].isis.system_id;
    let real = simulation.lsps.iter().rfind(|(lsp, _)| lsp.id.node.system == r3).unwrap().0.clone();
    for (sequence, remaining_lifetime, wait) in [(100, 60, 2.0), (200, 0, 2.0), (u32::MAX, 60, 135.0)] {
        simulation
            .forge(&domain, &Lsp { sequence, remaining_lifetime, tlvs: Vec::new(), ..real.clone() }.encode().unwrap());
        simulation.run(wait);
        simulation.assert_learned(&domain);
    }
    assert!(simulation.has_problem("r3", "run out of sequence numbers"));
}

#[test]
fn two_routers_with_one_system_id_are_reported() {
    let with_id = |name: &str| {
        domain(
            &MICROTAP.replace(&format!("{name}: {{ "), &format!("{name}: {{ isis: {{ system_id: 0000.0000.0001 }}, ")),
        )
    };
    let mut simulation = Simulation::of(&with_id("r1"));
    simulation.start(&with_id("r6"), "r6", Start::Fresh, None);
    simulation.run(60.0);
    assert!(["r1", "r6"].iter().any(|name| simulation.has_problem(name, "another router uses our system ID")));
    assert!(simulation.lsps.len() < 2000, "they must not flood the network");
}

#[test]
fn a_listener_learns_all_and_offers_no_way_through() {
    let file = MICROTAP
        .replace("nodes:\n", "nodes:\n  ear: { kind: external }\n")
        .replace("links:\n", "links:\n  - { between: [r1/7, ear/0] }\n");
    let domain = domain(&file);
    let Peer::Node { at, .. } = &domain.network().nodes["r1"].ports[&Port(7)].peer else { unreachable!() };
    let mut simulation = Simulation::of(&domain);
    let config = Config::listener(domain.network(), Default::default(), Mac([2, 0, 0, 0, 0, 9]), None, None);
    simulation.speakers.insert(at.node.clone(), Speaker::new(config, Start::Restart, Duration::ZERO));
    simulation.run(3.0);
    assert_eq!(simulation.link_state("ear").routers.len(), 7);
    let link_state = simulation.link_state("r4");
    let listener = &link_state[link_state.find("segscope-020000000009").unwrap()];
    assert!(listener.prefixes.is_empty() && !listener.overloaded.is_empty());
    assert_eq!(listener.adjacencies.iter().map(|adjacency| adjacency.metric).collect::<Vec<_>>(), [0xff_fffe]);
}

#[test]
fn a_fresh_router_is_overloaded_until_it_knows_the_network() {
    let domain = domain(MICROTAP);
    let mut simulation = Simulation::of(&domain);
    simulation.run(3.0);
    simulation.learned.clear();
    simulation.start(&domain, "r6", Start::Fresh, None);
    simulation.run(3.0);
    let is_overloaded = |link_state: &LinkState| !link_state[link_state.find("r6").unwrap()].overloaded.is_empty();
    let first_in_use = simulation.learned["r6"].iter().position(|link_state| !is_overloaded(link_state)).unwrap();
    assert_eq!(simulation.learned["r6"][first_in_use - 1].routers.len(), 6);
    simulation.assert_learned(&domain);
}

#[test]
fn a_hello_that_is_not_for_us_leaves_an_adjacency_alone() {
    let domain = domain(MICROTAP);
    let mut simulation = Simulation::of(&domain);
    simulation.run(3.0);
    let (r1, stranger) = (domain.network().nodes["r1"].isis.system_id, SystemId([9; 6]));
    let of_a_lan =
        Hello::new(Some(LanHello { level: Level::L2, priority: 1, lan_id: stranger.into() }), Levels::L2, stranger, 30);
    let three_way = |neighbor| {
        Some(ThreeWay {
            state: AdjacencyState::Initializing,
            circuit_id: Some(77),
            neighbor,
            neighbor_circuit_id: None,
        })
    };
    let (mut for_another, mut renumbered) =
        (Hello::new(None, Levels::L2, r1, 30), Hello::new(None, Levels::L2, r1, 30));
    for_another.three_way = three_way(Some(stranger));
    (renumbered.three_way, renumbered.restart) =
        (three_way(None), Some(Restart { flags: Restart::REQUEST, ..Restart::default() }));
    simulation.speakers.remove("r1");
    for hello in [of_a_lan, for_another, renumbered] {
        simulation.forge(&domain, &hello.encode(0));
        simulation.run(0.1);
        assert_eq!(simulation.falls(), 0, "{hello:?}");
    }
}

/// RFC 8706 section 3.2.3. Saying it again does not put the end off.
#[test]
fn a_planned_restart_holds_the_adjacency_for_as_long_as_it_said() {
    let domain = domain(MICROTAP);
    let mut simulation = Simulation::of(&domain);
    simulation.run(3.0);
    let mut hello = Hello::new(None, Levels::L2, domain.network().nodes["r1"].isis.system_id, 30);
    let circuit_id = Some(simulation.segments.iter().flatten().find(|(node, _)| node == "r1").unwrap().1.link_id());
    hello.three_way =
        Some(ThreeWay { state: AdjacencyState::Up, circuit_id, neighbor: None, neighbor_circuit_id: None });
    hello.restart = Some(Restart { flags: 0x08, remaining_time: Some(300), restarting_neighbor: None });
    simulation.speakers.remove("r1");
    let r2_has_lost_it = [150.0, 149.0, 2.0].map(|seconds| {
        simulation.forge(&domain, &hello.encode(0));
        simulation.run(seconds);
        simulation.events.iter().any(|(node, event)| node == "r2" && matches!(event, Event::AdjacencyDown { .. }))
    });
    assert_eq!(r2_has_lost_it, [false, false, true]);
}

#[test]
fn a_measured_delay_is_flooded_and_noise_is_not() {
    let domain = domain(include_str!("../../examples/flex-algo.yaml"));
    let mut simulation = Simulation::of(&domain);
    let mut way_from_a = |min_us: Option<u32>| {
        let (now, a) = (simulation.now, simulation.speakers.get_mut("a").unwrap());
        min_us
            .into_iter()
            .for_each(|min_us| a.set_delay(now, Port(4), segscope_wire::sr::LinkDelay { min_us, max_us: 900 }));
        simulation.run(15.0);
        let flex = simulation.link_state("c").of_algorithm(segscope_wire::sr::Algorithm(128)).unwrap();
        let to_d = flex.find("d").unwrap();
        flex[flex.find("a").unwrap()].adjacencies.iter().find(|link| link.neighbor == to_d).map(|link| link.metric)
    };
    let seen = [None, Some(800), Some(700), Some(600), Some(2), Some(90)].map(&mut way_from_a);
    assert_eq!(seen, [None, Some(800), Some(800), Some(600), Some(2), Some(2)]);
}

/// RFC 9350 section 5.3.
#[test]
fn a_node_takes_no_part_while_the_elected_definition_is_beyond_it() {
    let (ours, algorithm) = (domain(include_str!("../../examples/flex-algo.yaml")), segscope_wire::sr::Algorithm(129));
    let mut network = ours.network().clone();
    let definition = &mut network.algorithms.get_mut(&algorithm).unwrap().definition;
    (definition.priority, definition.calculation_type) = (255, 7);
    let theirs = Domain::lenient(network, None, &mut Report::default());
    let mut simulation = Simulation::of(&ours);
    let a_takes_part = [&ours, &theirs, &ours].map(|file_of_b| {
        let config = Config::of_node(file_of_b, "b", None).unwrap();
        simulation.speakers.get_mut("b").unwrap().reconfigure(simulation.now, config);
        simulation.run(15.0);
        let at_c = simulation.link_state("c");
        at_c[at_c.find("a").unwrap()].algorithms.keys().map(|algorithm| algorithm.0).collect::<Vec<_>>()
    });
    assert_eq!(a_takes_part, [vec![128, 129], vec![128], vec![128, 129]]);
}
