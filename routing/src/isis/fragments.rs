//! Shares TLVs out among LSP fragments.

use std::collections::BTreeMap;

use segscope_wire::isis::{Tlv, TooLong};

/// The usual size of an LSP.
pub(super) const LSP_SIZE: usize = 1492;
const LSP_HEADER: usize = 27;
const MOST_FRAGMENTS: usize = 256;

/// `head` goes in fragment 0. A TLV stays in the fragment that had it `before`: one that moved would be
/// missing for a moment, as fragments arrive one by one.
pub(super) fn pack(head: Vec<Tlv>, body: Vec<Tlv>, before: &[Vec<Tlv>], size: usize) -> Result<Vec<Vec<Tlv>>, TooLong> {
    let mut homes = BTreeMap::new();
    for (number, tlv) in before.iter().enumerate().flat_map(|(number, tlvs)| tlvs.iter().map(move |tlv| (number, tlv)))
    {
        homes.insert(tlv.encode()?, number);
    }
    let mut placed = Vec::new();
    for (rank, tlv) in head.into_iter().map(|tlv| (0, tlv)).chain(body.into_iter().map(|tlv| (1, tlv))) {
        let bytes = tlv.encode()?;
        let home = if rank == 0 { Some(0) } else { homes.get(&bytes).copied() };
        placed.push((home, bytes.len(), (placed.len(), tlv)));
    }
    placed.sort_by_key(|(home, ..)| home.is_none());
    let mut fragments = vec![(LSP_HEADER, BTreeMap::new()); MOST_FRAGMENTS];
    for (home, length, (place, tlv)) in placed {
        let has_room = |number: &usize| fragments[*number].0 + length <= size;
        let number = home.into_iter().chain(0..MOST_FRAGMENTS).find(has_room).ok_or(TooLong(MOST_FRAGMENTS * size))?;
        fragments[number].0 += length;
        // In the order given, so that the same TLVs always make the same fragment.
        fragments[number].1.insert(place, tlv);
    }
    let used = fragments.iter().rposition(|(_, tlvs)| !tlvs.is_empty()).map_or(0, |last| last + 1);
    Ok(fragments.into_iter().take(used).map(|(_, tlvs)| tlvs.into_values().collect()).collect())
}
