//! Links, switches and tables fail, and the file changes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::{udp_between, v4};
use segscope_controller::{Session, sid_counts};
use segscope_p4runtime::proto::p4info::Preamble;
use segscope_p4runtime::proto::v1::{self, entity::Entity, p4_runtime_client::P4RuntimeClient, update};
use segscope_p4runtime::{ActionCall, Client, Key, Match};
use tokio::net::{TcpListener, TcpStream};

use crate::meddler::Mischief;
use crate::on_both_switches;
use crate::process::{Place, until};
use crate::testbed::{BY_B, DIRECT, TRIANGLE, Testbed, frame, without_switches};

on_both_switches!(
    a_link_or_a_node_fails_and_returns,
    what_another_changes_is_repaired,
    another_program_makes_no_second_copy,
    padded_values_and_default_entries_are_no_difference,
    a_switch_that_boots_with_our_program_is_new,
    a_push_that_failed_is_made_again_whatever_the_cookie,
    a_slow_push_is_logged_and_awaited,
    counters_are_read_again_if_a_sid_has_just_gone,
    sighup_applies_the_difference_or_nothing,
    a_hung_switch_or_a_full_table_stops_no_other,
);

#[test]
fn a_tofinos_program_heals_too() {
    a_link_or_a_node_fails_and_returns(Rig::TOFINO);
}

fn a_link_or_a_node_fails_and_returns(rig: Rig) {
    let mut testbed = Testbed::start(TRIANGLE, rig);
    let mut controller = testbed.run("run net.yaml");
    for (is_up, ttl, via) in [(false, DIRECT, ["d", "d", "a"]), (true, BY_B, ["b", "a", "b"])] {
        let writes = testbed.writes_for(|| {
            testbed.set_link("a", 2, is_up);
            testbed.flows(ttl);
            let routes = [("a", "10.0.4.0/24"), ("b", "10.0.1.0/24"), ("d", "10.0.1.0/24")];
            until("all have heard", || routes.map(|(node, to)| testbed.via(node, to).unwrap()) == via);
        });
        // d has no SID on that link, so only its one next hop for all that is behind a changes.
        assert!(rig != Rig::V1MODEL || writes[2] == 1, "{writes:?}");
    }
    controller.says("returns no echoes");
    assert_eq!(controller.said("hold time"), [""; 0]);

    testbed.fabric.stop("b");
    testbed.flows(DIRECT);
    controller.says("b: waiting for the switch");
    testbed.runtime.block_on(testbed.fabric.restart("b")).unwrap();
    testbed.flows(BY_B);
    controller.says("b: ready");
    assert_eq!(controller.said("b: connected").iter().filter(|line| line.contains("pushed the program")).count(), 2);
    let (switch, device) =
        (&testbed.switches["b"], segscope_p4runtime::Device::connect(&testbed.switches["b"].address, 0));
    let epochs =
        v1::TableEntry { table_id: switch.pipeline.schema().table_id("tx_clock_epoch").unwrap(), ..Default::default() };
    let epochs =
        testbed.runtime.block_on(async { device.await?.read(vec![Entity::TableEntry(epochs)]).await }).unwrap();
    assert!(epochs.len() as f64 * 0.52 > 30.0 * 60.0, "half an hour of epochs");
}

