//! Reading and checking network files.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::{Network, Port};
use segscope_model::sid::Csid;
use segscope_model::{Domain, Report};

const MICROTAP: &str = include_str!("../../examples/microtap.yaml");

fn read(bytes: &[u8]) -> (Option<Domain>, Report) {
    let mut report = Report::default();
    (Network::read(bytes, &mut report).and_then(|network| Domain::new(network, None, &mut report)), report)
}

fn network(bytes: impl AsRef<[u8]>) -> Network {
    let (domain, report) = read(bytes.as_ref());
    domain.unwrap_or_else(|| panic!("{report:#?}")).network().clone()
}

#[test]
fn spelling_and_encoding_do_not_matter() {
    let utf16 =
        |bom: &str, unit: fn(u16) -> [u8; 2]| format!("{bom}{MICROTAP}").encode_utf16().flat_map(unit).collect();
    let variants: [Vec<u8>; 10] = [
        MICROTAP.replace(": ", ":\u{a0}").into(),
        format!("\u{feff}{MICROTAP}").into(),
        MICROTAP.replace('\n', "\r\n").into(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        MICROTAP.replace("cafe", "CAFE").replace("db8", "DB8").into(),
        MICROTAP.replace("2001:cafe:4::/48", "2001:cafe:0004:0000:0000:0000:0000:0000/48").into(),
        MICROTAP
            .replace("0x050c", "50C")
            .replace("0x060c", "060c")
            .replace("0x000d", "d")
            .replace("0xf100", "F100")
            .into(),
        MICROTAP.replace('"', "").into(),
    ];
    variants.iter().for_each(|variant| assert_eq!(network(variant), network(MICROTAP)));
}

#[test]
fn what_yaml_takes_for_a_number_is_still_hexadecimal() {
    for (typed, value) in [("0501", 0x501), ("501", 0x501), ("1e10", 0x1e10), ("0b11", 0xb11)] {
        assert_eq!(network(MICROTAP.replace("0x050c", typed)).monitors["monitor-1"].tid, Some(Csid(value)));
    }
}

#[test]
fn an_unquoted_address_may_end_in_two_colons() {
    let file = MICROTAP.replace("address: \"2001::4\"", "address: 2001:4::").replace("\"2001::5\"", "2001:5::");
    let nodes = network(file.replace("[r2, r3, r4]", "[2001:cafe:200::, r3, 2001:cafe:4::]")).nodes;
    assert_eq!([&nodes["r4"], &nodes["r5"]].map(|node| node.addresses[0].to_string()), ["2001:4::", "2001:5::"]);
}

#[test]
fn anchors_and_merges_work() {
    let nodes =
        network("version: 1\nnodes:\n  a: &plain { tap: false, psp: true }\n  b: { <<: *plain, psp: false }").nodes;
    assert!(!nodes["b"].tap && !nodes["b"].flavors.psp);
    // Of a list, the earlier map wins.
    let nodes =
        network("version: 1\nnodes:\n  a: &a { psp: true }\n  b: &b { psp: false, tap: false }\n  c: { <<: [*a, *b] }")
            .nodes;
    assert!(nodes["c"].flavors.psp && !nodes["c"].tap);
}

#[test]
fn a_slow_incoming_link_raises_the_time_template() {
    let shift = |delay: &str| {
        let nodes = network(format!(
            "{{ version: 1, nodes: {{ a: , b: }}, links: [{{ between: [a/1, b/1], delay: [{delay}, 0] }}] }}"
        ))
        .nodes;
        ["a", "b"].map(|node| nodes[node].ports[&Port(1)].time_shift)
    };
    // The last cycle of a second is 10.1 ms at shift 16, 26.9 ms at 17, and 60.5 ms at 18.
    assert_eq!([shift("5ms"), shift("10ms"), shift("20ms")], [[16, 16], [16, 17], [16, 18]]);
}

/// Each case changes the example, and gives the text of the line that is to blame and the words of the message.
fn with_switch(settings: &str, cable: u16) -> String {
    format!("{{ version: 1, nodes: {{ s: {{ switch: {{ {settings} }} }} }}, hosts: {{ h: {{ at: s/{cable} }} }} }}")
}

#[test]
fn a_chips_ports_have_its_defaults() {
    for (settings, cable, device_id, cpu_port, recirculation) in [
        ("kind: stratum", 1, 1, 192, &[68, 196][..]),
        ("kind: bf-switchd, target: tofino2", 8, 0, 0, &[6, 134]),
        ("kind: bf-switchd, cpu_port: 320, recirculation_ports: [324, 452]", 192, 0, 320, &[324, 452]),
        ("kind: embedded, target: tofino", 68, 0, 192, &[196]),
    ] {
        let node = &network(with_switch(settings, cable)).nodes["s"];
        let ports: Vec<u16> = node.recirculation_ports(node.switch.target).iter().map(|port| port.0).collect();
        assert_eq!((node.switch.device_id, node.switch.cpu_port.0, &*ports), (device_id, cpu_port, recirculation));
    }
}

#[test]
fn a_source_or_an_algorithm_that_cannot_work_is_named() {
    const NODES: &str = "version: 1
nodes:
  a: { address: 10.0.0.1, sid_index: 1, locator: fc00:0:1::/48 }
  b: { address: 10.0.0.2, sid_index: 2, locator: fc00:0:2::/48 }
links: [{ between: [a/1, b/1], metric: 70000 }]
";
    let bgp = |peer: &str| format!("bgp: {{ as: 1, router_id: 1.1.1.1, peers: {{ p: {{ {peer} }} }} }}");
    let policy = |more: &str| format!("policies: {{ p: {{ at: a, match: {{}}, {more} }} }}");
    for (line, words) in [
        ("ospf: {}".into(), "above 65534"),
        ("ospf: { area: 1.2.3 }".into(), "four with dots"),
        ("ospf: { hello_interval: 5, dead_interval: 5 }".into(), "must be longer"),
        ("ospf: {}\nisis: {}".into(), "either IS-IS or OSPF"),
        (bgp("address: 10.0.0.9, passive: true"), "needs `listen`"),
        (bgp("address: router.example"), "an IP address with or without a port"),
        (bgp("address: 10.0.0.9, link_state: off"), "nothing is sent to p"),
        (bgp("address: 10.0.0.9, source: ::1"), "different IP versions"),
        ("pcep: { listen: 10.0.0.9, peers: { a: { address: 10.0.0.1 } } }".into(), "speaks no PCEP"),
        (policy("via: b, color: 5"), "must be a peer of `pcep`"),
        (policy("via: b, algorithm: 1"), "0, or 128 to 255"),
        (policy("via: b, algorithm: 128"), "no router defines algorithm 128"),
        (
            policy("via: b, algorithm: 128") + "\nalgorithms: { 128: { sid_offset: 9 } }",
            "b has no locator in algorithm 128",
        ),
        (
            policy("via: b, algorithm: 128") + "\nalgorithms: { 128: { block: fc00:1::/32, include_all: 3 } }",
            "no route to b in algorithm 128",
        ),
        (policy("via: 'fc00:1:2::'") + "\nalgorithms: { 128: { block: fc00:1::/32 } }", "of another algorithm than 0"),
        ("algorithms: { 5: { sid_offset: 9 } }".into(), "128 to 255"),
        ("algorithms: { 128: {} }".into(), "needs a `block`"),
        ("algorithms: { 128: { sid_offset: 1 } }".into(), "the SID index 2 is used twice"),
        ("algorithms: { 128: { sid_offset: 7999 } }".into(), "does not fit the SRGB"),
        ("algorithms: { 128: { block: fc00::/32 } }".into(), "is used twice"),
        ("affinities: { red: 0 }\nalgorithms: { 128: { sid_offset: 9, exclude: rde } }".into(), "did you mean `red`"),
        ("algorithms: { 128: { sid_offset: 9, exclude_any: 1 } }".into(), "did you mean `exclude`"),
        ("monitors: { m: { at: a/9, algorithm: 128 } }".into(), "needs an algorithm 128"),
        ("measurements: { m: { from: a, to: b, advertise: true } }".into(), "only the delay of a `link`"),
    ] {
        let (_, report) = read(format!("{NODES}{line}").as_bytes());
        assert!(report.errors.iter().any(|problem| problem.message.contains(words)), "{line}: {report:?}");
    }
}

#[test]
fn a_wrong_hello_interval_is_not_blamed_on_the_dead_interval() {
    for hello in ["hello_interval: 500ms", "hello-interval: 1s"] {
        let (_, report) = read(format!("version: 1\nospf: {{ {hello}, dead_interval: 4s }}").as_bytes());
        assert!(matches!(&report.errors[..], [only] if !only.message.contains("must be longer")), "{report:?}");
    }
}

#[test]
fn a_switch_that_cannot_work_is_named() {
    for (settings, cable, is_error, words) in [
        ("target: tofino", 1, true, "cannot run that program"),
        ("kind: stratum, target: bmv2", 1, true, "tofino or tofino2"),
        ("kind: stratum, recirculation_ports: [68]", 68, true, "recirculation port"),
        ("kind: stratum, cpu_port: 192, recirculation_ports: [192]", 1, true, "the CPU port"),
        ("kind: stratum, cpu_port: 255", 1, false, "192 or 320"),
        ("kind: stratum", 0, false, "refuses to mirror to port 0"),
        ("kind: Tofino2", 1, true, "bf-switchd or stratum"),
        ("kind: stratum, recirculation_ports: [5]", 1, false, "must be in loopback"),
        ("kind: bf-switchd, address: 'chip:50052'", 1, false, "BF Runtime"),
        ("kind: bf-switchd", 260, false, "set `cpu_port` to 320"),
    ] {
        let (_, report) = read(with_switch(settings, cable).as_bytes());
        let problems = if is_error { &report.errors } else { &report.warnings };
        assert!(problems.iter().any(|problem| problem.message.contains(words)), "{settings}: {report:?}");
    }
}

#[test]
fn an_error_has_its_line_and_its_names() {
    for (old, new, at, words) in [
        ("version: 1", "version: 2", "version: 2", &["version 1"][..]),
        ("r3: { locator", "r3: { locater", "locater", &["`locater`", "did you mean `locator`"]),
        ("{ at: r4/10,", "{ at:r4/10,", "at:r4/10", &["put a space after `at:`"]),
        ("[r3/6, r6/3]", "[r3/6, r2/3]", "[r3/6, r2/3]", &["r2/3", "r3/6", "r3/2"]),
        ("at: r2/9", "at: r2/1", "at: r2/1", &["r2/1", "local-monitor", "r1/2"]),
        ("at: r2/9", "at: r2/255", "r2/255", &["CPU port"]),
        ("at: r2/9", "at: r22/9", "r22/9", &["no node `r22`", "`r2`"]),
        ("\n\nlinks:", "\n  r2: {}\nlinks:", "r2: {}", &["`r2`", "twice"]),
        ("  outsider:", "  r5:", "r5: { at", &["`r5`", "node", "host"]),
        ("  outsider:", "  ../up:", "../up", &["cannot name a host"]),
        ("0x060c", "0500", "tid: 0500", &["0x0500", "monitor-2", "r5"]),
        ("0x060c", "50c", "tid: 50c", &["monitor-1", "monitor-2"]),
        ("0x000d", "4", "local_tid: 4", &["local-monitor", "r4"]),
        ("0x000d", "0x60c", "local_tid", &["local-monitor", "monitor-2"]),
        ("0xf100", "0x600", "  r6: {", &["r4's TSF function", "r6"]),
        ("0x000d", "0x10000", "local_tid", &["16 bits"]),
        ("2001:cafe:600::/48", "2001:cafe:500::/48", "  r6: {", &["r5", "r6", "overlap"]),
        ("2001:cafe:600::/48", "2001:beef:600::/48", "beef", &["not inside", "2001:cafe::/32"]),
        ("10.0.4.0/24", "10.0.4.1/24", "10.0.4.1/24", &["did you mean 10.0.4.0/24"]),
        ("10.0.9.2/24", "10.0.1.2/24", "outsider:", &["10.0.1.2", "src", "outsider"]),
        ("2001:db8:9::2/64", "2001:cafe:9::2/64", "outsider:", &["outsider", "kept for SIDs"]),
        ("dst: 10.0.4.0/24", "dst: 2001:cafe:4::/48", "  web:", &["web", "kept for SIDs"]),
        ("sid_index: 66", "sid_index: 6", "monitor-2: {", &["r6", "monitor-2"]),
        ("protocol: tcp", "protocol: icmp", "icmp", &["tcp and udp"]),
        ("dst: 10.0.4.0/24", "src: 2001:db8::/32, dst: 10.0.4.0/24", "match:", &["IP version"]),
        ("at: r3, to: monitor-1", "at: r3, to: monitor1", "monitor1", &["`monitor-1`"]),
        ("srv6:", "profile: { max_segments: 30 }\nsrv6:", "max_segments", &["512"]),
        ("srv6:", "profile: { features: [srv6, microtab] }\nsrv6:", "microtab", &["`microtap`"]),
        ("    sid_index: 4", "\tsid_index: 4", "\tsid_index", &["not YAML"]),
    ] {
        let file = MICROTAP.replacen(old, new, 1);
        let line = file.lines().position(|line| line.contains(at)).unwrap() as u32 + 1;
        let (domain, report) = read(file.as_bytes());
        let [error] = &report.errors[..] else { panic!("for {new}: {report:#?}") };
        assert!(domain.is_none() && error.line == Some(line), "{error:?} is not on line {line}");
        assert!(words.iter().all(|word| error.message.contains(word)), "{error:?}");
    }
}

#[test]
fn every_error_is_reported_in_one_run() {
    let file = MICROTAP
        .replace("sid_index: 1,", "sid_indx: 1,")
        .replace("r6/5", "r7/5")
        .replace("trusted: true", "trusted: very");
    assert_eq!(read(file.as_bytes()).1.errors.len(), 4);
}

#[test]
fn seconds_can_be_spelled_in_any_unit() {
    let hold_time = |time: &str| {
        read(format!("{MICROTAP}isis: {{ hold_time: {time} }}").as_bytes())
            .0
            .map(|it| it.network().isis.hold_time.as_secs())
    };
    assert_eq!(["60", "60s", "60 S", "0x3c", "1m", "1min", "60000ms"].map(hold_time), [Some(60); 7]);
    assert_eq!(["60500ms", "s", "1 day", "-60"].map(hold_time), [None; 4]);
}

#[test]
fn ioam_counts_towards_bmv2s_headroom() {
    let file = |segments| {
        MICROTAP.replacen("at: r5/9", "at: r5/9, ioam: true", 1) + &format!("profile: {{ max_segments: {segments} }}")
    };
    assert_eq!([23, 24].map(|segments| read(file(segments).as_bytes()).0.is_some()), [true, false]);
}

#[test]
fn aliases_cannot_fill_the_memory() {
    let levels = (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)));
    let errors = read(format!("a0: &a0 x\n{}", levels.collect::<String>()).as_bytes()).1.errors;
    assert!(errors[0].message.contains("aliases"), "{errors:?}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 400, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_with_a_reason(
        edits in prop::collection::vec((300..MICROTAP.len(), prop::sample::select(&b"0159cef:/,-{}[]\n #&*\"\xff"[..])), 1..4),
    ) {
        let mut bytes = MICROTAP.as_bytes().to_vec();
        edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        let (domain, report) = read(&bytes);
        prop_assert_eq!(domain.is_some(), report.errors.is_empty());
    }
}

