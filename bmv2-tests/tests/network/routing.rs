//! Plain IP, ECMP, and packet I/O.

use std::collections::BTreeMap;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};
use segscope_model::Domain;
use segscope_model::link_state::Reach;
use segscope_model::network::Port;
use segscope_p4src::contract::PuntReason;

use crate::{DIAMONDS, DST, SRC, VARIETY, plain_v4, plain_v6};

on_every_rig!(
    ip_is_routed,
    what_cannot_be_routed_is_counted,
    flow_labels_use_all_eight_paths,
    packet_out_and_in,
    sids_follow_a_default_route
);

fn ip_is_routed(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for words in 0..=10 {
        let packet = V4 { options: (0..words * 4).map(|at| at + 1).collect(), tos: 0xb9, ..plain_v4() };
        assert_eq!(net.send("src", &packet).only("dst"), packet.ttl(60).bytes());
    }
    let outcome = net.send("src", &plain_v6().hop_limit(5));
    assert_eq!((outcome.path().as_str(), outcome.only("dst")), ("a b c d", plain_v6().hop_limit(1).bytes()));

    let network = net.lab.domain().network();
    let (_, frame) = outcome.0.received("dst").next().unwrap();
    assert_eq!(frame[..12], [network.hosts["dst"].mac.0, network.nodes["d"].mac.0].concat());
}

fn what_cannot_be_routed_is_counted(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let mut corrupt = plain_v4().bytes();
    corrupt[11] ^= 1;
    let mut check = |ether_type, bytes, end| assert_eq!(net.send("src", &(ether_type, bytes)).ends(), [end]);
    check(0x0800, plain_v4().ttl(4).bytes(), "d drop hop_limit");
    check(0x0800, plain_v4().ttl(0).bytes(), "a drop hop_limit");
    check(0x86dd, plain_v6().hop_limit(1).bytes(), "a drop hop_limit");
    check(0x0800, corrupt, "a drop bad_checksum");
    check(0x0800, v4("10.0.1.2", "10.9.9.9", NOTHING).bytes(), "a drop no_route");
    check(0x86dd, plain_v6().to("fc00:0:99::").bytes(), "a drop no_route");
    check(0x86dd, plain_v6().to("2001:db8:4::77").bytes(), "d drop no_neighbor");
    check(0x0800, plain_v6().bytes(), "a drop malformed");
    check(0x88cc, vec![0; 28], "a drop not_ip");
    check(0x0806, vec![0; 28], "a punt Local");
    check(0x0800, v4("10.0.1.2", "192.0.2.10", tcp(8)).ttl(1).bytes(), "a punt Local");
    check(0x86dd, plain_v6().to("fc00:0:b::1").bytes(), "b punt Stamp");
}

fn flow_labels_use_all_eight_paths(rig: Rig) {
    let hosts = "hosts:
  src: { at: a/10, addresses: [2001:db8:1::2/64] }
  dst: { at: d/10, addresses: [2001:db8:4::2/64] }";
    let mut net = Net::start(&format!("{DIAMONDS}{hosts}"), rig);
    let mut paths: BTreeMap<String, u32> = BTreeMap::new();
    for flow_label in 0..160 {
        *paths.entry(net.send("src", &V6 { flow_label, ..plain_v6() }).path()).or_default() += 1;
    }
    // Each path expects 20, with a standard deviation of 4.2.
    assert!(paths.len() == 8 && paths.values().all(|count| (7..=33).contains(count)), "{paths:#?}");
    assert_eq!(net.send("src", &plain_v6()).path(), net.send("src", &v6(SRC, DST, udp(SRC, DST, b"same flow"))).path());
}

fn packet_out_and_in(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let hello = [&[0x01, 0x80, 0xc2, 0, 0, 0x15, 2, 0, 0, 0, 0, 1, 0, 4][..], &[0xfe, 0xfe, 3, 0x83]].concat();
    let punts = net.inject("b", 3, &hello).punts;
    assert_eq!(
        punts.iter().map(|p| (p.reason, p.port, &p.frame)).collect::<Vec<_>>(),
        [(PuntReason::Isis, Port(3), &hello)]
    );

    let cpu_port = Port(rig.target().cpu_ports()[0]);
    let to_self = net.frame_for("a", &v6(SRC, "2001:db8::a", tcp(80)));
    let session = net.lab.session("a").unwrap();
    session.route(to_self.clone()).unwrap();
    let punts = net.runtime.block_on(session.take_punts()).unwrap();
    assert_eq!(
        punts.iter().map(|p| (p.reason, p.port, &p.frame)).collect::<Vec<_>>(),
        [(PuntReason::Local, cpu_port, &to_self)]
    );

    // On BMv2 the lab sees frames only while it injects one, so this one is read from the front of a packet-in.
    let local_id: &[u8] = if rig.target() == segscope_p4src::Target::Bmv2 { &[0] } else { &[] };
    let disguised = [&[0, 7, PuntReason::Multicast as u8, 0, 0, 0, 0, 0, 0][..], local_id, &hello].concat();
    session.send(cpu_port, disguised).unwrap();
    let punts = net.runtime.block_on(session.take_punts()).unwrap();
    assert_eq!(punts.iter().map(|p| (p.port, &p.frame)).collect::<Vec<_>>(), [(Port(7), &hello)]);
}

/// As a level 1 router's must, to reach another area.
fn sids_follow_a_default_route(rig: Rig) {
    let mut flooded = domain(VARIETY, None).link_state().clone();
    let c = flooded.find("c").unwrap();
    let topology = flooded[c].adjacencies[0].topology;
    flooded.routers[c.0].prefixes.push(Reach::new(topology, "::/0".parse().unwrap(), 0));
    let network = domain(VARIETY, None).network().clone();
    let mut net = Net::of(Domain::new(network, Some(flooded), &mut Default::default()).unwrap(), rig);
    assert_eq!(net.send("src", &plain_v6().to("fc00:0:77::")).path(), "a b");
}
