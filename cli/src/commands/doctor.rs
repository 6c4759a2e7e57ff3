//! What this machine has. Each finding comes from the code that would need the thing, or from trying it.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::Result;
use rustix::net::{AddressFamily, SocketType, socket};
use rustix::thread::{CapabilitySet, capabilities};
use segscope_codegen::{TofinoCompiler, find_on_path};
use segscope_lab::Stations;
use segscope_model::network::Network;
use serde_json::json;

use crate::output::{self, Format};
use crate::table;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope doctor --json")]
pub(crate) struct Args {
    #[command(flatten)]
    format: Format,
}

/// Where it is, if it has a place, or else what to do about it.
type Finding = Result<Option<PathBuf>, String>;

fn tool(name: &str, package: &str) -> Finding {
    find_on_path(name).map(Some).ok_or_else(|| format!("it is not on PATH; install the package {package}"))
}

fn namespaces() -> Finding {
    Stations::check(&Network::default(), None).map_err(|error| error.to_string())?;
    let tun = File::options().read(true).write(true).open("/dev/net/tun");
    tun.map(|_| None).map_err(|error| format!("/dev/net/tun cannot be opened: {error}"))
}

fn raw_sockets() -> Finding {
    // With no protocol, it receives nothing.
    socket(AddressFamily::PACKET, SocketType::RAW, None).map(|_| None).map_err(|_| "needs root, or CAP_NET_RAW".into())
}

fn low_ports() -> Finding {
    const BGP: u16 = 179;
    let first_free = fs::read_to_string("/proc/sys/net/ipv4/ip_unprivileged_port_start").unwrap_or_default();
    let may_bind = first_free.trim().parse().is_ok_and(|first: u16| first <= BGP)
        || capabilities(None).is_ok_and(|sets| sets.effective.contains(CapabilitySet::NET_BIND_SERVICE));
    may_bind.then_some(None).ok_or("needs root, or CAP_NET_BIND_SERVICE".into())
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let tofino = TofinoCompiler::find().map(|_| None).map_err(|error| error.to_string());
    let frr = segscope_lab::find_frr().map(Some).map_err(|error| error.to_string());
    let findings = [
        ("p4c-bm2-ss", "`generate --compile`, and programming BMv2", tool("p4c-bm2-ss", "p4lang-p4c")),
        ("simple_switch_grpc", "`--switch bmv2`", tool("simple_switch_grpc", "p4lang-bmv2")),
        ("bf-p4c", "`generate --compile` for Tofino", tofino),
        ("FRR", "routers of `kind: frr` in a lab", frr),
        ("tshark", "reading what `capture` writes", tool("tshark", "tshark")),
        ("namespaces", "`lab`, with its Linux hosts", namespaces()),
        ("raw sockets", "`switch`, `capture` and `collect` on interfaces", raw_sockets()),
        ("low ports", "`reflect` on port 862, and BGP's listener on 179", low_ports()),
    ];
    if args.format.json {
        let row = |(name, allows, finding): &(_, _, Finding)| {
            let path = finding.iter().flatten().next().map(|path| path.to_string_lossy());
            json!({ "name": name, "present": finding.is_ok(), "path": path, "allows": allows, "why": finding.as_ref().err() })
        };
        return Ok(output::json(&findings.iter().map(row).collect())?);
    }
    let row = |(name, allows, finding): &(&str, &str, Finding)| {
        [*name, if finding.is_ok() { "yes" } else { "no" }, allows].map(str::to_owned).into()
    };
    let head = ["WHAT", "HERE", "IT ALLOWS"].map(str::to_owned).into();
    output::line(table::fitted(&Vec::from_iter([head].into_iter().chain(findings.iter().map(row)))))?;
    for (name, _, finding) in &findings {
        finding.as_ref().err().map(|why| output::line(format_args!("\n{name}: {why}"))).transpose()?;
    }
    Ok(output::line("\nThe embedded switch needs none of these: try `segscope demo`.")?)
}
