//! Hellos, and the adjacencies that they make.

use std::collections::BTreeSet;
use std::time::Duration;

use segscope_model::network::Port;
use segscope_routing::isis::Start;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{
    ALL_ISS, AdjacencyState, Hello, LanHello, Level, Levels, Restart, SystemId, ThreeWay, to_frame,
};

use crate::simulation::Simulation;
use crate::{MICROTAP, domain, on_lans};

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

#[test]
fn a_neighbour_too_many_on_a_lan_is_refused_by_name() {
    let domain = domain(&on_lans(MICROTAP));
    let mut simulation = Simulation::default();
    simulation.start(&domain, "r2", Start::Fresh, None);
    for number in (1..=151).chain([1]) {
        let system = SystemId([0, 0, 0, 0, 9, number]);
        let lan = LanHello { level: Level::L2, priority: 1, lan_id: system.into() };
        let frame =
            to_frame(ALL_ISS, Mac([2, 0, 0, 0, 9, number]), &Hello::new(Some(lan), Levels::L2, system, 30).encode(0));
        simulation.speakers.get_mut("r2").unwrap().receive(Duration::ZERO, Port(1), &frame);
    }
    let (r2, why) = (&simulation.speakers["r2"], "we have 150 neighbours on this LAN, which is the most");
    assert_eq!(r2.neighbors(Duration::ZERO).len(), 150);
    assert_eq!(r2.complaints(), [(Port(1), &*format!("no adjacency with 0000.0000.0997: {why}"))]);
}
