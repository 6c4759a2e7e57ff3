//! `measure` from a switch: every subject, in every mode and encapsulation.

use segscope_bmv2_tests::packet::{tcp, udp_between, v4, v6};
use segscope_bmv2_tests::{Rig, on_every_rig};
use segscope_controller::StampKey;
use segscope_model::network::Purpose;
use serde_json::{Value, json};

use crate::running::{Running, until};
use crate::{DIAMONDS, MICROTAP, SERVICES};

on_every_rig!(
    no_mode_loses_a_packet,
    each_direction_has_its_own_delay,
    a_switch_that_starts_later_gives_sane_delays,
    a_sweep_takes_every_equal_cost_path,
    every_subject_in_every_way,
    authenticated_with_ntp_and_stateless,
    direct_loss_is_what_was_dropped,
);

const MODES: [&str; 4] = ["two-way", "one-way", "loopback", "tsf"];

impl Running {
    fn try_measure(&self, order: &Value, more: Value) -> Result<Value, String> {
        let mut whole = json!({ "count": 3, "interval_us": 10_000, "timeout_us": 60_000_000 });
        for part in [order.clone(), more] {
            whole.as_object_mut().unwrap().extend(part.as_object().unwrap().clone());
        }
        self.runtime.block_on(self.controller.measure(&serde_json::from_value(whole).unwrap()))
    }

    #[track_caller]
    fn measure(&self, order: &Value, more: Value) -> Value {
        self.try_measure(order, more.clone()).unwrap_or_else(|why| panic!("{order} {more}: {why}"))
    }

    /// All came back, with the delays that the mode can know. Both switches read this host's clock.
    #[track_caller]
    fn assert_sound(&self, order: &Value, more: Value) -> Value {
        let report = self.measure(order, more.clone());
        let context = format!("{order} {more}: {report:#}");
        assert!(report["sent"].as_u64() >= Some(3) && report["received"] == report["sent"], "{context}");
        let known = match report["mode"].as_str().unwrap() {
            "one-way" => [false, true, false],
            "loopback" => [true, false, false],
            _ => [true; 3],
        };
        let least = ["round_trip_us", "near_end_us", "far_end_us"].map(|key| report[key]["min"].as_f64());
        assert_eq!(least.map(|it| it.is_some()), known, "{context}");
        let error = if known[1] { report["clock_error_us"].as_f64().unwrap() } else { 0.0 };
        assert!(least.into_iter().flatten().all(|us| (-error..60e6).contains(&us)), "{context}");
        report
    }
}

fn no_mode_loses_a_packet(rig: Rig) {
    let (net, order) = (Running::start(MICROTAP, rig), json!({ "from": "r1", "to": "r4" }));
    for mode in MODES {
        net.assert_sound(&order, json!({ "mode": mode, "count": 10 }));
    }
    // It leaves with 255, and r2 and r3 each take one.
    let asking =
        json!({ "encapsulation": "ip", "padding": 100, "timestamp_info": true, "destination_node": "2001::4" });
    let report = net.assert_sound(&order, asking);
    assert_eq!(report["ttl_at_reflector"], 253);
    let tlvs = ["extra_padding", "timestamp_information", "destination_node_address"];
    assert_eq!(tlvs.map(|name| &report["tlvs"][name]["result"]), ["accepted"; 3]);
    let elsewhere = net.measure(&order, json!({ "destination_node": "2001::3" }));
    assert_eq!(elsewhere["tlvs"]["destination_node_address"]["result"], "unrecognized");

    for (more, why) in [
        (json!({ "to": "r3", "mode": "tsf" }), "r3 writes no timestamps"),
        (json!({ "to": "r1" }), "would never leave r1"),
        (json!({ "to": "r7" }), "there is no node `r7`"),
        (json!({ "mode": "loopback", "encapsulation": "ip" }), "only a link can loop"),
        (json!({ "count": 0 }), "the count is 1 to"),
    ] {
        let refusal = net.try_measure(&order, more).unwrap_err();
        assert!(refusal.contains(why), "{refusal}");
    }
}

