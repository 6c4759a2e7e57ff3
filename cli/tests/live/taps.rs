//! `tap add`, `list`, `remove` and `log`, with traffic flowing.

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::{udp_between, v4};
use serde_json::{Value, json};

use crate::on_both_switches;
use crate::process::{Place, until};
use crate::testbed::{BY_B, TRIANGLE, Testbed, frame};

on_both_switches!(
    a_tap_comes_and_goes_without_a_loss,
    taps_outlive_their_controller,
    labelled_and_capped_copies_are_counted
);

const ADD: &str = "tap add --at b --to m --from a --match";

/// `matching` is one argument.
pub(crate) fn add(place: &Place, line: &str, matching: &str) -> Value {
    let (tap, warnings) = add_or_store(place, line, matching);
    assert_eq!(warnings, "");
    tap
}

/// With any warning that it is not written yet. It is refused while the headend is connecting, and so tried again.
pub(crate) fn add_or_store(place: &Place, line: &str, matching: &str) -> (Value, String) {
    let arguments: Vec<_> = line.split(' ').chain([matching, "--json"]).collect();
    let mut output = None;
    until("the headend is programmed", || {
        let tried = output.insert(place.command(&arguments).output().unwrap());
        !String::from_utf8_lossy(&tried.stderr).contains("is not programmed by this controller just now")
    });
    let output = output.unwrap();
    assert!(output.status.success(), "{output:?}");
    (serde_json::from_slice(&output.stdout).unwrap(), String::from_utf8_lossy(&output.stderr).into())
}

pub(crate) fn rows(place: &Place, line: &str) -> Vec<Value> {
    serde_json::from_str(&place.stdout(&format!("tap {line} --json"))).unwrap()
}

/// Matched, copied, delivered and lost.
pub(crate) fn counts(tap: &Value) -> Value {
    ["matched", "copied", "delivered", "lost"].iter().map(|key| tap[key].clone()).collect()
}

/// Sends packets to port 7, and waits until dst has them.
fn send(testbed: &Testbed, count: usize, text: &[u8]) {
    for sent in 1..=count {
        testbed.send(&frame(&v4("10.0.1.2", "10.0.4.2", udp_between("10.0.1.2", 9, "10.0.4.2", 7, text))));
        until("dst has it", || testbed.count("dst", text) == sent);
    }
}

fn a_tap_comes_and_goes_without_a_loss(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let (mut controller, place) = (testbed.run("run net.yaml"), &testbed.place);
    let (start, held) = (testbed.now(), testbed.held("a"));
    for id in [1, 2] {
        let writes = testbed.writes_for(|| assert_eq!(add(place, ADD, "dst 10.0.4.0/24 and udp dst port 7")["id"], id));
        assert_eq!(writes[1..], [0, 0], "only the headend is written");
        assert!(held.iter().all(|(key, entity)| testbed.held("a").get(key) == Some(entity)), "and nothing that it had");
        send(&testbed, 5, &[b'x', id]);
        until("all are counted", || counts(&rows(place, "list")[1]) == json!([5, 5, 5, 0]));
        until("all are copied", || testbed.count("m", &[b'x', id]) == 5);
        assert_eq!(testbed.writes_for(|| drop(place.stdout(&format!("tap remove {id}")))), writes);
    }
    // These take in the numbered packets, plain and steered.
    for id in 3..6 {
        add(place, ADD, "dst 10.0.4.0/24");
        let copied = || rows(place, "list")[1]["copied"].as_u64().unwrap();
        until("it copies", || copied() > 4);
        place.stdout(&format!("tap remove {id}"));
    }
    testbed.lost_nothing_since(start);
    assert_eq!(testbed.held("a"), held);
    assert!(place.refusal("tap remove 5").contains("there is no tap 5"));
    assert!(String::from_utf8_lossy(&place.output("tap remove file").stderr).contains("is in the network file"));
    assert!(place.refusal("tap add --at b --to n --policy web").contains("no monitor `n`"));
    for mistake in ["--from a --match tpc", "--policy web --for 10M"] {
        assert_eq!(place.output(&format!("tap add --at b --to m {mistake}")).status.code(), Some(2));
    }

    // A tap that the traffic no longer passes does not pull it back.
    place.stdout("tap add --at b --to m --policy web");
    testbed.set_link("b", 4, false);
    controller.says("tap 6 misses packets: b is not on the flow's path");
    until("the list says so", || place.stdout("tap list").contains("b is not on the flow's path"));
    assert!(place.refusal("tap add --at b --to m --policy web").contains("--steer"));
    testbed.set_link("b", 4, true);
    until("it is back", || rows(place, "list")[1]["fault"].is_null());
}

