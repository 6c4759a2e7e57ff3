//! The Session-Reflector (RFC 8762 section 4.3, RFC 8972, RFC 9503).

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use segscope_wire::stamp::{Base, Packet, Protection, ReturnPath, SegmentList, TlvType, Transmission};
use segscope_wire::{DecodeError, TimeFormat};

use super::sessions::{SessionId, Sessions};
use super::{Arrival, Clock, NANOS_PER_SECOND, nanos};

// For the Timestamp Information TLV (RFC 8972 sections 5.4 and 5.5).
const SOURCE_NTP: u8 = 1;
const SOURCE_FREE_RUNNING: u8 = 5;
const METHOD_HARDWARE: u8 = 1;
const METHOD_SOFTWARE: u8 = 2;
const METHOD_CONTROL_PLANE: u8 = 3;

/// No packet is under way for longer.
const LONGEST_ECHO_NS: u64 = 60 * NANOS_PER_SECOND as u64;

#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ReflectorSettings {
    pub protection: Protection,
    /// Whether a reply repeats the sender's sequence number.
    pub is_stateless: bool,
    /// The sources whose Return Path is obeyed.
    pub return_path_from: Vec<IpNet>,
}

/// What the Direct Measurement TLV is answered with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DataCounts {
    /// The request came by no SID that is counted, so the session's own packets are.
    OfTestPackets,
    NotReadYet,
    Read {
        received: u32,
        sent: u32,
    },
}

/// How a switch differs from a host, for one request.
#[derive(Debug, Clone, Copy)]
pub struct OnSwitch {
    /// The only one that its data plane writes.
    pub format: TimeFormat,
    pub is_chip: bool,
    /// If not, the controller gives T3.
    pub writes_t3: bool,
    pub pushes_labels: bool,
    pub counts: DataCounts,
    /// Its Return Path is obeyed. This takes the place of `return_path_from`.
    pub may_steer: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// Its reply would be larger than it is.
    #[error("it is shorter than a test packet: 44 bytes, or 112 if authenticated")]
    TooShort,
    #[error("its HMAC is wrong")]
    WrongHmac,
    /// One forged packet would otherwise pass between two reflectors for ever.
    #[error("it is another reflector's reply")]
    IsReply,
}

/// How a reply leaves.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    pub source: IpAddr,
    pub destination: SocketAddr,
    /// Whether it must leave by the link that the request came on.
    pub is_same_link: bool,
    /// To visit first, in this order.
    pub sids: Vec<Ipv6Addr>,
    /// To push, from the top down.
    pub labels: Vec<u32>,
}

impl Route {
    fn back(arrival: &Arrival) -> Self {
        let (source, destination) = (arrival.destination.ip(), arrival.source);
        Self { source, destination, is_same_link: false, sids: Vec::new(), labels: Vec::new() }
    }

    fn along(&self, path: ReturnPath, pushes_labels: bool) -> Option<Self> {
        let mut route = self.clone();
        match path {
            ReturnPath::SameLink => route.is_same_link = true,
            ReturnPath::NoReply | ReturnPath::Explicit { address: None, segments: None } => return None,
            ReturnPath::Explicit { address, segments } => {
                match address {
                    Some(address) if !self.can_use(address) => return None,
                    Some(address) => route.destination.set_ip(address),
                    None => {}
                }
                match segments {
                    Some(SegmentList::Sids(sids)) if self.source.is_ipv6() => route.sids = sids,
                    Some(SegmentList::Labels(labels)) if pushes_labels => route.labels = labels,
                    Some(_) => return None,
                    None => {}
                }
            }
        }
        Some(route)
    }

    /// As either end. Only a sender on this host may have replies sent to its loopback addresses.
    fn can_use(&self, address: IpAddr) -> bool {
        let is_unicast = !address.is_multicast() && !address.is_unspecified() && address == address.to_canonical();
        let is_in_reach = !address.is_loopback() || self.destination.ip().is_loopback();
        is_unicast && is_in_reach && address.is_ipv4() == self.source.is_ipv4()
    }
}

pub struct Reply {
    packet: Packet,
    arrival: Arrival,
    route: Route,
}

impl Reply {
    pub fn route(&self) -> &Route {
        &self.route
    }

    /// For when the route cannot be used. It gives up the Return Path, and says so in that TLV, or else the source
    /// address that was asked for. Gives false if nothing is left to give up.
    pub fn fall_back(&mut self) -> bool {
        let back = Route::back(&self.arrival);
        let unsteered = Route { source: self.route.source, ..back.clone() };
        if self.route == unsteered {
            return std::mem::replace(&mut self.route, back) != self.route;
        }
        let paths = self.packet.tlvs.iter_mut().filter(|tlv| tlv.kind == TlvType::RETURN_PATH);
        paths.for_each(|tlv| tlv.flags.is_unrecognized = true);
        self.route = unsteered;
        true
    }
}

pub struct Reflector {
    settings: ReflectorSettings,
    sessions: Sessions,
}

