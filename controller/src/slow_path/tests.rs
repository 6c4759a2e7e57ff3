//! What must draw no answer. The answers themselves are tested on running switches.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::Report;
use segscope_model::network::Network;
use segscope_p4src::contract::{DROP_REASONS, DropReason};
use segscope_wire::neighbor::{Arp, Discovery};

use super::*;

const HOST: Mac = Mac([2, 0, 0, 0, 0, 7]);
const PORT: Port = Port(1);

fn domain() -> Domain {
    let file = "{ version: 1, nodes: { r: { locator: fc00:0:1::/48 } }, hosts: {
        h: { at: r/1, addresses: [10.0.0.2/24, 2001:db8::2/64] }, other: { at: r/2, addresses: [10.0.0.3/24, 2001:db8::3/64] } } }";
    Domain::new(Network::read(file.as_bytes(), &mut Report::default()).unwrap(), None, &mut Report::default()).unwrap()
}

fn react(domain: &Domain, frame: Vec<u8>, dropped: Option<&str>) -> Vec<Reaction> {
    let dropped = dropped.and_then(|name| DROP_REASONS.iter().find(|reason| reason.name == name).copied());
    SlowPath::new(domain, "r").unwrap().react(&Punt::of(PORT, frame, dropped))
}

fn icmp(domain: &Domain, src: &str, dst: &str, hop_limit: u8, message: &Icmp) -> Vec<u8> {
    SlowPath::new(domain, "r")
        .unwrap()
        .icmp_frame(HOST, src.parse().unwrap(), dst.parse().unwrap(), hop_limit, message)
        .unwrap()
}

#[test]
fn no_error_is_about_an_error_or_goes_to_many() {
    let domain = domain();
    for (src, dst, kind, errors) in [
        ("10.0.0.2", "10.9.9.9", 8, 1),
        ("10.0.0.2", "10.9.9.9", 11, 0),
        ("10.0.0.2", "224.0.0.9", 8, 0),
        ("255.255.255.255", "10.9.9.9", 8, 0),
        ("0.0.0.0", "10.9.9.9", 8, 0),
        ("2001:db8::2", "3fff::1", 128, 1),
        ("2001:db8::2", "3fff::1", 1, 0),
        ("ff02::1", "3fff::1", 128, 0),
        ("::", "3fff::1", 128, 0),
    ] {
        let frame = icmp(&domain, src, dst, 1, &Icmp { kind, code: 0, parameter: 0, body: vec![0; 8] });
        assert_eq!(react(&domain, frame, Some("hop_limit")).len(), errors, "{src} > {dst}, type {kind}");
    }
}

#[test]
fn a_host_speaks_only_for_itself_and_only_on_its_link() {
    let domain = domain();
    let arp = |sender: &str, target: &str| {
        let request = Arp {
            is_reply: false,
            sender: (HOST, sender.parse().unwrap()),
            target: (Mac([0; 6]), target.parse().unwrap()),
        };
        react(
            &domain,
            Frame { dst: Mac::BROADCAST, src: HOST, ether_type: ETHER_TYPE_ARP, payload: &request.encode() }.encode(),
            None,
        )
    };
    assert_eq!(arp("10.0.0.2", "10.0.0.99"), [Reaction::Learn("h".into(), HOST)]);
    assert_eq!(arp("10.0.0.3", "10.0.0.99"), []);
    assert_eq!(arp("0.0.0.0", "10.0.0.2"), [], "its own probe of its own address");
    let solicitation =
        Discovery { advertised: None, target: "2001:db8::1".parse().unwrap(), mac: Some(HOST) }.message();
    let reactions = |hop_limit| {
        react(&domain, icmp(&domain, "2001:db8::2", "ff02::1:ff00:1", hop_limit, &solicitation), None).len()
    };
    assert_eq!((reactions(255), reactions(254)), (2, 0));
}

/// RFC 4861 sections 4.4 and 7.2.8.
#[test]
fn an_answer_for_another_host_overrides_nothing() {
    let domain = domain();
    for (target, flags) in [("2001:db8::1", 0xe0), ("2001:db8::3", 0xc0)] {
        let solicitation = Discovery { advertised: None, target: target.parse().unwrap(), mac: None }.message();
        let reactions = react(&domain, icmp(&domain, "2001:db8::2", target, 255, &solicitation), None);
        assert!(matches!(&reactions[..], [Reaction::Send(_, frame)] if frame[14 + 40 + 4] == flags), "{reactions:?}");
    }
}

#[test]
fn segments_left_where_none_can_be_served_point_at_the_routing_type() {
    let domain = domain();
    for (dst, routing_type, segments_left, dropped, expected) in [
        ("2001:db8::1", 4, 1, None, [4, 0, 42]),
        ("2001:db8::1", 4, 0, None, [1, 4, 0]),
        ("fc00:0:1::", 3, 1, Some("upper_layer"), [4, 0, 42]),
        ("fc00:0:1::", 4, 1, Some("upper_layer"), [4, 4, 64]),
    ] {
        let routing = [&[17, 2, routing_type, segments_left][..], &[0; 28]].concat();
        let payload = &Ipv6Packet::new("2001:db8::2".parse().unwrap(), dst.parse().unwrap(), 43, routing).encode();
        let frame = Frame { dst: HOST, src: HOST, ether_type: ETHER_TYPE_IPV6, payload }.encode();
        let [Reaction::Route(error)] = &react(&domain, frame, dropped)[..] else { panic!("{dst} gives no answer") };
        assert_eq!([error[54], error[55], error[61]], expected, "the type, code and pointer for {dst}");
    }
}

#[test]
fn too_big_is_not_relayed_about_an_error_or_a_later_fragment() {
    let domain = domain();
    for (kind, offset, relayed) in [(8, 0, 1), (3, 0, 0), (8, 1, 0)] {
        let message = Icmp { kind, code: 0, parameter: 0, body: vec![0; 8] };
        let mut inner = icmp(&domain, "10.0.0.2", "10.9.9.9", 9, &message).split_off(14);
        inner[7] = offset;
        let body = Ipv6Packet::new("fc00:0:1::".parse().unwrap(), "3fff::1".parse().unwrap(), 4, inner).encode();
        let frame = icmp(&domain, "3fff::2", "fc00:0:1::", 9, &Icmp { kind: 2, code: 0, parameter: 1300, body });
        assert_eq!(react(&domain, frame, None).len(), relayed, "type {kind} at offset {offset}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 32, ..ProptestConfig::default() })]

    #[test]
    fn no_packet_panics(cases in prop::collection::vec((0..4usize, prop::collection::vec((0..140usize, any::<u8>()), 0..4), 14..200usize, 0..26u128), 300)) {
        let domain = domain();
        let inner = Ipv6Packet::new("fc00:0:1::".parse().unwrap(), "3fff::1".parse().unwrap(), 41, vec![0x60; 60]).encode();
        let message = |kind| Icmp { kind, code: 0, parameter: 1300, body: inner.clone() };
        let seeds = [("10.0.0.2", "10.0.0.1", 8), ("2001:db8::2", "fc00:0:1::", 2), ("2001:db8::2", "3fff::1", 128), ("fe80::1", "ff02::1", 135)];
        for (seed, changes, length, reason) in cases {
            let mut frame = icmp(&domain, seeds[seed].0, seeds[seed].1, 255, &message(seeds[seed].2));
            changes.into_iter().for_each(|(at, byte)| frame[at] = byte);
            frame.truncate(length);
            let reactions = react(&domain, frame, DropReason::from_code(reason).map(|reason| reason.name));
            prop_assert!(reactions.len() <= 25);
        }
    }
}
