//! ARP and Neighbor Discovery.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use segscope_model::network::{Host, Port, ServiceKind};
use segscope_wire::ethernet::{ETHER_TYPE_ARP, Frame, Mac};
use segscope_wire::icmp::Icmp;
use segscope_wire::neighbor::{Arp, Discovery, solicited_node};

use super::{Packet, Reaction, SlowPath};

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

fn has(host: &Host, address: IpAddr) -> bool {
    host.addresses.iter().any(|net| net.addr() == address)
}

impl SlowPath<'_> {
    /// Those of this node whose Ethernet address the file leaves open.
    pub(crate) fn hosts_to_resolve(&self) -> impl Iterator<Item = (&String, &Host)> {
        let network = self.domain.network();
        let is_on_circuit =
            |host: &Host| host.service.as_ref().is_some_and(|it| network.services[it].kind == ServiceKind::Ethernet);
        network
            .hosts
            .iter()
            .filter(move |(_, host)| host.at.node == self.name && !host.is_mac_given && !is_on_circuit(host))
    }

    pub(crate) fn solicit(&self, host: &Host) -> Option<Reaction> {
        let port = host.at.port;
        let frame = match host.addresses.first()?.addr() {
            IpAddr::V4(target) => {
                let own =
                    self.addresses_on(port).find_map(|own| if let IpAddr::V4(own) = own { Some(own) } else { None });
                let sender = (self.node.mac, own.unwrap_or(Ipv4Addr::UNSPECIFIED));
                let request = Arp { is_reply: false, sender, target: (Mac([0; 6]), target) };
                self.frame(Mac::BROADCAST, ETHER_TYPE_ARP, &request.encode())
            }
            IpAddr::V6(target) => {
                let (group, own) = (solicited_node(target), self.node.mac.link_local().into());
                let message = Discovery { advertised: None, target, mac: Some(self.node.mac) }.message();
                self.icmp_frame(Mac::of_ipv6_group(group), own, group.into(), Discovery::HOP_LIMIT, &message)?
            }
        };
        Some(Reaction::Send(port, frame))
    }

    /// A host speaks only for its own addresses, on its own port.
    fn learn(&self, port: Port, address: IpAddr, mac: Mac) -> Option<Reaction> {
        let (name, _) = self.hosts_to_resolve().find(|(_, host)| host.at.port == port && has(host, address))?;
        (!mac.is_multicast()).then(|| Reaction::Learn(name.clone(), mac))
    }

    /// Ports are routed, so the node also stands in for the hosts that share a subnet across them.
    fn answers_for(&self, port: Port, address: IpAddr) -> bool {
        let is_elsewhere = |host: &Host| (host.at.node != self.name || host.at.port != port) && has(host, address);
        self.is_own_on(port, address) || self.hosts().any(is_elsewhere)
    }

    fn is_own_on(&self, port: Port, address: IpAddr) -> bool {
        let loopbacks = self.node.addresses.iter().copied().filter(|_| self.service.is_none());
        self.addresses_on(port).chain(loopbacks).any(|own| own == address)
    }

    pub(super) fn on_arp(&self, port: Port, frame: &Frame) -> Option<Vec<Reaction>> {
        let Arp { is_reply, sender, target: (_, target) } = Arp::decode(frame.payload).ok()?;
        let reply = (!is_reply && sender.1 != target && self.answers_for(port, target.into())).then(|| {
            let reply = Arp { is_reply: true, sender: (self.node.mac, target), target: sender };
            Reaction::Send(port, self.frame(sender.0, ETHER_TYPE_ARP, &reply.encode()))
        });
        Some(self.learn(port, sender.1.into(), sender.0).into_iter().chain(reply).collect())
    }

    pub(super) fn on_discovery(
        &self,
        port: Port,
        frame: &Frame,
        packet: &Packet,
        message: &Icmp,
    ) -> Option<Vec<Reaction>> {
        let Discovery { advertised, target, mac } =
            Discovery::decode(message).ok().filter(|_| packet.hop_limit == Discovery::HOP_LIMIT)?;
        let speaks_for = if advertised.is_some() { target.into() } else { packet.src };
        let mut reactions: Vec<_> = mac.and_then(|mac| self.learn(port, speaks_for, mac)).into_iter().collect();
        if advertised.is_none() && self.answers_for(port, target.into()) {
            // One that tests whether the address is free has none to be answered at (RFC 4861 section 7.2.4).
            let (to, dst, solicited) = if packet.src.is_unspecified() {
                (Mac::of_ipv6_group(ALL_NODES), ALL_NODES.into(), 0)
            } else {
                (mac.unwrap_or(frame.src), packet.src, Discovery::SOLICITED)
            };
            // A proxy's answer must not replace the owner's (section 7.2.8).
            let overrides = if self.is_own_on(port, target.into()) { Discovery::OVERRIDE } else { 0 };
            let advertised = Some(Discovery::ROUTER | overrides | solicited);
            let message = Discovery { advertised, target, mac: Some(self.node.mac) }.message();
            let frame = self.icmp_frame(to, target.into(), dst, Discovery::HOP_LIMIT, &message)?;
            reactions.push(Reaction::Send(port, frame));
        }
        Some(reactions)
    }
}
