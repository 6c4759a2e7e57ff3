//! OSPF, BGP and PCEP: against real routers' captures, and against packets built from the RFCs' figures.

mod bgp;
mod bgp_session;
mod exabgp;
mod ospf;
mod ospf_speaker;
mod pcep;

use std::io::Write;
use std::path::Path;
use std::process::Command;

use segscope_model::link_state::{LinkState, Router};
use segscope_model::network::Network;
use segscope_model::{Domain, Outgoing, Report};
use segscope_p4src::CodePoints;

/// The bytes of a function of `figures.py`.
fn figure(name: &str) -> Vec<u8> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sources/figures.py");
    let output = Command::new("python3").args([script, name]).output().expect("these tests need python3");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// A file that the project may not hold. Says so if it is not there.
fn outside(name: &str) -> Option<Vec<u8>> {
    let Some(data) = std::env::var_os("SEGSCOPE_TEST_DATA") else {
        return writeln!(std::io::stderr(), "SKIPPED {name}: SEGSCOPE_TEST_DATA is not set").ok().and(None);
    };
    Some(std::fs::read(Path::new(&data).join("captures/outside").join(name)).unwrap())
}

fn learn(capture: &[u8]) -> (LinkState, Vec<String>) {
    let mut warnings = Vec::new();
    (segscope_routing::link_state(capture, &CodePoints::default(), &mut warnings).unwrap(), warnings)
}

fn domain(file: &str, flooded: Option<LinkState>) -> Domain {
    let mut report = Report::default();
    let network = if file.is_empty() { Some(Network::default()) } else { Network::read(file.as_bytes(), &mut report) };
    network.and_then(|network| Domain::new(network, flooded, &mut report)).unwrap_or_else(|| panic!("{report:?}"))
}

fn router<'a>(link_state: &'a LinkState, name: &str) -> &'a Router {
    &link_state[link_state.find(name).unwrap()]
}

/// Each as `prefix metric via…`.
fn routes(link_state: &LinkState, name: &str) -> Vec<String> {
    let routes =
        link_state.routes(link_state.find(name).unwrap()).into_iter().filter(|route| !route.next_hops.is_empty());
    let via = |route: &segscope_model::Route| {
        route.next_hops.iter().map(|hop| &*link_state[hop.neighbor].name).collect::<Vec<_>>().join(" ")
    };
    routes.map(|route| format!("{} {} {}", route.prefix, route.metric, via(&route))).collect()
}

/// Each next hop of each as `label via out`, where 3 stands for a pop.
fn labels(link_state: &LinkState, name: &str) -> Vec<String> {
    let labels = link_state.labels(link_state.find(name).unwrap());
    let hops = labels.iter().flat_map(|route| route.next_hops.iter().map(move |(hop, out)| (route.label, hop, out)));
    let out = |out: &Outgoing| if let Outgoing::Swap(label) = out { *label } else { 3 };
    hops.map(|(label, hop, outgoing)| format!("{label} {} {}", link_state[hop.neighbor].name, out(outgoing))).collect()
}

#[track_caller]
fn assert_says(warnings: &[String], expected: &[&str]) {
    assert!(
        warnings.len() == expected.len() && warnings.iter().zip(expected).all(|(said, words)| said.contains(words)),
        "{warnings:#?}"
    );
}
