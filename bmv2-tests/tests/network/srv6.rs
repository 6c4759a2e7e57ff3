//! RFC 8754, 8986 and 9800.

use std::io::Write;
use std::net::{IpAddr, Ipv6Addr};
use std::process::Command;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};
use segscope_controller::sid_counts;
use segscope_model::link_state::{Adjacency, LinkState, Locator, Reach, Router, RouterId, Topology};
use segscope_model::sid::{Behavior, Flavors, Sid};
use segscope_model::{Domain, Report};
use segscope_wire::isis::Level;

use crate::{DST, SRC, VARIETY, plain_v4, plain_v6};

on_every_rig!(
    end_takes_any_valid_srh,
    end_refuses_a_bad_srh_but_transit_does_not,
    end_gives_the_bytes_that_linux_gave,
    end_does_what_linux_does_for_every_segments_left,
    flavors,
    end_x,
    end_dt,
    several_sids_of_one_node,
    headend,
);

const A: &str = "fc00:0:a::";
const B: &str = "fc00:0:b::";
const C: &str = "fc00:0:c::";
const D: &str = "fc00:0:d::";
const E: &str = "fc00:0:e::";

fn data() -> Payload {
    udp(SRC, DST, b"data")
}

/// Pad1, PadN, and both round a TLV that is not known (RFC 8754 section 2.1.1).
const PADDINGS: [[u8; 8]; 3] = [[0; 8], [4, 6, 0, 0, 0, 0, 0, 0], [0, 0x7c, 1, 9, 4, 2, 0, 0]];

fn end_takes_any_valid_srh(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for count in 1..=6u8 {
        let entries: Vec<String> = (0..count).map(|entry| format!("fc00:0:d::{}", entry + 1)).collect();
        let list = srv6(SRC, &entries.iter().map(String::as_str).collect::<Vec<_>>(), data()).to(B);
        // One above Last Entry is a reduced SRH. 120 bytes of TLVs are more than the parser reads.
        for (left, tlvs) in (1..=count).flat_map(|left| [0, 8, 16, 40, 120].map(|tlvs| (left, tlvs))) {
            let packet =
                list.with_srh(|srh| (srh.segments_left, srh.tlvs) = (left, filler(tlvs.max(2))[..tlvs].to_vec()));
            let sent = net.inject("b", 1, &net.frame_for("b", &packet)).sent;
            let sent: Vec<_> = sent.iter().map(|(port, frame)| (port.0, frame[14..].to_vec())).collect();
            assert_eq!(sent, [(3, packet.at_entry(left - 1).hop_limit(63).bytes())], "{packet:?}");
        }
    }
    for tlvs in PADDINGS {
        let packet = srv6(SRC, &[B, DST], data()).with_srh(|srh| srh.tlvs = tlvs.into());
        assert_eq!(net.send("src", &packet).only("dst"), packet.at_entry(0).hop_limit(60).bytes());
    }
    for size in [6, 14, 38, 62] {
        let packet = V6 { options: Some(filler(size)), ..srv6(SRC, &[B, DST], data()) };
        assert_eq!(net.send("src", &packet).only("dst"), packet.at_entry(0).hop_limit(60).bytes());
    }
}

fn end_refuses_a_bad_srh_but_transit_does_not(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let good = srv6(SRC, &[B, D, DST], data());
    let with_byte = |at: usize, value| {
        let mut bytes = good.bytes();
        bytes[at] = value;
        bytes
    };
    for (bytes, reason) in [
        (good.with_srh(|srh| srh.segments_left = 4).bytes(), "bad_srh"),
        (with_byte(44, 3), "bad_srh"),
        (with_byte(41, 5), "bad_srh"),
        (srv6(SRC, &[B, D, D, D, D, D, DST], data()).bytes(), "headers_too_long"),
        (V6 { options: Some(filler(70)), ..good.clone() }.bytes(), "headers_too_long"),
        (good.bytes()[..70].to_vec(), "malformed"),
        (good.hop_limit(2).bytes(), "hop_limit"),
        (V6 { payload: tcp(80), ..good.with_srh(|srh| srh.segments_left = 0) }.bytes(), "upper_layer"),
    ] {
        let outcome = net.send("src", &(0x86dd, bytes.clone()));
        assert_eq!(outcome.ends(), [format!("b drop {reason}")]);
        assert_eq!(outcome.hops(), [("a", &[&bytes[..7], &[bytes[7] - 1], &bytes[8..]].concat()[..])]);
    }
    assert_eq!(net.send("src", &good.to("fc00:0:e:77::")).ends(), ["e drop unknown_sid"]);
}

