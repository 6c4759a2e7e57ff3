//! Taps that are ordered by command, and their match expressions.

use std::net::IpAddr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::{Network, Sample, Traffic};
use segscope_model::{Domain, Expression, Report, TapId, TapOrder};

const MICROTAP: &str = include_str!("../../examples/microtap.yaml");

fn domain(more_policies: &str) -> Domain {
    let file = MICROTAP
        .replace("\ntaps:", &format!("{more_policies}\ntaps:"))
        .replace("hosts:", "hosts:\n  far: { at: r6/10, addresses: [10.0.6.2/24] }");
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    domain.unwrap_or_else(|| panic!("{report:?}"))
}

fn order(id: u32, at: &str, to: &str, matching: &str) -> TapOrder {
    let mut order = TapOrder::new(TapId(id), "r1", at, to);
    match matching.strip_prefix("policy ") {
        Some(policy) => order.policy = Some(policy.into()),
        None => order.matching = Some(matching.parse().unwrap()),
    }
    order
}

/// The lists of its parts, or why it is not carried out.
fn outcome(domain: Domain, orders: &[TapOrder]) -> Result<Vec<String>, String> {
    let (domain, id) = (domain.with_taps("r1", orders), orders.last().unwrap().id);
    domain.outcome_of(id).unwrap()?;
    let parts = domain.tapped_parts("r1").iter().filter(|part| part.orders.contains(&id));
    let mut lists: Vec<_> = parts.map(|part| format!("{:?}", part.list.segments).replace("2001:cafe:", "")).collect();
    lists.dedup();
    Ok(lists)
}

#[test]
fn an_order_adds_to_the_way_that_its_packets_had() {
    for (at, to, matching, lists) in [
        ("r2", "monitor-2", "dst 10.0.4.0/24 and udp", &["[200:60c:4::]"][..]),
        ("r2", "monitor-2", "policy web", &["[200:50c:60c:300:50c:4]"]),
        // The file has that tap already, so the policy's packets get no second copy.
        ("r2", "monitor-1", "dst 10.0.4.0/24 and tcp port 443", &["[200:50c:300:50c:4:0]", "[200:50c:4::]"]),
        ("r1", "monitor-1", "dst 10.0.9.2", &["[100:50c:100::]"]),
    ] {
        assert_eq!(outcome(domain(""), &[order(1, at, to, matching)]).unwrap(), lists, "{matching}");
    }
}

#[test]
fn a_tap_at_or_past_a_policys_end_keeps_the_way_and_hides_no_policy() {
    let short = |dataplane| {
        format!("  short: {{ at: r1, match: {{ dst: 10.0.4.0/24 }}, via: [r2], dataplane: {dataplane} }}\n")
    };
    let rival = |at| format!("  rival: {{ at: {at}, match: {{ dst: 10.0.4.0/24 }}, via: [r6, r4] }}\n");
    let tap = |policies: String, at| outcome(domain(&policies), &[order(1, at, "monitor-2", "policy short")]);
    assert_eq!(tap(short("srv6"), "r3").unwrap(), ["[200:300:60c:300::]"]);
    assert_eq!(tap(short("srv6"), "r4").unwrap(), ["[200:4:60c:4::]"]);
    assert!(tap(short("srv6"), "r5").unwrap_err().contains("not on the flow's path"));
    assert!(tap(short("mpls") + &rival("r3"), "r2").is_ok());
    for (dataplane, rival_at, at) in
        [("mpls", "r2", "r2"), ("mpls", "r2", "r3"), ("srv6", "r3", "r3"), ("srv6", "r3", "r4")]
    {
        let refusal = tap(short(dataplane) + &rival(rival_at), at).unwrap_err();
        assert!(refusal.contains(&format!("{rival_at} picks some of these packets for the policy rival")), "{refusal}");
    }
}

#[test]
fn only_steering_changes_the_way() {
    for (matching, refusal, steered) in [
        ("dst 10.0.6.0/24", "r5 is on only some of the flow's equal-cost paths; --steer", "[500:60c:600::]"),
        ("dst 10.0.4.0/24 and udp", "r5 is not on the flow's path; --steer", "[500:60c:4::]"),
        ("policy web", "r5 is not on the flow's path", "[200:50c:500:60c:300:50c, 4::]"),
    ] {
        let mut order = order(1, "r5", "monitor-2", matching);
        assert!(outcome(domain(""), &[order.clone()]).unwrap_err().starts_with(refusal));
        order.steer = true;
        assert_eq!(outcome(domain(""), &[order]).unwrap(), [steered]);
    }
}

