//! Sets of packets, as policies and taps match them.

mod expression;
mod sample;

use std::ops::RangeInclusive;

pub use expression::{Expression, ExpressionError};
use ipnet::IpNet;
pub use sample::Sample;
use segscope_wire::ip::{PROTOCOL_ICMP, PROTOCOL_ICMPV6};

use crate::network::Traffic;

/// An empty list matches anything, so `None` stands for nothing.
fn common<T: Clone>(ours: &[T], theirs: &[T], shared: impl Fn(&T, &T) -> Option<T>) -> Option<Vec<T>> {
    match (ours, theirs) {
        ([], only) | (only, []) => Some(only.to_vec()),
        _ => {
            let pairs = ours.iter().flat_map(|one| theirs.iter().filter_map(|other| shared(one, other)));
            Some(pairs.collect()).filter(|both: &Vec<T>| !both.is_empty())
        }
    }
}

fn narrower(one: &IpNet, other: &IpNet) -> Option<IpNet> {
    [(one, other), (other, one)].into_iter().find(|(wide, narrow)| wide.contains(*narrow)).map(|(_, narrow)| *narrow)
}

fn common_ports(
    ours: &Option<RangeInclusive<u16>>,
    theirs: &Option<RangeInclusive<u16>>,
) -> Option<Option<RangeInclusive<u16>>> {
    let overlap = |one: &RangeInclusive<u16>, other: &RangeInclusive<u16>| {
        Some(*one.start().max(other.start())..=*one.end().min(other.end())).filter(|both| !both.is_empty())
    };
    common(ours.as_slice(), theirs.as_slice(), overlap).map(|mut both| both.pop())
}

/// Those of an IP version that `others` allows.
fn with_partners(prefixes: &[IpNet], others: &[IpNet]) -> Option<Vec<IpNet>> {
    let has_partner = |prefix: &&IpNet| {
        others.is_empty() || others.iter().any(|other| other.addr().is_ipv4() == prefix.addr().is_ipv4())
    };
    let kept: Vec<IpNet> = prefixes.iter().filter(has_partner).copied().collect();
    (kept.is_empty() == prefixes.is_empty()).then_some(kept)
}

fn all_within<T>(ours: &[T], theirs: &[T], holds: impl Fn(&T, &T) -> bool) -> bool {
    theirs.is_empty() || (!ours.is_empty() && ours.iter().all(|our| theirs.iter().any(|their| holds(their, our))))
}

impl Traffic {
    /// The packets that both match, if there are any.
    pub(crate) fn intersection(&self, other: &Self) -> Option<Self> {
        let same = |one: &u8, other: &u8| (one == other).then_some(*one);
        let (src, dst) = (common(&self.src, &other.src, narrower)?, common(&self.dst, &other.dst, narrower)?);
        Some(Self {
            src: with_partners(&src, &dst)?,
            dst: with_partners(&dst, &src)?,
            protocols: common(&self.protocols, &other.protocols, same)?,
            src_port: common_ports(&self.src_port, &other.src_port)?,
            dst_port: common_ports(&self.dst_port, &other.dst_port)?,
            dscp: common(self.dscp.as_slice(), other.dscp.as_slice(), same)?.pop(),
            sample: self.sample.max(other.sample),
            flows: common_ports(&self.flows, &other.flows)?,
        })
    }

    /// Why it will match no ping, if it asks for one IP version's ICMP at the other's addresses.
    pub(crate) fn doubt(&self) -> Option<&'static str> {
        let has = |protocol| self.protocols.contains(&protocol);
        let mut versions = self.src.iter().chain(&self.dst).map(|it| it.addr().is_ipv4());
        let is_ipv4 = versions.next().filter(|first| versions.all(|other| other == *first))?;
        match (is_ipv4, has(PROTOCOL_ICMP), has(PROTOCOL_ICMPV6)) {
            (false, true, false) => Some("`icmp` is IPv4's, but the addresses are IPv6; did you mean `icmpv6`?"),
            (true, false, true) => Some("ICMPv6 is IPv6's, but the addresses are IPv4; did you mean `icmp`?"),
            _ => None,
        }
    }

    /// Whether `other` matches all of it. It errs towards no, as where only two halves make up a prefix.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        let spans = |wide: &RangeInclusive<u16>, narrow: &RangeInclusive<u16>| {
            wide.start() <= narrow.start() && narrow.end() <= wide.end()
        };
        all_within(&self.src, &other.src, |wide, narrow| wide.contains(narrow))
            && all_within(&self.dst, &other.dst, |wide, narrow| wide.contains(narrow))
            && all_within(&self.protocols, &other.protocols, u8::eq)
            && all_within(self.src_port.as_slice(), other.src_port.as_slice(), spans)
            && all_within(self.dst_port.as_slice(), other.dst_port.as_slice(), spans)
            && all_within(self.dscp.as_slice(), other.dscp.as_slice(), u8::eq)
            && all_within(self.flows.as_slice(), other.flows.as_slice(), spans)
            && self.sample >= other.sample
    }
}
