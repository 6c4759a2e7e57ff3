//! Frames in, and frames out (RFC 2328 section 8).

use std::net::Ipv4Addr;

use segscope_model::network::Port;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame, Mac};
use segscope_wire::fragment::Datagram;
use segscope_wire::ip::{Ipv4Packet, PROTOCOL_OSPF};
use segscope_wire::ospf::{ALL_D_ROUTERS, ALL_SPF_ROUTERS, Body, Description, Header, Hello, Key, Lsa, Packet};

use super::Speaker;
use super::flooding::Peer;
use super::interface::{Destination, Interface, MOST_NEIGHBORS, group};
use super::neighbor::{Neighbor, NeighborState, Ours, RETRANSMIT};
use crate::Time;

impl Speaker {
    /// Gives whether it was OSPF for this speaker.
    pub fn receive(&mut self, now: Time, port: Port, frame: &[u8]) -> bool {
        let (Some(interface), Ok(frame)) = (self.interfaces.get_mut(&port), Frame::decode(frame)) else { return false };
        let is_for_us = |it: &Ipv4Packet| {
            it.protocol == PROTOCOL_OSPF && [ALL_SPF_ROUTERS, ALL_D_ROUTERS, interface.address()].contains(&it.dst)
        };
        if frame.ether_type != ETHER_TYPE_IPV4 || !Ipv4Packet::decode(frame.payload).as_ref().is_ok_and(is_for_us) {
            return false;
        }
        let whole = Datagram::decode(frame.payload).ok().and_then(|datagram| interface.fragments.add(datagram));
        let is_designated = interface.elected.contains(&interface.address());
        if let Some(packet) =
            whole.filter(|it| it.src != interface.address() && (it.dst != ALL_D_ROUTERS || is_designated))
            && let Err(why) = self.on_packet(now, port, frame.src, &packet)
        {
            self.complain(port, format!("packets from {} are dropped: {why}", packet.src));
        }
        true
    }

    fn on_packet(&mut self, now: Time, port: Port, mac: Mac, ip: &Ipv4Packet) -> Result<(), String> {
        let (interface, mut problems) = (&self.interfaces[&port], Vec::new());
        let sequence =
            Key::verify(self.config.key.as_ref(), &ip.payload).ok_or("they are not authenticated as ours are")?;
        let Packet { router, area, body } =
            Packet::decode(&ip.payload, &mut problems).map_err(|error| error.to_string())?;
        if area != self.config.common.area {
            return Err(format!("it is in area {area}, and we are in {}", self.config.common.area));
        } else if router == self.config.router_id {
            return Err(format!("it has our router ID, {router}"));
        } else if interface.is_lan() && !interface.config.address.contains(&ip.src) {
            return Err(format!("it is not in {}", interface.config.address.trunc()));
        }
        let (from, known) = ((port, router), interface.neighbors.get(&router));
        let state = known.filter(|it| it.address == ip.src).map(|it| it.state);
        if known.is_some_and(|it| sequence < it.cryptographic_sequence) {
            return Err("they repeat earlier ones".into());
        }
        problems.into_iter().for_each(|problem| self.complain(port, problem));
        let outcome = match body {
            Body::Hello(hello) => self.on_hello(now, from, (ip.src, mac), &hello).map(Ok)?,
            Body::Description(given) if state.is_some() => self.on_description(now, from, &given)?,
            _ if state < Some(NeighborState::Exchange) => return Ok(()),
            Body::Request(keys) => self.on_request(from, keys),
            Body::Update(lsas) => lsas.into_iter().try_for_each(|lsa| self.on_lsa(now, from, lsa)),
            Body::Acknowledgment(headers) => {
                headers.iter().for_each(|header| self.on_acknowledgment(now, from, header));
                Ok(())
            }
            Body::Description(_) => Ok(()),
        };
        self.neighbor(from).into_iter().for_each(|neighbor| neighbor.cryptographic_sequence = sequence);
        outcome.unwrap_or_else(|why| self.fall_back(now, from, Some(NeighborState::ExStart), why));
        Ok(())
    }

    /// Section 10.5.
    fn on_hello(
        &mut self,
        now: Time,
        (port, id): Peer,
        (address, mac): Destination,
        hello: &Hello,
    ) -> Result<(), String> {
        let (config, Some(interface)) = (&self.config, self.interfaces.get_mut(&port)) else { return Ok(()) };
        interface.disagreement(hello, config).map_or(Ok(()), Err)?;
        if !interface.neighbors.contains_key(&id) {
            if interface.neighbors.len() >= if interface.is_lan() { MOST_NEIGHBORS } else { 1 } {
                return Err("the link has as many neighbours as it can have".into());
            }
            // So that it need not wait for the next to learn that it is heard.
            interface.hello_due = now;
        }
        let neighbor = interface.neighbors.entry(id).or_insert_with(|| Neighbor::new(address, mac, now));
        // On a LAN, neither need change any LSA.
        if neighbor.mac != mac || (neighbor.state == NeighborState::Init && hello.neighbors.contains(&config.router_id))
        {
            self.backoff.on_event(now, config.common.spf_delays);
        }
        (neighbor.address, neighbor.mac, neighbor.expires) = (address, mac, now + config.common.dead_interval);
        (neighbor.priority, neighbor.declared) = (hello.priority, [hello.designated, hello.backup]);
        if hello.neighbors.contains(&config.router_id) {
            if neighbor.state == NeighborState::Init {
                (neighbor.state, interface.hello_due) = (NeighborState::TwoWay, now);
                self.origin.pacing.schedule(now);
            }
            let has_backup = hello.backup == address || (hello.designated == address && hello.backup.is_unspecified());
            interface.waits_until.take_if(|_| has_backup);
        } else if neighbor.state > NeighborState::Init {
            interface.hello_due = now;
            self.fall_back(now, (port, id), Some(NeighborState::Init), "it no longer hears us");
        }
        self.settle(now, port);
        Ok(())
    }

