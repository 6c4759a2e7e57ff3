//! `capture`, with tshark as the judge of what it writes.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;
use segscope_bmv2_tests::packet::*;
use serde_json::{Value, json};

use crate::lab::{MICROTAP, can_run, start};
use crate::on_both_switches;
use crate::process::{Place, Process, SEGSCOPE, until};
use crate::taps::{add, counts, rows};

on_both_switches!(tshark_reassembles_a_tapped_transfer, losses_on_the_way_are_counted_exactly);

fn has_tshark() -> bool {
    crate::process::has("tshark", "a test of captures")
}

fn tshark(place: &Place, arguments: &str) -> Command {
    let mut command = Command::new("tshark");
    command.args(arguments.split(' ')).current_dir(place.path("")).env("HOME", place.path(""));
    command.env_remove("XDG_CONFIG_HOME").env("SEGSCOPE_RUN_DIR", place.path("run"));
    command
}

/// A line for each packet. It fails unless the file is whole.
#[track_caller]
fn fields(place: &Place, file: &str, names: &str) -> Vec<String> {
    let output = tshark(place, &format!("-r {file} -T fields -e {}", names.replace(' ', " -e "))).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().lines().map(|line| line.replace('\t', " ").trim().to_owned()).collect()
}

/// Each interface's `isb_ifdrop`, as Wireshark's reader of the file format gives it.
fn drops(place: &Place, file: &str) -> Vec<String> {
    let output = tshark(place, &format!("-r {file} -V -X")).arg("read_format:MIME Files Format").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines().filter_map(|line| line.trim().strip_prefix("Number of Dropped Packets: ")).map(String::from).collect()
}

fn write_pcap(place: &Place, name: &str, packets: &[(u16, Vec<u8>)]) {
    let frames: Vec<_> =
        packets.iter().map(|(kind, bytes)| [&[0xff; 12][..], &kind.to_be_bytes(), bytes].concat()).collect();
    let timed = frames.iter().zip(0..).map(|(frame, at)| (Duration::from_millis(2_000_000 + 10 * at), &frame[..]));
    place.write(name, segscope_routing::capture::write(timed).unwrap());
}

fn to_port(port: u16) -> V4 {
    v4("10.0.1.2", "10.0.4.2", udp_between("10.0.1.2", 9, "10.0.4.2", port, &[0; 72]))
}

#[test]
fn copies_of_every_form_are_stripped_named_and_ordered() {
    if !has_tshark() {
        return;
    }
    let place = Place::new();
    let steered = |port| v6("2001::1", "2001:cafe:300:50c:4::", to_port(port).inside());
    let at = |number: u64| 1_000_000_000_123 + number;
    let of_r2 = |number| {
        mpls(&[], &v6("2001::2", "2001:cafe:500:50c::", with_ioam(steered(number as u16).inside(), number, at(number))))
    };
    let of_r4 = |number| {
        (
            0x8847,
            with_extension(&[16004], (137, mpls(&[99], &to_port(number as u16)).1[..60].into()), number, at(number)),
        )
    };
    let plain = [mpls(&[], &steered(30)), mpls(&[16006, 99], &to_port(40)), (0x0806, vec![0; 28])];
    write_pcap(
        &place,
        "m.pcap",
        &[&[of_r2(2), of_r2(1), of_r2(2), of_r2(5), of_r4(20), of_r4(23)][..], &plain].concat(),
    );
    place.write("net.yaml", MICROTAP.replace("r5/9,", "r5/9, tapper_label: true,"));

    let summary = place.stdout("capture monitor-1 -r m.pcap -w out.pcapng --network net.yaml --json");
    let summary: Value = serde_json::from_str(&summary).unwrap();
    let counts = json!({ "interface": "r2", "received": 4, "written": 3, "lost": 2, "duplicates": 1, "reordered": 1, "late": 0 });
    assert_eq!(summary["interfaces"][1], counts);
    let got =
        fields(&place, "out.pcapng", "frame.interface_name udp.dstport frame.len frame.cap_len ipv6.src mpls.label");
    #[rustfmt::skip]
    assert_eq!(got, [
        "r3 30 154 154 2001::1", "r6 40 118 118  99", "monitor-1  42 42",
        "r2 1 154 154 2001::1", "r2 2 154 154 2001::1", "r2 5 154 154 2001::1", "r4 20 118 74  99", "r4 23 118 74  99",
    ]);
    // The host's offset from TAI is a whole number of seconds.
    assert!(fields(&place, "out.pcapng", "frame.time_epoch")[3].ends_with(".000000124"));
    assert_eq!(drops(&place, "out.pcapng"), ["2", "2"]);

    place.stdout("capture -r m.pcap -w inner.pcapng --inner");
    let got = fields(&place, "inner.pcapng", "frame.interface_name frame.len eth.type");
    assert_eq!([&*got[0], &got[3], &got[7]], ["m 114 0x0800", "2001::2 114 0x0800", "label 16004 114 0x0800"]);
}

