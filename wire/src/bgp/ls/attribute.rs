//! The TLVs of the BGP-LS attribute (RFC 9552, 9085, 9514, 9351, 9294), and the MicroTap-SID.

use std::net::IpAddr;

use crate::reader::{Reader, Result, invalid, octets};
use crate::sr::{
    Affinities, Algorithm, Definition, DefinitionTypes, FLEX_ALGO_APPLICATION, LabelRange, LinkAttributes, LinkDelay,
    PrefixSid, Sid, Srv6Sid, Structure,
};
use crate::tlv::Layout::Packed;

const DEFINITION_TYPES: DefinitionTypes = [1040, 1041, 1042, 1043];
const SID_LABEL: u16 = 1161;
const STRUCTURE: u16 = 1252;

/// Flags are laid out as in the IGP that the NLRI names.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attribute {
    /// 258: the link's number at this end, and at the other.
    LinkIds(u32, u32),
    /// 263: each has the overload bit, the attached bit, and the ID in the low twelve.
    Topologies(Vec<u16>),
    /// 1024
    NodeFlags(u8),
    /// 1026
    NodeName(Vec<u8>),
    /// 1028, 1029
    RouterId(IpAddr),
    /// 1034
    Srgb {
        flags: u8,
        ranges: Vec<LabelRange>,
    },
    /// 1035
    Algorithms(Vec<Algorithm>),
    /// 1036
    Srlb(Vec<LabelRange>),
    /// 1039
    Definition(Definition),
    /// 1088
    AdministrativeGroup(u32),
    /// 1092
    TeMetric(u32),
    /// 1095, and how many bytes it has.
    IgpMetric(u32, usize),
    /// 1099, 1100
    AdjSid(AdjSid),
    /// 1106, 1107, 1108
    EndXSid(EndXSid),
    /// 1115
    Delay(LinkDelay),
    /// 1122: the masks of the standard applications and of the user's.
    ApplicationSpecific {
        masks: [Vec<u8>; 2],
        attributes: Vec<Attribute>,
    },
    /// 1152
    IgpFlags(u8),
    /// 1155
    PrefixMetric(u32),
    /// 1158
    PrefixSid(PrefixSid),
    /// 1162
    Locator {
        flags: u8,
        algorithm: Algorithm,
        metric: u32,
    },
    /// 1170
    PrefixFlags(Vec<u8>),
    /// 1173
    ExtendedGroup(Affinities),
    /// 1250
    Behavior {
        behavior: u16,
        algorithm: Algorithm,
    },
    /// 1252
    Structure(Structure),
    MicroTapSid(PrefixSid),
    Other(u16, Vec<u8>),
}

/// On a LAN, these two name the neighbour by its system ID or its router ID.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AdjSid {
    pub flags: u8,
    pub weight: u8,
    pub lan_neighbor: Option<Vec<u8>>,
    pub sid: Sid,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EndXSid {
    pub flags: u8,
    pub algorithm: Algorithm,
    pub weight: u8,
    pub lan_neighbor: Option<Vec<u8>>,
    pub sid: Srv6Sid,
}

fn ranges(r: &mut Reader) -> Result<Vec<LabelRange>> {
    r.all(|r| match (r.u24()?, Packed.next(r)?) {
        // GoBGP gives the label four bytes.
        (size, (SID_LABEL, label)) => match Sid::read(&mut Reader::new(label, "a label"))? {
            Sid::Label(first) | Sid::Index(first) => Ok(LabelRange { first: first & 0xf_ffff, size }),
        },
        (_, (kind, _)) => invalid("the sub-TLV of a range", kind),
    })
}

fn encode_ranges(flags: u8, ranges: &[LabelRange]) -> Vec<u8> {
    let range = |it: &LabelRange| {
        [&it.size.to_be_bytes()[1..], &Packed.encode(SID_LABEL, &[&Sid::Label(it.first).encode()])].concat()
    };
    [flags, 0].into_iter().chain(ranges.iter().flat_map(range)).collect()
}

fn prefix_sid(r: &mut Reader) -> Result<PrefixSid> {
    let [flags, algorithm, _, _] = r.array()?;
    Ok(PrefixSid { flags, algorithm: Algorithm(algorithm), sid: Sid::read(r)? })
}

impl Attribute {
    pub(in crate::bgp) fn decode_all(bytes: &[u8], microtap_sid: u16, problems: &mut Vec<String>) -> Vec<Self> {
        let mut all = Vec::new();
        Packed.each(bytes, problems, |kind, r, problems| {
            let attribute = match kind {
                // RFC 9552 section 5.4 puts an enterprise number in front of a private TLV, and the draft does not.
                _ if kind == microtap_sid => {
                    r.take(if r.rest().len() > 8 { 4 } else { 0 })?;
                    Self::MicroTapSid(prefix_sid(r)?)
                }
                1122 => {
                    let ([standard, user, _, _], mut attributes) = (r.array()?, Vec::new());
                    let masks = [r.take(standard.into())?.to_vec(), r.take(user.into())?.to_vec()];
                    Packed.each(r.rest(), problems, |kind, r, _| Self::read(kind, r).map(|it| attributes.push(it)));
                    Self::ApplicationSpecific { masks, attributes }
                }
                _ => Self::read(kind, r)?,
            };
            all.push(attribute);
            Ok(())
        });
        all
    }

