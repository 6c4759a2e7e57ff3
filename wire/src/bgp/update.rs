//! UPDATE, and what each fault in one costs (RFC 7606).

use std::collections::BTreeSet;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::message::AS_TRANS;
use super::{Family, Notification, PrefixSidAttribute, ls};
use crate::reader::{Reader, Result, invalid, leading_bytes, octets};
use crate::tlv::Layout::Packed;

const ORIGIN: u8 = 1;
const AS_PATH: u8 = 2;
const NEXT_HOP: u8 = 3;
const MULTI_EXIT_DISC: u8 = 4;
const LOCAL_PREF: u8 = 5;
const ORIGINATOR_ID: u8 = 9;
const CLUSTER_LIST: u8 = 10;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const AS4_PATH: u8 = 17;
const LINK_STATE: u8 = 29;
const PREFIX_SID: u8 = 40;

const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;
const BOTTOM_OF_STACK: u32 = 1;
/// What stands for the label of a route that is withdrawn (RFC 8277 section 2.4).
const NO_LABEL: u32 = 0x80_0000;

/// What a session has settled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Context {
    /// `None` in a capture that lacks the OPENs.
    pub has_four_octet_as: Option<bool>,
    pub is_internal: bool,
    /// The types of the MicroTap-SID, in BGP-LS and in the Prefix-SID attribute.
    pub microtap_sid: (u16, u8),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteDistinguisher(pub [u8; 8]);

impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = u64::from_be_bytes(self.0);
        match all >> 48 {
            0 => write!(f, "{}:{}", all >> 32, all as u32),
            1 => write!(f, "{}:{}", Ipv4Addr::from_bits((all >> 16) as u32), all as u16),
            2 => write!(f, "{}:{}", (all >> 16) as u32, all as u16),
            _ => write!(f, "{all:#018x}"),
        }
    }
}

/// What a route is a route to.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Nlri {
    LinkState(Box<ls::Nlri>),
    Unicast(IpNet),
    Labelled(IpNet),
    Vpn(RouteDistinguisher, IpNet),
}

impl Nlri {
    pub fn family(&self) -> Family {
        let of = |families: [Family; 2], prefix: &IpNet| families[usize::from(prefix.addr().is_ipv6())];
        match self {
            Self::LinkState(_) => Family::LINK_STATE,
            Self::Unicast(prefix) => of(Family::UNICAST, prefix),
            Self::Labelled(prefix) => of(Family::LABELLED, prefix),
            Self::Vpn(_, prefix) => of(Family::VPN, prefix),
        }
    }

    /// Each with its label field. A family that we do not know has none.
    fn read_all(family: Family, bytes: &[u8], problems: &mut Vec<String>) -> Result<Vec<(Self, u32)>> {
        if family == Family::LINK_STATE {
            let skip = |error| problems.push(format!("a link-state NLRI is skipped: {error}"));
            let (good, bad): (Vec<_>, Vec<_>) = Packed
                .split(bytes)?
                .into_iter()
                .map(|(kind, value)| ls::Nlri::decode(kind, value))
                .partition(Result::is_ok);
            bad.into_iter().filter_map(Result::err).for_each(skip);
            return Ok(good.into_iter().flatten().map(|nlri| (Self::LinkState(nlri.into()), 0)).collect());
        }
        let [is_plain, is_labelled, is_vpn] =
            [Family::UNICAST, Family::LABELLED, Family::VPN].map(|it| it.contains(&family));
        Reader::new(if is_plain || is_labelled || is_vpn { bytes } else { &[] }, "an NLRI").all(|r| {
            let (bits, before) = (r.u8()?, 24 * u8::from(!is_plain) + 64 * u8::from(is_vpn));
            let Some(length) = bits.checked_sub(before) else { return invalid("an NLRI's length", bits) };
            let label = if is_plain { 0 } else { r.u24()? };
            let distinguisher = is_vpn.then(|| r.array().map(RouteDistinguisher)).transpose()?;
            let prefix = r.prefix(length, family.afi == 2)?;
            let global = if is_plain { Self::Unicast(prefix) } else { Self::Labelled(prefix) };
            Ok((distinguisher.map_or(global, |it| Self::Vpn(it, prefix)), label))
        })
    }

