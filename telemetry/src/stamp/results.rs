//! Delay, loss in each direction, and what became of the TLVs.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_wire::stamp::{Packet, Tlv, TlvType};
use serde_json::{Value, json};

/// One packet and its reply.
pub(super) struct Exchange {
    pub(super) sequence: u32,
    pub(super) reflector_sequence: u32,
    /// T2 - T1, in ns.
    pub(super) near_end: i64,
    /// T4 - T3, in ns.
    pub(super) far_end: i64,
    /// Of both clocks together, if both are synchronized.
    pub(super) clock_error: Option<Duration>,
    pub(super) ttl: u8,
}

/// What a reflector made of a TLV, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Accepted,
    Unrecognized,
    Missing,
    Malformed,
    FailedIntegrity,
}

/// By RFC 8972 section 4, one bad TLV spoils those after it, or all.
fn answer_to(kind: TlvType, reply: &Packet) -> Result<&Tlv, Verdict> {
    if !reply.are_tlvs_intact() || reply.tlvs.iter().any(|tlv| tlv.flags.failed_integrity) {
        return Err(Verdict::FailedIntegrity);
    }
    let is_bad = |tlv: &Tlv| tlv.flags.is_malformed || tlv.is_well_formed() == Some(false);
    match reply.tlvs.iter().find(|tlv| tlv.kind == kind || is_bad(tlv)) {
        None => Err(Verdict::Missing),
        Some(tlv) if is_bad(tlv) => Err(Verdict::Malformed),
        Some(tlv) if tlv.flags.is_unrecognized => Err(Verdict::Unrecognized),
        Some(tlv) => Ok(tlv),
    }
}

fn name(kind: TlvType) -> &'static str {
    match kind {
        TlvType::EXTRA_PADDING => "extra_padding",
        TlvType::TIMESTAMP_INFORMATION => "timestamp_information",
        TlvType::DIRECT_MEASUREMENT => "direct_measurement",
        TlvType::HMAC => "hmac",
        TlvType::DESTINATION_NODE_ADDRESS => "destination_node_address",
        TlvType::RETURN_PATH => "return_path",
        _ => "other",
    }
}

/// The names are those of RFC 8972 sections 5.4 and 5.5, shortened.
fn content(tlv: &Tlv) -> Option<Value> {
    let named =
        |names: &[&str], code: u8| names.get(usize::from(code.wrapping_sub(1))).map_or(json!(code), |name| json!(name));
    let side = |source, method| {
        let source = named(&["ntp", "ptp", "ssu-bits", "gnss", "free-running"], source);
        json!({ "source": source, "method": named(&["hardware", "software", "control-plane"], method) })
    };
    match (tlv.kind, tlv.value.as_chunks().0) {
        (TlvType::TIMESTAMP_INFORMATION, &[[a, b, c, d], ..]) => Some(json!({ "in": side(a, b), "out": side(c, d) })),
        (TlvType::DIRECT_MEASUREMENT, &[a, b, c]) => {
            let [s_tx, r_rx, r_tx] = [a, b, c].map(u32::from_be_bytes);
            Some(json!({ "sender_sent": s_tx, "reflector_received": r_rx, "reflector_sent": r_tx }))
        }
        _ => None,
    }
}

/// The variation is the 99th percentile less the minimum (RFC 5481 section 4.2).
fn spread(delays: impl Iterator<Item = i64>) -> Value {
    let mut delays: Vec<_> = delays.collect();
    delays.sort_unstable();
    let at = |percent| crate::percentile(&delays, percent);
    let [Some(min), Some(median), Some(p99)] = [0, 50, 99].map(at) else { return Value::Null };
    let [min, median, p99, variation] = [min, median, p99, p99.saturating_sub(min)].map(|ns| ns as f64 / 1e3);
    json!({ "min": min, "median": median, "p99": p99, "variation": variation })
}

