//! The Session-Sender (RFC 8762 section 4.2), in the four modes of draft-ietf-spring-stamp-srpm.

use std::net::IpAddr;
use std::num::NonZeroU16;
use std::time::Duration;

use segscope_model::measuring::Mode;
use segscope_wire::stamp::{Base, Packet, Protection, ReturnPath, Tlv, TlvType, Transmission};
use segscope_wire::{TimeFormat, Timestamp};
use serde_json::Value;

use super::results::{Exchange, Results};
use super::{Clock, nanos};

#[derive(Clone)]
#[non_exhaustive]
pub struct SenderSettings {
    pub mode: Mode,
    pub ssid: NonZeroU16,
    pub protection: Protection,
    pub format: TimeFormat,
    /// A data plane writes T1 over the sender's own, which is then known only from what comes back.
    pub is_stamped_later: bool,
    /// That of the T2 which the far node's data plane writes.
    pub t2_format: TimeFormat,
    /// The packets take turns among this many flows.
    pub flows: u32,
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
            mode: Mode::TwoWay,
            is_stamped_later: false,
            t2_format: TimeFormat::Ptp,
            flows: 1,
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

    fn tlvs(&self, count: u32) -> Vec<Tlv> {
        let counters = || [count, 0, 0].map(u32::to_be_bytes).concat();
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

/// What a switch knows beside its test packets.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Known {
    /// Data packets of the path or the service, by the sender's counters.
    pub data_sent: Option<u32>,
    pub data_received: Option<u32>,
    /// How far off the far node's clock may be. A looped packet does not say.
    pub far_clock_error: Option<Duration>,
}

pub struct Sender {
    settings: SenderSettings,
    /// The sequence number of the first in `sent`.
    first: u32,
    sent: Vec<Transmission>,
    results: Results,
    pub known: Known,
}

impl Sender {
    pub fn new(settings: SenderSettings) -> Self {
        Self::starting_at(settings, 0)
    }

    pub(super) fn starting_at(settings: SenderSettings, first: u32) -> Self {
        let asked = Packet::new(Base::default(), settings.tlvs(0), &settings.protection).tlvs;
        let answered = asked.iter().map(|tlv| tlv.kind).filter(|_| settings.mode == Mode::TwoWay);
        let results = Results::new(answered, settings.mode, settings.is_stateful, settings.flows);
        Self { settings, first, sent: Vec::new(), results, known: Known::default() }
    }

    /// For a reflector whose count of this session did not begin with the first packet here.
    pub(super) fn continued(mut self) -> Self {
        self.results.is_continued = true;
        self
    }

    fn next_sequence(&self) -> u32 {
        self.first.wrapping_add(self.sent.len() as u32)
    }

    /// The next packet's UDP payload, with this as T1.
    pub fn send(&mut self, now: Duration, clock: Clock) -> Vec<u8> {
        let SenderSettings { ssid, protection, format, .. } = &self.settings;
        let (sequence, time) = (self.next_sequence(), clock.timestamp(now, *format));
        let own = Transmission { sequence, time, error_estimate: clock.error_estimate(*format) };
        self.sent.push(own);
        self.results.sent += 1;
        let base = Base { own, ssid: ssid.get(), ..Base::default() };
        // A count of test packets includes this one, as the reflector's will.
        let count = self.known.data_sent.unwrap_or(sequence.wrapping_add(1));
        Packet::new(base, self.settings.tlvs(count), protection).encode(protection)
    }

    /// Takes a UDP payload that came at T4.
    pub fn receive(&mut self, payload: &[u8], time: Duration, clock: Clock) {
        let decode = if self.settings.mode.is_looped() { Packet::decode_looped } else { Packet::decode };
        match decode(payload, &self.settings.protection) {
            Ok(packet) if self.has_sent(&packet.base) => drop(self.take(&packet, time, clock, None)),
            _ => self.results.rejected += 1,
        }
    }

    pub(super) fn reject(&mut self) {
        self.results.rejected += 1;
    }

    /// What the packet says of its own sending.
    fn echoed(&self, base: &Base) -> Transmission {
        if self.settings.mode == Mode::TwoWay { base.sender } else { base.own }
    }

    pub(super) fn has_sent(&self, base: &Base) -> bool {
        /// No controller takes longer to hand a packet to its switch.
        const LATEST_STAMP: u32 = 60;
        let echoed = self.echoed(base);
        let is_its_time = |sent: &Transmission| match self.settings.is_stamped_later {
            true => sent.time.seconds.abs_diff(echoed.time.seconds) < LATEST_STAMP,
            false => sent.time == echoed.time,
        };
        // A reflector from before RFC 8972 leaves the SSID zero.
        [0, self.settings.ssid.get()].contains(&base.ssid)
            && self.sent.get(echoed.sequence.wrapping_sub(self.first) as usize).is_some_and(is_its_time)
    }

    /// `time` and `clock` are of its arrival, which in one-way mode is at the far node, as `far_count` is. Gives its
    /// sequence number, if it is its packet's first answer and came in time.
    pub(super) fn take(
        &mut self,
        packet: &Packet,
        time: Duration,
        clock: Clock,
        far_count: Option<u32>,
    ) -> Option<u32> {
        let (Base { own, received, sender_ttl, .. }, echoed) = (packet.base, self.echoed(&packet.base));
        let (place, Known { data_sent, data_received, far_clock_error }) =
            (echoed.sequence.wrapping_sub(self.first), self.known);
        let (t1, arrived) = (clock.nanos_of(echoed.time, self.settings.format), nanos(time));
        let (near_end, far_end, round_trip, far_error) = match self.settings.mode {
            Mode::TwoWay => {
                let [t2, t3] = [received, own.time].map(|time| clock.nanos_of(time, own.error_estimate.format()));
                (Some(t2 - t1), Some(arrived - t3), Some((arrived - t1) - (t3 - t2)), own.error_estimate.error())
            }
            Mode::OneWay => (Some(arrived - t1), None, None, clock.error),
            Mode::Tsf if received != Timestamp::default() => {
                let t2 = clock.nanos_of(received, self.settings.t2_format);
                (Some(t2 - t1), Some(arrived - t2), Some(arrived - t1), far_clock_error)
            }
            _ => (None, None, Some(arrived - t1), None),
        };
        let exchange = Exchange {
            place,
            flow: echoed.sequence % self.settings.flows.max(1),
            reflector_sequence: own.sequence,
            near_end,
            far_end,
            round_trip,
            clock_error: self.sent[place as usize].error_estimate.error().zip(far_error).map(|(ours, its)| ours + its),
            ttl: (self.settings.mode == Mode::TwoWay).then_some(sender_ttl),
        };
        if !self.results.note(&exchange) || arrived - t1 > nanos(self.settings.timeout) {
            return None;
        }
        if data_sent.is_some() {
            self.results.count_data(place, packet, far_count, data_received);
        }
        self.results.take(exchange, packet);
        Some(echoed.sequence)
    }

    pub fn is_waiting(&self) -> bool {
        self.results.answered() < self.sent.len()
    }

    pub(super) fn results(&self) -> &Results {
        &self.results
    }

    /// What is still under way counts as lost.
    pub fn report(&self) -> Value {
        serde_json::json!(super::Report::of(&[&self.results]))
    }
}
