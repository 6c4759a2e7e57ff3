//! Routes against distances that are found another way.

use std::collections::BTreeSet;
use std::io::Write;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::{Network, Peer};
use segscope_model::{Domain, Report};

/// Gives how many pairs of nodes have a route.
fn compare_with_floyd_warshall(file: &[u8]) -> usize {
    let network = Network::read(file, &mut Report::default()).unwrap();
    let names: Vec<&String> = network.nodes.keys().collect();
    let links = |from: usize| {
        network.nodes[names[from]].ports.iter().filter_map(|(port, used)| match &used.peer {
            Peer::Node { at, metric, .. } => Some((*port, names.binary_search(&&at.node).unwrap(), u64::from(*metric))),
            _ => None,
        })
    };
    let all = || 0..names.len();
    let mut distance = vec![vec![u64::from(u32::MAX); names.len()]; names.len()];
    for from in all() {
        distance[from][from] = 0;
        links(from).for_each(|(_, to, metric)| distance[from][to] = distance[from][to].min(metric));
    }
    for (via, from, to) in all().flat_map(|via| all().flat_map(move |from| all().map(move |to| (via, from, to)))) {
        distance[from][to] = distance[from][to].min(distance[from][via] + distance[via][to]);
    }

    let domain = Domain::new(network.clone(), None, &mut Report::default()).unwrap();
    let mut routed = 0;
    for from in all() {
        let routes = domain.link_state().routes(domain.link_state().find(names[from]).unwrap());
        for to in all().filter(|to| *to != from) {
            let on_a_shortest_path =
                links(from).filter(|(_, next, metric)| metric + distance[*next][to] == distance[from][to]);
            let expected: BTreeSet<_> = on_a_shortest_path.map(|(port, ..)| Some(port)).collect();
            let route =
                routes.iter().find(|route| Some(route.prefix) == network.nodes[names[to]].locator.map(Into::into));
            assert_eq!(
                route.iter().flat_map(|route| &route.next_hops).map(|hop| hop.port).collect::<BTreeSet<_>>(),
                expected
            );
            routed += usize::from(route.is_some());
        }
    }
    routed
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn every_equal_cost_next_hop_is_found(links in prop::collection::vec((1..=12, 1..=12, 1..4, 1..4), 0..30)) {
        let mut file = "version: 1\nnodes:\n".to_owned();
        file.extend((1..=12).map(|n| format!("  n{n}: {{ locator: fc00:0:{n}::/48 }}\n")));
        file += "links:\n";
        for (port, (a, b, there, back)) in links.iter().enumerate().filter(|(_, (a, b, ..))| a != b) {
            file += &format!("  - {{ between: [n{a}/{port}, n{b}/{port}], metric: [{there}, {back}] }}\n");
        }
        compare_with_floyd_warshall(file.as_bytes());
    }
}

#[test]
fn in_germany50_every_node_reaches_every_other() {
    let Some(data) = std::env::var_os("SEGSCOPE_TEST_DATA") else {
        return std::io::stderr().write_all(b"SKIPPED germany50: SEGSCOPE_TEST_DATA is not set\n").unwrap();
    };
    let file = std::fs::read(std::path::Path::new(&data).join("networks/germany50.yaml")).unwrap();
    assert_eq!(compare_with_floyd_warshall(&file), 50 * 49);
}
