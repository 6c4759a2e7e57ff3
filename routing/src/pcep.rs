//! A stateful PCE's session with one headend, as a state machine (RFC 5440, 8231, 8281). It is given bytes and the
//! time, and gives bytes. It computes no path: it is told what each should be, and sees to that.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use segscope_wire::pcep::{
    Capabilities, ErrorCode, Incoming, Intended, Outgoing, Path, PlspId, Report, Request, SetupType,
};

use crate::{Complaints, Time, printable};

const KEEPALIVE: u8 = 30;
const DEAD_TIMER: u8 = 120;
/// For the headend's Open, and for its Keepalive.
const PATIENCE: Duration = Duration::from_secs(60);
/// An order that was refused or not answered is given again after this long.
const RETRY: Duration = Duration::from_secs(30);
const MOST_LSPS: usize = 10_000;
const MOST_SIDS: usize = 64;
const LONGEST_NAME: usize = 255;
/// In a minute (RFC 5440 section 6.9).
const MOST_UNKNOWN_MESSAGES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    OpenWait,
    KeepWait,
    /// The headend is reporting the paths that it has.
    Synchronizing,
    Up,
    Closed,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    Up,
    /// The connection is to be closed once the last bytes are sent.
    Closed(String),
    /// Something that an operator should put right.
    Problem(String),
}

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Output {
    pub bytes: Vec<u8>,
    pub events: Vec<Event>,
    /// Each is to get [`Session::answer`].
    pub requests: Vec<Request>,
    /// A path has changed, or an order has failed.
    pub has_news: bool,
}

/// A path, as its headend has last reported it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lsp {
    pub name: String,
    pub endpoint: Option<IpAddr>,
    pub is_delegated: bool,
    pub is_created: bool,
    pub is_up: bool,
    pub path: Option<Path>,
    intended: Intended,
    instance: u16,
}

/// What is to become of a path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Wish {
    Follow(Path),
    /// The same, and it is created if the headend lacks it.
    Exist {
        path: Path,
        ends: [IpAddr; 2],
        color: Option<u32>,
    },
    Vanish,
}

#[derive(Debug)]
struct Order {
    wish: Wish,
    srp_id: u32,
    given: Time,
    /// A report has answered it.
    is_answered: bool,
    refusal: Option<String>,
}

#[derive(Debug)]
pub struct Session {
    state: State,
    capabilities: Capabilities,
    expires: Time,
    number: u8,
    /// The seconds between our keepalives, if the headend has asked for its own. With 0 there are none.
    proposed_keepalive: Option<u8>,
    keepalive_due: Time,
    unread: Vec<u8>,
    lsps: BTreeMap<PlspId, Lsp>,
    ids: BTreeSet<(String, PlspId)>,
    /// By the name of the path: those that the headend has not carried out.
    orders: BTreeMap<String, Order>,
    last_srp_id: u32,
    /// When the latest came.
    unknown_messages: Vec<Time>,
    complaints: Complaints,
    output: Output,
}

