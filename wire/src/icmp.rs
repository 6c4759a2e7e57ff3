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
