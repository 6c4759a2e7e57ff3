//! The rules of IS-IS that the recorded captures do not exercise. TLVs are written as bytes, from the RFCs.

use segscope_model::link_state::{LinkState, Router};
use segscope_model::network::Network;
use segscope_model::{Domain, LocalAction, Outgoing, Report};
use segscope_p4src::CodePoints;
use segscope_routing::{capture, isis};
use segscope_wire::isis::Level::{L1, L2};
use segscope_wire::isis::{Decoder, Level, Lsp, LspId, NodeId, SystemId, Tlv};
use segscope_wire::sr::Algorithm;

fn tlv(kind: u8, parts: &[&[u8]]) -> Tlv {
    Tlv::Other { kind, value: parts.concat() }
}

fn link(to: u8, metric: u32) -> Tlv {
    tlv(22, &[&[0, 0, 0, 0, 0, to, 0], &metric.to_be_bytes()[1..], &[0]])
}

/// 10.0.`subnet`.0/24.
fn prefix(subnet: u8, metric: u8, down: bool) -> Tlv {
    tlv(135, &[&[0, 0, 0, metric, u8::from(down) << 7 | 24, 10, 0, subnet]])
}

/// fc00:0:`node`::/48 with the T flag, and SIDs as behaviour and function.
fn locator(node: u8, sids: &[(u16, u16)]) -> Tlv {
    let prefix = [0xfc, 0, 0, 0, 0, node];
    let sid = |(behavior, function): &(u16, u16)| {
        [
            &[5, 26, 0][..],
            &behavior.to_be_bytes(),
            &prefix,
            &function.to_be_bytes(),
            &[0; 8],
            &[6, 1, 4, 32, 16, 16, 64],
        ]
        .concat()
    };
    let sids: Vec<u8> = sids.iter().flat_map(sid).collect();
    tlv(27, &[&[0, 0, 0, 0, 0, 0, 0x40, 0, 48], &prefix, &[sids.len() as u8], &sids])
}

fn lsp(level: Level, system: u8, tlvs: &[Tlv]) -> Lsp {
    let id = LspId { node: SystemId([0, 0, 0, 0, 0, system]).into(), fragment: 0 };
    let tlvs = [&[tlv(137, &[&[b'r', b'0' + system]])], tlvs].concat();
    Lsp { level, id, remaining_lifetime: 1200, sequence: 5, flags: 3, tlvs }
}

fn fragment(number: u8, lsp: Lsp) -> Lsp {
    Lsp { id: LspId { fragment: number, ..lsp.id }, ..lsp }
}

fn from_capture(lsps: &[Lsp]) -> (LinkState, Vec<String>) {
    let (frames, mut warnings) = (Vec::from_iter(lsps.iter().map(|lsp| isis::frame(lsp).unwrap())), Vec::new());
    let file = capture::write(frames.iter().map(|frame| (Default::default(), &frame[..]))).unwrap();
    (segscope_routing::link_state(&file, &CodePoints::default(), &mut warnings).unwrap(), warnings)
}

/// A capture and a database must agree.
fn learn(lsps: &[Lsp]) -> (LinkState, Vec<String>) {
    let (mut database, mut decoder, learned) = (isis::Database::default(), Decoder::new(250), from_capture(lsps));
    lsps.iter().for_each(|lsp| database.receive(decoder.lsp(&lsp.encode().unwrap()).unwrap().unwrap()));
    assert_eq!(database.link_state(&CodePoints::default(), &mut Vec::new()), learned.0);
    learned
}

/// Each as prefix, metric and next hops.
fn routes(lsps: &[Lsp], of: &str) -> Vec<String> {
    let link_state = learn(lsps).0;
    let routes = link_state.routes(link_state.find(of).unwrap()).into_iter().map(|route| {
        let via: Vec<_> = route.next_hops.iter().map(|hop| &*link_state[hop.neighbor].name).collect();
        format!("{} {} {}", route.prefix, route.metric, via.join(","))
    });
    routes.collect()
}

