//! Taps, beyond the draft's own examples.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};
use segscope_lab::Event;

use crate::{DST, SRC, VARIETY, plain_v4};

on_every_rig!(
    adjacent_taps_make_equal_copies,
    full_sids,
    a_copy_travels_under_the_monitors_sid,
    some_taps_make_no_copy,
    taps_beside_other_sids,
    a_policy_taps_at_its_own_ends,
);

fn adjacent_taps_make_equal_copies(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let tids = [("101", "m1"), ("204", "m4"), ("102", "m2"), ("103", "m3")];
    for (first, count) in (0..4).flat_map(|first| (1..=4).map(move |count| (first, count))) {
        let (tids, mut monitors): (Vec<_>, Vec<_>) = tids.iter().cycle().skip(first).take(count).copied().unzip();
        monitors.sort();
        let tids = tids.join(":");
        // With the next node in the container, with the container used up, and without the node's own C-SID in front.
        let in_container = v6(SRC, &format!("fc00:0:b:{tids}:d{}", ":0".repeat(4 - count)), plain_v4().inside());
        let used_up = srv6(SRC, &[&format!("fc00:0:b:{tids}::"), "fc00:0:d::"], plain_v4().inside());
        let short = in_container.to(&format!("fc00:0:{tids}:d::"));
        let behind_end_x = srv6(SRC, &["fc00:0:a:e002::", &short.dst.to_string()], plain_v4().inside());
        for (packet, at_b) in [
            (&in_container, in_container.clone()),
            (&used_up, used_up.clone()),
            (&behind_end_x, behind_end_x.at_entry(0)),
        ] {
            let outcome = net.send("src", packet);
            assert_eq!(outcome.ends(), [&["dst"], &monitors[..]].concat(), "{packet:?}");
            assert_eq!(outcome.only("dst"), plain_v4().ttl(63).bytes());
            assert_eq!(outcome.hops()[1].1[7], 62, "the hop limit falls once");
            monitors.iter().for_each(|monitor| assert_eq!(outcome.only(monitor), at_b.hop_limit(62).bytes()));
        }
    }
    let five = srv6(SRC, &["fc00:0:b:101:101:101:101:102", "fc00:0:d::"], plain_v4().inside());
    assert_eq!(net.send("src", &five).ends(), ["dst", "m1", "m1", "m1", "m1", "m2"]);
}

fn full_sids(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let packet = srv6(SRC, &["fc00:0:e:103::", "fc00:0:e:201::", "fc00:0:e:104::", DST], udp(SRC, DST, b"data"));
    for packet in [packet.reduced(), packet] {
        let outcome = net.send("src", &packet);
        assert_eq!(outcome.ends(), ["dst", "m1", "m3", "m4"]);
        assert_eq!(outcome.only("m3"), packet.hop_limit(61).bytes());
        assert_eq!(outcome.only("m1"), packet.at_entry(2).hop_limit(61).bytes());
        assert_eq!(outcome.only("m4"), packet.at_entry(1).hop_limit(61).bytes());
        assert_eq!(outcome.only("dst"), packet.at_entry(0).hop_limit(58).bytes());
    }
}

fn a_copy_travels_under_the_monitors_sid(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    // The copy passes b and c, whose tap SIDs are inside it.
    let packet = v6(SRC, "fc00:0:a:103:b:204:d:0", plain_v4().inside());
    let outcome = net.send("src", &packet);
    assert_eq!(outcome.ends(), ["dst", "m3", "m4"]);

    let Event::Forwarded { frame, .. } = &outcome.0.steps[0].event else { panic!("{:?}", outcome.0.steps) };
    assert_eq!(
        without_flow_label(&frame[14..]),
        v6("2001:db8::a", "fc00:0:d:103::", packet.hop_limit(63).inside()).bytes()
    );
    let dst_mac = |monitor| outcome.0.received(monitor).next().unwrap().1[..6].to_vec();
    assert_eq!([dst_mac("m3"), dst_mac("m4")], [[0xff; 6], [2, 0, 0, 0, 0, 0x44]]);

    // Another vendor's tapping node may use H.Encaps, with an SRH.
    let foreign = srv6(SRC, &["fc00:0:d:103::"], packet.inside());
    assert_eq!(net.send("src", &foreign).only("m3"), packet.bytes());
}

fn some_taps_make_no_copy(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let to = |dst| v6(SRC, dst, plain_v4().inside());
    for (packet, ends) in [
        (to("fc00:0:b:105:d::"), &["dst"][..]),
        (to("fc00:0:b:105:101:105:d:0"), &["dst", "m1"]),
        (to("fc00:0:f:101:d::"), &["dst"]),
        (to("fc00:0:b:101::"), &["b drop tap_is_last"]),
        (to("fc00:0:b:101:102:d::").hop_limit(2), &["b drop hop_limit"]),
        (srv6(SRC, &["fc00:0:b:101::", DST], NOTHING).with_srh(|srh| srh.segments_left = 3), &["b drop bad_srh"]),
        // The draft copies before it routes.
        (to("fc00:0:b:101:77::"), &["b drop unknown_sid", "m1"]),
    ] {
        assert_eq!(net.send("src", &packet).ends(), ends, "{packet:?}");
    }
}

fn taps_beside_other_sids(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let then_end_x = v6(SRC, "fc00:0:b:204:e005:d::", plain_v4().inside());
    let outcome = net.send("src", &then_end_x);
    assert!(outcome.path().starts_with("a b e"));
    assert_eq!(outcome.only("m4"), then_end_x.hop_limit(62).bytes());

    let after_end = srv6(SRC, &["fc00:0:b::", "fc00:0:b:204:101::", DST], NOTHING);
    let outcome = net.send("src", &after_end);
    assert_eq!(outcome.only("dst"), after_end.at_entry(0).hop_limit(60).bytes());
    assert_eq!([outcome.only("m4"), outcome.only("m1")], [0, 1].map(|_| after_end.at_entry(1).hop_limit(62).bytes()));
}

fn a_policy_taps_at_its_own_ends(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let packet = v4("10.0.1.2", "10.0.4.2", tcp(9));
    let outcome = net.send("src", &packet);
    assert_eq!(outcome.ends(), ["dst", "m1", "m3", "m4"]);
    assert_eq!(outcome.only("dst"), packet.ttl(61).bytes());

    // Both monitors' own nodes tap by their local TIDs.
    let steered = v6("fc00:0:b::1", "fc00:0:b:204:101:d:203:d", packet.ttl(62).inside());
    assert_eq!(without_flow_label(&outcome.only("m4")), steered.bytes());
    assert_eq!(without_flow_label(&outcome.only("m1")), steered.bytes());
    assert_eq!(without_flow_label(&outcome.only("m3")), steered.to("fc00:0:d:203:d::").hop_limit(62).bytes());
}
