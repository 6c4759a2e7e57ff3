//! The SIDs of a LAN's further neighbours. Its first has those of the port.

use std::collections::BTreeSet;
use std::ops::Range;

use segscope_model::network::LocalId;
use segscope_model::stable_hash;

const LAST: LocalId = LocalId(u8::MAX);
/// Where they get their End.X functions, and their Adj-SIDs within the SRLB: above those of services.
pub(crate) const LAN_FUNCTIONS: Range<u32> = LAST.function().0 as u32 + 1..0xe800;
pub(crate) const LAN_LABELS: Range<u32> = LAST.label_offset() + 1..1000;

/// The first number from a neighbour's hash on that is not taken.
pub(crate) fn pick(name: &str, range: Range<u32>, taken: &mut BTreeSet<u32>) -> Option<u32> {
    let first = (stable_hash(name) % range.len() as u64) as usize;
    range.clone().cycle().skip(first).take(range.len()).find(|number| taken.insert(*number))
}