/// r1 reaches r4 through r2 for 20, or through r3 for 30.
fn square() -> Vec<Lsp> {
    vec![
        lsp(L2, 1, &[link(2, 10), link(3, 20)]),
        lsp(L2, 2, &[link(1, 10), link(4, 10), prefix(2, 0, false)]),
        lsp(L2, 3, &[link(1, 10), link(4, 10)]),
        lsp(L2, 4, &[link(2, 10), link(3, 10), prefix(4, 0, false)]),
    ]
}

#[test]
fn news_changes_the_routes_only_if_it_is_newer() {
    let (direct, around) = (["10.0.2.0/24 10 r2", "10.0.4.0/24 20 r2"], ["10.0.2.0/24 10 r2", "10.0.4.0/24 30 r3"]);
    let with = |news: Lsp| routes(&[square(), vec![news]].concat(), "r1");
    let one_sided = lsp(L2, 4, &[link(3, 10), prefix(4, 0, false)]);
    assert_eq!(with(Lsp { sequence: 4, ..one_sided.clone() }), direct);
    assert_eq!(with(Lsp { sequence: 6, ..one_sided }), around);

    let r2 = square().remove(1);
    assert_eq!(with(Lsp { sequence: 6, flags: 3 | Lsp::OVERLOAD, ..r2.clone() }), around);
    assert_eq!(
        with(Lsp { sequence: 6, ..lsp(L2, 2, &[link(1, 10), link(4, 0xff_ffff), prefix(2, 0, false)]) }),
        around
    );
    assert_eq!(with(Lsp { remaining_lifetime: 0, ..r2.clone() }), around[1..]);
    assert_eq!(with(Lsp { remaining_lifetime: 0, sequence: 4, ..r2 }), direct);
}

#[test]
fn fragments_count_only_with_fragment_0() {
    let mut lsps = square();
    lsps.push(Lsp { flags: 3 | Lsp::OVERLOAD, ..fragment(7, lsp(L2, 2, &[prefix(7, 1, false)])) });
    assert_eq!(routes(&lsps, "r1"), ["10.0.2.0/24 10 r2", "10.0.4.0/24 20 r2", "10.0.7.0/24 11 r2"]);
    lsps.remove(1);
    assert_eq!(routes(&lsps, "r1"), ["10.0.4.0/24 30 r3"]);
    assert!(learn(&lsps).1[0].contains("fragment 0 is missing"));
}

#[test]
fn narrow_metrics_have_six_bits() {
    let narrow_link = |to| tlv(2, &[&[0, 0x40 | 7, 0x80, 0x80, 0x80, 0, 0, 0, 0, 0, to, 0]]);
    let narrow_prefix = tlv(128, &[&[5, 0x80, 0x80, 0x80, 10, 0, 2, 0, 255, 255, 255, 0]]);
    assert_eq!(
        routes(&[lsp(L1, 1, &[narrow_link(2)]), lsp(L1, 2, &[narrow_link(1), narrow_prefix])], "r1"),
        ["10.0.2.0/24 12 r2"]
    );
}

/// r1 is level 1, r2 both, and r3 level 2. r2 leaks each one's prefix to the other level.
#[test]
fn levels_are_preferred_as_rfc_5302_says() {
    let lsps = [
        lsp(L1, 1, &[link(2, 10), prefix(1, 0, false), prefix(9, 90, false)]),
        Lsp { flags: 3 | 0x08, ..lsp(L1, 2, &[link(1, 10), prefix(3, 10, true)]) },
        lsp(L2, 2, &[link(3, 10), prefix(1, 10, false)]),
        lsp(L2, 3, &[link(2, 10), prefix(3, 0, false), prefix(9, 0, false)]),
    ];
    assert_eq!(
        routes(&lsps, "r1"),
        ["0.0.0.0/0 10 r2", "10.0.1.0/24 0 ", "10.0.3.0/24 20 r2", "10.0.9.0/24 0 ", "::/0 10 r2"]
    );
    assert_eq!(routes(&lsps, "r2"), ["10.0.1.0/24 10 r1", "10.0.3.0/24 10 r3", "10.0.9.0/24 100 r1"]);
    assert_eq!(routes(&lsps, "r3"), ["10.0.1.0/24 20 r2", "10.0.3.0/24 0 ", "10.0.9.0/24 0 "]);
}

