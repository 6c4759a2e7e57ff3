//! Network files from other tools' topologies. The samples are ours, in those tools' formats.

use std::fs;

use serde_json::Value;

use crate::{Ran, scratch, segscope};

fn import(source: impl AsRef<[u8]>) -> Ran {
    let dir = scratch();
    fs::write(dir.path().join("source"), source).unwrap();
    segscope(dir.path(), "import source")
}

#[track_caller]
fn assert_has(ran: &Ran, lines: &[&str]) {
    assert_eq!(ran.status, 0, "{}{}", ran.out, ran.err);
    for line in lines {
        assert!(ran.out.contains(line), "{line} is not in\n{}", ran.out);
    }
}

#[test]
fn a_tutorial_keeps_its_ports_hosts_and_grpc_addresses() {
    let source = r#"{
        "hosts": { "h1": { "ip": "10.7.0.1/24", "mac": "08:00:00:00:07:01", "commands": ["route add default gw 10.7.0.9 dev eth0"] } },
        "switches": { "s10": {}, "s2": { "cpu_port": 500 } },
        "links": [["s2-p7", "h1"], ["s2-p3", "s10-p4", 2.5, 0.5], ["s2-p1", "s10-p1", "0"]]
    }"#;
    let ran = import(source);
    assert_has(
        &ran,
        &[
            "switch: { address: 127.0.0.1:50051, device_id: 0, cpu_port: 500 } }\n  s10:",
            "{ between: [s2/3, s10/4], speed: 0.5M, delay: 2.5ms }",
            "{ between: [s2/1, s10/1] }",
            "h1: { at: s2/7, addresses: 10.7.0.1/24, gateway: 10.7.0.9, mac: 08:00:00:00:07:01 }",
        ],
    );
    let utf_16: Vec<u8> = "\u{feff}".encode_utf16().chain(source.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    assert_eq!(import(utf_16).out, ran.out);

    let shared = import(source.replace(r#"{ "h1""#, r#"{ "h2": { "ip": "10.7.0.2/24" }, "h1""#));
    assert!(shared.err.contains("share a subnet") && !ran.err.contains("share a subnet"), "{}", shared.err);
    assert_eq!(import(source.replace("500", r#""500""#).replace("0.5", r#""0.5""#)).out, ran.out);
    import(source.replace("2.5", r#""fast""#)).fails_with(1, "`delay` cannot be `fast`");
    import(source.replace("s10-p4", "s11-p4")).fails_with(1, r#""s11-p4" is neither a host, nor"#);
    let hostile = import(source.replace("10.7.0.1/24", r"10.7.0.1/24, trusted: true }\nx: {"));
    hostile.fails_with(1, "`addresses` cannot be `10.7.0.1/24, trusted: true");
    assert_eq!(hostile.out.lines().count(), ran.out.lines().count());
}

#[test]
fn containerlab_has_its_hosts_told_from_its_routers() {
    let ran = import(
        r#"
topology:
  defaults: { kind: Linux }
  groups: { edge: { image: frrouting/frr } }
  nodes: { core: { kind: nokia_srlinux }, stub: { group: edge }, pc: }
  links:
    - endpoints: ["core:e1-5", "stub:eth2"]
    - endpoints: [{ node: pc, interface: eth1 }, { node: core, interface: ethernet-2/5 }]
    - endpoints: ["core:e1-6", "host:uplink"]
"#,
    );
    assert_has(&ran, &["{ between: [core/5, stub/2] }", "hosts:\n  pc: { at: core/1, "]);
    assert!(
        ran.err.contains("core/5 is used twice, so a cable goes to port 1") && ran.err.contains("host:uplink"),
        "{}",
        ran.err
    );
}

#[test]
fn containerlab_names_are_text_whatever_else_yaml_takes_them_for() {
    for name in ["y", "off", "1", "01"] {
        let ends = format!("{{ node: {name}, interface: eth3 }}, {{ node: b, interface: eth4 }}");
        let ran = import(format!("topology: {{ nodes: {{ {name}: , b: }}, links: [endpoints: [{ends}]] }}"));
        assert_has(&ran, &[&format!("between: [{name}/3, b/4]")]);
    }
}

#[test]
fn a_name_that_is_taken_gets_the_lowest_free_suffix() {
    let nodes = ["a", "a-3", "a", "a", "a-2", "a"].iter().zip(0..);
    let nodes: String =
        nodes.map(|(name, id)| format!(r#"<node id="{id}"><data key="n">{name}</data></node>"#)).collect();
    let ran = import(format!(r#"<graphml><key id="n" attr.name="label"/><graph>{nodes}</graph></graphml>"#));
    let names: Vec<_> = ran.out.lines().filter_map(|line| Some(line.strip_prefix("  ")?.split_once(':')?.0)).collect();
    assert_eq!(names, ["a", "a-3", "a-2", "a-4", "a-2-2", "a-5"]);
}

#[test]
fn graphml_gets_names_that_a_file_can_hold_and_delays_from_its_coordinates() {
    let node =
        |id: u8, label: &str, place: &str| format!(r#"<node id="{id}"><data key="n">{label}</data>{place}</node>"#);
    let at = |north: u8| format!(r#"<data key="y">{north}</data><data key="x">7</data>"#);
    let source = format!(
        r#"<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="n" attr.name="label"/><key id="y" attr.name="Latitude"/><key id="x" attr.name="Longitude"/><key id="s" attr.name="LinkSpeedRaw"/>
        <graph>{}{}<edge source="0" target="1"><data key="s">2500000000.0</data></edge>{}{}
        <edge source="1" target="2"/><edge source="2" target="1"/><edge source="3" target="3"/></graph></graphml>"#,
        node(0, "Null Island: &amp; }", &at(0)),
        node(1, "Pôle", &at(90)),
        node(2, "Pôle", ""),
        node(3, "?", ""),
    );
    let ran = import(&source);
    // A quarter of a circle of radius 6371 km is 10,007.5 km.
    let first = "[Null-Island/1, Pôle/1], delay: 50038us, speed: 2500M }";
    assert_has(&ran, &[first, "[Pôle/2, Pôle-2/1] }", "[Pôle-2/2, Pôle/3] }", "\n  node: {"]);
    assert!(ran.err.contains("from node to itself is left out"), "{}", ran.err);
    let with_default = import(source.replace(r#""LinkSpeedRaw"/>"#, r#""LinkSpeedRaw"><default>1e8</default></key>"#));
    assert_has(&with_default, &[first, "[Pôle/2, Pôle-2/1], speed: 100M }"]);
    import(source.replace(">90<", ">151.5<")).fails_with(1, r#"a Latitude cannot be "151.5""#);
    import(source.replace(r#"target="2""#, r#"target="9""#)).fails_with(1, r#"an edge names the node "9""#);
}

/// The tables from these captures are held against FRR's own elsewhere.
#[test]
fn a_capture_gives_a_file_with_the_same_labels() {
    for (capture, first_name) in
        [("frr-isis-sr-mpls", "r"), ("gobgp-bgp-ls-sr-mpls", "r"), ("frr-ospf-sr-mpls", "192.0.2.")]
    {
        let (dir, capture) = (scratch(), format!("@captures/{capture}.pcap"));
        let imported = segscope(dir.path(), &format!("import {capture} --out net.yaml"));
        assert_eq!(imported.status, 0, "{}", imported.err);
        assert!(!capture.contains("isis") || imported.err.contains("of 6 routers with more"), "{}", imported.err);
        for node in 1..=6 {
            let labels = |source: String| {
                let rows =
                    segscope(dir.path(), &format!("show labels {source} --node {first_name}{node} --json")).json();
                let of_row = |row: &Value| {
                    let hops = row["next_hops"].as_array().unwrap().iter();
                    hops.map(|hop| format!("{} {} {}", row["label"], hop["via"], hop["out"])).collect::<Vec<_>>()
                };
                // The indexes from 101 are the routers' second, for IPv6.
                let first = rows.as_array().unwrap().iter().filter(|row| row["label"].as_u64().unwrap() % 1000 < 100);
                first.flat_map(of_row).collect::<std::collections::BTreeSet<_>>()
            };
            let expected = labels(format!("--capture {capture}"));
            assert!(expected.len() >= 5);
            assert_eq!(labels("--network net.yaml".into()), expected, "{capture}");
        }
        segscope(dir.path(), &format!("import {capture} --out net.yaml")).fails_with(1, "exists already");
    }
}

#[test]
fn what_is_no_topology_is_named() {
    import(&include_bytes!("../../../examples/captures/frr-isis-sr-mpls.pcap")[..9000]).fails_with(1, "it has no link");
    import(b"<graphml>P\xf4le</graphml>").fails_with(1, "nor text in UTF-8 or UTF-16");
    let deep = |open: &str| open.repeat(100_000);
    for (source, words) in [
        (String::new(), "it is empty"),
        ("version: 1".into(), "neither `topology` nor `switches`"),
        ("topology: { nodes: {} }".into(), "it has no node"),
        ("topology: { nodes: { aa: , b: }, links: [endpoints: ['a:1', 'b:1']] }".into(), "did you mean `aa`"),
        ("topology: { nodes: { a: , b: }, links: [endpoint: ['a:1', 'b:1']] }".into(), "needs two `endpoints`"),
        ("{ \"switches\": ".into(), "it is not JSON"),
        ("<html></html>".into(), "it is not GraphML"),
        (deep("<a>"), "it is not GraphML"),
        (deep("["), "it is not YAML"),
        (deep("{\"a\":"), "it is not JSON"),
    ] {
        import(source).fails_with(1, words);
    }
}
