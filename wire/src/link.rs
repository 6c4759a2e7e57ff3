//! Finds the payload behind the link headers that captures have.

use crate::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6};

/// Values of pcap's LINKTYPE registry.
pub const ETHERNET: u32 = 1;
const RAW: u32 = 101;
const LINUX_SLL: u32 = 113;
const IPV4: u32 = 228;
const IPV6: u32 = 229;
const LINUX_SLL2: u32 = 276;

const ETHER_TYPES_VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];

/// The 16 bits at `at`, and the bytes from `payload` on.
fn typed(bytes: &[u8], at: usize, payload: usize) -> Option<(u16, &[u8])> {
    Some((u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?), bytes.get(payload..)?))
}

/// The EtherType and the payload that a frame would have on Ethernet, if its link type has such a thing.
pub fn ethernet_payload(link_type: u32, frame: &[u8]) -> Option<(u16, &[u8])> {
    match link_type {
        ETHERNET => typed(frame, 12, 14),
        LINUX_SLL => typed(frame, 14, 16),
        LINUX_SLL2 => typed(frame, 0, 20),
        RAW | IPV4 | IPV6 => Some((if frame.first()? >> 4 == 4 { ETHER_TYPE_IPV4 } else { ETHER_TYPE_IPV6 }, frame)),
        _ => None,
    }
}

/// The same, behind any VLAN tags.
pub fn untagged_payload(link_type: u32, frame: &[u8]) -> Option<(u16, &[u8])> {
    let (mut kind, mut payload) = ethernet_payload(link_type, frame)?;
    while ETHER_TYPES_VLAN.contains(&kind) {
        (kind, payload) = typed(payload, 2, 4)?;
    }
    Some((kind, payload))
}
