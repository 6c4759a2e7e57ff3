//! A node's `switch:` section.

use segscope_p4src::{Feature, Target};

use super::reader::{Claims, Reader, Record};
use super::values::{self, number, one_of};
use super::{Builder, MAX_PORT};
use crate::network::{NodeKind, Port, Switch, SwitchKind, Tls};

/// A Tofino's meter counts in steps of about nine packets a second.
const SLOWEST_TOFINO_METER: u32 = 10;

/// `None` is FRR, which users look for here as well as under the node's own `kind`.
const KINDS: [(&str, Option<SwitchKind>); 5] = [
    ("bmv2", Some(SwitchKind::Bmv2)),
    ("embedded", Some(SwitchKind::Embedded)),
    ("stratum", Some(SwitchKind::Stratum)),
    ("bf-switchd", Some(SwitchKind::BfSwitchd)),
    ("frr", None),
];

/// What the file leaves out of the ports is settled by [`Builder::settle_switches`].
pub(super) fn read(r: &mut Reader, node: &Record) -> (Switch, NodeKind) {
    let record = r.section(node, "switch");
    let targets: Vec<_> = Target::ALL.iter().map(|target| (target.name(), *target)).collect();
    let kind = r.optional(&record, "kind", |text| match text.to_lowercase().starts_with("tofino") {
        true => {
            Err("a Tofino's `kind` is its server's, bf-switchd or stratum, and its `target` says which chip".into())
        }
        false => one_of(&KINDS)(text),
    });
    let node_kind = if kind == Some(None) { NodeKind::Frr } else { NodeKind::Switch };
    let kind = kind.flatten().unwrap_or(SwitchKind::Bmv2);
    let is_chip = matches!(kind, SwitchKind::Stratum | SwitchKind::BfSwitchd);
    let target =
        r.optional(&record, "target", one_of(&targets)).unwrap_or(if is_chip { Target::Tofino } else { Target::Bmv2 });
    if kind != SwitchKind::Embedded && is_chip == (target == Target::Bmv2) {
        let fix = if is_chip { "tofino or tofino2" } else { "bmv2, unless `kind` is stratum, bf-switchd or embedded" };
        r.report
            .error(record.line("target"), format!("this kind of switch cannot run that program; `target` is {fix}"));
    }

    // BMv2 takes a CPU port of 0 to mean that there is none.
    let given_cpu_port =
        r.optional(&record, "cpu_port", number(u64::from(target == Target::Bmv2)..=MAX_PORT)).map(Port);
    let chip_ports = target.cpu_ports();
    if is_chip && given_cpu_port.is_some_and(|port| !chip_ports.contains(&port.0)) {
        let ports = chip_ports.iter().map(u16::to_string).collect::<Vec<_>>().join(" or ");
        r.report.warn(record.line("cpu_port"), format!("the server takes packets only from the PCIe port, {ports}"));
    }

    let mut claims = Claims::default();
    given_cpu_port.into_iter().for_each(|port| {
        claims.claim(r.report, port, format!("port {port}"), record.line("cpu_port"), "the CPU port".to_owned())
    });
    let recirculation = r.each(&record, "recirculation_ports", |text| number(0..=MAX_PORT)(text).map(Port));
    for (port, line) in &recirculation {
        claims.claim(r.report, *port, format!("port {port}"), *line, "a recirculation port".to_owned());
        if is_chip && !target.recirculation_ports().contains(&port.0) {
            r.report.warn(*line, format!("port {port} is none of the chip's own for that, so it must be in loopback"));
        }
    }
    let switch = Switch {
        kind,
        tls: tls(r, &record),
        target,
        address: r.optional(&record, "address", values::socket_address),
        // Stratum has no device 0.
        device_id: r
            .optional(&record, "device_id", number(0..=u64::MAX))
            .unwrap_or((kind == SwitchKind::Stratum).into()),
        cpu_port: given_cpu_port.unwrap_or(Port(chip_ports[0])),
        given_cpu_port,
        given_recirculation_ports: recirculation.into_iter().map(|(port, _)| port).collect(),
    };
    if kind == SwitchKind::BfSwitchd && switch.address.as_ref().is_some_and(|address| address.ends_with(":50052")) {
        r.report.warn(record.line("address"), "port 50052 is BF Runtime's; give the one of `--p4rt-server`");
    }
    (switch, node_kind)
}

