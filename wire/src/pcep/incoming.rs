//! The messages that a headend sends.

use std::net::IpAddr;

use super::Outgoing;
use super::object::*;
use crate::reader::{Reader, Result, invalid};
use crate::tlv::Layout::Padded;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Incoming {
    Open(Capabilities),
    Keepalive,
    Requests(Vec<Request>),
    Reports(Vec<Report>),
    /// With the SRP IDs of what it refuses.
    Error(ErrorCode, Vec<u32>),
    /// It refuses our Open, and would take one with these timers (RFC 5440 section 6.2).
    Proposal {
        keepalive: u8,
        dead_timer: u8,
    },
    Close {
        reason: u8,
    },
    Notification,
    Unknown(u8),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// In seconds. With 0, it never counts as dead.
    pub dead_timer: u8,
    pub is_stateful: bool,
    pub can_update: bool,
    pub can_instantiate: bool,
    /// The most SIDs that it can impose. `None` if it lacks that data plane.
    pub label_depth: Option<usize>,
    pub segment_depth: Option<usize>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    pub id: u32,
    pub setup_type: SetupType,
    pub destination: Option<IpAddr>,
    /// It must have more than a shortest path.
    pub has_constraints: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// That of the order which it answers, or 0.
    pub srp_id: u32,
    /// 0 ends the synchronisation.
    pub id: PlspId,
    /// The LSP ID, which tells a path from the one that it replaces. 0 if there is none.
    pub instance: u16,
    pub name: Option<Vec<u8>>,
    pub endpoint: Option<IpAddr>,
    pub is_delegated: bool,
    pub is_removed: bool,
    /// By a PCE.
    pub is_created: bool,
    /// The O field: down, up, active, going down, going up.
    pub state: u8,
    /// Why it failed, from the LSP-ERROR-CODE TLV.
    pub error: Option<u32>,
    /// The explicit route, or else the recorded one.
    pub path: Option<Path>,
    pub intended: Intended,
}

struct Object<'a> {
    class: u8,
    kind: u8,
    is_mandatory: bool,
    body: Reader<'a>,
}

fn objects(bytes: &[u8]) -> Result<Vec<Object<'_>>> {
    Reader::new(bytes, "an object").all(|r| {
        let ([class, flags], length) = (r.array()?, r.u16()?);
        let Some(rest) = length.checked_sub(4).filter(|rest| rest % 4 == 0) else {
            return invalid("an object's length", length);
        };
        Ok(Object {
            class,
            kind: flags >> 4,
            is_mandatory: flags & MANDATORY != 0,
            body: Reader::new(r.take(rest.into())?, "an object"),
        })
    })
}

impl Incoming {
    /// The length of the message at the start of a stream, once all of it is there.
    pub fn length(stream: &[u8]) -> Result<Option<usize>> {
        let Some([first, _, high, low]) = stream.first_chunk() else { return Ok(None) };
        match usize::from(u16::from_be_bytes([*high, *low])) {
            _ if first >> 5 != 1 => invalid("the version of PCEP", first >> 5),
            length @ ..4 => invalid("a message's length", length),
            length => Ok((stream.len() >= length).then_some(length)),
        }
    }

    /// A malformed TLV, request or report costs only itself, and goes into `problems`.
    pub fn decode(bytes: &[u8], problems: &mut Vec<String>) -> Result<Self> {
        let r = &mut Reader::new(bytes, "the message");
        let ([_, kind, _, _], objects) = (r.array()?, objects(r.rest())?);
        let all = |class| objects.iter().filter(move |object| object.class == class).map(|object| object.body);
        let first = |class| all(class).next().map_or_else(|| invalid("the number of its main objects", 0u8), Ok);
        Ok(match kind {
            1 => Self::Open(Capabilities::read(&mut first(OPEN)?, problems)?),
            2 => Self::Keepalive,
            3 => Self::Requests(each(requests(&objects), Request::read, problems)),
            5 => Self::Notification,
            6 => {
                let [_, _, kind, value] = first(ERROR)?.array()?;
                match (ErrorCode(kind, value), first(OPEN).and_then(|mut open| open.array())) {
                    (ErrorCode(1, 4), Ok([_, keepalive, dead_timer])) => Self::Proposal { keepalive, dead_timer },
                    (code, _) => Self::Error(code, all(SRP).map(srp_id).collect::<Result<_>>()?),
                }
            }
            7 => Self::Close { reason: first(CLOSE)?.array::<4>()?[3] },
            10 => Self::Reports(each(reports(&objects), Report::read, problems)),
            _ => Self::Unknown(kind),
        })
    }