#[test]
fn settings_for_a_live_network_are_checked() {
    let errors = |link: &str, host: &str, rest: &str| {
        let file = format!(
            "version: 1\nnodes: {{ a: {{}}, b: {{}} }}\nlinks: [{{ between: [a/1, b/1], {link} }}]\n\
             hosts: {{ h: {{ at: a/2, addresses: 10.0.0.2/24, {host} }} }}\n{rest}"
        );
        let mut report = Report::default();
        Network::read(file.as_bytes(), &mut report);
        report.errors.into_iter().map(|error| (error.line.unwrap(), error.message)).collect::<Vec<_>>()
    };
    assert_eq!(
        errors(
            "loss: [0, 0.5 %], mtu: 9000, addresses: [10.1.0.0/31, 10.1.0.1/31]",
            "gateway: 10.0.0.254",
            "isis: { level: L1L2 }"
        ),
        []
    );
    for (link, host, rest, line, words) in [
        ("loss: 5", "", "", 3, "with the sign"),
        ("mtu: 1000", "", "", 3, "1280"),
        ("addresses: [10.1.0.0/30, 10.1.0.3/30]", "", "", 3, "hosts of one subnet"),
        ("", "gateway: 10.0.0.255", "", 4, "no usable address"),
        ("", "gateway: 10.0.0.2", "", 4, "used twice"),
        ("", "", "isis: { level: 3 }", 5, "1, 2 or 1-2"),
        ("", "", "isis: { area: 49.001 }", 5, "49.0001"),
        ("", "", "isis: { authentication: { algorithm: hmac-md5 } }", 5, "key_file"),
    ] {
        let found = errors(link, host, rest);
        assert!(matches!(&found[..], [(at, message)] if *at == line && message.contains(words)), "{words}: {found:?}");
    }
}

