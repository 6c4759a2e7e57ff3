//! The `ospf:` sections, of the file and of a node.

use std::net::{IpAddr, Ipv4Addr};

use segscope_p4src::Feature;
use segscope_wire::ospf::Scheme;

use super::Builder;
use super::isis::{echo_interval, seconds, secret, spf_delays};
use super::reader::{Claims, Reader, Record};
use super::values::{Parsed, number, one_of};
use crate::network::{Ospf, Peer, Secret};

/// One more is how a router says that it takes no transit traffic (RFC 6987).
const MAX_COST: u32 = 0xfffe;

fn area(text: &str) -> Parsed<Ipv4Addr> {
    let as_number = |_| number(0..=u32::MAX.into())(text).map(Ipv4Addr::from_bits);
    text.parse().or_else(as_number).map_err(|_| "it is a number, or four with dots between them".into())
}

pub(super) fn router_id(text: &str) -> Parsed<Ipv4Addr> {
    text.parse()
        .ok()
        .filter(|id: &Ipv4Addr| !id.is_unspecified())
        .ok_or("it looks like an IPv4 address, and is not 0.0.0.0".into())
}

pub(super) fn read(r: &mut Reader, file: &Record) -> Option<Ospf> {
    file.get("ospf")?;
    let (record, default) = (r.section(file, "ospf"), Ospf::default());
    let given = r.optional(&record, "hello_interval", seconds(1..=16383));
    let is_meant = given.is_some() || (record.get("hello_interval").is_none() && !record.is_faulty);
    let hello_interval = given.unwrap_or(default.hello_interval);
    let dead_interval = r.optional(&record, "dead_interval", seconds(2..=65535)).unwrap_or(hello_interval * 4);
    if is_meant && dead_interval <= hello_interval {
        let message =
            format!("`dead_interval` must be longer than `hello_interval`, which is {}s", hello_interval.as_secs());
        r.report.error(record.line("dead_interval"), message);
    }
    Some(Ospf {
        area: r.optional(&record, "area", area).unwrap_or(default.area),
        hello_interval,
        dead_interval,
        spf_delays: spf_delays(r, &record),
        echo_interval: r.optional(&record, "echo_interval", echo_interval).unwrap_or(default.echo_interval),
        authentication: authentication(r, &record),
    })
}

fn authentication(r: &mut Reader, ospf: &Record) -> Option<(Scheme, Secret)> {
    let line = ospf.get("authentication")?.line;
    let record = r.section(ospf, "authentication");
    let key_id = r.optional(&record, "key_id", number(0..=255)).unwrap_or(1);
    let schemes = [
        ("md5", Scheme::Md5 { key_id }),
        ("hmac-sha-256", Scheme::HmacSha256 { key_id }),
        ("password", Scheme::Password),
    ];
    let (scheme, secret) = (r.required(&record, "algorithm", one_of(&schemes)), secret(r, &record));
    if secret.is_none() {
        r.report.error(line, "`authentication` needs either `key_file` or `key_env`");
    }
    scheme.zip(secret)
}

/// A node's router ID, and its priority.
pub(super) fn of_node(r: &mut Reader, node: &Record, addresses: &[IpAddr]) -> (Option<Ipv4Addr>, u8) {
    let record = r.section(node, "ospf");
    let first =
        addresses.iter().find_map(|address| if let IpAddr::V4(address) = address { Some(*address) } else { None });
    (
        r.optional(&record, "router_id", router_id).or(first),
        r.optional(&record, "priority", number(0..=255)).unwrap_or(1),
    )
}

impl Builder {
    /// What OSPFv2 cannot say.
    pub(super) fn check_ospf(&self, r: &mut Reader, file: &Record) {
        let (network, line, mut ids) = (&self.network, file.line("ospf"), Claims::default());
        if network.ospf.is_none() {
            return;
        } else if network.isis.is_given {
            r.report.error(line, "the nodes speak either IS-IS or OSPF, and the file has `isis` too");
        }
        for (name, node) in &network.nodes {
            match node.router_id {
                Some(id) => ids.claim(r.report, id, format!("the router ID {id}"), node.line, format!("{name}'s")),
                None => {
                    r.report.error(node.line, format!("{name} needs an IPv4 `address`, or a `router_id` under `ospf`"))
                }
            }
            for (port, used) in &node.ports {
                if matches!(used.peer, Peer::Node { metric, .. } if metric > MAX_COST) {
                    r.report
                        .error(node.line, format!("the metric at {name}/{port} is above {MAX_COST}, the most in OSPF"));
                }
            }
        }
        let has_locators =
            network.profile.has(Feature::Srv6) && network.nodes.values().any(|node| node.locator.is_some());
        let mut of_hosts = network.hosts_of(None).flat_map(|(_, host)| &host.addresses);
        if has_locators || of_hosts.any(|net| net.addr().is_ipv6()) {
            r.report.warn(line, "OSPFv2 carries no IPv6, so running switches learn no locator and no IPv6 route");
        }
    }
}