    /// The errors that a message is to draw for the objects that it lacks (RFC 5440 section 7.15, RFC 8231 section 6.1).
    pub fn omissions(bytes: &[u8]) -> Vec<Outgoing> {
        let Some(([_, kind, _, _], Ok(objects))) = bytes.split_first_chunk().map(|(head, rest)| (head, objects(rest)))
        else {
            return Vec::new();
        };
        let is_missing = [
            (1, *kind == 3 && lacks(&objects, REQUEST_PARAMETERS)),
            (8, *kind == 10 && (objects.is_empty() || reports(&objects).any(|it| lacks(it, LSP)))),
            (9, *kind == 10 && reports(&objects).any(|it| !lacks(it, LSP) && lacks(it, EXPLICIT_ROUTE))),
        ];
        let of_message = is_missing.into_iter().filter(|(_, is_missing)| *is_missing);
        let endless =
            requests(&objects).filter(|it| *kind == 3 && it[0].class == REQUEST_PARAMETERS && lacks(it, END_POINTS));
        let of_requests =
            endless.filter_map(|it| srp_id(it[0].body).ok()).map(|id| Outgoing::Refusal(id, ErrorCode(6, 3)));
        of_message.map(|(value, _)| Outgoing::Error(ErrorCode(6, value))).chain(of_requests).collect()
    }
}

fn lacks(objects: &[Object], class: u8) -> bool {
    objects.iter().all(|object| object.class != class)
}

fn requests<'a>(objects: &'a [Object<'a>]) -> impl Iterator<Item = &'a [Object<'a>]> {
    objects.chunk_by(|_, next| next.class != REQUEST_PARAMETERS)
}

fn reports<'a>(objects: &'a [Object<'a>]) -> impl Iterator<Item = &'a [Object<'a>]> {
    objects.chunk_by(|last, next| next.class != SRP && (next.class != LSP || last.class == SRP))
}

fn each<'a, T>(
    groups: impl Iterator<Item = &'a [Object<'a>]>,
    read: fn(&[Object], &mut Vec<String>) -> Result<T>,
    problems: &mut Vec<String>,
) -> Vec<T> {
    let read = |group| {
        read(group, problems).map_err(|error| problems.push(format!("part of a message is skipped: {error}"))).ok()
    };
    groups.filter_map(read).collect()
}

fn srp_id(mut body: Reader) -> Result<u32> {
    body.u32().and_then(|_flags| body.u32())
}

impl Capabilities {
    fn read(r: &mut Reader, problems: &mut Vec<String>) -> Result<Self> {
        let [_version, keepalive, dead_timer, _session] = r.array()?;
        let mut all = Self { dead_timer: if keepalive == 0 { 0 } else { dead_timer }, ..Self::default() };
        let mut lists_setup_types = false;
        Padded.each(r.rest(), problems, |kind, r, problems| {
            match kind {
                STATEFUL_CAPABILITY => {
                    let flags = r.u32()?;
                    (all.is_stateful, all.can_update, all.can_instantiate) =
                        (true, flags & CAN_UPDATE != 0, flags & CAN_INSTANTIATE != 0);
                }
                SETUP_TYPE_CAPABILITY => {
                    let count = usize::from(r.array::<4>()?[3]);
                    let listed = r.take(count.next_multiple_of(4).min(r.rest().len()))?;
                    if !std::mem::replace(&mut lists_setup_types, true) {
                        all.label_depth = None;
                    }
                    // RFC 8664 section 5.1: only the first counts, and only if its setup type is listed.
                    let mut wants_labels = listed.iter().take(count).any(|it| SetupType(*it) == SetupType::SR_MPLS);
                    Padded.each(r.rest(), problems, |kind, r, _| match kind {
                        SR_CAPABILITY if !std::mem::take(&mut wants_labels) => Ok(()),
                        _ => all.read_depth(kind, r),
                    });
                }
                // Where routers from before RFC 8664 have it. A list of setup types overrules it.
                SR_CAPABILITY if !lists_setup_types && all.label_depth.is_none() => all.read_depth(kind, r)?,
                _ => {}
            }
            Ok(())
        });
        Ok(all)
    }

    fn read_depth(&mut self, kind: u16, r: &mut Reader) -> Result<()> {
        const MAX_H_ENCAPS: u8 = 44;
        match kind {
            SR_CAPABILITY => {
                let [_, _, flags, depth] = r.array()?;
                self.label_depth = Some(if flags & ANY_DEPTH == 0 { depth.into() } else { usize::MAX });
            }
            SRV6_CAPABILITY => {
                let depths = r.take(4).map(|_| r.rest())?;
                let given = depths.chunks_exact(2).find(|pair| pair[0] == MAX_H_ENCAPS).map_or(0, |pair| pair[1]);
                // Any router can put one SID into the destination address (RFC 9352 section 4.3).
                self.segment_depth = Some(if depths.is_empty() { usize::MAX } else { given.max(1).into() });
            }
            _ => {}
        }
        Ok(())
    }
}

