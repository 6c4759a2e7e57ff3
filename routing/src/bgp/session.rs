//! One BGP connection as a state machine (RFC 4271 section 8). It is given bytes and the time, and gives bytes.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use segscope_model::network::{Bgp, BgpPeer};
use segscope_p4src::CodePoints;
use segscope_wire::bgp::ls::NlriType;
use segscope_wire::bgp::{Context, Family, Message, Nlri, Notification, Open, Update};

use super::{Advertisement, Rib};
use crate::{Complaints, Time};

/// For the peer's OPEN.
const PATIENCE: Duration = Duration::from_secs(30);
/// A peer that marks no end of its routes has sent them all once it is silent for this long, or after the longest.
const QUIET: Duration = Duration::from_secs(2);
const LONGEST_START: Duration = Duration::from_secs(60);
/// Of updates, for each route that a peer may have.
const BYTES_PER_ROUTE: usize = 512;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    asn: u32,
    router_id: Ipv4Addr,
    hold_time: u16,
    peer_asn: u32,
    max_routes: usize,
    received: BTreeSet<Family>,
    sent: BTreeSet<Family>,
    takes_srv6: bool,
    microtap_sid: (u16, u8),
}

impl Config {
    pub fn new(bgp: &Bgp, peer: &BgpPeer, code_points: &CodePoints) -> Self {
        let families = |link_state: bool, labelled: bool, services: bool| {
            let of_services = Family::VPN.into_iter().chain(Family::UNICAST).filter(|_| services);
            let labelled = Family::LABELLED.into_iter().filter(|_| labelled);
            link_state.then_some(Family::LINK_STATE).into_iter().chain(labelled).chain(of_services).collect()
        };
        Self {
            asn: bgp.asn,
            router_id: bgp.router_id,
            hold_time: bgp.hold_time.as_secs() as u16,
            peer_asn: peer.asn,
            max_routes: peer.max_routes,
            received: families(peer.link_state.receive, peer.prefix_sids.receive, peer.takes_services),
            sent: families(peer.link_state.send, peer.prefix_sids.send, false),
            takes_srv6: peer.takes_srv6,
            microtap_sid: (code_points.bgp_ls_microtap_sid, code_points.bgp_microtap_sid),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    OpenSent,
    OpenConfirm,
    Established,
    Closed,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    Established,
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
    /// The routes have changed, or have become whole.
    pub has_news: bool,
}

#[derive(Debug)]
pub struct Session {
    config: Config,
    context: Context,
    state: State,
    /// Ours on the connection, which is the next hop of link state.
    address: IpAddr,
    peer_id: Option<Ipv4Addr>,
    /// Those that both sides have.
    families: BTreeSet<Family>,
    /// With zero, there are no keepalives.
    hold_time: Duration,
    expires: Time,
    keepalive_due: Time,
    unread: Vec<u8>,
    rib: Rib,
    /// The families whose end is awaited, when silence would stand for it, and when it is no longer waited for.
    awaited: Option<(BTreeSet<Family>, Time, Time)>,
    wanted: Option<Arc<Advertisement>>,
    /// What the peer has been told. `None` before the first.
    told: Option<Arc<Advertisement>>,
    refreshes: BTreeSet<Family>,
    complaints: Complaints,
    output: Output,
}

impl Session {
    /// For a connection that has just come up. `address` is ours on it.
    pub fn new(config: Config, address: IpAddr, now: Time) -> Self {
        let context = Context {
            has_four_octet_as: Some(true),
            is_internal: config.asn == config.peer_asn,
            microtap_sid: config.microtap_sid,
        };
        let families: BTreeSet<_> = config.received.union(&config.sent).copied().collect();
        let (asn, hold_time, router_id) = (config.asn, config.hold_time, config.router_id);
        let open =
            Open { asn, hold_time, router_id, families: families.iter().copied().collect(), has_four_octet_as: true };
        let (peer_id, unread, rib, awaited, wanted, told, refreshes, complaints) = Default::default();
        Self {
            output: Output { bytes: Message::Open(open).encode(&context), ..Output::default() },
            state: State::OpenSent,
            hold_time: PATIENCE,
            expires: now + PATIENCE,
            keepalive_due: Time::MAX,
            config,
            context,
            address,
            peer_id,
            families,
            unread,
            rib,
            awaited,
            wanted,
            told,
            refreshes,
            complaints,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    pub fn families(&self) -> impl Iterator<Item = Family> {
        self.families.iter().copied()
    }

    /// Whether a connection that the peer has opened meanwhile is to replace this one (section 6.8).
    pub fn gives_way(&self) -> bool {
        self.peer_id.is_some_and(|id| self.gives_way_to(id))
    }

    /// The same, by the identifier in that connection's OPEN.
    pub fn gives_way_to(&self, peer_id: Ipv4Addr) -> bool {
        // RFC 6286 section 2.3 breaks a tie.
        self.state != State::Established && (peer_id, self.config.peer_asn) > (self.config.router_id, self.config.asn)
    }

    /// The last message on the connection that loses: a Cease (RFC 4486 section 4).
    pub fn collision_notice(&self) -> Vec<u8> {
        Message::Notification(Notification::new(6, 7, &[])).encode(&self.context)
    }

    pub fn rib(&self) -> &Rib {
        &self.rib
    }

    /// Whether the peer has sent all that it had at the start.
    pub fn is_in_sync(&self) -> bool {
        self.state == State::Established && self.awaited.is_none()
    }

    pub fn routes_sent(&self) -> usize {
        self.told.iter().flat_map(|told| told.0.keys()).filter(|nlri| self.sends_route(nlri)).count()
    }

    /// In place of any before. The difference goes out at the next poll.
    pub fn advertise(&mut self, routes: Arc<Advertisement>) {
        self.wanted = Some(routes);
    }

    pub fn receive(&mut self, now: Time, bytes: &[u8]) {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend(bytes);
        let mut rest = &unread[..];
        while self.state != State::Closed {
            let outcome = match Message::length(rest, Message::MOST_BYTES) {
                Ok(None) => break,
                Ok(Some(size)) => self.on_message(now, rest.split_off(..size).unwrap_or_default()),
                Err(notification) => Err(notification),
            };
            outcome.unwrap_or_else(|notification| self.close(notification));
        }
        self.unread = if self.state == State::Closed { Vec::new() } else { rest.to_vec() };
    }

    /// Does what is due. It is to be called after every other call, and at [`Self::next_due`]. Without `has_room`,
    /// it holds back routes and keepalives, so that nothing piles up for a peer that does not read.
    pub fn poll(&mut self, now: Time, has_room: bool) -> Output {
        if self.state != State::Closed && self.expires <= now {
            self.close(Notification::new(4, 0, &[]));
        }
        if self.keepalive_due <= now {
            self.keepalive_due = now + self.hold_time / 3;
            if has_room {
                self.send(&Message::Keepalive);
            }
        }
        let has_ended = |(families, quiet, latest): &mut (BTreeSet<_>, Time, Time)| {
            families.is_empty() || now >= *quiet.min(latest)
        };
        self.output.has_news |= self.awaited.take_if(has_ended).is_some();
        if has_room && self.state == State::Established {
            self.send_routes();
        }
        std::mem::take(&mut self.output)
    }

    pub fn next_due(&self) -> Time {
        self.awaited
            .iter()
            .map(|(_, quiet, latest)| *quiet.min(latest))
            .fold(self.expires.min(self.keepalive_due), Time::min)
    }

    fn sends(&self, family: Family) -> bool {
        self.config.sent.contains(&family) && self.families.contains(&family)
    }

    fn sends_route(&self, nlri: &Nlri) -> bool {
        let is_srv6 = matches!(nlri, Nlri::LinkState(it) if it.kind == NlriType::SRV6_SID);
        self.sends(nlri.family()) && (self.config.takes_srv6 || !is_srv6)
    }

    fn send(&mut self, message: &Message) {
        match message.encode(&self.context) {
            bytes if bytes.len() <= Message::MOST_BYTES => self.output.bytes.extend(bytes),
            _ => self.complain("a route is not sent, since it fits no message".into()),
        }
    }

    fn complain(&mut self, what: String) {
        self.output.events.extend(self.complaints.is_new(&what).then_some(Event::Problem(what)));
    }

    fn close(&mut self, notification: Notification) {
        self.end(format!("we ended it: {notification}"));
        self.send(&Message::Notification(notification));
    }

    fn end(&mut self, why: String) {
        (self.state, self.rib, self.awaited, self.keepalive_due) = (State::Closed, Rib::default(), None, Time::MAX);
        self.output.events.push(Event::Closed(why));
    }

    fn on_message(&mut self, now: Time, bytes: &[u8]) -> Result<(), Notification> {
        let mut problems = Vec::new();
        let message = Message::decode(bytes, &self.context, &mut problems);
        problems.into_iter().for_each(|problem| self.complain(problem));
        match (self.state, message?) {
            (_, Message::Notification(notification)) => self.end(format!("the peer ended it: {notification}")),
            (State::OpenSent, Message::Open(open)) => self.on_open(now, &open)?,
            (State::OpenConfirm, Message::Keepalive) => {
                let awaited = self.families.intersection(&self.config.received).copied().collect();
                (self.state, self.awaited) = (State::Established, Some((awaited, now + QUIET, now + LONGEST_START)));
                self.output.events.push(Event::Established);
            }
            (State::Established, Message::Keepalive) => {}
            (State::Established, Message::RouteRefresh(family)) => {
                self.refreshes.extend(self.sends(family).then_some(family))
            }
            (State::Established, Message::Update(update)) => self.on_update(now, *update, bytes.len())?,
            (state, _) => return Err(Notification::new(5, state as u8 + 1, &[])),
        }
        self.expires = if self.hold_time.is_zero() { Time::MAX } else { now + self.hold_time };
        Ok(())
    }

    fn on_open(&mut self, now: Time, open: &Open) -> Result<(), Notification> {
        self.families.retain(|family| open.families.contains(family));
        let refusal = if open.asn != self.config.peer_asn {
            Some((2, format!("its AS number is {}, and the file says {}", open.asn, self.config.peer_asn)))
        } else if open.router_id.is_unspecified()
            || (self.context.is_internal && open.router_id == self.config.router_id)
        {
            Some((3, format!("its router ID is {}", open.router_id)))
        } else if matches!(open.hold_time, 1 | 2) {
            Some((6, format!("its hold time is {}s", open.hold_time)))
        } else {
            self.families
                .is_empty()
                .then(|| (7, "it offers none of the address families that the file asks for".into()))
        };
        if let Some((subcode, why)) = refusal {
            self.complain(why);
            return Err(Notification::new(2, subcode, &[]));
        }
        self.hold_time = Duration::from_secs(open.hold_time.min(self.config.hold_time).into());
        self.keepalive_due = if self.hold_time.is_zero() { Time::MAX } else { now + self.hold_time / 3 };
        (self.state, self.peer_id) = (State::OpenConfirm, Some(open.router_id));
        self.context.has_four_octet_as = Some(open.has_four_octet_as);
        self.send(&Message::Keepalive);
        Ok(())
    }

    fn on_update(&mut self, now: Time, update: Update, size: usize) -> Result<(), Notification> {
        if let Some((families, quiet, _)) = &mut self.awaited {
            update.end_of_rib.map(|family| families.remove(&family));
            *quiet = now + QUIET;
        }
        let Config { asn, router_id, received, max_routes, .. } = &self.config;
        let is_ours = update.attributes.originator == Some(*router_id) || update.attributes.as_path.contains(asn);
        self.rib.apply(update, size, |nlri| {
            !is_ours && received.contains(&nlri.family()) && self.families.contains(&nlri.family())
        });
        self.output.has_news |= self.awaited.is_none();
        let is_over =
            self.rib.len() > *max_routes || self.rib.bytes() > max_routes * BYTES_PER_ROUTE + Message::MOST_BYTES;
        if is_over { Err(Notification::new(6, 1, &[])) } else { Ok(()) }
    }

    fn send_routes(&mut self) {
        let Some(wanted) = self.wanted.clone() else { return };
        let (told, refreshes) = (self.told.replace(wanted.clone()), std::mem::take(&mut self.refreshes));
        if refreshes.is_empty() && told.as_ref().is_some_and(|told| Arc::ptr_eq(told, &wanted)) {
            return;
        }
        let gone = told.iter().flat_map(|told| told.0.keys()).filter(|nlri| !wanted.0.contains_key(nlri));
        let mut updates: Vec<_> =
            gone.filter(|nlri| self.sends_route(nlri)).cloned().map(Update::withdrawing).collect();
        for (nlri, route) in wanted.0.iter().filter(|(nlri, _)| self.sends_route(nlri)) {
            if refreshes.contains(&nlri.family()) || told.as_ref().is_none_or(|told| told.0.get(nlri) != Some(route)) {
                let (label, mut attributes) = route.clone();
                attributes.next_hop.get_or_insert(self.address);
                attributes.as_path.extend((!self.context.is_internal).then_some(self.config.asn));
                updates.push(Update::reaching(nlri.clone(), label, attributes));
            }
        }
        updates.extend(self.families().filter(|family| told.is_none() && self.sends(*family)).map(Update::ending));
        updates.into_iter().for_each(|update| self.send(&Message::Update(update.into())));
    }
}