#[test]
fn ipv6_follows_its_own_topology() {
    let mut lsps = square();
    for (lsp, neighbors) in lsps.iter_mut().zip([&[3][..], &[], &[1, 4], &[3]]) {
        lsp.tlvs.push(tlv(229, &[&[0, 0, 0, 2]]));
        lsp.tlvs.extend(neighbors.iter().map(|to| tlv(222, &[&[0, 2, 0, 0, 0, 0, 0, *to, 0, 0, 0, 50, 0]])));
    }
    lsps[3].tlvs.extend([tlv(237, &[&[0, 2, 0, 0, 0, 1, 0, 32, 0x20, 0x01, 0x0d, 0xb8]]), locator(4, &[(43, 0)])]);
    assert_eq!(routes(&lsps, "r1")[1..], ["10.0.4.0/24 20 r2", "2001:db8::/32 101 r3", "fc00:0:4::/48 100 r3"]);
}

#[test]
fn a_bad_tlv_is_reported_and_the_rest_stays() {
    let too_long = tlv(135, &[&[0, 0, 0, 1, 33, 10, 0, 0, 0, 0]]);
    let short_sid = tlv(135, &[&[0, 0, 0, 1, 0x40 | 24, 10, 0, 5, 4, 3, 2, 0x40, 0]]);
    let lsps = [lsp(L2, 1, &[link(2, 10)]), lsp(L2, 2, &[too_long, short_sid, link(1, 10)])];
    assert_eq!(routes(&lsps, "r1"), ["10.0.5.0/24 11 r2"]);
    let warnings = learn(&lsps).1;
    assert!(warnings[0].contains("TLV 135") && warnings[1].contains("sub-TLV 3"), "{warnings:?}");

    let mut corrupt = lsps[0].encode().unwrap();
    corrupt[30] ^= 1;
    assert_eq!(Decoder::new(250).lsp(&corrupt), Err(segscope_wire::DecodeError::Checksum));
}

#[test]
fn a_tid_from_two_nodes_is_skipped_and_refused() {
    const END: (u16, u16) = (47, 0);
    const END_TAP: u16 = 0x8002;
    let mut lsps = square();
    let sids = [&[END][..], &[END, (END_TAP, 0x50c)], &[END, (END_TAP, 0x50c)], &[END, (END_TAP, 0x60c)]];
    lsps.iter_mut().zip(sids).zip(1..).for_each(|((lsp, sids), node)| lsp.tlvs.push(locator(node, sids)));
    let flooded = learn(&lsps).0;

    let mut report = Report::default();
    let domain = Domain::new(Network::default(), Some(flooded.clone()), &mut report).unwrap();
    let at_r1 = domain.local_sids(flooded.find("r1").unwrap());
    let action = |sid: &str| at_r1.iter().find(|local| local.prefix.to_string() == sid).unwrap().action;
    assert_eq!(action("fc00:0:1:50c::/64"), LocalAction::SkipTap);
    assert!(matches!(action("fc00:0:1:60c::/64"), LocalAction::Tap(monitor) if flooded[monitor.router].name == "r4"));
    assert!(report.warnings[0].message.contains("0x050c is advertised by both r2 and r3"), "{report:?}");

    let file = "{ version: 1, nodes: { r1: , r2: }, monitors: { m: { at: r2/9, tid: 50c } },
        policies: { p: { at: r1, match: {}, via: [r2] } }, taps: [{ policy: p, at: r1, to: m }] }";
    let network = Network::read(file.as_bytes(), &mut report).unwrap();
    assert!(Domain::new(network, Some(flooded), &mut report).is_none());
    assert!(report.errors[0].message.contains("both r2 and r3"), "{report:?}");
}

