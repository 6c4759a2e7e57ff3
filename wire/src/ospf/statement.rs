//! What LSAs say, in one form for both versions.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv6Net};

use super::{Lsa, Version, v2, v3};
use crate::reader::{Reader, Result, invalid};
use crate::sr::{Algorithm, LabelRange, PrefixSid, Sid, Srv6Sid};
use crate::tlv::Layout::Padded;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Statement {
    /// Every router LSA begins with it.
    Router {
        is_transit: bool,
    },
    Link(Link),
    /// OSPFv2's Extended Link TLV, which has no metric.
    LinkSids(Link),
    /// In OSPFv3 its prefixes come apart.
    Network {
        lan: FarEnd,
        prefix: Option<IpNet>,
        routers: Vec<Ipv4Addr>,
    },
    Prefix(Prefix),
    /// OSPFv2's Extended Prefix TLV, which has no metric.
    PrefixSids(Prefix),
    /// That TLV does not say that the prefix identifies its router, so others may have it too.
    SharedPrefix(IpNet),
    /// The way to a router of another area that has external routes.
    BoundaryRouter {
        router: Ipv4Addr,
        metric: u32,
    },
    Capabilities(Capabilities),
    Locator(Locator),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FarEnd {
    Router(Ipv4Addr),
    /// Its designated router's address, or in OSPFv3 that router's interface ID and its router ID.
    Lan(Ipv4Addr, Option<Ipv4Addr>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Link {
    pub far_end: FarEnd,
    /// The router's address on it, or its interface ID.
    pub near_end: Ipv4Addr,
    pub metric: u16,
    pub sids: Vec<AdjSid>,
    pub end_x: Vec<EndXSid>,
}

impl Link {
    pub fn new(far_end: FarEnd, near_end: Ipv4Addr, metric: u16) -> Self {
        Self { far_end, near_end, metric, sids: Vec::new(), end_x: Vec::new() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AdjSid {
    pub flags: u8,
    /// On a LAN, one without it leads to the designated router.
    pub lan_neighbor: Option<Ipv4Addr>,
    pub sid: Sid,
}

impl AdjSid {
    pub(super) fn read(flags: u8, lan_neighbor: Option<Ipv4Addr>, r: &mut Reader) -> Result<Self> {
        Ok(Self { flags, lan_neighbor, sid: Sid::read(r)?.agreeing_with(flags >> 5)? })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EndXSid {
    pub algorithm: Algorithm,
    pub lan_neighbor: Option<Ipv4Addr>,
    pub sid: Srv6Sid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RouteType {
    IntraArea,
    InterArea,
    External1,
    External2,
}

impl RouteType {
    /// As an OSPFv3 locator and BGP-LS number them. 5 and 6 are those of an NSSA.
    pub fn from_code(code: u8) -> Option<Self> {
        let all =
            [Self::IntraArea, Self::InterArea, Self::External1, Self::External2, Self::External1, Self::External2];
        all.get(usize::from(code).wrapping_sub(1)).copied()
    }

    pub(super) fn external(is_type_2: bool) -> Self {
        if is_type_2 { Self::External2 } else { Self::External1 }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Prefix {
    pub prefix: IpNet,
    pub route_type: RouteType,
    pub metric: u32,
    /// It is a LAN's, and not the router's.
    pub lan: Option<FarEnd>,
    pub sids: Vec<PrefixSid>,
    pub microtap_sids: Vec<PrefixSid>,
}

impl Prefix {
    /// A prefix with this metric cannot be reached.
    pub const LS_INFINITY: u32 = 0xff_ffff;

    pub fn new(prefix: IpNet, route_type: RouteType, metric: u32) -> Self {
        Self { prefix, route_type, metric, lan: None, sids: Vec::new(), microtap_sids: Vec::new() }
    }

    /// Of several Prefix-SIDs for one algorithm, none counts (RFC 8665 section 5).
    pub(super) fn drop_rival_sids(&mut self, problems: &mut Vec<String>) {
        let mut seen = BTreeSet::new();
        let contested: BTreeSet<_> = self.sids.iter().map(|sid| sid.algorithm).filter(|it| !seen.insert(*it)).collect();
        self.sids.retain(|sid| !contested.contains(&sid.algorithm));
        let prefix = self.prefix;
        problems
            .extend(contested.iter().map(|it| format!("{prefix} has several SIDs of algorithm {it}, so none is used")));
    }
}

/// Those of a Router Information LSA (RFC 7770).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    pub hostname: Option<Vec<u8>>,
    pub algorithms: Vec<Algorithm>,
    pub srgb: Vec<LabelRange>,
    pub srlb: Vec<LabelRange>,
    /// The most labels that it can impose.
    pub label_depth: Option<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Locator {
    pub prefix: Ipv6Net,
    pub route_type: RouteType,
    pub algorithm: Algorithm,
    pub metric: u32,
    pub sids: Vec<Srv6Sid>,
}

impl Lsa {
    /// `microtap_sid` is the type of that sub-TLV. What is malformed is skipped, and named in `problems`.
    pub fn statements(&self, version: Version, microtap_sid: u16, problems: &mut Vec<String>) -> Vec<Statement> {
        let (mut said, r) = (Vec::new(), &mut Reader::new(&self.body, "its body"));
        let read = if version == Version::V2 { v2::read } else { v3::read };
        if let Err(error) = read(self.header.key, r, microtap_sid, &mut said, problems) {
            problems.push(format!("the rest is skipped: {error}"));
        }
        said
    }
}

const HOSTNAME: u16 = 7;
const ALGORITHMS: u16 = 8;
const SRGB: u16 = 9;
const NODE_MSD: u16 = 12;
const SRLB: u16 = 14;
const BASE_MPLS_DEPTH: u8 = 1;

impl Capabilities {
    pub(super) fn read(bytes: &[u8], problems: &mut Vec<String>) -> Self {
        let range = |r: &mut Reader| match (r.u24()?, r.u8()?, Padded.next(r)?) {
            // The second is the type that OSPFv3 has for a SID.
            (size, _, (1 | 7, label)) if let Sid::Label(first) = Sid::read(&mut Reader::new(label, "a label"))? => {
                Ok(LabelRange { first, size })
            }
            (.., (kind, _)) => invalid("the sub-TLV of a range, with this length,", kind),
        };
        let mut all = Self::default();
        Padded.each(bytes, problems, |kind, r, _| -> Result<()> {
            match kind {
                HOSTNAME => all.hostname = r.rest().split(|byte| *byte == 0).next().map(Vec::from),
                ALGORITHMS => all.algorithms.extend(r.rest().iter().copied().map(Algorithm)),
                SRGB => all.srgb.push(range(r)?),
                SRLB => all.srlb.push(range(r)?),
                NODE_MSD => {
                    all.label_depth = r.rest().chunks_exact(2).find(|it| it[0] == BASE_MPLS_DEPTH).map(|it| it[1])
                }
                _ => {}
            }
            Ok(())
        });
        all
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        const INFORMATIONAL: u16 = 1;
        let range = |kind, it: &LabelRange| {
            Padded.encode(kind, &[&(it.size << 8).to_be_bytes(), &Padded.encode(1, &[&Sid::Label(it.first).encode()])])
        };
        let algorithms: Vec<u8> = self.algorithms.iter().map(|algorithm| algorithm.0).collect();
        let mut tlvs = vec![Padded.encode(INFORMATIONAL, &[&[0; 4]])];
        tlvs.extend(self.hostname.iter().map(|name| Padded.encode(HOSTNAME, &[name])));
        tlvs.extend((!algorithms.is_empty()).then(|| Padded.encode(ALGORITHMS, &[&algorithms])));
        tlvs.extend(self.srgb.iter().map(|it| range(SRGB, it)).chain(self.srlb.iter().map(|it| range(SRLB, it))));
        tlvs.extend(self.label_depth.map(|depth| Padded.encode(NODE_MSD, &[&[BASE_MPLS_DEPTH, depth]])));
        tlvs.concat()
    }
}
