//! A neighbour, and the exchange of databases with it (RFC 2328 section 10).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use segscope_wire::ethernet::Mac;
use segscope_wire::ospf::{Description, Header, LsaKey, OPTION_E, OPTION_O};

use super::database::{Database, MOST_LSAS, is_flooded, is_opaque};
use crate::Time;
use crate::schedule::Schedule;

pub(super) const RETRANSMIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NeighborState {
    /// We hear it, but it has not shown that it hears us.
    Init,
    /// On a LAN, two routers of which neither is designated stay here.
    TwoWay,
    ExStart,
    Exchange,
    Loading,
    Full,
}

#[derive(Debug)]
pub(super) struct Neighbor {
    pub(super) state: NeighborState,
    pub(super) address: Ipv4Addr,
    pub(super) mac: Mac,
    pub(super) priority: u8,
    /// Whom it takes for the designated router, and for the backup.
    pub(super) declared: [Ipv4Addr; 2],
    pub(super) expires: Time,
    /// That of its last authenticated packet.
    pub(super) cryptographic_sequence: u32,
    pub(super) adjacency: Adjacency,
}

/// What is forgotten when the exchange starts again.
#[derive(Debug, Default)]
pub(super) struct Adjacency {
    we_are_master: bool,
    sequence: u32,
    /// The options, the flags and the number of its last description.
    received: Option<(u8, u8, u32)>,
    /// Our last description, and when that is to be sent.
    pub(super) sent: Option<(Description, Time)>,
    undescribed: Vec<LsaKey>,
    /// What it has that is newer.
    pub(super) requests: BTreeMap<LsaKey, Header>,
    /// Those in our last request, and when to ask again.
    pub(super) asked: (BTreeSet<LsaKey>, Time),
    /// What it has not acknowledged, each with the time to send it again.
    pub(super) unacknowledged: Schedule<LsaKey>,
    /// What it is to be sent once.
    pub(super) owed: BTreeSet<LsaKey>,
}

/// What the exchange needs to know of our side.
#[derive(Clone, Copy)]
pub(super) struct Ours<'a> {
    pub(super) now: Time,
    pub(super) has_higher_id: bool,
    pub(super) database: &'a Database,
    pub(super) mtu: u16,
    pub(super) room: usize,
}

impl Neighbor {
    pub(super) fn new(address: Ipv4Addr, mac: Mac, now: Time) -> Self {
        let (state, declared) = (NeighborState::Init, [Ipv4Addr::UNSPECIFIED; 2]);
        let adjacency = Adjacency { sequence: now.as_millis() as u32, ..Adjacency::default() };
        Self { state, address, mac, priority: 0, declared, expires: now, cryptographic_sequence: 0, adjacency }
    }

    pub(super) fn is_exchanging(&self) -> bool {
        matches!(self.state, NeighborState::Exchange | NeighborState::Loading)
    }

    pub(super) fn takes(&self, key: LsaKey) -> bool {
        !is_opaque(key) || self.adjacency.received.is_some_and(|(options, ..)| options & OPTION_O != 0)
    }

    /// To `ExStart` or a lower state.
    pub(super) fn fall_back(&mut self, state: NeighborState, now: Time, mtu: u16) {
        const FIRST: u8 = Description::INIT | Description::MORE | Description::MASTER;
        let sequence = self.adjacency.sequence.wrapping_add(1);
        let first = Description { mtu, options: OPTION_E | OPTION_O, flags: FIRST, sequence, headers: Vec::new() };
        let sent = (state == NeighborState::ExStart).then_some((first, now));
        (self.state, self.adjacency) =
            (state, Adjacency { we_are_master: true, sequence, sent, ..Adjacency::default() });
    }

