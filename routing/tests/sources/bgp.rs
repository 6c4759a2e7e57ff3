//! BGP from captures.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::link_state::Advertised;
use segscope_model::sid::Behavior;
use segscope_model::{Domain, ForeignPath, Report, TapId, TapOrder};
use segscope_p4src::CodePoints;
use segscope_routing::bgp::Advertisement;
use segscope_wire::sr::Algorithm;

use crate::{assert_says, domain, figure, labels, learn, outside, router};

#[test]
fn bgp_ls_has_nodes_links_prefixes_sids_and_microtap() {
    let (link_state, warnings) = learn(&figure("bgp_ls"));
    assert_says(&warnings, &[]);
    assert_eq!(labels(&link_state, "r1"), ["16002 r2 3", "16003 r3 3"]);
    let [r1, r2, r3] = ["r1", "r2", "r3"].map(|name| router(&link_state, name));
    assert_eq!((r1.source.to_string(), r1.adjacencies[1].labels[0]), ("IS-IS by BGP-LS from 10.0.0.1".into(), 15003));
    assert_eq!(r1.adjacencies[1].end_x[0].address.to_string(), "fc00:0:1:e003::");
    assert_eq!(
        [r1, r2].map(|it| (it.locators[0].can_tap, it.prefixes[0].sid.unwrap().can_tap)),
        [(false, false), (true, true)]
    );
    assert_eq!((&r3.microtap_indexes[..], r3.sids[1].behavior), (&[77, 78][..], Behavior::Tap));
}

#[test]
fn each_algorithm_has_its_elected_metric_and_constraints() {
    let link_state = learn(&figure("bgp_ls")).0;
    let at_r1 = |algorithm| link_state.of_algorithm(Algorithm(algorithm)).map(|flex| labels(&flex, "r1"));
    assert_eq!(at_r1(128).unwrap(), ["16102 r2 3", "16103 r2 26103"], "by delay");
    assert_eq!(at_r1(129).unwrap(), ["16202 r3 36202", "16203 r3 3"], "by TE metric");
    assert_eq!(at_r1(130).unwrap(), ["16302 r2 3", "16303 r2 26303"], "without the colour 33");
    assert!(at_r1(131).unwrap_err().contains("r3's definition of algorithm 131 has a constraint"));
    assert!(at_r1(132).unwrap_err().contains("no router defines"));
}

/// Draft section 2.4.1.
#[test]
fn a_tap_sid_of_algorithm_0_goes_with_any_locator_and_another_only_with_its_own() {
    let domain = domain("", Some(learn(&figure("bgp_ls")).0));
    let tap_sids = domain
        .all_local_sids(domain.link_state().find("r2").unwrap())
        .into_iter()
        .filter(|sid| sid.prefix.prefix_len() == 64);
    let tap_sids: Vec<_> =
        tap_sids.map(|sid| sid.prefix.addr().to_string()).filter(|sid| !sid.contains(":e00")).collect();
    assert_eq!(tap_sids, ["fc00:0:2:777::", "fc00:80:2:777::", "fc00:80:2:888::"]);

    let tapped = |path: &str, monitor| {
        let mut order = TapOrder::new(TapId(1), "r1", "r2", monitor);
        order.steer = true;
        let (path, outcomes) = domain.tap_path("r1", &ForeignPath::Segments(vec![path.parse().unwrap()]), &[&order], 9);
        outcomes[0].clone().map(|()| format!("{path:?}"))
    };
    assert_eq!(tapped("fc00:0:3::", "fc00:0:3:777::").unwrap(), "Segments([fc00:0:2:777:3::])");
    assert_eq!(tapped("fc00:80:3::", "fc00:0:3:777::").unwrap(), "Segments([fc00:80:2:777:3::])");
    assert_eq!(tapped("fc00:80:3::", "fc00:80:3:888::").unwrap(), "Segments([fc00:80:2:888:3::])");
    assert!(tapped("fc00:0:3::", "fc00:80:3:888::").unwrap_err().contains("is of algorithm 128"));
}

#[test]
fn a_withdrawal_takes_its_link_or_its_sid_and_no_other() {
    let link_state = learn(&figure("bgp_ls_withdrawn")).0;
    assert_eq!(labels(&link_state, "r3"), ["36001 r2 26001", "36002 r2 3"]);
    assert_eq!(
        router(&link_state, "r3").sids_by_algorithm().filter(|(_, sid)| sid.behavior == Behavior::Tap).count(),
        1
    );
}

