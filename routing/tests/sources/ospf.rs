//! OSPF from captures.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::link_state::Advertised;
use segscope_model::sid::{Behavior, Flavors};
use segscope_routing::capture;
use segscope_wire::ospf::{Lsa, LsaKey, Packet, Version, flooded};
use serde_json::Value;

use crate::{assert_says, domain, figure, labels, learn, outside, router, routes};

const FRR: &[u8] = include_bytes!("../../../examples/captures/frr-ospf-sr-mpls.pcap");

fn frr(number: u8, what: &str) -> Value {
    let path = format!("{}/tests/frr/frr-ospf-sr-mpls/r{number}.{what}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// FRR names a link `to-r3`.
fn neighbor(interface: &Value) -> Option<String> {
    Some(format!("192.0.2.{}", interface.as_str()?.strip_prefix("to-r")?))
}

fn sorted(items: impl IntoIterator<Item = String>) -> Vec<String> {
    std::collections::BTreeSet::from_iter(items).into_iter().collect()
}

#[test]
fn routes_labels_and_adj_sids_are_frrs_on_all_six_routers() {
    let (link_state, warnings) = learn(FRR);
    assert_says(&warnings, &[]);
    for number in 1..=6 {
        let (name, database, table) = (format!("192.0.2.{number}"), frr(number, "labels"), frr(number, "routes"));
        let prefixes = items(&database["srNodes"]).flat_map(|node| items(&node["extendedPrefix"]));
        let hops =
            prefixes.flat_map(|prefix| items(&prefix["prefixRoute"]).map(move |hop| (&prefix["inputLabel"], hop)));
        let theirs = sorted(hops.filter_map(|(label, hop)| {
            Some(format!("{label} {} {}", neighbor(&hop["interface"])?, hop["outputLabel"]))
        }));
        assert!(theirs.len() >= 5);
        assert_eq!(labels(&link_state, &name), theirs);

        let theirs = table.as_object().unwrap().iter().filter_map(|(prefix, route)| {
            let via = sorted(items(&route["nexthops"]).filter_map(|hop| neighbor(&hop["via"])));
            // It lists the ways to routers as well.
            (!via.is_empty() && route["routeType"] == "N")
                .then(|| format!("{prefix} {} {}", route["cost"], via.join(" ")))
        });
        assert_eq!(sorted(routes(&link_state, &name)), sorted(theirs));

        let own = items(&database["srNodes"])
            .filter(|node| node["routerID"] == name)
            .flat_map(|node| items(&node["extendedLink"]));
        let links = &router(&link_state, &name).adjacencies;
        let ours = links
            .iter()
            .flat_map(|link| link.labels.iter().map(|label| format!("{label} {}", link_state[link.neighbor].name)));
        assert_eq!(
            sorted(ours),
            sorted(own.map(|sid| format!("{} {}", sid["sid"], neighbor(&sid["interface"]).unwrap())))
        );
    }
}

#[test]
fn a_partial_capture_says_what_it_lacks() {
    let (_, warnings) = learn(include_bytes!("../../../examples/captures/frr-ospf-sr-mpls-lan.pcap"));
    // It has 12 of the 43.
    assert_says(&warnings, &["the LSAs of 192.0.2.1 are missing", "lacks 31 LSAs", "has no Prefix-SID"]);
}

#[test]
fn a_router_without_a_host_name_is_the_node_that_has_its_address() {
    let domain = domain("version: 1\nnodes: { edge: { kind: external, address: 192.0.2.4 } }", Some(learn(FRR).0));
    assert!(labels(domain.link_state(), "192.0.2.3").contains(&"30004 edge 16004".into()));
}

fn payloads(capture: &[u8]) -> Vec<Vec<u8>> {
    let frames = capture::read(capture, &mut Vec::new()).unwrap();
    let packets = frames.iter().filter_map(|frame| frame.ethernet_payload());
    packets.map(|(kind, packet)| packet[if kind == 0x0800 { 20 } else { 40 }..].to_vec()).collect()
}

#[test]
fn frrs_packets_encode_to_the_bytes_that_frr_sent() {
    let packets = payloads(FRR);
    assert_eq!(packets.len(), 167);
    for bytes in packets {
        assert_eq!(Packet::decode(&bytes, &mut Vec::new()).unwrap().encode(), bytes);
        for Lsa { header, body } in flooded(&bytes, &mut Vec::new()).unwrap().into_iter().flat_map(|(.., lsas)| lsas) {
            assert_eq!(Lsa::new(header.key, header.options, header.sequence, &body).header.checksum, header.checksum);
        }
    }
}

#[test]
fn ospfv2_has_inter_area_and_external_routes_and_a_bad_tlv_costs_no_other_sid() {
    let (link_state, warnings) = learn(&figure("ospfv2"));
    assert_says(&warnings, &["of 2.2.2.2, TLV 1 is skipped", "of 3.3.3.3, TLV 2 is skipped"]);
    // A type 1 external, 25 and 100 beyond c, beats b's own of type 2.
    let expected =
        ["2.2.2.2/32 10 b", "3.3.3.3/32 20 b", "4.4.4.4/32 45 b", "198.51.100.0/24 145 b", "203.0.113.0/24 52 b"];
    assert_eq!(routes(&link_state, "a"), expected);
    assert_eq!(routes(&link_state, "b").last().unwrap(), "203.0.113.0/24 42 c");
    assert_eq!(routes(&link_state, "c")[0], "1.1.1.1/32 20 b");
    assert_eq!(labels(&link_state, "b"), ["20001 a 3", "20003 c 3", "20004 c 30004"]);
    assert!(labels(&link_state, "a").contains(&"16005 b 20005".into()));
    assert_eq!(router(&link_state, "c").microtap_indexes, [77]);
    let can_tap = ["a", "b", "c"].map(|name| link_state.node_sid(link_state.find(name).unwrap()).unwrap().1.can_tap);
    assert_eq!(can_tap, [false, true, false]);
    let unused = &router(&link_state, "a").unused[0];
    assert_eq!((unused.sid, &*unused.why), (Advertised::Index(901), "algorithm 1 is not supported"));
}

#[test]
fn ospfv3_has_labels_locators_and_microtap_in_extended_lsas() {
    let (link_state, warnings) = learn(&figure("ospfv3"));
    assert_says(&warnings, &[]);
    let expected = [
        "2001:db8::2/128 10 b",
        "2001:db8::3/128 17 b",
        "2001:db8::4/128 37 b",
        "2001:db8:23::/64 17 b",
        "2001:db8:ee::/48 47 b",
        "fc00:0:2::/48 11 b",
        "fc00:0:3::/48 18 b",
    ];
    assert_eq!(routes(&link_state, "a"), expected);
    assert_eq!(labels(&link_state, "b"), ["20001 a 3", "20003 c 3", "20004 c 30004"]);
    let links = |name| {
        let all = router(&link_state, name).adjacencies.iter();
        all.map(|link| {
            format!("{} {:?} {:?}", link.metric, link.labels, Vec::from_iter(link.end_x.iter().map(|sid| sid.address)))
        })
        .collect::<Vec<_>>()
    };
    assert_eq!(
        [links("a"), links("b"), links("c")].concat(),
        ["10 [15001] [fc00:0:1:e001::]", "10 [] []", "7 [15002] []", "5 [15003] [fc00:0:3:e002::]"]
    );
    let c = router(&link_state, "c");
    assert_eq!(
        Vec::from_iter(c.sids.iter().map(|sid| (sid.behavior, sid.next_csid))),
        [(Behavior::End(Flavors::default()), true), (Behavior::Tap, true)]
    );
    assert_eq!((&c.microtap_indexes[..], &*c.unused[0].why), (&[77][..], "it is not under its locator fc00:0:3::/48"));
    let monitors =
        domain("", Some(link_state)).monitors().iter().map(|monitor| monitor.name.clone()).collect::<Vec<_>>();
    assert_eq!(monitors, ["fc00:0:3:777::", "index:77"]);
}

/// The routers, the cost of 10 and the inter-area metrics of 64, 74 and 84 are as tshark shows them.
#[test]
fn another_vendors_ospfv3_is_read() {
    let Some(capture) = outside("tcpdump-OSPFv3_broadcast_adjacency.pcap") else { return };
    let (link_state, warnings) = learn(&capture);
    assert_says(&warnings, &[]);
    let expected = [
        "2001:db8::/64 74 2.2.2.2",
        "2001:db8:0:3::/64 84 2.2.2.2",
        "2001:db8:0:4::/64 94 2.2.2.2",
        "2001:db8:0:34::/64 84 2.2.2.2",
    ];
    assert_eq!(routes(&link_state, "1.1.1.1"), expected);
}

#[test]
fn no_damaged_lsa_panics() {
    let updates = [payloads(FRR), payloads(&figure("ospfv2")), payloads(&figure("ospfv3"))].concat();
    let updates = updates.iter().filter_map(|packet| flooded(packet, &mut Vec::new()).unwrap());
    let lsas: Vec<(Version, LsaKey, Vec<u8>)> = updates
        .flat_map(|(version, _, lsas)| lsas.into_iter().map(move |lsa| (version, lsa.header.key, lsa.body.to_vec())))
        .collect();
    let edits = prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4);
    proptest!(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 3000, ..ProptestConfig::default() }, |((version, key, mut body) in prop::sample::select(lsas), edits in edits, kept: prop::sample::Index)| {
        let length = body.len();
        edits.iter().for_each(|(at, byte)| body[at.index(length)] = *byte);
        let said = Lsa::new(key, 0, 1, &body[..(kept.index(2 * length)).min(length)]).statements(version, 32768, &mut Vec::new());
        prop_assert!(said.len() <= length / 4 + 1);
    });
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 30, ..ProptestConfig::default() })]

    /// So an SRGB can come after the SIDs that need it.
    #[test]
    fn the_order_of_lsas_does_not_matter(frames in Just(capture::read(FRR, &mut Vec::new()).unwrap()).prop_shuffle()) {
        let as_ethernet = |(kind, payload): (u16, &[u8])| [&[0; 12][..], &kind.to_be_bytes(), payload].concat();
        let frames = Vec::from_iter(frames.iter().filter_map(|frame| frame.ethernet_payload()).map(as_ethernet));
        let shuffled = capture::write(frames.iter().map(|frame| (Default::default(), &frame[..]))).unwrap();
        prop_assert_eq!(learn(&shuffled).0, learn(FRR).0);
    }
}

