//! Real FRR routers among our switches.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::lab::{can_run, start};
use crate::process::{Place, Process, SEGSCOPE, until};

/// All that s2 tells s1 must cross f, over a circuit of each type.
const MIXED: &str = "version: 1
nodes:
  s1: { locator: fc00:0:11::/48, address: [192.0.2.1, 2001:db8::1], sid_index: 1 }
  f: { kind: frr, address: [192.0.2.2], sid_index: 2, srgb: 30000-37999, isis: { priority: 64 } }
  s2: { locator: fc00:0:13::/48, address: [192.0.2.3], sid_index: 3, isis: { priority: 100 } }
  s3: { locator: fc00:0:14::/48, address: [192.0.2.4], sid_index: 4 }
links:
  - { between: [s1/2, f/1] }
  - { between: [f/3, s2/2], circuit: lan, addresses: [10.2.3.2/24, 10.2.3.3/24] }
  - { between: [s2/4, s3/3] }
hosts:
  src: { at: s1/10, addresses: [10.0.1.2/24] }
  dst: { at: s3/10, addresses: [10.0.4.2/24] }
monitors:
  m: { at: s2/9, tid: 0777, sid_index: 77 }
policies:
  all: { at: s1, match: { dst: 10.0.4.0/24 } }
taps:
  - { policy: all, at: s1, to: m }
";

pub(crate) fn has_frr(test: &str) -> bool {
    can_run(test, &["vtysh", "ping", "tcpdump", "tshark"])
}

pub(crate) fn vtysh(place: &Place, commands: &[&str]) -> String {
    let arguments = ["exec", "f", "--", "vtysh"].into_iter().chain(commands.iter().flat_map(|command| ["-c", command]));
    String::from_utf8(place.command(&arguments.collect::<Vec<_>>()).output().unwrap().stdout).unwrap()
}

/// The sequence number and the checksum of every LSP that lives.
fn databases_agree(place: &Place, node: &str, lsps: usize) -> bool {
    let live = place.show(&format!("database --node {node}")).into_iter().filter(|lsp| lsp["lifetime_s"] != 0);
    let ours: BTreeSet<_> = live
        .map(|lsp| format!("{:#010x} {:#06x}", lsp["sequence"].as_u64().unwrap(), lsp["checksum"].as_u64().unwrap()))
        .collect();
    let listed = vtysh(place, &["show isis database"]);
    // A purge has its time in brackets.
    let lines = listed.lines().filter(|line| line.contains("0x") && !line.contains('('));
    let theirs = lines.map(|line| line.split(' ').filter(|word| word.starts_with("0x")).collect::<Vec<_>>().join(" "));
    ours.len() == lsps && theirs.collect::<BTreeSet<_>>() == ours
}