    fn encode(&self, label: u32) -> Vec<u8> {
        let label = &label.to_be_bytes()[1..];
        let (before, prefix) = match self {
            Self::LinkState(nlri) => return nlri.encode(),
            Self::Unicast(prefix) => (Vec::new(), prefix),
            Self::Labelled(prefix) => (label.to_vec(), prefix),
            Self::Vpn(distinguisher, prefix) => ([label, &distinguisher.0].concat(), prefix),
        };
        [vec![before.len() as u8 * 8 + prefix.prefix_len()], before, leading_bytes(*prefix)].concat()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    pub next_hop: Option<IpAddr>,
    /// 0 for IGP, 1 for EGP, 2 for incomplete.
    pub origin: u8,
    pub as_path: Vec<u32>,
    /// This and the next three are only read. An internal peer is sent a preference of 100.
    pub local_pref: Option<u32>,
    pub multi_exit_disc: Option<u32>,
    pub originator: Option<Ipv4Addr>,
    pub cluster_list: Vec<Ipv4Addr>,
    pub link_state: Vec<ls::Attribute>,
    pub prefix_sid: Option<PrefixSidAttribute>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    pub withdrawn: Vec<Nlri>,
    /// Each with the 24 bits of its label field, if it has one.
    pub reached: Vec<(Nlri, u32)>,
    pub attributes: Attributes,
    /// It only says that all routes of this family were sent (RFC 4724).
    pub end_of_rib: Option<Family>,
}

impl Update {
    /// One route, with its label if it has one.
    pub fn reaching(nlri: Nlri, label: u32, attributes: Attributes) -> Self {
        Self { reached: vec![(nlri, label << 4 | BOTTOM_OF_STACK)], attributes, ..Self::default() }
    }

    pub fn withdrawing(nlri: Nlri) -> Self {
        Self { withdrawn: vec![nlri], ..Self::default() }
    }

    pub fn ending(family: Family) -> Self {
        Self { end_of_rib: Some(family), ..Self::default() }
    }

    pub(super) fn decode(
        body: &[u8],
        context: &Context,
        problems: &mut Vec<String>,
    ) -> std::result::Result<Self, Notification> {
        let (r, reset) = (&mut Reader::new(body, "the UPDATE"), |subcode| move |_| Notification::new(3, subcode, &[]));
        let mut counted = || r.u16().and_then(|length| r.take(length.into())).map_err(reset(1));
        let (withdrawn, mut attributes) = (counted()?, Reader::new(counted()?, "an attribute"));
        let mut plain = |bytes| Nlri::read_all(Family::UNICAST[0], bytes, problems).map_err(reset(10));
        let withdrawn = plain(withdrawn)?.into_iter().map(|(nlri, _)| nlri).collect();
        let mut update = Self { withdrawn, reached: plain(r.rest())?, ..Self::default() };
        update.end_of_rib = (body.len() == 4).then_some(Family::UNICAST[0]);

        // Why its routes count as withdrawn.
        let (mut seen, mut fault) = (BTreeSet::new(), None);
        while !attributes.rest().is_empty() {
            let Ok((flags, kind, value)) = next_attribute(&mut attributes) else {
                // Without its routes, nothing can be withdrawn in their place (section 3.j).
                if update.reached.is_empty() && !seen.contains(&MP_REACH) {
                    return Err(Notification::new(3, 1, &[]));
                }
                fault = Some("an attribute runs past the end of the list".to_owned());
                break;
            };
            match (kind, seen.insert(kind)) {
                (MP_REACH | MP_UNREACH, false) => return Err(Notification::new(3, 1, &[])),
                (MP_REACH | MP_UNREACH, true) => update
                    .multiprotocol(kind, value, problems)
                    .inspect_err(|error| problems.push(format!("an update's routes cannot be told apart: {error}")))
                    .map_err(reset(9))?,
                (_, false) => problems.push(format!("attribute {kind} comes twice, and the second is discarded")),
                (_, true) => {
                    let error = update.attributes.read(flags, kind, value, context, problems).err();
                    fault = fault.or(error.map(|error| format!("attribute {kind} is malformed: {error}")));
                }
            }
        }
        update.end_of_rib.take_if(|_| seen.len() > 1);
        let missing = [ORIGIN, AS_PATH].into_iter().find(|kind| !seen.contains(kind));
        if let Some(why) =
            fault.or(missing.map(|kind| format!("attribute {kind} is missing"))).filter(|_| !update.reached.is_empty())
        {
            problems.push(format!("an update's routes are taken as withdrawn, since {why}"));
            update.withdrawn.extend(update.reached.drain(..).map(|(nlri, _)| nlri));
        }
        Ok(update)
    }