fn what_another_changes_is_repaired(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let mut controller = testbed.run("run net.yaml --audit 1");
    let (b, before) = (&testbed.switches["b"], testbed.held("b"));
    let table_id = b.pipeline.schema().table_id("route_ipv4").unwrap();
    let route = before.values().find_map(|entity| match entity {
        Entity::TableEntry(entry) if entry.table_id == table_id && format!("{entry:?}").contains("[10, 0, 4, 0]") => {
            Some(entry.clone())
        }
        _ => None,
    });
    let change = |kind: update::Type, entry| v1::Update {
        r#type: kind.into(),
        entity: Some(v1::Entity { entity: Some(Entity::TableEntry(entry)) }),
    };
    let no_route = b.pipeline.schema().encode_action(&ActionCall::new("no_route", [])).unwrap();
    let action = Some(v1::TableAction { r#type: Some(v1::table_action::Type::Action(no_route)) });

    // Under the controller's own election ID, so that only its audit can tell.
    let updates = vec![change(update::Type::Modify, v1::TableEntry { action, ..route.clone().unwrap() })];
    let request = v1::WriteRequest { device_id: 0, election_id: Some(v1::Uint128 { high: 0, low: 5 }), updates };
    testbed
        .runtime
        .block_on(async {
            P4RuntimeClient::connect(format!("http://{}", b.address)).await.unwrap().write(request).await
        })
        .unwrap();
    assert!(controller.says("b: the switch differed").contains("1 writes put it right: route_ipv4 dst=10.0.4.0/24"));
    testbed.flows(BY_B);

    let intruder = testbed.runtime.block_on(Client::connect(&b.address, 0)).unwrap();
    testbed.runtime.block_on(intruder.write(vec![change(update::Type::Delete, route.unwrap())])).unwrap();
    controller.says("b: another controller is primary");
    assert_eq!(testbed.held("b").len(), before.len() - 1, "a controller that was demoted writes nothing");
    drop(intruder);
    assert!(controller.says("b: the switch differed").contains("1 writes put it right: route_ipv4 dst=10.0.4.0/24"));
    testbed.flows(BY_B);
    assert_eq!(testbed.held("b"), before);
}

fn another_program_makes_no_second_copy(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    drop(testbed.run("run net.yaml"));
    testbed.write("net.yaml", &format!("{TRIANGLE}profile: {{ features: [microtap] }}"));
    let _controller = testbed.run_another_program("run net.yaml");
    testbed.send(&frame(&v4("10.0.1.2", "10.0.4.2", udp_between("10.0.1.2", 9, "10.0.4.2", 443, b"once"))));
    testbed.flows(BY_B);
    assert_eq!(testbed.count("m", b"once"), 1);
}

fn padded_values_and_default_entries_are_no_difference(rig: Rig) {
    let mut testbed = Testbed::start(TRIANGLE, rig);
    testbed.meddle_with("a");
    let a = &testbed.switches["a"];
    let domain = without_switches(TRIANGLE);
    let plan = segscope_controller::plan(&domain, rig.target(), "a").unwrap();
    let writes = [(); 2].map(|()| {
        testbed
            .runtime
            .block_on(async { Session::open(&a.address, 0, a.cpu_port, &a.pipeline).await?.reconcile(&plan).await })
            .unwrap()
    });
    assert!(writes[0] > plan.entries.len() && writes[1] == 0, "{writes:?}");
}

fn a_push_that_failed_is_made_again_whatever_the_cookie(rig: Rig) {
    let mut testbed = Testbed::start(TRIANGLE, rig);
    let meddler = testbed.meddle_with("b");
    meddler.do_next(Mischief::FailPush, 1);
    meddler.do_then(Mischief::RefuseStream);
    testbed.write("net.yaml", TRIANGLE);
    let controller = testbed.run("run net.yaml");
    assert!(controller.said("b: waiting for the switch")[0].contains("mischief"));
    assert!(controller.said("b: connected")[0].contains("pushed the program"));
    assert_eq!(meddler.deeds(), 2);
}

fn a_slow_push_is_logged_and_awaited(rig: Rig) {
    let mut testbed = Testbed::start(TRIANGLE, rig);
    let meddler = testbed.meddle_with("b");
    meddler.do_next(Mischief::HoldPush, 1);
    testbed.write("net.yaml", TRIANGLE);
    let mut controller = testbed.place.start("run net.yaml");
    controller.says("b: pushing the program; the switch has not answered");
    assert_eq!(controller.said("b: connected"), [""; 0]);
    meddler.do_next(Mischief::HoldPush, 0);
    assert!(controller.says("b: connected").contains("pushed the program"));
    testbed.flows(BY_B);
}

fn counters_are_read_again_if_a_sid_has_just_gone(rig: Rig) {
    let mut testbed = Testbed::start(TRIANGLE, rig);
    let meddler = testbed.meddle_with("a");
    let (a, plan) =
        (&testbed.switches["a"], segscope_controller::plan(&without_switches(TRIANGLE), rig.target(), "a").unwrap());
    let mut session = testbed.runtime.block_on(Session::open(&a.address, 0, a.cpu_port, &a.pipeline)).unwrap();
    testbed.runtime.block_on(session.reconcile(&plan)).unwrap();
    meddler.do_next(Mischief::MissCounter, 1);
    let counts = testbed.runtime.block_on(sid_counts(session.device(), session.schema())).unwrap();
    assert_eq!((counts.len(), meddler.deeds()), (plan.entries.keys().filter(|key| key.table == "my_sid").count(), 1));
}

/// As Stratum does.
fn a_switch_that_boots_with_our_program_is_new(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let b = &testbed.switches["b"];
    testbed.runtime.block_on(Session::open(&b.address, 0, b.cpu_port, &b.pipeline)).unwrap();
    let controller = testbed.run("run net.yaml");
    assert!(!controller.said("b: connected")[0].contains("pushed"));
    assert_eq!(controller.said("differed"), [""; 0]);
}

#[test]
fn a_hooks_direct_meter_reaches_bmv2() {
    if !segscope_bmv2_tests::has_bmv2("a hook's direct meter") {
        return;
    }
    let hook = "control BeforeIngress(inout headers_t hdr, inout metadata_t meta) {
        bit<2> color = 0;
        direct_meter<bit<2>>(MeterType.packets) limit;
        action judge() { limit.read(color); }
        table metered { key = { hdr.ipv4.ttl: exact @name(\"ttl\"); } actions = { judge; } meters = limit; }
        apply { metered.apply(); if (color == 2) { meta.drop = Drop.HOOK; } }
    }";
    let own = Place::new();
    std::fs::create_dir(own.path("hooks")).unwrap();
    own.write("hooks/before_ingress.p4", hook);
    let profile = format!("profile: {{ features: [microtap], templates: {} }}", own.path("").display());
    let testbed = Testbed::start(&format!("{TRIANGLE}{profile}"), Rig::Bmv2);
    let (b, schema) = (&testbed.switches["b"], testbed.switches["b"].pipeline.schema());
    let name = |preamble: &Option<Preamble>, end| preamble.clone().map(|it| it.name).filter(|it| it.ends_with(end));
    let table = schema.p4info().tables.iter().find_map(|it| name(&it.preamble, "metered")).unwrap();
    let judge = schema.p4info().actions.iter().find_map(|it| name(&it.preamble, "judge")).unwrap();
    let action = v1::table_action::Type::Action(schema.encode_action(&ActionCall::new(judge, [])).unwrap());
    let key = schema.encode_key(&Key::new(table, [("ttl", Match::Exact(9u8.into()))])).unwrap();
    let entry =
        Entity::TableEntry(v1::TableEntry { action: Some(v1::TableAction { r#type: Some(action) }), ..key.clone() });
    let insert = v1::Update { r#type: update::Type::Insert.into(), entity: Some(v1::Entity { entity: Some(entry) }) };
    testbed.runtime.block_on(async {
        Session::open(&b.address, 0, b.cpu_port, &b.pipeline).await.unwrap();
        let client = Client::connect(&b.address, 0).await.unwrap();
        client.write(vec![insert]).await.unwrap();
        assert_eq!(client.device().read(vec![Entity::TableEntry(key)]).await.unwrap().len(), 1);
    });
}

fn sighup_applies_the_difference_or_nothing(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let mut controller = testbed.run("run net.yaml");
    let (start, edited) = (testbed.now(), TRIANGLE.replace("[192.0.2.11]", "[192.0.2.11, 192.0.2.99]"));
    let broken = testbed.writes_for(|| {
        testbed.write("net.yaml", &edited.replace("metric: 50", "metrik: 5"));
        controller.signal(Signal::HUP);
        assert!(controller.says("net.yaml:9: unknown key `metrik`").contains("did you mean `metric`"));
        controller.says("nothing is changed");
    });
    assert_eq!(broken, [0, 0, 0]);
    let one_route_each = testbed.writes_for(|| {
        testbed.write("net.yaml", &edited);
        controller.signal(Signal::HUP);
        until("the address is known", || {
            ["a", "b", "d"].iter().all(|node| testbed.via(node, "192.0.2.99/32").is_some())
        });
    });
    assert_eq!(one_route_each, [1, 1, 1]);
    testbed.lost_nothing_since(start);

    // A packet for a monitor that has gone still passes.
    testbed.write("net.yaml", &edited.replace("tid: 0777", "tid: 0778"));
    controller.signal(Signal::HUP);
    let does = |sid: &str| {
        testbed.place.show("sids --node b").into_iter().find(|row| row["sid"] == sid).map(|row| row["to"].clone())
    };
    until("the TID has moved", || does("fc00:0:b:778::").is_some());
    assert_eq!(does("fc00:0:b:777::").unwrap(), "no copy");
    testbed.flows(BY_B);
    assert_eq!(controller.said("is down"), [""; 0]);
}

/// Passes a switch's connections on, but nothing while it is told to hang.
async fn proxy(listener: TcpListener, switch: String, hangs: Arc<AtomicBool>) {
    while let Ok((mut client, _)) = listener.accept().await {
        let (switch, hangs) = (switch.clone(), hangs.clone());
        tokio::spawn(async move {
            let mut server = TcpStream::connect(switch).await?;
            [&client, &server].into_iter().try_for_each(|stream| stream.set_nodelay(true))?;
            let mut copy = std::pin::pin!(tokio::io::copy_bidirectional(&mut client, &mut server));
            loop {
                if hangs.load(SeqCst) {
                    tokio::time::sleep(Duration::from_millis(10)).await;
                } else if let Ok(ended) = tokio::time::timeout(Duration::from_millis(10), &mut copy).await {
                    return ended;
                }
            }
        });
    }
}

fn a_hung_switch_or_a_full_table_stops_no_other(rig: Rig) {
    let mut testbed = Testbed::start(&format!("{TRIANGLE}isis: {{ hold_time: 600 }}"), rig);
    let (listener, hangs) =
        (testbed.runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap(), Arc::new(AtomicBool::new(false)));
    let b = testbed.switches.get_mut("b").unwrap();
    let real = std::mem::replace(&mut b.address, listener.local_addr().unwrap().to_string());
    testbed.runtime.spawn(proxy(listener, real, hangs.clone()));
    let file = format!("{TRIANGLE}isis: {{ hold_time: 600 }}");
    testbed.write("net.yaml", &file);
    let mut controller = testbed.run("run net.yaml --audit 600");
    let start = testbed.now();

    hangs.store(true, SeqCst);
    until("b's echoes have stopped", || testbed.now() > start + 5);
    testbed.write(
        "net.yaml",
        &file.replace("[192.0.2.11]", "[192.0.2.11, 192.0.2.98]").replace("[192.0.2.13]", "[192.0.2.13, 192.0.2.99]"),
    );
    controller.signal(Signal::HUP);
    until("a has d's new address", || testbed.via("a", "192.0.2.99/32").is_some());
    assert!(controller.says("b: the switch has not answered").contains("route_ipv4 dst=192.0.2.98/32"));
    hangs.store(false, SeqCst);
    until("b has caught up", || testbed.via("b", "192.0.2.99/32").is_some());

    // Addresses in its locator take entries of b's `my_sid`, which has 1024.
    let many: String = (1..1100).map(|n| format!(", \"fc00:0:b::{n:x}\"")).collect();
    testbed.write("net.yaml", &file.replace("[192.0.2.11]", &format!("[192.0.2.11{many}]")));
    controller.signal(Signal::HUP);
    assert!(controller.says("b: the switch refused").contains(": my_sid sid=fc00:0:b::"));
    until("a has them all", || testbed.via("a", "fc00:0:b::44b/128").is_some());
    let faults = || testbed.place.show("switches").iter().map(|switch| !switch["fault"].is_null()).collect::<Vec<_>>();
    assert_eq!(faults(), [false, true, false]);
    testbed.write("net.yaml", &file);
    controller.signal(Signal::HUP);
    until("the fault is over", || faults() == [false; 3]);
    testbed.lost_nothing_since(start);
}