    /// Section 10.6. An error is why the exchange must start again.
    pub(super) fn on_description(&mut self, given: &Description, ours: Ours) -> Result<(), &'static str> {
        let (it, mark) = (&mut self.adjacency, (given.options, given.flags, given.sequence));
        let (is_first, it_is_master) = (given.flags & Description::INIT != 0, given.flags & Description::MASTER != 0);
        match self.state {
            NeighborState::Init | NeighborState::TwoWay => return Ok(()),
            NeighborState::ExStart => {
                let leads = is_first && it_is_master && given.headers.is_empty() && !ours.has_higher_id;
                let follows = !is_first && !it_is_master && given.sequence == it.sequence && ours.has_higher_id;
                if !leads && !follows {
                    // It has only just got here, so it cannot have taken our first.
                    it.sent.iter_mut().filter(|_| is_first).for_each(|(_, due)| *due = ours.now);
                    return Ok(());
                }
                (self.state, it.we_are_master, it.received) = (NeighborState::Exchange, follows, Some(mark));
                let (withdrawn, live): (Vec<_>, Vec<_>) = ours
                    .database
                    .headers(ours.now)
                    .filter(|header| self.takes(header.key))
                    .partition(Header::is_withdrawn);
                withdrawn.iter().for_each(|header| self.adjacency.unacknowledged.insert(header.key, ours.now));
                self.adjacency.undescribed = live.iter().map(|header| header.key).collect();
            }
            _ if it.received == Some(mark) => {
                it.sent.iter_mut().filter(|_| !it.we_are_master).for_each(|(_, due)| *due = ours.now);
                return Ok(());
            }
            NeighborState::Exchange
                if !is_first
                    && it_is_master != it.we_are_master
                    && it.received.is_some_and(|(options, ..)| options == given.options)
                    && given.sequence == it.sequence.wrapping_add((!it.we_are_master).into()) =>
            {
                it.received = Some(mark);
            }
            _ => return Err("its database description came out of turn"),
        }
        self.answer(given, ours);
        Ok(())
    }

    fn answer(&mut self, given: &Description, ours: Ours) {
        let it = &mut self.adjacency;
        let is_newer = |header: &&Header| {
            ours.database.header(header.key, ours.now).is_none_or(|own| header.recency(&own).is_gt())
        };
        for header in given.headers.iter().filter(|header| is_flooded(header.key)).filter(is_newer) {
            if it.requests.len() < MOST_LSAS {
                it.requests.insert(header.key, *header);
            }
        }
        let it_is_done = given.flags & Description::MORE == 0;
        let we_were_done = it.sent.as_ref().is_some_and(|(last, _)| last.flags & Description::MORE == 0);
        it.sequence = given.sequence.wrapping_add(it.we_are_master.into());
        if it.we_are_master && it_is_done && we_were_done {
            (self.state, it.sent) = (NeighborState::Loading, None);
            return;
        }
        let keys = it.undescribed.split_off(it.undescribed.len().saturating_sub(ours.room / Header::SIZE));
        let headers = keys.into_iter().filter_map(|key| ours.database.header(key, ours.now)).collect();
        let flags = (u8::from(it.we_are_master) * Description::MASTER)
            | (u8::from(!it.undescribed.is_empty()) * Description::MORE);
        it.sent = Some((
            Description { mtu: ours.mtu, options: OPTION_E | OPTION_O, flags, sequence: it.sequence, headers },
            ours.now,
        ));
        if !it.we_are_master && it_is_done && it.undescribed.is_empty() {
            self.state = NeighborState::Loading;
        }
    }

    /// Only the master sends one again of its own accord.
    pub(super) fn description_due(&mut self, now: Time) -> Option<Description> {
        let (description, due) = self.adjacency.sent.as_mut().filter(|(_, due)| *due <= now)?;
        *due = if self.adjacency.we_are_master { now + RETRANSMIT } else { Time::MAX };
        Some(description.clone())
    }

    /// One request is out at a time (section 10.9).
    pub(super) fn request_due(&mut self, now: Time, room: usize) -> Option<Vec<LsaKey>> {
        const KEY_SIZE: usize = 12;
        let Adjacency { requests, asked: (asked, due), .. } = &mut self.adjacency;
        if requests.is_empty() || (now < *due && asked.iter().any(|key| requests.contains_key(key))) {
            return None;
        }
        (*asked, *due) = (requests.keys().take(room / KEY_SIZE).copied().collect(), now + RETRANSMIT);
        Some(asked.iter().copied().collect())
    }

    pub(super) fn next_due(&self) -> Time {
        let Adjacency { sent, requests, asked, unacknowledged, .. } = &self.adjacency;
        let exchange = sent.iter().map(|(_, due)| *due).chain((!requests.is_empty()).then_some(asked.1));
        exchange.chain(unacknowledged.next_due()).fold(self.expires, Time::min)
    }
}