impl Session {
    /// For a connection that has just come up. `number` counts the sessions with that headend.
    pub fn new(number: u8, now: Time) -> Self {
        let bytes = Outgoing::Open { keepalive: KEEPALIVE, dead_timer: DEAD_TIMER, session: number }.encode();
        let (capabilities, unread, lsps, ids, orders, last_srp_id, unknown_messages, complaints) = Default::default();
        Self {
            state: State::OpenWait,
            expires: now + PATIENCE,
            proposed_keepalive: None,
            keepalive_due: Time::MAX,
            output: Output { bytes, ..Output::default() },
            capabilities,
            unread,
            lsps,
            ids,
            number,
            orders,
            last_srp_id,
            unknown_messages,
            complaints,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn capabilities(&self) -> &Capabilities {
        &self.capabilities
    }

    pub fn lsps(&self) -> impl Iterator<Item = &Lsp> {
        self.lsps.values()
    }

    pub fn lsp(&self, name: &str) -> Option<&Lsp> {
        self.named(name).map(|(_, lsp)| lsp)
    }

    fn named(&self, name: &str) -> Option<(&PlspId, &Lsp)> {
        let (_, id) = self.ids.range((name.to_owned(), PlspId(0))..).next().filter(|(found, _)| found == name)?;
        self.lsps.get_key_value(id)
    }

    /// The most SIDs that the headend can impose. An error is a sentence for the user.
    pub fn depth(&self, setup_type: SetupType) -> Result<usize, String> {
        match setup_type {
            SetupType::SR_MPLS => self.capabilities.label_depth.ok_or("its headend offers no SR-MPLS over PCEP".into()),
            SetupType::SRV6 => self.capabilities.segment_depth.ok_or("its headend offers no SRv6 over PCEP".into()),
            _ => Err("it is no Segment Routing path".into()),
        }
    }

    pub fn receive(&mut self, now: Time, bytes: &[u8]) {
        const MALFORMED: u8 = 3;
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend(bytes);
        let (mut rest, mut problems) = (&unread[..], Vec::new());
        while self.state != State::Closed {
            let size = Incoming::length(rest).transpose();
            match size.map(|size| {
                let bytes = rest.split_off(..size?).unwrap_or_default();
                Incoming::decode(bytes, &mut problems).map(|message| (message, bytes))
            }) {
                None => break,
                Some(Ok((message, bytes))) => {
                    Incoming::omissions(bytes).iter().for_each(|error| self.send(error));
                    self.on_message(now, message);
                }
                Some(Err(error)) => {
                    self.close(Outgoing::Close { reason: MALFORMED }, format!("a message is malformed: {error}"))
                }
            }
        }
        problems.into_iter().for_each(|problem| self.complain(problem));
        self.unread = if self.state == State::Closed { Vec::new() } else { rest.to_vec() };
    }

    pub fn answer(&mut self, request: &Request, path: Option<Path>) {
        self.send(&Outgoing::Reply { request: request.id, setup_type: request.setup_type, path });
    }

    /// Gives the order, unless it is out already. `Ok(true)` once the headend has reported that it is so.
    /// An error is a sentence for the user.
    pub fn pursue(&mut self, now: Time, name: &str, wish: &Wish) -> Result<bool, String> {
        let (found, srp_id) = (self.named(name), self.last_srp_id % (u32::MAX - 1) + 1);
        let wanted = if let Wish::Follow(path) | Wish::Exist { path, .. } = wish { Some(path) } else { None };
        if let Some(path) = wanted.filter(|path| found.is_none_or(|(_, lsp)| lsp.path.as_ref() != Some(path))) {
            let depth = self.depth(path.setup_type())?;
            if sids(path) > depth {
                return Err(format!("it needs {} SIDs, and its headend can impose {depth}", sids(path)));
            }
        }
        let order = self.orders.get(name).filter(|order| order.wish == *wish && now < order.given + RETRY);
        // While an order is on its way, the last report says nothing.
        let is_open = |it: &Order| !it.is_answered && it.refusal.is_none() && now < it.given + RETRY;
        let is_overtaken = self.orders.get(name).is_some_and(is_open);
        let message = match (found, wish) {
            _ if self.state != State::Up => return Err("its headend has not reported its paths yet".into()),
            (None, Wish::Vanish) if is_overtaken => return Ok(false),
            (None, Wish::Vanish) => None,
            (Some((_, lsp)), _) if wanted.is_some() && lsp.path.as_ref() == wanted && !is_overtaken => None,
            _ if let Some(order) = order => return order.refusal.clone().map_or(Ok(false), Err),
            (Some((_, lsp)), _) if !lsp.is_delegated || !self.capabilities.can_update => {
                return Err("its headend has not delegated it to us".into());
            }
            (Some((id, _)), Wish::Follow(path) | Wish::Exist { path, .. }) => {
                Some(Outgoing::Update { srp_id, id: *id, path: path.clone() })
            }
            (Some((id, lsp)), Wish::Vanish) => Some(Outgoing::Remove {
                srp_id,
                id: *id,
                setup_type: lsp.path.as_ref().map_or(SetupType::SR_MPLS, Path::setup_type),
            }),
            (None, Wish::Follow(_)) => return Err("its headend no longer has it".into()),
            (None, _) if !self.capabilities.can_instantiate => {
                return Err("its headend lets no PCE create paths".into());
            }
            (None, Wish::Exist { path, ends, color }) => {
                Some(Outgoing::Initiate { srp_id, name: name.into(), ends: *ends, color: *color, path: path.clone() })
            }
        };
        let intended = found.map(|(_, lsp)| lsp.intended.clone()).unwrap_or_default();
        self.orders.remove(name);
        let Some(message) = message else { return Ok(true) };
        self.output.bytes.extend(message.encode_keeping(&intended));
        self.last_srp_id = srp_id;
        self.orders
            .insert(name.into(), Order { wish: wish.clone(), srp_id, given: now, is_answered: false, refusal: None });
        Ok(false)
    }

    /// Does what is due. It is to be called after every other call, and at [`Self::next_due`].
    pub fn poll(&mut self, now: Time) -> Output {
        const DEAD: u8 = 2;
        match self.state {
            _ if now < self.expires => {}
            State::OpenWait => self.close(Outgoing::Error(ErrorCode(1, 2)), "it sent no Open".into()),
            State::KeepWait => self.close(Outgoing::Error(ErrorCode(1, 7)), "it did not accept our Open".into()),
            State::Synchronizing | State::Up => {
                self.close(Outgoing::Close { reason: DEAD }, "its dead timer ran out".into())
            }
            State::Closed => {}
        }
        if self.keepalive_due <= now {
            self.keepalive_due = match self.proposed_keepalive.unwrap_or(KEEPALIVE) {
                0 => Time::MAX,
                seconds => now + Duration::from_secs(seconds.into()),
            };
            self.send(&Outgoing::Keepalive);
        }
        self.orders.retain(|_, order| now < order.given + RETRY);
        std::mem::take(&mut self.output)
    }

    pub fn next_due(&self) -> Time {
        self.expires.min(self.keepalive_due)
    }

    fn send(&mut self, message: &Outgoing) {
        self.output.bytes.extend(message.encode());
    }

    fn complain(&mut self, what: String) {
        self.output.events.extend(self.complaints.is_new(&what).then_some(Event::Problem(what)));
    }

    fn close(&mut self, last_word: Outgoing, why: String) {
        self.send(&last_word);
        self.end(why);
    }

    fn end(&mut self, why: String) {
        (self.state, self.keepalive_due, self.lsps) = (State::Closed, Time::MAX, BTreeMap::new());
        self.ids.clear();
        self.output.events.push(Event::Closed(why));
    }

    fn on_message(&mut self, now: Time, message: Incoming) {
        const TOO_MANY_UNKNOWN: u8 = 5;
        match (self.state, message) {
            (_, Incoming::Close { reason }) => self.end(format!("the headend ended it, with reason {reason}")),
            (State::OpenWait | State::KeepWait, Incoming::Error(code, _)) => {
                self.end(format!("the headend refused it: {code}"))
            }
            (State::OpenWait | State::KeepWait, Incoming::Proposal { keepalive, dead_timer }) => {
                if self.proposed_keepalive.replace(keepalive).is_some() {
                    return self
                        .close(Outgoing::Error(ErrorCode(1, 6)), "it refused the timers that it had proposed".into());
                }
                self.send(&Outgoing::Open { keepalive, dead_timer, session: self.number });
                self.keepalive_due = if self.state == State::KeepWait { now } else { Time::MAX };
            }
            // RFC 8664 section 5.1.
            (State::OpenWait, Incoming::Open(Capabilities { label_depth: Some(0), .. })) => {
                self.close(Outgoing::Error(ErrorCode(10, 21)), "its maximum SID depth (MSD) is 0".into())
            }
            (State::OpenWait, Incoming::Open(capabilities)) => {
                (self.state, self.capabilities, self.keepalive_due) = (State::KeepWait, capabilities, now);
                self.expires = now + PATIENCE;
            }
            (State::KeepWait, Incoming::Keepalive) if self.capabilities.is_stateful => {
                self.state = State::Synchronizing
            }
            (State::KeepWait, Incoming::Keepalive) => self.come_up(),
            (State::OpenWait | State::KeepWait, _) | (_, Incoming::Open(_)) => {
                self.close(Outgoing::Error(ErrorCode(1, 1)), "a message came out of turn".into());
            }
            (_, Incoming::Requests(requests)) => self.output.requests.extend(requests),
            (_, Incoming::Reports(reports)) => reports.into_iter().for_each(|report| self.on_report(report)),
            (_, Incoming::Error(code, srp_ids)) => {
                // FRR's errors do not say which order they answer.
                let is_meant = |order: &&mut Order| {
                    srp_ids.contains(&order.srp_id) || (srp_ids.is_empty() && order.srp_id == self.last_srp_id)
                };
                self.orders
                    .values_mut()
                    .filter(is_meant)
                    .for_each(|order| order.refusal = Some(format!("its headend refused it: {code}")));
                self.output.has_news = true;
                self.complain(format!("it says that {code}"));
            }
            (_, Incoming::Unknown(_)) => {
                self.unknown_messages.retain(|came| now < *came + Duration::from_secs(60));
                if self.unknown_messages.len() == MOST_UNKNOWN_MESSAGES {
                    let why = "it sent too many unknown messages".into();
                    return self.close(Outgoing::Close { reason: TOO_MANY_UNKNOWN }, why);
                }
                self.unknown_messages.push(now);
                self.send(&Outgoing::Error(ErrorCode(2, 0)));
            }
            _ => {}
        }
        if matches!(self.state, State::Synchronizing | State::Up) {
            let dead_timer = Some(self.capabilities.dead_timer).filter(|seconds| *seconds > 0);
            self.expires = dead_timer.map_or(Time::MAX, |seconds| now + Duration::from_secs(seconds.into()));
        }
    }

    fn come_up(&mut self) {
        (self.state, self.output.has_news) = (State::Up, true);
        self.output.events.push(Event::Up);
    }

    fn on_report(&mut self, report: Report) {
        const GOING_DOWN: u8 = 3;
        let Report {
            srp_id,
            id,
            name,
            endpoint,
            is_delegated,
            is_removed,
            is_created,
            state,
            error,
            path,
            intended,
            instance,
            ..
        } = report;
        // RFC 8231 section 6.2: after a make-before-break, the old instance is reported as going, and as gone.
        let is_another =
            self.lsps.get(&id).is_some_and(|lsp| ![instance, lsp.instance].contains(&0) && instance != lsp.instance);
        if is_another && (is_removed || state == GOING_DOWN) {
            return;
        }
        let old = self.lsps.remove(&id).inspect(|old| _ = self.ids.remove(&(old.name.clone(), id)));
        let name = name
            .map(|name| printable(&name[..name.len().min(LONGEST_NAME)]))
            .or(old.as_ref().map(|lsp| lsp.name.clone()));
        self.output.has_news = true;
        if let Some(order) = name.as_ref().and_then(|name| self.orders.get_mut(name)) {
            // Not every headend says which order a report answers.
            let is_done = match &order.wish {
                Wish::Follow(wanted) | Wish::Exist { path: wanted, .. } => {
                    path.as_ref() == Some(wanted) && old.as_ref().is_none_or(|old| old.path != path)
                }
                Wish::Vanish => is_removed,
            };
            order.is_answered |= srp_id == order.srp_id || (srp_id == 0 && is_done);
        }
        match name {
            _ if self.state == State::Closed || is_removed => {}
            _ if id == PlspId(0) && self.state == State::Synchronizing => self.come_up(),
            _ if id == PlspId(0) => {}
            None => self.send(&Outgoing::Error(ErrorCode(10, 8))),
            Some(_) if self.lsps.len() == MOST_LSPS => {
                self.send(&Outgoing::LimitExceeded);
                self.close(Outgoing::Close { reason: 1 }, format!("it reports more than {MOST_LSPS} paths"));
            }
            Some(name) => {
                if let Some((order, code)) =
                    self.orders.get_mut(&name).filter(|order| order.srp_id == srp_id).zip(error)
                {
                    order.refusal = Some(format!("its headend could not set it up (LSP error {code})"));
                }
                let (endpoint, path) =
                    (endpoint.or(old.and_then(|lsp| lsp.endpoint)), path.filter(|path| sids(path) <= MOST_SIDS));
                self.ids.insert((name.clone(), id));
                let is_up = matches!(state, 1 | 2);
                self.lsps.insert(id, Lsp { name, endpoint, is_delegated, is_created, is_up, path, intended, instance });
            }
        }
    }
}

fn sids(path: &Path) -> usize {
    match path {
        Path::Labels(labels) => labels.len(),
        Path::Segments(segments) => segments.len(),
    }
}
