//! SRv6 OAM (RFC 9259): ping, traceroute, loops over every link, and the copies of the O-flag.

mod copies;
mod every_link;
mod ping;
mod result;
mod traceroute;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub(crate) use copies::Copies;
use result::{Outcome, QuotedSrh};
pub(crate) use result::{PingResult, TracerouteResult};
use segscope_model::Domain;
use segscope_p4src::contract::PacketOutMode;
use segscope_wire::envelope::{Contents, Envelope};
use segscope_wire::ethernet::Frame;
use segscope_wire::icmp::Icmp;
use segscope_wire::ip::{Ipv6Packet, PROTOCOL_ICMP, PROTOCOL_ICMPV6, PROTOCOL_UDP};
use tokio::sync::mpsc;

use crate::live::lock;
use crate::packet_io::ProbeSender;
use crate::probes::Probes;
use crate::{Controller, Punt};

/// Names and values are written as on the command line.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EchoOrder {
    pub from: String,
    /// With none, `ping` loops over every link.
    pub to: Option<String>,
    pub via: Vec<String>,
    /// Packets in all, for each hop, or for each link.
    pub count: Option<u32>,
    pub interval_us: Option<u64>,
    pub timeout_us: Option<u64>,
    pub max_hops: Option<u8>,
}

impl EchoOrder {
    fn count(&self, usual: u32, most: u32) -> Result<u32, String> {
        Some(self.count.unwrap_or(usual))
            .filter(|count| (1..=most).contains(count))
            .ok_or(format!("the count is 1 to {most}"))
    }

    fn period(given: Option<u64>, usual: Duration) -> Result<Duration, String> {
        let allowed = Duration::from_millis(1)..=Duration::from_secs(10);
        Some(given.map_or(usual, Duration::from_micros))
            .filter(|it| allowed.contains(it))
            .ok_or("a time is from 1ms to 10s".into())
    }

    fn timeout(&self) -> Result<Duration, String> {
        Self::period(self.timeout_us, Duration::from_secs(2))
    }
}

/// What came back for one packet.
#[derive(Debug)]
struct Answer {
    sequence: u16,
    at: Instant,
    from: IpAddr,
    /// `None` for a reply, or for the packet itself at the end of its loop.
    error: Option<Icmp>,
}

/// The commands that wait for answers, by their node and their identifier.
#[derive(Debug, Default)]
pub(crate) struct Echoes(Mutex<HashMap<(String, u16), mpsc::Sender<Answer>>>);

/// The identifier and the sequence number of an echo, or of a traceroute's datagram.
fn numbers(packet: &Contents) -> Option<(u16, u16)> {
    let pair = |bytes: [u8; 4]| (u16::from_be_bytes([bytes[0], bytes[1]]), u16::from_be_bytes([bytes[2], bytes[3]]));
    match (packet.protocol, &packet.payload[..]) {
        (PROTOCOL_ICMP, &[0 | 8, _, _, _, a, b, c, d, ..])
        | (PROTOCOL_ICMPV6, &[128 | 129, _, _, _, a, b, c, d, ..]) => Some(pair([a, b, c, d])),
        // Its length, since a router may quote no more than the header.
        (PROTOCOL_UDP, &[a, b, _, _, c, d, ..]) => Some(pair([a, b, c, d])),
        _ => None,
    }
}

impl Echoes {
    /// False if no command here waits for it.
    pub(crate) fn give(&self, node: &str, punt: &Punt) -> bool {
        let waiting = lock(&self.0);
        let give = || {
            let frame = Frame::decode(&punt.frame).ok()?;
            let packet = Contents::of_packet(frame.payload)
                .ok()
                .filter(|it| matches!(it.protocol, PROTOCOL_ICMP | PROTOCOL_ICMPV6))?;
            let message = Icmp::decode(&packet.payload, packet.src, packet.dst).ok()?;
            // A policy on the way may have put the packet in another.
            let quoted = || numbers(&Contents::decode(frame.ether_type, &message.body).ok()?);
            let is_error = if packet.src.is_ipv4() { matches!(message.kind, 3 | 11 | 12) } else { message.kind < 128 };
            let (id, sequence) = if is_error { quoted() } else { numbers(&packet) }?;
            let answer = Answer { sequence, at: punt.received, from: packet.src, error: is_error.then_some(message) };
            waiting.get(&(node.to_owned(), id)).map(|command| command.try_send(answer))
        };
        !waiting.is_empty() && punt.dropped.is_none() && punt.local_id.is_none() && give().is_some()
    }
}

/// One command's hold on a switch.
struct Echoer {
    node: String,
    id: u16,
    domain: Arc<Domain>,
    sender: ProbeSender,
    answers: mpsc::Receiver<Answer>,
    probes: Arc<Probes>,
}