impl Request {
    fn read(objects: &[Object], problems: &mut Vec<String>) -> Result<Self> {
        const IGP_METRIC: u8 = 1;
        const SID_DEPTH: u8 = 11;
        const BOUND: u8 = 0x1;
        let mut request = Self::default();
        for &Object { class, kind, is_mandatory, mut body } in objects {
            match (class, kind) {
                (REQUEST_PARAMETERS, _) => {
                    request.id = body.u32().and_then(|_flags| body.u32())?;
                    Padded.each(body.rest(), problems, |kind, r, _| {
                        request.setup_type =
                            if kind == SETUP_TYPE { SetupType(r.array::<4>()?[3]) } else { request.setup_type };
                        Ok(())
                    });
                }
                (END_POINTS, 1) => request.destination = Some(body.ipv4().and_then(|_| body.ipv4())?.into()),
                (END_POINTS, 2) => request.destination = Some(body.ipv6().and_then(|_| body.ipv6())?.into()),
                // A shortest path has one SID, which any depth allows.
                (METRIC, _) => {
                    let [_, _, flags, metric] = body.array()?;
                    request.has_constraints |=
                        is_mandatory && metric != SID_DEPTH && (metric, flags & BOUND) != (IGP_METRIC, 0);
                }
                (LSP, _) => {}
                _ => request.has_constraints |= is_mandatory,
            }
        }
        match request.id {
            0 => invalid("a request's ID", 0u8),
            _ if lacks(objects, END_POINTS) => invalid("the number of a request's END-POINTS objects", 0u8),
            _ => Ok(request),
        }
    }
}

impl Report {
    fn read(objects: &[Object], problems: &mut Vec<String>) -> Result<Self> {
        let find = |class| objects.iter().find(|object| object.class == class).map(|object| object.body);
        let Some(mut lsp) = find(LSP) else { return invalid("the number of a report's LSP objects", 0u8) };
        let (word, route) = (lsp.u32()?, |class| find(class).map_or(Ok(None), |body| Path::decode(body.rest())));
        let mut report = Self {
            srp_id: find(SRP).map_or(Ok(0), srp_id)?,
            id: PlspId(word >> 12),
            instance: 0,
            name: None,
            endpoint: None,
            is_delegated: word & DELEGATE != 0,
            is_removed: word & REMOVE != 0,
            is_created: word & CREATE != 0,
            state: (word >> 4 & 7) as u8,
            error: None,
            path: route(EXPLICIT_ROUTE)?.or(route(RECORDED_ROUTE)?),
            intended: Intended::read(word, objects),
        };
        Padded.each(lsp.rest(), problems, |kind, r, _| {
            match kind {
                SYMBOLIC_NAME => report.name = Some(r.rest().into()),
                18 => {
                    report.instance = r.ipv4().and_then(|_sender| r.u16())?;
                    report.endpoint = Some(r.take(6).and_then(|_| r.ipv4())?.into());
                }
                19 => {
                    report.instance = r.ipv6().and_then(|_sender| r.u16())?;
                    report.endpoint = Some(r.take(18).and_then(|_| r.ipv6())?.into());
                }
                20 => report.error = Some(r.u32()?),
                _ => {}
            }
            Ok(())
        });
        Ok(report)
    }
}

impl Intended {
    /// Attributes before a recorded route are those that the path has, and not those that it is to have.
    fn read(lsp_word: u32, objects: &[Object]) -> Self {
        const MOST_BYTES: usize = 1024;
        let last = objects.rsplit(|object| object.class == RECORDED_ROUTE).next().unwrap_or_default();
        let mut attributes = Vec::new();
        for it in last.iter().filter(|it| matches!(it.class, BANDWIDTH | METRIC | LSP_ATTRIBUTES | INCLUDE_ROUTE)) {
            let whole = object(it.class, it.kind, if it.is_mandatory { MANDATORY } else { 0 }, &[it.body.rest()]);
            attributes.extend(if attributes.len() + whole.len() <= MOST_BYTES { whole } else { Vec::new() });
        }
        // Not every headend sets the A flag of a path that is up.
        Self { is_shut_down: lsp_word & ADMINISTRATIVE == 0 && lsp_word >> 4 & 7 == 0, attributes }
    }
}
