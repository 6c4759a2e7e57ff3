//! Follows the MCDs of a probe that has met no sink, such as one that a host got.

use std::time::Duration;

use segscope_model::network::{Attachment, Network, Peer};
use segscope_wire::TimeFormat;
use segscope_wire::ip::Ipv6Packet;
use segscope_wire::path_tracing::{self, SLOTS, Tlv};

use crate::rebuild::first_tick;

/// A probe leaving one node.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    pub from: Attachment,
    /// Since it left the node before, or its source.
    pub delay_ns: u64,
    /// The node recorded the time in steps of this size, so the delay can be off by as much.
    pub tick_ns: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    #[error("the packet lacks the Path Tracing option or its source's TLV")]
    NotAProbe,
    #[error("all {SLOTS} slots are used, so the first hops may have been pushed out")]
    Full,
    #[error("the recorded interface {id} is not one of {node}'s")]
    UnknownInterface { node: String, id: u16 },
}

/// Interface IDs are unique only within a node, so the path is followed from `first_node`, where the probe entered.
///
/// `clock_skew` is the most by which two clocks differ. Without it, a clock that is a little behind
/// would look like a delay of almost a whole cycle.
pub fn trace(
    network: &Network,
    first_node: &str,
    probe: &Ipv6Packet,
    clock_skew: Duration,
) -> Result<Vec<Hop>, TraceError> {
    let code_points = &network.profile.code_points;
    let mcds =
        probe.hop_by_hop.as_ref().and_then(|options| path_tracing::mcds(options, code_points.path_tracing_option));
    let source = probe.srh.as_ref().and_then(|srh| Tlv::find(&srh.tlvs, code_points.path_tracing_tlv));
    let (mcds, source) = mcds.zip(source).ok_or(TraceError::NotAProbe)?;
    if mcds.len() == SLOTS {
        return Err(TraceError::Full);
    }

    let (mut node, mut before) = (first_node, source.time.to_nanos(TimeFormat::Ptp));
    let hops = mcds.iter().map(|mcd| {
        let mut ports = network.nodes.get(node).into_iter().flat_map(|node| &node.ports);
        let found = ports.find(|(_, port)| port.interface_id == Some(mcd.interface_id));
        let (port, used) =
            found.ok_or_else(|| TraceError::UnknownInterface { node: node.to_owned(), id: mcd.interface_id })?;
        let earliest = before.saturating_sub(clock_skew.as_nanos() as u64);
        let left = time_after(earliest, mcd.tts, used.time_shift).max(before);
        let hop = Hop {
            from: Attachment { node: node.to_owned(), port: *port },
            delay_ns: left - before,
            tick_ns: 1 << used.time_shift,
        };
        before = left;
        node = match &used.peer {
            Peer::Node { at, .. } => &at.node,
            Peer::Host(name) | Peer::Monitor(name) => name,
            _ => node,
        };
        Ok(hop)
    });
    hops.collect()
}

/// The first time from `before` on whose nanoseconds have these eight bits.
fn time_after(before: u64, tts: u8, shift: u8) -> u64 {
    first_tick(before, tts, shift).start.max(before)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const SECOND: u64 = 1_000_000_000;

    #[test]
    fn a_clock_that_is_a_little_behind_is_not_a_long_delay() {
        let file = b"{ version: 1, nodes: { a: , b: }, links: [between: [a/2, b/1]] }";
        let network = Network::read(file, &mut Default::default()).unwrap();
        let time = segscope_wire::Timestamp { seconds: 9, fraction: 100 << 16 };
        let tlvs = Tlv { interface_id: 1, load: 0, time, session: 1, sequence: 1 }.encode(128);
        // b's time is two ticks before a's, which is five after the source's.
        let mut options = path_tracing::empty_option(0x32);
        options[2..8].copy_from_slice(&[0x00, 0x10, 103, 0x00, 0x20, 105]);
        let (srh, any) = (segscope_wire::ip::Srh { tlvs, ..Default::default() }, std::net::Ipv6Addr::LOCALHOST);
        let probe =
            Ipv6Packet { hop_by_hop: Some(options), srh: Some(srh), ..Ipv6Packet::new(any, any, 59, Vec::new()) };

        let hops = trace(&network, "a", &probe, Duration::from_micros(200)).unwrap();
        let hops: Vec<_> = hops.iter().map(|hop| (hop.from.to_string(), hop.delay_ns)).collect();
        assert_eq!(hops, [("a/2".into(), 5 << 16), ("b/1".into(), 0)]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn a_time_is_right_to_one_tick_even_across_a_second(
            (shift, longest) in prop::sample::select(vec![(8, 51_400), (12, 702_000), (16, 10_070_000), (20, 193_600_000u64)]),
            before_the_second in 0.0..3.0,
            share in 0.0..1.0,
        ) {
            let before = 5 * SECOND - (longest as f64 * before_the_second) as u64;
            let truth = before + (longest as f64 * share) as u64;
            let read = time_after(before, ((truth % SECOND) >> shift) as u8, shift);
            prop_assert!(read <= truth && truth - read < 1 << shift, "read {read}, and it was {truth}");
        }
    }
}
