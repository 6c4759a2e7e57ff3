//! The bodies of OSPFv2's LSAs (RFC 2328 appendix A.4, RFC 7684, RFC 8665).

use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};

use super::{AdjSid, Capabilities, FarEnd, Link, LsaKey, Prefix, RouteType, Statement};
use crate::reader::{Reader, Result, invalid, octets};
use crate::sr::{Algorithm, PrefixSid, Sid};
use crate::tlv::Layout::Padded;

/// It takes external routes.
pub const OPTION_E: u8 = 0x02;
/// It takes opaque LSAs.
pub const OPTION_O: u8 = 0x40;
/// A link's highest cost, by which a router asks for no transit traffic (RFC 6987).
pub const NO_TRANSIT: u16 = 0xffff;

const POINT_TO_POINT: u8 = 1;
const TRANSIT: u8 = 2;
/// Among an Extended Prefix TLV's flags.
const NODE: u8 = 0x40;
const STUB: u8 = 3;
/// RFC 8770's H flag.
const HOST_ROUTER: u8 = 0x80;

const ROUTER_INFORMATION: u8 = 4;
const EXTENDED_PREFIX: u8 = 7;
const EXTENDED_LINK: u8 = 8;
const PREFIX_SID: u16 = 2;
const ADJ_SID: u16 = 2;
const LAN_ADJ_SID: u16 = 3;

impl LsaKey {
    pub const ROUTER: u16 = 1;
    pub const NETWORK: u16 = 2;
    pub const EXTERNAL: u16 = 5;
    pub const OPAQUE_LINK: u16 = 9;
    pub const OPAQUE_AREA: u16 = 10;
    pub const OPAQUE_AS: u16 = 11;

    fn opaque(router: Ipv4Addr, kind: u8, instance: u32) -> Self {
        Self { kind: Self::OPAQUE_AREA, id: (u32::from(kind) << 24 | instance).into(), router }
    }
}

fn masked(address: Ipv4Addr, mask: Ipv4Addr) -> Result<IpNet> {
    let prefix = Ipv4Net::with_netmask(address, mask).map(|prefix| prefix.trunc().into());
    prefix.or_else(|_| invalid("a mask", mask.to_bits() as usize))
}

fn far_end(kind: u8, id: Ipv4Addr) -> Option<FarEnd> {
    match kind {
        POINT_TO_POINT => Some(FarEnd::Router(id)),
        TRANSIT => Some(FarEnd::Lan(id, None)),
        _ => None,
    }
}

pub(super) fn read(
    key: LsaKey,
    r: &mut Reader,
    microtap_sid: u16,
    said: &mut Vec<Statement>,
    problems: &mut Vec<String>,
) -> Result<()> {
    match (key.kind, key.id.octets()[0]) {
        (LsaKey::ROUTER, _) if key.id != key.router => return invalid("a router LSA's ID", key.id.to_bits() as usize),
        (LsaKey::ROUTER, _) => {
            said.push(Statement::Router { is_transit: r.array::<2>()?[0] & HOST_ROUTER == 0 });
            for _ in 0..r.u16()? {
                let (id, data, [kind, services], metric) = (r.ipv4()?, r.ipv4()?, r.array()?, r.u16()?);
                r.take(4 * usize::from(services))?;
                match (far_end(kind, id), masked(id, data)) {
                    (Some(far_end), _) => said.push(Statement::Link(Link::new(far_end, data, metric))),
                    _ if kind != STUB => {}
                    (_, Ok(it)) => said.push(Statement::Prefix(Prefix::new(it, RouteType::IntraArea, metric.into()))),
                    (_, Err(error)) => problems.push(format!("a stub link is skipped: {error}")),
                }
            }
        }
        (LsaKey::NETWORK, _) => {
            let (lan, prefix) = (FarEnd::Lan(key.id, None), Some(masked(key.id, r.ipv4()?)?));
            said.push(Statement::Network { lan, prefix, routers: r.all(Reader::ipv4)? });
        }
        (4, _) => said.push(Statement::BoundaryRouter { router: key.id, metric: r.take(5).and_then(|_| r.u24())? }),
        (3 | LsaKey::EXTERNAL | 7, _) => {
            let (prefix, flags) = (masked(key.id, r.ipv4()?)?, r.u8()?);
            let route_type = if key.kind == 3 { RouteType::InterArea } else { RouteType::external(flags & 0x80 != 0) };
            said.push(Statement::Prefix(Prefix::new(prefix, route_type, r.u24()?)));
        }
        (LsaKey::OPAQUE_AREA | LsaKey::OPAQUE_AS, ROUTER_INFORMATION) => {
            said.push(Statement::Capabilities(Capabilities::read(r.rest(), problems)));
        }
        (LsaKey::OPAQUE_AREA | LsaKey::OPAQUE_AS, opaque @ (EXTENDED_PREFIX | EXTENDED_LINK)) => {
            Padded.each(r.rest(), problems, |kind, r, problems| {
                match (opaque, kind) {
                    (EXTENDED_PREFIX, 1) => said.extend(extended_prefix(r, microtap_sid, problems)?),
                    (EXTENDED_LINK, 1) => said.extend(extended_link(r, problems)?.map(Statement::LinkSids)),
                    _ => {}
                }
                Ok(())
            });
        }
        _ => {}
    }
    Ok(())
}

