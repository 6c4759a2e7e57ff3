//! What a copy can carry, and how many there are.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, has_bmv2, on_every_rig};
use segscope_model::Report;
use segscope_model::network::Network;

use crate::{DST, MICROTAP, SRC, during, plain_v4};

on_every_rig!(
    ioam_numbers_each_nodes_copies,
    ioam_behind_labels,
    copies_are_cut,
    labelled_copies_are_cut,
    a_copy_fits_its_way,
    labels_are_stripped_and_named,
    a_rate_caps_only_copies,
    a_sample_is_a_share_of_one_flow,
);

/// With these options on all three monitors.
fn file_with(options: &str) -> String {
    ["r5/9,", "r6/9,", "r2/9,"]
        .iter()
        .fold(MICROTAP.to_owned(), |file, at| file.replace(at, &format!("{at} {options},")))
}

fn with(options: &str, rig: Rig) -> Net {
    Net::start(&file_with(options), rig)
}

fn labelled_with(options: &str, rig: Rig) -> Net {
    Net::with_labels(&file_with(options), rig)
}

/// A headend that taps adds its own headers and then the copy's. More than 512 bytes would abort BMv2.
#[test]
fn the_longest_list_and_its_copy_fit_bmv2s_headroom() {
    let file = |segments: usize, options: &str| {
        let via = vec!["'fc00:0:b:77:78:79:7a:7b'"; segments - 1].join(", ");
        format!(
            "version: 1\nprofile: {{ max_segments: {segments} }}
nodes: {{ a: {{ locator: fc00:0:a::/48 }}, b: {{ locator: fc00:0:b::/48 }} }}\nlinks: [between: [a/1, b/1]]
hosts: {{ src: {{ at: a/9, addresses: 10.0.1.2/24 }} }}\nmonitors: {{ m: {{ at: b/8, tid: 777{options} }} }}
policies: {{ p: {{ at: a, match: {{ dst: 10.0.4.0/24 }}, via: [a, {via}], reduced: false }} }}\ntaps: [{{ policy: p, at: a, to: m }}]"
        )
    };
    for rig in [Rig::V1MODEL].into_iter().chain(has_bmv2(module_path!()).then_some(Rig::Bmv2)) {
        // The monitor gets the copy's own header only if that holds IOAM.
        for (segments, options, outer) in [(25, "", 0), (23, ", ioam: true", 40 + 32)] {
            let copy = Net::start(&file(segments, options), rig).send("src", &plain_v4()).only("m");
            assert_eq!(copy.len(), outer + 40 + 8 + 16 * segments + plain_v4().bytes().len());
        }
    }
    let mut report = Report::default();
    Network::read(file(24, ", ioam: true").as_bytes(), &mut report);
    assert!(report.errors[0].message.contains("lower `max_segments`"));
}

fn large(size: usize) -> V4 {
    let data: Vec<u8> = (0..size - 28).map(|at| at as u8).collect();
    v4("10.0.1.2", "10.0.4.2", udp("10.0.1.2", "10.0.4.2", &data))
}

fn ioam_numbers_each_nodes_copies(rig: Rig) {
    let mut net = with("ioam: true", rig);
    // It has IOAM of its own, which stays.
    let own = v6(SRC, DST, with_ioam(udp(SRC, DST, b"six"), 77, 5));
    let packet = v6(SRC, "2001:cafe:200:50c:d:300:50c:4", own.inside());
    let at_r3 = packet.to("2001:cafe:300:50c:4::").hop_limit(61);
    for sequence in 0..3 {
        let (outcome, window) = during(&mut net, |net| net.send("src", &packet));
        assert_eq!(outcome.only("dst"), own.hop_limit(63).bytes());
        let copies = [outcome.got("monitor-1"), outcome.got("local-monitor")].concat();
        let expected = [
            ("2001::2", "2001:cafe:500:50c::", packet.hop_limit(62), 64),
            ("2001::3", "2001:cafe:500:50c::", at_r3.clone(), 63),
            ("2001::2", "2001:cafe:200:d::", packet.hop_limit(62), 64),
        ];
        assert_eq!(copies.len(), 3);
        for (mut copy, (src, dst, tapped, hop_limit)) in copies.into_iter().zip(expected) {
            assert!(window.contains(&take_ioam_time(&mut copy).unwrap()));
            let whole = v6(src, dst, with_ioam(tapped.inside(), sequence, 0)).hop_limit(hop_limit);
            assert_eq!(without_flow_label(&copy), whole.bytes());
        }
    }
}

fn ioam_behind_labels(rig: Rig) {
    let mut net = labelled_with("ioam: true", rig);
    let rest = (137, mpls(&[16004], &plain_v4()).1);
    for (labels, monitor, tapper, carried, sequence) in [
        (&[16002, 16055, 16004][..], "monitor-1", 16002, rest.clone(), 0),
        (&[16002, 16066, 16055, 16004], "monitor-1", 16002, rest.clone(), 1),
        (&[16002, 15009, 16004], "local-monitor", 16002, rest, 0),
        (&[16004, 16055], "monitor-1", 16004, plain_v4().inside(), 0),
    ] {
        let (outcome, window) = during(&mut net, |net| net.send("src", &mpls(labels, &plain_v4())));
        let mut copy = outcome.only(monitor);
        assert!(window.contains(&take_ioam_time(&mut copy).unwrap()));
        assert_eq!(copy, with_extension(&[tapper], carried, sequence, 0));
        assert_eq!(outcome.only("dst"), plain_v4().ttl(63).bytes());
    }
}

