//! What users type.

use segscope_model::{Expression, TapId, TapOrder};
use segscope_p4src::Target;

use crate::{domain, file, plan_for_some};

pub(crate) fn network_file(input: &[u8]) {
    domain(input).iter().for_each(plan_for_some);
}

pub(crate) fn network_files() -> Vec<Vec<u8>> {
    let names = "diamonds flex-algo frr-lab microtap mixed oam ospf services testbed watched peers/network";
    let without_comments = |file: Vec<u8>| {
        let text = String::from_utf8_lossy(&file).into_owned();
        text.lines().map(|line| line.split('#').next().unwrap_or(line)).collect::<Vec<_>>().join("\n").into()
    };
    names.split(' ').map(|name| without_comments(file(&format!("examples/{name}.yaml")))).collect()
}

pub(crate) fn expression(input: &[u8]) {
    thread_local!(static DOMAIN: segscope_model::Domain = domain(&file("examples/microtap.yaml")).expect("a sound file"));
    let Ok(expression) = String::from_utf8_lossy(input).parse::<Expression>() else { return };
    // It is stored as text.
    assert_eq!(expression.to_string().parse().as_ref(), Ok(&expression));
    let mut order = TapOrder::new(TapId(1), "r1", "r2", "monitor-1");
    order.matching = Some(expression);
    segscope_controller::plan(&DOMAIN.with(Clone::clone).with_taps("r1", &[order]), Target::Bmv2, "r1");
}

pub(crate) fn expressions() -> Vec<Vec<u8>> {
    let seeds = [
        "dst 10.0.4.0/24 and tcp port 443",
        "(udp || sctp) && src portrange 1000-2000 and dscp 46",
        "ip6 and dst net 2001:db8:4::/64 or icmp",
        "src host 10.0.1.2 and (proto 47 or dst port 53)",
    ];
    seeds.map(Vec::from).into()
}

/// One that it takes is also run.
pub(crate) fn program(input: &[u8]) {
    let (text, switch) = (String::from_utf8_lossy(input), segscope_softswitch::Switch::new(0, 255, |_, _| {}));
    match switch.load(text.to_string()) {
        Ok(()) => [0, 1, 0xff].into_iter().for_each(|byte| _ = switch.receive(1, &[byte; 80])),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}

pub(crate) fn programs() -> Vec<Vec<u8>> {
    ["v1model", "tna"].map(|architecture| file(&format!("fuzz/seeds/{architecture}.p4"))).into()
}