fn extended_prefix(r: &mut Reader, microtap_sid: u16, problems: &mut Vec<String>) -> Result<Vec<Statement>> {
    let [_route_type, length, family, flags] = r.array()?;
    let prefix = Ipv4Net::new(r.ipv4()?, length).ok().filter(|_| family == 0);
    let Some(prefix) = prefix else { return invalid("a prefix length, in this family,", length) };
    let mut prefix = Prefix::new(prefix.trunc().into(), RouteType::IntraArea, 0);
    Padded.each(r.rest(), problems, |kind, r, _| {
        if kind == PREFIX_SID || kind == microtap_sid {
            let [flags, _, topology, algorithm] = r.array()?;
            let sid = PrefixSid { flags, algorithm: Algorithm(algorithm), sid: Sid::read(r)? };
            match kind {
                _ if topology != 0 => {}
                PREFIX_SID => sid.sid.agreeing_with(flags >> 2).map(|_| prefix.sids.push(sid))?,
                _ => prefix.microtap_sids.push(sid),
            }
        }
        Ok(())
    });
    prefix.drop_rival_sids(problems);
    // RFC 7684 section 2.1.
    let shared = (flags & NODE == 0 || length != 32).then_some(Statement::SharedPrefix(prefix.prefix));
    Ok([Statement::PrefixSids(prefix)].into_iter().chain(shared).collect())
}

fn extended_link(r: &mut Reader, problems: &mut Vec<String>) -> Result<Option<Link>> {
    let ([kind, ..], id, data) = (r.array::<4>()?, r.ipv4()?, r.ipv4()?);
    let Some(mut link) = far_end(kind, id).map(|far_end| Link::new(far_end, data, 0)) else { return Ok(None) };
    Padded.each(r.rest(), problems, |kind, r, _| {
        if matches!(kind, ADJ_SID | LAN_ADJ_SID) {
            let ([flags, _, topology, _weight], lan_neighbor) =
                (r.array()?, (kind == LAN_ADJ_SID).then(|| r.ipv4()).transpose()?);
            link.sids.extend(Some(AdjSid::read(flags, lan_neighbor, r)?).filter(|_| topology == 0));
        }
        Ok(())
    });
    Ok(Some(link))
}

impl Link {
    fn type_and_id(&self) -> (u8, Ipv4Addr) {
        match self.far_end {
            FarEnd::Router(id) => (POINT_TO_POINT, id),
            FarEnd::Lan(address, _) => (TRANSIT, address),
        }
    }

    /// The key and the body of its Extended Link LSA.
    pub fn extended(&self, router: Ipv4Addr, instance: u32) -> (LsaKey, Vec<u8>) {
        let sid = |it: &AdjSid| {
            let (kind, neighbor) =
                it.lan_neighbor.map_or((ADJ_SID, Vec::new()), |id| (LAN_ADJ_SID, id.octets().into()));
            Padded.encode(kind, &[&[it.flags, 0, 0, 0], &neighbor, &it.sid.encode()])
        };
        let ((kind, id), sids) = (self.type_and_id(), self.sids.iter().flat_map(sid).collect::<Vec<_>>());
        let body = Padded.encode(1, &[&[kind, 0, 0, 0], &id.octets(), &self.near_end.octets(), &sids]);
        (LsaKey::opaque(router, EXTENDED_LINK, instance), body)
    }

    /// The same for the router LSA that has these links, and these prefixes as stubs.
    pub fn router_lsa(
        router: Ipv4Addr,
        is_transit: bool,
        links: &[Self],
        stubs: &[(Ipv4Net, u16)],
    ) -> (LsaKey, Vec<u8>) {
        let stubs = stubs.iter().map(|(prefix, metric)| ((STUB, prefix.network()), prefix.netmask(), *metric));
        let all: Vec<_> =
            links.iter().map(|link| (link.type_and_id(), link.near_end, link.metric)).chain(stubs).collect();
        let mut body = [[if is_transit { 0 } else { HOST_ROUTER }, 0], (all.len() as u16).to_be_bytes()].concat();
        for ((kind, id), data, metric) in all {
            body.extend([&id.octets()[..], &data.octets(), &[kind, 0], &metric.to_be_bytes()].concat());
        }
        (LsaKey { kind: LsaKey::ROUTER, id: router, router }, body)
    }

    /// The same for the network LSA of a designated router, whose address on the LAN is `own`.
    pub fn network_lsa(router: Ipv4Addr, own: Ipv4Net, others: &[Ipv4Addr]) -> (LsaKey, Vec<u8>) {
        let body = [own.netmask(), router].iter().chain(others).flat_map(|word| word.octets()).collect();
        (LsaKey { kind: LsaKey::NETWORK, id: own.addr(), router }, body)
    }
}

impl Prefix {
    /// The key and the body of the Extended Prefix LSA of a node's own IPv4 address.
    pub fn extended(&self, router: Ipv4Addr, instance: u32, microtap_sid: u16) -> (LsaKey, Vec<u8>) {
        const INTRA_AREA: u8 = 1;
        let sids = self
            .sids
            .iter()
            .map(|sid| (PREFIX_SID, sid))
            .chain(self.microtap_sids.iter().map(|sid| (microtap_sid, sid)));
        let sids: Vec<u8> = sids
            .flat_map(|(kind, it)| Padded.encode(kind, &[&[it.flags, 0, 0, it.algorithm.0], &it.sid.encode()]))
            .collect();
        let head = [INTRA_AREA, self.prefix.prefix_len(), 0, NODE];
        (
            LsaKey::opaque(router, EXTENDED_PREFIX, instance),
            Padded.encode(1, &[&head, &octets(self.prefix.addr()), &sids]),
        )
    }
}

impl Capabilities {
    /// The key and the body of its Router Information LSA.
    pub fn lsa(&self, router: Ipv4Addr) -> (LsaKey, Vec<u8>) {
        (LsaKey::opaque(router, ROUTER_INFORMATION, 0), self.encode())
    }
}
