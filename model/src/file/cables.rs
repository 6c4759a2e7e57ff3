//! The `links:` and `hosts:` sections.

use std::net::IpAddr;
use std::time::Duration;

use segscope_p4src::Target;

use super::nodes::DEFAULT_TIME_SHIFT;
use super::policies::{names, one_named};
use super::reader::{Reader, Record};
use super::values::{self, Parsed, number, one_of};
use super::{Builder, default_mac};
use crate::Report;
use crate::network::{Attachment, Circuit, Host, Link, Loss, Peer, PortUse};

const DEFAULT_METRIC: u32 = 10;
const GIGABIT: u64 = 1_000_000_000;

/// One more would take the link out of use (RFC 5305 section 3).
const MAX_METRIC: u64 = 0xff_fffe;

/// One value for both directions, or one for each.
fn both_ways<T: Copy>(
    r: &mut Reader,
    link: &Record,
    key: &str,
    default: T,
    parse: impl Fn(&str) -> Parsed<T>,
) -> [T; 2] {
    match r.each(link, key, parse)[..] {
        [] => [default; 2],
        [(both, _)] => [both; 2],
        [(there, _), (back, _)] => [there, back],
        _ => {
            r.report.error(link.line(key), format!("`{key}` takes one value, or two: there, and back"));
            [default; 2]
        }
    }
}

impl Builder {
    pub(super) fn plug(&mut self, report: &mut Report, at: &Attachment, line: u32, peer: Peer) -> Option<&mut PortUse> {
        let node = self.network.nodes.get_mut(&at.node)?;
        let (user, records) = match &peer {
            Peer::Node { at, .. } => (format!("the link to {at}"), true),
            Peer::Host(name) => {
                (format!("host {name}'s"), self.network.hosts.get(name).is_some_and(|host| host.trusted))
            }
            Peer::Monitor(name) => (format!("monitor {name}'s"), false),
        };
        if let Some((purpose, key)) = node.switch.keeps(at.port) {
            report.error(
                line,
                format!("{at} is {}'s {purpose}; use another port, or set `{key}` under its `switch`", at.node),
            );
        }
        self.ports.claim(report, at.clone(), format!("the port {at}"), line, user);
        // An ID of 0 is an empty slot.
        let interface_id = Some(at.port.0).filter(|id| records && *id != 0);
        let (time_shift, loss, circuit) = (DEFAULT_TIME_SHIFT, Loss::default(), Circuit::default());
        let speed = if node.switch.target == Target::Bmv2 { GIGABIT } else { 100 * GIGABIT };
        let (mtu, te_metric, affinities, addresses) = Default::default();
        let used =
            PortUse { peer, interface_id, time_shift, speed, mtu, loss, circuit, te_metric, affinities, addresses };
        node.ports.insert(at.port, used);
        node.ports.get_mut(&at.port)
    }

    pub(super) fn links(&mut self, r: &mut Reader, file: &Record) {
        for field in r.list(file.get("links")) {
            let record = r.record(field);
            let te_metrics = both_ways(r, &record, "te_metric", None, |text| number(1..=MAX_METRIC)(text).map(Some));
            let affinities = self.affinities(r, &record, "affinity");
            let metrics = both_ways(r, &record, "metric", DEFAULT_METRIC, number(1..=MAX_METRIC));
            let delays = both_ways(r, &record, "delay", Duration::ZERO, values::delay);
            let losses = both_ways(r, &record, "loss", Loss::default(), values::loss);
            let speeds = both_ways(r, &record, "speed", None, |text| values::speed(text).map(Some));
            let mtu = r.optional(&record, "mtu", values::mtu);
            let circuits = [
                ("point-to-point", Circuit::PointToPoint),
                ("p2p", Circuit::PointToPoint),
                ("lan", Circuit::Lan),
                ("broadcast", Circuit::Lan),
            ];
            let circuit = r.optional(&record, "circuit", one_of(&circuits)).unwrap_or_default();
            let Some(between) = r.require(&record, "between") else { continue };
            if r.list(Some(between)).len() != 2 {
                r.report.error(between.line, "`between` takes two ports, such as [r1/2, r2/1]");
                continue;
            }
            let Ok(ends) = <[_; 2]>::try_from(r.each(&record, "between", |text| self.network.attachment(text))) else {
                continue;
            };
            if ends[0].0.node == ends[1].0.node {
                r.report.error(between.line, format!("this link joins {} to itself", ends[0].0.node));
                continue;
            }
            let addresses = self.link_addresses(r, &record, [&ends[0].0, &ends[1].0]);
            for (side, (at, line)) in ends.iter().enumerate() {
                let peer = Peer::Node { at: ends[1 - side].0.clone(), metric: metrics[side], delay: delays[side] };
                if let Some(port) = self.plug(r.report, at, *line, peer) {
                    (port.mtu, port.loss, port.circuit, port.addresses) =
                        (mtu, losses[side], circuit, addresses.iter().map(|pair| pair[side]).collect());
                    (port.te_metric, port.affinities) = (te_metrics[side], affinities.clone());
                    port.speed = speeds[side].unwrap_or(port.speed);
                }
            }
            self.network.links.push(Link { between: ends.map(|(at, _)| at) });
        }
    }

    pub(super) fn hosts(&mut self, r: &mut Reader, file: &Record) {
        let (mut records, services) = (Vec::new(), names(file, "services"));
        for field in r.named(file.get("hosts"), "host") {
            let (name, record) = (field.key, r.record(field));
            self.claim_name(r.report, field, "host");
            let addresses = r.each(&record, "addresses", values::subnet_address);
            let without_length = |text: &str| text.parse::<IpAddr>().map_err(|error| error.to_string());
            for (address, line) in
                (Reader { report: &mut Report::default() }).each(&record, "addresses", without_length)
            {
                r.report.warn(line, format!("{address} has no length, so {name} has no subnet and gets no gateway"));
            }
            let service = r.optional(&record, "service", |text| one_named("service", &services, text));
            // A wrong name is one error, and does not put the host's addresses among the global ones.
            let service = service.or_else(|| record.get("service").map(|_| format!("of {name}")));
            for (address, line) in addresses.iter().map(|(net, line)| (net.addr(), *line)) {
                self.addresses_of(service.as_ref()).claim(
                    r.report,
                    address,
                    address,
                    line,
                    format!("{name}'s address"),
                );
            }
            let mac = r.optional(&record, "mac", values::unicast_mac).unwrap_or_else(|| default_mac(name));
            let trusted = r.optional(&record, "trusted", values::boolean).unwrap_or(false);
            if trusted && service.is_some() {
                r.report.error(record.line("trusted"), format!("{name} is in a service, and so outside the domain"));
            }
            let Some(at) = r.required(&record, "at", |text| self.network.attachment(text)) else { continue };
            let addresses = addresses.into_iter().map(|(address, _)| address).collect();
            let is_mac_given = record.get("mac").is_some();
            let host = Host { line: field.line, at: at.clone(), addresses, mac, is_mac_given, trusted, service };
            self.network.hosts.insert(name.to_owned(), host);
            let mtu = r.optional(&record, "mtu", values::mtu);
            let speed = r.optional(&record, "speed", values::speed);
            if let Some(port) = self.plug(r.report, &at, record.line("at"), Peer::Host(name.to_owned())) {
                (port.mtu, port.speed) = (mtu, speed.unwrap_or(port.speed));
            }
            records.push((name, record));
        }
        records.iter().for_each(|(name, record)| self.gateways(r, name, record));
    }
}
