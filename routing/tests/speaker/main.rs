//! IS-IS speakers in a simulation. The reference is the network file itself.

mod adjacency;
mod flex_algo;
mod flooding;
mod learning;
mod restart;
mod simulation;

use segscope_model::network::Network;
use segscope_model::{Domain, Report};

const MICROTAP: &str = include_str!("../../../examples/microtap.yaml");

fn domain(file: &str) -> Domain {
    let mut report = Report::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    domain.unwrap_or_else(|| panic!("{report:#?}"))
}

fn on_lans(file: &str) -> String {
    file.lines()
        .map(
            |line| if line.contains("between") { line.replace("] }", "], circuit: lan }") } else { line.into() } + "\n",
        )
        .collect()
}

const AREAS: &str = "version: 1
nodes:
  a: { locator: fc00:0:1::/48, isis: { level: 1 } }
  b: { locator: fc00:0:2::/48, isis: { level: 1-2 } }
  c: { locator: fc00:0:3::/48, isis: { level: 2, area: 49.0002 } }
  d: { locator: fc00:0:4::/48, isis: { level: 1-2, area: 49.0003 } }
  e: { locator: fc00:0:5::/48, isis: { level: 1, area: 49.0003 } }
links:
  - { between: [a/2, b/1] }
  - { between: [b/3, c/2] }
  - { between: [c/4, d/3] }
  - { between: [d/5, e/4] }
  - { between: [a/5, e/1] }
";
