//! `measure` and `reflect` against each other, against stamp-suite, and through tshark.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::lab::can_run;
use crate::process::{Place, Process, SEGSCOPE, has};

const QUICK: &str = "--count 5 --interval 1ms --timeout 60s --json";
const KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f\n";

fn reflector(place: &Place, options: &str) -> (Process, SocketAddr) {
    let mut reflector = place.start(&format!("reflect --listen {options}"));
    let address = reflector.says("ready").rsplit(' ').next().unwrap().parse().unwrap();
    (reflector, address)
}

fn parsed(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

fn measure(place: &Place, to: SocketAddr, options: &str) -> Value {
    parsed(&place.stdout(format!("measure {to} {QUICK} {options}").trim_end()))
}

fn verdicts(report: &Value) -> String {
    let tlvs = report["tlvs"].as_object().unwrap().iter();
    tlvs.map(|(name, tlv)| format!("{name}:{}", tlv["result"].as_str().unwrap())).collect::<Vec<_>>().join(" ")
}

#[test]
fn both_families_and_formats_are_answered() {
    let place = Place::new();
    for listen in ["127.0.0.1:0", "[::1]:0"] {
        let (mut reflector, address) = reflector(&place, listen);
        for options in ["", "--ptp"] {
            let report = measure(&place, address, options);
            assert_eq!([&report["sent"], &report["received"], &report["ttl_at_reflector"]], [5, 5, 255]);
            // Both ends read one clock, so neither direction can be negative or outlast the timeout.
            for delay in ["near_end_us", "far_end_us"] {
                assert!((0.0..60e6).contains(&report[delay]["min"].as_f64().unwrap()), "{report}");
            }
        }
        reflector.signal(Signal::TERM);
        assert!(reflector.wait().success());
    }
}

#[test]
fn a_wrong_key_is_named_at_both_ends_and_never_shown() {
    let place = Place::new();
    place.write("right", "open sesame\r\n");
    place.write("same", "6f70656e20736573616d65");
    place.write("wrong", "open barley");
    let (mut reflector, address) = reflector(&place, "127.0.0.1:0 --key-file right");
    assert_eq!(measure(&place, address, "--key-file same --hex-key")["received"], 5);

    let refusal = |options| place.refusal(&format!("measure {address} --count 1 --timeout 10ms {options}"));
    assert!(refusal("--key-file wrong").contains("the same key and mode"));
    reflector.says("its HMAC is wrong");
    refusal("--ptp");
    reflector.says("112 if authenticated");
    assert!(refusal("--key-file right --hex-key").ends_with("the key is not pairs of hexadecimal digits\n"));
    for option in ["--key-env sesame", "--key-file sesame"] {
        assert!(refusal(option).contains(&option[..9]) && !refusal(option).contains("sesame"));
    }
    assert!(refusal("--return-address 192.0.2.1").contains("cannot take replies at 192.0.2.1"));
    let (_other, address) = self::reflector(&place, "127.0.0.1:0 --key-file right --tlvs-only");
    assert_eq!(verdicts(&measure(&place, address, "--key-file wrong --tlvs-only")), "hmac:failed_integrity");
    assert_eq!(reflector.said("sesame"), [""; 0]);
}

/// Gives the payloads that it passed on, in both directions.
fn through_relay(
    place: &Place,
    to: SocketAddr,
    options: &str,
    lose: impl Fn(usize) -> bool,
    total: usize,
) -> (Value, Vec<Vec<u8>>) {
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    relay.set_read_timeout(Some(std::time::Duration::from_secs(180))).unwrap();
    let line = format!("measure {} {options} --json", relay.local_addr().unwrap());
    std::thread::scope(|scope| {
        let report = scope.spawn(|| parsed(&place.stdout(&line)));
        let (mut sender, mut buffer, mut seen, mut passed) = (to, [0; 2000], [0, 0], Vec::new());
        for _ in 0..total {
            let (length, from) = relay.recv_from(&mut buffer).unwrap();
            let is_reply = from == to;
            sender = if is_reply { sender } else { from };
            seen[usize::from(is_reply)] += 1;
            if !lose(100 * usize::from(is_reply) + seen[usize::from(is_reply)]) {
                relay.send_to(&buffer[..length], if is_reply { sender } else { to }).unwrap();
                passed.push(buffer[..length].to_vec());
            }
        }
        (report.join().unwrap(), passed)
    })
}

#[test]
fn loss_is_reported_in_its_own_direction() {
    let place = Place::new();
    let (_reflector, address) = reflector(&place, "127.0.0.1:0");
    // Three of ten requests, and two of the seven replies.
    let lose = |number| [1, 4, 5, 102, 106].contains(&number);
    let (report, _) = through_relay(&place, address, "--count 10 --interval 1ms --timeout 5s", lose, 17);
    assert_eq!(["received", "lost_near_end", "lost_far_end", "lost_either_way"].map(|key| &report[key]), [5, 3, 2, 0]);
}

#[test]
fn tshark_reads_a_reply() {
    if !has("tshark", "STAMP through tshark") || !has("text2pcap", "STAMP through tshark") {
        return;
    }
    let place = Place::new();
    let (_reflector, address) = reflector(&place, "127.0.0.1:0");
    let before = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (_, passed) =
        through_relay(&place, address, "--count 2 --interval 1ms --timeout 2s --ssid 7", |number| number == 1, 3);
    let after = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    place
        .write("reply.txt", format!("0 {}\n", passed[1].iter().map(|byte| format!("{byte:02x} ")).collect::<String>()));
    let run = |line: &str| {
        let output =
            Command::new("sh").args(["-c", line]).current_dir(place.path("")).env("TZ", "UTC").output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    run("text2pcap -u 862,5000 reply.txt reply.pcap");
    let field = |name| run(&format!("tshark -r reply.pcap -d udp.port==862,twamp.test -Tfields -e twamp.test.{name}"));
    // To TWAMP the SSID is a field that must be zero, and the relay sends with the usual TTL.
    let ttl = std::fs::read_to_string("/proc/sys/net/ipv4/ip_default_ttl").unwrap();
    assert_eq!(["seq_number", "mbz1", "sender_seq_number", "sender_ttl"].map(field), ["0\n", "7\n", "1\n", &ttl]);
    for time in ["sender_timestamp", "receive_timestamp", "timestamp"].map(field) {
        assert!((before..=after).contains(&run(&format!("date +%s -d '{time}'")).trim().parse().unwrap()), "{time}");
    }
}

/// Our options, and stamp-suite's for the same.
const PROTECTIONS: [(&str, &str); 3] = [
    ("", ""),
    (" --key-file key --hex-key", "--auth-mode A --hmac-key-file key"),
    (" --key-file key --hex-key --tlvs-only", "--hmac-key-file key"),
];

fn stamp_suite(place: &Place, options: &str) -> Command {
    place.write("key", KEY);
    let private = std::os::unix::fs::PermissionsExt::from_mode(0o600);
    std::fs::set_permissions(place.path("key"), private).unwrap();
    let mut command = Command::new("stamp-suite");
    command.current_dir(place.path("")).args(["--local-addr", "127.0.0.1"]).args(options.split_whitespace());
    command
}

fn free_port() -> SocketAddr {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

#[test]
fn stamp_suite_accepts_our_replies() {
    if !has("stamp-suite", "our reflector against stamp-suite") {
        return;
    }
    let place = Place::new();
    place.write("key", KEY);
    let tlvs = "--ssid 5 --extra-padding 20 --timestamp-info --direct-measurement --dest-node-addr 127.0.0.1";
    for (ours, theirs) in PROTECTIONS {
        let (_reflector, address) = reflector(&place, &format!("127.0.0.1:0 --allow-return-path 127.0.0.1{ours}"));
        let to =
            format!("--remote-addr 127.0.0.1 --remote-port {} --count 5 --send-delay 1 --timeout 60", address.port());
        // We do not know the Class of Service TLV, and a host has no labels.
        for (options, unrecognized) in [
            (String::new(), json!([])),
            (format!("{tlvs} --return-path-cc 1 --clock-source PTP"), json!([])),
            (format!("{tlvs} --return-address 127.0.0.1"), json!([])),
            (format!("{tlvs} --return-sr-mpls-labels 16001 --cos"), json!(["10", "4"])),
        ] {
            let output =
                stamp_suite(&place, &format!("{to} {theirs} {options} --output-format json")).output().unwrap();
            assert!(output.status.success(), "{output:?}");
            let report: Value = serde_json::from_slice(&output.stdout).unwrap();
            assert_eq!(report["packets_received"], 5, "{ours} {options}: {report}");
            if options.is_empty() {
                continue;
            }
            let (seen, counters) =
                (&report["measurements"]["tlv_validation"], &report["measurements"]["direct_measurement"]);
            let by_type = seen["by_type"].as_object().unwrap().iter();
            let mut flagged: Vec<_> =
                by_type.filter(|(_, it)| it["flags"]["unrecognized"] != 0).map(|(kind, _)| kind).collect();
            flagged.sort();
            assert_eq!(json!(flagged), unrecognized, "{seen}");
            assert_eq!([&seen["flags"]["malformed"], &seen["flags"]["integrity_failed"]], [0, 0], "{seen}");
            assert_eq!(seen["hmac"][if ours.is_empty() { "not_requested" } else { "verified" }], 5, "{seen}");
            assert_eq!([&counters["reflector_received"], &counters["forward_missing"]], [4, 0], "{counters}");
        }
    }
}

#[test]
fn stamp_suite_accepts_our_requests() {
    if !has("stamp-suite", "our sender against stamp-suite") {
        return;
    }
    let place = Place::new();
    for (ours, theirs) in PROTECTIONS {
        let address = free_port();
        let verify = if ours.is_empty() { "" } else { "--verify-tlv-hmac" };
        let options = format!(
            "-i -v --stateful-reflector --return-path-allow-alternate --local-port {} {theirs} {verify}",
            address.port()
        );
        let mut reflector = Process::start(stamp_suite(&place, &options));
        reflector.says("listening");
        assert_eq!(measure(&place, address, ours.trim_start())["received"], 5);

        let tlvs = "--timestamp-info --direct-measurement --padding 20 --destination-node";
        let hmac = if ours.is_empty() { "" } else { " hmac:accepted" };
        for (options, verdict) in [
            ("127.0.0.1 --same-link --ptp", "accepted"),
            ("127.0.0.1 --return-address 127.0.0.1", "accepted"),
            ("192.0.2.1 --return-labels 16001", "unrecognized"),
        ] {
            let report = measure(&place, address, &format!("{tlvs} {options}{ours}"));
            let expected = format!(
                "timestamp_information:accepted direct_measurement:accepted destination_node_address:{verdict} \
                 return_path:{verdict} extra_padding:accepted{hmac}"
            );
            assert_eq!((verdicts(&report), &report["received"]), (expected, &json!(5)));
            let counters = json!({ "sender_sent": 5, "reflector_received": 5, "reflector_sent": 4 });
            assert_eq!(report["tlvs"]["direct_measurement"]["value"], counters);
            assert_eq!(report["tlvs"]["timestamp_information"]["value"]["out"]["method"], "software");
        }
    }
}

/// The namespace has loopback alone, so `::` reaches nothing else.
#[test]
fn replies_take_the_path_that_was_asked_for() {
    if !can_run("STAMP's return paths", &["tcpdump", "nsenter"]) {
        return;
    }
    // Linux makes an address's local route a moment later, even on lo.
    let script = "ip link set lo up; for last in 1 2 a b; do ip address add 2001:db8::$last dev lo; \
        until ip -6 route show table local 2001:db8::$last | grep -q .; do sleep 0.01; done; done; \
        echo 1 | tee /proc/sys/net/ipv6/conf/*/seg6_enabled; exec \"$0\" reflect --listen :: --allow-return-path 2001:db8::1,127.0.0.0/8";
    let mut command = Command::new("unshare");
    command.args(["--net", "sh", "-ec", script, SEGSCOPE]);
    let mut reflector = Process::start(command);
    reflector.says("ready: reflecting on [::]:862");
    let inside = |program: &str, words: &str| {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &reflector.id().to_string(), program]).args(words.split(' '));
        command
    };
    let mut tcpdump = Process::start(inside("tcpdump", "-lnvi lo --immediate-mode"));
    tcpdump.says("listening on");
    let mut check = |options: &str, verdict: &str, reply: &str| {
        let report = inside(SEGSCOPE, &format!("measure {options} --count 1 --timeout 60s --json")).output().unwrap();
        assert_eq!(verdicts(&serde_json::from_slice(&report.stdout).unwrap()), verdict, "{options}");
        tcpdump.says(reply);
    };

    let srh = "2001:db8::2 > 2001:db8::a: RT6 (len=6, type=4, segleft=2, last-entry=2, flags=0x0, tag=0, [0]2001:db8::1, [1]2001:db8::b, [2]2001:db8::a)";
    check("2001:db8::2 --source 2001:db8::1 --return-sids 2001:db8::a,2001:db8::b", "return_path:accepted", srh);
    check(
        "2001:db8::2 --source 2001:db8::a --return-sids 2001:db8::b",
        "return_path:unrecognized",
        "2001:db8::2.862 > 2001:db8::a.",
    );
    check(
        "2001:db8::2 --source 2001:db8::1 --return-sids 2001:db8::dead --destination-node 2001:db8::2",
        "destination_node_address:accepted return_path:unrecognized",
        "2001:db8::2.862 > 2001:db8::1.",
    );
    check(
        "2001:db8::2 --destination-node 2001:db8::b",
        "destination_node_address:accepted",
        "2001:db8::b.862 > 2001:db8::2.",
    );
    check("127.0.0.2 --return-address 127.0.0.3", "return_path:accepted", "127.0.0.2.862 > 127.0.0.3.");
    check("127.0.0.4 --same-link", "return_path:accepted", "127.0.0.4.862 > 127.0.0.1.");
}
