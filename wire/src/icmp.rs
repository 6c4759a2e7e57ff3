//! ICMP (RFC 792) and ICMPv6 (RFC 4443), which share their layout.

use std::net::IpAddr;

use crate::DecodeError;
use crate::ip::{PROTOCOL_ICMPV6, checksum, upper_layer_checksum};
use crate::reader::{Reader, Result};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Icmp {
    pub kind: u8,
    pub code: u8,
    /// The second word: an identifier and a sequence number, an MTU, or a pointer.
    pub parameter: u32,
    pub body: Vec<u8>,
}

/// Only ICMPv6's covers the addresses.
fn sum(message: &[u8], src: IpAddr, dst: IpAddr) -> u16 {
    if src.is_ipv4() { checksum(message) } else { upper_layer_checksum(PROTOCOL_ICMPV6, message, src, dst) }
}

impl Icmp {
    /// Checks the checksum too. `dst` is the address that the final receiver sees.
    pub fn decode(bytes: &[u8], src: IpAddr, dst: IpAddr) -> Result<Self> {
        let mut r = Reader::new(bytes, "the ICMP message");
        let ([kind, code, _, _], parameter) = (r.array()?, r.u32()?);
        if sum(bytes, src, dst) != 0 {
            return Err(DecodeError::Checksum);
        }
        Ok(Self { kind, code, parameter, body: r.rest().to_vec() })
    }

    pub fn encode(&self, src: IpAddr, dst: IpAddr) -> Vec<u8> {
        let mut bytes = [&[self.kind, self.code, 0, 0][..], &self.parameter.to_be_bytes(), &self.body].concat();
        let sum = sum(&bytes, src, dst);
        bytes[2..4].copy_from_slice(&sum.to_be_bytes());
        bytes
    }
}

/// The interface by which the packet that an error quotes came in (RFC 5837).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IncomingInterface {
    pub index: u32,
    pub name: String,
}

/// RFC 4884: the least that is quoted in front of an extension, and the first byte of its header.
const LEAST_QUOTED: usize = 128;
const EXTENSION_VERSION: u8 = 0x20;
/// The object's class, and the bits of its C-Type: the role, and which fields it has.
const INTERFACE_INFORMATION: u8 = 2;
const ROLE: u8 = 0xc0;
const HAS_INDEX: u8 = 8;
const HAS_ADDRESS: u8 = 4;
const HAS_NAME: u8 = 2;

/// The bytes that the length of the quotation counts in, and where in the parameter it is.
fn length_field(is_ipv4: bool) -> (usize, u32) {
    if is_ipv4 { (4, 16) } else { (8, 24) }
}

impl Icmp {
    /// For Time Exceeded and Destination Unreachable. It quotes less, if the extension needs the room.
    pub fn with_interface(mut self, interface: &IncomingInterface, is_ipv4: bool) -> Self {
        const LONGEST_NAME: usize = 63;
        let name = &interface.name.as_bytes()[..interface.name.floor_char_boundary(LONGEST_NAME)];
        let name_length = (1 + name.len()).next_multiple_of(4);
        let mut extension =
            vec![EXTENSION_VERSION, 0, 0, 0, 0, 8 + name_length as u8, INTERFACE_INFORMATION, HAS_INDEX | HAS_NAME];
        extension.extend([&interface.index.to_be_bytes()[..], &[name_length as u8], name].concat());
        extension.resize(12 + name_length, 0);
        [extension[2], extension[3]] = checksum(&extension).to_be_bytes();

        let ((word, shift), room) = (length_field(is_ipv4), if is_ipv4 { 576 - 28 } else { 1280 - 48 });
        let words = self.body.len().max(LEAST_QUOTED).div_ceil(word).min((room - extension.len()) / word);
        self.body.resize(words * word, 0);
        self.body.extend(extension);
        Self { parameter: (words as u32) << shift, ..self }
    }

    /// Of Time Exceeded or Destination Unreachable.
    pub fn interface(&self, is_ipv4: bool) -> Option<IncomingInterface> {
        let (word, shift) = length_field(is_ipv4);
        let quoted =
            Some(usize::from((self.parameter >> shift) as u8) * word).filter(|quoted| *quoted >= LEAST_QUOTED)?;
        let extension =
            self.body.get(quoted..).filter(|it| it.first() == Some(&EXTENSION_VERSION) && checksum(it) == 0)?;
        let mut objects = Reader::new(extension.get(4..)?, "an ICMP extension");
        loop {
            let (length, [class, c_type]) = (objects.u16().ok()?, objects.array().ok()?);
            let mut r = Reader::new(objects.take(usize::from(length).checked_sub(4)?).ok()?, "its object");
            if class != INTERFACE_INFORMATION || c_type & (ROLE | HAS_INDEX) != HAS_INDEX {
                continue;
            }
            let index = r.u32().ok()?;
            if c_type & HAS_ADDRESS != 0 {
                let is_ipv4 = r.u32().ok()? >> 16 == 1;
                r.take(if is_ipv4 { 4 } else { 16 }).ok()?;
            }
            let length = if c_type & HAS_NAME == 0 { 0 } else { r.u8().ok()?.saturating_sub(1) };
            let name = String::from_utf8_lossy(r.take(length.into()).ok()?).replace(char::is_control, "");
            return Some(IncomingInterface { index, name });
        }
    }
}
