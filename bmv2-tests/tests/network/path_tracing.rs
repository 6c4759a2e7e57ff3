//! The Path Tracing midpoint.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::{DST, MICROTAP, SRC, VARIETY, during, plain_v6};

on_every_rig!(
    every_node_records,
    the_stack_keeps_the_newest_twelve,
    times_follow_the_ports_template,
    other_lengths_pass_unchanged
);

fn every_node_records(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let probe = srv6(SRC, &["2001:cafe:200:500:600:4::", DST], NOTHING).probe();
    let mut arrived = net.send("src", &probe).only("dst");
    assert_eq!(take_interfaces(&mut arrived), [2, 5, 6, 3, 4, 10]);
    assert_eq!(arrived, probe.at_entry(0).hop_limit(58).bytes());

    // It may come out of a tunnel, in which nothing is recorded.
    let mut arrived = net.send("src", &v6(SRC, "2001:cafe:300::", plain_v6().probe().inside())).only("dst");
    assert_eq!(take_interfaces(&mut arrived), [4, 10]);
    assert_eq!(arrived, plain_v6().probe().hop_limit(62).bytes());
}

fn the_stack_keeps_the_newest_twelve(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let there_and_back = srv6(SRC, &["2001:cafe:4:100:4:100::", SRC], NOTHING).probe();
    let mut arrived = net.send("src", &there_and_back).only("src");
    assert_eq!(take_interfaces(&mut arrived), [3, 4, 3, 2, 1, 2, 3, 4, 3, 2, 1, 10]);
    assert_eq!(arrived, there_and_back.at_entry(0).hop_limit(64 - 13).bytes());
}

fn times_follow_the_ports_template(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    // f does not trace, and c's PSP spares a probe.
    let probe = srv6(SRC, &["fc00:0:c:f:c::", DST], NOTHING).probe();
    let mut arrived = net.send("src", &probe).only("dst");
    assert_eq!(take_interfaces(&mut arrived), [2, 4095, 6, 4, 10]);
    assert_eq!(arrived, probe.at_entry(0).hop_limit(58).bytes());

    let frame = net.frame_for("b", &plain_v6().probe());
    let towards_src = net.frame_for("b", &plain_v6().to(SRC).probe());
    for _ in 0..50 {
        for (frame, id, shift) in [(&frame, 4095, 20), (&towards_src, 1, 16)] {
            let (mut visit, window) = during(&mut net, |net| net.inject("b", 5, frame));
            let [(recorded_id, tts)] = take_mcds(&mut visit.sent[0].1[14..])[..] else { panic!("not one MCD") };
            let mut possible = window.clone().step_by(1 << 10).map(|time| ((time % 1_000_000_000) >> shift) as u8);
            assert!(recorded_id == id && possible.any(|bits| bits == tts), "{tts} in {window:?}");
        }
    }
}

fn other_lengths_pass_unchanged(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for length in [4, 12, 44] {
        let packet = V6 { options: Some([vec![0x32, length], vec![7; length.into()]].concat()), ..plain_v6() };
        assert_eq!(net.send("src", &packet).only("dst"), packet.hop_limit(60).bytes());
    }
    let mut followed = srv6(SRC, &["fc00:0:b::", DST], NOTHING).probe();
    followed.options.as_mut().unwrap().extend(filler(16));
    let mut arrived = net.send("src", &followed).only("dst");
    assert_eq!(take_interfaces(&mut arrived), [2, 4095, 4, 10]);
    assert_eq!(arrived, followed.at_entry(0).hop_limit(60).bytes());
}
