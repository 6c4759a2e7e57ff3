//! The header, and every message but UPDATE.

use std::fmt;
use std::net::Ipv4Addr;

use super::{Context, Update};
use crate::reader::{Reader, Result};

pub const PORT: u16 = 179;
pub const MARKER: [u8; 16] = [0xff; 16];
const HEADER_SIZE: usize = 19;
/// Stands for an AS number that does not fit 16 bits (RFC 6793).
pub(super) const AS_TRANS: u16 = 23456;

const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const FOUR_OCTET_AS: u8 = 65;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Family {
    pub afi: u16,
    pub safi: u8,
}

impl Family {
    pub const LINK_STATE: Self = Self { afi: 16388, safi: 71 };
    /// Each of these is IPv4's, and then IPv6's.
    pub const UNICAST: [Self; 2] = Self::of_ip(1);
    pub const LABELLED: [Self; 2] = Self::of_ip(4);
    pub const VPN: [Self; 2] = Self::of_ip(128);

    const fn of_ip(safi: u8) -> [Self; 2] {
        [Self { afi: 1, safi }, Self { afi: 2, safi }]
    }

    /// With a reserved byte in the middle.
    fn read_padded(r: &mut Reader) -> Result<Self> {
        Ok(Self { afi: r.u16()?, safi: r.array::<2>()?[1] })
    }

