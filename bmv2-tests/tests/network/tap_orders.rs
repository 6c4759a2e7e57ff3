//! Taps that were ordered by command leave every flow on its way.

use std::collections::BTreeSet;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};
use segscope_model::{TapId, TapOrder};

on_every_rig!(each_flow_keeps_its_own_path);

/// Two diamonds, with t between them.
const DIAMONDS: &str = "version: 1
nodes:
  a: { locator: fc00:0:a::/48 }
  p: { locator: fc00:0:1::/48 }
  q: { locator: fc00:0:2::/48 }
  t: { locator: fc00:0:3::/48 }
  x: { locator: fc00:0:4::/48 }
  y: { locator: fc00:0:5::/48 }
  z: { locator: fc00:0:6::/48 }
links:
  - { between: [a/1, p/1] }
  - { between: [a/2, q/1] }
  - { between: [p/2, t/1] }
  - { between: [q/2, t/2] }
  - { between: [t/3, x/1] }
  - { between: [t/4, y/1] }
  - { between: [x/2, z/1] }
  - { between: [y/2, z/2] }
hosts:
  src: { at: a/10, addresses: [10.0.1.2/24, 2001:db8:1::2/64] }
  dst: { at: z/10, addresses: [10.0.4.2/24, 2001:db8:4::2/64] }
monitors:
  m: { at: p/9 }
  n: { at: y/9 }
policies:
  by-q: { at: a, match: { dst_port: 10-19 }, via: [q, z] }
  by-x: { at: a, match: { dst_port: 15-29 }, via: [x, z] }
";

fn each_flow_keeps_its_own_path(rig: Rig) {
    let order = |id, at, to, ports: &str| {
        let mut order = TapOrder::new(TapId(id), "a", at, to);
        order.matching =
            Some(format!("(dst 10.0.4.0/24 or dst 2001:db8:4::/64) and tcp dst port {ports}").parse().unwrap());
        order
    };
    let orders = [order(1, "t", "m", "5-24"), order(2, "z", "n", "17-35")];
    let (mut before, mut after) =
        (Net::start(DIAMONDS, rig), Net::of(domain(DIAMONDS, None).with_taps("a", &orders), rig));
    let mut paths = BTreeSet::new();
    for port in 0..40 {
        let [four, six] =
            [mpls(&[], &v4("10.0.1.2", "10.0.4.2", tcp(port))), mpls(&[], &v6(crate::SRC, crate::DST, tcp(port)))];
        for packet in [four, six] {
            let (untapped, tapped) = (before.send("src", &packet), after.send("src", &packet));
            assert_eq!(tapped.path(), untapped.path(), "port {port}");
            let ends =
                [("dst", 0..=39), ("m", 5..=24), ("n", 17..=35)].into_iter().filter(|(_, ports)| ports.contains(&port));
            assert_eq!(tapped.ends(), ends.map(|(end, _)| end).collect::<Vec<_>>(), "port {port}");
            paths.insert(tapped.path());
        }
    }
    assert_eq!(paths.len(), 4);
}
