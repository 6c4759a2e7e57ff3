//! IOAM's edge-to-edge option on a MicroTap copy (RFC 9197 section 4.6).

use crate::mpls::LabelEntry;
use crate::reader::{Reader, Result};
use crate::time::Timestamp;

/// The whole Destination Options header that a tapping node adds.
pub const OPTION_SIZE: u16 = 32;
/// The same for MPLS: the common header and one extension.
pub const EXTENSION_SIZE: u16 = 28;

const OPTION_IOAM: u8 = 0x11;
const EXTENSION_IOAM: u8 = 253;
const EDGE_TO_EDGE: u8 = 3;
/// A sequence number of 64 bits, seconds, and their fraction.
const SEQUENCE_AND_TIME: u16 = 0xb000;
const MNA_LABEL: u32 = 4;
/// From the private range. It says that an extension header follows the stack.
const OPCODE_EXTENSION_HEADER: u32 = 116;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EdgeToEdge {
    pub sequence: u64,
    /// In PTP's format. `None` if the node's clock was not set.
    pub time: Option<Timestamp>,
}

/// The option, the protocol of what follows it, and those bytes.
pub type Carried<'a> = (EdgeToEdge, u8, &'a [u8]);

/// The MNA sub-stack (RFC 9994) that ends a stack which an extension header follows.
pub fn indicator(ttl: u8) -> [LabelEntry; 2] {
    [LabelEntry::new(MNA_LABEL, ttl), LabelEntry::from_bits(OPCODE_EXTENSION_HEADER << 25)]
}

/// The entries in front of the indicator, if the stack ends in one.
pub fn before_indicator(stack: &[LabelEntry]) -> Option<&[LabelEntry]> {
    let (before, [mna, action]) = stack.split_last_chunk()?;
    (mna.label == MNA_LABEL && action.to_bits() >> 25 == OPCODE_EXTENSION_HEADER).then_some(before)
}

/// `None` for any other fields than MicroTap's.
fn data(bytes: &[u8]) -> Result<Option<EdgeToEdge>> {
    let mut r = Reader::new(bytes, "the IOAM option");
    let (_namespace, fields) = (r.u16()?, r.u16()?);
    if fields != SEQUENCE_AND_TIME {
        return Ok(None);
    }
    let (sequence, time) = (u64::from_be_bytes(r.array()?), Timestamp::read(&mut r)?);
    Ok(Some(EdgeToEdge { sequence, time: Some(time).filter(|time| time.fraction < 1_000_000_000) }))
}

/// From a Destination Options header on (RFC 9486 section 3). `None` if it has no such option.
pub fn in_destination_options(bytes: &[u8]) -> Result<Option<Carried<'_>>> {
    let mut r = Reader::new(bytes, "the Destination Options header");
    let [protocol, length] = r.array()?;
    let mut options = Reader::new(r.take(6 + 8 * usize::from(length))?, "an option");
    while let Ok(kind) = options.u8() {
        // Pad1 has no length.
        if kind != 0
            && let (OPTION_IOAM, [_, EDGE_TO_EDGE, rest @ ..]) = (kind, options.take_counted()?)
            && let Some(found) = data(rest)?
        {
            return Ok(Some((found, protocol, r.rest())));
        }
    }
    Ok(None)
}

/// From the common header of draft-song-mpls-extension-header on. `None` unless its first extension is such an option.
pub fn in_extension_header(bytes: &[u8]) -> Result<Option<Carried<'_>>> {
    let mut r = Reader::new(bytes, "the MPLS extension header");
    let [_count, words, upper_layer, first] = r.array()?;
    match (first, r.take(4 * usize::from(words))?) {
        (EXTENSION_IOAM, [_, _, 0, EDGE_TO_EDGE, rest @ ..]) => {
            Ok(data(rest)?.map(|found| (found, upper_layer, r.rest())))
        }
        _ => Ok(None),
    }
}