    fn read(kind: u16, r: &mut Reader) -> Result<Self> {
        let length = r.rest().len();
        let neighbor = |r: &mut Reader, size: Option<usize>| size.map(|size| r.take(size).map(Vec::from)).transpose();
        let attribute = match kind {
            258 => Self::LinkIds(r.u32()?, r.u32()?),
            263 => Self::Topologies(r.all(Reader::u16)?),
            1024 => Self::NodeFlags(r.u8()?),
            1026 => Self::NodeName(r.take(length)?.into()),
            1028 => Self::RouterId(r.ipv4()?.into()),
            1029 => Self::RouterId(r.ipv6()?.into()),
            1034 => Self::Srgb { flags: r.array::<2>()?[0], ranges: ranges(r)? },
            1035 => Self::Algorithms(r.all(|r| r.u8().map(Algorithm))?),
            1036 => Self::Srlb(r.take(2).and_then(|_| ranges(r))?),
            1039 => Self::Definition(Definition::decode(r.array()?, r.all(|r| Packed.next(r))?, DEFINITION_TYPES)?),
            1088 => Self::AdministrativeGroup(r.u32()?),
            1092 => Self::TeMetric(r.u32()?),
            1095 if length == 1 => Self::IgpMetric((r.u8()? & 0x3f).into(), length),
            1095 => Self::IgpMetric(if length == 2 { r.u16()?.into() } else { r.u24()? }, length),
            1099 | 1100 => {
                let ([flags, weight, _, _], size) =
                    (r.array()?, (kind == 1100).then_some(if length > 12 { 6 } else { 4 }));
                Self::AdjSid(AdjSid { flags, weight, lan_neighbor: neighbor(r, size)?, sid: Sid::read(r)? })
            }
            1106..=1108 => {
                let (behavior, [flags, algorithm, weight, _]) = (r.u16()?, r.array()?);
                let lan_neighbor = neighbor(r, [None, Some(6), Some(4)][usize::from(kind - 1106)])?;
                let (algorithm, sid) = (Algorithm(algorithm), Srv6Sid::read(r, behavior, Packed, STRUCTURE)?);
                Self::EndXSid(EndXSid { flags, algorithm, weight, lan_neighbor, sid })
            }
            1115 => Self::Delay(LinkDelay::read(r)?),
            1152 => Self::IgpFlags(r.u8()?),
            1155 => Self::PrefixMetric(r.u32()?),
            1158 => Self::PrefixSid(prefix_sid(r)?),
            1162 => {
                let ([flags, algorithm, _, _], metric, _sub_tlvs) = (r.array()?, r.u32()?, r.all(|r| Packed.next(r))?);
                Self::Locator { flags, algorithm: Algorithm(algorithm), metric }
            }
            1170 => Self::PrefixFlags(r.take(length)?.into()),
            1173 => Self::ExtendedGroup(Affinities::decode(r.take(length)?)?),
            1250 => Self::Behavior { behavior: r.u16()?, algorithm: Algorithm(r.array::<2>()?[1]) },
            STRUCTURE => Self::Structure(Structure::read(r)?),
            _ => Self::Other(kind, r.take(length)?.into()),
        };
        r.end(attribute)
    }

    /// In the order of their types.
    pub(in crate::bgp) fn encode_all(all: &[Self], microtap_sid: u16) -> Vec<u8> {
        let mut tlvs: Vec<_> = all.iter().map(|attribute| attribute.encode(microtap_sid)).collect();
        tlvs.sort_by_key(|(kind, _)| *kind);
        tlvs.iter().flat_map(|(kind, value)| Packed.encode(*kind, &[value])).collect()
    }

