//! `trace`, on networks that run freely: the paths, the load, and each kind of fault at each place.

use std::collections::BTreeSet;
use std::io::Write;
use std::time::Duration;

use segscope_bmv2_tests::packet::{Packet, udp, v6};
use segscope_bmv2_tests::{Rig, domain, on_every_rig};
use segscope_controller::TraceOrder;
use segscope_lab::End;
use segscope_model::network::{Attachment, Peer, Port};
use segscope_p4runtime::proto::v1::{self, entity::Entity, p4_runtime_client::P4RuntimeClient, update};
use segscope_p4runtime::{ActionCall, Key, Match, Value as Field};
use serde_json::{Value, json};

use crate::running::{Running, until};
use crate::{DIAMONDS, DST, MICROTAP, SRC, VARIETY};

on_every_rig!(the_paths_are_those_of_the_figure, diamonds_have_eight_paths_and_one_slow_hop, a_loaded_link_shows_it);

impl Running {
    fn try_trace(&self, order: Value) -> Result<Value, String> {
        self.runtime.block_on(self.controller.trace(&serde_json::from_value::<TraceOrder>(order).unwrap()))
    }

    fn trace(&self, from: &str, to: &str) -> Value {
        self.try_trace(json!({ "from": from, "to": to })).unwrap()
    }