fn end_gives_the_bytes_that_linux_gave(rig: Rig) {
    let capture = include_bytes!("../../../examples/captures/linux-srh-end-3hops.pcap");
    let frames = segscope_routing::capture::read(capture, &mut Vec::new()).unwrap();
    let packets: Vec<&[u8]> = frames.iter().map(|frame| frame.ethernet_payload().unwrap().1).collect();
    let with_left = |left| packets.iter().filter(move |packet| packet[43] == left);

    // No network file gives a SID such as 2001:db8::2, so the IGP tells of them.
    let mut routers = ["r2", "r3", "r4"].map(Router::new);
    let topology = Topology { level: Level::L2, id: 0 };
    for (index, router) in routers.iter_mut().enumerate() {
        let address: Ipv6Addr = format!("2001:db8::{}", index + 2).parse().unwrap();
        router.prefixes.push(Reach::new(topology, IpAddr::V6(address).into(), 0));
        router.locators.push(Locator { prefix: address.into(), can_tap: false });
        router.sids.push(Sid {
            address,
            behavior: Behavior::End(Flavors::default()),
            next_csid: false,
            structure: None,
        });
        let neighbors = (0..3).filter(|other| index.abs_diff(*other) == 1);
        router.adjacencies.extend(neighbors.map(|other| Adjacency::new(topology, RouterId(other), 10)));
    }
    let mut flooded = LinkState::default();
    flooded.routers = routers.into();
    let file = "{ version: 1, nodes: { r2: , r3: , r4: }, links: [between: [r2/2, r3/1], between: [r3/2, r4/1]],
        hosts: { src: { at: r2/1, trusted: true } } }";
    let network = domain(file, None).network().clone();
    let mut net = Net::of(Domain::new(network, Some(flooded), &mut Report::default()).unwrap(), rig);

    assert_eq!(with_left(2).count(), 3);
    for ((sent, after_one), after_two) in with_left(2).zip(with_left(1)).zip(with_left(0)) {
        assert_eq!(net.send("src", &(0x86dd, sent.to_vec())).hops(), [("r2", *after_one), ("r3", *after_two)]);
    }
}

fn end_does_what_linux_does_for_every_segments_left(rig: Rig) {
    let alone = |words: &[&str]| Command::new("unshare").args(["--net", "--map-root-user"]).args(words).output();
    let probe = "ip link add type veth && test -e /proc/sys/net/ipv6/conf/all/seg6_enabled";
    if !alone(&["sh", "-c", probe]).is_ok_and(|it| it.status.success()) {
        let why = b"SKIPPED Linux's End: it needs iproute2, network namespaces, and a kernel with IPv6\n";
        return std::io::stderr().write_all(why).unwrap();
    }
    let mut packets = Vec::new();
    for count in 1..=6u8 {
        let entries: Vec<String> = (1..=count).map(|entry| format!("fc00:0:d::{entry}")).collect();
        let list = srv6(SRC, &entries.iter().map(String::as_str).collect::<Vec<_>>(), tcp(80)).to(B);
        packets.extend((0..=count + 1).map(|left| list.with_srh(|srh| srh.segments_left = left)));
    }
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let given: Vec<_> = packets.iter().map(|packet| hex(&packet.bytes())).collect();
    let words = ["python3", "-c", include_str!("linux_end.py")].into_iter().chain(given.iter().map(String::as_str));
    let output = alone(&Vec::from_iter(words)).unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let theirs: Vec<_> = str::from_utf8(&output.stdout).unwrap().lines().collect();
    assert_eq!(theirs.len(), packets.len());

    let mut net = Net::start(VARIETY, rig);
    // Some kernels refuse a reduced SRH here, which RFC 8754 section 4.3.1.1 allows. Another test has those.
    let is_reduced =
        |packet: &V6| packet.srh.as_ref().is_some_and(|srh| usize::from(srh.segments_left) == srh.entries.len());
    for (packet, theirs) in
        packets.iter().zip(theirs).filter(|(packet, theirs)| !(is_reduced(packet) && theirs.is_empty()))
    {
        let sent = net.inject("b", 1, &net.frame_for("b", packet)).sent;
        assert_eq!(sent.iter().map(|(_, frame)| hex(&frame[14..])).collect::<String>(), theirs, "{packet:?}");
    }
}

