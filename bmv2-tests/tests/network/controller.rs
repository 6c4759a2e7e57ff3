//! The controller against a P4Runtime server.

use std::net::Ipv6Addr;
use std::time::Duration;

use segscope_bmv2_tests::packet::{tcp, v4};
use segscope_bmv2_tests::{Net, Rig, domain, on_every_rig};
use segscope_controller::{Error, Outcome, Plan, Session, plan};
use segscope_lab::Fabric;
use segscope_p4runtime::proto::v1::GetForwardingPipelineConfigRequest;
use segscope_p4runtime::proto::v1::p4_runtime_client::P4RuntimeClient;
use segscope_p4runtime::{ActionCall, Client, Key, Match};

use crate::{MICROTAP, VARIETY, plain_v6};

on_every_rig!(
    a_second_reconcile_writes_nothing,
    a_lost_link_rewrites_groups_and_no_route,
    a_lost_link_rewrites_no_label,
    a_meters_rate_settles,
    every_refused_update_is_named,
    a_full_table_breaks_no_policy_and_is_made_room_in,
    a_table_of_over_four_megabytes_is_read_back,
    a_pipeline_of_over_four_megabytes_is_read_back,
);

fn plan_of(rig: Rig, file: &str, node: &str) -> Plan {
    plan(&domain(file, None), rig.target(), node).unwrap()
}

/// Reads the switch afresh first.
fn reconcile(net: &mut Net, node: &str, plan: &Plan) -> Result<usize, Error> {
    let session = net.lab.session(node).unwrap();
    session.audit();
    net.runtime.block_on(session.reconcile(plan))
}

fn a_second_reconcile_writes_nothing(rig: Rig) {
    let mut net = Net::start(VARIETY, rig);
    for node in ["a", "b", "c", "d", "e", "f", "island"] {
        assert_eq!(reconcile(&mut net, node, &plan_of(rig, VARIETY, node)).unwrap(), 0, "{node}");
    }
    // Half an hour of epochs fits the tables.
    let (session, plan) = (net.lab.session("b").unwrap(), plan_of(rig, VARIETY, "b"));
    assert!(net.runtime.block_on(session.set_clock(&plan, Duration::from_secs(31 * 60))).unwrap().1 > 2 * 3400);
}

fn a_lost_link_rewrites_no_label(rig: Rig) {
    let file = &rig.with_labels(MICROTAP);
    let (mut net, detour) = (Net::start(file, rig), file.replace("[r2/3, r3/2] }", "[r2/3, r3/2], metric: 1000 }"));
    let labels = |file| plan_of(rig, file, "r2").entries.into_iter().filter(|(key, _)| key.table == "label");
    assert!(labels(file).count() > 5 && labels(file).eq(labels(&detour)));
    for node in ["r2", "r5"] {
        reconcile(&mut net, node, &plan_of(rig, &detour, node)).unwrap();
    }
    let outcome = net.send("src", &segscope_bmv2_tests::packet::mpls(&[16002, 16066, 16004], &plain_v6()));
    assert_eq!((&*outcome.path(), outcome.got("monitor-2").len()), ("r1 r2 r5 r6 r3 r4", 1));
}

fn a_lost_link_rewrites_groups_and_no_route(rig: Rig) {
    let srv6 = format!("{MICROTAP}profile: {{ features: [microtap] }}");
    let mut net = Net::start(&srv6, rig);
    let detour = srv6.replace("[r2/3, r3/2] }", "[r2/3, r3/2], metric: 1000 }");
    let (before, after) = (plan_of(rig, &srv6, "r2"), plan_of(rig, &detour, "r2"));
    // The next hops of r3, r4 and r6, the session and the Ethernet address of the copies for r6, and the one group
    // that had both ways. The group by r5 is there already, and that by r3 stays for its adjacency.
    assert_eq!(reconcile(&mut net, "r2", &after).unwrap(), 3 + 2 + 1);
    reconcile(&mut net, "r5", &plan_of(rig, &detour, "r5")).unwrap();
    assert_eq!(net.send("src", &plain_v6()).path(), "r1 r2 r5 r6 r3 r4");

    // With no way left, entries, groups and members go, in an order that the server accepts.
    let cut_off = srv6.lines().filter(|line| !line.contains("[r2/") && !line.contains("via:") && !line.contains("web"));
    let cut_off = cut_off
        .filter(|line| !line.starts_with("    at: r1") && !line.contains("match:"))
        .collect::<Vec<_>>()
        .join("\n");
    reconcile(&mut net, "r2", &plan_of(rig, &cut_off, "r2")).unwrap();
    assert_eq!(net.send("src", &plain_v6()).ends(), ["r2 drop no_route"]);
    assert_eq!(reconcile(&mut net, "r2", &plan_of(rig, &cut_off, "r2")).unwrap(), 0);
    reconcile(&mut net, "r2", &before).unwrap();
    assert_eq!(net.send("src", &plain_v6()).path(), "r1 r2 r3 r4");
}

const ALONE: &str = "{ version: 1, nodes: { r: { locator: fc00:0:1::/48 } } }";