fn each_direction_has_its_own_delay(rig: Rig) {
    let net = Running::start(&DIAMONDS.replace("5::/48 }", "5::/48, tsf: {} }"), rig);
    for (order, delays) in [
        (json!({ "from": "b", "to": "b1" }), [5000.0, 1000.0]),
        (json!({ "from": "b", "to": "b1", "mode": "tsf" }), [5000.0, 1000.0]),
        (json!({ "link": "b1/1" }), [1000.0, 5000.0]),
    ] {
        // A busy machine can only add to a delay, so some packet shows the link's own.
        until(|| {
            let report = net.assert_sound(&order, json!({ "count": 10 }));
            let (error, least) =
                (report["clock_error_us"].as_f64().unwrap(), |key: &str| report[key]["min"].as_f64().unwrap());
            let more = [least("near_end_us") - delays[0], least("far_end_us") - delays[1]];
            assert!(more.iter().all(|more| *more >= -error) && least("round_trip_us") >= 6000.0, "{report:#}");
            more.iter().all(|more| *more < 1000.0 + error)
        });
    }

    // One of the two ways from b to c leads over the slow link.
    until(|| {
        let report = net
            .assert_sound(&json!({ "from": "b", "to": "c", "mode": "one-way" }), json!({ "flows": 16, "count": 48 }));
        let flows = report["segment_lists"][0]["flows"].as_array().unwrap();
        assert!(flows.len() == 16 && flows.iter().all(|flow| flow["sent"] == 3));
        let slow = flows.iter().filter(|flow| flow["near_end_us"]["min"].as_f64() > Some(4500.0)).count();
        (2..=14).contains(&slow)
    });
}

/// A switch counts time from its own start.
fn a_switch_that_starts_later_gives_sane_delays(rig: Rig) {
    let (mut net, started) = (Running::start(DIAMONDS, rig), std::time::Instant::now());
    net.fabric.stop("b1");
    until(|| !net.controller.is_ready() && started.elapsed().as_secs() >= 2);
    net.runtime.block_on(net.fabric.restart("b1")).unwrap();
    until(|| net.controller.is_ready());
    until(|| {
        let report = net.assert_sound(&json!({ "from": "b", "to": "b1" }), json!({ "count": 10 }));
        let is_near = |key: &str, delay: f64| {
            (report[key]["min"].as_f64().unwrap() - delay).abs() < 1000.0 + report["clock_error_us"].as_f64().unwrap()
        };
        is_near("near_end_us", 5000.0) && is_near("far_end_us", 1000.0)
    });
}

fn a_sweep_takes_every_equal_cost_path(rig: Rig) {
    let net = Running::start(&rig.with_services(SERVICES.split("measurements:").next().unwrap()), rig);
    // Of the two ways, only that by p2 has a delay, which is 2 ms.
    for encapsulation in ["encaps", "mpls"] {
        until(|| {
            let order = json!({ "from": "pe1", "to": "pe2", "mode": "one-way", "encapsulation": encapsulation });
            let report = net.assert_sound(&order, json!({ "flows": 16, "count": 48 }));
            let flows = report["segment_lists"][0]["flows"].as_array().unwrap();
            let least = || flows.iter().map(|flow| flow["near_end_us"]["min"].as_f64().unwrap());
            let fastest = least().fold(f64::MAX, f64::min);
            (2..=14).contains(&least().filter(|delay| *delay > fastest + 1500.0).count())
        });
    }
}

