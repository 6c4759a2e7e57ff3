//! The headers of `ping` and `traceroute` (draft-ietf-6man-spring-srv6-oam section 6).

use std::net::IpAddr;

use ipnet::IpNet;
use segscope_p4src::Feature;
use segscope_wire::envelope::{Envelope, Steering};

use super::{Compiler, Step, router_named};
use crate::domain::Domain;
use crate::domain::packing::pack;
use crate::network::{DataPlane, Waypoint};

impl Domain {
    /// Those at which a node answers, the best first: its own, then its locator's, then those of its ports.
    pub fn addresses_of(&self, name: &str) -> Vec<IpAddr> {
        let (node, router) = (self.network.nodes.get(name), self.link_state.find(name));
        let of_sid = router.and_then(|router| self.link_state.node_sid(router)).map(|(prefix, _)| prefix);
        let of_sid = of_sid.filter(|prefix| prefix.prefix_len() == prefix.max_prefix_len()).map(|prefix| prefix.addr());
        let source = self
            .source_address_of(name)
            .filter(|it| self.network.profile.has(Feature::Srv6) || self.locator_owner(*it).is_none());
        let ports = node
            .into_iter()
            .flat_map(|node| node.ports.values())
            .filter(|port| !self.network.is_in_service(&port.peer));
        let on_ports = ports.flat_map(|port| &port.addresses).map(IpNet::addr);
        let routed = on_ports.filter(|address| !matches!(address, IpAddr::V4(address) if address.is_link_local()));
        let own = node.into_iter().flat_map(|node| node.addresses.iter().copied());
        own.chain(of_sid).chain(source.map(IpAddr::V6)).chain(routed).collect()
    }

    /// From a node to an address, or to the node or host of a name. An error is a sentence for the user.
    pub fn echo_route(&self, from: &str, to: &str, via: &[String]) -> Result<Envelope, String> {
        let candidates = match (to.parse::<IpAddr>(), self.network.hosts.get(to)) {
            (Ok(address), _) if address.is_multicast() || address.is_unspecified() => {
                return Err(format!("{address} is not the address of one node"));
            }
            (Ok(address), _) => vec![address],
            (_, Some(host)) if let Some(service) = &host.service => {
                return Err(format!("{to} is in the service {service}, and only the global table is reached"));
            }
            (_, Some(host)) => host.addresses.iter().map(IpNet::addr).collect(),
            _ if self.link_state.find(to).is_some() => self.addresses_of(to),
            _ => {
                self.addresses_of(&self.network.node_name(to).map_err(|why| format!("it is no IP address, and {why}"))?)
            }
        };
        self.route_to_any(from, to, &candidates, &self.network.waypoints(via)?)
    }

    pub(super) fn route_to_any(
        &self,
        from: &str,
        to: &str,
        candidates: &[IpAddr],
        via: &[Waypoint],
    ) -> Result<Envelope, String> {
        // A host outside the domain cannot answer to a SID.
        let is_sid =
            |address: &IpAddr| matches!(address, IpAddr::V6(address) if self.locator_owner(*address).is_some());
        let is_outside = |dst: IpAddr| {
            self.network
                .hosts_of(None)
                .any(|(_, host)| !host.trusted && host.addresses.iter().any(|net| net.addr() == dst))
        };
        let own = self.addresses_of(from);
        let with_source = |dst: &IpAddr| {
            let fits = |src: &&IpAddr| src.is_ipv4() == dst.is_ipv4() && !(is_sid(src) && is_outside(*dst));
            Some((*own.iter().find(fits)?, *dst))
        };
        let usable = candidates.iter().filter(|dst| dst.is_ipv6() || via.is_empty());
        let mut pairs: Vec<_> = usable.filter_map(with_source).collect();
        pairs.sort_by_key(|(_, dst)| dst.is_ipv4());
        let Some(&(src, dst)) = pairs.first() else {
            return Err(match candidates {
                [] => format!("{to} has no address"),
                _ if !via.is_empty() && candidates.iter().all(IpAddr::is_ipv4) => {
                    "only an IPv6 packet can have waypoints".into()
                }
                _ => {
                    format!("{from} has no address at which {to} could answer; give it an `address` of that IP version")
                }
            });
        };
        let IpAddr::V6(target) = dst else { return Ok(Envelope::new(src, dst, Steering::None)) };
        let mut segments = Vec::new();
        if !via.is_empty() {
            let compiler = Compiler::through(self, from, via, DataPlane::Srv6)?;
            let mut waypoints = compiler.segments()?;
            if let Some(Step::Visit(router, _)) = compiler.steps.last() {
                waypoints.push(compiler.end_sid(*router)?);
            }
            segments = [pack(self, &waypoints), vec![target]].concat();
            let most = self.network.profile.max_segments;
            if segments.len() > most.into() {
                return Err(format!(
                    "it needs {} SRH entries, and the profile's max_segments is {most}",
                    segments.len()
                ));
            }
        }
        router_named(self, from)?;
        let steering = if segments.is_empty() { Steering::Container(target) } else { Steering::Insert(segments) };
        Ok(Envelope::new(src, self.final_address(target).into(), steering))
    }
}