/// In floating point, 249 / 1e6 * 1e6 is less than 249.
fn a_meters_rate_settles(rig: Rig) {
    let file = ALONE.replace("version: 1", "version: 1, icmp: { rate: 249 }");
    assert_eq!(reconcile(&mut Net::start(&file, rig), "r", &plan_of(rig, &file, "r")).unwrap(), 0);
}

fn every_refused_update_is_named(rig: Rig) {
    let mut net = Net::start(ALONE, rig);
    let mut plan = plan_of(rig, ALONE, "r");
    // Three batches for a table of 1024, so that one fails in part and one as a whole.
    let held = plan.entries.keys().filter(|key| key.table == "my_sid").count();
    for number in 0..3000u16 {
        let sid = Match::Lpm(Ipv6Addr::new(0x3fff, number, 0, 0, 0, 0, 0, 0).into(), 32);
        plan.entries.insert(Key::new("my_sid", [("sid", sid)]), Outcome::Action(ActionCall::new("end_dt4", [])));
    }
    let Err(Error::Refused(refusals)) = reconcile(&mut net, "r", &plan) else { panic!("nothing was refused") };
    assert_eq!(refusals.len(), 3000 + held - 1024);
    assert!(refusals.last().unwrap().starts_with("my_sid sid=3fff:bb7::/32: "), "{}", refusals.last().unwrap());
    assert_eq!(reconcile(&mut net, "r", &plan_of(rig, ALONE, "r")).unwrap(), 1024 - held);
}

fn a_full_table_breaks_no_policy_and_is_made_room_in(rig: Rig) {
    let mut net = Net::start(MICROTAP, rig);
    let web = v4("10.0.1.2", "10.0.4.2", tcp(443));
    let (mut full, untapped) =
        (plan_of(rig, MICROTAP, "r1"), plan_of(rig, MICROTAP.split("taps:").next().unwrap(), "r1"));
    let is_list = |key: &Key| key.table == "segment_list";
    let list = full.entries.iter().find(|(key, _)| is_list(key)).unwrap().1.clone();
    let fillers =
        (1..1024u32).map(|id| (Key::new("segment_list", [("segment_list", Match::Exact(id.into()))]), list.clone()));
    full.entries.extend(fillers.clone());
    reconcile(&mut net, "r1", &full).unwrap();
    // The new list has no room, so the policy keeps the old.
    let mut crowded = untapped.clone();
    crowded.entries.extend(fillers);
    assert!(matches!(reconcile(&mut net, "r1", &crowded), Err(Error::Refused(refusals)) if refusals.len() == 1));
    assert_eq!(net.send("src", &web).ends(), ["dst", "monitor-1", "monitor-1"]);
    reconcile(&mut net, "r1", &untapped).unwrap();
    assert_eq!(net.send("src", &web).ends(), ["dst"]);
}

fn a_table_of_over_four_megabytes_is_read_back(rig: Rig) {
    const LISTS: u32 = 20_000;
    let file = ALONE.replace(
        "version: 1",
        &format!("version: 1, profile: {{ features: [srv6], max_segments: 8, tables: {{ policies: {LISTS} }} }}"),
    );
    let mut net = Net::start(&file, rig);
    let mut plan = plan_of(rig, &file, "r");
    let address = Ipv6Addr::from_bits(u128::MAX).into();
    let mut action =
        ActionCall::new("encaps_srh_8", [("src", address), ("dst", address), ("segments_left", 8u8.into())]);
    action.params.extend((0..8).map(|index| (format!("segment_{index}").into(), address)));
    // Each entry has ten parameters of 16 bytes, and 6 bytes of framing for each.
    const { assert!(LISTS * 10 * (16 + 6) > 4 << 20) };
    let key = |id: u32| Key::new("segment_list", [("segment_list", Match::Exact(id.into()))]);
    plan.entries.extend((0..LISTS).map(|id| (key(id), Outcome::Action(action.clone()))));

    assert_eq!(reconcile(&mut net, "r", &plan).unwrap(), LISTS as usize);
    assert_eq!(reconcile(&mut net, "r", &plan).unwrap(), 0);
}

fn a_pipeline_of_over_four_megabytes_is_read_back(rig: Rig) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let fabric = runtime.block_on(Fabric::start(domain(ALONE, None).network(), rig.target(), rig.backend())).unwrap();
    let r = &fabric.switches()[0];
    runtime.block_on(async {
        Session::open(&r.address, r.device_id, r.cpu_port, &r.pipeline).await.unwrap();
        let grpc = P4RuntimeClient::connect(format!("http://{}", r.address)).await.unwrap();
        let read_back = async || {
            let request = GetForwardingPipelineConfigRequest { device_id: r.device_id, ..Default::default() };
            let answer =
                grpc.clone().max_decoding_message_size(usize::MAX).get_forwarding_pipeline_config(request).await;
            answer.unwrap().into_inner().config.unwrap()
        };
        // Both JSON and P4 may end in spaces.
        let mut config = read_back().await;
        config.p4_device_config.extend(vec![b' '; 5 << 20]);
        let client = Client::connect(&r.address, r.device_id).await.unwrap();
        client.set_pipeline(config.p4info.unwrap(), config.p4_device_config.clone(), 7).await.unwrap();
        assert_eq!(client.device().cookie().await.unwrap(), Some(7));
        assert!(read_back().await.p4_device_config == config.p4_device_config);
    });
}