fn flavors(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);

    // PSP at c takes the TLVs too, and only at the last but one.
    let packet = srv6(SRC, &[C, DST], data()).with_srh(|srh| srh.tlvs = filler(24));
    for packet in [
        packet.clone(),
        packet.reduced(),
        V6 { options: Some(filler(14)), ..packet.clone() },
        packet.to("fc00:0:b:c::"),
        packet.with_srh(|srh| srh.tlvs = PADDINGS.concat()),
    ] {
        assert_eq!(net.send("src", &packet).only("dst"), packet.to(DST).without_srh().hop_limit(60).bytes());
    }
    let early = srv6(SRC, &[C, D, DST], data());
    assert_eq!(net.send("src", &early).only("dst"), early.at_entry(0).hop_limit(60).bytes());
    let shifting = srv6(SRC, &["fc00:0:c:d::", DST], data());
    assert_eq!(net.send("src", &shifting).only("dst"), shifting.at_entry(0).hop_limit(60).bytes());
    assert_eq!(net.send("src", &packet.with_srh(|srh| srh.tlvs = filler(200))).ends(), ["c drop headers_too_long"]);

    // USP at d, and not at b.
    let echo_request = (58, vec![128, 0, 0, 0, 0, 1, 0, 1]);
    let ping = srv6(SRC, &[D], echo_request.clone());
    assert_eq!(net.send("src", &ping).punts()[0].frame[14..], ping.without_srh().hop_limit(61).bytes());
    let ping = srv6(SRC, &[B], echo_request);
    assert_eq!(net.send("src", &ping).punts()[0].frame[14..], ping.hop_limit(63).bytes());
    let second = srv6(SRC, &[D, DST], data());
    assert_eq!(
        net.send("src", &srv6(SRC, &[D], second.after_header())).only("dst"),
        second.at_entry(0).hop_limit(60).bytes()
    );

    // USD everywhere but at e.
    for (inner, delivered) in
        [(plain_v4().inside(), plain_v4().ttl(63).bytes()), (plain_v6().inside(), plain_v6().hop_limit(63).bytes())]
    {
        let with_srh = srv6(SRC, &[B, D], inner.clone()).with_srh(|srh| srh.tlvs = filler(40));
        for packet in [v6(SRC, D, inner.clone()), with_srh.reduced(), V6 { options: Some(filler(22)), ..with_srh }] {
            assert_eq!(net.send("src", &packet).only("dst"), delivered);
        }
        assert_eq!(net.send("src", &v6(SRC, E, inner)).ends(), ["e drop upper_layer"]);
    }
}

fn end_x(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let inner = plain_v4().inside();
    for (packet, path) in [
        (v6(SRC, "fc00:0:b:e005:d::", inner.clone()), "a b e"),
        (srv6(SRC, &["fc00:0:b:e005::", "fc00:0:e:e006::", DST], data()), "a b e f c d"),
        (v6(SRC, "fc00:0:c:e006:e005:d::", inner.clone()), "a b c f e"),
        (v6(SRC, "fc00:0:c:e006::", inner), "a b c f c d"),
    ] {
        let outcome = net.send("src", &packet);
        assert!(outcome.path().starts_with(path) && outcome.ends() == ["dst"], "{} for {packet:?}", outcome.path());
    }
    let psp = srv6(SRC, &["fc00:0:c:e006::", DST], data());
    let outcome = net.send("src", &psp);
    assert_eq!(
        (outcome.path().as_str(), outcome.only("dst")),
        ("a b c f c d", psp.to(DST).without_srh().hop_limit(58).bytes())
    );
}

fn end_dt(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for (function, takes_ipv4, takes_ipv6) in [("ef04", true, false), ("ef06", false, true), ("ef46", true, true)] {
        for sid in [format!("fc00:0:d:{function}::"), format!("fc00:0:c:e004:{function}::")] {
            let expect = |takes, delivered| if takes { vec![delivered] } else { vec![] };
            assert_eq!(
                net.send("src", &v6(SRC, &sid, plain_v4().inside())).got("dst"),
                expect(takes_ipv4, plain_v4().ttl(63).bytes())
            );
            let outcome = net.send("src", &srv6(SRC, &[B, &sid], plain_v6().inside()));
            assert_eq!(outcome.got("dst"), expect(takes_ipv6, plain_v6().hop_limit(63).bytes()));
            assert_eq!(net.send("src", &srv6(SRC, &[&sid, DST], plain_v4().inside())).ends(), ["d drop segments_left"]);
        }
    }
}

