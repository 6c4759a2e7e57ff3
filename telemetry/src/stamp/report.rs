//! A session's results, as JSON.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use schemars::JsonSchema;
use segscope_model::measuring::Mode;
use serde::Serialize;
use serde_json::Value;

use super::results::{DataCount, Exchange, Results, delays};
use super::verdict::{Verdict, name};
use crate::Spread;
use crate::tracer::flow_label;

/// What became of some test packets.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "StampReport")]
pub struct Report {
    sent: usize,
    received: usize,
    lost: usize,
    /// On the way there.
    lost_near_end: usize,
    /// On the way back.
    lost_far_end: usize,
    /// Where the direction cannot be told.
    lost_either_way: usize,
    duplicates: usize,
    reordered: usize,
    /// Replies that came after the timeout. Their packets count as lost.
    late: usize,
    /// Replies that were not of this session, or that failed its key.
    rejected: usize,
    /// Of both clocks together, if both are synchronized.
    clock_error_us: Option<u64>,
    ttl_at_reflector: Option<u8>,
    /// By the name of each TLV that was sent.
    tlvs: IndexMap<&'static str, TlvResult>,
    #[serde(flatten)]
    delays: Delays,
    /// Of data packets, under `near_end` and `far_end`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    direct_loss: BTreeMap<&'static str, DirectLoss>,
    /// Of a sweep.
    #[serde(skip_serializing_if = "Option::is_none")]
    flows: Option<Vec<Flow>>,
}

#[derive(Serialize, JsonSchema)]
struct TlvResult {
    result: Option<Verdict>,
    /// What the newest reply's said.
    value: Option<Value>,
}

/// Each is there if the mode can know it, and is null if no packet gave it.
#[derive(Serialize, JsonSchema)]
struct Delays {
    #[serde(skip_serializing_if = "Option::is_none")]
    round_trip_us: Option<Option<Spread>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    near_end_us: Option<Option<Spread>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    far_end_us: Option<Option<Spread>>,
}

#[derive(Serialize, JsonSchema)]
struct DirectLoss {
    sent: u32,
    received: u32,
    lost: i32,
    /// Between the first of these test packets and the last.
    sent_meanwhile: u32,
    lost_meanwhile: i32,
}

#[derive(Serialize, JsonSchema)]
struct Flow {
    flow_label: u32,
    sent: usize,
    received: usize,
    #[serde(flatten)]
    delays: Delays,
}

impl Delays {
    fn of(mode: Mode, exchanges: &[&Exchange]) -> Self {
        let spread = |wanted| {
            let (_, delay) = delays(mode).iter().find(|(key, _)| *key == wanted)?;
            Some(Spread::of(exchanges.iter().filter_map(|exchange| delay(exchange))))
        };
        let [round_trip_us, near_end_us, far_end_us] = ["round_trip_us", "near_end_us", "far_end_us"].map(spread);
        Self { round_trip_us, near_end_us, far_end_us }
    }
}

impl DirectLoss {
    /// Counters wrap, and one may have been read a moment before the other.
    fn of(counts: Vec<(DataCount, DataCount)>) -> Self {
        let sum = |of: fn(&(DataCount, DataCount)) -> u32| counts.iter().map(of).fold(0, u32::wrapping_add);
        let (sent, received) = (sum(|(_, newest)| newest[0]), sum(|(_, newest)| newest[1]));
        let (sent_before, received_before) = (sum(|(first, _)| first[0]), sum(|(first, _)| first[1]));
        let (lost, lost_before) = (sent.wrapping_sub(received), sent_before.wrapping_sub(received_before));
        Self {
            sent,
            received,
            lost: lost as i32,
            sent_meanwhile: sent.wrapping_sub(sent_before),
            lost_meanwhile: lost.wrapping_sub(lost_before) as i32,
        }
    }
}

impl Report {
    /// Of one session, or of those of a policy's lists together. There is at least one.
    pub(super) fn of(all: &[&Results]) -> Self {
        let sum = |of: &dyn Fn(&Results) -> usize| all.iter().map(|results| of(results)).sum::<usize>();
        let exchanges: Vec<_> = all.iter().flat_map(|results| results.exchanges()).collect();
        let (sent, received) = (sum(&|it| it.sent), exchanges.len());
        let [lost_near_end, lost_far_end] =
            [0, 1].map(|way| sum(&|it| <[_; 2]>::from(it.lost_each_way().unwrap_or_default())[way]));
        let errors: Option<Vec<_>> = exchanges.iter().map(|exchange| exchange.clock_error).collect();
        // Of several lists, the one with the worst verdict on a TLV speaks.
        let tlvs = (0..all[0].tlvs.len()).filter_map(|place| {
            let (kind, verdict, said) =
                all.iter().filter_map(|it| it.tlvs.get(place)).max_by_key(|(_, verdict, _)| *verdict)?;
            Some((name(*kind), TlvResult { result: *verdict, value: said.clone() }))
        });
        let direct_loss = ["near_end", "far_end"].into_iter().enumerate().filter_map(|(way, key)| {
            Some((key, DirectLoss::of(all.iter().map(|results| results.data[way]).collect::<Option<_>>()?)))
        });
        Self {
            sent,
            received,
            lost: sent - received,
            lost_near_end,
            lost_far_end,
            lost_either_way: sent - received - lost_near_end - lost_far_end,
            duplicates: sum(&|it| it.duplicates),
            reordered: sum(&|it| it.reordered),
            late: sum(&Results::answered) - received,
            rejected: sum(&|it| it.rejected),
            clock_error_us: errors.into_iter().flatten().max().map(|error| error.as_nanos().div_ceil(1000) as u64),
            ttl_at_reflector: exchanges.iter().filter_map(|exchange| exchange.ttl).min(),
            tlvs: tlvs.collect(),
            delays: Delays::of(all[0].mode, &exchanges),
            direct_loss: direct_loss.collect(),
            flows: None,
        }
    }

    /// Of a session that began at its first flow. A sweep has a row for each.
    pub(super) fn with_flows(results: &Results) -> Self {
        let (mut answered, flows) = (BTreeMap::<_, Vec<_>>::new(), results.flows as usize);
        results.exchanges().iter().for_each(|exchange| answered.entry(exchange.flow).or_default().push(exchange));
        let row = |flow: usize| {
            let exchanges = answered.get(&(flow as u32)).map_or(&[][..], Vec::as_slice);
            Flow {
                flow_label: flow_label(flow as u32),
                sent: (results.sent - flow).div_ceil(flows),
                received: exchanges.len(),
                delays: Delays::of(results.mode, exchanges),
            }
        };
        Self { flows: (flows > 1).then(|| (0..flows.min(results.sent)).map(row).collect()), ..Self::of(&[results]) }
    }
}
