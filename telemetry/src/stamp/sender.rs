//! The Session-Sender in two-way mode (RFC 8762 section 4.2).

use std::net::IpAddr;
use std::num::NonZeroU16;
use std::time::Duration;

use segscope_wire::TimeFormat;
use segscope_wire::stamp::{Base, Packet, Protection, ReturnPath, Tlv, TlvType, Transmission};
use serde_json::Value;

use super::results::{Exchange, Results};
use super::{Clock, nanos};

#[non_exhaustive]
pub struct SenderSettings {
    pub ssid: NonZeroU16,
    pub protection: Protection,
    pub format: TimeFormat,
    /// Whether the reflector is known to number its replies itself.
    pub is_stateful: bool,
    /// A reply that takes longer is late, and its packet counts as lost.
    pub timeout: Duration,
    /// The value of an Extra Padding TLV has this many bytes.
    pub padding: Option<u16>,
    pub timestamp_information: bool,
    pub direct_measurement: bool,
    pub destination_node: Option<IpAddr>,
    pub return_path: Option<ReturnPath>,
}

impl SenderSettings {
    pub fn new(ssid: NonZeroU16) -> Self {
        Self {
            ssid,
            protection: Protection::None,
            format: TimeFormat::Ntp,
            is_stateful: false,
            timeout: Duration::from_secs(1),
            padding: None,
            timestamp_information: false,
            direct_measurement: false,
            destination_node: None,
            return_path: None,
        }
    }

    fn tlvs(&self, sequence: u32) -> Vec<Tlv> {
        // Its count includes this packet, as the reflector's will.
        let counters = || [sequence.wrapping_add(1), 0, 0].map(u32::to_be_bytes).concat();
        let tlvs = [
            self.timestamp_information.then(|| Tlv::new(TlvType::TIMESTAMP_INFORMATION, vec![0; 4])),
            self.direct_measurement.then(|| Tlv::new(TlvType::DIRECT_MEASUREMENT, counters())),
            self.destination_node.map(|address| Tlv::of_address(TlvType::DESTINATION_NODE_ADDRESS, address)),
            self.return_path.as_ref().map(ReturnPath::to_tlv),
            self.padding.map(|length| Tlv::new(TlvType::EXTRA_PADDING, vec![0; length.into()])),
        ];
        tlvs.into_iter().flatten().collect()
    }
}

pub struct Sender {
    settings: SenderSettings,
    /// By sequence number.
    sent: Vec<Transmission>,
    results: Results,
}

impl Sender {
    pub fn new(settings: SenderSettings) -> Self {
        let asked = Packet::new(Base::default(), settings.tlvs(0), &settings.protection).tlvs;
        Self { settings, sent: Vec::new(), results: Results::new(asked.iter().map(|tlv| tlv.kind)) }
    }

    /// The next packet's UDP payload, with this as T1.
    pub fn send(&mut self, now: Duration, clock: Clock) -> Vec<u8> {
        let SenderSettings { ssid, protection, format, .. } = &self.settings;
        let (sequence, time) = (self.sent.len() as u32, clock.timestamp(now, *format));
        let own = Transmission { sequence, time, error_estimate: clock.error_estimate(*format) };
        self.sent.push(own);
        let base = Base { own, ssid: ssid.get(), ..Base::default() };
        Packet::new(base, self.settings.tlvs(sequence), protection).encode(protection)
    }

    /// Takes a UDP payload that came at T4.
    pub fn receive(&mut self, payload: &[u8], time: Duration, clock: Clock) {
        let is_ours = |Packet { base, .. }: &Packet| {
            // A reflector from before RFC 8972 leaves the SSID zero.
            let sent = self.sent.get(base.sender.sequence as usize);
            [0, self.settings.ssid.get()].contains(&base.ssid) && sent.is_some_and(|sent| sent.time == base.sender.time)
        };
        let Some(packet) = Packet::decode(payload, &self.settings.protection).ok().filter(is_ours) else {
            return self.results.reject();
        };
        let Base { own, received, sender, sender_ttl, .. } = packet.base;
        let (sent, format) = (self.sent[sender.sequence as usize], own.error_estimate.format());
        let (t1, t4) = (clock.nanos_of(sent.time, self.settings.format), nanos(time));
        let exchange = Exchange {
            sequence: sender.sequence,
            reflector_sequence: own.sequence,
            near_end: clock.nanos_of(received, format) - t1,
            far_end: t4 - clock.nanos_of(own.time, format),
            clock_error: sent.error_estimate.error().zip(own.error_estimate.error()).map(|(ours, its)| ours + its),
            ttl: sender_ttl,
        };
        if self.results.note(&exchange) && t4 - t1 <= nanos(self.settings.timeout) {
            self.results.take(exchange, &packet);
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.results.answered() < self.sent.len()
    }

    /// What is still under way counts as lost.
    pub fn report(&self) -> Value {
        self.results.report(self.sent.len(), self.settings.is_stateful)
    }
}
