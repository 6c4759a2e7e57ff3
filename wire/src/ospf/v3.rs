//! The bodies of OSPFv3's LSAs (RFC 5340 appendix A.4, RFC 8362, RFC 8666, RFC 9513).
//!
//! An extended LSA holds in TLVs what the plain one holds bare, so both are read by the same functions.

use ipnet::Ipv6Net;

use super::{AdjSid, Capabilities, EndXSid, FarEnd, Link, Locator, LsaKey, Prefix, RouteType, Statement};
use crate::reader::{Reader, Result, invalid};
use crate::sr::{Algorithm, PrefixSid, Sid, Srv6Sid};
use crate::tlv::Layout::Padded;

const ROUTER: u16 = 1;
const NETWORK: u16 = 2;
const INTER_AREA_PREFIX: u16 = 3;
const INTER_AREA_ROUTER: u16 = 4;
const EXTERNAL: u16 = 5;
const NSSA: u16 = 7;
const INTRA_AREA_PREFIX: u16 = 9;
const ROUTER_INFORMATION: u16 = 12;
/// An extended LSA's function code is the plain one's, and this.
const EXTENDED: u16 = 32;
const SRV6_LOCATOR: u16 = 42;
const FUNCTION_CODE: u16 = 0x1fff;

/// The V6 and R options. Without both, a router takes no transit traffic.
const FORWARDS: u8 = 0x11;
/// The NU option.
const NO_UNICAST: u8 = 0x01;

pub(super) fn read(
    key: LsaKey,
    r: &mut Reader,
    microtap_sid: u16,
    said: &mut Vec<Statement>,
    problems: &mut Vec<String>,
) -> Result<()> {
    let code = key.kind & FUNCTION_CODE;
    let (function, is_extended) = if (33..=41).contains(&code) { (code - EXTENDED, true) } else { (code, false) };
    let mut lan = None;
    // Each has the type of the TLV that holds one of its items.
    let item_type = match function {
        ROUTER => r
            .array()
            .map(|[.., options]: [u8; 4]| said.push(Statement::Router { is_transit: options & FORWARDS == FORWARDS }))
            .and(Ok(1))?,
        NETWORK => r.take(4).and(Ok(2))?,
        INTER_AREA_PREFIX | INTER_AREA_ROUTER => function,
        EXTERNAL | NSSA => 5,
        INTRA_AREA_PREFIX => {
            let (_count, of, id, router) = (r.u16()?, r.u16()?, r.ipv4()?, r.ipv4()?);
            lan = (of & FUNCTION_CODE & !EXTENDED == NETWORK).then_some(FarEnd::Lan(id, Some(router)));
            6
        }
        SRV6_LOCATOR => 1,
        ROUTER_INFORMATION => {
            said.push(Statement::Capabilities(Capabilities::read(r.rest(), problems)));
            return Ok(());
        }
        _ => return Ok(()),
    };
    let mut item = |r: &mut Reader, problems: &mut Vec<String>| {
        let statement = match function {
            ROUTER => link(r, is_extended, problems)?.map(Statement::Link),
            NETWORK => Some(Statement::Network {
                lan: FarEnd::Lan(key.id, Some(key.router)),
                prefix: None,
                routers: r.all(Reader::ipv4)?,
            }),
            INTER_AREA_ROUTER => {
                Some(Statement::BoundaryRouter { metric: r.take(5).and_then(|_| r.u24())?, router: r.ipv4()? })
            }
            SRV6_LOCATOR => Some(Statement::Locator(locator(r, problems)?)),
            _ => prefix(r, function, is_extended.then_some(microtap_sid), problems)?
                .map(|it| Statement::Prefix(Prefix { lan, ..it })),
        };
        said.extend(statement);
        Ok(())
    };
    if is_extended || function == SRV6_LOCATOR {
        Padded.each(r.rest(), problems, |kind, r, problems| if kind == item_type { item(r, problems) } else { Ok(()) });
        Ok(())
    } else if matches!(function, ROUTER | INTRA_AREA_PREFIX) {
        r.all(|r| item(r, problems)).map(drop)
    } else {
        item(r, problems)
    }
}

