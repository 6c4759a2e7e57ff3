//! Starts and restarts (RFC 8706).

use segscope_model::link_state::LinkState;
use segscope_routing::isis::{Event, Start};
use segscope_wire::isis::{AdjacencyState, Hello, Levels, Restart, ThreeWay};

use crate::simulation::{Simulation, routes};
use crate::{AREAS, MICROTAP, domain, on_lans};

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
