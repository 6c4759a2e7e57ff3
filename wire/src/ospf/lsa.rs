//! An LSA's header, which has one layout in both versions (RFC 2328 appendix A.4.1, RFC 5340 appendix A.4.2).

use std::cmp::Ordering;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::DecodeError;
use crate::checksum::{fletcher_holds, set_fletcher};
use crate::reader::{Reader, Result, invalid};

/// In seconds. An LSA of this age is withdrawn.
pub const MAX_AGE: u16 = 3600;
const MAX_AGE_DIFF: u16 = 900;
/// RFC 1793's bit, which is no part of the age.
const DO_NOT_AGE: u16 = 0x8000;
/// The checksum leaves out the age.
const CHECKSUM_FROM: usize = 2;
const CHECKSUM_AT: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V2,
    V3,
}

/// What makes two LSAs instances of one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LsaKey {
    /// It has eight bits in OSPFv2.
    pub kind: u16,
    pub id: Ipv4Addr,
    pub router: Ipv4Addr,
}

impl fmt::Display for LsaKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { kind, id, router } = self;
        if *kind > 0xff {
            write!(f, "{id} (type {kind:#06x}) of {router}")
        } else {
            write!(f, "{id} (type {kind}) of {router}")
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub age: u16,
    /// OSPFv3 has none here.
    pub options: u8,
    pub key: LsaKey,
    pub sequence: i32,
    pub checksum: u16,
    pub length: u16,
}

impl Header {
    pub const SIZE: usize = 20;

    pub(super) fn read(r: &mut Reader, version: Version) -> Result<Self> {
        let (age, [options, kind]) = ((r.u16()? & !DO_NOT_AGE).min(MAX_AGE), r.array()?);
        let (options, kind) =
            if version == Version::V2 { (options, kind.into()) } else { (0, u16::from_be_bytes([options, kind])) };
        let key = LsaKey { kind, id: r.ipv4()?, router: r.ipv4()? };
        Ok(Self { age, options, key, sequence: r.u32()? as i32, checksum: r.u16()?, length: r.u16()? })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let LsaKey { kind, id, router } = self.key;
        let first = [self.age, u16::from(self.options) << 8 | kind].map(u16::to_be_bytes);
        let last = [self.checksum, self.length].map(u16::to_be_bytes);
        [first.as_flattened(), &id.octets(), &router.octets(), &self.sequence.to_be_bytes(), last.as_flattened()]
            .concat()
    }

    pub fn is_withdrawn(&self) -> bool {
        self.age >= MAX_AGE
    }

    /// RFC 2328 section 13.1. The greater is the more recent.
    pub fn recency(&self, other: &Self) -> Ordering {
        let rank = |it: &Self| (it.sequence, it.checksum, it.is_withdrawn());
        let by_age =
            if self.age.abs_diff(other.age) > MAX_AGE_DIFF { other.age.cmp(&self.age) } else { Ordering::Equal };
        rank(self).cmp(&rank(other)).then(by_age)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lsa {
    pub header: Header,
    pub body: Arc<[u8]>,
}

impl Lsa {
    /// With its length and its checksum.
    pub fn new(key: LsaKey, options: u8, sequence: i32, body: &[u8]) -> Self {
        let length = (Header::SIZE + body.len()) as u16;
        let mut lsa =
            Self { header: Header { age: 0, options, key, sequence, checksum: 0, length }, body: body.into() };
        let mut bytes = lsa.encode();
        set_fletcher(&mut bytes[CHECKSUM_FROM..], CHECKSUM_AT - CHECKSUM_FROM);
        lsa.header.checksum = u16::from_be_bytes([bytes[CHECKSUM_AT], bytes[CHECKSUM_AT + 1]]);
        lsa
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        [&self.header.encode()[..], &self.body].concat()
    }

    /// Those of an update. One with a wrong checksum costs no other, but none can be found behind a wrong length.
    pub(super) fn read_all(r: &mut Reader, version: Version, problems: &mut Vec<String>) -> Result<Vec<Self>> {
        let mut lsas = Vec::new();
        for _ in 0..r.u32()? {
            let start = r.rest();
            let lsa = Header::read(r, version).and_then(|header| {
                match usize::from(header.length).checked_sub(Header::SIZE) {
                    Some(length) => Ok(Self { header, body: r.take(length)?.into() }),
                    None => invalid("an LSA's length", header.length),
                }
            });
            match lsa {
                Ok(lsa) if fletcher_holds(&start[CHECKSUM_FROM..lsa.header.length.into()]) => lsas.push(lsa),
                Ok(lsa) => problems.push(format!("LSA {} is skipped: {}", lsa.header.key, DecodeError::Checksum)),
                Err(error) => {
                    problems.push(format!("the rest of an update is skipped: {error}"));
                    break;
                }
            }
        }
        Ok(lsas)
    }
}
