//! SR-MPLS, and its taps.

use std::collections::BTreeSet;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Outcome, Rig, domain, on_every_rig};
use segscope_lab::Event;

use crate::{MICROTAP, plain_v4, plain_v6, variety_for_labels};

on_every_rig!(
    the_drafts_stacks_tap,
    each_way_to_end_a_segment,
    adjacency_labels_and_deep_stacks,
    what_cannot_be_switched_is_counted,
    flows_spread_by_stack_and_entropy,
    a_headend_pushes_its_policys_stack,
    taps_of_every_kind,
    packets_follow_frrs_labels,
    it_needs_no_srv6,
);

/// The labels on each link of the packet's own way.
fn stacks(outcome: &Outcome) -> Vec<Vec<u32>> {
    let frames = outcome.0.steps.iter().filter(|step| !step.is_copy).filter_map(|step| match &step.event {
        Event::Forwarded { frame, .. } => Some(frame),
        _ => None,
    });
    frames.map(|frame| if frame[12..14] == [0x88, 0x47] { labels_of(&frame[14..]) } else { Vec::new() }).collect()
}

fn frame_at(outcome: &Outcome, receiver: &str) -> Framed {
    let (_, frame) = outcome.0.received(receiver).next().unwrap();
    (u16::from_be_bytes([frame[12], frame[13]]), outcome.only(receiver))
}

/// An EtherType, and what follows it.
type Framed = (u16, Vec<u8>);

/// Each packet, and what it is once one node has routed it.
fn both_versions() -> [(Box<dyn Packet>, Framed); 2] {
    [
        (Box::new(plain_v4()), mpls(&[], &plain_v4().ttl(63))),
        (Box::new(plain_v6()), mpls(&[], &plain_v6().hop_limit(63))),
    ]
}

fn drafts_stacks(mut net: Net) {
    for (packet, routed) in both_versions() {
        for (labels, monitors) in [
            (&[16002, 16055, 16004][..], &["monitor-1"][..]),
            (&[16002, 16055, 16066, 16004], &["monitor-1", "monitor-2"]),
            (&[16005, 16004], &[]),
        ] {
            let outcome = net.send("src", &mpls(labels, &*packet));
            assert_eq!(outcome.ends(), [&["dst"], monitors].concat());
            assert_eq!(frame_at(&outcome, "dst"), routed);
            monitors.iter().for_each(|monitor| assert_eq!(frame_at(&outcome, monitor), mpls(&[16004], &*packet)));
        }
    }
}

fn the_drafts_stacks_tap(rig: Rig) {
    drafts_stacks(Net::with_labels(MICROTAP, rig));
}

fn it_needs_no_srv6(rig: Rig) {
    let file = format!("{MICROTAP}profile: {{ features: [sr-mpls, microtap] }}");
    let mut net = Net::start(&file, rig);
    assert_eq!(net.send("src", &v4("10.0.1.2", "10.0.4.2", tcp(443))).ends(), ["dst", "monitor-1", "monitor-1"]);
    drafts_stacks(net);
}

/// b wants no PHP, e an explicit null, and c's SRGB starts at 30000. The prefixes are IPv6, so the null is 2.
fn each_way_to_end_a_segment(rig: Rig) {
    let mut net = Net::with_labels(&variety_for_labels(), rig);
    for (packet, routed) in both_versions() {
        for (labels, on_the_links) in [
            (&[16004][..], &[&[16004][..], &[30004], &[]][..]),
            (&[16002, 16004], &[&[16002, 16004], &[30004], &[]]),
            (&[16001, 16001, 16004], &[&[16004], &[30004], &[]]),
            (&[16003, 30004], &[&[16003, 30004], &[30004], &[]]),
            (&[16005, 16002, 16004], &[&[16005, 16002, 16004], &[2, 16002, 16004], &[16002, 16004], &[30004], &[]]),
            (&[0, 16004, 16004], &[&[16004, 16004], &[30004, 16004], &[16004]]),
        ] {
            let outcome = net.send("src", &mpls(labels, &*packet));
            assert_eq!(stacks(&outcome), on_the_links);
            assert_eq!(frame_at(&outcome, "dst"), routed, "{labels:?}");
        }
    }
    // A swap keeps the traffic class, and takes one off the TTL.
    let outcome = net.send("src", &(0x8847, [&[0x03, 0xe8, 0x4b, 9][..], &plain_v4().bytes()].concat()));
    assert_eq!(outcome.hops()[1].1[..4], [0x07, 0x53, 0x4b, 7]);
    // What lies under the last label may be for a SID of the same node.
    let for_b = v6(crate::SRC, "fc00:0:b:101:d::", plain_v4().inside());
    if rig.has_both_data_planes() {
        assert_eq!(net.send("src", &mpls(&[16002], &for_b)).ends(), ["dst", "m1"]);
    }
}

