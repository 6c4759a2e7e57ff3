//! The addresses that a node has on its cables.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};

use super::Builder;
use super::reader::{Reader, Record};
use super::values;
use crate::network::Attachment;
use crate::stable_hash;

/// A /31 of 169.254.0.0/16. IS-IS routers want an IPv4 address from their neighbour, even where nobody gave it one.
fn link_local(ends: [&Attachment; 2]) -> [IpNet; 2] {
    const PAIRS: u64 = 254 * 128;
    let pair = stable_hash(&format!("{} {}", ends[0].min(ends[1]), ends[0].max(ends[1]))) % PAIRS;
    let first = Ipv4Addr::new(169, 254, 1, 0).to_bits() + 2 * pair as u32;
    [ends[0] > ends[1], ends[0] < ends[1]]
        .map(|is_second| Ipv4Net::new_assert((first + u32::from(is_second)).into(), 31).into())
}

/// Whether it is neither the first address of a subnet, nor IPv4's last, unless there are only those two.
fn is_usable(net: IpNet, address: IpAddr) -> bool {
    let is_reserved = address == net.network() || (address.is_ipv4() && address == net.broadcast());
    net.contains(&address) && (!is_reserved || net.prefix_len() + 1 == net.max_prefix_len())
}

impl Builder {
    /// A pair of IPv4 addresses, and perhaps one of IPv6.
    pub(super) fn link_addresses(&mut self, r: &mut Reader, link: &Record, ends: [&Attachment; 2]) -> Vec<[IpNet; 2]> {
        let (ipv4, ipv6): (Vec<_>, _) =
            r.each(link, "addresses", values::subnet_address).into_iter().partition(|(net, _)| net.addr().is_ipv4());
        let mut pair = |given: Vec<(IpNet, u32)>| match given[..] {
            [(near, line), (far, _)]
                if near.trunc() == far.trunc() && [near, far].iter().all(|net| is_usable(*net, net.addr())) =>
            {
                for (net, end) in [near, far].into_iter().zip(ends) {
                    self.addresses.claim(r.report, net.addr(), net.addr(), line, format!("{end}'s address"));
                }
                Some([near, far])
            }
            [] => None,
            _ => {
                let why = "a link's `addresses` are two that hosts of one subnet can have, such as [10.1.2.1/30, 10.1.2.2/30], \
                           or two of each IP version";
                r.report.error(link.line("addresses"), why);
                None
            }
        };
        [pair(ipv4).unwrap_or_else(|| link_local(ends))].into_iter().chain(pair(ipv6)).collect()
    }

    /// Each subnet of a host gets the gateway that was given, or else its first address that is free.
    /// This comes when every host has claimed its own.
    pub(super) fn gateways(&mut self, r: &mut Reader, name: &str, record: &Record) {
        let given = r.each(record, "gateway", values::address);
        let Some(host) = self.network.hosts.get(name) else { return };
        let Some(node) = self.network.nodes.get_mut(&host.at.node) else { return };
        let of_service = host.service.as_ref().map(|service| self.service_addresses.get(service));
        let Some(taken) = of_service.unwrap_or(Some(&self.addresses)) else { return };
        let is_free =
            |address: &IpAddr| !taken.has(address) || (of_service.is_none() && node.addresses.contains(address));
        for (gateway, line) in &given {
            if !host.addresses.iter().any(|net| is_usable(*net, *gateway)) {
                r.report.error(*line, format!("the gateway {gateway} is no usable address of {name}'s subnets"));
            } else if !is_free(gateway) {
                taken.check(r.report, gateway, gateway, *line, &format!("{name}'s gateway"));
            }
        }
        let mut gateways: Vec<IpNet> = Vec::new();
        for net in &host.addresses {
            let given = given.iter().map(|(gateway, _)| *gateway).filter(|gateway| net.contains(gateway));
            let gateway = given.chain(net.hosts().filter(|address| is_usable(*net, *address))).find(is_free);
            let gateway = gateway.map(|address| IpNet::new_assert(address, net.prefix_len()));
            gateways.extend(gateway.filter(|gateway| !gateways.contains(gateway)));
        }
        node.ports.entry(host.at.port).and_modify(|port| port.addresses = gateways);
    }
}
