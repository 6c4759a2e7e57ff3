//! `segscope run`, against a switch that someone else starts.

use std::io::{BufRead, BufReader, Lines};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use segscope_bmv2_tests::{Rig, on_every_rig};
use segscope_p4src::Target;
use segscope_softswitch::Switch;
use tempfile::NamedTempFile;
use tokio::runtime::Runtime;

on_every_rig!(it_waits_programs_yields_and_heals, a_wrong_kind_or_id_is_named_and_does_no_harm);

/// A process that does not outlive its test.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The switch stops when this is dropped.
fn start_switch(rig: Rig, address: &str) -> (Option<Runtime>, Option<Process>) {
    if rig == Rig::Bmv2 {
        let arguments = ["--no-p4", "--device-id", "1", "--", "--grpc-server-addr", address, "--cpu-port", "255"];
        return (
            None,
            Some(Process(Command::new("simple_switch_grpc").args(arguments).stdout(Stdio::null()).spawn().unwrap())),
        );
    }
    let runtime = Runtime::new().unwrap();
    // A child that another test has forked holds the socket that found this port, until it runs its program.
    let attempt = |_| {
        runtime
            .block_on(tokio::net::TcpListener::bind(address))
            .map_err(|_| std::thread::sleep(std::time::Duration::from_millis(10)))
    };
    let listener = (0..6000).map(attempt).find_map(Result::ok).unwrap();
    runtime.spawn(Switch::new(1, 255, |_, _| {}).serve(listener));
    (Some(runtime), None)
}

fn testbed(rig: Rig, address: &str, kind: &str, device_id: u64) -> NamedTempFile {
    let text = include_str!("../../examples/testbed.yaml")
        .replace("127.0.0.1:9559", address)
        .replace("kind: bmv2", &format!("kind: {kind}\n      target: {}", rig.target().name()))
        .replace("device_id: 1", &format!("device_id: {device_id}"));
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

struct Controller(Process, Lines<BufReader<ChildStderr>>);

impl Controller {
    fn start(file: &Path) -> Self {
        Self::with_path(file, &std::env::var("PATH").unwrap())
    }

    fn with_path(file: &Path, path: &str) -> Self {
        let mut child = Command::new(env!("CARGO_BIN_EXE_segscope"))
            .arg("run")
            .arg(file)
            .env("PATH", path)
            .env("SEGSCOPE_RUN_DIR", env!("CARGO_TARGET_TMPDIR"))
            .env("SEGSCOPE_STATE_DIR", env!("CARGO_TARGET_TMPDIR"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = BufReader::new(child.stderr.take().unwrap()).lines();
        Self(Process(child), log)
    }

    /// The next line of its log that has these words.
    fn says(&mut self, words: &str) -> String {
        let mut lines = self.1.by_ref().map(Result::unwrap).inspect(|line| println!("{line}"));
        lines.find(|line| line.contains(words)).unwrap_or_else(|| panic!("it ended without saying {words:?}"))
    }
}

fn it_waits_programs_yields_and_heals(rig: Rig) {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let file = testbed(rig, &address, if rig == Rig::Bmv2 { "bmv2" } else { "embedded" }, 1);

    // A Tofino's meters cannot be read back, so each connection sets six for punts, two for ICMP errors and the monitor's.
    let settled = if rig.target() == Target::Bmv2 { " entries, 0 writes" } else { " entries, 9 writes" };

    let mut first = Controller::start(file.path());
    first.says("s1: waiting for the switch");
    let switch = start_switch(rig, &address);
    first.says("pushed the program");
    assert!(!first.says("s1: ready").contains(settled));

    // Taking over needs no p4c.
    let mut second = Controller::with_path(file.path(), "");
    assert!(second.says("s1: connected").contains("runs the program already"));
    assert!(second.says("s1: ready").contains(settled));
    first.says("standing by");

    let show = Command::new(env!("CARGO_BIN_EXE_segscope"))
        .args(["show", "counters", "--network"])
        .arg(file.path())
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&show.stdout).contains("2001:cafe:100:d::/64"), "{show:?}");

    kill_process(Pid::from_child(&second.0.0), Signal::TERM).unwrap();
    assert!(second.0.0.wait().unwrap().success());
    assert!(first.says("s1: ready").contains(settled));

    drop(switch);
    first.says("s1: waiting for the switch");
    let _switch = start_switch(rig, &address);
    first.says("pushed the program");
    first.says("s1: ready");
}

fn a_wrong_kind_or_id_is_named_and_does_no_harm(rig: Rig) {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let _switch = start_switch(rig, &address);
    let mut attempts = vec![("embedded", 7, "no device with ID 7"), ("embedded", 1, "s1: ready")];
    if rig == Rig::Bmv2 {
        attempts =
            vec![("embedded", 1, "check its `kind`"), ("bmv2", 7, "no device with ID 7"), ("bmv2", 1, "s1: ready")];
    }
    for (kind, id, words) in attempts {
        let file = testbed(rig, &address, kind, id);
        Controller::start(file.path()).says(words);
    }
}
