//! LSPs: their flooding, their ageing, and those that are forged.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::Port;
use segscope_routing::isis::{Event, Start};
use segscope_wire::isis::{ALL_ISS, Algorithm, Key, Lsp, SystemId, Tlv};

use crate::simulation::Simulation;
use crate::{MICROTAP, domain};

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
