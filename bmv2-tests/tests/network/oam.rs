//! `ping` and `traceroute`, with the OAM draft's illustrations on its Figure 1.

use segscope_bmv2_tests::{Rig, on_every_rig};
use segscope_model::network::{Attachment, Port};
use serde_json::{Value, json};

use crate::MICROTAP;
use crate::running::Running;

on_every_rig!(the_illustrations_hold, psp_is_no_special_case, compressed_sids_are_answered, a_loop_finds_the_dead_link);

const FIGURE_1: &str = include_str!("../../../examples/oam.yaml");
/// The draft's B:2:C31 and B:4:C52, which are End.X on link 3 and on link 10.
const C31: &str = "b:2:e003::";
const C52: &str = "b:4:e00a::";

impl Running {
    fn ping(&self, from: &str, to: &str, via: &[&str]) -> Value {
        let order = json!({ "from": from, "to": to, "via": via, "interval_us": 1000, "timeout_us": 10_000_000 });
        self.runtime.block_on(self.controller.ping(&serde_json::from_value(order).unwrap())).unwrap()
    }

    fn traceroute(&self, from: &str, to: &str, via: &[&str]) -> Vec<Value> {
        let order = json!({ "from": from, "to": to, "via": via, "timeout_us": 10_000_000 });
        let report =
            self.runtime.block_on(self.controller.traceroute(&serde_json::from_value(order).unwrap())).unwrap();
        assert_eq!(report["reached"], true, "{report:#}");
        report["hops"].as_array().unwrap().clone()
    }
}

fn column(hops: &[Value], pointer: &str) -> Value {
    hops.iter().map(|hop| hop.pointer(pointer).cloned()).collect::<Vec<_>>().into()
}

fn the_illustrations_hold(rig: Rig) {
    let net = Running::start(FIGURE_1, rig);
    // Sections 6.1.1 and 6.1.2. A link and its SID name the same.
    for (to, via) in [("a:5::", &[C31, C52][..]), ("a:5::", &["n2/3", C52]), ("b:4::", &[C31]), (C52, &["n2", "n2/3"])]
    {
        let report = net.ping("n1", to, via);
        assert_eq!((&report["received"], &report["packets"][4]["from"]), (&json!(5), &json!(to)), "{report:#}");
    }

    // Section 6.2.1. Which of two parallel links the IGP's hops take is the hash's choice.
    let hops = net.traceroute("n1", "a:5::", &[C31, C52]);
    assert_eq!(column(&hops, "/node"), json!(["n2", "n3", "n4", "n5"]));
    assert_eq!(column(&hops, "/srh/segments"), json!(vec![["a:5::", C52, C31]; 4]));
    assert_eq!(column(&hops, "/srh/segments_left"), json!([2, 1, 1, 0]));
    assert_eq!(
        [&hops[1]["from"], &hops[1]["interface"], &hops[3]["interface"]],
        ["2001:db8:2:3:1::3", "n3/3", "n5/10"]
    );
    assert!(hops.iter().all(|hop| hop["round_trip_us"].as_array().unwrap().len() == 3));

    // Section 6.2.2.
    let hops = net.traceroute("n1", "b:4::", &[C31]);
    assert_eq!(column(&hops, "/node"), json!(["n2", "n3", "n4"]));
    assert_eq!(column(&hops, "/srh/segments"), json!(vec![["b:4::", C31]; 3]));
    assert_eq!(column(&hops, "/srh/segments_left"), json!([1, 0, 0]));

    // The destination address is at byte 24.
    let answer = &net.ping("n1", "b:4:dead::", &[C31])["packets"][0];
    assert_eq!(json!([answer["node"], answer["type"], answer["code"], answer["pointer"]]), json!(["n4", 4, 0, 24]));
}

fn psp_is_no_special_case(rig: Rig) {
    let net = Running::start(&FIGURE_1.replace("csid: false", "csid: false, psp: true"), rig);
    for (to, via, left) in
        [("a:5::", &[C31, C52][..], json!([2, 1, 1, null])), ("b:4::", &[C31], json!([1, null, null]))]
    {
        assert_eq!(net.ping("n1", to, via)["received"], 5);
        assert_eq!(column(&net.traceroute("n1", to, via), "/srh/segments_left"), left);
    }
}

fn compressed_sids_are_answered(rig: Rig) {
    let net = Running::start(MICROTAP, rig);
    assert_eq!(net.ping("r1", "2001:cafe:4::", &["r5"])["received"], 5);
    assert_eq!(net.ping("r1", "2001:cafe:500:4::", &[])["received"], 5);
    let hops = net.traceroute("r1", "2001:cafe:4::", &["r5", "r5/6"]);
    assert_eq!(column(&hops, "/interface"), json!(["r2/1", "r5/2", "r6/5", "r3/6", "r4/3"]));
    // r4 shifts, and nothing has the C-SID behind its own.
    let answer = &net.ping("r1", "2001:cafe:4:dead::", &[])["packets"][0];
    assert_eq!(json!([answer["node"], answer["type"], answer["code"], answer["pointer"]]), json!(["r4", 4, 0, 24]));
}

fn a_loop_finds_the_dead_link(rig: Rig) {
    let net = Running::start(FIGURE_1, rig);
    assert_eq!(net.ping("n100", "n100", &[C31, C52])["received"], 5);
    let links_that_are = |state: &str, timeout_us: u64| {
        let order = json!({ "from": "n100", "timeout_us": timeout_us });
        let report = net.runtime.block_on(net.controller.ping(&serde_json::from_value(order).unwrap())).unwrap();
        let links = report["links"].as_array().unwrap().iter().filter(|link| link["result"] == state);
        links.map(|link| link["from"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(links_that_are("up", 10_000_000), "n1/1 n1/2 n1/11 n2/1 n2/2 n2/3 n2/4 n2/7 n4/5 n4/6 n4/8 n4/9 n4/10");
    net.fabric.set_link(&Attachment { node: "n4".into(), port: Port(10) }, false).unwrap();
    assert_eq!(links_that_are("down", 3_000_000), "n4/10");
}