    fn padded(self) -> Vec<u8> {
        [self.afi.to_be_bytes(), [0, self.safi]].concat()
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.afi, self.safi) {
            _ if *self == Self::LINK_STATE => f.write_str("link-state"),
            (afi @ (1 | 2), safi @ (1 | 4 | 128)) => {
                let kind = if safi == 1 {
                    "unicast"
                } else if safi == 4 {
                    "labeled-unicast"
                } else {
                    "vpn"
                };
                write!(f, "ipv{}-{kind}", 2 + 2 * afi)
            }
            (afi, safi) => write!(f, "{afi}/{safi}"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Open {
    pub asn: u32,
    pub hold_time: u16,
    pub router_id: Ipv4Addr,
    pub families: Vec<Family>,
    pub has_four_octet_as: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notification {
    pub code: u8,
    pub subcode: u8,
    pub data: Vec<u8>,
}

impl Notification {
    pub fn new(code: u8, subcode: u8, data: &[u8]) -> Self {
        Self { code, subcode, data: data.to_vec() }
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let meaning = match (self.code, self.subcode) {
            (1, 1) => "a message has no marker",
            (1, 2) => "a message has a wrong length",
            (1, _) => "a message is of an unknown type",
            (2, 1) => "the version of BGP is not 4",
            (2, 2) => "the AS number is not the expected one",
            (2, 3) => "the router ID cannot be used",
            (2, 6) => "the hold time is too short",
            (2, 7) => "a capability or an address family is missing",
            (2, _) => "the OPEN is malformed",
            (3, _) => "an UPDATE is malformed",
            (4, _) => "the hold time ran out",
            (5, _) => "a message came out of turn",
            (6, 1) => "there are too many routes",
            (6, 2 | 3) => "the session was shut down",
            (6, 7) => "two connections collided",
            (6, _) => "the session was ended",
            _ => "its meaning is unknown",
        };
        write!(f, "{meaning} ({}/{})", self.code, self.subcode)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    Open(Open),
    Update(Box<Update>),
    Notification(Notification),
    Keepalive,
    RouteRefresh(Family),
}

impl Message {
    pub const MOST_BYTES: usize = 4096;

    /// The length of the message at the start of a stream, once all of it is there.
    pub fn length(stream: &[u8], most: usize) -> std::result::Result<Option<usize>, Notification> {
        let Some([marker @ .., high, low, _]) = stream.first_chunk::<HEADER_SIZE>() else { return Ok(None) };
        match usize::from(u16::from_be_bytes([*high, *low])) {
            _ if *marker != MARKER => Err(Notification::new(1, 1, &[])),
            length if !(HEADER_SIZE..=most).contains(&length) => Err(Notification::new(1, 2, &[*high, *low])),
            length => Ok((stream.len() >= length).then_some(length)),
        }
    }

    /// An error ends the session. What costs less goes into `problems` (RFC 7606).
    pub fn decode(
        bytes: &[u8],
        context: &Context,
        problems: &mut Vec<String>,
    ) -> std::result::Result<Self, Notification> {
        let wrong_length = || Notification::new(1, 2, &(bytes.len() as u16).to_be_bytes());
        let ([.., kind], body) = bytes.split_first_chunk::<HEADER_SIZE>().ok_or_else(wrong_length)?;
        match (kind, body) {
            (1, [4, rest @ ..]) => Open::read(rest).map(Self::Open).map_err(|_| Notification::new(2, 0, &[])),
            (1, [_, ..]) => Err(Notification::new(2, 1, &[0, 4])),
            (2, _) => Update::decode(body, context, problems).map(|update| Self::Update(update.into())),
            (3, [code, subcode, data @ ..]) => Ok(Self::Notification(Notification::new(*code, *subcode, data))),
            (4, []) => Ok(Self::Keepalive),
            (5, _) => {
                Family::read_padded(&mut Reader::new(body, "")).map(Self::RouteRefresh).map_err(|_| wrong_length())
            }
            (1 | 3 | 4, _) => Err(wrong_length()),
            _ => Err(Notification::new(1, 3, &[*kind])),
        }
    }

    pub fn encode(&self, context: &Context) -> Vec<u8> {
        let (kind, body) = match self {
            Self::Open(open) => (1, open.encode()),
            Self::Update(update) => (2, update.encode(context)),
            Self::Notification(Notification { code, subcode, data }) => (3, [&[*code, *subcode][..], data].concat()),
            Self::Keepalive => (4, Vec::new()),
            Self::RouteRefresh(family) => (5, family.padded()),
        };
        [&MARKER[..], &((HEADER_SIZE + body.len()) as u16).to_be_bytes(), &[kind], &body].concat()
    }
}

impl Open {
    fn read(bytes: &[u8]) -> Result<Self> {
        let r = &mut Reader::new(bytes, "the OPEN");
        let (asn, hold_time, router_id) = (r.u16()?.into(), r.u16()?, r.ipv4()?);
        let mut open = Self { asn, hold_time, router_id, families: Vec::new(), has_four_octet_as: false };
        // RFC 9072 gives the parameters 16 bits of length.
        let is_wide = matches!(r.rest(), [1..=255, 255, ..]);
        r.take(if is_wide { 4 } else { 1 })?;
        let parameters = r.all(|r| {
            Ok((r.u8()?, if is_wide { r.u16().and_then(|it| r.take(it.into()))? } else { r.take_counted()? }))
        })?;
        for (_, capabilities) in parameters.into_iter().filter(|(kind, _)| *kind == CAPABILITIES) {
            for (code, value) in Reader::new(capabilities, "a capability").all(|r| Ok((r.u8()?, r.take_counted()?)))? {
                let r = &mut Reader::new(value, "a capability");
                match code {
                    MULTIPROTOCOL => open.families.push(Family::read_padded(r)?),
                    FOUR_OCTET_AS => (open.asn, open.has_four_octet_as) = (r.u32()?, true),
                    _ => {}
                }
            }
        }
        Ok(open)
    }

    fn encode(&self) -> Vec<u8> {
        /// RFC 8950: IPv4 routes to SRv6 SIDs have IPv6 next hops.
        const EXTENDED_NEXT_HOP: u8 = 5;
        let mut capabilities: Vec<_> = self.families.iter().map(|family| (MULTIPROTOCOL, family.padded())).collect();
        let over_ipv6 = self.families.iter().filter(|family| [Family::UNICAST[0], Family::VPN[0]].contains(family));
        capabilities.extend(over_ipv6.map(|family| (EXTENDED_NEXT_HOP, [family.padded(), vec![0, 2]].concat())));
        capabilities.push((ROUTE_REFRESH, Vec::new()));
        capabilities.extend(self.has_four_octet_as.then(|| (FOUR_OCTET_AS, self.asn.to_be_bytes().into())));
        let all: Vec<u8> =
            capabilities.iter().flat_map(|(code, value)| [&[*code, value.len() as u8][..], value].concat()).collect();
        let fixed = [u16::try_from(self.asn).unwrap_or(AS_TRANS), self.hold_time].map(u16::to_be_bytes);
        let length = all.len() as u8;
        [&[4][..], fixed.as_flattened(), &self.router_id.octets(), &[length + 2, CAPABILITIES, length], &all].concat()
    }
}
