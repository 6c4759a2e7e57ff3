//! A switch as Session-Reflector.

use std::collections::BTreeMap;
use std::net::IpAddr;

use segscope_model::network::{LocalId, Port};
use segscope_p4src::Target;
use segscope_p4src::contract::PacketOutMode;
use segscope_telemetry::stamp::{Arrival, DataCounts as Counts, OnSwitch, Reflector, ReflectorSettings, Route};
use segscope_telemetry::utc_now;
use segscope_wire::envelope::{Envelope, Steering};
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::ip::{PROTOCOL_UDP, Udp};
use segscope_wire::mpls::LabelEntry;
use segscope_wire::stamp::{ONE_WAY_PORT, Packet};

use super::task::{DataCounts, Incoming, Switch};
use super::{Exchange, Message, Outgoing};
use crate::live::lock;
use crate::plan::{Stamping, is_forwarded};

/// One for each service and one for the global table, since their addresses may be the same.
#[derive(Default)]
pub(super) struct Reflecting {
    settings: ReflectorSettings,
    reflectors: BTreeMap<Option<LocalId>, Reflector>,
}

/// `None` if the switch could not read that far into the reply, and so not give it T3.
fn steering(route: &Route, stamping: &Stamping) -> Option<Steering> {
    let mut sids = route.sids.clone();
    match route.destination.ip() {
        _ if !route.labels.is_empty() => {
            let entries = route.labels.iter().map(|label| LabelEntry::new(*label, u8::MAX));
            (entries.len() <= stamping.most_labels).then(|| Steering::Labels(entries.collect()))
        }
        IpAddr::V6(destination) if !sids.is_empty() => {
            sids.extend((sids.last() != Some(&destination)).then_some(destination));
            (sids.len() <= stamping.most_segments).then_some(Steering::Insert(sids))
        }
        _ => Some(Steering::None),
    }
}

impl Reflecting {
    pub(super) fn follow(&mut self, switch: &Switch) {
        let (mut settings, stamping) = (ReflectorSettings::default(), switch.stamping());
        (settings.protection, settings.is_stateless) = (switch.protection.clone(), stamping.is_stateless);
        self.reflectors.values_mut().for_each(|reflector| reflector.configure(settings.clone()));
        self.settings = settings;
    }

    pub(super) fn serve(&mut self, switch: &Switch, request: &Incoming, counts: &DataCounts, exchange: &Exchange) {
        let (Incoming { punt, packet, udp, time, .. }, stamping) = (request, switch.stamping());
        let (clock, read) = (switch.clock.for_stamp(), punt.local_id.map(|id| counts.get(&id)));
        if udp.dst_port == ONE_WAY_PORT {
            let Ok(test) = Packet::decode(&udp.payload, &switch.protection) else { return };
            if let Some(sender) = lock(&exchange.one_way).get(&(packet.src, test.base.ssid))
                && stamping.links.contains_key(&punt.port)
            {
                let service = stamping.service(punt.local_id).map(String::from);
                let data_received = read.flatten().map(|[_, received]| *received);
                let _ = sender.try_send(Message::Arrived { packet: test, time: *time, clock, data_received, service });
            }
            return;
        }
        let is_own = |address: IpAddr| stamping.own_addresses.contains(&address) || address == switch.mac.link_local();
        let is_local = |address: IpAddr| !is_forwarded(address.into());
        // The data plane also punts what it may not forward.
        if (is_local(packet.dst) && !is_own(packet.dst)) || packet.src.is_multicast() || packet.src.is_unspecified() {
            return;
        }
        let service = punt.local_id.filter(|id| stamping.service(Some(*id)).is_some());
        let reflector = self.reflectors.entry(service).or_insert_with(|| Reflector::new(self.settings.clone()));
        let way_back = service.and_then(|id| stamping.replies.get(&(id, packet.src, packet.is_inserted)));
        let on_switch = OnSwitch {
            format: stamping.format,
            is_chip: switch.sender.target != Target::Bmv2,
            writes_t3: switch.writes_times && (service.is_none() || way_back.is_some()),
            pushes_labels: stamping.most_labels > 0,
            counts: match read {
                None => Counts::OfTestPackets,
                Some(None) => Counts::NotReadYet,
                Some(Some(&[sent, received])) => Counts::Read { received, sent },
            },
            may_steer: service.is_none() && stamping.may_steer(packet.src, punt.port),
        };
        let (source, destination) = ((packet.src, udp.src_port).into(), (packet.dst, udp.dst_port).into());
        let arrival = Arrival { source, destination, ttl: packet.hop_limit, time: *time };
        let is_own = |address| service.is_none() && is_own(address);
        let Ok(Some(mut reply)) = reflector.reflect_on(Some(on_switch), &udp.payload, arrival, clock, is_own) else {
            return;
        };
        let steering = steering(reply.route(), stamping)
            .filter(|_| stamping.may_take(reply.route(), packet.src))
            .unwrap_or_else(|| {
                reply.fall_back();
                Steering::None
            });
        let route = reply.route().clone();
        let plain = Envelope::new(route.source, route.destination.ip(), steering);
        let envelope = &Envelope { dscp: packet.dscp, ..way_back.cloned().unwrap_or(plain) };
        let udp = Udp {
            src_port: udp.dst_port,
            dst_port: udp.src_port,
            payload: reflector.seal(&mut reply, utc_now(), clock),
        };
        match service.filter(|_| way_back.is_none()) {
            Some(id) => answer_in_vrf(switch, id, envelope, &udp),
            None => {
                let link =
                    (route.is_same_link || is_local(envelope.dst)).then_some((punt.port, switch.mac, request.from_mac));
                let format = on_switch.writes_t3.then_some(stamping.format);
                Outgoing { envelope, udp, flow_label: packet.flow_label, link, format }.send(&switch.sender);
            }
        }
    }
}

/// For a host of the VRF that measures to a gateway.
fn answer_in_vrf(switch: &Switch, id: LocalId, envelope: &Envelope, udp: &Udp) {
    let (ether_type, payload) = envelope.around(PROTOCOL_UDP, udp.encode(envelope.src, envelope.dst), 0);
    let frame = Frame { dst: Mac([0; 6]), src: Mac([0; 6]), ether_type, payload: &payload }.encode();
    let _ = switch.sender.frame(PacketOutMode::Vrf, Port(id.0.into()), frame);
}
