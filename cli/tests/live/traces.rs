//! `trace` and `traces:`, with controllers that speak IS-IS.

use std::time::SystemTime;

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use serde_json::{Value, json};

use crate::on_both_switches;
use crate::process::{Place, until};
use crate::testbed::{BY_B, TRIANGLE, Testbed};

on_both_switches!(a_change_of_path_is_stored, a_sink_of_another_controller_answers, it_starts_a_network_of_its_own);

fn trace(place: &Place, line: &str) -> Value {
    serde_json::from_str(&place.stdout(&format!("trace {line} --json"))).unwrap()
}

fn a_change_of_path_is_stored(rig: Rig) {
    let testbed = Testbed::start(&format!("{TRIANGLE}traces: {{ edges: {{ flows: 1 }} }}"), rig);
    let (mut controller, place) = (testbed.run("run net.yaml --interval 1s"), &testbed.place);
    let paths = |options: &str| {
        place.show(&format!("paths{options}")).iter().map(|row| row["path"].clone()).collect::<Vec<_>>()
    };
    let [by_b, direct] = [["a/2 b/4 d", "d/2 b/1 a"], ["a/4 d", "d/1 a"]];
    // A path is news only once the first ones have had three seconds to show.
    let age = |row: &Value| humantime::parse_rfc3339(row["first_seen"].as_str().unwrap()).unwrap().elapsed().unwrap();
    until("the paths are known", || paths("") == by_b && place.show("paths").iter().all(|row| age(row).as_secs() > 4));
    let before =
        format!(" --at {}", humantime::format_rfc3339_millis(SystemTime::now() - std::time::Duration::from_secs(1)));

    testbed.set_link("b", 4, false);
    until("the paths have changed", || paths("") == direct && controller.said("path vanished").len() >= 2);
    let result = trace(place, "src dst --count 8");
    assert_eq!(
        (&result["paths"][0]["nodes"], &result["faults"][0]["kind"], &result["faults"][0]["from"]),
        (&json!(["a", "d"]), &json!("link_down"), &json!("b"))
    );
    assert!(place.show("collector")[0]["probes"].as_u64() > Some(0) && !place.show("series --node d").is_empty());

    controller.signal(Signal::TERM);
    assert!(controller.wait().success());
    assert_eq!(paths(&format!(" --network net.yaml{before}")), by_b);
    let events = place.stdout("show events --network net.yaml");
    assert!(
        ["probes take a/4 d", "probes no longer take a/2 b/4 d"].iter().all(|words| events.contains(words)),
        "{events}"
    );
}

fn a_sink_of_another_controller_answers(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let (mut near, mut far) =
        (testbed.place.start("run net.yaml --node a"), testbed.place.start("run net.yaml --node b,d"));
    near.ready("a");
    far.ready("b d");
    testbed.flows(BY_B);
    let asking = format!("--count 16 --controller net-{}", near.id());
    let result = trace(&testbed.place, &format!("a d {asking}"));
    assert_eq!(
        (&result["paths"][0]["nodes"], &result["received"]),
        (&json!(["a", "b", "d"]), &json!(16)),
        "{result:#}"
    );
    assert!(testbed.place.refusal(&format!("trace d a {asking}")).contains("does not run d"));

    let mut watch = testbed.place.start(&format!("trace a d --watch --json {asking}"));
    watch.says(r#""nodes":["a","b","d"]"#);
    testbed.set_link("a", 2, false);
    watch.says(r#""nodes":["a","d"]"#);
    watch.signal(Signal::INT);
    assert!(watch.wait().success());
}

fn it_starts_a_network_of_its_own(rig: Rig) {
    let (place, switch) = (Place::new(), if rig == Rig::Bmv2 { "bmv2" } else { "embedded" });
    place.write("net.yaml", crate::lab::MICROTAP.replace("[r2/5, r5/2]", "[r2/5, r5/2], loss: 100%"));
    let drawn = place.stdout(&format!("trace r1 r6 --network net.yaml --switch {switch}"));
    for line in [
        "r1 to r6: 1 path, the IGP predicts 2\n",
        "1: r1 > r2 > r3 > r6\n",
        "\nMissing: r1 > r2 > r5 > r6\n",
        "\nFault: the link from r2/5 to r5 is dead",
    ] {
        assert!(drawn.contains(line), "{drawn}");
    }
    assert!(place.refusal("trace r1 r7 --network net.yaml").contains("there is no node `r7`"));
    assert!(place.refusal("trace r1 r6").contains("or give --network FILE"));
    assert_eq!(place.output("trace r1").status.code(), Some(2));
}