/// A copy is cut alike whether it is the only one, one of several, or made in a second pass.
fn copies_are_cut(rig: Rig) {
    let (mut plain, mut numbered) = (with("snap: 100", rig), with("snap: 100, ioam: true", rig));
    for size in [59, 60, 61, 1400] {
        for dst in ["2001:cafe:200:50c:4::", "2001:cafe:200:50c:60c:d:4:0", "2001:cafe:200:200:50c:4::"] {
            let packet = v6(SRC, dst, large(size).inside());
            let mut kept = packet.to(&dst.replace("200:200", "200")).hop_limit(62).bytes();
            kept.truncate(100);
            let outcome = plain.send("src", &packet);
            assert_eq!((outcome.only("monitor-1"), outcome.only("dst")), (kept.clone(), large(size).ttl(63).bytes()));
            assert!(outcome.got("local-monitor").iter().all(|copy| *copy == kept));

            let copy = numbered.send("src", &packet).only("monitor-1");
            assert_eq!((&copy[72..], &copy[4..6]), (&kept[..], &(32 + kept.len() as u16).to_be_bytes()[..]));
        }
    }
}

/// The labels that the node pops count too.
fn labelled_copies_are_cut(rig: Rig) {
    let (mut plain, mut numbered) = (labelled_with("snap: 100", rig), labelled_with("snap: 100, ioam: true", rig));
    for (labels, kept) in [(&[16002, 16055, 16004][..], 96), (&[16002, 16055, 16066, 16004], 92)] {
        let (packet, whole) = (mpls(labels, &large(500)), mpls(&[16004], &large(500)).1);
        assert_eq!(plain.send("src", &packet).only("monitor-1"), whole[..kept]);
        assert_eq!(numbered.send("src", &packet).only("monitor-1")[12 + 28..], whole[..kept]);
    }
}

/// The narrow link is the second of the way from r1.
fn a_copy_fits_its_way(rig: Rig) {
    let mut net = Net::start(&MICROTAP.replace("r5/2] }", "r5/2], mtu: 1300 }"), rig);
    let packet = v6(SRC, "2001:cafe:100:50c:4::", large(1400).inside());
    let outcome = net.send("src", &packet);
    assert_eq!(outcome.ends(), ["dst", "monitor-1"]);
    assert_eq!(outcome.only("monitor-1"), packet.hop_limit(63).bytes()[..1300 - 40]);
}

fn labels_are_stripped_and_named(rig: Rig) {
    let packet = mpls(&[16002, 16055, 15009, 16003, 16004], &large(200));
    let deep = [&[16002, 16055][..], &[15003, 15002].repeat(4), &[16004]].concat();
    for (options, labels, kept) in [
        ("strip: true", &[][..], 200),
        ("tapper_label: true", &[16002, 16003, 16004], 200),
        ("strip: true, tapper_label: true, snap: 100", &[16002], 84),
    ] {
        let mut net = labelled_with(options, rig);
        let (outcome, (ether_type, mut copy)) = (net.send("src", &packet), mpls(labels, &large(200)));
        copy.truncate(4 * labels.len() + kept);
        for monitor in ["monitor-1", "local-monitor"] {
            assert_eq!(
                outcome.0.received(monitor).next().unwrap().1[12..],
                [&ether_type.to_be_bytes()[..], &copy].concat()
            );
        }
        assert_eq!(outcome.only("dst"), large(200).ttl(63).bytes());
        // A stack that is deeper than the parser reads is kept.
        assert!(labels_of(&net.send("src", &mpls(&deep, &large(200))).only("monitor-1")).ends_with(&deep[2..]));
    }
}

fn a_rate_caps_only_copies(rig: Rig) {
    let (mut net, started) = (with("rate: 1, burst: 3", rig), std::time::Instant::now());
    let packets =
        [mpls(&[], &v6(SRC, "2001:cafe:200:50c:4::", plain_v4().inside())), mpls(&[16002, 16055, 16004], &plain_v4())];
    let ends: Vec<_> = packets
        .iter()
        .take(1 + usize::from(rig.has_both_data_planes()))
        .cycle()
        .take(40)
        .map(|packet| net.send("src", packet).ends())
        .collect();
    let copied = ends.iter().filter(|ends| **ends == ["dst", "monitor-1"]).count();
    let capped = ends.iter().filter(|ends| **ends == ["dst", "r2 drop copy_rate"]).count();
    assert_eq!(copied + capped, 40);
    assert!(capped > 0 && (3..=4 + started.elapsed().as_secs() as usize).contains(&copied), "{copied}");
}

fn a_sample_is_a_share_of_one_flow(rig: Rig) {
    let mut net = Net::start(&MICROTAP.replace("at: r3, to: monitor-1", "at: r3, to: monitor-2, sample: 1/5"), rig);
    let (packet, mut sampled) = (v4("10.0.1.2", "10.0.4.2", tcp(443)), 0);
    for _ in 0..400 {
        let outcome = net.send("src", &packet);
        assert_eq!((outcome.only("dst"), outcome.got("monitor-1").len()), (packet.ttl(62).bytes(), 1));
        sampled += outcome.got("monitor-2").len();
    }
    // 80 are expected, with a standard deviation of 8.
    assert!((40..=120).contains(&sampled), "{sampled}");
}
