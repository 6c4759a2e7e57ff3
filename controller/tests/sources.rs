//! One network gives the same entries, whichever protocol tells of it.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_controller::{Plan, plan};
use segscope_model::link_state::LinkState;
use segscope_model::network::{Network, Peer};
use segscope_model::{Domain, Report};
use segscope_p4src::{CodePoints, Target};
use segscope_routing::{bgp, isis, ospf};

const LINKS: &str = "
links:
  - { between: [r1/2, r2/1] }
  - { between: [r2/3, r3/2], metric: [30, 5], addresses: [10.2.3.2/24, 10.2.3.3/24], delay: 9ms }
  - { between: [r3/4, r4/3] }
  - { between: [r3/7, r4/7] }
  - { between: [r2/5, r5/2], affinity: 33 }
  - { between: [r5/6, r6/5], te_metric: 70 }
  - { between: [r3/6, r6/3] }
taps: [{ policy: p, at: r2, to: m }, { policy: p, at: r5, to: m }]
";
const LABELS: &str = "version: 1
nodes:
  r1: { address: 192.0.2.1, sid_index: 1 }
  r2: { address: 192.0.2.2, sid_index: 2 }
  r3: { address: 192.0.2.3, sid_index: 3, srgb: 30000-37999, tap: false }
  r4: { address: 192.0.2.4, sid_index: 4, last_hop: no-php }
  r5: { address: 192.0.2.5, sid_index: 5 }
  r6: { address: 192.0.2.6, sid_index: 6, last_hop: explicit-null }
hosts: { src: { at: r1/10, addresses: [10.0.1.2/24] }, dst: { at: r4/10, addresses: [10.0.4.2/24] } }
monitors: { m: { at: r5/9, sid_index: 77 } }
policies: { p: { at: r1, match: { dst: 10.0.4.0/24 }, via: [r5, r3/7], dataplane: mpls } }";
const SRV6: &str = "version: 1
algorithms:
  128: { metric: delay, block: fc00:80::/32, sid_offset: 100 }
  129: { metric: te, exclude: 33, block: fc00:81::/32, nodes: [r1, r2, r3, r4, r5] }
nodes:
  r1: { locator: fc00:0:1::/48, address: 2001:db8::1, sid_index: 1 }
  r2: { locator: fc00:0:2::/48, psp: true, tsf: {} }
  r3: { locator: fc00:0:3::/48, tap: false, address: 2001:db8::3, sid_index: 3 }
  r4: { locator: fc00:0:4::/48 }
  r5: { locator: fc00:0:5::/48 }
  r6: { locator: 2001:db8:6:6::/64 }
hosts: { src: { at: r1/10, addresses: [2001:db8:a1::2/64] }, dst: { at: r4/10, addresses: [2001:db8:a4::2/64, 10.0.4.2/24] } }
monitors: { m: { at: r5/9, tid: 0777 }, n: { at: r4/9, algorithm: 128 } }
policies:
  p: { at: r1, match: { dst: 10.0.4.0/24 }, via: [r5, r3/7] }
  q: { at: r1, match: { dst: 2001:db8:a4::/64 }, algorithm: 128 }";

fn domain(file: &str, flooded: Option<LinkState>) -> Domain {
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, flooded, &mut report));
    domain.unwrap_or_else(|| panic!("{report:?}"))
}

/// Runs a speaker at each node for a simulated minute, and gives the link state that r1 ends with.
macro_rules! flooded {
    ($domain:expr, $new:expr) => {{
        let (nodes, mut learned) = (&$domain.network().nodes, None);
        let mut speakers: BTreeMap<_, _> = nodes.keys().map(|name| (name, $new(name))).collect();
        for now in (0..3000).map(|step| Duration::from_millis(20 * step)) {
            for (name, node) in nodes {
                let output = speakers.get_mut(name).unwrap().poll(now);
                learned = output.link_state.filter(|_| name == "r1").or(learned);
                for (port, frame) in output.frames {
                    let Peer::Node { at, .. } = &node.ports[&port].peer else { panic!() };
                    speakers.get_mut(&at.node).unwrap().receive(now, at.port, &frame);
                }
            }
        }
        learned.unwrap()
    }};
}

