//! One controller with 2,000 STAMP sessions of 10 packets a second, TSF against two-way: `cargo bench --bench sessions`.
//!
//! Two embedded switches run in this process, and `segscope run` in another, so that its CPU time is the controller's.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use segscope_bmv2_tests::domain;
use segscope_lab::{Backend, Fabric};
use segscope_p4src::Target;
use serde_json::Value;

const SESSIONS: usize = 2000;
const RATE: usize = 10;
const HELD: Duration = Duration::from_secs(30);

/// Half of the sessions start at each node. `switches` are a's and b's.
fn network(mode: &str, sessions: usize, switches: [&str; 2]) -> String {
    let [a, b] = switches;
    let session = |number: usize| {
        let (from, to) = [("a", "b"), ("b", "a")][number % 2];
        format!("  s{number}: {{ from: {from}, to: {to}, mode: {mode}, rate: {RATE} }}\n")
    };
    format!(
        "version: 1
profile: {{ features: [tsf] }}
nodes:
  a: {{ locator: fc00:0:a::/48, tsf: {{}}, switch: {a} }}
  b: {{ locator: fc00:0:b::/48, tsf: {{}}, switch: {b} }}
links: [{{ between: [a/1, b/1] }}]
measurements:
{}",
        (0..sessions).map(session).collect::<String>()
    )
}

fn segscope(dir: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_segscope"));
    command.args(line.split(' ')).current_dir(dir).env("SEGSCOPE_RUN_DIR", dir).env("SEGSCOPE_STATE_DIR", dir);
    command
}

fn show(dir: &Path, what: &str) -> Result<Vec<Value>> {
    Ok(serde_json::from_slice(&segscope(dir, &format!("show {what} --json")).output()?.stdout).unwrap_or_default())
}

struct Controller(Child);

impl Controller {
    /// In user and kernel mode, from proc_pid_stat(5).
    fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        let fields = stat.rsplit_once(") ").context("no process")?.1.split(' ').skip(11).take(2);
        Ok(fields.map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Gives the controller's microseconds of CPU for each test packet.
fn hold(mode: &str, sessions: usize) -> Result<f64> {
    let (dir, runtime) = (tempfile::tempdir()?, tokio::runtime::Runtime::new()?);
    let (dir, bare) = (dir.path(), domain(&network(mode, 1, ["{}"; 2]), None));
    let fabric = runtime.block_on(Fabric::start(bare.network(), Target::Bmv2, Backend::Embedded))?;
    let switches: Vec<_> =
        fabric.switches().iter().map(|it| format!("{{ kind: embedded, address: {} }}", it.address)).collect();
    std::fs::write(dir.join("net.yaml"), network(mode, sessions, [&switches[0], &switches[1]]))?;
    let (controller, started) = (
        Controller(segscope(dir, "run net.yaml --static").stderr(File::create(dir.join("log"))?).spawn()?),
        Instant::now(),
    );
    while show(dir, "sessions")?.iter().filter(|row| row["state"] == "active").count() < sessions {
        ensure!(started.elapsed() < 4 * HELD, "not every {mode} session became active");
        std::thread::sleep(Duration::from_millis(500));
    }
    let (before, started) = (controller.cpu_seconds()?, Instant::now());
    std::thread::sleep(HELD);
    let cores = (controller.cpu_seconds()? - before) / started.elapsed().as_secs_f64();

    let rows = show(dir, "sessions")?;
    let sum = |key: &str| rows.iter().filter_map(|row| row["latest"][key].as_u64()).sum::<u64>();
    // The log has every event, and `show` only the last.
    let log = std::fs::read_to_string(dir.join("log"))?;
    ensure!(log.matches("session active").count() >= sessions, "the log lacks the sessions' events");
    let failures = log.matches("session failed").count();
    let cost = 1e6 * cores / (sessions * RATE) as f64;
    println!(
        "{sessions} {mode} sessions: {failures} failures; in the last interval {} packets, {} lost; \
         {cores:.2} cores, {cost:.1} µs a packet",
        sum("sent"),
        sum("lost")
    );
    Ok(cost)
}

fn main() -> Result<()> {
    hold("tsf", SESSIONS)?;
    // Fewer, so that two-way also leaves the machine idle at times.
    let [tsf, two_way] = [hold("tsf", SESSIONS / 4)?, hold("two-way", SESSIONS / 4)?];
    println!("a two-way packet costs the controller {:.2} times what a TSF packet does", two_way / tsf);
    Ok(())
}