#[derive(Default)]
pub(super) struct Results {
    /// The first reply to each packet, if it came in time.
    exchanges: Vec<Exchange>,
    /// For each packet that was answered, in time or not, the reflector's lowest and highest number. They differ if it
    /// was doubled on its way there.
    answers: BTreeMap<u32, (u32, u32)>,
    /// The worst verdict on each TLV that is sent, and what the newest packet's said.
    tlvs: Vec<(TlvType, Option<Verdict>, Option<Value>)>,
    duplicates: usize,
    reordered: usize,
    rejected: usize,
}

impl Results {
    pub(super) fn new(asked: impl Iterator<Item = TlvType>) -> Self {
        Self { tlvs: asked.map(|kind| (kind, None, None)).collect(), ..Self::default() }
    }

    pub(super) fn reject(&mut self) {
        self.rejected += 1;
    }

    /// Gives whether it is its packet's first reply. One that is late gets no further.
    pub(super) fn note(&mut self, exchange: &Exchange) -> bool {
        let (number, answered) = (exchange.reflector_sequence, self.answered());
        let (lowest, highest) = self.answers.entry(exchange.sequence).or_insert((number, number));
        (*lowest, *highest) = (number.min(*lowest), number.max(*highest));
        self.duplicates += usize::from(self.answered() == answered);
        self.answered() > answered
    }

    pub(super) fn answered(&self) -> usize {
        self.answers.len()
    }

    pub(super) fn take(&mut self, exchange: Exchange, reply: &Packet) {
        // RFC 4737 section 3.
        let is_reordered = self.answers.keys().next_back().is_some_and(|&highest| exchange.sequence < highest);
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
    fn lost_each_way(&self, is_stateful: bool) -> Option<(usize, usize)> {
        let (mut next, mut next_number, mut near_end, mut far_end) = (0, 0, 0, 0);
        for (&sequence, &(lowest, highest)) in &self.answers {
            let skipped = (lowest as usize).checked_sub(next_number)?;
            (near_end, far_end) = (near_end + (sequence as usize - next).checked_sub(skipped)?, far_end + skipped);
            (next, next_number) = (sequence as usize + 1, (highest as usize).saturating_add(1));
        }
        // A stateless reflector's numbers look as if all that is missing was lost on the way back.
        let counts_itself = self.answers.iter().any(|(&sequence, &numbers)| numbers != (sequence, sequence));
        (is_stateful || counts_itself).then_some((near_end, far_end))
    }

    pub(super) fn report(&self, sent: usize, is_stateful: bool) -> Value {
        let (exchanges, lost) = (|| self.exchanges.iter(), sent - self.exchanges.len());
        let (near_end, far_end) = self.lost_each_way(is_stateful).unwrap_or_default();
        let errors: Option<Vec<_>> = exchanges().map(|exchange| exchange.clock_error).collect();
        let clock_error = errors.into_iter().flatten().max().map(|error| error.as_nanos().div_ceil(1000) as u64);
        let tlvs =
            self.tlvs.iter().map(|(kind, verdict, said)| (name(*kind), json!({ "result": verdict, "value": said })));
        json!({
            "sent": sent,
            "received": self.exchanges.len(),
            "lost": lost,
            "lost_near_end": near_end,
            "lost_far_end": far_end,
            "lost_either_way": lost - near_end - far_end,
            "duplicates": self.duplicates,
            "reordered": self.reordered,
            "late": self.answered() - self.exchanges.len(),
            "rejected": self.rejected,
            "round_trip_us": spread(exchanges().map(|exchange| exchange.near_end + exchange.far_end)),
            "near_end_us": spread(exchanges().map(|exchange| exchange.near_end)),
            "far_end_us": spread(exchanges().map(|exchange| exchange.far_end)),
            "clock_error_us": clock_error,
            "ttl_at_reflector": exchanges().map(|exchange| exchange.ttl).min(),
            "tlvs": tlvs.collect::<Value>(),
        })
    }
}
