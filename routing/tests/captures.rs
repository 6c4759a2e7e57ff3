//! Real flooding, against the routers' own answers.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::link_state::{LinkState, Protocol, RouterId, Source};
use segscope_model::network::Network;
use segscope_model::sid::{Behavior, Flavors};
use segscope_model::{Domain, Outgoing, Report};
use segscope_p4src::CodePoints;
use segscope_routing::{Error, capture, isis};
use segscope_wire::isis::{Decoder, Lsp};
use segscope_wire::sr::{Algorithm, MetricType};

const SR_MPLS: &[u8] = include_bytes!("../../examples/captures/frr-isis-sr-mpls.pcap");
const SR_MPLS_LAN: &[u8] = include_bytes!("../../examples/captures/frr-isis-sr-mpls-lan.pcap");
const SRV6: &[u8] = include_bytes!("../../examples/captures/frr10-isis-srv6-flexalgo.pcap");

fn learn(capture: &[u8]) -> (Result<LinkState, Error>, Vec<String>) {
    let mut warnings = Vec::new();
    (segscope_routing::link_state(capture, &CodePoints::default(), &mut warnings), warnings)
}

/// Each LSP of an Ethernet capture, with its bytes.
fn lsps(capture: &[u8]) -> Vec<(Lsp, Vec<u8>)> {
    let frames = capture::read(capture, &mut Vec::new()).unwrap();
    let pdus = frames
        .iter()
        .filter_map(|frame| frame.ethernet_payload())
        .filter_map(|(length, llc)| llc.get(3..length.into()));
    pdus.filter_map(|pdu| Some((Decoder::new(250).lsp(pdu).unwrap()?, pdu.to_vec()))).collect()
}

/// A prefix's metric, and each next hop's neighbour and label operation, as FRR writes them.
type Table = BTreeMap<String, (u64, BTreeSet<(String, String)>)>;

