//! `lab`, `exec` and `link`, with Linux's own tools.

use std::io::Write;
use std::process::Command;

use rustix::process::Signal;
use segscope_bmv2_tests::Rig;

use crate::on_both_switches;
use crate::process::{Place, Process, until};

on_both_switches!(linux_hosts_work_through_it);

pub(crate) const MICROTAP: &str = include_str!("../../../examples/microtap.yaml");
const PAIR: &str = "version: 1
nodes: { r1: {}, r2: {} }
links: [{ between: [r1/2, r2/1], delay: [40ms, 0] }]
hosts:
  near: { at: r1/10, addresses: [10.0.1.2/24] }
  next-door: { at: r1/11, addresses: [10.0.1.3/24, 2001:db8::3/64] }
  far: { at: r2/10, addresses: [10.0.2.2/32, 2001:db8::2/64] }
";

/// Says so, past the test harness's capture, if it cannot.
pub(crate) fn can_run(test: &str, tools: &[&str]) -> bool {
    let is_root = rustix::process::geteuid().is_root()
        && Command::new("unshare").args(["--net", "true"]).status().is_ok_and(|s| s.success());
    let has = |tool: &&str| segscope_codegen::find_on_path(tool).is_some();
    let can = is_root && std::path::Path::new("/dev/net/tun").exists() && tools.iter().all(has) && has(&"ip");
    if !can {
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED {test}: it needs root, namespaces, /dev/net/tun, ip, {}",
            tools.join(", ")
        );
    }
    can
}

pub(crate) fn start(place: &Place, file: &str, options: &str) -> Process {
    place.write("net.yaml", file);
    let mut lab = place.start(format!("lab net.yaml {options}").trim());
    lab.says(" is ready");
    assert_eq!(lab.said("has not brought"), [""; 0]);
    lab
}

/// The address of each hop.
pub(crate) fn route(place: &Place, from: &str, to: &str) -> String {
    let said = place.stdout(&format!("exec {from} -- traceroute -n -q1 -N1 -m9 -w3,0,0 {to}"));
    said.lines().skip(1).filter_map(|line| line.split_whitespace().nth(1)).collect::<Vec<_>>().join(" ")
}

fn linux_hosts_work_through_it(rig: Rig) {
    if !can_run("the lab", &["ping", "traceroute", "tcpdump", "iperf3"]) {
        return;
    }
    let place = Place::new();
    let lab = start(&place, MICROTAP, if rig == Rig::Bmv2 { "--switch bmv2" } else { "" });
    for target in ["10.0.4.2", "2001:db8:4::2", "10.0.1.1", "2001::3", "2001:cafe:200::"] {
        assert!(place.stdout(&format!("exec src -- ping -c1 -W60 -s1400 {target}")).contains("1408 bytes from"));
    }
    assert_eq!(route(&place, "src", "10.0.4.2"), "10.0.1.1 192.0.0.8 192.0.0.8 10.0.4.1 10.0.4.2");
    assert_eq!(route(&place, "src", "2001:db8:4::2"), "2001:db8:1::1 2001::2 2001::3 2001::4 2001:db8:4::2");

    // A full segment: 14 bytes of Ethernet, 40 of the policy's IPv6, and 1500.
    let mut monitor = place.start("exec monitor-1 -- tcpdump -nli eth0 -c2 greater 1554");
    let mut server = place.start("exec dst -- iperf3 --server --one-off --port 443 --forceflush");
    monitor.says("listening on");
    server.says("listening on");
    place.stdout("exec src -- iperf3 --client 10.0.4.2 --port 443 --bytes 1M");
    assert!(monitor.says("> 10.0.4.2.443").contains("2001::1 > 2001:cafe:") && server.wait().success());

    assert_eq!(place.stdout("link down r2 r3"), "r2/3 to r3/2 is down\n");
    until("the way leads round", || {
        route(&place, "src", "2001:db8:4::2").contains("2001::2 2001::5 2001::6 2001::3 2001::4")
    });
    place.stdout("link up r3/2");
    until("the way is short again", || route(&place, "src", "2001:db8:4::2").contains("2001::2 2001::3 2001::4"));
    assert!(lab.said("is down: ").iter().all(|line| line.contains("r2: port 3") || line.contains("r3: port 2")));
    assert_eq!(place.output("exec src -- false").status.code(), Some(1));
    assert!(place.refusal("exec scr -- true").contains("did you mean `src`"));
    assert!(place.refusal("link down r2/7").contains("r2 has r2/1, r2/3, r2/5, r2/9"));
}