/// An Adj-SID is 15000 and its port.
fn adjacency_labels_and_deep_stacks(rig: Rig) {
    let mut net = Net::with_labels(&variety_for_labels(), rig);
    assert_eq!(net.send("src", &mpls(&[15002, 15005, 15006, 15003, 15004], &plain_v4())).path(), "a b e f c d");
    for trips in [3, 4, 20] {
        let labels = [[15002, 15001].repeat(trips), vec![16004]].concat();
        let outcome = net.send("src", &mpls(&labels, &plain_v6()));
        assert_eq!(outcome.path(), "a b ".repeat(trips) + "a b c d");
        assert_eq!(outcome.only("dst"), plain_v6().hop_limit(63).bytes());
    }
}

fn what_cannot_be_switched_is_counted(rig: Rig) {
    let mut net = Net::with_labels(&variety_for_labels(), rig);
    let with_ttl = |ttl| (0x8847, [stack(&[16004], ttl), plain_v4().bytes()].concat());
    let probe = v6(crate::SRC, "2001:db8:8::2", NOTHING).probe();
    for (from, packet, end) in [
        ("src", mpls(&[999], &plain_v4()), "a drop unknown_label"),
        ("src", mpls(&[16002, 3], &plain_v4()), "b drop unknown_label"),
        ("src", mpls(&[16099], &plain_v4()), "a drop unknown_label"),
        ("src", with_ttl(2), "b drop hop_limit"),
        ("src", with_ttl(3), "c drop hop_limit"),
        ("src", with_ttl(4), "dst"),
        ("src", mpls(&[16004], &(0, vec![0; 40])), "c drop not_ip"),
        ("src", mpls(&[16002], &(0, vec![0; 40])), "b drop not_ip"),
        ("src", mpls(&[16002, 7], &plain_v4()), "b drop malformed"),
        ("src", mpls(&[16001; 12], &plain_v4()), "a drop too_many_passes"),
        ("src", mpls(&[16004, 16004], &probe), "d drop edge_probe_out"),
        ("outsider", mpls(&[16004], &plain_v4()), "a drop edge_label"),
    ] {
        assert_eq!(net.send(from, &packet).ends(), [end], "{packet:02x?}");
    }
}

/// From r2 there are two ways to r6.
fn flows_spread_by_stack_and_entropy(rig: Rig) {
    let mut net = Net::with_labels(MICROTAP, rig);
    let flow = |port: u32| v4("10.0.1.2", "10.0.4.2", tcp(port as u16));
    let mut paths = |packet: &dyn Fn(u32) -> (u16, Vec<u8>)| {
        let third_hop = |outcome: Outcome| outcome.hops()[2].0.to_owned();
        (0..32).map(|number| third_hop(net.send("src", &packet(number)))).collect::<BTreeSet<_>>().len()
    };
    assert_eq!(paths(&|number| mpls(&[16006, 16004], &flow(number))), 2, "by the packet inside");
    assert_eq!(paths(&|number| mpls(&[16006, 100 + number, 16004], &flow(1))), 2, "by the stack");
    assert_eq!(paths(&|number| mpls(&[16006, 7, 100 + number, 16004], &flow(1))), 2, "by the entropy label");
    assert_eq!(paths(&|number| mpls(&[16006, 7, 100, 16004], &flow(number))), 1, "and then by nothing else");
    for labels in [&[16006, 7, 16055, 16004][..], &[16001, 7, 99, 16004], &[16004, 7, 99], &[7, 99, 7, 99, 16004]] {
        let outcome = net.send("src", &mpls(labels, &plain_v4()));
        assert_eq!(
            (outcome.ends(), outcome.only("dst")),
            (vec!["dst".into()], plain_v4().ttl(63).bytes()),
            "{labels:?}"
        );
    }
}

