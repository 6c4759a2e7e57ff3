//! The parts of an IPv4 header that say whether and how it is cut up (RFC 791).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use crate::DecodeError;
use crate::ip::{Ipv4Packet, checksum};
use crate::reader::{Reader, Result, invalid};

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET: u16 = 0x1fff;

/// A whole IPv4 packet with a right checksum, and without the link's padding.
#[derive(Debug, Clone, Copy)]
pub struct Datagram<'a> {
    bytes: &'a [u8],
    header_length: usize,
    flags_and_offset: u16,
}

impl<'a> Datagram<'a> {
    pub fn decode(bytes: &'a [u8]) -> Result<Self> {
        let mut r = Reader::new(bytes, "the IPv4 header");
        let ([first, _], length, _identification, flags_and_offset) = (r.array()?, r.u16()?, r.u16()?, r.u16()?);
        let header_length = usize::from(first & 0xf) * 4;
        if !(0x45..=0x4f).contains(&first) || usize::from(length) < header_length {
            return invalid("the first byte of IPv4, with this length,", first);
        }
        let bytes = Reader::new(bytes, "the IPv4 packet").take(length.into())?;
        if checksum(&bytes[..header_length]) != 0 {
            return Err(DecodeError::Checksum);
        }
        Ok(Self { bytes, header_length, flags_and_offset })
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn may_fragment(&self) -> bool {
        self.flags_and_offset & DONT_FRAGMENT == 0
    }

    /// It is no fragment, or the first.
    pub fn is_first(&self) -> bool {
        self.flags_and_offset & OFFSET == 0
    }

    /// Pieces of at most `mtu` bytes. None, if it has no room for the header and eight bytes.
    pub fn fragments(&self, mtu: usize) -> Vec<Vec<u8>> {
        let (header, payload) = self.bytes.split_at(self.header_length);
        let room = mtu.saturating_sub(header.len()) & !7;
        let first_offset = usize::from(self.flags_and_offset & OFFSET);
        if room == 0 || first_offset + payload.len() / 8 > OFFSET.into() {
            return Vec::new();
        }
        let pieces = payload.chunks(room).enumerate().map(|(index, piece)| {
            let is_last = (index + 1) * room >= payload.len();
            let more = if is_last { self.flags_and_offset & MORE_FRAGMENTS } else { MORE_FRAGMENTS };
            let mut header = header.to_vec();
            if index > 0 {
                blank_uncopied_options(&mut header[20..]);
            }
            let fields = [(2, header.len() + piece.len()), (6, usize::from(more) | (first_offset + index * room / 8))];
            for (at, value) in fields.into_iter().chain([(10, 0)]) {
                header[at..][..2].copy_from_slice(&(value as u16).to_be_bytes());
            }
            let sum = checksum(&header);
            header[10..12].copy_from_slice(&sum.to_be_bytes());
            [&header[..], piece].concat()
        });
        pieces.collect()
    }
}

/// Joins fragments that come in order, as they do on one link. It holds one packet of each of a few senders.
#[derive(Debug, Default)]
pub struct Reassembly(BTreeMap<Ipv4Addr, ([u8; 2], Vec<u8>)>);

impl Reassembly {
    const MOST_SENDERS: usize = 64;

    /// The packet, once it is whole.
    pub fn add(&mut self, datagram: Datagram) -> Option<Ipv4Packet> {
        let mut packet = Ipv4Packet::decode(datagram.bytes).ok()?;
        let id = [datagram.bytes[4], datagram.bytes[5]];
        if !datagram.is_first() {
            let offset = usize::from(datagram.flags_and_offset & OFFSET) * 8;
            let (_, before) = self.0.remove(&packet.src).filter(|(of, before)| (*of, before.len()) == (id, offset))?;
            packet.payload = [before, packet.payload].concat();
        }
        if datagram.flags_and_offset & MORE_FRAGMENTS == 0 {
            return Some(packet);
        } else if self.0.len() == Self::MOST_SENDERS {
            self.0.pop_first();
        }
        self.0.insert(packet.src, (id, packet.payload));
        None
    }
}

impl Ipv4Packet {
    /// With the precedence of routing traffic, in pieces of at most `mtu` bytes.
    pub fn encode_for_routing(&self, identification: u16, mtu: usize) -> Vec<Vec<u8>> {
        const INTERNETWORK_CONTROL: u8 = 0xc0;
        let mut bytes = self.encode();
        bytes[1] = INTERNETWORK_CONTROL;
        bytes[4..6].copy_from_slice(&identification.to_be_bytes());
        Datagram { bytes: &bytes, header_length: 20, flags_and_offset: 0 }.fragments(mtu)
    }
}

/// Only options with the top bit set are copied to later fragments.
fn blank_uncopied_options(mut options: &mut [u8]) {
    const NO_OPERATION: u8 = 1;
    while let [kind @ 1..=255, length, ..] = *options {
        let length = if kind == NO_OPERATION { 1 } else { usize::from(length).clamp(2, options.len()) };
        let (option, rest) = options.split_at_mut(length);
        if kind & 0x80 == 0 {
            option.fill(NO_OPERATION);
        }
        options = rest;
    }
}
