//! Controllers die, stand by, and share a network.

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::{udp, v4, v6};

use crate::on_both_switches;
use crate::process::until;
use crate::testbed::{BY_B, DIRECT, TRIANGLE, Testbed, frame};

on_both_switches!(
    a_restart_loses_and_rewrites_nothing,
    a_standby_takes_over,
    two_halves_learn_each_other,
    once_keeps_the_addresses_that_were_learned
);

#[track_caller]
fn assert_nothing_written(ready: Vec<String>) {
    assert!(ready.iter().all(|line| line.contains(" entries, 0 writes")), "{ready:#?}");
}

fn a_restart_loses_and_rewrites_nothing(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let mut controller = testbed.run("run net.yaml");
    let start = testbed.now();
    for signal in [Signal::KILL, Signal::TERM] {
        controller.signal(signal);
        assert_eq!(controller.wait().success(), signal == Signal::TERM);
        testbed.flows(BY_B);
        assert!(testbed.place.refusal("show nodes").contains("no controller is running"));
        controller = testbed.place.start("run net.yaml");
        assert_nothing_written(controller.ready("a b d"));
        assert_eq!(std::fs::read_dir(testbed.place.path("run")).unwrap().count(), 1, "the dead one's socket is gone");
    }
    testbed.lost_nothing_since(start);
}

/// The embedded switch makes the standby bid again, as the specification says. BMv2 promotes it unasked.
fn a_standby_takes_over(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let primary = testbed.run("run net.yaml");
    let (start, mut standby) = (testbed.now(), testbed.place.start("run net.yaml --standby"));
    ["a", "b", "d"].into_iter().for_each(|node| drop(standby.says(&format!("{node}: another controller is primary"))));
    assert!(testbed.place.refusal("show switches").contains("pick one with --controller"));
    let of_standby = format!("switches --controller net-{}", standby.id());
    assert!(testbed.place.show(&of_standby).iter().all(|switch| switch["state"] == "standby"));
    assert_eq!(primary.said("taken over"), [""; 0]);
    drop(primary);
    assert_nothing_written(standby.ready("a b d"));
    testbed.lost_nothing_since(start);
    testbed.set_link("b", 4, false);
    testbed.flows(DIRECT);

    let mut primary = testbed.place.start("run net.yaml");
    assert_nothing_written(primary.ready("a b d"));
    let writes = || testbed.place.show(&of_standby).iter().map(|switch| switch["writes"].clone()).collect::<Vec<_>>();
    let before = writes();
    testbed.set_link("b", 4, true);
    testbed.flows(BY_B);
    assert_eq!((standby.said("taken over").len(), writes()), (3, before));
}

const WEST: &str = "version: 1
nodes:
  a: { locator: fc00:0:a::/48, mac: 02:00:00:00:00:0a, switch: $a }
  upper: { kind: external }
  lower: { kind: external }
links:
  - { between: [a/2, upper/1] }
  - { between: [a/4, lower/1], metric: 50 }
hosts:
  src: { at: a/10, mac: 02:00:00:00:00:01, addresses: [10.0.1.2/24], trusted: true }
";
const EAST: &str = "version: 1
nodes:
  other: { kind: external }
  b: { locator: fc00:0:b::/48, switch: $b }
  d: { locator: fc00:0:d::/48, switch: $d }
links:
  - { between: [other/2, b/1] }
  - { between: [b/4, d/2] }
  - { between: [other/4, d/1], metric: 50 }
hosts:
  dst: { at: d/10, addresses: [10.0.4.2/24] }
";

fn two_halves_learn_each_other(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    testbed.write("west.yaml", WEST);
    testbed.write("east.yaml", EAST);
    let (mut west, mut east) = (testbed.place.start("run west.yaml"), testbed.place.start("run east.yaml"));
    west.ready("a");
    east.ready("b d");
    let names = || {
        testbed.place.show("nodes --controller west").iter().map(|node| node["name"].to_string()).collect::<String>()
    };
    until("west knows the others", || names() == r#""a""b""d""#);
    assert_eq!(testbed.place.show("switches --controller west.yaml").len(), 1);

    testbed.write("east.yaml", &format!("{EAST}monitors: {{ m: {{ at: d/9, tid: 0777 }} }}"));
    east.signal(Signal::HUP);
    let inner = v4("10.0.1.2", "10.0.4.2", udp("10.0.1.2", "10.0.4.2", b"tapped at a"));
    let tapped = frame(&v6("2001:db8:1::2", "fc00:0:a:777:d::", inner.inside()));
    until("a taps to a monitor that its file does not have", || {
        testbed.send(&tapped);
        ["m", "dst"].iter().all(|station| testbed.got(station).iter().any(|frame| frame.ends_with(b"tapped at a")))
    });

    // Long enough for the east's echoes to fail many times over, if they needed the west's controller.
    let start = testbed.now();
    drop(west);
    until("time has passed", || testbed.now() > start + 100);
    let before = east.said(" writes: ").len();
    assert_nothing_written(testbed.place.start("run west.yaml").ready("a"));
    assert_eq!((east.said("is down"), east.said(" writes: ").len()), (vec![], before));
}

fn once_keeps_the_addresses_that_were_learned(rig: Rig) {
    let testbed = Testbed::start(TRIANGLE, rig);
    let said = String::from_utf8(testbed.place.output("run net.yaml --once").stderr).unwrap();
    assert!(said.contains("nobody will learn dst's Ethernet address"), "{said}");
    drop(testbed.run("run net.yaml"));
    testbed.place.stdout("run net.yaml --once");
    testbed.flows(BY_B);
}

#[test]
fn a_cable_that_the_file_has_wrong_is_named() {
    let testbed = Testbed::start(TRIANGLE, Rig::V1MODEL);
    testbed.write("net.yaml", &TRIANGLE.replace("[a/2, b/1]", "[a/4, b/1]").replace("[a/4, d/1]", "[a/2, d/1]"));
    testbed.place.start("run net.yaml").says("the file has a/2 cabled to d, but its neighbour there is b");
}