fn a_headend_pushes_its_policys_stack(rig: Rig) {
    let mut net = Net::with_labels(&variety_for_labels(), rig);
    let to_port = |port| v4("10.0.1.2", "10.0.4.2", tcp(port));
    let outcome = net.send("src", &to_port(20));
    assert_eq!(stacks(&outcome)[0], [16002, 15005, 16003, 30103, 30004]);
    assert_eq!((outcome.path(), outcome.ends()), ("a b e f c d".into(), vec!["dst".into(), "m3".into()]));
    assert_eq!(outcome.only("dst"), to_port(20).ttl(62).bytes());
    assert_eq!(outcome.only("m3"), mpls(&[30004], &to_port(20).ttl(63)).1);

    // It taps at both its ends.
    let packet = v6(crate::SRC, crate::DST, tcp(21));
    let outcome = net.send("src", &packet);
    assert_eq!(outcome.ends(), ["dst", "m1", "m3"]);
    assert_eq!(outcome.only("dst"), packet.hop_limit(62).bytes());
    assert_eq!(frame_at(&outcome, "m3"), mpls(&[], &packet.hop_limit(63)));
}

fn taps_of_every_kind(rig: Rig) {
    let mut net = Net::with_labels(&variety_for_labels(), rig);
    // b's own monitor has the local label 15020.
    let taps = [(16101, "m1"), (15020, "m4"), (16102, "m2"), (16103, "m3")];
    for (first, count) in (0..4).flat_map(|first| (1..=4).map(move |count| (first, count))) {
        let (labels, mut monitors): (Vec<_>, Vec<_>) = taps.iter().cycle().skip(first).take(count).copied().unzip();
        monitors.sort();
        // b reads its own label first, or else a tap's.
        for to_b in [16002, 15002] {
            let outcome = net.send("src", &mpls(&[&[to_b][..], &labels, &[16004]].concat(), &plain_v4()));
            assert_eq!(
                (outcome.ends(), outcome.path()),
                ([&["dst"], &monitors[..]].concat().iter().map(|it| it.to_string()).collect(), "a b c d".into())
            );
            monitors.iter().for_each(|monitor| assert_eq!(outcome.only(monitor), mpls(&[16004], &plain_v4()).1));
        }
    }
    for (labels, ends) in [
        (&[16002, 16101, 16101, 16101, 16101, 16102, 16004][..], &["dst", "m1", "m1", "m1", "m1", "m2"][..]),
        // f cannot tap, and the island cannot be reached.
        (&[16006, 16101, 16004], &["dst"]),
        (&[16002, 16105, 16101, 16004], &["dst", "m1"]),
        // c reads the tap in its SRGB, and the copy has it in the monitor's.
        (&[16003, 30101, 30004], &["dst", "m1"]),
        (&[16004, 16101], &["dst", "m1"]),
        (&[16002, 16101, 999], &["b drop unknown_label", "m1"]),
    ] {
        assert_eq!(net.send("src", &mpls(labels, &plain_v4())).ends(), ends, "{labels:?}");
    }
    let outcome = net.send("src", &mpls(&[16103, 16004], &plain_v4()));
    let Event::Forwarded { frame, .. } = &outcome.0.steps[0].event else { panic!("{:?}", outcome.0.steps) };
    assert_eq!(frame[14..], mpls(&[16004, 16103, 16004], &plain_v4()).1);
}

/// The expected labels are those of `show mpls table` on FRR's routers. r3's SRGB starts at 30000.
fn packets_follow_frrs_labels(rig: Rig) {
    let capture = include_bytes!("../../../examples/captures/frr-isis-sr-mpls.pcap");
    let mut net = Net::of(domain(&rig.with_labels(include_str!("../../../examples/frr-lab.yaml")), Some(capture)), rig);
    let mut ways = BTreeSet::new();
    for packet in (0..32).map(|port| v4("10.0.1.2", "10.0.4.2", tcp(port))) {
        let outcome = net.send("src", &mpls(&[16004], &packet));
        assert_eq!(outcome.only("dst"), packet.ttl(63).bytes());
        ways.insert((outcome.path(), stacks(&outcome).concat()));
    }
    let expected =
        [("r1 r2 r3 r4", vec![16004, 30004, 16004]), ("r1 r2 r5 r6 r3 r4", vec![16004, 16004, 16004, 30004, 16004])];
    assert_eq!(ways, expected.map(|(path, labels)| (path.to_owned(), labels)).into());
}