    fn multiprotocol(&mut self, kind: u8, value: &[u8], problems: &mut Vec<String>) -> Result<()> {
        let r = &mut Reader::new(value, "a multiprotocol attribute");
        let family = Family { afi: r.u16()?, safi: r.u8()? };
        if kind == MP_UNREACH {
            self.end_of_rib = r.rest().is_empty().then_some(family);
            self.withdrawn.extend(Nlri::read_all(family, r.rest(), problems)?.into_iter().map(|(nlri, _)| nlri));
            return Ok(());
        }
        // A VPN's has a route distinguisher of zeros in front.
        let next_hop = r.take_counted()?.get(if Family::VPN.contains(&family) { 8 } else { 0 }..).unwrap_or_default();
        let as_ipv6 = next_hop.first_chunk::<16>().map(|octets| IpAddr::from(*octets).to_canonical());
        self.attributes.next_hop = as_ipv6.or(<[u8; 4]>::try_from(next_hop).ok().map(IpAddr::from));
        r.u8()?;
        self.reached.extend(Nlri::read_all(family, r.rest(), problems)?);
        Ok(())
    }

    /// Its routes must be of one family, and either all reached or all withdrawn.
    pub(super) fn encode(&self, context: &Context) -> Vec<u8> {
        let head = |family: Family| [&family.afi.to_be_bytes()[..], &[family.safi]].concat();
        let attributes = if let Some((first, _)) = self.reached.first() {
            let next_hop = self.attributes.next_hop.map(octets).unwrap_or_default();
            let routes = self.reached.iter().flat_map(|(nlri, label)| nlri.encode(*label)).collect();
            let reach = [head(first.family()), vec![next_hop.len() as u8], next_hop, vec![0], routes].concat();
            // The routes come first, so that a reader has them whatever follows (RFC 7606 section 5.1).
            [attribute(OPTIONAL, MP_REACH, &reach), self.attributes.encode(context)].concat()
        } else {
            let family = self.withdrawn.first().map(Nlri::family).or(self.end_of_rib);
            let routes: Vec<u8> = self.withdrawn.iter().flat_map(|nlri| nlri.encode(NO_LABEL)).collect();
            let family = family.filter(|family| *family != Family::UNICAST[0] || !routes.is_empty());
            family.map(|family| attribute(OPTIONAL, MP_UNREACH, &[head(family), routes].concat())).unwrap_or_default()
        };
        [&[0, 0][..], &(attributes.len() as u16).to_be_bytes(), &attributes].concat()
    }
}

fn next_attribute<'a>(r: &mut Reader<'a>) -> Result<(u8, u8, &'a [u8])> {
    let [flags, kind] = r.array()?;
    let length = if flags & EXTENDED_LENGTH == 0 { r.u8()?.into() } else { r.u16()? };
    Ok((flags, kind, r.take(length.into())?))
}

fn attribute(flags: u8, kind: u8, value: &[u8]) -> Vec<u8> {
    match u8::try_from(value.len()) {
        Ok(length) => [&[flags, kind, length][..], value].concat(),
        Err(_) => [&[flags | EXTENDED_LENGTH, kind][..], &(value.len() as u16).to_be_bytes(), value].concat(),
    }
}

fn as_path(value: &[u8], is_wide: bool) -> Result<Vec<u32>> {
    let segments = Reader::new(value, "the AS path").all(|r| match r.array()? {
        [1..=4, count @ 1..=255] => {
            (0..count).map(|_| if is_wide { r.u32() } else { r.u16().map(u32::from) }).collect::<Result<Vec<_>>>()
        }
        [kind, _] => invalid("the type of a segment, with this length,", kind),
    });
    Ok(segments?.concat())
}

