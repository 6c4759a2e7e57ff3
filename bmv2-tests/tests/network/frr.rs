//! Switches that are programmed from what FRR flooded.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};

on_every_rig!(probes_take_the_links_that_frrs_sids_name, a_policy_avoids_spelling_another_sid);

const LAB: &str = include_str!("../../../examples/frr-lab.yaml");
const CAPTURE: &[u8] = include_bytes!("../../../examples/captures/frr10-isis-srv6-flexalgo.pcap");
const SRC: &str = "2001:db8:a1::2";
const DST: &str = "2001:db8:a4::2";

/// The functions are those of FRR's `show isis database detail`. Port N leads to router N.
fn probes_take_the_links_that_frrs_sids_name(rig: Rig) {
    let mut net = Net::of(domain(LAB, Some(CAPTURE)), rig);
    for (segments, interfaces) in [
        (&["fcbb:bb00:5:6:4::"][..], &[2, 5, 6, 3, 4, 10][..]),
        (&["fcbb:bb00:2:2:4::"], &[2, 3, 4, 10]),
        (&["fcbb:bb00:2:3:4::"], &[2, 5, 6, 3, 4, 10]),
        (&["fcbb:bb00:1:1::", "fcbb:bb00:2:2::", "fcbb:bb00:6:2::", "fcbb:bb00:5:2::"], &[2, 3, 6, 5, 6, 3, 4, 10]),
        (&["fcbb:bb00:5:1::", "fcbb:bb00:2:2::"], &[2, 5, 2, 3, 4, 10]),
    ] {
        let probe = srv6(SRC, &[segments, &[DST]].concat(), NOTHING).probe();
        assert_eq!(take_interfaces(&mut net.send("src", &probe).only("dst")), interfaces, "{segments:?}");
    }
}

fn a_policy_avoids_spelling_another_sid(rig: Rig) {
    let intents = "monitors:
  m: { at: r6/9 }
policies:
  p: { at: r1, match: { dst: 10.0.4.0/24 }, via: [r5, r2, r1, r2/3, r4] }
taps:
  - { policy: p, at: r3, to: m }";
    let mut net = Net::of(domain(&format!("{LAB}{intents}"), Some(CAPTURE)), rig);
    let packet = v4("10.0.1.2", "10.0.4.2", tcp(80));
    let outcome = net.send("src", &packet);
    assert_eq!(outcome.path(), "r1 r2 r5 r2 r1 r2 r3 r4");
    assert_eq!(outcome.ends(), ["dst", "m"]);
    assert_eq!(outcome.only("dst"), packet.ttl(62).bytes());
}