    /// The outer error is why it is dropped, and the inner one why the exchange must start again.
    fn on_description(
        &mut self,
        now: Time,
        from: Peer,
        given: &Description,
    ) -> Result<Result<(), &'static str>, String> {
        if let Some(mtu) = self.interfaces[&from.0].config.mtu.filter(|mtu| given.mtu > *mtu) {
            return Err(format!("its MTU is {}, and ours {mtu}", given.mtu));
        }
        self.neighbor(from).into_iter().for_each(|it| it.state = it.state.max(NeighborState::TwoWay));
        self.settle(now, from.0);
        let Some(interface) = self.interfaces.get_mut(&from.0) else { return Ok(Ok(())) };
        let (has_higher_id, mtu, room) =
            (self.config.router_id > from.1, interface.config.sent_mtu(), interface.room());
        let ours = Ours { now, has_higher_id, database: &self.database, mtu, room };
        Ok(interface.neighbors.get_mut(&from.1).map_or(Ok(()), |neighbor| neighbor.on_description(given, ours)))
    }

    /// The frames that are due on one port.
    pub(super) fn send_due(&mut self, now: Time, port: Port) -> Vec<Vec<u8>> {
        let Some(interface) = self.interfaces.get_mut(&port) else { return Vec::new() };
        let (room, all, mut packets) = (interface.room(), interface.flooding_group(), Vec::new());
        if interface.hello_due <= now {
            interface.hello_due = now + self.config.common.hello_interval;
            packets.push((group(ALL_SPF_ROUTERS), interface.hello(&self.config)));
        }
        let destinations: Vec<_> = interface.neighbors.values().map(|neighbor| interface.to(neighbor)).collect();
        for (neighbor, to) in interface.neighbors.values_mut().zip(destinations) {
            packets.extend(neighbor.description_due(now).map(|description| (to, Body::Description(description))));
            packets.extend(neighbor.request_due(now, room).map(|keys| (to, Body::Request(keys))));
            let mut keys = std::mem::take(&mut neighbor.adjacency.owed);
            while let Some(key) = neighbor.adjacency.unacknowledged.pop_due(now) {
                neighbor.adjacency.unacknowledged.insert(key, now + RETRANSMIT);
                keys.insert(key);
            }
            packets.extend(
                updates(keys.into_iter().filter_map(|key| self.database.outgoing(key, now)), room).map(|it| (to, it)),
            );
        }
        packets.extend(updates(interface.to_flood.drain(..), room).map(|update| (all, update)));
        let acknowledged = std::mem::take(&mut interface.to_acknowledge);
        packets.extend(
            acknowledged.chunks(room / Header::SIZE).map(|headers| (all, Body::Acknowledgment(headers.into()))),
        );

        let first_id = self.sent;
        self.sent = self.sent.wrapping_add(packets.len() as u16);
        let numbered =
            packets.into_iter().enumerate().map(|(index, packet)| (first_id.wrapping_add(index as u16), packet));
        numbered.flat_map(|(id, (to, body))| self.frames(now, &self.interfaces[&port], to, id, body)).collect()
    }

    fn frames(
        &self,
        now: Time,
        interface: &Interface,
        (dst, mac): (Ipv4Addr, Mac),
        id: u16,
        body: Body,
    ) -> Vec<Vec<u8>> {
        let mut payload = Packet { router: self.config.router_id, area: self.config.common.area, body }.encode();
        self.config.key.iter().for_each(|key| key.sign(&mut payload, self.epoch.wrapping_add(now.as_secs() as u32)));
        let packet = Ipv4Packet { ttl: 1, protocol: PROTOCOL_OSPF, src: interface.address(), dst, payload };
        let frame = |payload: Vec<u8>| {
            Frame { dst: mac, src: interface.config.mac, ether_type: ETHER_TYPE_IPV4, payload: &payload }.encode()
        };
        packet.encode_for_routing(id, interface.config.sent_mtu().into()).into_iter().map(frame).collect()
    }
}

/// An LSA that fits no packet gets one to itself, which IP cuts up.
fn updates(lsas: impl Iterator<Item = Lsa>, room: usize) -> impl Iterator<Item = Body> {
    let mut packets: Vec<(usize, Vec<Lsa>)> = Vec::new();
    for lsa in lsas {
        let size = usize::from(lsa.header.length);
        match packets.last_mut().filter(|(used, _)| used + size <= room) {
            Some((used, lsas)) => *used += usize::from(lsas.push_mut(lsa).header.length),
            None => packets.push((size, vec![lsa])),
        }
    }
    packets.into_iter().map(|(_, lsas)| Body::Update(lsas))
}
