//! The slow path, byte for byte. Expected packets are built from the RFCs' figures.

use std::time::Instant;

use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::*;

use crate::on_both_switches;
use crate::process::until;
use crate::testbed::{A_MAC, BY_B, SRC_MAC, TRIANGLE, Testbed, frame};

on_both_switches!(each_drop_draws_its_error, a_flood_is_limited_and_starves_no_hello);

const SRC: &str = "2001:db8:1::2";
const DST: &str = "2001:db8:4::2";

#[test]
fn a_tofinos_program_reports_drops_too() {
    each_drop_draws_its_error(Rig::TOFINO);
}

/// The source, and the message with its checksum checked and cleared.
fn icmp(frame: &[u8]) -> Option<(String, Vec<u8>)> {
    let (source, pseudo_header, message) = match frame[12..] {
        [8, 0, _, _, _, _, _, _, _, _, _, 1, ..] => {
            (std::net::IpAddr::from(*frame[26..].first_chunk::<4>()?), vec![], &frame[34..])
        }
        [0x86, 0xdd, _, _, _, _, _, _, 58, ..] => (
            (*frame[22..].first_chunk::<16>()?).into(),
            [&frame[22..54], &frame[18..20], &[0, 58]].concat(),
            &frame[54..],
        ),
        _ => return None,
    };
    assert_eq!(ones_complement_sum(&[&pseudo_header, message].concat()), 0xffff);
    assert_eq!(frame[..12], [SRC_MAC, A_MAC].concat());
    Some((source.to_string(), [&message[..2], &[0, 0], &message[4..]].concat()))
}

/// RFC 4884's extension, with RFC 5837's object for an incoming interface: its ifIndex and its name.
fn naming(node: &str, port: u8) -> Vec<u8> {
    let name = format!("{node}/{port}\0\0\0");
    let size = (name.len() - 2).next_multiple_of(4);
    let object = [&[0, 8 + size as u8, 2, 0x0a, 0, 0, 0, port, size as u8], &name.as_bytes()[..size - 1]].concat();
    [&[0x20, 0][..], &(!ones_complement_sum(&[&[0x20, 0], &object[..]].concat())).to_be_bytes(), &object].concat()
}