fn tls(r: &mut Reader, switch: &Record) -> Option<Tls> {
    let line = switch.get("tls")?.line;
    let record = r.section(switch, "tls");
    let [cert, key, server_name] = ["cert", "key", "server_name"].map(|key| r.optional(&record, key, values::text));
    if cert.is_some() != key.is_some() {
        r.report.error(line, "a client certificate needs both `cert` and `key`");
    }
    Some(Tls { ca: r.required(&record, "ca", values::text)?, identity: cert.zip(key), server_name })
}

impl Switch {
    /// What a port is kept for, and the key that says so. A chip's defaults give way to a cable.
    pub(super) fn keeps(&self, port: Port) -> Option<(&'static str, &'static str)> {
        if port == self.cpu_port && (self.given_cpu_port.is_some() || self.target == Target::Bmv2) {
            Some(("CPU port", "cpu_port"))
        } else {
            self.given_recirculation_ports.contains(&port).then_some(("recirculation port", "recirculation_ports"))
        }
    }
}

impl Builder {
    /// For when the cables and the limits are known.
    pub(super) fn settle_switches(&mut self, r: &mut Reader) {
        let network = &mut self.network;
        let makes_copies = [Feature::MicroTap, Feature::OFlag].into_iter().any(|feature| network.profile.has(feature));
        for (name, node) in &mut network.nodes {
            node.switch.cpu_port = node.cpu_port(node.switch.target);
            let Switch { kind, cpu_port, .. } = node.switch;
            let is_chip = matches!(kind, SwitchKind::Stratum | SwitchKind::BfSwitchd);
            let usual = Port(node.switch.target.cpu_ports()[0]);
            if is_chip && node.switch.given_cpu_port.is_none() && cpu_port != usual {
                let fix = "set `cpu_port` to the chip's PCIe port";
                r.report.warn(
                    node.line,
                    format!("{name}/{usual} is in use, so {cpu_port} is taken for the CPU port; {fix}"),
                );
            }
            // A pipe has 128 ports.
            if let Some((port, _)) = node.ports.range(Port(256)..).next()
                && is_chip
                && node.switch.target == Target::Tofino
                && node.switch.given_cpu_port.is_none()
            {
                r.report.warn(node.line, format!("{name}/{port} means four pipes, so set `cpu_port` to 320"));
            }
            let has = |feature| network.profile.on(node.switch.target).has(feature);
            let is_too_much = match node.switch.target {
                Target::Tofino => has(Feature::Services) || (has(Feature::Srv6) && has(Feature::SrMpls)),
                _ => has(Feature::Services) && has(Feature::Srv6),
            };
            if is_chip && is_too_much {
                r.report.warn(node.line, format!("the profile's `features` have never fitted a chip like {name}'s"));
            }
            if kind == SwitchKind::Stratum && makes_copies && (cpu_port == Port(0) || node.ports.contains_key(&Port(0)))
            {
                r.report
                    .warn(node.line, format!("Stratum refuses to mirror to port 0, so {name} can send no copy there"));
            }
            if is_chip && network.profile.has(Feature::OFlag) && network.oam_limit.per_second < SLOWEST_TOFINO_METER {
                let why = format!("a Tofino may round an `o_flag.rate` below {SLOWEST_TOFINO_METER} down to 0");
                r.report.warn(node.line, format!("{name} may make no O-flag copies: {why}"));
            }
        }
    }
}