/// The values of a field in what crossed f's two links.
fn tshark(place: &Place, filter: &str, field: &str) -> BTreeSet<String> {
    let mut values = BTreeSet::new();
    for file in ["port1.pcap", "port3.pcap"] {
        let mut command = Command::new("tshark");
        let output =
            command.arg("-r").arg(place.path(file)).args(["-Y", filter, "-T", "fields", "-e", field]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        values.extend(
            String::from_utf8(output.stdout)
                .unwrap()
                .split(['\n', ','])
                .filter(|value| !value.is_empty())
                .map(String::from),
        );
    }
    values
}

/// What holds whatever the version, the level and the designated router.
fn interoperates(place: &Place, file: &str, options: &str) -> Process {
    let lab = start(place, file, options);
    let mut captures = ["port1", "port3"]
        .map(|port| place.start(&format!("exec f -- tcpdump -Z root -U --immediate-mode -i {port} -w {port}.pcap")));
    captures.iter_mut().for_each(|capture| drop(capture.says("listening on")));
    // So that the capture has a whole handshake on each circuit.
    for state in ["down", "up"] {
        ["f/1", "f/3"].into_iter().for_each(|port| drop(place.stdout(&format!("link {state} {port}"))));
        until("FRR has noticed", || {
            vtysh(place, &["show isis neighbor"]).matches(" Up ").count() == if state == "up" { 2 } else { 0 }
        });
    }
    until("the databases agree", || databases_agree(place, "s1", 5) && databases_agree(place, "s2", 5));
    let mut monitor = place.start("exec m -- tcpdump -nli eth0 -c1");
    monitor.says("listening on");
    until("a tapped ping crosses FRR", || place.output("exec src -- ping -c1 -W1 10.0.4.2").status.success());
    assert!(monitor.says("ICMP echo request").contains("fc00:0:11:777:"));
    until("FRR sends from an address that is routed, over a link that has none", || {
        place.output("exec f -- ping -c1 -W1 10.0.1.2").status.success()
    });

    let label = |node, label: u32| {
        let labels = place.show(&format!("labels --node {node}"));
        labels.into_iter().find(|row| row["label"] == label).map(|row| row["next_hops"][0]["out"].clone())
    };
    until("we have labels for FRR's SID, and by its SRGB", || {
        (label("s1", 16002), label("s1", 16004)) == (Some(json!("pop")), Some(json!(30004)))
    });
    let sids = place.show("sids --node s2");
    assert!(sids.iter().any(|sid| sid["sid"] == 16077 && sid["behavior"] == "MicroTap-SID"));
    until("FRR has labels for ours", || {
        let routes = vtysh(place, &["show isis route prefix-sid"]);
        let has = |prefix, operation| routes.lines().any(|line| line.contains(prefix) && line.contains(operation));
        has("192.0.2.1/32", "Pop(30001)")
            && has("192.0.2.3/32", "Pop(30003)")
            && has("192.0.2.4/32", "Swap(30004, 16004)")
    });

    for capture in &mut captures {
        capture.signal(Signal::INT);
        capture.wait();
    }
    assert_eq!(
        tshark(place, "isis && (_ws.malformed || _ws.expert.severity >= error)", "frame.number"),
        BTreeSet::new()
    );
    assert_eq!(
        tshark(place, "isis.lsp && isis.lsp.remaining_life > 0", "isis.lsp.checksum.status"),
        BTreeSet::from(["1".into()])
    );
    // As f passed it on to s1: End with NEXT-CSID and USD, then End.TAP and End.TAP.X in their compressed forms.
    let behaviors = tshark(
        place,
        "isis.lsp.hostname == \"s2\" && eth.dst == 09:00:2b:00:00:05",
        "isis.lsp.srv6_end_sid.endpoint_function",
    );
    assert!(["47", "32770", "32771"].iter().all(|code| behaviors.contains(*code)), "{behaviors:?}");
    lab
}

#[test]
fn at_level_2_with_us_as_designated_router() {
    if has_frr("FRR at level 2") {
        let place = Place::new();
        let _lab = interoperates(&place, MIXED, "");
        assert_eq!(
            tshark(&place, "isis", "isis.type"),
            ["16", "17", "20", "25", "27"].map(String::from).into(),
            "hellos of both kinds, LSPs, CSNPs and PSNPs"
        );
    }
}

#[test]
fn at_level_1_with_a_key_two_topologies_and_frr_as_designated_router() {
    if has_frr("FRR at level 1") {
        let place = Place::new();
        place.write("key", "a-plain-word\n");
        let isis = "isis: { level: 1, multi_topology: true, authentication: { algorithm: hmac-md5, key_file: key } }";
        let lab = interoperates(&place, &(MIXED.replace("priority: 100", "priority: 1") + isis), "");
        assert_eq!((lab.said("HMAC"), lab.said("a-plain-word")), (vec![], vec![]));
    }
}

#[test]
fn frr_10_and_we_learn_each_others_locators() {
    let Some(frr) = std::env::var("SEGSCOPE_TEST_FRR10").ok().filter(|dir| Path::new(dir).join("isisd").exists())
    else {
        return drop(writeln!(
            std::io::stderr(),
            "SKIPPED FRR 10: SEGSCOPE_TEST_FRR10 names no folder with its daemons"
        ));
    };
    for isis in ["", "isis: { multi_topology: true }"].into_iter().filter(|_| has_frr("FRR 10")) {
        let place = Place::new();
        let _lab = interoperates(
            &place,
            &(MIXED.replace("kind: frr,", "kind: frr, locator: fc00:0:12::/48,") + isis),
            &format!("--frr {frr}"),
        );
        until("we have its End and End.X SIDs", || {
            let sids = place.show("sids --node f");
            let has = |behavior: &str, to: Value| sids.iter().any(|sid| sid["behavior"] == behavior && sid["to"] == to);
            has("End NEXT-CSID", Value::Null)
                && has("End.X NEXT-CSID", json!("s1"))
                && has("End.X NEXT-CSID", json!("s2"))
        });
        assert!(place.show("routes --node s3").iter().any(|route| route["prefix"] == "fc00:0:12::/48"));
        let (nodes, database) = (
            vtysh(&place, &["show isis segment-routing srv6 node"]),
            vtysh(&place, &["show isis database detail s2.00-00"]),
        );
        assert_eq!(nodes.matches(" SPF ").count(), 4, "{nodes}");
        assert!(
            database.contains("SRv6 Locator: fc00:0:13::/48") && database.contains("SRv6 End.X SID: fc00:0:13:e004::"),
            "{database}"
        );
    }
}

#[test]
fn a_listener_learns_from_frr_on_either_circuit() {
    if !has_frr("the listener") {
        return;
    }
    let place = Place::new();
    let _lab = start(&place, MIXED, "");
    for (name, circuit, flag) in [("p", "isis network point-to-point", ""), ("l", "isis priority 1", " --lan")] {
        for command in [
            format!("link add {name}0 type veth peer name {name}1"),
            format!("link set {name}0 up"),
            format!("link set {name}1 up"),
        ] {
            place.stdout(&format!("exec f -- ip {command}"));
        }
        vtysh(
            &place,
            &["configure", &format!("interface {name}0"), "ipv6 router isis lab", circuit, "isis hello-interval 1"],
        );
        let listener = place.start(&format!("exec f -- {SEGSCOPE} run --isis-interface {name}1{flag}"));
        let monitors = format!("show sids --node s1 --controller listener-{}", listener.id());
        until("it knows the monitor", || {
            String::from_utf8_lossy(&place.output(&monitors).stdout).contains("copy to fc00:0:13:777::")
        });
        let is_overloaded = |line: &str| line.starts_with("segscope-") && line.trim_end().ends_with("0/0/1");
        until("FRR has it as overloaded", || vtysh(&place, &["show isis database"]).lines().any(is_overloaded));
    }
}
