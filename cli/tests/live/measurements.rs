//! `measure` from a switch and `measurements:`, with controllers that speak IS-IS.

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use serde_json::Value;

use crate::on_both_switches;
use crate::process::{Place, until};
use crate::testbed::{TRIANGLE, Testbed};

on_both_switches!(
    a_loop_needs_no_controller_at_the_far_node,
    a_session_fails_and_recovers_and_all_is_stored,
    it_starts_a_network_of_its_own
);

fn a_session_fails_and_recovers_and_all_is_stored(rig: Rig) {
    let file =
        TRIANGLE.replace("[192.0.2.13],", "[192.0.2.13], tsf: {},").replace("metric: 50", "metric: 50, delay: 3ms");
    let sessions = "stamp: { key_file: key }\nmeasurements:
  cable: { link: a/4, max_delay: 5ms }
  path: { from: a, to: d, mode: one-way }";
    let testbed = Testbed::start(&format!("{file}{sessions}").replace("tsf: {}", "tsf: { offset: 32 }"), rig);
    let place = &testbed.place;
    assert!(place.refusal("run net.yaml").contains("the STAMP key is missing"));
    place.write("key", "open sesame\n");
    let mut controller = testbed.run("run net.yaml --interval 1s");
    let states = || place.show("sessions").iter().map(|row| row["state"].clone()).collect::<Vec<_>>();
    let has_event = |name: &str, kind: &str, state: &str| {
        place.show("events").iter().any(|row| [&row["trace"], &row["kind"], &row["state"]] == [name, kind, state])
    };
    until("both are active", || states() == ["active"; 2] && has_event("cable", "delay", "raised"));
    assert!(place.stdout("measure a d --mode tsf --count 3 --timeout 60s").contains("sent 3, received 3, lost 0"));

    testbed.set_link("a", 4, false);
    until("one has failed", || states() == ["failed", "active"] && has_event("cable", "loss", "raised"));
    testbed.set_link("a", 4, true);
    until("it is back", || states() == ["active"; 2] && has_event("cable", "loss", "cleared"));
    assert!(has_event("cable", "session", "failed") && has_event("path", "session", "active"));
    assert!(place.stdout("show sessions").contains("one-way"));

    controller.signal(Signal::TERM);
    assert!(controller.wait().success() && controller.said("sesame").is_empty());
    let series = place.show("series --network net.yaml");
    let is_round_trip = |row: &&Value| row["name"] == "stamp_round_trip_us" && row["tags"]["statistic"] == "median";
    let round_trip = series.iter().find(is_round_trip).unwrap();
    assert!(round_trip["tags"]["measurement"] == "cable" && round_trip["min"].as_f64() >= Some(6000.0), "{round_trip}");
}

fn a_loop_needs_no_controller_at_the_far_node(rig: Rig) {
    let testbed = Testbed::start(&TRIANGLE.replace("[192.0.2.13],", "[192.0.2.13], tsf: {},"), rig);
    let place = &testbed.place;
    place.stdout("run net.yaml --once --node b,d");
    let mut controller = place.start("run net.yaml --static --node a");
    controller.ready("a");
    for options in ["--mode loopback", "--mode tsf", "--mode tsf --return sr", "--mode tsf --encapsulation insert"] {
        assert!(place.stdout(&format!("measure a d -c 3 --timeout 60s {options}")).contains("received 3"));
    }
    assert!(place.stdout("ping a a --via b,d -c 1 --timeout 10s").contains("received 1"));
    assert!(place.refusal("measure a d -c 1 --timeout 100ms").contains("no test packet to d was answered"));
    assert!(place.refusal("measure a d --mode one-way").contains("one controller must run both"));
}

fn it_starts_a_network_of_its_own(rig: Rig) {
    let (place, switch) = (Place::new(), if rig == Rig::Bmv2 { "bmv2" } else { "embedded" });
    place.write("net.yaml", include_str!("../../../examples/services.yaml"));
    let said = place
        .stdout(&format!("measure --policy web -c 4 --flows 2 --timeout 60s --network net.yaml --switch {switch}"));
    for words in [
        "pe1 to pe2, two-way, encaps: sent 8, received 8",
        "data packets there: sent 0",
        "WEIGHT",
        "Each flow of list 2",
    ] {
        assert!(said.contains(words), "{said}");
    }
    assert!(place.refusal("measure --policy wbe --network net.yaml").contains("did you mean `web`"));
    assert!(
        place
            .refusal("measure --policy web --network net.yaml --target tofino")
            .contains("needs the feature `services`")
    );
    assert!(place.refusal("ping red-west pe2 --network net.yaml").contains("is in the service red"));
    assert!(place.refusal("measure pe1 pe2 --flows 8 -c 3 --network net.yaml").contains("needs a count of as many"));
    assert!(place.refusal("measure pe1 pe2").contains("or give --network FILE"));
    for line in
        ["measure", "measure pe1", "measure pe1 pe2 --ptp", "measure ::1 --mode tsf", "measure pe1 pe2 --mode x"]
    {
        assert_eq!(place.output(line).status.code(), Some(2), "{line}");
    }
}
