//! `ping` and `traceroute` against Linux's, and the O-flag's copies through tshark.

use std::net::UdpSocket;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use segscope_bmv2_tests::Rig;
use serde_json::Value;

use crate::lab::{MICROTAP, can_run, route, start};
use crate::on_both_switches;
use crate::process::{Place, has, until};
use crate::testbed::{TRIANGLE, Testbed};

on_both_switches!(linux_gets_the_same_answers, copies_are_exported_and_joined, linux_hosts_work_through_services);

fn switch(rig: Rig) -> &'static str {
    if rig == Rig::Bmv2 { "--switch bmv2" } else { "" }
}

fn linux_gets_the_same_answers(rig: Rig) {
    if !can_run("ping and traceroute to SIDs", &["ping", "traceroute"]) {
        return;
    }
    let place = Place::new();
    let _lab = start(&place, MICROTAP, switch(rig));
    // An address, an End SID and an End.DT46.
    for to in ["2001::4", "2001:cafe:4::", "2001:cafe:4:ef46::"] {
        let ours: Value =
            serde_json::from_str(&place.stdout(&format!("traceroute r1 {to} --timeout 10s --json"))).unwrap();
        let hops: Vec<_> = ours["hops"].as_array().unwrap().iter().map(|hop| hop["from"].as_str().unwrap()).collect();
        assert_eq!(route(&place, "src", to), format!("2001:db8:1::1 {}", hops.join(" ")));
        assert!(place.stdout(&format!("ping r1 {to} -c 1 --timeout 10s")).contains("sent 1, received 1"));
    }
    for to in ["2001::4", "2001:cafe:4::", "2001:cafe:4:ef46::"] {
        assert!(place.stdout(&format!("exec src -- ping -c1 -W60 {to}")).contains(&format!("bytes from {to}")));
    }
    let said = |line: &str| String::from_utf8(place.output(line).stdout).unwrap();
    assert!(said("ping r1 2001:cafe:4:dead:: -c 1 --timeout 10s").contains("parameter problem, code 0, pointer 24"));
    assert!(
        said("exec src -- ping -c1 -W60 2001:cafe:4:dead::").contains("Parameter problem: Wrong header field at 24")
    );
    assert!(!place.stdout("ping r1 --every-link --timeout 10s").contains("down"));
}

fn linux_hosts_work_through_services(rig: Rig) {
    if !can_run("services", &["ping"]) {
        return;
    }
    let place = Place::new();
    let _lab = start(&place, include_str!("../../../examples/services.yaml"), switch(rig));
    for (host, to, ttl) in [
        ("red", "10.0.2.2", 62),
        ("red", "2001:db8:2::2", 62),
        ("blue", "10.0.2.2", 62),
        ("blue", "10.0.2.1", 63),
        ("wire", "10.0.3.2", 64),
        ("pseudowire", "10.0.3.2", 64),
    ] {
        let said = place.stdout(&format!("exec {host}-west -- ping -c1 -W60 -s1400 {to}"));
        assert!(said.contains(&format!("ttl={ttl} ")), "{host}: {said}");
    }
    until("the sessions are active", || {
        place.show("sessions").iter().filter(|row| row["state"] == "active").count() == 4
    });
}

fn copies_are_exported_and_joined(rig: Rig) {
    let collector = UdpSocket::bind("127.0.0.1:0").unwrap();
    collector.set_read_timeout(Some(Duration::from_secs(180))).unwrap();
    let file = TRIANGLE
        .replace("dst_port: 443 }", "dst_port: 443 }, via: [b, d], o_flag: 1/4")
        .replace("[b/4, d/2] }", "[b/4, d/2], delay: 5ms }");
    let before = UNIX_EPOCH.elapsed().unwrap().as_secs();
    let testbed = Testbed::start(&format!("{file}o_flag: {{ export: {} }}", collector.local_addr().unwrap()), rig);
    let (_controller, place) = (testbed.run("run net.yaml"), &testbed.place);
    until("a packet is joined", || !place.show("segments").is_empty());
    // Those for packets that came before their routes.
    let (early_errors, mut segment) = (testbed.got("src").len(), Value::Null);
    until("copies are joined", || {
        segment = place.show("segments").into_iter().find(|row| row["from"] == "b").unwrap_or_default();
        segment["packets"].as_u64() >= Some(20)
    });
    let error = segment["clock_error_us"].as_f64().unwrap();
    assert!(segment["to"] == "d" && segment["delay_us"]["min"].as_f64().unwrap() + error >= 5000.0, "{segment}");
    assert!(segment["packets"].as_u64().unwrap() < u64::from(testbed.now()) / 2, "it is a quarter");
    assert_eq!(testbed.got("src").len(), early_errors, "a copy was answered");

    if !has("tshark", "IPFIX through tshark") || !has("text2pcap", "IPFIX through tshark") {
        return;
    }
    let mut message = [0; 1500];
    let length = collector.recv(&mut message).unwrap();
    place.write(
        "ipfix.txt",
        format!("0 {}\n", message[..length].iter().map(|byte| format!("{byte:02x} ")).collect::<String>()),
    );
    let script = "text2pcap -qu 5000,4739 ipfix.txt ipfix.pcap && tshark -r ipfix.pcap -V -O cflow";
    let output = Command::new("sh").args(["-c", script]).current_dir(place.path("")).env("TZ", "UTC").output().unwrap();
    let decoded = String::from_utf8(output.stdout).unwrap();
    for words in [
        "Version: 10",
        "SrcAddr: fc00:0:a::",
        "ExporterAddr: fc00:0:",
        "Digest Hash Value: ",
        "Observation Time Nanoseconds: ",
    ] {
        assert!(decoded.contains(words) && !decoded.contains("Malformed"), "{decoded}");
    }
    let time = decoded.split("Observation Time Nanoseconds: ").nth(1).unwrap().lines().next().unwrap();
    let seconds = Command::new("date").args(["+%s", "-d", time]).output().unwrap().stdout;
    let seconds: u64 = String::from_utf8(seconds).unwrap().trim().parse().unwrap();
    assert!((before..=UNIX_EPOCH.elapsed().unwrap().as_secs()).contains(&seconds), "{decoded}");
    // Before RFC 9487, tshark gives the SRH's elements as bytes.
    let flags = decoded.split("Type 492: Value (hex bytes): ").nth(1);
    assert!(
        flags.is_none_or(|rest| rest.starts_with("20\n") && rest.contains("): fc 00 00 00 00 0a 07 77")),
        "{decoded}"
    );
}