    /// Its type and its value.
    pub fn encode(&self, microtap_sid: u16) -> (u16, Vec<u8>) {
        let prefix_sid = |it: &PrefixSid| [vec![it.flags, it.algorithm.0, 0, 0], it.sid.encode()].concat();
        let word = |value: &u32| value.to_be_bytes().to_vec();
        match self {
            Self::LinkIds(local, remote) => (258, [word(local), word(remote)].concat()),
            Self::Topologies(fields) => (263, fields.iter().flat_map(|field| field.to_be_bytes()).collect()),
            Self::NodeFlags(flags) => (1024, vec![*flags]),
            Self::NodeName(name) => (1026, name.clone()),
            Self::RouterId(id) => (1028 + u16::from(id.is_ipv6()), octets(*id)),
            Self::Srgb { flags, ranges } => (1034, encode_ranges(*flags, ranges)),
            Self::Algorithms(all) => (1035, all.iter().map(|algorithm| algorithm.0).collect()),
            Self::Srlb(ranges) => (1036, encode_ranges(0, ranges)),
            Self::Definition(definition) => {
                // RFC 9351 section 3.6: a reader must be told that some of it was not understood.
                let ((head, mut parts), unsupported) = (definition.encode(DEFINITION_TYPES), (1046, vec![2, 0]));
                parts.extend(definition.has_more.then_some(unsupported));
                (
                    1039,
                    head.into_iter().chain(parts.iter().flat_map(|(kind, it)| Packed.encode(*kind, &[it]))).collect(),
                )
            }
            Self::AdministrativeGroup(bits) => (1088, word(bits)),
            Self::TeMetric(metric) => (1092, word(metric)),
            Self::IgpMetric(metric, length) => (1095, word(metric).split_off(4 - length.min(&3))),
            Self::AdjSid(AdjSid { flags, weight, lan_neighbor, sid }) => {
                let value = [vec![*flags, *weight, 0, 0], lan_neighbor.clone().unwrap_or_default(), sid.encode()];
                (1099 + u16::from(lan_neighbor.is_some()), value.concat())
            }
            Self::EndXSid(EndXSid { flags, algorithm, weight, lan_neighbor, sid }) => {
                let structure = sid.structure.map(|it| Packed.encode(STRUCTURE, &[&it.encode()])).unwrap_or_default();
                let (head, neighbor) = ([*flags, algorithm.0, *weight, 0], lan_neighbor.as_deref().unwrap_or_default());
                let kind = lan_neighbor.as_ref().map_or(1106, |id| if id.len() == 6 { 1107 } else { 1108 });
                (kind, [&sid.behavior.to_be_bytes()[..], &head, neighbor, &sid.address.octets(), &structure].concat())
            }
            Self::Delay(delay) => (1115, delay.encode()),
            Self::ApplicationSpecific { masks: [standard, user], attributes } => {
                let head = [standard.len() as u8, user.len() as u8, 0, 0];
                (1122, [&head[..], standard, user, &Self::encode_all(attributes, microtap_sid)].concat())
            }
            Self::IgpFlags(flags) => (1152, vec![*flags]),
            Self::PrefixMetric(metric) => (1155, word(metric)),
            Self::PrefixSid(sid) => (1158, prefix_sid(sid)),
            Self::Locator { flags, algorithm, metric } => {
                (1162, [vec![*flags, algorithm.0, 0, 0], word(metric)].concat())
            }
            Self::PrefixFlags(flags) => (1170, flags.clone()),
            Self::ExtendedGroup(affinities) => (1173, affinities.encode()),
            Self::Behavior { behavior, algorithm } => (1250, [behavior.to_be_bytes(), [0, algorithm.0]].concat()),
            Self::Structure(structure) => (STRUCTURE, structure.encode().into()),
            Self::MicroTapSid(sid) => (microtap_sid, prefix_sid(sid)),
            Self::Other(kind, value) => (*kind, value.clone()),
        }
    }

    /// What a link's attributes tell flexible algorithms: those for them, or else those for any application.
    pub fn link_attributes(all: &[Self]) -> LinkAttributes {
        let inside = |is_meant: fn(&[Vec<u8>; 2]) -> bool| {
            let meant = all.iter().filter_map(|attribute| match attribute {
                Self::ApplicationSpecific { masks, attributes } if is_meant(masks) => Some(attributes),
                _ => None,
            });
            Some(meant.collect::<Vec<_>>()).filter(|meant| !meant.is_empty())
        };
        let specific = inside(|[standard, _]| standard.first().is_some_and(|first| first & FLEX_ALGO_APPLICATION != 0));
        let parts = specific.or_else(|| inside(|masks| masks.iter().all(Vec::is_empty))).unwrap_or_default();
        let (mut link, mut group) = (LinkAttributes::default(), None);
        // Of two, the first counts.
        for attribute in parts.into_iter().flatten().rev() {
            match attribute {
                Self::AdministrativeGroup(bits) => group = Some(*bits),
                Self::ExtendedGroup(affinities) => link.affinities = affinities.clone(),
                Self::TeMetric(metric) => link.te_metric = Some(*metric),
                Self::Delay(delay) => link.delay = Some(*delay),
                _ => {}
            }
        }
        link.affinities = group.into_iter().fold(link.affinities, Affinities::with_first);
        link
    }

    pub fn of_link_attributes(link: &LinkAttributes) -> Vec<Self> {
        let groups = (!link.affinities.is_empty()).then(|| Self::ExtendedGroup(link.affinities.clone()));
        let attributes: Vec<_> =
            [groups, link.te_metric.map(Self::TeMetric), link.delay.map(Self::Delay)].into_iter().flatten().collect();
        let masks = [vec![FLEX_ALGO_APPLICATION, 0, 0, 0], Vec::new()];
        let specific = (!attributes.is_empty()).then_some(Self::ApplicationSpecific { masks, attributes });
        specific.into_iter().chain(link.delay.map(Self::Delay)).collect()
    }
}