#[test]
fn what_cannot_be_done_is_named() {
    let policies = "  late: { at: r3, match: { dst_port: 53 }, via: [r6, r4] }
  hidden: { at: r1, match: { dst: 10.0.4.2, protocol: tcp, dst_port: 443 } }";
    for (at, to, matching, why) in [
        ("r9", "monitor-1", "tcp", "there is no node `r9`"),
        ("r2", "monitor1", "tcp", "did you mean `monitor-1`"),
        ("r2", "monitor-1", "policy wbe", "did you mean `web`"),
        ("r2", "monitor-1", "policy late", "the headend of late is r3"),
        ("r2", "monitor-1", "policy hidden", "hidden steers none of these packets"),
        ("r2", "monitor-1", "udp", "need a `dst` that lies behind exactly one node"),
        ("r2", "monitor-1", "ip and udp", "need a `dst` that lies behind exactly one node"),
        ("r2", "monitor-1", "dst 10.0.0.0/16", "has no route to 10.0.0.0/16"),
        ("r2", "monitor-1", "dst 2001:cafe:4::/48", "is in the SID block"),
        ("r2", "monitor-1", "dst 10.0.4.0/24 and udp", "r3 picks some of these packets for the policy late"),
        ("r3", "local-monitor", "policy web", "only a local TID"),
    ] {
        let refusal = outcome(domain(policies), &[order(1, at, to, matching)]).unwrap_err();
        assert!(refusal.contains(why), "{refusal}");
    }
    let mut older = order(1, "r3", "monitor-1", "dst 10.0.4.2 and udp");
    older.headend = "r2".into();
    let refusal = outcome(domain(""), &[older, order(2, "r2", "monitor-1", "dst 10.0.4.0/24")]).unwrap_err();
    assert!(refusal.contains("r2 picks some of these packets for tap 1"), "{refusal}");
}

#[test]
fn a_wrong_expression_says_why() {
    for (text, why) in [
        ("", "ends where a condition should be"),
        ("tcp and", "ends where a condition should be"),
        ("tpc", "did you mean `tcp`"),
        ("10.0.4.0/24", "needs a word in front"),
        ("dst", "`dst` needs a value"),
        ("dst 10.0.4.1/24", "did you mean 10.0.4.0/24"),
        ("port 70000", "within 0 to 65535"),
        ("dst 10.0.4.0/24 tcp", "`and` or `or` is missing before `tcp`"),
        ("tcp or udp and port 1", "need parentheses"),
        ("not port 22", "cannot match `not`"),
        ("(tcp", "a `(` has no `)`"),
        ("tcp)", "a `)` has no `(`"),
        ("icmp and port 1", "no packet can match"),
        ("src 10.0.0.1 and dst ::1", "no packet can match"),
        (&"(".repeat(5000), "more than 8 deep"),
        (&["port 0-9"; 8].join(" and "), "more than 64 alternatives"),
    ] {
        let error = text.parse::<Expression>().unwrap_err().to_string();
        assert!(error.contains(why), "{text}: {error}");
    }
}

#[test]
fn the_other_versions_icmp_is_doubted() {
    for (text, meant) in [
        ("dst 2001:db8::2 and icmp", Some("`icmpv6`?")),
        ("host 10.0.0.1 and icmp6", Some("`icmp`?")),
        ("dst 2001:db8::2 and icmpv6", None),
        ("dst 2001:db8::2 and (icmp or icmp6)", None),
        ("(dst 10.0.0.1 or dst ::1) and icmp", None),
        ("icmp", None),
    ] {
        let doubt = text.parse::<Expression>().unwrap().doubt();
        assert_eq!(doubt.and_then(|it| it.rsplit(' ').next()), meant, "{text}");
    }
}