fn domain(file: &str, lsps: &[Lsp]) -> Domain {
    let mut report = Report::default();
    let network = Network::read(file.as_bytes(), &mut report).unwrap();
    Domain::new(network, Some(learn(lsps).0), &mut report).unwrap_or_else(|| panic!("{report:?}"))
}

#[test]
fn any_internal_metric_beats_an_external_one() {
    let narrow = |kind, metric| tlv(kind, &[&[metric, 0x80, 0x80, 0x80, 10, 0, 7, 0, 255, 255, 255, 0]]);
    let mut lsps = square();
    lsps[1].tlvs.push(narrow(130, 0x40 | 2));
    lsps[2].tlvs.push(narrow(130, 0x40 | 1));
    assert_eq!(routes(&lsps, "r1")[2], "10.0.7.0/24 21 r3", "the lower external metric wins, however far away");
    lsps[3].tlvs.push(narrow(128, 60));
    assert_eq!(routes(&lsps, "r1")[2], "10.0.7.0/24 80 r2");
}

#[test]
fn an_anycast_locator_names_no_node() {
    let mut lsps = square();
    for (lsp, node) in lsps.iter_mut().zip(1..) {
        lsp.tlvs.extend([locator(9, &[(47, 0)]), locator(0x10 + node, &[(47, 0)])]);
    }
    let file = "{ version: 1, nodes: { r1: , r3: , r4: }, policies: { p: { at: r1, match: {}, via: [r3, r4] } } }";
    let domain = domain(file, &lsps);
    assert_eq!(domain.segment_list(&domain.network().policies[0]).unwrap().segments[0].to_string(), "fc00:0:13:14::");
}

#[test]
fn every_flooded_locator_is_in_a_sid_block() {
    let other =
        |flags, algorithm, block| tlv(27, &[&[0, 0, 0, 0, 0, 0, flags, algorithm, 48, 0xfc, block, 0, 0, 0, 1, 0]]);
    let lsps = [lsp(L1, 1, &[other(0, 128, 1), other(0x80, 0, 2)])];
    let blocks: Vec<_> =
        domain("{ version: 1, nodes: { r1: } }", &lsps).sid_blocks().iter().map(ToString::to_string).collect();
    assert_eq!(blocks, ["fc01:0:1::/48", "fc02:0:1::/48"]);
}

#[test]
fn the_files_hosts_are_reached_from_the_other_level() {
    let lsps = [
        lsp(L1, 1, &[link(2, 10)]),
        lsp(L1, 2, &[link(1, 10)]),
        lsp(L2, 2, &[link(3, 10)]),
        lsp(L2, 3, &[link(2, 10)]),
    ];
    let domain = domain("{ version: 1, nodes: { r1: }, hosts: { h: { at: r1/9, addresses: 10.0.1.2/24 } } }", &lsps);
    let routes = domain.link_state().routes(domain.link_state().find("r3").unwrap());
    assert_eq!(
        routes.iter().map(|route| (route.prefix.to_string(), route.metric)).collect::<Vec<_>>(),
        [("10.0.1.0/24".into(), 20)]
    );
}

/// 10.0.0.`host`/32, with that index.
fn labelled(host: u8, flags: u8) -> Tlv {
    tlv(135, &[&[0, 0, 0, 0, 0x40 | 32, 10, 0, 0, host, 8, 3, 6, flags, 0, 0, 0, 0, host]])
}