fn processes_in(namespace: &str) -> usize {
    let namespaces = std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .flat_map(|process| std::fs::read_link(process.path().join("ns/net")));
    namespaces.filter(|link| link.as_os_str() == namespace).count()
}

#[test]
fn two_labs_run_at_once_and_leave_nothing() {
    if !can_run("two labs", &["ping"]) {
        return;
    }
    let place = Place::new();
    let interfaces = || std::fs::read_to_string("/proc/net/dev").unwrap().lines().count();
    let before = interfaces();
    for signal in [Signal::KILL, Signal::INT, Signal::TERM] {
        let (mut lab, mut other) = (start(&place, PAIR, ""), start(&place, &PAIR.replace("near", "nigh"), ""));
        assert_eq!((std::fs::read_dir(place.path("run")).unwrap().count(), interfaces()), (2, before));
        assert!(place.refusal("exec far -- true").contains("several labs"));
        let namespace = place.stdout("exec near -- readlink /proc/self/ns/net");
        let mut user = place.start("exec near -- ping 10.0.1.3");
        user.says("bytes from");
        lab.signal(signal);
        assert_eq!(lab.wait().success(), signal != Signal::KILL);
        assert!(signal == Signal::KILL || processes_in(namespace.trim()) == 0);
        user.wait();
        until("all in it have ended", || processes_in(namespace.trim()) == 0);
        place.stdout("exec far -- ping -c1 2001:db8::3");
        other.signal(Signal::TERM);
        other.wait();
    }
    assert_eq!(std::fs::read_dir(place.path("run")).unwrap().count(), 0);
    assert!(place.refusal("exec far -- true").contains("no lab is running"));
}

#[test]
fn delay_and_loss_act_in_their_own_direction() {
    if !can_run("delay and loss in the lab", &["ping"]) {
        return;
    }
    let place = Place::new();
    let file = PAIR.replace("delay: [40ms, 0]", "delay: [40ms, 0], loss: [0, 25%]") + "isis: { echo_interval: off }";
    let mut lab = start(&place, &file, "");
    let said = place.stdout("exec near -- ping -q -c400 -i0.005 10.0.2.2");
    let number_before =
        |words| said.split(words).next().unwrap().rsplit([' ', '\n']).next().unwrap().parse::<u32>().unwrap();
    // 300 are expected, with a standard deviation of 8.7.
    assert!((260..=340).contains(&number_before(" received")), "{said}");
    assert!(said.split(" = ").nth(1).unwrap().split('/').next().unwrap().parse::<f64>().unwrap() >= 40.0, "{said}");
    let counters = place.stdout("exec far -- cat /proc/net/snmp");
    let icmp: Vec<Vec<_>> =
        counters.lines().filter(|line| line.starts_with("Icmp:")).map(|line| line.split(' ').collect()).collect();
    assert_eq!(icmp[1][icmp[0].iter().position(|name| *name == "InEchos").unwrap()], "400");

    place.write("net.yaml", file.replace("40ms", "41ms"));
    lab.signal(Signal::HUP);
    assert!(lab.says("nothing is changed").contains("takes a new start"));
}

#[test]
fn without_root_it_says_so() {
    let place = Place::new();
    place.write("net.yaml", PAIR);
    // In a user namespace with no map, even root is nobody.
    let mut command = place.command(&["lab", "net.yaml"]);
    if rustix::process::geteuid().is_root() {
        if !can_run("the lab without root", &[]) {
            return;
        }
        command = Command::new("unshare");
        command.args(["--user", crate::process::SEGSCOPE, "lab", "net.yaml"]).current_dir(place.path(""));
    }
    let output = command.output().unwrap();
    assert!(
        output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("a lab needs root"),
        "{output:?}"
    );
}