fn taps_outlive_their_controller(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let (mut primary, place) = (testbed.run("run net.yaml"), &testbed.place);
    assert!(!place.path("state").exists());
    add(place, &ADD.replace("add", "add --for 1h"), "dst 10.0.4.2 and dst port 7");
    let (start, listed) = (testbed.now(), rows(place, "list")[1].clone());
    primary.signal(Signal::KILL);
    primary.wait();
    let mut primary = place.start("run net.yaml");
    assert!(primary.ready("a b d").iter().all(|line| line.contains(" entries, 0 writes")));
    assert_eq!(rows(place, "list")[1], listed);

    // The standby learns of one that is added while it waits, and ends it.
    let mut standby = place.start("run net.yaml --standby");
    standby.says("a: another controller is primary");
    let held = testbed.held("a");
    add(
        place,
        &ADD.replace("add", &format!("add --for 3s --controller net-{}", primary.id())),
        "dst 10.0.4.2 and dst port 8",
    );
    assert_ne!(testbed.held("a"), held);
    drop(primary);
    standby.ready("a b d");
    until("it has expired", || testbed.held("a") == held);

    // This one is due while no controller runs.
    add(place, &ADD.replace("add", "add --for 1s"), "dst 10.0.4.2 and dst port 9");
    drop(standby);
    let then = testbed.now();
    until("a second has passed", || testbed.now() > then + 55);
    let _last = testbed.run("run net.yaml");
    assert_eq!(testbed.held("a"), held);
    send(&testbed, 1, b"still tapped");
    until("it is copied", || testbed.count("m", b"still tapped") == 1);
    testbed.lost_nothing_since(start);

    let ann = format!("ann (uid {})", rustix::process::geteuid().as_raw());
    let log: Value =
        rows(place, "log").iter().map(|entry| json!([entry["id"], entry["change"], entry["who"]])).collect();
    let expired = |id| json!([id, "expired", "segscope"]);
    assert_eq!(log, json!([[1, "added", ann], [2, "added", ann], expired(2), [3, "added", ann], expired(3)]));
}

fn labelled_and_capped_copies_are_counted(rig: Rig) {
    let indexes = [("10]", 1), ("11]", 2), ("13]", 4)];
    let file = indexes.iter().fold(TRIANGLE.to_owned(), |file, (it, index)| {
        file.replace(&format!(".{it},"), &format!(".{it}, sid_index: {index},"))
    });
    let file = file
        .replace("tid: 0777 }", "tid: 0777 }\n  n: { at: a/9, sid_index: 55, rate: 1, burst: 2 }")
        .replace("taps:", "  echo: { at: a, match: { dst: 10.0.4.0/24, dst_port: 7 }, dataplane: mpls }\ntaps:");
    let testbed = Testbed::start(&file, rig);
    let (_controller, place) = (testbed.run("run net.yaml"), &testbed.place);
    testbed.flows(BY_B);
    place.stdout("tap add --at b --to n --policy echo");
    assert_eq!(rows(place, "list")[1]["labels"], json!([16002, 16055, 16004]));
    send(&testbed, 20, b"labelled");
    until("each is delivered or capped", || {
        let tap = &rows(place, "list")[1];
        let capped = tap["capped"].as_u64().unwrap();
        (1..=18).contains(&capped) && counts(tap) == json!([20, 20, 20 - capped, capped])
    });
}

#[test]
fn copies_for_whose_counter_there_is_no_room_are_not_called_lost() {
    let others: String = (0..40).map(|n| format!("  A{n}: {{ kind: external, address: 3fff::{n} }}\n")).collect();
    let file = TRIANGLE.replace("nodes:\n", &format!("profile: {{ tables: {{ sids: 32 }} }}\nnodes:\n{others}"));
    let testbed = Testbed::start(&file, Rig::V1MODEL);
    let _controller = testbed.run("run net.yaml");
    let tap = rows(&testbed.place, "list").remove(0);
    assert!(tap["copied"].as_u64() > Some(0) && tap["delivered"].is_null() && tap["lost"].is_null(), "{tap}");
}

#[test]
fn copies_are_counted_as_delivered_where_the_file_names_no_tid() {
    let testbed = Testbed::start(&TRIANGLE.replace(", tid: 0777", ""), Rig::V1MODEL);
    let _controller = testbed.run("run net.yaml");
    until("copies are delivered", || rows(&testbed.place, "list")[0]["delivered"].as_u64() > Some(0));
}