#[test]
fn a_node_sid_has_the_n_flag_and_is_not_readvertised() {
    let (anycast, leaked, own) = (labelled(99, 0), labelled(7, 0xe0), labelled(2, 0x40));
    let index = |tlvs: &[&Tlv]| {
        let link_state = learn(&[lsp(L2, 2, &Vec::from_iter(tlvs.iter().copied().cloned()))]).0;
        link_state.node_sid(link_state.find("r2").unwrap()).map(|(_, sid)| sid.index)
    };
    assert_eq!(index(&[&leaked, &anycast, &own]), Some(2));
    assert_eq!(index(&[&leaked, &anycast]), Some(99));
    assert_eq!(index(&[&leaked]), None);

    // RFC 8667 section 2.1.1.2: the flags of the Prefix Attribute sub-TLV count first.
    let with_attributes = |host, flags, attributes| {
        tlv(135, &[&[0, 0, 0, 0, 0x40 | 32, 10, 0, 0, host, 11, 4, 1, attributes, 3, 6, flags, 0, 0, 0, 0, host]])
    };
    assert_eq!(index(&[&with_attributes(99, 0x40, 0), &with_attributes(2, 0, 0x20)]), Some(2));
    assert_eq!(index(&[&with_attributes(7, 0x40, 0x60)]), None);
}

/// RFC 8667 section 2.1.1.3.
#[test]
fn a_next_hop_that_advertises_a_sid_gets_its_wish_though_another_is_nearer() {
    let srgb = tlv(242, &[&[0; 5], &[2, 9, 0xc0, 0, 0x1f, 0x40, 1, 3, 0, 0x3e, 0x80]]);
    let anycast = |metric| tlv(135, &[&[0, 0, 0, metric, 0x40 | 32, 10, 0, 0, 9, 8, 3, 6, 0, 0, 0, 0, 0, 9]]);
    let (link_state, _) = learn(&[
        lsp(L2, 1, &[srgb.clone(), link(2, 10)]),
        lsp(L2, 2, &[srgb.clone(), link(1, 10), link(3, 10), anycast(200)]),
        lsp(L2, 3, &[srgb, link(2, 10), anycast(0)]),
    ]);
    let labels = link_state.labels(link_state.find("r1").unwrap());
    assert_eq!((labels[0].label, labels[0].next_hops[0].1), (16009, Outgoing::Pop));
}

/// RFC 9352 section 7.1.
#[test]
fn a_locator_of_no_bits_is_no_default_route() {
    let lsps = [lsp(L2, 1, &[link(2, 10)]), lsp(L2, 2, &[link(1, 10), tlv(27, &[&[0; 10]]), prefix(2, 0, false)])];
    assert_eq!(routes(&lsps, "r1"), ["10.0.2.0/24 10 r2"]);
}

/// RFC 9350 section 13.1.
#[test]
fn the_m_flag_takes_no_leaked_locator_out_of_an_algorithm() {
    let algorithms = tlv(242, &[&[0; 5], &[19, 2, 0, 128], &[26, 7, 128, 0, 0, 1, 4, 1, 0x80]]);
    let leaked = tlv(27, &[&[0, 0, 0, 0, 0, 5, 0x80, 128, 48], &[0xfc, 0, 0, 0, 0, 9], &[0]]);
    let (link_state, _) =
        learn(&[lsp(L1, 1, &[algorithms.clone(), link(2, 10)]), lsp(L1, 2, &[algorithms, link(1, 10), leaked])]);
    assert!(link_state.definition(Algorithm(128)).unwrap().has_prefix_metric);
    let view = link_state.of_algorithm(Algorithm(128)).unwrap();
    let routes = view.routes(view.find("r1").unwrap());
    assert_eq!(
        Vec::from_iter(routes.iter().map(|it| (it.prefix.to_string(), it.metric))),
        [("fc00:0:9::/48".into(), 15)]
    );
}

#[test]
fn an_impossible_sid_is_ignored() {
    let end = |structures: &[[u8; 4]]| {
        let structures: Vec<u8> = structures.iter().flat_map(|it| [&[1, 4][..], it].concat()).collect();
        let (prefix, length) = ([0xfc, 0, 0, 0, 0, 2], structures.len() as u8);
        let sid = [&[5, 20 + length, 0, 0, 1][..], &prefix, &[0; 10], &[length], &structures].concat();
        tlv(27, &[&[0, 0, 0, 0, 0, 0, 0, 0, 48], &prefix, &[sid.len() as u8], &sid])
    };
    for (given, count) in [
        (labelled(2, 0x40), 1),
        (labelled(2, 0x48), 0),
        (labelled(2, 0x44), 0),
        (labelled(2, 0x4c), 0),
        (end(&[[32, 16, 16, 64]]), 1),
        (end(&[[64, 64, 16, 0]]), 0),
        (end(&[[32, 16, 16, 0]; 2]), 0),
    ] {
        let (link_state, warnings) = learn(&[lsp(L2, 2, std::slice::from_ref(&given))]);
        let router = &link_state.routers[0];
        assert_eq!(router.sids.len() + router.prefix_sids().count(), count, "{given:?}");
        assert_eq!(warnings.iter().filter(|it| it.contains("is skipped")).count(), 1 - count, "{warnings:?}");
    }
}

