//! MPLS network actions (RFC 9994), and MNA.TSF.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::tsf::{ptp, read_t2, stamp};
use crate::{SERVICES, during};

on_every_rig!(tsf_in_both_scopes, an_unknown_action_goes_by_its_u_bit);

const WEST: &str = "2001:db8:1::2";
const TSF: u32 = 115;
const I2E: u32 = 0;
const SELECT: u32 = 2;
const BOTTOM: u32 = 0x100;
const MNA_LABEL: u32 = 4 << 12 | 64;
const TO_PE1: u32 = 16001 << 12 | BOTTOM | 64;

/// Format B.
fn first(opcode: u32, scope: u32, nasl: u32, u: u32, nal: u32) -> u32 {
    opcode << 25 | scope << 9 | nasl << 4 | u << 3 | nal
}

/// Format C.
fn further(opcode: u32, u: u32) -> u32 {
    opcode << 25 | u << 3
}

fn labelled(entries: &[u32], packet: &dyn Packet) -> (u16, Vec<u8>) {
    (0x8847, entries.iter().flat_map(|entry| entry.to_be_bytes()).chain(packet.bytes()).collect())
}

fn tsf_in_both_scopes(rig: Rig) {
    let mut net = Net::start(&rig.with_services(SERVICES), rig);
    let ipv6: &dyn Fn(&[u8]) -> Payload = &|data| v6(WEST, WEST, udp(WEST, WEST, data)).inside();
    let ipv4: &dyn Fn(&[u8]) -> Payload =
        &|data| v4("10.0.1.2", "10.0.1.2", udp("10.0.1.2", "10.0.1.2", data)).inside();
    for packet in [ipv6, ipv4] {
        for entries in [
            &[MNA_LABEL, first(TSF, I2E, 0, 0, 0) | BOTTOM][..],
            &[MNA_LABEL, first(TSF, SELECT, 0, 0, 0), TO_PE1],
            &[16004 << 12 | 64, MNA_LABEL, first(TSF, SELECT, 0, 0, 0), TO_PE1],
            &[MNA_LABEL, first(120, SELECT, 1, 0, 0), further(TSF, 0), TO_PE1],
        ] {
            let frame = net.frame_for("pe2", &labelled(entries, &(0, packet(&stamp(44)).1)));
            let (visit, window) = during(&mut net, |net| net.inject("pe2", 1, &frame));
            let [(_, sent)] = &visit.sent[..] else { panic!("{entries:x?}: {:?}", visit.drops) };
            let (stamped, seconds, nanos) = read_t2(sent, 44, 16);
            assert!(window.contains(&ptp(seconds, nanos)) && visit.punts.is_empty());
            // The datagram, with its checksum, and in front of it no more than the way back.
            let (expected, is_labelled) = (packet(&stamped).1, entries.ends_with(&[TO_PE1]));
            assert_eq!(sent[sent.len() - 52..], expected[expected.len() - 52..]);
            assert_eq!(sent.len(), 14 + expected.len() + 4 * usize::from(is_labelled));
            assert!(!is_labelled || labels_of(&sent[14..]) == [16001]);
        }
    }
}

fn an_unknown_action_goes_by_its_u_bit(rig: Rig) {
    let (mut net, packet) =
        (Net::start(&rig.with_services(SERVICES), rig), v6(WEST, WEST, udp(WEST, WEST, &stamp(44))));
    // Format D begins with a 1. This one would be MNA.TSF if it were an opcode.
    let data = further(TSF, 1);
    for (sub_stack, dropped) in [
        (&[first(120, SELECT, 0, 0, 0)][..], None),
        (&[first(120, SELECT, 0, 1, 0)], Some("network_action")),
        (&[first(2, SELECT, 0, 1, 0)], None),
        (&[first(120, SELECT, 2, 0, 2), data, data], None),
        (&[first(120, SELECT, 2, 0, 1), data, further(121, 0)], None),
        (&[first(TSF, SELECT, 2, 0, 0), further(121, 0), further(122, 1)], Some("network_action")),
        (&[first(120, SELECT, 3, 0, 3), data, data, data], Some("network_action")),
        (&[first(120, SELECT, 1, 0, 2), data], Some("malformed")),
    ] {
        let frame = net.frame_for("pe2", &labelled(&[&[MNA_LABEL], sub_stack, &[TO_PE1]].concat(), &packet));
        let visit = net.inject("pe2", 1, &frame);
        assert_eq!(visit.drops.first().map(|reason| reason.name), dropped, "{sub_stack:x?}");
        let sent: Vec<_> =
            visit.sent.iter().map(|(_, frame)| (labels_of(&frame[14..]), frame[18..].to_vec())).collect();
        assert_eq!(sent, Vec::from_iter(dropped.is_none().then(|| (vec![16001], packet.bytes()))), "{sub_stack:x?}");
    }
}