impl Attributes {
    /// An error makes the routes count as withdrawn. An attribute that is only discarded goes into `problems`.
    fn read(&mut self, flags: u8, kind: u8, value: &[u8], context: &Context, problems: &mut Vec<String>) -> Result<()> {
        let is_list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
        let (proper_flags, has_proper_length) = match kind {
            LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST if !context.is_internal => return Ok(()),
            ORIGIN => (TRANSITIVE, matches!(value, [0..=2])),
            AS_PATH => (TRANSITIVE, true),
            NEXT_HOP | LOCAL_PREF => (TRANSITIVE, value.len() == 4),
            MULTI_EXIT_DISC | ORIGINATOR_ID => (OPTIONAL, value.len() == 4),
            CLUSTER_LIST => (OPTIONAL, is_list_of(4)),
            // Communities, plain and extended.
            8 => (OPTIONAL | TRANSITIVE, is_list_of(4)),
            16 => (OPTIONAL | TRANSITIVE, is_list_of(8)),
            _ => (flags & (OPTIONAL | TRANSITIVE), true),
        };
        let r = &mut Reader::new(value, "its value");
        match kind {
            _ if flags & (OPTIONAL | TRANSITIVE) != proper_flags => return invalid("its flags", flags),
            _ if !has_proper_length => return invalid("its length, with this value,", value.len()),
            AS_PATH => {
                let read = as_path(value, context.has_four_octet_as.unwrap_or(true));
                self.as_path.extend(
                    read.or_else(|error| context.has_four_octet_as.map_or(as_path(value, false), |_| Err(error)))?,
                );
            }
            // The path is only searched for our own number, so the two need not be merged.
            AS4_PATH => self.as_path.extend(as_path(value, true).into_iter().flatten()),
            NEXT_HOP => _ = self.next_hop.get_or_insert(r.ipv4()?.into()),
            ORIGIN => self.origin = r.u8()?,
            MULTI_EXIT_DISC => self.multi_exit_disc = Some(r.u32()?),
            LOCAL_PREF => self.local_pref = Some(r.u32()?),
            ORIGINATOR_ID => self.originator = Some(r.ipv4()?),
            CLUSTER_LIST => self.cluster_list = Reader::new(value, "the cluster list").all(|r| r.ipv4())?,
            LINK_STATE => match Packed.split(value) {
                Ok(_) => self.link_state = ls::Attribute::decode_all(value, context.microtap_sid.0, problems),
                Err(error) => problems.push(format!("the BGP-LS attribute is discarded: {error}")),
            },
            PREFIX_SID => self.prefix_sid = PrefixSidAttribute::decode(value, context.microtap_sid.1, problems)?,
            _ => {}
        }
        Ok(())
    }

    fn encode(&self, context: &Context) -> Vec<u8> {
        const SEQUENCE: u8 = 2;
        let path = |number: fn(u32) -> Vec<u8>| match self.as_path.len() as u8 {
            0 => Vec::new(),
            count => [SEQUENCE, count].into_iter().chain(self.as_path.iter().copied().flat_map(number)).collect(),
        };
        let wide = path(|asn| asn.to_be_bytes().into());
        let narrow = (context.has_four_octet_as == Some(false))
            .then(|| path(|asn| u16::try_from(asn).unwrap_or(AS_TRANS).to_be_bytes().into()));
        let loses_bits = narrow.is_some() && self.as_path.iter().any(|asn| *asn > u16::MAX.into());
        let link_state = ls::Attribute::encode_all(&self.link_state, context.microtap_sid.0);
        let all = [
            Some(attribute(TRANSITIVE, ORIGIN, &[self.origin])),
            Some(attribute(TRANSITIVE, AS_PATH, narrow.as_ref().unwrap_or(&wide))),
            context.is_internal.then(|| attribute(TRANSITIVE, LOCAL_PREF, &100u32.to_be_bytes())),
            loses_bits.then(|| attribute(OPTIONAL | TRANSITIVE, AS4_PATH, &wide)),
            (!link_state.is_empty()).then(|| attribute(OPTIONAL, LINK_STATE, &link_state)),
            self.prefix_sid
                .as_ref()
                .map(|it| attribute(OPTIONAL | TRANSITIVE, PREFIX_SID, &it.encode(context.microtap_sid.1))),
        ];
        all.into_iter().flatten().flatten().collect()
    }
}
