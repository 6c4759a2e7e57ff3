//! What may cross the edge of the domain.

use segscope_bmv2_tests::packet::*;
use segscope_bmv2_tests::{Net, Rig, on_every_rig};

use crate::generator::{Generator, hits, with_services};
use crate::{DST, MICROTAP, SRC, VARIETY, plain_v4, plain_v6};

on_every_rig!(
    outsiders_get_plain_forwarding_only,
    probes_stay_inside,
    ports_take_in_only_what_they_should,
    no_packet_from_outside_gets_further_than_a_plain_one
);

const OUTSIDER: &str = "2001:db8:9::2";

fn outsiders_get_plain_forwarding_only(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let plain = v6(OUTSIDER, DST, udp(OUTSIDER, DST, b"hello"));
    let with_options = |options: Vec<u8>| V6 { options: Some(options), ..plain.clone() };
    for (packet, end) in [
        (v6(OUTSIDER, "2001:cafe:200:50c:4::", plain_v4().inside()), "r1 drop edge_sid"),
        (v6(OUTSIDER, "2001:cafe:100:50c:4::", plain_v4().inside()), "r1 drop edge_sid"),
        (srv6(OUTSIDER, &["2001:cafe:100::", DST], NOTHING).o_flag(), "r1 drop edge_sid"),
        (plain.probe(), "r1 drop edge_probe_in"),
        (with_options(vec![0x32, 4, 0, 0, 0, 0]), "r1 drop edge_probe_in"),
        (with_options([filler(8), plain.probe().options.unwrap()].concat()), "r1 drop edge_hop_by_hop"),
        (with_options(filler(14)), "dst"),
    ] {
        assert_eq!(net.send("outsider", &packet).ends(), [end], "{packet:?}");
    }
    assert_eq!(net.send("outsider", &(0x8847, vec![0x03, 0xe8, 0x41, 64])).ends(), ["r1 drop edge_label"]);
    assert_eq!(net.send("outsider", &plain).only("dst"), plain.hop_limit(60).bytes());
}

fn probes_stay_inside(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let leaving = v6(SRC, OUTSIDER, NOTHING);
    assert_eq!(net.send("src", &leaving.probe()).ends(), ["r1 drop edge_probe_out"]);
    assert_eq!(
        net.send("src", &v6(SRC, "2001:cafe:100::", leaving.probe().inside())).ends(),
        ["r1 drop edge_probe_out"]
    );
    // The option goes with the outer header.
    assert_eq!(
        net.send("src", &v6(SRC, "2001:cafe:100::", leaving.inside()).probe()).only("outsider"),
        leaving.hop_limit(63).bytes()
    );
}

fn ports_take_in_only_what_they_should(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let frame = net.frame_for("r2", &plain_v6());
    let behind = |header: &[u8]| [header, &frame].concat();
    let packet_out = behind(&[0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x88, 0xb5]);
    let looped = behind(&[0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x88, 0xb6, 0, 0x10, 222, 0, 0, 0]);
    for (port, frame, reason) in [
        (9, &frame, "monitor_port"),
        (77, &frame, "unknown_port"),
        (1, &net.frame_for("r3", &plain_v6()), "wrong_mac"),
        (1, &packet_out, "not_ip"),
        (1, &looped, "not_ip"),
        (1, &frame[..10].to_vec(), "malformed"),
        (1, &frame[..40].to_vec(), "malformed"),
    ] {
        let visit = net.inject("r2", port, frame);
        assert_eq!((visit.sent, visit.drops.iter().map(|drop| drop.name).collect()), (vec![], vec![reason]));
    }
}

/// Without policies, which copy and steer whatever they match.
fn no_packet_from_outside_gets_further_than_a_plain_one(rig: Rig) {
    let file = with_services(VARIETY.split("\npolicies:").next().unwrap()).replace(", trusted: true", "");
    let profile = "\nprofile: { features: [microtap, path-tracing, o-flag, tsf, mna, services] }";
    let (mut net, mut generator) = (Net::start(&(file + profile), rig), Generator::new(8754));
    let hosts = net.lab.domain().network().hosts.clone();
    assert!(hosts.values().all(|host| !host.trusted));
    let outsiders = Vec::from_iter(hosts.iter().filter(|(_, host)| host.at.node == "a"));
    assert!(outsiders.len() >= 7);
    for (name, host) in outsiders {
        let sids_hit_by = |net: &mut Net, packets: &[(u16, Vec<u8>)]| {
            let before = hits(net);
            for packet in packets {
                for end in net.send(name, packet).ends() {
                    let is_kin = hosts.get(&end).is_some_and(|other| other.service == host.service);
                    let is_ordinary = [" drop ", "punt Local", "punt Multicast", "punt Dropped", "punt Stamp"]
                        .iter()
                        .any(|it| end.contains(it));
                    assert!(is_kin || is_ordinary, "from {name} to {end}: {packet:02x?}");
                }
            }
            Vec::from_iter(hits(net).into_iter().filter(|it| !before.contains(it)).map(|(node, sid, _)| (node, sid)))
        };
        let allowed = sids_hit_by(&mut net, &[(0x0800, plain_v4().bytes()), (0x86dd, plain_v6().bytes())]);
        assert!(allowed.len() <= usize::from(host.service.is_some()), "{allowed:?}");
        let frames = std::iter::repeat_with(|| generator.next(&net).2).filter(|frame| frame.len() >= 14).take(250);
        let packets =
            Vec::from_iter(frames.map(|frame| (u16::from_be_bytes([frame[12], frame[13]]), frame[14..].to_vec())));
        assert!(sids_hit_by(&mut net, &packets).iter().all(|sid| allowed.contains(sid)), "{name}");
    }
}