#[test]
fn files_rotate_and_stay_valid_however_it_ends() {
    if !has_tshark() {
        return;
    }
    let place = Place::new();
    write_pcap(&place, "m.pcap", &(0..1000).map(|port| mpls(&[], &to_port(port))).collect::<Vec<_>>());
    let ports = |file: &str| -> Vec<u16> {
        fields(&place, file, "udp.dstport").iter().map(|port| port.parse().unwrap()).collect()
    };
    let files = |line: &str| -> Vec<String> {
        serde_json::from_value(serde_json::from_str::<Value>(&place.stdout(line)).unwrap()["files"].take()).unwrap()
    };
    place.write("size_00001.pcapng", "somebody's");
    let by_size = files("capture -r m.pcap -w size.pcapng --rotate-size 50kB --json");
    assert_eq!((by_size.len(), std::fs::read(place.path("size_00001.pcapng")).unwrap()), (3, b"somebody's".into()));
    assert!(by_size.iter().flat_map(|file| ports(file)).eq(0..1000));
    assert_eq!(
        files("capture -r m.pcap -w time --rotate-time 3s --keep 2 --json"),
        ["time_00003.pcapng", "time_00004.pcapng"]
    );
    assert!(ports("time_00003.pcapng").into_iter().eq(600..900) && !place.path("time_00002.pcapng").exists());
    assert_eq!(files("capture -r m.pcap -w time --rotate-time 1h --json"), ["time_00005.pcapng"]);

    // A limit on the size of files fails a write halfway, as a full disk does.
    let mut full = Command::new("sh");
    full.args(["-c", "ulimit -f 20; exec \"$0\" capture -r m.pcap -w full.pcapng", SEGSCOPE])
        .current_dir(place.path(""));
    let mut full = Process::start(full);
    assert!(full.says("cannot write full.pcapng").contains("valid up to there") && full.wait().code() == Some(1));
    assert!(ports("full.pcapng").starts_with(&[0, 1, 2]));
    place.stdout("capture -r m.pcap -w all.pcapng");
    let (earlier, mut appending) = (std::fs::read(place.path("all.pcapng")).unwrap(), Command::new("sh"));
    let line = format!("ulimit -f {}; exec \"$0\" capture -r m.pcap >>all.pcapng", earlier.len() / 512 + 20);
    assert_eq!(appending.args(["-c", &line, SEGSCOPE]).current_dir(place.path("")).status().unwrap().code(), Some(1));
    assert!(std::fs::read(place.path("all.pcapng")).unwrap().starts_with(&earlier));
    assert_eq!(ports("all.pcapng")[998..1002], [998, 999, 0, 1]);
    assert!(place.refusal("capture -r m.pcap -w /dev/full").contains("No space left"));

    let mut piped =
        place.command(&["capture", "-r", "m.pcap"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    piped.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert!(
        String::from_utf8_lossy(&piped.wait_with_output().unwrap().stderr).contains("the reader has closed the pipe")
    );

    let whole = std::fs::read(place.path("m.pcap")).unwrap();
    place.write("cut.pcap", &whole[..24 + 2 * 130 + 50]);
    assert!(place.refusal("capture -r cut.pcap -w two.pcapng").contains("damaged after frame 2"));
    assert!(place.refusal("capture -r m.pcap -w ./m.pcap").contains("is being read"));
    assert!(place.refusal("capture -r size_00001.pcapng -w two.pcapng").contains("neither pcap nor pcapng"));
    assert_eq!((ports("two.pcapng"), std::fs::read(place.path("m.pcap")).unwrap()), (vec![0, 1], whole));
}

/// Sends a file from src to dst's port 8000 through a tap at r2, while monitor-1 is captured. Gives the file, the
/// capture's counts for r2, and the tap's once it has none on their way.
fn transfer(place: &Place, file: &str, rig: Rig) -> (Process, Vec<u8>, Value, Value) {
    const RECEIVE: &str = "import socket; s = socket.create_server(('', 8000)); print('listening', flush=True)
open('received', 'wb').write(s.accept()[0].makefile('rb').read())";
    const SEND: &str = "import socket; s = socket.create_connection(('10.0.4.2', 8000))
s.sendall(open('sent', 'rb').read()); s.shutdown(socket.SHUT_WR); s.recv(1)";
    let lab =
        start(place, &file.replace("r5/9,", "r5/9, ioam: true,"), if rig == Rig::Bmv2 { "--switch bmv2" } else { "" });
    add(place, "tap add --at r2 --to monitor-1 --from r1 --for 10m --match", "dst 10.0.4.0/24 and tcp port 8000");
    let mut capture = place.command(&["capture", "monitor-1", "-w", "tap.pcapng", "--json", "--reorder", "5s"]);
    let mut capture = capture.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    capture.stderr.as_mut().unwrap().read_exact(&mut [0; "listening on".len()]).unwrap();

    let sent: Vec<u8> = (0..100_000u32).flat_map(|at| at.wrapping_mul(2_654_435_761).to_be_bytes()).collect();
    place.write("sent", &sent);
    place.write("receive.py", RECEIVE);
    place.write("send.py", SEND);
    let mut receiver = place.start("exec dst -- python3 receive.py");
    receiver.says("listening");
    place.stdout("exec src -- python3 send.py");
    assert!(receiver.wait().success() && std::fs::read(place.path("received")).unwrap() == sent);
    // These take the ways of the last packet and of its copy, behind them.
    until("the way to dst is empty", || place.output("exec src -- ping -c1 -W1 10.0.4.2").status.success());
    until("the way to the monitor is empty", || place.output("exec src -- ping -c1 -W1 2001::5").status.success());

    let tap = rows(place, "list").pop().unwrap();
    rustix::process::kill_process(rustix::process::Pid::from_child(&capture), Signal::INT).unwrap();
    let summary: Value = serde_json::from_slice(&capture.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!((&summary["interfaces"][0]["interface"], &summary["host_drops"]), (&json!("r2"), &json!(0)));
    (lab, sent, summary["interfaces"][0].clone(), tap)
}

fn tshark_reassembles_a_tapped_transfer(rig: Rig) {
    if !can_run("a tapped transfer", &["tshark", "python3", "ping"]) {
        return;
    }
    let place = Place::new();
    let (_lab, sent, captured, tap) = transfer(&place, MICROTAP, rig);
    assert_eq!([&captured["written"], &captured["lost"]], [&tap["delivered"], &tap["lost"]]);
    let followed =
        String::from_utf8(tshark(&place, "-r tap.pcapng -q -z follow,tcp,raw,0").output().unwrap().stdout).unwrap();
    let hex: String = followed.lines().filter(|line| line.bytes().all(|digit| digit.is_ascii_hexdigit())).collect();
    assert!(hex == sent.iter().map(|byte| format!("{byte:02x}")).collect::<String>(), "{} digits", hex.len());

    // Wireshark's own list has the monitors, and captures from one.
    let mut install = place.command(&["capture", "--install-extcap"]);
    assert!(install.env("HOME", place.path("")).env_remove("XDG_CONFIG_HOME").output().unwrap().status.success());
    let listed = String::from_utf8(tshark(&place, "-D").output().unwrap().stdout).unwrap();
    assert!(listed.contains("segscope-monitor-2 (MicroTap monitor-2)"), "{listed}");
    add(&place, "tap add --at r3 --to monitor-1 --from r1 --match", "dst 10.0.4.2 and icmp");
    let _pings = place.start("exec src -- ping -i0.2 10.0.4.2");
    let mut live =
        Process::start(tshark(&place, "-i segscope-monitor-1 -c2 -T fields -e frame.interface_name -e icmp.type"));
    live.says("r3\t8");
    assert!(live.wait().success());
}

fn losses_on_the_way_are_counted_exactly(rig: Rig) {
    if !can_run("a tapped transfer with loss", &["tshark", "python3", "ping", "tcpdump"]) {
        return;
    }
    let place = Place::new();
    let file = MICROTAP.replace("r5/2] }", "r5/2], loss: [5%, 0] }") + "isis: { echo_interval: off }";
    let (_lab, _, captured, tap) = transfer(&place, &file, rig);
    let [written, lost, copied] =
        [&captured["written"], &captured["lost"], &tap["copied"]].map(|count| count.as_u64().unwrap());
    assert_eq!(counts(&tap), json!([copied, copied, written, copied - written]));
    // Only those before the first and behind the last are unknown to the capture. Five in a row are all but impossible.
    assert!(lost > 0 && (written + lost..written + lost + 5).contains(&copied), "{captured} {tap}");
    assert_eq!(drops(&place, "tap.pcapng"), [lost.to_string()]);
}
