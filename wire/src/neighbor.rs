//! ARP (RFC 826), and the solicitations and advertisements of Neighbor Discovery (RFC 4861).

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::ethernet::Mac;
use crate::icmp::Icmp;
use crate::reader::{Reader, Result, invalid};

const ETHERNET_AND_IPV4: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Arp {
    pub is_reply: bool,
    pub sender: (Mac, Ipv4Addr),
    pub target: (Mac, Ipv4Addr),
}

impl Arp {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut r = Reader::new(bytes, "the ARP packet");
        let (kinds, operation) = (r.array()?, r.u16()?);
        if kinds != ETHERNET_AND_IPV4 || !matches!(operation, 1 | 2) {
            return invalid("ARP's operation for these kinds of address", operation);
        }
        let mut pair = || Ok((Mac(r.array()?), r.array()?.into()));
        Ok(Self { is_reply: operation == 2, sender: pair()?, target: pair()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        let pair = |(mac, address): (Mac, Ipv4Addr)| [&mac.0[..], &address.octets()].concat();
        [&ETHERNET_AND_IPV4[..], &[0, 1 + u8::from(self.is_reply)], &pair(self.sender), &pair(self.target)].concat()
    }
}

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Discovery {
    /// The flags of an advertisement, or `None` for a solicitation.
    pub advertised: Option<u8>,
    pub target: Ipv6Addr,
    /// A solicitation's sender's, or an advertisement's target's.
    pub mac: Option<Mac>,
}

impl Discovery {
    pub const ROUTER: u8 = 0x80;
    pub const SOLICITED: u8 = 0x40;
    pub const OVERRIDE: u8 = 0x20;

    /// The only one that such a message is sent or accepted with.
    pub const HOP_LIMIT: u8 = 255;

    pub fn decode(message: &Icmp) -> Result<Self> {
        if !matches!(message.kind, SOLICITATION | ADVERTISEMENT) || message.code != 0 {
            return invalid("the type of a neighbour's message", message.kind);
        }
        let advertised = (message.kind == ADVERTISEMENT).then_some((message.parameter >> 24) as u8);
        let mut r = Reader::new(&message.body, "the neighbour's message");
        let target = r.array()?.into();
        let options = r.all(|r| match r.array()? {
            [_, 0] => invalid("an option's length", 0u8),
            [kind, words] => Ok((kind, r.take(8 * usize::from(words) - 2)?)),
        })?;
        let option = options.into_iter().find(|(kind, _)| *kind == Self::mac_option(advertised));
        Ok(Self { advertised, target, mac: option.and_then(|(_, mac)| mac.try_into().ok()).map(Mac) })
    }

    pub fn message(&self) -> Icmp {
        let mut body = self.target.octets().to_vec();
        body.extend(self.mac.iter().flat_map(|mac| [&[Self::mac_option(self.advertised), 1][..], &mac.0].concat()));
        let kind = self.advertised.map_or(SOLICITATION, |_| ADVERTISEMENT);
        Icmp { kind, code: 0, parameter: u32::from(self.advertised.unwrap_or(0)) << 24, body }
    }

    fn mac_option(advertised: Option<u8>) -> u8 {
        advertised.map_or(1, |_| 2)
    }
}

/// The group that a solicitation for this address goes to.
pub fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    (0xff02 << 112 | 0x1_ff00_0000 | address.to_bits() & 0xff_ffff).into()
}
