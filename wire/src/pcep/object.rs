//! Objects, and the values that messages of both directions have.

use std::fmt;
use std::net::Ipv6Addr;

use crate::reader::{Reader, Result, invalid};

pub(super) const OPEN: u8 = 1;
pub(super) const REQUEST_PARAMETERS: u8 = 2;
pub(super) const NO_PATH: u8 = 3;
pub(super) const END_POINTS: u8 = 4;
pub(super) const BANDWIDTH: u8 = 5;
pub(super) const METRIC: u8 = 6;
pub(super) const EXPLICIT_ROUTE: u8 = 7;
pub(super) const RECORDED_ROUTE: u8 = 8;
pub(super) const LSP_ATTRIBUTES: u8 = 9;
pub(super) const INCLUDE_ROUTE: u8 = 10;
pub(super) const NOTIFICATION: u8 = 12;
pub(super) const ERROR: u8 = 13;
pub(super) const CLOSE: u8 = 15;
pub(super) const LSP: u8 = 32;
pub(super) const SRP: u8 = 33;
pub(super) const VENDOR_INFORMATION: u8 = 34;

pub(super) const STATEFUL_CAPABILITY: u16 = 16;
pub(super) const SYMBOLIC_NAME: u16 = 17;
pub(super) const SR_CAPABILITY: u16 = 26;
pub(super) const SRV6_CAPABILITY: u16 = 27;
pub(super) const SETUP_TYPE: u16 = 28;
pub(super) const SETUP_TYPE_CAPABILITY: u16 = 34;

pub(super) const CAN_UPDATE: u32 = 0x1;
pub(super) const CAN_INSTANTIATE: u32 = 0x4;
/// The X flag of SR-PCE-CAPABILITY.
pub(super) const ANY_DEPTH: u8 = 0x1;
/// Flags of the LSP object.
pub(super) const DELEGATE: u32 = 0x01;
pub(super) const REMOVE: u32 = 0x04;
pub(super) const ADMINISTRATIVE: u32 = 0x08;
pub(super) const CREATE: u32 = 0x80;
/// The P flag: the receiver must take the object into account.
pub(super) const MANDATORY: u8 = 0x2;

const SR_SUBOBJECT: u8 = 36;
const SRV6_SUBOBJECT: u8 = 40;

/// The number that a headend gives one of its paths.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PlspId(pub u32);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SetupType(pub u8);

impl SetupType {
    pub const SR_MPLS: Self = Self(1);
    pub const SRV6: Self = Self(3);
}

/// What a headend wants of a path beside its route. An update that lacks it may reset it (RFC 8231 section 6.2).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Intended {
    pub(super) is_shut_down: bool,
    /// Whole objects.
    pub(super) attributes: Vec<u8>,
}

pub(super) fn object(class: u8, kind: u8, flags: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[class, kind << 4 | flags][..], &(4 + body.len() as u16).to_be_bytes(), &body].concat()
}

/// An error's type, and its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorCode(pub u8, pub u8);

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let meaning = match (self.0, self.1) {
            (1, _) => "the session cannot be set up",
            (2, _) => "a capability is not supported",
            (3 | 4, _) => "an object is unknown or not supported",
            (6, _) => "an object is missing",
            (10, 2) => "a label is wrong",
            (10, 3) => "the path has too many SIDs",
            (10, _) => "an object is invalid",
            (19, 1) => "the path is not delegated",
            (19, _) => "the operation is not allowed",
            (21, _) => "the setup type is not supported",
            (23, _) => "the name is in use",
            (24, _) => "the path cannot be set up",
            _ => "an error",
        };
        write!(f, "{meaning} (PCErr {}/{})", self.0, self.1)
    }
}

/// A route object, in the order of travel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Path {
    Labels(Vec<u32>),
    Segments(Vec<Ipv6Addr>),
}

impl Path {
    const MPLS_LABEL: u16 = 0x1;
    const SR_NO_SID: u16 = 0x4;
    const SR_NO_NAI: u16 = 0x8;
    const SRV6_NO_SID: u16 = 0x1;
    const SRV6_NO_NAI: u16 = 0x2;

    pub fn setup_type(&self) -> SetupType {
        if matches!(self, Self::Labels(_)) { SetupType::SR_MPLS } else { SetupType::SRV6 }
    }

    /// `None` if it is empty, or if some hop is neither a label nor an SRv6 SID.
    pub(super) fn decode(body: &[u8]) -> Result<Option<Self>> {
        let (mut labels, mut segments) = (Vec::new(), Vec::new());
        let hops = Reader::new(body, "a subobject").all(|r| {
            let [kind, length] = r.array()?;
            let Some(rest) = length.checked_sub(2) else { return invalid("a subobject's length", length) };
            let r = &mut Reader::new(r.take(rest.into())?, "a subobject");
            match (kind & 0x7f, r.u16()?) {
                (SR_SUBOBJECT, flags) if flags & (Self::MPLS_LABEL | Self::SR_NO_SID) == Self::MPLS_LABEL => {
                    labels.push(r.u32()? >> 12)
                }
                (SRV6_SUBOBJECT, flags) if flags & Self::SRV6_NO_SID == 0 => {
                    segments.push(r.take(4).and_then(|_| r.ipv6())?)
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(match hops.len() {
            0 => None,
            count if count == labels.len() => Some(Self::Labels(labels)),
            count => (count == segments.len()).then_some(Self::Segments(segments)),
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        /// A container of C-SIDs has no one behaviour.
        const OPAQUE: u16 = 0xffff;
        let hop =
            |kind, flags: u16, rest: &[u8]| [&[kind, 4 + rest.len() as u8][..], &flags.to_be_bytes(), rest].concat();
        let of_label =
            |label: &u32| hop(SR_SUBOBJECT, Self::MPLS_LABEL | Self::SR_NO_NAI, &(label << 12).to_be_bytes());
        let of_sid = |sid: &Ipv6Addr| {
            hop(SRV6_SUBOBJECT, Self::SRV6_NO_NAI, &[&[0, 0][..], &OPAQUE.to_be_bytes(), &sid.octets()].concat())
        };
        match self {
            Self::Labels(labels) => labels.iter().flat_map(of_label).collect(),
            Self::Segments(segments) => segments.iter().flat_map(of_sid).collect(),
        }
    }
}