fn several_sids_of_one_node(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let packet = srv6(SRC, &[A, "fc00:0:b:b:b::", B, "fc00:0:b:e003::", DST], data());
    assert_eq!(net.send("src", &packet).only("dst"), packet.at_entry(0).hop_limit(60).bytes());

    let session = net.lab.session("b").unwrap();
    let counts = net.runtime.block_on(sid_counts(session.device(), session.schema())).unwrap();
    let hit: Vec<_> = counts
        .iter()
        .filter(|(_, count)| count.packets > 0)
        .map(|(sid, count)| (sid.to_string(), count.packets))
        .collect();
    assert_eq!(hit, [("fc00:0:b::/48".into(), 4), ("fc00:0:b:e003::/64".into(), 1)]);

    let six = "fc00:0:b:b:b:b:b:b";
    assert_eq!(net.send("src", &srv6(SRC, &[six, "fc00:0:b:b::", DST], data())).ends(), ["dst"]);
    assert_eq!(net.send("src", &srv6(SRC, &[six, "fc00:0:b:b:b::", DST], data())).ends(), ["b drop too_many_passes"]);
}

fn headend(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let first_hop = |net: &mut Net, packet: (u16, Vec<u8>)| {
        let outcome = net.send("src", &packet);
        assert_eq!(outcome.ends(), ["dst"]);
        let sent = outcome.hops()[0].1;
        if sent[0] >> 4 == 6 { without_flow_label(sent) } else { sent.to_vec() }
    };
    let to_port =
        |src, port| V4 { tos: 46 << 2 | 1, ..v4(src, "10.0.4.2", udp_between(src, 1, "10.0.4.2", port, b"")) };

    // H.Encaps.Red. Each field of the match counts.
    for port in [5000, 5009] {
        let voice = to_port("10.0.1.2", port);
        // The DSCP is copied, and the ECN field is not (RFC 6040 section 4.3).
        let steered = V6 { traffic_class: 46 << 2, ..srv6("2001:db8::a", &[E, D], voice.ttl(63).inside()).reduced() };
        assert_eq!(first_hop(&mut net, (0x0800, voice.bytes())), steered.bytes());
    }
    let voice = to_port("10.0.1.2", 5000);
    let others = [to_port("10.0.1.2", 4999), to_port("10.0.1.2", 5010), to_port("10.0.2.2", 5000)];
    let changed = [
        V4 { tos: 0, ..voice.clone() },
        V4 { payload: tcp(5000), ..voice.clone() },
        V4 { fragment: 0x2000, ..voice.clone() },
    ];
    for other in others.iter().chain(&changed) {
        assert_eq!(first_hop(&mut net, (0x0800, other.bytes())), other.ttl(63).bytes());
    }
    assert_eq!(net.send("src", &voice.ttl(1)).ends(), ["a drop hop_limit"]);

    // H.Encaps.
    let full = v6(SRC, DST, udp_between(SRC, 7, DST, 1, b""));
    assert_eq!(
        first_hop(&mut net, (0x86dd, full.bytes())),
        srv6("2001:db8::a", &[E, D], full.hop_limit(63).inside()).bytes()
    );

    // A Fragment or a Destination Options header does not hide the protocol.
    for header in [44, 60] {
        let sctp = v6(SRC, DST, (header, vec![132, 0, 0, 0, 0, 0, 0, 0]));
        assert_eq!(
            first_hop(&mut net, (0x86dd, sctp.bytes())),
            v6("2001:db8::a", D, sctp.hop_limit(63).inside()).bytes()
        );
    }

    // A last node without USD needs its End.DT46, and one segment needs no SRH.
    let short = v6(SRC, DST, tcp(8));
    assert_eq!(
        first_hop(&mut net, (0x86dd, short.bytes())),
        v6("2001:db8::a", "fc00:0:e:ef46::", short.hop_limit(63).inside()).bytes()
    );

    let longest = v6(SRC, DST, tcp(10));
    let then_e = "fc00:0:b:e::";
    let steered =
        srv6("2001:db8::a", &[E, then_e, then_e, then_e, then_e, then_e, D], longest.hop_limit(63).inside()).reduced();
    assert_eq!(first_hop(&mut net, (0x86dd, longest.bytes())), steered.bytes());
}
