//! The link state that a speaker learns.

use std::time::Duration;

use segscope_model::network::{Peer, Port};
use segscope_model::{Domain, LocalAction, Report};
use segscope_routing::isis::{Config, Speaker, Start};
use segscope_wire::ethernet::Mac;

use crate::simulation::Simulation;
use crate::{AREAS, MICROTAP, domain, on_lans};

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
