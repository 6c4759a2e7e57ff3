//! Joins the copies that the O-flag makes of one packet into the delays of its segments.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use segscope_wire::ip::Ipv6Packet;
use serde_json::{Value, json};

use crate::Spread;
use crate::collector::Findings;
use crate::store::{Series, Summary};

/// How long a packet's later copies are waited for.
const WINDOW: Duration = Duration::from_secs(1);
/// Packets that can be waited for at once.
const MOST_WAITING: usize = 100_000;
/// The delays of each segment that are kept, of which the newest.
const KEPT: usize = 1000;

/// Of what no endpoint changes. It is FNV-1a, so that every controller gives the same.
pub fn digest(packet: &Ipv6Packet) -> u64 {
    const HASHED: usize = 256;
    let (src, flow_label) = (packet.src.octets(), packet.flow_label.to_be_bytes());
    let bytes = src.iter().chain(&flow_label).chain(packet.payload.iter().take(HASHED));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3))
}

/// One endpoint's copy.
#[derive(Debug, Clone)]
pub struct Sighting {
    pub node: String,
    /// Of arrival, in UTC.
    pub time: Duration,
    pub clock_error: Duration,
    pub hop_limit: u8,
}

#[derive(Debug, Default)]
struct Segment {
    count: u64,
    delays_ns: VecDeque<i64>,
    clock_error: Duration,
}

/// The delay between two nodes that copied the same packets for their O-flag.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub struct SegmentRow {
    from: String,
    to: String,
    packets: u64,
    /// Of the latest thousand.
    delay_us: Option<Spread>,
    clock_error_us: u64,
}

#[derive(Debug, Default)]
pub struct Joiner {
    /// By digest.
    waiting: HashMap<u64, Vec<Sighting>>,
    /// The digests, each with the time of its first copy.
    order: VecDeque<(Duration, u64)>,
    /// By the endpoint before it, and its own.
    segments: BTreeMap<(String, String), Segment>,
}

impl Joiner {
    pub fn take(&mut self, digest: u64, sighting: Sighting, now: Duration) {
        if let Some(earlier) = self.waiting.get_mut(&digest) {
            earlier.push(sighting);
        } else if self.waiting.len() < MOST_WAITING {
            self.waiting.insert(digest, vec![sighting]);
            self.order.push_back((now, digest));
        }
    }

    /// Joins the packets whose time is up. Their delays go into the interval that ends at `end`.
    pub fn advance(&mut self, now: Duration, end: Duration, out: &mut Findings) {
        while let Some((_, digest)) = self.order.pop_front_if(|(first, _)| now.abs_diff(*first) > WINDOW) {
            let mut sightings = self.waiting.remove(&digest).unwrap_or_default();
            sightings.sort_by_cached_key(|sighting| (sighting.hop_limit, sighting.node.clone(), sighting.time));
            let mut stops: Vec<_> =
                sightings.chunk_by(|one, other| (one.hop_limit, &one.node) == (other.hop_limit, &other.node)).collect();
            // The hop limit gives the order of the endpoints, which clocks might not. Only a headend that executes the
            // first SID itself sees the same one as the next node.
            stops.sort_by_key(|stop| (std::cmp::Reverse(stop[0].hop_limit), stop[0].time));
            // Equal packets are taken to stay in order. Where one lacks a copy, nothing tells which.
            for pair in stops.windows(2).filter(|pair| pair[0].len() == pair[1].len()) {
                pair[0].iter().zip(pair[1]).for_each(|(from, to)| self.add(from, to, end, out));
            }
        }
    }

    fn add(&mut self, from: &Sighting, to: &Sighting, end: Duration, out: &mut Findings) {
        let (ns, clock_error) =
            (to.time.as_nanos() as i64 - from.time.as_nanos() as i64, from.clock_error + to.clock_error);
        let segment = self.segments.entry((from.node.clone(), to.node.clone())).or_default();
        (segment.count, segment.clock_error) = (segment.count + 1, clock_error);
        segment.delays_ns.push_back(ns);
        segment.delays_ns.drain(..segment.delays_ns.len().saturating_sub(KEPT));
        let mut delay = Summary::default();
        delay.add(ns as f64 / 1e3, clock_error.as_secs_f64() * 1e6);
        out.at(end).add(Series::of_hop("segment_delay_us", &from.node, None, &to.node), delay);
    }

    /// Those of `show segments`.
    pub fn rows(&self) -> Vec<Value> {
        let row = |((from, to), segment): (&(String, String), &Segment)| {
            json!(SegmentRow {
                from: from.clone(),
                to: to.clone(),
                packets: segment.count,
                delay_us: Spread::of(segment.delays_ns.iter().copied()),
                clock_error_us: segment.clock_error.as_micros() as u64,
            })
        };
        self.segments.iter().map(row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn joined(copies: &[(u64, &str, u8, u64)]) -> Vec<(String, u64, f64)> {
        let mut joiner = Joiner::default();
        for &(digest, node, hop_limit, us) in copies {
            let sighting =
                Sighting { node: node.into(), time: Duration::from_micros(us), clock_error: Duration::ZERO, hop_limit };
            joiner.take(digest, sighting, Duration::ZERO);
        }
        joiner.advance(WINDOW * 2, WINDOW * 2, &mut Findings::default());
        let row = |row: &Value| {
            let ends = format!("{} {}", row["from"].as_str().unwrap(), row["to"].as_str().unwrap());
            (ends, row["packets"].as_u64().unwrap(), row["delay_us"]["p99"].as_f64().unwrap())
        };
        joiner.rows().iter().map(row).collect()
    }

    #[test]
    fn copies_join_by_their_hop_limits_in_whatever_order_they_come() {
        let rows = joined(&[(1, "c", 60, 995), (2, "b", 62, 5000), (1, "a", 63, 100), (1, "b", 62, 1000)]);
        assert_eq!(rows, [("a b".into(), 1, 900.0), ("b c".into(), 1, -5.0)]);
    }

    #[test]
    fn equal_packets_join_only_if_each_has_both_copies() {
        let twice = [(1, "a", 63, 0), (1, "a", 63, 50), (1, "b", 62, 100), (1, "b", 62, 150)];
        assert_eq!(joined(&twice), [("a b".into(), 2, 100.0)]);
        assert_eq!(joined(&twice[1..]), []);
    }
}
