//! A flexible algorithm that follows measured delays, in the lab.

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use serde_json::{Value, json};

use crate::lab::{can_run, start};
use crate::on_both_switches;
use crate::process::{Place, until};

on_both_switches!(a_low_delay_algorithm_steers_round_a_slow_link);

const EXAMPLE: &str = include_str!("../../../examples/flex-algo.yaml");

fn a_low_delay_algorithm_steers_round_a_slow_link(rig: Rig) {
    if !can_run("flexible algorithms", &["ping"]) {
        return;
    }
    let place = Place::new();
    let lab = start(&place, EXAMPLE, if rig == Rig::Bmv2 { "--interval 1s --switch bmv2" } else { "--interval 1s" });
    let json = |line: &str| serde_json::from_str::<Value>(&place.stdout(&format!("{line} --json"))).unwrap();
    // The lab's cable takes 30 ms, and the switches add to that, so this cannot be the file's figure.
    until("a has advertised what it measured", || {
        place.show("algorithms --node a")[0]["links"][1]["delay_us"].as_u64().is_some_and(|delay| delay > 30_000)
    });
    let path = |options| json(&format!("trace a d {options}"))["paths"][0]["nodes"].clone();
    assert_eq!([path("--count 8"), path("--algorithm 129 --count 8")], [json!(["a", "d"]), json!(["a", "d"])]);
    assert_eq!(
        [path("--algorithm 128 --count 8"), path("--policy voice --count 8")],
        [json!(["a", "b", "c", "d"]), json!(["a", "b", "c", "d"])]
    );
    for encapsulation in ["encaps", "mpls"] {
        let measured = json(&format!(
            "measure a d --algorithm 128 --encapsulation {encapsulation} --mode loopback --return sr --count 5"
        ));
        assert_eq!(measured["received"], 5, "{measured}");
    }

    // The monitor's tap SID is of algorithm 0, and b is only on the way of algorithm 128.
    assert_eq!(json("tap add --policy voice --at b --to m")["segments"], json!(["fc00:80:2:777:4::"]));
    place.stdout("exec src -- ping -Q 0xb8 -c1 -W60 10.0.4.2");
    until("the copy has come", || place.show("taps")[0]["delivered"] == 1);

    // A monitor's counts outlast its SID.
    place.write("net.yaml", EXAMPLE.replace("tid: 0777", "tid: 0777, algorithm: 128"));
    lab.signal(Signal::HUP);
    until("b copies to the new SID", || place.show("sids --node b").iter().any(|it| it["sid"] == "fc00:80:2:777::"));
    until("the copy still counts as delivered", || {
        let tap = &place.show("taps")[0];
        json!([tap["copied"], tap["delivered"], tap["lost"]]) == json!([1, 1, 0])
    });

    place.stdout("link down b c");
    until("the slow link is the only way left", || {
        let routes = place.show("routes --node a --algorithm 128");
        routes.iter().any(|route| {
            route["prefix"] == "fc00:80:4::/48"
                && route["next_hops"][0]["via"] == "d"
                && route["metric"].as_u64() > Some(30_000)
        })
    });
    assert!(place.refusal("trace a d --algorithm 130").contains("no router defines algorithm 130"));
}
