//! OSPFv2 beside a real FRR router.

use std::collections::BTreeSet;

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use serde_json::Value;

use crate::frr::{has_frr, vtysh};
use crate::lab::start;
use crate::on_both_switches;
use crate::process::{Place, Process, SEGSCOPE, until};

on_both_switches!(with_us_as_designated_router);

const EXAMPLE: &str = include_str!("../../../examples/ospf.yaml");

/// The sequence number and the checksum of every LSA that lives.
fn databases_agree(place: &Place, node: &str) -> bool {
    let live = place.show(&format!("database --node {node}")).into_iter().filter(|lsa| lsa["lifetime_s"] != 0);
    let ours = live
        .map(|lsa| format!("{:#010x} {:#06x}", lsa["sequence"].as_u64().unwrap(), lsa["checksum"].as_u64().unwrap()));
    let listed = vtysh(place, &["show ip ospf database"]);
    let lines = listed.lines().filter(|line| line.contains("0x") && !line.contains(" 3600 "));
    let theirs = lines.map(|line| line.split(' ').filter(|word| word.starts_with("0x")).collect::<Vec<_>>().join(" "));
    let ours: BTreeSet<_> = ours.collect();
    // For each of four routers, a router LSA, its information and its prefix; six ends of links; and the LAN.
    ours.len() == 4 * 3 + 6 + 1 && ours == theirs.collect()
}

/// What we compute for f, and what it has computed itself.
fn labels_agree(place: &Place) -> bool {
    let ours = place
        .show("labels --node f")
        .into_iter()
        .map(|row| (row["label"].as_u64(), row["next_hops"][0]["out"].as_u64().or(Some(3))));
    let database: Value = serde_json::from_str(&vtysh(place, &["show ip ospf database segment-routing json"])).unwrap();
    let others = database["srNodes"].as_array().unwrap().iter().filter(|node| node["routerID"] != "192.0.2.2");
    let theirs = others
        .map(|node| &node["extendedPrefix"][0])
        .map(|sid| (sid["inputLabel"].as_u64(), sid["prefixRoute"][0]["outputLabel"].as_u64()));
    let expected =
        BTreeSet::from([(30001, 3), (30003, 3), (30004, 16004)].map(|(label, out)| (Some(label), Some(out))));
    expected == ours.collect() && expected == theirs.collect()
}

fn interoperates(place: &Place, file: &str, options: &str, role: &str) -> Process {
    let lab = start(place, file, options);
    let mut capture = place.start("exec f -- tcpdump -Z root -U --immediate-mode -i any -w ospf.pcap proto 89");
    capture.says("listening on");
    // So that the capture has a whole exchange.
    for (state, neighbors) in [("down", 1), ("up", 2)] {
        place.stdout(&format!("link {state} f/1"));
        until("FRR has noticed", || vtysh(place, &["show ip ospf neighbor"]).matches("Full/").count() == neighbors);
    }
    assert!(vtysh(place, &["show ip ospf neighbor"]).contains(role));
    until("the databases and the labels agree", || {
        databases_agree(place, "s1") && databases_agree(place, "s3") && labels_agree(place)
    });
    until("a ping crosses FRR", || place.output("exec src -- ping -c1 -W1 10.0.4.2").status.success());
    place.stdout("exec near -- ping -c1 -W60 10.0.4.2");
    until("its copy has come by the flooded MicroTap-SID", || place.show("taps")[0]["delivered"] == 1);
    let sids = place.show("sids --node s1");
    assert!(
        sids.iter().any(|sid| sid["sid"] == 16077 && sid["to"] == "copy to m" && sid["source"] == "OSPFv2"),
        "{sids:?}"
    );

    capture.signal(Signal::INT);
    capture.wait();
    let frames = |filter| {
        let output =
            std::process::Command::new("tshark").arg("-r").arg(place.path("ospf.pcap")).args(["-Y", filter]).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    assert_eq!(frames("_ws.malformed || _ws.expert.severity >= error"), "");
    assert_ne!(frames("ospf.srcrouter == 192.0.2.1 && ospf.msg.lsupdate"), "");
    lab
}

fn with_us_as_designated_router(rig: Rig) {
    if has_frr("OSPF") {
        let place = Place::new();
        let lab = interoperates(&place, EXAMPLE, if rig == Rig::Bmv2 { "--switch bmv2" } else { "" }, "Full/DR");
        assert_eq!(lab.said("are dropped"), [""; 0]);

        vtysh(&place, &["configure", "interface port1", "no ip ospf area", "ip ospf area 8"]);
        until("`show peers` says why it is down", || {
            let peers = place.show("peers");
            peers.iter().any(|it| it["state"] == "down" && it["problems"].to_string().contains("it is in area 0.0.0.8"))
        });
    }
}

#[test]
fn with_either_key_in_the_backbone_and_frr_as_designated_router() {
    for algorithm in ["md5", "password"].into_iter().filter(|_| has_frr("OSPF with a key")) {
        let place = Place::new();
        place.write("key", "a-word\n");
        let settings = format!("area: 0, authentication: {{ algorithm: {algorithm}, key_file: key }}");
        let lab = interoperates(
            &place,
            &EXAMPLE.replace("area: 7", &settings).replace("priority: 100", "priority: 0"),
            "",
            "Full/DROther",
        );
        assert_eq!((lab.said("not authenticated"), lab.said("a-word")), (vec![], vec![]));
    }
}

#[test]
fn a_listener_learns_from_frr_on_either_circuit() {
    if !has_frr("the OSPF listener") {
        return;
    }
    let place = Place::new();
    let _lab = start(&place, EXAMPLE, "");
    place.write("listener.yaml", "version: 1\nospf: { area: 7, hello_interval: 1s }");
    for (subnet, circuit, flag) in [(1, "ip ospf network point-to-point", ""), (2, "ip ospf priority 1", " --lan")] {
        let mut holder = Process::start(place.command(&["exec", "m", "--", "sh", "-c", "echo pid $$; exec sleep 600"]));
        let pid = holder.says("pid").replace("pid ", "");
        place.stdout(&format!("exec f -- ip link add near{subnet} type veth peer name far{subnet} netns {pid}"));
        for (station, end, host) in [("f", "near", 1), ("m", "far", 2)] {
            place.stdout(&format!("exec {station} -- ip address add 10.99.{subnet}.{host}/24 dev {end}{subnet}"));
            place.stdout(&format!("exec {station} -- ip link set {end}{subnet} up"));
        }
        let timers = ["ip ospf hello-interval 1", "ip ospf dead-interval 4", "ip ospf area 0.0.0.7"];
        vtysh(&place, &[&["configure", &format!("interface near{subnet}"), circuit][..], &timers].concat());
        let listener =
            place.start(&format!("exec m -- {SEGSCOPE} run listener.yaml --ospf-interface far{subnet}{flag}"));
        let sids = format!("show sids --node s1 --controller listener-{}", listener.id());
        until("it knows the monitor", || {
            String::from_utf8_lossy(&place.output(&sids).stdout).contains("copy to index:77")
        });
        let own = format!("show ip ospf database router 10.99.{subnet}.2");
        until("FRR has it at the highest cost", || vtysh(&place, &[&own]).contains("Metric: 65535"));
    }
}
