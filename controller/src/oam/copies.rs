//! The copies that the O-flag asks for. Each is logged, exported and joined with the others, and none is answered.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use segscope_model::{Domain, stable_hash};
use segscope_telemetry::collector::Findings;
use segscope_telemetry::oam::{Joiner, Sighting, digest};
use segscope_telemetry::utc_now;
use segscope_wire::ethernet::Frame;
use segscope_wire::ip::Ipv6Packet;
use segscope_wire::ipfix::Observation;
use tracing::{info, warn};

use crate::{Clock, Punt};

#[derive(Debug, Default)]
pub(crate) struct Copies {
    pub(crate) joiner: Joiner,
    /// With where it sends to.
    socket: Option<(SocketAddr, UdpSocket)>,
    /// The records that each node has exported.
    exported: BTreeMap<String, u32>,
    has_warned: bool,
}

fn open(collector: SocketAddr) -> std::io::Result<UdpSocket> {
    let own = match collector.ip() {
        loopback if loopback.is_loopback() => SocketAddr::new(loopback, 0),
        other if other.is_ipv4() => (Ipv4Addr::UNSPECIFIED, 0).into(),
        _ => (Ipv6Addr::UNSPECIFIED, 0).into(),
    };
    let socket = UdpSocket::bind(own)?;
    socket.set_nonblocking(true).map(|()| socket)
}

impl Copies {
    pub(crate) fn take(&mut self, node: &str, domain: Option<&Domain>, clock: Clock, punt: &Punt) {
        let packet = Frame::decode(&punt.frame).and_then(|frame| Ipv6Packet::decode(frame.payload));
        let (Some(tai), Ok(packet)) = (punt.tai, packet) else { return };
        let (time, digest, port) = (clock.utc(tai), digest(&packet), punt.port.0);
        let Ipv6Packet { src, dst, flow_label, hop_limit, srh: Some(srh), .. } = packet else { return };
        let (seconds, nanos) = (tai / 1_000_000_000, tai % 1_000_000_000);
        info!(
            node,
            event = "o_flag",
            port,
            "{node}: O-flag copy from port {port} at {seconds}.{nanos:09} TAI: {src} > {dst}"
        );
        self.joiner.take(
            digest,
            Sighting { node: node.into(), time, clock_error: clock.uncertainty(), hop_limit },
            utc_now(),
        );

        let Some((domain, collector)) = domain.and_then(|domain| Some((domain, domain.network().oam_export?))) else {
            return;
        };
        let observation = Observation {
            time: time.as_nanos() as u64,
            node: domain.source_address_of(node).unwrap_or(Ipv6Addr::UNSPECIFIED),
            interface: port.into(),
            source: src,
            flow_label,
            hop_limit,
            digest,
            active_segment: dst,
            srh,
        };
        let count = self.exported.entry(node.into()).or_default();
        let message = observation.message(stable_hash(node) as u32, std::mem::replace(count, count.wrapping_add(1)));
        let outcome = self.export(collector, &message);
        if let (Err(error), false) = (&outcome, std::mem::replace(&mut self.has_warned, outcome.is_err())) {
            warn!(node, event = "fault", "{node}: cannot export O-flag copies to {collector}: {error}");
        }
    }

    fn export(&mut self, collector: SocketAddr, message: &[u8]) -> std::io::Result<usize> {
        let known = self.socket.take().filter(|(to, _)| *to == collector);
        let (_, socket) =
            self.socket.insert(known.map_or_else(|| open(collector).map(|socket| (collector, socket)), Ok)?);
        socket.send_to(message, collector)
    }

    /// The delays of the packets whose copies have had their time. They belong to the interval that ends at `end`.
    pub(crate) fn joined(&mut self, end: Duration) -> Findings {
        let mut findings = Findings::default();
        self.joiner.advance(utc_now(), end, &mut findings);
        findings
    }
}
