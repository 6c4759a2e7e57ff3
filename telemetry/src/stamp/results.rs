//! Delay, and loss in each direction.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_model::measuring::Mode;
use segscope_wire::stamp::{Packet, TlvType};
use serde_json::Value;

use super::verdict::{Verdict, answer_to, content};

/// One packet and its reply.
pub(super) struct Exchange {
    /// Among the packets that were sent.
    pub(super) place: u32,
    pub(super) flow: u32,
    pub(super) reflector_sequence: u32,
    /// In ns, where the mode can know them.
    pub(super) near_end: Option<i64>,
    pub(super) far_end: Option<i64>,
    pub(super) round_trip: Option<i64>,
    /// Of both clocks together, if both are synchronized.
    pub(super) clock_error: Option<Duration>,
    pub(super) ttl: Option<u8>,
}

/// The data packets that were sent and received in one direction, as one test packet told them.
pub(super) type DataCount = [u32; 2];

pub(super) struct Results {
    pub(super) mode: Mode,
    is_stateful: bool,
    pub(super) flows: u32,
    /// The reflector's numbers began before the first of these packets.
    pub(super) is_continued: bool,
    pub(super) sent: usize,
    /// The first reply to each packet, if it came in time.
    exchanges: Vec<Exchange>,
    /// For each packet that was answered, in time or not, the reflector's lowest and highest number. They differ if it
    /// was doubled on its way there.
    answers: BTreeMap<u32, (u32, u32)>,
    /// The worst verdict on each TLV that is sent, and what the newest packet's said.
    pub(super) tlvs: Vec<(TlvType, Option<Verdict>, Option<Value>)>,
    /// There and back: the first count and the newest.
    pub(super) data: [Option<(DataCount, DataCount)>; 2],
    pub(super) duplicates: usize,
    pub(super) reordered: usize,
    pub(super) rejected: usize,
}

impl Results {
    pub(super) fn new(asked: impl Iterator<Item = TlvType>, mode: Mode, is_stateful: bool, flows: u32) -> Self {
        Self {
            mode,
            is_stateful,
            flows,
            is_continued: false,
            sent: 0,
            exchanges: Vec::new(),
            answers: BTreeMap::new(),
            tlvs: asked.map(|kind| (kind, None, None)).collect(),
            data: [None; 2],
            duplicates: 0,
            reordered: 0,
            rejected: 0,
        }
    }

    /// Gives whether it is its packet's first reply. One that is late gets no further.
    pub(super) fn note(&mut self, exchange: &Exchange) -> bool {
        let (number, answered) = (exchange.reflector_sequence, self.answered());
        let (lowest, highest) = self.answers.entry(exchange.place).or_insert((number, number));
        (*lowest, *highest) = (number.min(*lowest), number.max(*highest));
        self.duplicates += usize::from(self.answered() == answered);
        self.answered() > answered
    }

    pub(super) fn answered(&self) -> usize {
        self.answers.len()
    }

    /// RFC 4737 section 3.
    fn is_reordered(&self, place: u32) -> bool {
        self.answers.keys().next_back().is_some_and(|&highest| place < highest)
    }

    /// A one-way packet has only the sender's count, and `far_count` is the other.
    pub(super) fn count_data(
        &mut self,
        place: u32,
        packet: &Packet,
        far_count: Option<u32>,
        own_received: Option<u32>,
    ) {
        let tlv = match self.mode {
            Mode::OneWay => {
                packet.tlvs.iter().find(|tlv| tlv.kind == TlvType::DIRECT_MEASUREMENT && packet.are_tlvs_intact())
            }
            _ => answer_to(TlvType::DIRECT_MEASUREMENT, packet).ok(),
        };
        let Some(&[sent, received, sent_back]) =
            tlv.filter(|_| !self.is_reordered(place)).map(|tlv| tlv.value.as_chunks().0)
        else {
            return;
        };
        let [sent, received, sent_back] = [sent, received, sent_back].map(u32::from_be_bytes);
        let newest = match self.mode {
            Mode::OneWay => [far_count.map(|received| [sent, received]), None],
            _ => [Some([sent, received]), own_received.map(|received| [sent_back, received])],
        };
        for (known, newest) in self.data.iter_mut().zip(newest) {
            *known = newest.map(|newest| (known.map_or(newest, |(first, _)| first), newest)).or(*known);
        }
    }

    pub(super) fn take(&mut self, exchange: Exchange, reply: &Packet) {
        let is_reordered = self.is_reordered(exchange.place);
        self.reordered += usize::from(is_reordered);
        self.exchanges.push(exchange);
        for (kind, worst, said) in &mut self.tlvs {
            let answer = answer_to(*kind, reply);
            *worst = (*worst).max(Some(answer.err().unwrap_or(Verdict::Accepted)));
            if let (Ok(tlv), false) = (answer, is_reordered) {
                *said = content(tlv);
            }
        }
    }

    /// How many were lost on the way there, and on the way back. Between two replies, each number that a stateful
    /// reflector skipped is a reply that was lost. If it ever skips more than are missing, or goes back, then packets
    /// were reordered or doubled unseen, or it does not count this session alone, and its numbers show nothing.
    pub(super) fn lost_each_way(&self) -> Option<(usize, usize)> {
        match self.mode {
            Mode::TwoWay => {}
            Mode::OneWay => return Some((self.sent - self.exchanges.len(), 0)),
            _ => return None,
        }
        let first = self.answers.first_key_value().filter(|_| self.is_continued);
        let (mut next, mut next_number) =
            first.map_or((0, 0), |(place, (lowest, _))| (*place as usize, *lowest as usize));
        let (mut near_end, mut far_end) = (0, 0);
        for (&place, &(lowest, highest)) in &self.answers {
            let skipped = (lowest as usize).checked_sub(next_number)?;
            (near_end, far_end) = (near_end + (place as usize - next).checked_sub(skipped)?, far_end + skipped);
            (next, next_number) = (place as usize + 1, (highest as usize).saturating_add(1));
        }
        // A stateless reflector's numbers look as if all that is missing was lost on the way back.
        let counts_itself =
            !self.is_continued && self.answers.iter().any(|(&place, &numbers)| numbers != (place, place));
        (self.is_stateful || counts_itself || near_end > 0).then_some((near_end, far_end))
    }

    pub(super) fn exchanges(&self) -> &[Exchange] {
        &self.exchanges
    }
}

/// A key in a report, and its delay.
pub(super) type Delay = (&'static str, fn(&Exchange) -> Option<i64>);

/// Those that a mode can know.
pub(super) fn delays(mode: Mode) -> &'static [Delay] {
    const ALL: &[Delay] =
        &[("round_trip_us", |it| it.round_trip), ("near_end_us", |it| it.near_end), ("far_end_us", |it| it.far_end)];
    match mode {
        Mode::Loopback => &ALL[..1],
        Mode::OneWay => &ALL[1..2],
        _ => ALL,
    }
}