#[test]
fn what_will_carry_no_traffic_gets_a_warning() {
    let chip = |settings: &str, features: &str| {
        format!(
            "{{ version: 1, profile: {{ features: [{features}] }}, nodes: {{ s: {{ switch: {{ {settings} }} }} }} }}"
        )
    };
    let pings = |dst: &str| {
        MICROTAP.replace(
            "policies:",
            &format!("policies:\n  p: {{ at: r1, via: [r4], match: {{ dst: {dst}, protocol: icmp }} }}"),
        )
    };
    for (file, words) in [
        (pings("2001:db8:4::2"), Some("did you mean `icmpv6`")),
        (pings("10.0.4.2"), None),
        (chip("kind: stratum", "srv6, sr-mpls"), Some("never fitted")),
        (chip("kind: stratum, target: tofino2", "srv6, sr-mpls"), None),
        (chip("kind: stratum, target: tofino2", "srv6, services"), Some("never fitted")),
        (MICROTAP.replace("10.0.9.2/24", "10.0.9.2"), Some("gets no gateway")),
        (MICROTAP.replace("10.0.9.2/24", "10.0.9.2/32"), None),
    ] {
        let warnings: Vec<_> = read(file.as_bytes()).1.warnings.into_iter().map(|it| it.message).collect();
        assert!(words.map_or(warnings.is_empty(), |words| warnings.concat().contains(words)), "{file}: {warnings:?}");
    }
}
