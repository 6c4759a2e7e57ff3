//! `segscope collect -r` against `tshark -T fields`, on the same pcap and the same core: `cargo bench --bench collect`.
//!
//! The probes cross `diamonds.yaml` by all eight paths, 1000 a second, each hop with a delay of its own.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use segscope_bmv2_tests::packet::{NOTHING, Packet, V6, pt_tlv, srv6};

const NETWORK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/diamonds.yaml");
const PROBES: u64 = 200_000;
const RUNS: usize = 5;
const SECOND: u64 = 1_000_000_000;

fn tlv(interface: u64, time: u64, sequence: u64) -> Vec<u8> {
    let mut tlv = pt_tlv(interface as u16, 0, 1, sequence as u16);
    tlv[4..12].copy_from_slice(&((time / SECOND) << 32 | (time % SECOND)).to_be_bytes());
    tlv
}

/// With the time at which it is captured.
fn probe(number: u64) -> (u64, V6) {
    let random = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let (sent, branch) =
        (1_700_000_000 * SECOND + number * 1_000_000, |diamond: u64| 1 + (random >> (60 + diamond) & 1));
    let (mut time, mut stack) = (sent, vec![0; 36]);
    for (hop, interface) in [2, branch(1), 2, branch(2), 2].into_iter().enumerate() {
        time += 20_000 + (random >> (8 * hop) & 0xff) * 2000;
        stack.splice(..0, [0, (interface << 4) as u8, ((time % SECOND) >> 16) as u8]);
    }
    stack.truncate(36);
    let inner = srv6("fcbb:bb00:1::", &["fcbb:bb00:a:ef7f::"], NOTHING);
    let inner = inner.with_srh(|srh| srh.tlvs = tlv(branch(0), sent, 1 + number % 65535));
    let inner = V6 { options: Some([&[0x32, 36], &stack[..]].concat()), flow_label: random as u32 >> 12, ..inner };
    let outer = srv6("fcbb:bb00:a::", &["2001:db8::c"], inner.inside());
    (sent + 5_000_000, outer.with_srh(|srh| srh.tlvs = tlv(2 + branch(2), time + 50_000, 0)))
}

fn write_pcap(path: &Path, probes: u64) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all(&[0xa1b2_3c4d_u32, 0x0004_0002, 0, 0, 65535, 1].map(u32::to_le_bytes).concat())?;
    for (time, packet) in (0..probes).map(probe) {
        let frame = [&[2; 12][..], &[0x86, 0xdd], &packet.bytes()].concat();
        let header = [time / SECOND, time % SECOND, frame.len() as u64, frame.len() as u64];
        file.write_all(&[header.map(|word| (word as u32).to_le_bytes()).concat(), frame].concat())?;
    }
    Ok(file.flush()?)
}

/// On one core. Gives its seconds, its peak memory in kB, and what it printed.
fn measure(dir: &Path, line: &[&str]) -> Result<(f64, u64, String)> {
    let (mut command, output) = (Command::new("taskset"), dir.join("output"));
    command.args(["-c", "0", "time", "-f", "%M", "-o", "memory"]).args(line).current_dir(dir);
    command.stdout(File::create(&output)?).stderr(Stdio::null());
    let started = Instant::now();
    ensure!(command.status().context("taskset is not on PATH")?.success(), "{line:?} failed; it also needs GNU time");
    let seconds = started.elapsed().as_secs_f64();
    Ok((seconds, std::fs::read_to_string(dir.join("memory"))?.trim().parse()?, std::fs::read_to_string(output)?))
}

/// It decodes, rebuilds, sums up and stores. Every hop of every probe must come out measured.
fn ours(dir: &Path, pcap: &str, probes: u64) -> Result<(f64, u64)> {
    let store = tempfile::NamedTempFile::new_in(dir)?;
    let store = store.path().to_string_lossy();
    let line =
        [env!("CARGO_BIN_EXE_segscope"), "collect", "--network", NETWORK, "-r", pcap, "--store", &store, "--json"];
    let (seconds, memory, output) = measure(dir, &line)?;
    let result: serde_json::Value = serde_json::from_str(&output)?;
    let hops = result["series"].as_array().into_iter().flatten().filter(|row| row["name"] == "hop_delay_us");
    ensure!(hops.filter_map(|row| row["count"].as_u64()).sum::<u64>() == 6 * probes, "not every hop was rebuilt");
    Ok((seconds, memory))
}

fn main() -> Result<()> {
    if segscope_codegen::find_on_path("tshark").is_none() {
        eprintln!("SKIPPED the benchmark of collect: tshark is not on PATH");
        return Ok(());
    }
    let dir = tempfile::tempdir()?;
    let dir = dir.path();
    write_pcap(&dir.join("probes.pcap"), PROBES)?;
    let mut runs = Vec::new();
    for _ in 0..RUNS {
        let fields = ["tshark", "-n", "-r", "probes.pcap", "-T", "fields", "-e", "ipv6.src", "-e", "ipv6.opt.unknown"];
        let (theirs, _, lines) = measure(dir, &fields)?;
        ensure!(lines.lines().count() as u64 == PROBES, "tshark did not read every probe");
        runs.push((ours(dir, "probes.pcap", PROBES)?, theirs));
    }
    let ratio = |((ours, _), theirs): &((f64, u64), f64)| theirs / ours;
    runs.sort_by(|one, other| ratio(one).total_cmp(&ratio(other)));
    let ((seconds, memory), theirs) = runs[RUNS / 2];
    println!("probes a second: segscope {:.0}, tshark {:.0}", PROBES as f64 / seconds, PROBES as f64 / theirs);
    let [least, median, most] = [0, RUNS / 2, RUNS - 1].map(|place| ratio(&runs[place]));
    println!("ratio: median {median:.1}, from {least:.1} to {most:.1} in {RUNS} runs");

    write_pcap(&dir.join("more.pcap"), 10 * PROBES)?;
    let (_, more) = ours(dir, "more.pcap", 10 * PROBES)?;
    println!("peak memory: {memory} kB for {PROBES} probes, and {more} kB for ten times as many");
    Ok(())
}
