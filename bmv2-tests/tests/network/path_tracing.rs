//! Path Tracing's source, midpoint and sink.

use std::sync::mpsc;
use std::time::Duration;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};
use segscope_controller::{Session, tai_now};
use segscope_lab::{End, Fabric};
use segscope_model::network::{Peer, Port};
use segscope_p4src::contract::PuntReason;

use crate::{DST, MICROTAP, SRC, VARIETY, during, plain_v6};

on_every_rig!(
    every_node_records,
    the_stack_keeps_the_newest_twelve,
    times_follow_the_ports_template,
    other_lengths_pass_unchanged,
    the_source_makes_a_probe_as_it_leaves,
    the_sink_wraps_it_for_its_collector,
    a_wrapped_probe_stays_inside_too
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

fn the_source_makes_a_probe_as_it_leaves(rig: Rig) {
    let (domain, runtime) = (domain(VARIETY, None), tokio::runtime::Runtime::new().unwrap());
    let fabric = runtime.block_on(Fabric::start(domain.network(), rig.target(), rig.backend())).unwrap();
    let (sent, frames) = mpsc::channel();
    for (port, used) in &domain.network().nodes["c"].ports {
        let (Peer::Node { at, .. }, sent, port) = (&used.peer, sent.clone(), port.0) else { continue };
        drop(fabric.plug(&End::Port(at.clone()), move |frame| _ = sent.send((port, frame.to_vec()))).unwrap());
    }
    let c = fabric.switches().into_iter().find(|switch| switch.name == "c").unwrap();
    let plan = segscope_controller::plan(&domain, rig.target(), "c").unwrap();
    let mut session = runtime.block_on(Session::open(&c.address, c.device_id, c.cpu_port, &c.pipeline)).unwrap();
    runtime.block_on(session.reconcile(&plan)).unwrap();
    let slack =
        runtime.block_on(session.set_clock(&plan, Duration::from_secs(120))).unwrap().0.uncertainty().as_nanos() as u64;
    // BMv2's ports open a moment after it has its program.
    while session.send(Port(2), vec![0xff; 60]).is_ok_and(|()| frames.recv_timeout(Duration::from_millis(50)).is_err())
    {
    }
    let probe_from = |asked: &V6| {
        let before = tai_now() - slack;
        session.probe(&asked.bytes()).unwrap();
        let (port, frame) = std::iter::from_fn(|| frames.recv_timeout(Duration::from_secs(60)).ok())
            .find(|(_, frame)| frame[0] != 0xff)
            .unwrap();
        (port, frame, before..tai_now() + slack)
    };

    let most = usize::from(rig.target().probe_segments(&domain.network().profile));
    // c has PSP. Its End.X SID takes one pass, and two End SIDs in front of that take three.
    let firsts = [
        ("fc00:0:b::", 2, "fc00:0:b::"),
        ("fc00:0:c:e004:d::", 4, "fc00:0:d::"),
        ("fc00:0:c:c:c:e006:f:0", 6, "fc00:0:f::"),
    ];
    for ((first, port, then), entries) in
        firsts.into_iter().flat_map(|first| (1..=most).map(move |entries| (first, entries)))
    {
        let segments = [vec![first], vec!["fc00:0:a:ef7e::"; entries]].concat();
        let asked = V6 {
            flow_label: 77,
            traffic_class: 184,
            ..srv6("fc00:0:c::", &segments, (59, vec![0, 9, 0, 10, 0xaa])).reduced()
        };
        let (left_by, mut frame, window) = probe_from(&asked);
        assert!(window.contains(&take_tlv_time(&mut frame[14..], 88 + 16 * entries)));
        let mut probe = V6 { payload: (59, vec![0xaa]), ..asked.to(then).hop_limit(63).probe() };
        probe = probe.with_srh(|srh| srh.tlvs = pt_tlv(port, 0, 9, 10));
        assert_eq!((left_by, &frame[14..]), (port, &probe.bytes()[..]));
    }
}

fn the_sink_wraps_it_for_its_collector(rig: Rig) {
    let mut net = Net::start(&format!("{VARIETY}collectors: {{ far: {{ host: dst, sinks: c }} }}"), rig);
    let wrapped = |src, dst, id, hop_limit, probe: &V6| {
        srv6(src, &[dst], probe.inside()).with_srh(|srh| srh.tlvs = pt_tlv(id, 0, 0, 0)).hop_limit(hop_limit).bytes()
    };
    let unpack = |packet: &[u8], window: &std::ops::Range<u64>| {
        let mut packet = without_flow_label(packet);
        assert!(window.contains(&take_tlv_time(&mut packet, 64)));
        (take_interfaces(&mut packet[80..]), packet)
    };

    // c's second SID leads to its collector. Nothing more is recorded on the way there.
    let probe = srv6(SRC, &["fc00:0:b:c:ef7f::"], NOTHING).probe();
    let (outcome, window) = during(&mut net, |net| net.send("src", &probe));
    let inside = probe.to("fc00:0:c:ef7f::").hop_limit(61);
    assert_eq!(unpack(&outcome.only("dst"), &window), (vec![2, 4095], wrapped("fc00:0:c::", DST, 2, 63, &inside)));

    // The port and the time of its arrival outlast the passes for two SIDs in front of the sink's.
    let probe = srv6(SRC, &["fc00:0:b:c:c:c:ef7f:0"], NOTHING).probe();
    let (outcome, window) = during(&mut net, |net| net.send("src", &probe));
    let inside = probe.to("fc00:0:c:ef7f::").hop_limit(61);
    assert_eq!(unpack(&outcome.only("dst"), &window), (vec![2, 4095], wrapped("fc00:0:c::", DST, 2, 63, &inside)));

    // With segments left it goes on to the next first.
    let probe = srv6(SRC, &["fc00:0:c:ef7e::", "3fff::1"], NOTHING).probe();
    let (outcome, window) = during(&mut net, |net| net.send("src", &probe));
    let [punt] = outcome.punts()[..] else { panic!("{:?}", outcome.ends()) };
    let expected = wrapped("fc00:0:c::", "fc00:0:c::", 2, 64, &probe.at_entry(0).hop_limit(61));
    assert_eq!((punt.reason, unpack(&punt.frame[14..], &window)), (PuntReason::Probe, (vec![2, 4095], expected)));

    let to_sink = |payload| v6(SRC, "fc00:0:c:ef7f::", payload);
    assert_eq!(net.send("src", &to_sink(tcp(80))).ends(), ["c drop upper_layer"]);
    let (ping, outcome) = (to_sink((58, vec![128; 8])), net.send("src", &to_sink((58, vec![128; 8]))));
    assert_eq!(
        (outcome.punts()[0].reason, &outcome.punts()[0].frame[14..]),
        (PuntReason::Local, &ping.hop_limit(62).bytes()[..])
    );
    assert_eq!(net.send("outsider", &srv6(SRC, &["fc00:0:c:ef7f::"], NOTHING).probe()).ends(), ["a drop edge_sid"]);
}

fn a_wrapped_probe_stays_inside_too(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let wrapped = |to, inner: V6| srv6(SRC, &[to], inner.inside());
    assert_eq!(net.send("outsider", &wrapped(DST, plain_v6().probe())).ends(), ["a drop edge_probe_in"]);
    assert_eq!(net.send("src", &wrapped("2001:db8:8::2", plain_v6().probe())).ends(), ["d drop edge_probe_out"]);
    assert_eq!(net.send("src", &wrapped(DST, plain_v6().probe())).ends(), ["dst"]);
    let other = V6 { options: Some(filler(6)), ..plain_v6() };
    assert_eq!(net.send("outsider", &wrapped("2001:db8:8::2", other)).ends(), ["customer"]);
}