fn every_subject_in_every_way(rig: Rig) {
    let net = Running::start(&rig.with_services(SERVICES.split("measurements:").next().unwrap()), rig);
    let (srv6, all): (&[&str], &[&str]) = (&["encaps", "insert"], &["encaps", "insert", "mpls"]);
    for (order, encapsulations) in [
        (json!({ "link": "pe1/1" }), all),
        (json!({ "from": "pe1", "to": "pe2" }), all),
        (json!({ "from": "pe1", "to": "pe2", "via": ["p2"], "flows": 3 }), all),
        (json!({ "policy": "web" }), srv6),
        (json!({ "policy": "voice" }), &["mpls"]),
        (json!({ "service": "red", "from": "pe1" }), srv6),
        (json!({ "service": "blue", "from": "pe1" }), &["mpls"]),
        (json!({ "service": "wire", "from": "pe1" }), srv6),
        (json!({ "service": "pseudowire", "from": "pe1" }), &["mpls"]),
    ] {
        for (encapsulation, mode) in encapsulations.iter().flat_map(|it| MODES.map(|mode| (*it, mode))) {
            let is_service = !order["service"].is_null();
            let returns: &[Option<&str>] = match mode {
                "one-way" => &[None],
                "two-way" if is_service => &[None],
                _ if is_service => &[None, Some("sr")],
                _ => &[Some("ip"), Some("sr")],
            };
            for by in returns {
                let report =
                    net.assert_sound(&order, json!({ "mode": mode, "encapsulation": encapsulation, "return": by }));
                assert_eq!(
                    report["segment_lists"].as_array().unwrap().len(),
                    if order["policy"] == "web" { 2 } else { 1 }
                );
                if (mode, *by) == ("two-way", Some("sr")) {
                    assert_eq!(report["tlvs"]["return_path"]["result"], "accepted", "{order} {report:#}");
                }
            }
        }
    }
    for mode in &MODES[..3] {
        net.assert_sound(&json!({ "link": "pe1/1" }), json!({ "mode": mode, "encapsulation": "ip" }));
    }
    // Only the way by p2 has a delay, which is 2 ms.
    for (encapsulation, mode) in all.iter().flat_map(|it| ["two-way", "tsf"].map(|mode| (*it, mode))) {
        let order = json!({ "from": "pe1", "to": "pe2", "via": ["p1"], "return_via": ["p2"], "flows": 4, "count": 8 });
        let report = net.assert_sound(&order, json!({ "mode": mode, "encapsulation": encapsulation }));
        assert!(report["round_trip_us"]["min"].as_f64() >= Some(2000.0), "{report:#}");
    }
}

fn authenticated_with_ntp_and_stateless(rig: Rig) {
    let file = SERVICES.split("measurements:").next().unwrap().replace("tsf: {}", "tsf: { format: ntp, offset: 32 }");
    let file = rig.with_services(&format!("{file}stamp: {{ key_env: KEY, stateless: true }}"));
    let net = Running::with_key(&file, rig, Some(StampKey::new(b"open sesame")));
    for (encapsulation, mode) in ["encaps", "insert", "mpls"].iter().flat_map(|it| MODES.map(|mode| (*it, mode))) {
        net.assert_sound(
            &json!({ "from": "pe1", "to": "pe2" }),
            json!({ "mode": mode, "encapsulation": encapsulation }),
        );
    }
    let report = net.assert_sound(&json!({ "policy": "web" }), json!({}));
    assert_eq!(["direct_measurement", "hmac"].map(|name| &report["tlvs"][name]["result"]), ["accepted"; 2]);
}

#[test]
fn loss_is_reported_in_its_own_direction() {
    for (loss, lossy, sound) in
        [("[20%, 0]", "lost_near_end", "lost_far_end"), ("[0, 20%]", "lost_far_end", "lost_near_end")]
    {
        let net = Running::start(&DIAMONDS.replace("delay: [5ms, 1ms]", &format!("loss: {loss}")), Rig::V1MODEL);
        let report = net.measure(&json!({ "from": "b", "to": "b1" }), json!({ "count": 100, "timeout_us": 5_000_000 }));
        // Three standard deviations. What is lost after the last reply has no direction.
        assert!((8..=32).contains(&report[lossy].as_u64().unwrap()) && report[sound] == 0, "{report:#}");
    }
}

