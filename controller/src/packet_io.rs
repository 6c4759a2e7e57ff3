//! Packet-in and packet-out.

use std::time::{Duration, Instant};

use segscope_model::network::Port;
use segscope_p4src::contract::{ETHER_TYPE_PACKET_OUT, PacketOutMode, PuntReason};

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
    ticks: u64,
    received: Instant,
}

impl Session {
    /// Sends a frame from a port, as it is.
    pub fn send(&self, port: Port, frame: Vec<u8>) -> Result<(), Error> {
        self.packet_out(PacketOutMode::Send, port, frame)
    }

    /// Has the switch treat a frame as if it had come from inside the domain.
    pub fn route(&self, frame: Vec<u8>) -> Result<(), Error> {
        self.packet_out(PacketOutMode::Route, Port(0), frame)
    }

    fn packet_out(&self, mode: PacketOutMode, port: Port, frame: Vec<u8>) -> Result<(), Error> {
        let fields = [
            ("egress_port", port.0.into()),
            ("mode", (mode as u8).into()),
            ("ether_type", ETHER_TYPE_PACKET_OUT.into()),
        ];
        Ok(self.client.send_packet(self.schema.packet_out(&fields, frame)?)?)
    }

    async fn packet_in(&mut self) -> Result<Punt, Error> {
        loop {
            let (received, packet) = self.client.next_packet().await?;
            let field = |name| self.schema.packet_in_field(&packet, name);
            let (port, ticks) = (Port(field("ingress_port")? as u16), field("rx_time")? as u64);
            if let Some(reason) = PuntReason::from_code(field("reason")?) {
                let tai = self.clock.map(|clock| clock.tai_at(ticks));
                return Ok(Punt { reason, port, tai, frame: packet.payload, ticks, received });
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
        self.packet_out(PacketOutMode::Echo, Port(0), token.to_vec())?;
        loop {
            let Ok(punt) = tokio::time::timeout_at(deadline, self.packet_in()).await else {
                let no_echo = if self.is_chip { Error::NoChipEcho } else { Error::NoEcho };
                return Err(no_echo(self.cpu_port.0));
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