/// It is sent in as few words as hold it.
fn address(r: &mut Reader, length: u8) -> Result<Ipv6Net> {
    let (prefix, bytes) = (r.leading_bits::<16>(length)?, usize::from(length.div_ceil(8)));
    r.take(bytes.next_multiple_of(4) - bytes)?;
    Ok(Ipv6Net::new_assert(prefix.into(), length).trunc())
}

/// `None` for a virtual link.
fn link(r: &mut Reader, is_extended: bool, problems: &mut Vec<String>) -> Result<Option<Link>> {
    let ([kind, _], metric, near_end, far_interface, far_router) =
        (r.array()?, r.u16()?, r.ipv4()?, r.ipv4()?, r.ipv4()?);
    let mut link = match kind {
        1 => Link::new(FarEnd::Router(far_router), near_end, metric),
        2 => Link::new(FarEnd::Lan(far_interface, Some(far_router)), near_end, metric),
        _ => return Ok(None),
    };
    Padded.each(if is_extended { r.rest() } else { &[] }, problems, |kind, r, _| {
        let lan_neighbor = |r: &mut Reader| matches!(kind, 6 | 32).then(|| r.ipv4()).transpose();
        match kind {
            5 | 6 => link.sids.push(AdjSid::read(r.array::<4>()?[0], lan_neighbor(r)?, r)?),
            31 | 32 => {
                let (behavior, [_flags, _, algorithm, _weight, _, _], lan_neighbor) =
                    (r.u16()?, r.array()?, lan_neighbor(r)?);
                let sid = Srv6Sid::read(r, behavior, Padded, 30)?;
                link.end_x.push(EndXSid { algorithm: Algorithm(algorithm), lan_neighbor, sid });
            }
            _ => {}
        }
        Ok(())
    });
    Ok(Some(link))
}

/// `microtap_sid` is given in an extended LSA. `None` for one that is not for unicast.
fn prefix(
    r: &mut Reader,
    function: u16,
    microtap_sid: Option<u16>,
    problems: &mut Vec<String>,
) -> Result<Option<Prefix>> {
    const TYPE_2: u8 = 0x04;
    let has_metric_first = function != INTRA_AREA_PREFIX || microtap_sid.is_some();
    let first = has_metric_first.then(|| Ok((r.u8()?, r.u24()?))).transpose()?;
    let ([length, options], second) = (r.array()?, r.u16()?);
    let (flags, metric) = first.unwrap_or((0, second.into()));
    let route_type = match function {
        INTRA_AREA_PREFIX => RouteType::IntraArea,
        INTER_AREA_PREFIX => RouteType::InterArea,
        _ => RouteType::external(flags & TYPE_2 != 0),
    };
    let mut prefix = Prefix::new(address(r, length)?.into(), route_type, metric);
    Padded.each(if microtap_sid.is_some() { r.rest() } else { &[] }, problems, |kind, r, _| {
        if kind == 4 || Some(kind) == microtap_sid {
            let [flags, algorithm, _, _] = r.array()?;
            let sid = PrefixSid { flags, algorithm: Algorithm(algorithm), sid: Sid::read(r)? };
            match kind {
                4 => sid.sid.agreeing_with(flags >> 2).map(|_| prefix.sids.push(sid))?,
                _ => prefix.microtap_sids.push(sid),
            }
        }
        Ok(())
    });
    prefix.drop_rival_sids(problems);
    Ok((options & NO_UNICAST == 0).then_some(prefix))
}

fn locator(r: &mut Reader, problems: &mut Vec<String>) -> Result<Locator> {
    let ([code, algorithm, length, _options], metric) = (r.array()?, r.u32()?);
    let Some(route_type) = RouteType::from_code(code) else { return invalid("a route type", code) };
    let (prefix, mut sids) = (address(r, length)?, Vec::new());
    Padded.each(r.rest(), problems, |kind, r, _| {
        if kind == 1 {
            let (_flags, behavior) = (r.u16()?, r.u16()?);
            sids.push(Srv6Sid::read(r, behavior, Padded, 10)?);
        }
        Ok(())
    });
    Ok(Locator { prefix, route_type, algorithm: Algorithm(algorithm), metric, sids })
}