fn direct_loss_is_what_was_dropped(rig: Rig) {
    const SENT: usize = 100;
    let file =
        SERVICES.split("measurements:").next().unwrap().replace("[p1/2, pe2/1] }", "[p1/2, pe2/1], loss: [30%, 0] }");
    // The services go by p1 alone.
    let net = Running::start(&rig.with_services(&file.replace("delay: 2ms", "metric: 15")), rig);
    for (order, hosts, port) in [
        (json!({ "policy": "web" }), "", 443),
        (json!({ "policy": "voice" }), "", 5060),
        (json!({ "service": "red", "from": "pe1" }), "red-", 80),
        (json!({ "service": "blue", "from": "pe1" }), "blue-", 80),
        (json!({ "service": "wire", "from": "pe1" }), "wire-", 80),
        (json!({ "service": "pseudowire", "from": "pe1" }), "pseudowire-", 80),
    ] {
        let ((send, _), (_, got)) = (net.plug(&format!("{hosts}west")), net.plug(&format!("{hosts}east")));
        for flow in 0..SENT as u16 {
            send(&v4(
                "10.0.1.2",
                "10.0.2.2",
                udp_between("10.0.1.2", 1000 + flow, "10.0.2.2", port, &flow.to_be_bytes()),
            ));
        }
        // Neither what takes another way, nor a test packet, is counted.
        send(&v4("10.0.1.2", "10.0.1.1", tcp(22)));
        let sent = SENT + usize::from(hosts.contains("wire"));
        for mode in ["two-way", "one-way"] {
            until(|| {
                let report = net.measure(&order, json!({ "mode": mode, "count": 8, "timeout_us": 300_000 }));
                let arrived =
                    got().iter().filter(|frame| frame[12..14] == [8, 0] && frame[26..30] == [10, 0, 1, 2]).count();
                let direct = &report["direct_loss"]["near_end"];
                assert!(direct["sent"].as_u64() <= Some(sent as u64), "{order}: {report:#}");
                arrived < sent
                    && [&direct["sent"], &direct["received"], &direct["lost"]] == [sent, arrived, sent - arrived]
            });
        }
    }
}

/// RFC 8762's figure 2, with RFC 9503's Return Path: an address, and a label.
fn request(return_path: Option<([u8; 4], u32)>) -> Vec<u8> {
    let tlv = return_path.map(|(address, label)| {
        [&[0x80, 10, 0, 16, 0x80, 2, 0, 4][..], &address, &[0x80, 3, 0, 4], &(label << 12 | 0x1ff).to_be_bytes()]
            .concat()
    });
    [&[0; 12][..], &[0, 1, 0, 7], &[0; 28], &tlv.unwrap_or_default()].concat()
}

#[test]
fn no_test_packet_crosses_between_vrfs() {
    let net = Running::start(SERVICES.split("measurements:").next().unwrap(), Rig::V1MODEL);
    let ask = |src, dst, data: &[u8]| v4(src, dst, udp_between(src, 5000, dst, 862, data));
    let [west, red, blue, blue_east] = ["west", "red-west", "blue-west", "blue-east"].map(|host| net.plug(host));
    let replies =
        |got: Vec<Vec<u8>>| got.into_iter().filter(|frame| frame.get(34..36) == Some(&[3, 94])).collect::<Vec<_>>();

    // In pe1's name, and for a reply under blue's label at pe2.
    let assigned = net.network.nodes["pe2"].assigned_to(&Purpose::Service("blue".into())).unwrap();
    west.0(&ask("192.0.2.1", "192.0.2.4", &request(Some(([10, 0, 2, 2], 15512 + u32::from(assigned.id.0))))));
    // In a tunnel, with addresses of the sender's choice.
    let inner = v4("10.0.1.2", "10.9.9.9", udp_between("10.0.1.2", 5000, "10.9.9.9", 862, &request(None)));
    red.0(&v6("2001:db8:1::2", "2001:db8:1::1", inner.inside()));

    // These come behind those. Each VRF's reflector counts from 0, although the sessions look the same.
    for (send, got) in [&west, &red, &blue] {
        for (gateway, count) in [("10.0.1.1", 1), ("10.0.2.1", 2)] {
            send(&ask("10.0.1.2", gateway, &request(None)));
            until(|| replies(got()).len() >= count);
        }
        let seen: Vec<_> = replies(got()).iter().map(|frame| (frame[28], frame[42..46].to_vec())).collect();
        assert_eq!(seen, [(1, vec![0; 4]), (2, vec![0; 4])]);
    }
    assert_eq!(replies(blue_east.1()).len(), 0);
}