#[test]
fn a_sample_takes_its_share_of_the_lots() {
    for (one_in, lots) in [(1, 65536), (2, 32768), (3, 21845), (100, 655), (1000, 66), (65536, 1)] {
        let sample: Sample = format!("1/{one_in}").parse().unwrap();
        let taken: Vec<u16> =
            (0..=u16::MAX).filter(|lot| sample.lots().any(|(value, mask)| lot & mask == value)).collect();
        assert_eq!((taken.len(), usize::from(*taken.last().unwrap())), (lots, lots - 1));
    }
    assert!(["0.1", "1/0", "2/3", "1/65537", "10"].iter().all(|text| text.parse::<Sample>().is_err()));
}

#[derive(Debug, Clone, Copy)]
struct Packet {
    host: u8,
    protocol: u8,
    ports: [u16; 2],
}

fn matches(traffic: &Traffic, packet: Packet) -> bool {
    let dst = IpAddr::from([10, 0, 4, packet.host]);
    (traffic.dst.is_empty() || traffic.dst.iter().any(|prefix| prefix.contains(&dst)))
        && (traffic.protocols.is_empty() || traffic.protocols.contains(&packet.protocol))
        && [&traffic.src_port, &traffic.dst_port]
            .iter()
            .zip(packet.ports)
            .all(|(ports, port)| ports.as_ref().is_none_or(|it| it.contains(&port)))
}

type Holds = fn(Packet) -> bool;

/// With what pcap-filter(7) says that each means.
const CONDITIONS: [(&str, Holds); 8] = [
    ("tcp", |packet| packet.protocol == 6),
    ("(udp || icmp)", |packet| packet.protocol != 6),
    ("dst net 10.0.4.0/25", |packet| packet.host < 128),
    ("DST HOST 10.0.4.2", |packet| packet.host == 2),
    ("port 443", |packet| packet.protocol != 1 && packet.ports.contains(&443)),
    ("udp dst port 53", |packet| packet.protocol == 17 && packet.ports[1] == 53),
    ("src portrange 50-500", |packet| packet.protocol != 1 && (50..=500).contains(&packet.ports[0])),
    ("(proto 6 or dst 10.0.4.200)", |packet| packet.protocol == 6 || packet.host == 200),
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    /// Looked up as a switch would: the first policy wins, and within it the part with the most orders.
    #[test]
    fn each_packet_gets_the_orders_that_match_it(picks in prop::collection::vec([0..8usize, 0..8], 1..4)) {
        let text = |[one, other]: [usize; 2]| format!("dst 10.0.4.0/24 and {} && {}", CONDITIONS[one].0, CONDITIONS[other].0);
        let picks: Vec<_> = picks.into_iter().filter(|pick| text(*pick).parse::<Expression>().is_ok()).collect();
        let orders: Vec<_> = picks.iter().zip(0..).map(|(pick, id)| order(id, "r3", "monitor-2", &text(*pick))).collect();
        let domain = domain("  dns: { at: r1, match: { dst: 10.0.4.0/26, dst_port: 53-443 } }").with_taps("r1", &orders);
        for (host, protocol) in [2, 100, 200].into_iter().flat_map(|host| [1, 6, 17].map(|protocol| (host, protocol))) {
            for ports in [7, 53, 443].into_iter().flat_map(|src| [7, 53, 443].map(|dst| [src, dst])) {
                let packet = Packet { host, protocol, ports };
                let policy = domain.network().policies.iter().find(|policy| matches(&policy.traffic, packet)).map(|it| &it.name);
                let parts = domain.tapped_parts("r1").iter().filter(|part| part.policy.as_ref() == policy && matches(&part.traffic, packet));
                let got = parts.max_by_key(|part| part.orders.len()).map(|part| part.orders.clone()).unwrap_or_default();
                let wanted = picks.iter().zip(0..).filter(|(pick, _)| pick.iter().all(|at| CONDITIONS[*at].1(packet)));
                prop_assert_eq!(got, wanted.map(|(_, id)| TapId(id)).collect::<Vec<_>>(), "{:?}", packet);
            }
        }
    }

    #[test]
    fn no_expression_panics(text in "((src|dst|host|port|tcp|and|or|dscp|proto|[()!&|]|[0-9a-f:./-]{1,9}|\\PC) ?){0,12}") {
        if let Ok(expression) = text.parse::<Expression>() {
            prop_assert_eq!(expression.to_string().parse(), Ok(expression));
        }
    }
}
