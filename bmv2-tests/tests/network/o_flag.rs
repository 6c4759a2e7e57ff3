//! RFC 9259.

use std::time::Instant;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::{DST, SRC, VARIETY, during};

on_every_rig!(each_endpoint_copies_once, it_meets_taps_and_path_tracing, copies_are_rate_limited);

fn each_endpoint_copies_once(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let packet = srv6(SRC, &["fc00:0:b:b:d::", DST], udp(SRC, DST, b"data")).o_flag();
    let (outcome, window) = during(&mut net, |net| net.send("src", &packet));
    assert_eq!(outcome.ends(), ["b punt Oam", "d punt Oam", "dst"]);
    assert_eq!(outcome.only("dst"), packet.at_entry(0).hop_limit(60).bytes());

    let copies: Vec<_> = outcome.punts().iter().map(|punt| (punt.port.0, punt.frame[14..].to_vec())).collect();
    assert_eq!(copies, [(1, packet.hop_limit(63).bytes()), (3, packet.to("fc00:0:d::").hop_limit(61).bytes())]);
    assert!(outcome.punts().iter().all(|punt| window.contains(&punt.tai.unwrap())));

    assert_eq!(net.send("src", &packet.hop_limit(2)).ends(), ["b drop hop_limit", "b punt Oam"]);
    assert_eq!(net.send("src", &packet.with_srh(|srh| srh.flags = !0x20)).ends(), ["dst"]);
}

fn it_meets_taps_and_path_tracing(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let packet = srv6(SRC, &["fc00:0:b:101:102:103:204:0", DST], NOTHING).o_flag().probe();
    let (outcome, window) = during(&mut net, |net| net.send("src", &packet));
    assert_eq!(outcome.ends(), ["b punt Oam", "dst", "m1", "m2", "m3", "m4"]);
    assert_eq!(take_interfaces(&mut outcome.only("dst")), [2, 4095, 4, 10]);

    let punt = outcome.punts()[0];
    assert!(punt.port.0 == 1 && window.contains(&punt.tai.unwrap()));
    let copies = ["m1", "m2", "m3", "m4"].map(|monitor| (outcome.only(monitor), 62));
    for (mut copy, hop_limit) in copies.into_iter().chain([(punt.frame[14..].to_vec(), 63)]) {
        assert_eq!(take_interfaces(&mut copy), [2], "a copy records nothing");
        assert_eq!(copy, packet.hop_limit(hop_limit).bytes());
    }
}

fn copies_are_rate_limited(rig: Rig) {
    let mut net = Net::start(&VARIETY.replace("rate: 1000000", "rate: 1, burst: 3"), rig);
    let frame = net.frame_for("b", &srv6(SRC, &["fc00:0:b::", DST], NOTHING).o_flag());
    let started = Instant::now();
    let visits: Vec<_> = (0..60).map(|_| net.inject("b", 1, &frame)).collect();
    let copies: usize = visits.iter().map(|visit| visit.punts.len()).sum();
    assert!((3..=4 + started.elapsed().as_secs() as usize).contains(&copies), "{copies}");
    assert!(visits.iter().all(|visit| visit.sent.len() == 1));
}