/// RFC 7684 section 2.1.
#[test]
fn a_prefix_without_the_n_flag_does_not_stand_for_its_router() {
    let link_state = learn(&figure("ospfv2_with_anycast")).0;
    let indexes = ["a", "b", "c"].map(|name| link_state.node_sid(link_state.find(name).unwrap()).unwrap().1.index);
    assert_eq!(indexes, [1, 2, 3]);
    assert!(router(&link_state, "a").prefixes.iter().any(|it| it.sid.is_some_and(|sid| sid.index == 9)));
}

/// RFC 8665 section 5, and RFC 8666 section 6.
#[test]
fn rival_sids_and_those_whose_v_and_l_flags_differ_are_ignored() {
    for name in ["ospfv2_with_invalid_sids", "ospfv3_with_invalid_sids"] {
        let (link_state, warnings) = learn(&figure(name));
        let a = router(&link_state, "1.1.1.1");
        let indexes: Vec<_> = a.prefixes.iter().map(|reach| reach.sid.map(|sid| sid.index)).collect();
        assert_eq!((&indexes[..], &a.adjacencies[0].labels[..]), (&[Some(1), None, None, None][..], &[15002][..]));
        let count = |words| warnings.iter().filter(|warning| warning.contains(words)).count();
        assert_eq!(["several SIDs of algorithm 0", "V and L flags"].map(count), [1, 3], "{warnings:#?}");
    }
}