fn each_drop_draws_its_error(rig: Rig) {
    let file =
        TRIANGLE.replace("[b/4, d/2] }", "[b/4, d/2], mtu: 1400 }").replace("[a/2, b/1] }", "[a/2, b/1], mtu: 1450 }");
    let file = file.replace("taps:", "  untapped: { at: a, match: { dst: 10.0.4.0/24, dst_port: 444 } }\ntaps:");
    let testbed = Testbed::start(&file, rig);
    let _controller = testbed.run("run net.yaml");
    let check =
        |sent: Vec<u8>, source: &str, [kind, code]: [u8; 2], mut parameter: u32, hops: u8, mut quoted: Vec<u8>| {
            let before = testbed.got("src").len();
            testbed.send(&sent);
            let (room, word, shift, naming_kinds) = if source.contains(':') {
                (1280 - 48, 8, 24, [[3, 0], [1, 4]])
            } else {
                (576 - 28, 4, 16, [[11, 0], [3, 3]])
            };
            quoted.truncate(room);
            if naming_kinds.contains(&[kind, code]) {
                let extension = if hops == 0 { naming("a", 10) } else { naming("b", 1) };
                let words = quoted.len().max(128).div_ceil(word).min((room - extension.len()) / word);
                quoted.resize(words * word, 0);
                quoted.extend(extension);
                parameter = (words as u32) << shift;
            }
            let expected = [&[kind, code, 0, 0][..], &parameter.to_be_bytes(), &quoted].concat();
            until("an answer comes", || testbed.got("src").len() > before);
            assert_eq!(icmp(&testbed.got("src")[before]), Some((source.to_owned(), expected)));
        };
    let four = |dst, port, size: usize| v4("10.0.1.2", dst, udp_between("10.0.1.2", 9, dst, port, &vec![7; size - 28]));
    let six = |dst, size: usize| v6(SRC, dst, udp(SRC, dst, &vec![7; size - 48]));
    // The two bytes that hold "don't fragment" are part of the checksum.
    let whole = |packet: V4| V4 { fragment: 0x4000, ..packet };
    for (packet, source, message, parameter, hops) in [
        (four("10.0.4.2", 9, 60).ttl(1), "10.0.1.1", [11, 0], 0, 0),
        (four("10.0.4.2", 9, 900).ttl(2), "192.0.2.11", [11, 0], 0, 1),
        (four("10.9.9.9", 9, 60), "10.0.1.1", [3, 0], 0, 0),
        (four("10.0.4.9", 9, 60), "192.0.2.13", [3, 1], 0, 2),
        (four("192.0.2.11", 9, 60), "192.0.2.11", [3, 3], 0, 1),
        (whole(four("10.0.4.2", 9, 1451)), "10.0.1.1", [3, 4], 1450, 0),
        (whole(four("10.0.4.2", 9, 1401)), "192.0.2.11", [3, 4], 1400, 1),
        // The policy adds 40 bytes: at the headend, and then further on, from where the headend passes it back.
        (whole(four("10.0.4.2", 444, 1411)), "10.0.1.1", [3, 4], 1410, 0),
        (whole(four("10.0.4.2", 443, 1361)), "192.0.2.10", [3, 4], 1360, 1),
    ] {
        check(frame(&packet), source, message, parameter, hops, packet.ttl(packet.ttl - hops).bytes());
    }
    let too_many_left = srv6(SRC, &["fc00:0:a::", DST], NOTHING).with_srh(|srh| srh.segments_left = 3);
    for (packet, source, message, parameter, hops) in [
        (six(DST, 60).hop_limit(1), "2001:db8:1::1", [3, 0], 0, 0),
        (six("3fff::1", 60), "2001:db8:1::1", [1, 0], 0, 0),
        (six("2001:db8:4::9", 60), "2001:db8:4::1", [1, 3], 0, 2),
        (six(DST, 1401), "fc00:0:b::", [2, 0], 1400, 1),
        (too_many_left, "2001:db8:1::1", [4, 0], 43, 0),
        (v6(SRC, "fc00:0:b::", tcp(80)), "fc00:0:b::", [4, 4], 40, 1),
        (v6(SRC, "fc00:0:b::", udp_between(SRC, 9, "fc00:0:b::", 9, b"")), "fc00:0:b::", [1, 4], 0, 1),
    ] {
        check(frame(&packet), source, message, parameter, hops, packet.hop_limit(packet.hop_limit - hops).bytes());
    }

    // Without that bit, it is cut up by each router that must, and all of it arrives.
    testbed.send(&frame(&V4 { fragment: 0, ..four("10.0.4.2", 9, 1500) }));
    let pieces =
        || testbed.got("dst").into_iter().filter(|frame| frame.ends_with(&[7; 8])).map(|frame| frame.len() - 34);
    until("the fragments arrive", || pieces().sum::<usize>() == 1480);
    assert!(pieces().all(|size| size <= 1380));
}

fn a_flood_is_limited_and_starves_no_hello(rig: Rig) {
    let testbed = Testbed::start(&format!("{TRIANGLE}icmp: {{ rate: 10, burst: 10 }}\nisis: {{ hold_time: 3 }}"), rig);
    let controller = testbed.run("run net.yaml");
    let as_isis = [&[9, 0, 0x2b, 0, 0, 5][..], &SRC_MAC, &[0, 46, 0xfe, 0xfe, 3, 0x83], &[0; 42]].concat();
    let for_the_node = frame(&v4("10.0.1.2", "192.0.2.10", tcp(22)));
    let expiring = frame(&v4("10.0.1.2", "10.0.4.2", tcp(22)).ttl(1));
    let (started, start) = (Instant::now(), testbed.now());
    // For twice the hold time.
    until("the flood is over", || {
        (0..40).for_each(|_| [&as_isis, &for_the_node, &expiring].into_iter().for_each(|frame| testbed.send(frame)));
        // BMv2 has one queue for all ports, so more than it can forward at all would hold up everything.
        if rig == Rig::Bmv2 {
            testbed.flows(BY_B);
        }
        testbed.now() > start + 300
    });
    testbed.flows(BY_B);
    let errors =
        testbed.got("src").iter().filter_map(|frame| icmp(frame)).filter(|(_, message)| message[0] == 11).count();
    assert!(errors >= 10 && errors as f64 <= 10.0 + (10.0 * started.elapsed().as_secs_f64()).ceil(), "{errors}");
    assert_eq!(controller.said("is down"), [""; 0]);
}