#[test]
fn each_fault_costs_what_rfc_7606_and_rfc_9552_say() {
    let (link_state, warnings) = learn(&figure("bgp_ls_faults"));
    assert_says(
        &warnings,
        &[
            "TLV 65000 is skipped",
            "the BGP-LS attribute is discarded",
            "taken as withdrawn, since attribute 1",
            "NLRI is skipped",
        ],
    );
    let r3 = router(&link_state, "r3");
    let offered = r3.prefixes.iter().filter(|reach| reach.prefix.prefix_len() == 16);
    let offered: Vec<_> =
        offered.map(|reach| format!("{} {:?}", reach.prefix, reach.sid.map(|sid| sid.index))).collect();
    assert_eq!(offered, ["10.1.0.0/16 Some(501)", "10.2.0.0/16 None", "10.4.0.0/16 Some(504)", "10.5.0.0/16 None"]);
    assert_eq!(
        (r3.unused[0].sid, &*r3.unused[0].why),
        (Advertised::Index(505), "its router does not take part in algorithm 140")
    );
    assert_eq!(r3.microtap_indexes, [77, 78]);
}

#[test]
fn a_lost_segment_is_named_and_the_next_message_is_found() {
    let (whole, record) = (figure("bgp_ls"), 16 + 40 + 97);
    // Behind the file's header and the SYN.
    let at = 24 + 56 + 5 * record;
    let (link_state, warnings) = learn(&[&whole[..at], &whole[at + record..]].concat());
    assert!(
        warnings.iter().any(|warning| warning.contains("frame 7: bytes from 10.0.0.1 are missing")),
        "{warnings:?}"
    );
    assert_eq!(labels(&link_state, "r2")[1], "26003 r3 3");
}

#[test]
fn labelled_unicast_has_its_index_its_srgb_and_microtap() {
    let (link_state, warnings) = learn(&figure("bgp_prefix_sids"));
    assert_says(
        &warnings,
        &[
            "a MicroTap-SID is skipped",
            "the Prefix-SID attribute is discarded",
            "taken as withdrawn, since attribute 40",
            "gives no topology",
        ],
    );
    let said = link_state.iter().map(|(id, router)| {
        let sid = link_state.node_sid(id).unwrap().1;
        (&*router.name, router.label(sid.index), sid.can_tap, &router.microtap_indexes[..])
    });
    assert_eq!(
        said.collect::<Vec<_>>(),
        [("198.51.100.1", Some(40001), true, &[177][..]), ("198.51.100.2", Some(16002), false, &[])]
    );
}

/// The counts are tshark's. So is the first route of frame 5: its SID, and its label 917696, whose first 16 bits belong at 48.
#[test]
fn all_43_service_sids_of_ios_xr_are_read() {
    let Some(capture) = outside("iosxr-bgp-srv6-usid-l3vpn.pcap") else { return };
    let (link_state, warnings) = learn(&capture);
    assert_says(&warnings, &["gives no topology"]);
    let services: Vec<_> = link_state.routers.iter().flat_map(|router| &router.services).collect();
    let count = |behavior| services.iter().filter(|it| (it.sid.behavior, it.sid.next_csid) == (behavior, true)).count();
    assert_eq!((services.len(), count(Behavior::Dt4), count(Behavior::Dt6)), (43, 31, 12));
    let one = router(&link_state, "fd7c:3f00:400::1")
        .services
        .iter()
        .find(|it| it.prefixes[0].to_string() == "10.230.6.0/24")
        .unwrap();
    assert_eq!(
        (one.sid.address.to_string(), one.route_distinguisher.as_deref()),
        ("fd7c:3f00:400:e00c::".into(), Some("10.215.182.48:3"))
    );
}

#[test]
fn no_damaged_capture_panics() {
    let captures = ["bgp_ls_faults", "bgp_prefix_sids", "ospfv2", "ospfv3"].map(figure).to_vec();
    let edits = prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..40);
    proptest!(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 600, ..ProptestConfig::default() }, |(mut capture in prop::sample::select(captures), edits in edits)| {
        let length = capture.len() - 24;
        edits.iter().for_each(|(at, byte)| capture[24 + at.index(length)] = *byte);
        if let Ok(link_state) = segscope_routing::link_state(&capture, &CodePoints::default(), &mut Vec::new()) {
            let domain = Domain::lenient(Default::default(), Some(link_state), &mut Report::default());
            for (id, _) in domain.link_state().iter() {
                let routes = domain.all_routes(id);
                prop_assert!(domain.all_labels(id, &routes).is_sorted_by_key(|route| route.label));
                prop_assert!(domain.all_local_sids(id).is_sorted_by_key(|sid| sid.prefix));
            }
            Advertisement::of(&domain);
        }
    });
}