impl Controller {
    fn echoer(&self, order: &EchoOrder) -> Result<Echoer, String> {
        const QUEUE: usize = 4096;
        let node = self.configured().network().end_of_trace(&order.from)?;
        let ((sender, domain), probes, (give, answers)) = (self.source(&node)?, self.probes(), mpsc::channel(QUEUE));
        let (random, mut waiting) = (RandomState::new(), lock(&probes.echoes.0));
        // Also a traceroute's source port, so none of the well-known ones.
        let mut drawn = (0u32..).map(|attempt| random.hash_one(attempt) as u16 | 0x8000);
        let id = drawn.find(|id| !waiting.contains_key(&(node.clone(), *id))).unwrap_or_default();
        waiting.insert((node.clone(), id), give);
        drop(waiting);
        Ok(Echoer { node, id, domain, sender, answers, probes })
    }
}

impl Echoer {
    /// Gives the time at which it left. The switch takes one off the hop limit as it routes it.
    fn send(
        &self,
        envelope: &Envelope,
        hop_limit: u8,
        protocol: u8,
        payload: Vec<u8>,
        flow_label: u32,
    ) -> Result<Instant, String> {
        let envelope = Envelope { hop_limit: hop_limit.saturating_add(1), ..envelope.clone() };
        let ((ether_type, bytes), now) = (envelope.around(protocol, payload, flow_label), Instant::now());
        self.sender
            .route(PacketOutMode::Route, ether_type, &bytes)
            .map(|()| now)
            .map_err(|error| format!("{}: {error}", self.node))
    }

    /// The draft's has 100 bytes.
    fn send_echo(&self, envelope: &Envelope, sequence: u16, flow_label: u32) -> Result<Instant, String> {
        const HOP_LIMIT: u8 = 64;
        let (kind, protocol) = if envelope.src.is_ipv4() { (8, PROTOCOL_ICMP) } else { (128, PROTOCOL_ICMPV6) };
        let request =
            Icmp { kind, code: 0, parameter: u32::from(self.id) << 16 | u32::from(sequence), body: (0..52).collect() };
        self.send(envelope, HOP_LIMIT, protocol, request.encode(envelope.src, envelope.dst), flow_label)
    }

    /// What has come already is given even after the deadline.
    async fn answer(&mut self, deadline: Instant) -> Option<Answer> {
        tokio::time::timeout_at(deadline.into(), self.answers.recv()).await.ok().flatten()
    }

    /// The node that has an address, or in whose locator it lies.
    fn node_at(&self, address: IpAddr) -> Option<&str> {
        let (domain, link_state) = (&self.domain, self.domain.link_state());
        let of_sid = if let IpAddr::V6(sid) = address { domain.locator_owner(sid) } else { None };
        let named = link_state.routers.iter().find(|router| domain.addresses_of(&router.name).contains(&address));
        let host =
            || domain.network().hosts_of(None).find(|(_, host)| host.addresses.iter().any(|net| net.addr() == address));
        named
            .or(of_sid.map(|router| &link_state[router]))
            .map(|router| router.name.as_str())
            .or_else(|| Some(host()?.0))
    }

    /// With its round trip in µs.
    fn describe(&self, answer: &Answer, sent: Instant) -> (Outcome, u64) {
        let round_trip = answer.at.saturating_duration_since(sent).as_micros() as u64;
        let node = Some(self.node_at(answer.from).map(String::from));
        let mut row = Outcome { result: "reply", from: Some(answer.from), node, ..Outcome::default() };
        let Some(error) = &answer.error else { return (row, round_trip) };
        let is_ipv4 = answer.from.is_ipv4();
        row.result = match (is_ipv4, error.kind, error.code) {
            (true, 11, _) | (false, 3, _) => "time_exceeded",
            (true, 3, 3) | (false, 1, 4) => "port_unreachable",
            (true, 3, 0) | (false, 1, 0) => "no_route",
            (true, 3, 4) | (false, 2, _) => "too_big",
            (true, 3, _) | (false, 1, _) => "unreachable",
            (true, 12, _) | (false, 4, _) => "parameter_problem",
            _ => "error",
        };
        (row.r#type, row.code) = (Some(error.kind), Some(error.code));
        match (is_ipv4, error.kind) {
            (false, 4) => row.pointer = Some(error.parameter),
            (true, 3 | 11) | (false, 1 | 3) => {
                let interface =
                    error.interface(is_ipv4).map(|it| if it.name.is_empty() { it.index.to_string() } else { it.name });
                row.interface = Some(interface);
            }
            _ => {}
        }
        if let Ok(Ipv6Packet { dst, srh, .. }) = Ipv6Packet::decode(&error.body) {
            row.destination = Some(dst);
            row.srh = Some(srh.map(|srh| QuotedSrh { segments: srh.segments, segments_left: srh.segments_left }));
        }
        (row, round_trip)
    }
}

impl Drop for Echoer {
    fn drop(&mut self) {
        lock(&self.probes.echoes.0).remove(&(self.node.clone(), self.id));
    }
}