/// Reads `show isis route prefix-sid`, and mends the rows in which FRR is known to be wrong.
fn frr_table(recording: &str, router: &str, connected: &BTreeSet<String>) -> Table {
    let text =
        std::fs::read_to_string(format!("{}/tests/frr/{recording}/{router}.txt", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (mut table, mut row) = (Table::new(), (String::new(), 0));
    for words in text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()) {
        let Some(at) = words.iter().position(|word| word.starts_with("to-r")) else { continue };
        // FRR 10 prints its shortest-path tree too, where no next hop's address follows.
        if !words[at + 1].contains(['.', ':']) {
            continue;
        }
        if at == 2 {
            row = (words[0].to_owned(), words[1].parse().unwrap());
        }
        // FRR 10 adds a column for the algorithm.
        if (words.last() == Some(&"128")) != recording.ends_with("128") {
            continue;
        }
        let operation_words = if words[at + 3].ends_with(',') { 2 } else { 1 };
        let (via, mut operation) = (&words[at][3..], words[at + 3..][..operation_words].join(" "));
        // FRR pops on every equal-cost next hop if one of them owns the SID.
        if let ("r2", "r5", "3" | "103") | ("r3", "r6", "2" | "102") = (router, via, words[at + 2]) {
            operation = format!("Swap({}, {})", &operation[4..9], 16000 + words[at + 2].parse::<u32>().unwrap());
        }
        // It also reaches its own IPv4 subnets through its neighbours.
        if !connected.contains(&row.0) {
            table.entry(row.0.clone()).or_insert((row.1, BTreeSet::new())).1.insert((via.to_owned(), operation));
        }
    }
    table
}

#[test]
fn routes_and_labels_are_frrs() {
    for (capture, recording) in
        [(SR_MPLS, "frr-isis-sr-mpls"), (SR_MPLS_LAN, "frr-isis-sr-mpls"), (SRV6, "frr10-isis-srv6-flexalgo")]
    {
        let (link_state, warnings) = learn(capture);
        let link_state = link_state.unwrap();
        assert_eq!((link_state.routers.len(), warnings), (6, vec![]));
        for (id, router) in link_state.iter() {
            let (ours, connected) = our_table(&link_state, id);
            assert_eq!(ours, frr_table(recording, &router.name, &connected), "{} in {recording}", router.name);
        }
    }
}

/// Also gives the router's own prefixes.
fn our_table(link_state: &LinkState, id: RouterId) -> (Table, BTreeSet<String>) {
    let labels = link_state.labels(id);
    let (connected, routes): (Vec<_>, Vec<_>) =
        link_state.routes(id).into_iter().partition(|route| route.next_hops.is_empty());
    let ours = routes.iter().map(|route| {
        let labelled = labels.iter().find(|labelled| labelled.prefix == route.prefix);
        let hops = route.next_hops.iter().enumerate().map(|(index, hop)| {
            let operation = labelled.map_or("-".into(), |labelled| match labelled.next_hops[index].1 {
                Outgoing::Pop => format!("Pop({})", labelled.label),
                Outgoing::Swap(0 | 2) => format!("Swap({}, null)", labelled.label),
                Outgoing::Swap(out) => format!("Swap({}, {out})", labelled.label),
            });
            (link_state[hop.neighbor].name.clone(), operation)
        });
        (route.prefix.to_string(), (route.metric, hops.collect()))
    });
    (ours.collect(), connected.iter().map(|route| route.prefix.to_string()).collect())
}

#[test]
fn routes_of_algorithm_128_are_frrs() {
    let (link_state, algorithm) = (learn(SRV6).0.unwrap(), Algorithm(128));
    let (definer, definition) = link_state.elected_definition(algorithm).unwrap();
    assert_eq!((&*link_state[definer].name, definition.priority, definition.metric_type), ("r2", 128, MetricType::Igp));
    assert_eq!(definition.exclude_any.bits().collect::<Vec<_>>(), [0]);
    let flex = link_state.of_algorithm(algorithm).unwrap();
    // FRR finds no path to or from r5, though only r2-r5 is excluded.
    for (id, router) in flex.iter().filter(|(_, router)| router.name != "r5") {
        let (mut ours, connected) = our_table(&flex, id);
        ours.retain(|prefix, (_, hops)| prefix != "192.0.2.5/32" && hops.iter().all(|(_, operation)| operation != "-"));
        assert_eq!(
            (ours.len(), &ours),
            (4, &frr_table("frr10-algorithm-128", &router.name, &connected)),
            "{}",
            router.name
        );
    }
    // 30 to r3, 10 to r6, 10 over the LAN, and the loopback's 10.
    let to_r5 = our_table(&flex, flex.find("r2").unwrap()).0.remove("192.0.2.5/32");
    assert_eq!(to_r5, Some((60, [("r3".into(), "Swap(16205, 30205)".into())].into())));
}

#[test]
fn gobgps_link_state_gives_the_labels_of_the_igp_that_it_came_from() {
    let (by_bgp, warnings) = learn(include_bytes!("../../examples/captures/gobgp-bgp-ls-sr-mpls.pcap"));
    let by_bgp = by_bgp.unwrap();
    assert_eq!((by_bgp.routers.len(), warnings), (6, vec![]));
    for (id, router) in by_bgp.iter() {
        // GoBGP has dropped the prefixes' own metrics.
        let labelled = |table: Table| {
            Vec::from_iter(
                table
                    .into_iter()
                    .map(|(prefix, (_, hops))| (prefix, hops))
                    .filter(|(_, hops)| hops.iter().all(|hop| hop.1 != "-")),
            )
        };
        let (ours, connected) = our_table(&by_bgp, id);
        let theirs = labelled(frr_table("frr-isis-sr-mpls", &router.name, &connected));
        assert_eq!((theirs.len(), labelled(ours)), (10, theirs), "{}", router.name);
    }
}

#[test]
fn frrs_srv6_sids_are_learned() {
    let link_state = learn(SRV6).0.unwrap();
    let r5 = &link_state[link_state.find("r5").unwrap()];
    let sids = r5.all_sids().map(|(sid, adjacency)| {
        assert!(sid.next_csid);
        (sid.address.to_string(), sid.behavior, adjacency.map(|adjacency| &*link_state[adjacency.neighbor].name))
    });
    let plain = Flavors::default();
    let expected = [
        ("fcbb:bb00:5::".to_owned(), Behavior::End(plain), None),
        ("fcbb:bb00:5:1::".to_owned(), Behavior::EndX(plain), Some("r2")),
        ("fcbb:bb00:5:2::".to_owned(), Behavior::EndX(plain), Some("r6")),
    ];
    assert_eq!(sids.collect::<Vec<_>>(), expected);
}

#[test]
fn frrs_lsps_encode_to_the_bytes_that_frr_sent() {
    let lsps = [lsps(SR_MPLS), lsps(SRV6)].concat();
    assert_eq!(lsps.len(), 13 + 14);
    lsps.iter().for_each(|(lsp, bytes)| assert_eq!(&lsp.encode().unwrap(), bytes, "{}", lsp.id));
}

#[test]
fn a_network_file_comes_back_from_its_own_lsps() {
    let file = include_str!("../../examples/microtap.yaml")
        .replace("r6: { locator", "r6: { tap: false, csid: false, psp: true, locator");
    // Enough monitors for a second locator TLV, and enough subnets for a second fragment.
    let monitors: String = (20..25).map(|port| format!("\n  m{port}: {{ at: r5/{port} }}")).collect();
    let subnets: Vec<_> = (0..150).map(|subnet| format!("172.16.{subnet}.2/24")).collect();
    let file = file.replace("monitors:", &format!("monitors:{monitors}")).replace("10.0.9.2/24", &subnets.join(", "));
    let domain = |flooded| {
        Domain::new(Network::read(file.as_bytes(), &mut Report::default()).unwrap(), flooded, &mut Report::default())
            .unwrap()
    };

    let lsps = isis::originate(&domain(None)).unwrap();
    assert!(lsps.iter().any(|lsp| lsp.id.fragment == 1));
    let frames: Vec<_> = lsps.iter().map(|lsp| isis::frame(lsp).unwrap()).collect();
    let flooded =
        learn(&capture::write(frames.iter().map(|frame| (Default::default(), &frame[..]))).unwrap()).0.unwrap();

    let mut configured = domain(None).link_state().clone();
    for (router, learned) in configured.routers.iter_mut().zip(&flooded.routers) {
        (router.source, router.system_id) = (Source::new(Protocol::Isis, None), learned.system_id);
    }
    assert_eq!(domain(Some(flooded.clone())).link_state(), &configured);
    configured
        .routers
        .iter_mut()
        .flat_map(|router| &mut router.adjacencies)
        .for_each(|adjacency| adjacency.port = None);
    assert_eq!(flooded, configured);
}

#[test]
fn a_capture_says_what_it_lacks() {
    let (link_state, warnings) = learn(&SRV6[..SRV6.len() - 10]);
    assert_eq!(link_state, learn(SRV6).0);
    assert!(warnings[0].contains("cut off"), "{warnings:?}");

    let no_igp = include_bytes!("../../examples/captures/linux-srh-end-3hops.pcap");
    assert_eq!(learn(no_igp).0, Err(Error::NoLinkState { frames: 9 }));
    assert_eq!(learn(b"version: 1\nnodes: and no capture").0, Err(Error::NotACapture));

    let (mut database, mut warnings) = (isis::Database::default(), Vec::new());
    lsps(SRV6).into_iter().filter(|(lsp, _)| lsp.id.node.system.0[5] != 3).for_each(|(lsp, _)| database.receive(lsp));
    assert_eq!(database.link_state(&CodePoints::default(), &mut warnings).routers.len(), 5);
    assert!(warnings[0].contains("0000.0000.0003.00 are missing"), "{warnings:?}");
}

/// The names and counts are tshark's.
#[test]
fn other_vendors_captures_are_read_whatever_their_link_type() {
    let Some(data) = std::env::var_os("SEGSCOPE_TEST_DATA") else {
        return std::io::stderr()
            .write_all(b"SKIPPED tcpdump's IS-IS captures: SEGSCOPE_TEST_DATA is not set\n")
            .unwrap();
    };
    for (file, names, adjacencies) in [
        ("isis_cap_tlv.pcap", &["vmx-18-r1"][..], 0),
        ("isis_sr.pcapng", &["7.7.7.1"], 0),
        ("isis_poi.pcap", &[], 0),
        ("ISIS_level2_adjacency.pcap", &["R3", "R4"], 2),
        ("ISIS_p2p_adjacency.pcap", &["R1", "R2"], 4),
    ] {
        let capture = std::fs::read(Path::new(&data).join(format!("captures/outside/tcpdump-{file}"))).unwrap();
        let routers = learn(&capture).0.unwrap().routers;
        assert_eq!(routers.iter().map(|router| &router.name).collect::<Vec<_>>(), names, "{file}");
        assert_eq!(routers.iter().map(|router| router.adjacencies.len()).sum::<usize>(), adjacencies, "{file}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn the_order_of_arrival_does_not_matter(shuffled in Just(lsps(SRV6)).prop_shuffle()) {
        let mut database = isis::Database::default();
        shuffled.into_iter().for_each(|(lsp, _)| database.receive(lsp));
        prop_assert_eq!(Ok(database.link_state(&CodePoints::default(), &mut Vec::new())), learn(SRV6).0);
    }

    /// As a purge the damaged LSP passes the checksum. It is then brought back to life.
    #[test]
    fn a_damaged_lsp_costs_no_other_router_its_sids(edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..6)) {
        let all = lsps(SRV6);
        let (newest, mut pdu) = all.iter().max_by_key(|(_, bytes)| bytes.len()).cloned().unwrap();
        let body = pdu.len() - 27;
        edits.iter().for_each(|(at, byte)| pdu[27 + at.index(body)] = *byte);
        pdu[10..12].fill(0);
        let damaged = Lsp { remaining_lifetime: 1, sequence: newest.sequence + 1, ..Decoder::new(250).lsp(&pdu).unwrap().unwrap() };

        let mut database = isis::Database::default();
        all.into_iter().map(|(lsp, _)| lsp).chain([damaged]).for_each(|lsp| database.receive(lsp));
        let link_state = database.link_state(&CodePoints::default(), &mut Vec::new());
        let domain = Domain::new(Network::default(), Some(link_state.clone()), &mut Report::default()).unwrap();
        let with_sids = link_state.iter().filter(|(id, _)| !domain.local_sids(*id).is_empty() && !link_state.routes(*id).is_empty());
        prop_assert!(with_sids.count() >= 5);
    }
}
