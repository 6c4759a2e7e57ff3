//! End.TSF.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::{MICROTAP, SRC, VARIETY, during};

on_every_rig!(insert_mode, encaps_mode_and_ntp, only_udp_that_is_long_enough, times_are_right_all_through_a_second);

const SRC_V4: &str = "10.0.1.2";

/// No byte is 0, so T2's old words must come out of the checksum.
pub(crate) fn stamp(length: u8) -> Vec<u8> {
    (1..=length).collect()
}

/// The STAMP packet at the end of `arrived` must be the one that was sent, but for T2. Gives it, and T2's halves.
pub(crate) fn read_t2(arrived: &[u8], length: u8, offset: usize) -> (Vec<u8>, u64, u64) {
    let mut expected = stamp(length);
    let t2 = &arrived[arrived.len() - expected.len() + offset..][..8];
    expected[offset..offset + 8].copy_from_slice(t2);
    let t2 = u64::from_be_bytes(t2.try_into().unwrap());
    (expected, t2 >> 32, t2 & 0xffff_ffff)
}

pub(crate) fn ptp(seconds: u64, nanos: u64) -> u64 {
    assert!(nanos < 1_000_000_000);
    seconds * 1_000_000_000 + nanos
}

/// As TAI. The host's UTC is behind that by whole seconds.
fn ntp(seconds: u64, fraction: u64) -> u64 {
    let utc = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    let leap_seconds = (segscope_controller::tai_now() - utc) / 1_000_000_000;
    ptp((seconds - 2_208_988_800) + leap_seconds, (fraction * 1_000_000_000) >> 32)
}

fn insert_mode(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let packet = |data: &[u8]| srv6(SRC, &["2001:cafe:4:f100::", SRC], udp(SRC, SRC, data));
    let (outcome, window) = during(&mut net, |net| net.send("src", &packet(&stamp(44))));
    let arrived = outcome.only("src");
    let (stamped, seconds, nanos) = read_t2(&arrived, 44, 16);
    assert_eq!(arrived, packet(&stamped).at_entry(0).hop_limit(57).bytes());
    assert!(window.contains(&ptp(seconds, nanos)));

    // As a C-SID, behind another SID of the node.
    let packet = |data: &[u8]| srv6(SRC, &["2001:cafe:4:4:f100:100::", SRC], udp(SRC, SRC, data));
    let (outcome, window) = during(&mut net, |net| net.send("src", &packet(&stamp(44))));
    let (stamped, seconds, nanos) = read_t2(&outcome.only("src"), 44, 16);
    assert_eq!(outcome.only("src"), packet(&stamped).at_entry(0).hop_limit(57).bytes());
    assert!(window.contains(&ptp(seconds, nanos)));
}

fn encaps_mode_and_ntp(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    let ipv6: &dyn Fn(&[u8], u8) -> Payload = &|data, hops| v6(SRC, SRC, udp(SRC, SRC, data)).hop_limit(hops).inside();
    let ipv4: &dyn Fn(&[u8], u8) -> Payload =
        &|data, hops| V4 { options: vec![1; 4], ..v4(SRC_V4, SRC_V4, udp(SRC_V4, SRC_V4, data)) }.ttl(hops).inside();
    for inner in [ipv6, ipv4] {
        for (sid, length, offset, hops_back, to_tai) in
            [("fc00:0:d:f100::", 44, 16, 4, ptp as fn(u64, u64) -> u64), ("fc00:0:b:f100::", 112, 32, 2, ntp)]
        {
            for packet in
                [v6(SRC, sid, inner(&stamp(length), 255)), srv6(SRC, &["fc00:0:a::", sid], inner(&stamp(length), 255))]
            {
                let (outcome, window) = during(&mut net, |net| net.send("src", &packet));
                let (stamped, seconds, fraction) = read_t2(&outcome.only("src"), length, offset);
                assert_eq!(outcome.only("src"), inner(&stamped, 255 - hops_back).1);
                assert!(window.contains(&to_tai(seconds, fraction)));
            }
        }
    }
}

fn only_udp_that_is_long_enough(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for (sid, hops, shortest) in [("fc00:0:d:f100::", 7, 24), ("fc00:0:b:f100::", 3, 40)] {
        let mut is_changed = |payload| {
            let packet = srv6(SRC, &[sid, SRC], payload);
            net.send("src", &packet).only("src") != packet.at_entry(0).hop_limit(64 - hops).bytes()
        };
        assert!(is_changed(udp(SRC, SRC, &stamp(shortest))));
        assert!(!is_changed((6, udp(SRC, SRC, &stamp(shortest)).1)));
        // The frame is long enough, but the datagram is not.
        assert!(!is_changed((17, [udp(SRC, SRC, &stamp(shortest - 1)).1, vec![0; 40]].concat())));
    }

    let unread = srv6(SRC, &["fc00:0:d:f100::", SRC], udp(SRC, SRC, &stamp(44))).with_srh(|srh| srh.tlvs = filler(112));
    assert_eq!(net.send("src", &unread).ends(), ["d drop headers_too_long"]);

    let mut unchecked = udp(SRC, SRC, &stamp(44));
    unchecked.1[6..8].fill(0);
    let arrived = net.send("src", &srv6(SRC, &["fc00:0:d:f100::", SRC], unchecked)).only("src");
    assert_ne!(read_t2(&arrived, 44, 16).0, stamp(44));
    assert_eq!(arrived[arrived.len() - 46..][..2], [0, 0]);
}

/// Goes on until both clocks have been seen in every twentieth of a second, and so across epochs and carries.
fn times_are_right_all_through_a_second(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for (node, port, offset, to_tai) in [("d", 3, 16, ptp as fn(u64, u64) -> u64), ("b", 1, 32, ntp)] {
        let packet = |data: &[u8]| srv6(SRC, &[&format!("fc00:0:{node}:f100::"), SRC], udp(SRC, SRC, data));
        let frame = net.frame_for(node, &packet(&stamp(44)));
        let mut seen = [false; 20];
        while seen.contains(&false) {
            let (visit, window) = during(&mut net, |net| net.inject(node, port, &frame));
            let (stamped, seconds, fraction) = read_t2(&visit.sent[0].1, 44, offset);
            assert_eq!(visit.sent[0].1[14..], packet(&stamped).at_entry(0).hop_limit(63).bytes());
            let t2 = to_tai(seconds, fraction);
            assert!(window.contains(&t2), "{t2} is not in {window:?}");
            seen[(t2 % 1_000_000_000 / 50_000_000) as usize] = true;
        }
    }
}
