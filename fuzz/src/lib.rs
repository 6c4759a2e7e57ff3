//! Each parser, behind a function that takes any bytes and panics only at a fault. What it has parsed is also used.

mod checksums;
mod targets {
    pub(crate) mod igp;
    pub(crate) mod packets;
    pub(crate) mod peers;
    pub(crate) mod stamp;
    pub(crate) mod switch;
    pub(crate) mod text;
}

use std::path::Path;

use segscope_model::link_state::LinkState;
use segscope_model::network::Network;
use segscope_model::{Domain, Report};
use segscope_routing::capture;
use targets::{igp, packets, peers, stamp, switch, text};

pub struct Target {
    pub name: &'static str,
    /// Sound inputs, to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    pub run: fn(&[u8]),
}

pub const TARGETS: [Target; 10] = [
    Target { name: "packets", seeds: packets::seeds, run: packets::run },
    Target { name: "isis", seeds: igp::isis_seeds, run: igp::isis },
    Target { name: "ospf", seeds: igp::ospf_seeds, run: igp::ospf },
    Target { name: "bgp", seeds: peers::bgp_seeds, run: peers::bgp },
    Target { name: "pcep", seeds: peers::pcep_seeds, run: peers::pcep },
    Target { name: "stamp", seeds: stamp::seeds, run: stamp::run },
    Target { name: "network-file", seeds: text::network_files, run: text::network_file },
    Target { name: "match", seeds: text::expressions, run: text::expression },
    Target { name: "p4", seeds: text::programs, run: text::program },
    Target { name: "p4runtime", seeds: switch::seeds, run: switch::requests },
];

/// Between the messages of one input. Unlike a length, it survives an insertion.
const BETWEEN: &[u8] = b"\n~~\n";

fn messages(input: &[u8]) -> Vec<&[u8]> {
    let (mut messages, mut rest) = (Vec::new(), input);
    while let Some(at) = rest.windows(BETWEEN.len()).position(|window| window == BETWEEN) {
        messages.push(&rest[..at]);
        rest = &rest[at + BETWEEN.len()..];
    }
    messages.push(rest);
    messages
}

/// By its path in the repository.
fn file(path: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).expect(path)
}

fn recorded(name: &str) -> Vec<u8> {
    file(&format!("examples/captures/{name}.pcap"))
}

/// One of those that the routing tests draw from the RFCs.
fn figure(name: &str) -> Vec<u8> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../routing/tests/sources/figures.py");
    std::process::Command::new("python3").args([script, name]).output().expect("python3").stdout
}

/// Each frame's EtherType and payload.
fn payloads(capture: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let frames = capture::read(capture, &mut Vec::new()).expect("a capture");
    frames.iter().filter_map(|frame| frame.ethernet_payload()).map(|(kind, payload)| (kind, payload.into())).collect()
}

fn domain(file: &[u8]) -> Option<Domain> {
    let mut report = Report::default();
    let domain = Network::read(file, &mut report).and_then(|network| Domain::new(network, None, &mut report));
    assert_eq!(domain.is_some(), report.errors.is_empty());
    domain
}

fn plan_for_some(domain: &Domain) {
    for router in domain.link_state().routers.iter().take(2) {
        segscope_controller::plan(domain, segscope_p4src::Target::Bmv2, &router.name);
    }
}

fn plan_by(link_state: LinkState) {
    Domain::new(Network::default(), Some(link_state), &mut Report::default()).iter().for_each(plan_for_some);
}
