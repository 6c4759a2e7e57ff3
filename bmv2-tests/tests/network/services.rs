//! VRFs, Ethernet circuits, weighted segment lists and binding SIDs.

use std::collections::BTreeMap;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::SERVICES;

on_every_rig!(
    vrfs_do_not_mix,
    a_circuit_carries_frames_as_they_are,
    flows_are_shared_by_weight,
    a_binding_sid_stands_for_its_list
);

const WEST: &str = "2001:db8:1::2";
const EAST: &str = "2001:db8:2::2";

fn four(src_port: u16, dst_port: u16) -> V4 {
    v4("10.0.1.2", "10.0.2.2", udp_between("10.0.1.2", src_port, "10.0.2.2", dst_port, b"data"))
}

fn vrfs_do_not_mix(rig: Rig) {
    let file = SERVICES.replace("hosts:", "hosts:\n  only-global: { at: pe2/15, addresses: 10.0.5.2/24 }\n  red-near: { at: pe1/15, service: red, addresses: 10.0.6.2/24 }");
    let (mut net, six) = (Net::start(&rig.with_services(&file), rig), v6(WEST, EAST, udp(WEST, EAST, b"data")));
    for vrf in ["red-", "blue-"] {
        let (west, east) = (format!("{vrf}west"), format!("{vrf}east"));
        // The policies of the global table match these too. Each edge router is a hop, and the core is none.
        for packet in [four(9, 443), four(9, 5060)] {
            let outcome = net.send(&west, &packet);
            assert_eq!((outcome.ends(), outcome.only(&east)), (vec![east.clone()], packet.ttl(62).bytes()));
        }
        let outcome = net.send(&west, &six);
        assert_eq!(outcome.only(&east), six.hop_limit(62).bytes());
        let core = outcome.hops()[0].1;
        assert!(if vrf == "red-" {
            core[6] == 41 && core[24..28] == [0xfc, 0xbb, 0xbb, 0]
        } else {
            labels_of(core)[0] == 16004
        });
        assert_eq!(net.send(&east, &v6(EAST, WEST, NOTHING)).ends(), [west.as_str()]);
        assert_eq!(net.send(&west, &v4("10.0.1.2", "10.0.5.2", tcp(80))).ends(), ["pe1 drop no_route"]);
        assert_eq!(net.send(&west, &v6(WEST, "2001:db8::4", tcp(80))).ends(), ["pe1 drop no_route"]);
    }
    assert_eq!(net.send("west", &four(9, 80)).ends(), ["east"]);
    let near = v4("10.0.2.2", "10.0.6.2", tcp(80));
    for (from, end) in [
        ("red-east", "red-near"),
        ("red-west", "red-near"),
        ("blue-east", "pe2 drop no_route"),
        ("east", "pe2 drop no_route"),
    ] {
        assert_eq!(net.send(from, &near).ends(), [end]);
    }
}

fn a_circuit_carries_frames_as_they_are(rig: Rig) {
    let mut net = Net::start(&rig.with_services(SERVICES), rig);
    let arp = (0x0806, [&[0, 1, 8, 0, 6, 4, 0, 1][..], &[7; 38]].concat());
    let tagged = (0x8100, [&[0, 5, 8, 0][..], &four(9, 80).bytes()].concat());
    let to_a_sid = v6(WEST, "fcbb:bb00:1::", tcp(80));
    let packets: [&dyn Packet; 5] = [&four(9, 443).ttl(1), &to_a_sid, &arp, &tagged, &(0x0800, vec![0; 46])];
    for (from, to) in [("wire-west", "wire-east"), ("wire-east", "wire-west"), ("pseudowire-west", "pseudowire-east")] {
        for packet in packets {
            let outcome = net.send(from, &(packet.ether_type(), packet.bytes()));
            let sent = &outcome.0.frame;
            let got: Vec<_> = outcome.0.received(to).map(|(_, frame)| frame.to_vec()).collect();
            assert_eq!((outcome.ends(), got), (vec![to.to_owned()], vec![sent.clone()]));
            let core = outcome.hops()[0].1;
            if from.starts_with("wire") {
                // RFC 8986 section 5.3.
                assert_eq!(core[4..7], [&(sent.len() as u16).to_be_bytes()[..], &[143]].concat());
                assert_eq!(core[40..], sent[..]);
            } else {
                // RFC 4448 section 4.6: two labels, and a control word.
                assert_eq!((labels_of(core).len(), &core[8..12], &core[12..]), (2, &[0; 4][..], &sent[..]));
            }
        }
    }
}

fn flows_are_shared_by_weight(rig: Rig) {
    for dataplane in ["srv6", "mpls"] {
        let file = SERVICES.replace("    lists:", &format!("    dataplane: {dataplane}\n    lists:"));
        let (mut net, mut flows) = (Net::start(&rig.with_services(&file), rig), BTreeMap::<_, u32>::new());
        for port in 0..200 {
            let outcome = net.send("west", &four(1000 + 7 * port, 443));
            assert_eq!(outcome.ends(), ["east"]);
            *flows.entry(outcome.path()).or_default() += 1;
            if port < 10 {
                assert_eq!(net.send("west", &four(1000 + 7 * port, 443)).path(), outcome.path());
            }
        }
        // 150 and 50, within three standard deviations.
        assert!(flows.len() == 2 && flows["pe1 p1 pe2"].abs_diff(150) <= 18, "{flows:?}");
    }
}

fn a_binding_sid_stands_for_its_list(rig: Rig) {
    for dataplane in ["srv6", "mpls"] {
        let policies = format!(
            "policies:
  detour: {{ at: p1, match: {{ dst: 10.9.0.0/16 }}, via: [pe2, p2], binding_sid: true, dataplane: {dataplane} }}
  stitched: {{ at: pe1, match: {{ dst_port: 7 }}, via: [detour, pe2], dataplane: {dataplane} }}"
        );
        let mut net = Net::start(&rig.with_services(&SERVICES.replace("policies:", &policies)), rig);
        let outcome = net.send("west", &four(9, 7));
        assert_eq!((outcome.path(), outcome.ends()), ("pe1 p1 pe2 p2 pe2".into(), vec!["east".into()]));
        assert_eq!(outcome.only("east")[12..], four(9, 7).bytes()[12..]);
        // The headend knows nothing of the detour.
        let first = outcome.hops()[0].1;
        assert!(if dataplane == "mpls" {
            !labels_of(first).contains(&16003)
        } else {
            !first[24..40].chunks(2).any(|csid| csid == [0, 3])
        });
    }
}
