//! Flexible algorithms, and the delays that they use.

use std::time::Duration;

use segscope_model::network::Port;
use segscope_model::{Domain, Report};
use segscope_routing::isis::Config;

use crate::domain;
use crate::simulation::Simulation;

#[test]
fn a_measured_delay_is_flooded_and_noise_is_not() {
    let domain = domain(include_str!("../../../examples/flex-algo.yaml"));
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

/// RFC 8570 section 3: sub-TLVs 6 and 8.
#[test]
fn a_delay_is_flooded_with_both_addresses_of_its_link() {
    let file = include_str!("../../../examples/flex-algo.yaml");
    let mut simulation = Simulation::of(&domain(&file.replace("delay: 30ms", "addresses: [10.9.0.1/24, 10.9.0.2/24]")));
    let ends = [6, 4, 10, 9, 0, 1, 8, 4, 10, 9, 0, 2];
    let delay = segscope_wire::sr::LinkDelay { min_us: 800, max_us: 900 };
    simulation.speakers.get_mut("a").unwrap().set_delay(Duration::ZERO, Port(4), delay);
    simulation.run(15.0);
    assert!(simulation.lsps.iter().any(|(_, pdu)| pdu.windows(ends.len()).any(|it| it == ends)));
}

/// RFC 9350 section 5.3.
#[test]
fn a_node_takes_no_part_while_the_elected_definition_is_beyond_it() {
    let (ours, algorithm) =
        (domain(include_str!("../../../examples/flex-algo.yaml")), segscope_wire::sr::Algorithm(129));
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