fn by_isis(file: &str) -> LinkState {
    let domain = domain(file, None);
    flooded!(domain, |name| isis::Speaker::new(
        isis::Config::of_node(&domain, name, None).unwrap(),
        isis::Start::Fresh,
        Duration::ZERO
    ))
}

fn by_ospf(file: &str) -> LinkState {
    let domain = domain(&format!("{file}ospf: {{ area: 51 }}"), None);
    flooded!(domain, |name| ospf::Speaker::new(
        ospf::Config::of_node(&domain, name, None).unwrap(),
        isis::Start::Fresh,
        Duration::ZERO,
        0
    ))
}

/// As a peer gets it over a session.
fn by_bgp_ls(link_state: LinkState) -> LinkState {
    let (now, code_points) = (Duration::ZERO, CodePoints::default());
    let [mut sender, mut receiver] = [1, 2].map(|id| {
        let file = format!("version: 1\nbgp: {{ as: 1, router_id: 10.0.0.{id}, peers: {{ p: {{ address: 10.0.0.9, link_state: both }} }} }}");
        let own = domain(&file, None).network().bgp.clone().unwrap();
        bgp::Session::new(bgp::Config::new(&own, &own.peers["p"], &code_points), [10, 0, 0, id].into(), now)
    });
    sender.advertise(
        bgp::Advertisement::of(&Domain::lenient(Network::default(), Some(link_state), &mut Report::default())).into(),
    );
    while !receiver.is_in_sync() {
        receiver.receive(now, &sender.poll(now, true).bytes);
        sender.receive(now, &receiver.poll(now, true).bytes);
    }
    bgp::link_state(&[("p", receiver.rib())], &code_points, &mut Vec::new()).unwrap()
}

/// With a link state, the file gives no SID, prefix or metric: only cables, hosts and policies.
fn plans(file: &str, learned: Option<&LinkState>) -> Vec<Plan> {
    let configured = domain(file, None);
    let of_node = |name: &String| {
        let mut report = Report::default();
        let learned = learned.map(|link_state| configured.learned_by(name, link_state.clone(), &mut report).unwrap());
        assert_eq!(report, Report::default());
        plan(learned.as_ref().unwrap_or(&configured), Target::Bmv2, name).unwrap()
    };
    configured.network().nodes.keys().map(of_node).collect()
}

#[track_caller]
fn assert_same(file: &str, sources: &[(&str, LinkState)], tables: &[&str]) {
    let expected = plans(file, None);
    assert!(tables.iter().all(|table| expected.iter().any(|plan| plan.entries.keys().any(|key| key.table == *table))));
    for (source, link_state) in sources {
        for (ours, theirs) in plans(file, Some(link_state)).iter().zip(&expected) {
            let differing = |one: &Plan, other: &Plan| {
                format!("{:?}", one.entries.iter().find(|(key, it)| other.entries.get(key) != Some(it)))
            };
            assert!(ours == theirs, "{source}: {} / {}", differing(ours, theirs), differing(theirs, ours));
        }
    }
}

#[test]
fn ipv4_sr_mpls_from_isis_ospf_and_bgp_ls() {
    let file = [LABELS, LINKS].concat();
    let (isis, ospf) = (by_isis(&file), by_ospf(&file));
    let sources = [
        ("IS-IS", isis.clone()),
        ("OSPF", ospf.clone()),
        ("BGP-LS of IS-IS", by_bgp_ls(isis)),
        ("BGP-LS of OSPF", by_bgp_ls(ospf)),
    ];
    assert_same(&file, &sources, &["label", "tap_labels", "route_ipv4", "label_stack"]);
}

#[test]
fn srv6_and_flexible_algorithms_from_isis_and_bgp_ls() {
    let file = [SRV6, LINKS].concat();
    let isis = by_isis(&file);
    assert_same(
        &file,
        &[("IS-IS", isis.clone()), ("BGP-LS", by_bgp_ls(isis))],
        &["my_sid", "tap_copy", "route_ipv6", "label"],
    );
}
