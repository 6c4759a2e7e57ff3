//! The targets' programs against each other, and the embedded switch against BMv2.

use std::collections::BTreeSet;

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, has_bmv2};
use segscope_controller::tai_now;
use segscope_lab::Visit;
use segscope_p4src::contract::DROP_REASONS;

use crate::VARIETY;
use crate::generator::{Generator, Hits, hits, with_services};

const PACKETS: usize = 10_000;

/// Zeroes the newest MCD's time, a sink's, IOAM's, and T2. What T2 added to the checksum is taken out, so that it is still compared.
fn without_times(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    if frame.len() > 60 && frame[12..14] == [0x86, 0xdd] && frame[20] == 0 && frame[56..58] == [0x32, 36] {
        frame[60] = 0;
    }
    if frame.get(78..80) == Some(&[128, 14]) && frame.len() > 94 && frame[20] == 43 {
        take_tlv_time(&mut frame, 78);
    }
    take_ioam_time(&mut frame);
    let now = (tai_now() / 1_000_000_000) as u32;
    for (now, offset) in [(now, 16), (now.wrapping_add(2_208_988_800), 32)] {
        let is_t2 = |bytes: &[u8]| u32::from_be_bytes(bytes[..4].try_into().unwrap()).abs_diff(now) < 100;
        let Some(t2) = frame.windows(8).position(is_t2) else { continue };
        let checksum = t2 - offset - 2;
        if frame[checksum..][..2] != [0, 0] {
            let sum = ones_complement_sum(&[&frame[checksum..][..2], &frame[t2..][..8]].concat());
            frame[checksum..][..2].copy_from_slice(&sum.to_be_bytes());
        }
        frame[t2..][..8].fill(0);
    }
    frame
}

fn comparable(visit: &Visit) -> (Vec<(String, Vec<u8>)>, Vec<&str>) {
    let sent = visit.sent.iter().map(|(port, frame)| (format!("port {port}"), without_times(frame)));
    let punts =
        visit.punts.iter().map(|punt| (format!("{:?} from {}", punt.reason, punt.port), without_times(&punt.frame)));
    let mut frames: Vec<_> = sent.chain(punts).collect();
    frames.sort();
    (frames, visit.drops.iter().map(|reason| reason.name).collect())
}

/// Without BMv2 it still shows that no packet vanishes uncounted, and that the set covers what it claims to.
#[test]
fn bmv2_does_the_same_with_ten_thousand_packets() {
    let bmv2 = has_bmv2("the comparison of ten thousand packets on BMv2").then_some(Rig::Bmv2);
    let (mut reasons, hits) = compare(&with_services(VARIETY), bmv2);
    // These need a flood, a link with an MTU, or a switch that is half programmed.
    reasons.extend(["punt_rate", "copy_rate", "too_big", "no_encapsulation", "no_clock"]);
    assert_eq!(reasons, DROP_REASONS.iter().map(|reason| reason.name).collect());
    assert_eq!(hits.iter().find(|(.., packets)| *packets == 0), None);
}

#[test]
fn so_does_a_tofino_2() {
    compare(
        &format!("{VARIETY}profile: {{ features: [sr-mpls, microtap, path-tracing, tsf, o-flag] }}"),
        [Rig::TOFINO2],
    );
}

#[test]
fn so_does_a_tofino_with_services() {
    compare(
        &format!("{}profile: {{ features: [microtap, tsf, mna, services] }}", with_services(VARIETY)),
        [Rig::TOFINO],
    );
}

#[test]
fn so_does_a_tofino_with_srv6() {
    compare(&format!("{VARIETY}profile: {{ features: [microtap, path-tracing, tsf, o-flag] }}"), [Rig::TOFINO]);
}

#[test]
fn so_does_a_tofino_with_labels() {
    compare(&Rig::TOFINO.with_labels(&crate::variety_for_labels()), [Rig::TOFINO]);
}

/// With the embedded switch's v1model. Gives the reasons for drops that came up, and the SIDs' hits.
fn compare(file: &str, rigs: impl IntoIterator<Item = Rig>) -> (BTreeSet<&'static str>, Hits) {
    let file = &format!("{file}\ncollectors: {{ far: {{ host: dst, sinks: [b, d, e] }} }}");
    let mut embedded = Net::start(file, Rig::V1MODEL);
    let mut others: Vec<_> = rigs.into_iter().map(|rig| (rig, Net::start(file, rig))).collect();
    let mut generator = Generator::new(9800);
    let mut reasons = BTreeSet::new();
    let mut sids = hits(&mut embedded);
    for number in 0..PACKETS {
        let (node, port, frame) = match sids.pop() {
            Some((node, sid, _)) => generator.for_sid(&embedded, node, &sid),
            None if number == PACKETS - 1 => {
                ("d", 3, embedded.frame_for("d", &v6(crate::SRC, "2001:db8:8::2", NOTHING).probe()))
            }
            None if number == PACKETS - 2 => ("d", 3, embedded.frame_for("d", &v6("fe80::1", crate::DST, NOTHING))),
            None => generator.next(&embedded),
        };
        let ours = embedded.inject(node, port, &frame);
        let context = || format!("packet {number} at {node}/{port}: {frame:02x?}");
        assert!(ours.sent.len() + ours.punts.len() + ours.drops.len() > 0, "{}", context());
        for (rig, other) in &mut others {
            assert_eq!(comparable(&ours), comparable(&other.inject(node, port, &frame)), "{rig:?}, {}", context());
        }
        reasons.extend(ours.drops.iter().map(|reason| reason.name));
    }

    let ours = hits(&mut embedded);
    others.iter_mut().for_each(|(rig, other)| assert_eq!(ours, hits(other), "{rig:?}"));
    (reasons, ours)
}