fn node(number: u16, pseudonode: u8) -> NodeId {
    let [high, low] = number.to_be_bytes();
    NodeId { system: SystemId([0, 0, 0, 0, high, low]), pseudonode }
}

/// The fragments of one that lists these neighbours, and nothing else.
fn listing(node: NodeId, neighbors: impl IntoIterator<Item = NodeId>) -> Vec<Lsp> {
    let links = Vec::from_iter(neighbors.into_iter().map(|to| tlv(22, &[&to.system.0, &[to.pseudonode, 0, 0, 10, 0]])));
    let fragments = links.chunks(100).chain([&[][..]]).zip(0..);
    fragments
        .map(|(tlvs, fragment)| Lsp { id: LspId { node, fragment }, tlvs: tlvs.into(), ..lsp(L2, 0, &[]) })
        .collect()
}

/// So many are shared among threads, and the hub's links are found by their hashes.
#[test]
fn a_large_star_has_each_link_that_both_ends_report() {
    const SPOKES: u16 = 3000;
    // The hub leaves out every third spoke, and every fifth spoke leaves out the hub.
    let mut lsps = listing(node(0, 0), (1..=SPOKES).filter(|number| number % 3 != 0).map(|number| node(number, 0)));
    lsps.extend((1..=SPOKES).flat_map(|number| listing(node(number, 0), (number % 5 != 0).then_some(node(0, 0)))));

    let (link_state, warnings) = learn(&lsps);
    let linked = |router: &Router| Vec::from_iter(router.adjacencies.iter().map(|it| it.neighbor.0));
    let mutual = |number: &usize| !number.is_multiple_of(3) && !number.is_multiple_of(5);
    assert_eq!((link_state.routers.len(), warnings.len()), (usize::from(SPOKES) + 1, 0));
    assert_eq!(linked(&link_state.routers[0]), Vec::from_iter((1..=SPOKES.into()).filter(mutual)));
    for (number, router) in link_state.routers.iter().enumerate().skip(1) {
        assert_eq!(linked(router), Vec::from_iter(mutual(&number).then_some(0)));
    }
}

#[test]
fn a_lan_cannot_make_more_than_a_million_adjacencies() {
    const MEMBERS: u16 = 1100;
    let mut lsps = listing(node(0, 1), (0..MEMBERS).map(|number| node(number, 0)));
    lsps.extend((0..MEMBERS).flat_map(|number| listing(node(number, 0), [node(0, 1)])));
    let (link_state, warnings) = from_capture(&lsps);
    let count: usize = link_state.routers.iter().map(|router| router.adjacencies.len()).sum();
    assert!((990_000..=1_000_000).contains(&count) && warnings[0].contains("more links than are read"), "{count}");
}

#[test]
fn a_lan_that_is_too_large_costs_no_other_link() {
    let (lan, [a, b]) = (node(9, 1), [node(1, 0), node(2, 0)]);
    for is_listed in [false, true] {
        let members = (10..8203).map(|number| node(number, 0)).chain(is_listed.then_some(a));
        let (link_state, warnings) = learn(&[listing(lan, members), listing(a, [lan, b]), listing(b, [a])].concat());
        assert_eq!(Vec::from_iter(link_state.routers.iter().map(|router| router.adjacencies.len())), [1, 1]);
        assert_eq!(warnings.iter().any(|it| it.contains("more links than are read")), is_listed);
    }
}
