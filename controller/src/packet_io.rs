//! Packet-in and packet-out.

use std::sync::Arc;
use std::time::{Duration, Instant};

use segscope_model::network::{LocalId, Port};
use segscope_p4runtime::proto::v1::PacketIn;
use segscope_p4runtime::{Schema, Writer};
use segscope_p4src::Target;
use segscope_p4src::contract::{DropReason, ETHER_TYPE_PACKET_OUT, PacketOutMode, PuntReason};
use segscope_wire::ethernet::{ETHER_TYPE_IPV6, Frame, Mac};

use crate::{Clock, Error, Session, tai_now};

const ECHO_DEADLINE: Duration = Duration::from_secs(5);
/// Punts that were set aside while an echo was awaited. Later ones are dropped.
const MAX_WAITING: usize = 4096;

/// A packet that the switch gave to its controller.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Punt {
    pub reason: PuntReason,
    /// Where it entered the switch.
    pub port: Port,
    /// When it did, in nanoseconds of TAI. `None` until the clock has been learned.
    pub tai: Option<u64>,
    pub frame: Vec<u8>,
    pub(crate) dropped: Option<DropReason>,
    /// Of the service or the Path Segment ID by which it came.
    pub(crate) local_id: Option<LocalId>,
    ticks: u64,
    pub(crate) received: Instant,
}

impl Punt {
    /// `None` for a reason that is not known.
    pub(crate) fn decode(
        schema: &Schema,
        clock: Option<Clock>,
        received: Instant,
        packet: &PacketIn,
    ) -> Result<Option<Self>, Error> {
        let field = |name| schema.packet_in_field(packet, name);
        let (port, code, ticks) = (Port(field("ingress_port")? as u16), field("reason")?, field("rx_time")? as u64);
        let dropped = code.checked_sub(PuntReason::Dropped as u128).and_then(DropReason::from_code);
        let (tai, frame) = (clock.map(|clock| clock.tai_at(ticks)), packet.payload.clone());
        // A program without services has no such field.
        let local_id = field("local_id").ok().filter(|id| *id != 0).map(|id| LocalId(id as u8));
        Ok(PuntReason::from_code(code).map(|reason| Self {
            reason,
            port,
            tai,
            frame,
            dropped,
            local_id,
            ticks,
            received,
        }))
    }

    #[cfg(test)]
    pub(crate) fn of(port: Port, frame: Vec<u8>, dropped: Option<DropReason>) -> Self {
        Self {
            reason: PuntReason::Local,
            port,
            tai: None,
            frame,
            dropped,
            local_id: None,
            ticks: 0,
            received: Instant::now(),
        }
    }
}

pub(crate) fn packet_out(
    writer: &Writer,
    schema: &Schema,
    mode: PacketOutMode,
    port: Port,
    frame: Vec<u8>,
) -> Result<(), Error> {
    let fields =
        [("egress_port", port.0.into()), ("mode", (mode as u8).into()), ("ether_type", ETHER_TYPE_PACKET_OUT.into())];
    Ok(writer.send_packet(schema.packet_out(&fields, frame)?)?)
}

/// Has one switch send probes, test packets and echoes.
#[derive(Debug, Clone)]
pub(crate) struct ProbeSender {
    writer: Writer,
    schema: Arc<Schema>,
    pub(crate) target: Target,
}

impl ProbeSender {
    pub(crate) fn send(&self, request: &[u8]) -> Result<(), Error> {
        self.route(PacketOutMode::Probe, ETHER_TYPE_IPV6, request)
    }

    /// The next hop gives the frame its addresses.
    pub(crate) fn route(&self, mode: PacketOutMode, ether_type: u16, payload: &[u8]) -> Result<(), Error> {
        self.frame(mode, Port(0), Frame { dst: Mac([0; 6]), src: Mac([0; 6]), ether_type, payload }.encode())
    }

    pub(crate) fn frame(&self, mode: PacketOutMode, port: Port, frame: Vec<u8>) -> Result<(), Error> {
        packet_out(&self.writer, &self.schema, mode, port, frame)
    }
}

impl Session {
    /// Has the switch make a Path Tracing probe of an IPv6 packet, as [`PacketOutMode::Probe`] describes.
    pub fn probe(&self, request: &[u8]) -> Result<(), Error> {
        self.probe_sender().send(request)
    }

    pub(crate) fn probe_sender(&self) -> ProbeSender {
        ProbeSender { writer: self.client.writer().clone(), schema: self.schema.clone(), target: self.target }
    }

    /// Sends a frame from a port, as it is.
    pub fn send(&self, port: Port, frame: Vec<u8>) -> Result<(), Error> {
        packet_out(self.client.writer(), &self.schema, PacketOutMode::Send, port, frame)
    }

    /// Has the switch treat a frame as if it had come from inside the domain.
    pub fn route(&self, frame: Vec<u8>) -> Result<(), Error> {
        packet_out(self.client.writer(), &self.schema, PacketOutMode::Route, Port(0), frame)
    }

    /// Reports of drops are left out: they serve only to make ICMP errors, and the counters have them.
    async fn packet_in(&mut self) -> Result<Punt, Error> {
        loop {
            let (received, packet) = self.client.next_packet().await?;
            let punt = Punt::decode(&self.schema, self.clock, received, &packet)?;
            if let Some(punt) = punt.filter(|punt| punt.reason != PuntReason::Dropped) {
                return Ok(punt);
            }
        }
    }

    /// Waits for the next punt. Nothing is lost if the wait is given up.
    pub async fn next_punt(&mut self) -> Result<Punt, Error> {
        loop {
            let punt = if let Some(waiting) = self.waiting.pop_front() { waiting } else { self.packet_in().await? };
            if punt.reason != PuntReason::Echo {
                return Ok(punt);
            }
        }
    }

    /// Every punt that the switch has made so far. An echo comes back behind them, so none is missed.
    pub async fn take_punts(&mut self) -> Result<Vec<Punt>, Error> {
        self.echo().await?;
        Ok(self.waiting.drain(..).collect())
    }

    pub(crate) async fn echo(&mut self) -> Result<Clock, Error> {
        self.echoes += 1;
        let token = self.echoes.to_be_bytes();
        let deadline = (Instant::now() + ECHO_DEADLINE).into();
        let (sent_tai, sent) = (tai_now(), Instant::now());
        packet_out(self.client.writer(), &self.schema, PacketOutMode::Echo, Port(0), token.to_vec())?;
        loop {
            let Ok(punt) = tokio::time::timeout_at(deadline, self.packet_in()).await else {
                let no_echo = if self.is_chip { Error::NoChipEcho } else { Error::NoEcho };
                return Err(if self.clock.is_some() { Error::Silent } else { no_echo(self.cpu_port.0) });
            };
            let punt = punt?;
            if punt.reason != PuntReason::Echo && self.waiting.len() < MAX_WAITING {
                self.waiting.push_back(punt);
            } else if punt.reason == PuntReason::Echo && punt.frame.starts_with(&token) {
                return Ok(Clock::from_echo(self.target, sent_tai, punt.received - sent, punt.ticks));
            }
        }
    }
}