impl Reflector {
    pub fn new(settings: ReflectorSettings) -> Self {
        Self { settings, sessions: Sessions::default() }
    }

    /// Gives nothing if the sender asked for no reply. `is_own` says whether an address is this node's.
    pub fn reflect(
        &mut self,
        request: &[u8],
        arrival: Arrival,
        clock: Clock,
        is_own: impl FnMut(IpAddr) -> bool,
    ) -> Result<Option<Reply>, Refusal> {
        self.reflect_on(None, request, arrival, clock, is_own)
    }

    /// Takes new settings, and goes on counting its sessions.
    pub fn configure(&mut self, settings: ReflectorSettings) {
        self.settings = settings;
    }

    /// The same on a switch, or with `None` on a host.
    pub fn reflect_on(
        &mut self,
        switch: Option<OnSwitch>,
        request: &[u8],
        arrival: Arrival,
        clock: Clock,
        mut is_own: impl FnMut(IpAddr) -> bool,
    ) -> Result<Option<Reply>, Refusal> {
        let refusal = |error| if error == DecodeError::Hmac { Refusal::WrongHmac } else { Refusal::TooShort };
        let mut packet = Packet::decode(request, &self.settings.protection).map_err(refusal)?;
        let Base { own: sender, ssid, sender: echoed, .. } = packet.base;
        let age = clock.nanos_of(echoed.time, echoed.error_estimate.format()).abs_diff(nanos(arrival.time));
        if echoed != Transmission::default() && age < LONGEST_ECHO_NS {
            return Err(Refusal::IsReply);
        }
        let id = SessionId { sender: arrival.source, reflector: arrival.destination, ssid };
        let counts = self.sessions.counts(id, arrival.time);
        counts.received = counts.received.wrapping_add(1);

        let is_allowed = self.settings.return_path_from.iter().any(|prefix| prefix.contains(&arrival.source.ip()));
        let (mut route, mut may_steer) = (Route::back(&arrival), switch.map_or(is_allowed, |switch| switch.may_steer));
        for tlv in packet.flag_tlvs() {
            match tlv.kind {
                TlvType::TIMESTAMP_INFORMATION => {
                    let source = if clock.error.is_some() { SOURCE_NTP } else { SOURCE_FREE_RUNNING };
                    let arriving = if switch.is_some_and(|it| it.is_chip) { METHOD_HARDWARE } else { METHOD_SOFTWARE };
                    let leaving = if switch.is_some_and(|it| !it.writes_t3) { METHOD_CONTROL_PLANE } else { arriving };
                    tlv.value[..4].copy_from_slice(&[source, arriving, source, leaving]);
                }
                TlvType::DIRECT_MEASUREMENT => {
                    let counts = match switch.map_or(DataCounts::OfTestPackets, |switch| switch.counts) {
                        DataCounts::OfTestPackets => Some([counts.received, counts.reflected]),
                        DataCounts::NotReadYet => None,
                        DataCounts::Read { received, sent } => Some([received, sent]),
                    };
                    tlv.flags.is_unrecognized = counts.is_none();
                    tlv.value[4..].copy_from_slice(counts.unwrap_or_default().map(u32::to_be_bytes).as_flattened());
                }
                TlvType::DESTINATION_NODE_ADDRESS => {
                    let own = tlv.address().filter(|&address| address == arrival.destination.ip() || is_own(address));
                    tlv.flags.is_unrecognized = own.is_none();
                    route.source = own.filter(|&address| route.can_use(address)).unwrap_or(route.source);
                }
                TlvType::RETURN_PATH => {
                    // Only the first counts.
                    let path = ReturnPath::decode(&tlv.value).ok().filter(|_| std::mem::take(&mut may_steer));
                    if path == Some(ReturnPath::NoReply) {
                        return Ok(None);
                    }
                    let steered =
                        path.and_then(|path| route.along(path, switch.is_some_and(|switch| switch.pushes_labels)));
                    tlv.flags.is_unrecognized = steered.is_none();
                    if let Some(steered) = steered {
                        (route, tlv.value) = (steered, ReturnPath::acknowledged(&tlv.value));
                    }
                }
                _ => {}
            }
        }

        let format = switch.filter(|it| it.writes_t3).map_or(sender.error_estimate.format(), |switch| switch.format);
        let sequence = if self.settings.is_stateless { sender.sequence } else { counts.reflected };
        counts.reflected = counts.reflected.wrapping_add(1);
        let own = Transmission { sequence, error_estimate: clock.error_estimate(format), ..Transmission::default() };
        let received = clock.timestamp(arrival.time, format);
        packet.base = Base { own, ssid, received, sender, sender_ttl: arrival.ttl };
        Ok(Some(Reply { packet, arrival, route }))
    }

    /// The UDP payload, with T3. It is as long as the request's.
    pub fn seal(&self, reply: &mut Reply, now: Duration, clock: Clock) -> Vec<u8> {
        let own = &mut reply.packet.base.own;
        own.time = clock.timestamp(now, own.error_estimate.format());
        reply.packet.encode(&self.settings.protection)
    }
}
