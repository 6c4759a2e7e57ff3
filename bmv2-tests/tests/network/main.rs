mod clock;
mod controller;
mod copies;
mod differential;
mod draft;
mod edge;
mod flex_algo;
mod frr;
mod generator;
mod measure;
mod microtap;
mod mna;
mod mpls;
mod o_flag;
mod oam;
mod own_p4;
mod p4info;
mod path_tracing;
mod routing;
mod running;
mod services;
mod srv6;
mod tap_orders;
mod trace;
mod tsf;

use segscope_bmv2_tests::packet::{V4, V6, udp, v4, v6};

const MICROTAP: &str = include_str!("../../../examples/microtap.yaml");
const DIAMONDS: &str = include_str!("../../../examples/diamonds.yaml");
const SERVICES: &str = include_str!("../../../examples/services.yaml");
const VARIETY: &str = include_str!("../../networks/variety.yaml");

const SRC: &str = "2001:db8:1::2";
const DST: &str = "2001:db8:4::2";

/// Without SRv6 every policy pushes labels, and there is no room for twelve.
fn variety_for_labels() -> String {
    VARIETY.replace("via: [e, b, e, b, e, b, e, b, e, b, e, d]", "via: [e, b, e, b, e, b, e, d]")
}

/// From src to dst.
fn plain_v4() -> V4 {
    v4("10.0.1.2", "10.0.4.2", udp("10.0.1.2", "10.0.4.2", b"four"))
}

fn plain_v6() -> V6 {
    v6(SRC, DST, udp(SRC, DST, b"six"))
}

/// The host's `CLOCK_TAI` before and after some work, widened by the uncertainty of the switches' clocks.
fn during<T>(
    net: &mut segscope_bmv2_tests::Net,
    work: impl FnOnce(&mut segscope_bmv2_tests::Net) -> T,
) -> (T, std::ops::Range<u64>) {
    let slack = net.lab.clock_uncertainty().as_nanos() as u64;
    let before = segscope_controller::tai_now();
    let outcome = work(net);
    (outcome, before - slack..segscope_controller::tai_now() + slack)
}