    /// Under the controller's own election ID, so that it cannot tell.
    fn write(&self, node: &str, kind: update::Type, key: Key, action: ActionCall) {
        let switch = self.fabric.switches().into_iter().find(|switch| switch.name == node).unwrap();
        let schema = switch.pipeline.schema();
        let action = Some(v1::TableAction {
            r#type: Some(v1::table_action::Type::Action(schema.encode_action(&action).unwrap())),
        });
        let entity = Some(v1::Entity {
            entity: Some(Entity::TableEntry(v1::TableEntry { action, ..schema.encode_key(&key).unwrap() })),
        });
        let updates = vec![v1::Update { r#type: kind.into(), entity }];
        let request = v1::WriteRequest { device_id: 0, election_id: Some(v1::Uint128 { high: 0, low: 5 }), updates };
        let write = async {
            P4RuntimeClient::connect(format!("http://{}", switch.address)).await.unwrap().write(request).await
        };
        self.runtime.block_on(write).unwrap();
    }

    /// With no port, the route leads nowhere.
    fn point_route(&self, node: &str, to: &str, port: Option<u16>) {
        let locator = self.network.nodes[to].locator.unwrap();
        let key = Key::new("route_ipv6", [("dst", Match::Lpm(locator.addr().into(), locator.prefix_len()))]);
        // Each port has a next hop for its End.X SID.
        let by_port =
            |port: u16| ActionCall::new("set_next_hop", [("next_hop", Field::from(0x1_0000 + u32::from(port)))]);
        self.write(node, update::Type::Modify, key, port.map_or(ActionCall::new("no_route", []), by_port));
    }
}

fn words(list: &Value) -> String {
    list.as_array().unwrap().iter().map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

fn paths(result: &Value, key: &str) -> Vec<String> {
    result[key].as_array().unwrap().iter().map(|path| words(&path["nodes"])).collect()
}

/// Each as its kind, and its node or the ends of its link.
fn faults(result: &Value) -> Vec<String> {
    let blamed = |fault: &Value| {
        if fault["node"].is_null() {
            json!([fault["kind"], fault["from"], fault["to"]])
        } else {
            json!([fault["kind"], fault["node"]])
        }
    };
    result["faults"].as_array().unwrap().iter().map(|fault| words(&blamed(fault))).collect()
}

#[track_caller]
fn assert_sound(result: &Value, expected: &[&str]) {
    assert_eq!(paths(result, "paths"), expected, "{result:#}");
    assert_eq!([&result["missing"], &result["unexpected"], &result["faults"]], [&json!([]); 3], "{result:#}");
    assert_eq!((&result["lost"], &result["predicted"]), (&json!(0), &json!(expected.len())));
}

/// They mostly wait for probes that do not come.
fn each_at_once<T: Sync>(cases: &[T], test: impl Fn(&T) + Sync) {
    std::thread::scope(|scope| {
        cases.chunks(cases.len().div_ceil(3)).for_each(|share| _ = scope.spawn(|| share.iter().for_each(&test)))
    });
}

fn the_paths_are_those_of_the_figure(rig: Rig) {
    let net = Running::start(MICROTAP, rig);
    assert_sound(&net.trace("r1", "r4"), &["r1 r2 r3 r4"]);
    assert_sound(&net.trace("src", "r6"), &["r1 r2 r3 r6", "r1 r2 r5 r6"]);
    assert_sound(&net.trace("r5", "r6"), &["r5 r6"]);

    let shaped = |mut order: Value| {
        order["count"] = 64.into();
        net.try_trace(order)
    };
    assert_sound(
        &shaped(json!({ "from": "r1", "to": "r4", "via": ["r5", "r5/6"], "size": 1400 })).unwrap(),
        &["r1 r2 r5 r6 r3 r4"],
    );
    assert_sound(
        &shaped(json!({ "from": "r2", "to": "r2", "via": ["r2/5", "r6", "r3"], "dscp": 46 })).unwrap(),
        &["r2 r5 r6 r3 r2"],
    );
    assert_sound(&shaped(json!({ "policy": "web" })).unwrap(), &["r1 r2 r3 r4"]);
    for (order, cause) in [
        (json!({ "from": "r1", "to": "r1" }), "never leave r1"),
        (json!({ "from": "r1", "to": "r44" }), "did you mean `r4`"),
        (json!({ "from": "r1", "to": "r4", "size": 119 }), "at least 120 bytes"),
        (json!({ "from": "r1", "to": "r4", "dscp": "best" }), "`best` is no DSCP"),
        (json!({ "from": "r1", "to": "r6", "policy": "web" }), "leads from r1 to r4"),
        (json!({ "from": "r1", "to": "r4", "via": (["r2", "r5"].repeat(21)) }), "need 7 SRH entries"),
    ] {
        assert!(shaped(order.clone()).is_err_and(|why| why.contains(cause)), "{:?}", shaped(order));
    }
}

fn diamonds_have_eight_paths_and_one_slow_hop(rig: Rig) {
    let result = Running::start(DIAMONDS, rig).trace("a", "d");
    let all: Vec<_> = (0..8).map(|n| format!("a a{} b b{} c c{} d", 1 + n / 4, 1 + n / 2 % 2, 1 + n % 2)).collect();
    assert_sound(&result, &all.iter().map(String::as_str).collect::<Vec<_>>());
    // A busy machine adds to any hop, so only what the link itself holds can be asserted.
    for hop in result["paths"].as_array().unwrap().iter().flat_map(|path| path["hops"].as_array().unwrap()) {
        let most = hop["delay_us"].as_u64().zip(hop["error_us"].as_u64()).map(|(delay, error)| delay + error);
        assert!(hop["to"] != "b1" || most.is_some_and(|most| most >= 5000), "{hop}");
    }
}

/// No machine's own delays come near this link's, whose template follows from it.
#[test]
fn the_slow_hop_is_named() {
    let result = Running::start(&DIAMONDS.replace("[5ms, 1ms]", "[90ms, 1ms]"), Rig::V1MODEL)
        .try_trace(json!({ "from": "a", "to": "d", "count": 64 }))
        .unwrap();
    let slow = result["slow_hops"].as_array().unwrap().iter().max_by_key(|hop| hop["delay_us"].as_u64()).unwrap();
    assert!(slow["from"] == "b" && slow["to"] == "b1" && slow["delay_us"].as_u64() > Some(89_000), "{result:#}");
}

#[test]
fn a_delay_past_its_template_is_measured_on_its_link_alone() {
    let file = DIAMONDS
        .replace("[5ms, 1ms]", "[40ms, 1ms]")
        .replace("5::/48 }", "5::/48, ports: { 2: { time_template: template3 } } }");
    let result = Running::start(&file, Rig::V1MODEL).try_trace(json!({ "from": "b", "to": "c", "count": 64 })).unwrap();
    let (path, hop) = (&result["paths"][0], &result["paths"][0]["hops"][0]);
    assert_eq!(
        (words(&path["nodes"]).as_str(), &path["doubts"][0]["kind"], &hop["tried_alone"]),
        ("b b1 c", &json!("past_range"), &json!(true))
    );
    assert!(hop["delay_us"].as_u64().unwrap() + hop["error_us"].as_u64().unwrap() >= 40_000, "{hop}");
}

#[test]
fn a_node_that_records_nothing_is_flagged_and_its_links_are_tried_together() {
    let net = Running::start(VARIETY, Rig::V1MODEL);
    let order = json!({ "from": "a", "to": "d", "via": ["e", "f"], "count": 32 });
    let result = net.try_trace(order.clone()).unwrap();
    assert_sound(&result, &["a b e f c d"]);
    assert_eq!(
        (&result["doubts"][0]["kind"], &result["paths"][0]["hops"][2]["through"]),
        (&json!("silent_node"), &json!(["f"]))
    );
    net.fabric.set_link(&Attachment { node: "f".into(), port: Port(3) }, false).unwrap();
    let result = net.try_trace(order).unwrap();
    assert_eq!(
        (faults(&result), &result["faults"][0]["through"]),
        (vec!["dead_link e c".into()], &json!(["f"])),
        "{result:#}"
    );
    assert!(net.try_trace(json!({ "from": "a", "to": "f" })).unwrap_err().contains("f has no End.B6.TEF SID"));
    assert!(net.try_trace(json!({ "from": "a", "to": "island" })).unwrap_err().contains("a has no route to island"));
}

fn a_loaded_link_shows_it(rig: Rig) {
    let net = Running::start(&MICROTAP.replace("[r2/3, r3/2]", "[r2/3, r3/2], speed: 10k"), rig);
    let loads = || {
        let result = net.try_trace(json!({ "from": "r1", "to": "r4", "count": 1 })).unwrap();
        result["paths"][0]["hops"]
            .as_array()
            .unwrap()
            .iter()
            .map(|hop| hop["load"].as_u64().unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(loads(), [0; 3]);
    // Another port's counter is missing all the while.
    let counter = |kind| {
        net.write(
            "r2",
            kind,
            Key::new("port_sent", [("port", Match::Exact(1u16.into()))]),
            ActionCall::new("count_sent", []),
        )
    };
    counter(update::Type::Delete);
    let send = net.fabric.plug(&End::Station("src".into()), |_| {}).unwrap();
    let packet = v6(SRC, DST, udp(SRC, DST, &[0; 1200])).bytes();
    let frame = [&net.network.nodes["r1"].mac.0[..], &[2; 6], &[0x86, 0xdd], &packet].concat();
    // One such packet a second fills the slow link.
    until(|| {
        send(&frame);
        loads() == [0, 15, 0]
    });
    counter(update::Type::Insert);
    until(|| {
        std::thread::sleep(Duration::from_millis(500));
        loads() == [0; 3]
    });
}

/// In the direction from a to d.
fn links_of_diamonds() -> Vec<[Attachment; 2]> {
    domain(DIAMONDS, None).network().links.iter().map(|link| link.between.clone()).collect()
}

#[test]
fn any_dead_link_is_named() {
    each_at_once(&links_of_diamonds(), |[near, far]| {
        let net = Running::start(DIAMONDS, Rig::V1MODEL);
        net.fabric.set_link(near, false).unwrap();
        let result = net.trace("a", "d");
        assert_eq!(faults(&result), [format!("dead_link {} {}", near.node, far.node)], "{result:#}");
        let crosses = |path: &String| format!(" {path} ").contains(&format!(" {} {} ", near.node, far.node));
        assert!(paths(&result, "missing").iter().all(crosses) && paths(&result, "missing").len() == 4, "{result:#}");
    });
}

#[test]
fn any_lossy_link_is_named() {
    each_at_once(&links_of_diamonds(), |[near, far]| {
        let file = DIAMONDS.replace(&format!("[{near}, {far}]"), &format!("[{near}, {far}], loss: 10%"));
        let result = Running::start(&file, Rig::V1MODEL).trace("a", "d");
        assert_eq!(faults(&result), [format!("lossy_link {} {}", near.node, far.node)], "{result:#}");
        let lossy = result["paths"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|path| path["lost"] != 0)
            .map(|path| words(&path["nodes"]));
        assert!(
            lossy.clone().count() > 0
                && lossy.into_iter().all(|path| path.contains(&format!("{} {}", near.node, far.node)))
        );
    });
}

/// Back where the probes came from, to only one of two next hops, and nowhere.
#[test]
fn any_wrong_route_is_named() {
    let backwards =
        links_of_diamonds().into_iter().map(|[_, far]| (far.node, Some(far.port.0))).filter(|(node, _)| node != "d");
    let others = [("a", Some(1)), ("b", Some(2)), ("c", Some(1)), ("a", None), ("b2", None), ("c", None)];
    let cases: Vec<_> = backwards.chain(others.map(|(node, port)| (node.to_owned(), port))).collect();
    each_at_once(&cases, |(node, port)| {
        let net = Running::start(DIAMONDS, Rig::V1MODEL);
        net.point_route(node, "d", *port);
        let result = net.trace("a", "d");
        let blamed: BTreeSet<_> =
            result["faults"].as_array().unwrap().iter().map(|fault| fault["node"].as_str()).collect();
        assert_eq!(blamed, [Some(node.as_str())].into(), "{node} by {port:?}: {result:#}");
    });
}

#[test]
fn a_little_loss_on_a_link_hides_no_node_that_loses_everything() {
    let [near, far] = &links_of_diamonds()[0];
    let file = DIAMONDS.replace(&format!("[{near}, {far}]"), &format!("[{near}, {far}], loss: 4%"));
    let net = Running::start(&file, Rig::V1MODEL);
    net.point_route("c", "d", None);
    let result = net.trace("a", "d");
    assert_eq!(Vec::from_iter(result["faults"].as_array().unwrap().iter().map(|it| &it["node"])), ["c"], "{result:#}");
}

#[test]
fn a_detour_is_an_unexpected_path() {
    let net = Running::start(MICROTAP, Rig::V1MODEL);
    net.point_route("r2", "r6", Some(3));
    assert_eq!(faults(&net.trace("r1", "r6")), ["unused_link r2"]);
    net.point_route("r2", "r5", Some(3));
    net.point_route("r3", "r5", Some(6));
    let result = net.trace("r1", "r5");
    assert_eq!(
        [paths(&result, "unexpected"), paths(&result, "missing"), faults(&result)],
        [["r1 r2 r3 r6 r5"], ["r1 r2 r5"], ["wrong_route r2"]]
    );
}

#[test]
fn a_link_that_takes_only_small_probes_is_not_called_dead() {
    let net = Running::start(MICROTAP, Rig::V1MODEL);
    let fields = [
        ("port", Match::Exact(3u16.into())),
        ("payload_length", Match::Range { low: 1000u16.into(), high: u16::MAX.into() }),
    ];
    let too_big = ActionCall::new("too_big", [("mtu", 1040u16.into())]);
    net.write("r2", update::Type::Insert, Key { priority: 1, ..Key::new("mtu_ipv6", fields) }, too_big);
    assert_eq!(
        faults(&net.try_trace(json!({ "from": "r1", "to": "r4", "size": 1400, "count": 8 })).unwrap()),
        ["too_big r2 r3"]
    );
}

/// The expected paths come from Floyd-Warshall, and not from the product's prediction.
#[test]
fn in_germany50_the_paths_are_the_shortest() {
    let Some(data) = std::env::var_os("SEGSCOPE_TEST_DATA") else {
        return std::io::stderr().write_all(b"SKIPPED traces in germany50: SEGSCOPE_TEST_DATA is not set\n").unwrap();
    };
    let net = Running::start(
        &std::fs::read_to_string(std::path::Path::new(&data).join("networks/germany50.yaml")).unwrap(),
        Rig::V1MODEL,
    );
    let names: Vec<&String> = net.network.nodes.keys().collect();
    let links = |from: usize| {
        let link = |peer: &Peer| {
            if let Peer::Node { at, metric, .. } = peer {
                Some((names.binary_search(&&at.node).unwrap(), *metric))
            } else {
                None
            }
        };
        net.network.nodes[names[from]].ports.values().filter_map(|used| link(&used.peer)).collect::<Vec<_>>()
    };
    let all = || 0..names.len();
    let mut distance = vec![vec![u32::MAX / 2; names.len()]; names.len()];
    all().for_each(|from| {
        links(from).into_iter().chain([(from, 0)]).for_each(|(to, metric)| distance[from][to] = metric)
    });
    for (via, from, to) in all().flat_map(|via| all().flat_map(move |from| all().map(move |to| (via, from, to)))) {
        distance[from][to] = distance[from][to].min(distance[from][via] + distance[via][to]);
    }
    let shortest = |from: usize, to: usize| {
        let (mut done, mut pending) = (Vec::new(), vec![(from, names[from].clone())]);
        while let Some((here, path)) = pending.pop() {
            let onward =
                links(here).into_iter().filter(|(next, metric)| metric + distance[*next][to] == distance[here][to]);
            pending.extend(onward.map(|(next, _)| (next, format!("{path} {}", names[next]))));
            done.extend((here == to).then_some(path));
        }
        done
    };
    // From each node, to the one that has the most paths, and of those the farthest.
    for from in all() {
        let to = all().max_by_key(|to| (shortest(from, *to).len(), distance[from][*to])).unwrap();
        let result = net.try_trace(json!({ "from": names[from], "to": names[to], "count": 100 })).unwrap();
        let (mut seen, mut expected) = (paths(&result, "paths"), shortest(from, to));
        seen.sort();
        expected.sort();
        assert_eq!(
            (seen, &result["missing"], &result["unexpected"], &result["faults"]),
            (expected, &json!([]), &json!([]), &json!([]))
        );
    }
}
