//! Packets that follow a flexible algorithm.

use std::net::Ipv6Addr;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::plain_v4;

on_every_rig!(by_segments, by_labels);

/// The IGP's way from a to d is direct. That of algorithm 128 is by b and c.
fn file(policy: &str, monitor: &str) -> String {
    let example = include_str!("../../../examples/flex-algo.yaml").split("\nmeasurements:").next().unwrap();
    let file = example.replace(", dscp: ef }", &format!(" }}{policy}")).replace("sid_index: 77", monitor);
    file + "taps: [{ policy: voice, at: b, to: m }]"
}

fn destination(packet: &[u8]) -> String {
    Ipv6Addr::from(<[u8; 16]>::try_from(&packet[24..40]).unwrap()).to_string()
}

fn by_segments(rig: Rig) {
    // From b, both algorithms reach d by c, but algorithm 0 has a too.
    for (monitor, copied_to) in [("algorithm: 0", "fc00:0:4:777::"), ("algorithm: 128", "fc00:80:4:777::")] {
        let outcome = Net::start(&file("", monitor), rig).send("src", &plain_v4());
        assert_eq!((outcome.path(), outcome.ends()), ("a b c d".into(), vec!["dst".into(), "m".into()]));
        let hops = outcome.hops();
        assert_eq!([hops[0].1, hops[1].1].map(destination), ["fc00:80:2:777:4::", "fc00:80:4::"]);
        let copies = outcome.0.steps.iter().filter(|step| step.is_copy).filter_map(|step| match &step.event {
            segscope_lab::Event::Forwarded { frame, .. } => Some(destination(&frame[14..])),
            _ => None,
        });
        assert_eq!(copies.collect::<Vec<_>>(), [copied_to; 2]);
    }
}

fn by_labels(rig: Rig) {
    let mut net = Net::with_labels(&file(", dataplane: mpls", "sid_index: 77"), rig);
    let outcome = net.send("src", &plain_v4());
    assert_eq!((outcome.path(), outcome.ends()), ("a b c d".into(), vec!["dst".into(), "m".into()]));
    // a has popped b's label, and d's is its index 4 and the offset 100.
    assert_eq!([0, 1].map(|hop| labels_of(outcome.hops()[hop].1)), [vec![16077, 16104], vec![16104]]);
    let back = v4("10.0.4.2", "10.0.1.2", udp("10.0.4.2", "10.0.1.2", b"back"));
    assert_eq!(net.send("dst", &back).path(), "d a");
}
