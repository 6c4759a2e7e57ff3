//! The flooding procedure, and ageing (RFC 2328 sections 13 and 14).

use std::cmp::Ordering;
use std::net::Ipv4Addr;

use segscope_model::network::Port;
use segscope_wire::ospf::{Header, Lsa, LsaKey, MAX_AGE, Version};

use super::Speaker;
use super::database::is_flooded;
use super::neighbor::{Neighbor, NeighborState, RETRANSMIT};
use crate::Time;

/// A neighbour, by its port and its router ID.
pub(super) type Peer = (Port, Ipv4Addr);

impl Speaker {
    pub(super) fn neighbor(&mut self, (port, id): Peer) -> Option<&mut Neighbor> {
        self.interfaces.get_mut(&port)?.neighbors.get_mut(&id)
    }

    fn all_neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.interfaces.values().flat_map(|interface| interface.neighbors.values())
    }

    /// An error is why the exchange must start again.
    pub(super) fn on_lsa(&mut self, now: Time, from: Peer, lsa: Lsa) -> Result<(), &'static str> {
        let (header, key) = (lsa.header, lsa.header.key);
        let (held, has_room) = (self.database.header(key, now), self.database.has_room_for(&lsa));
        let is_needless = held.is_none() && header.is_withdrawn() && !self.all_neighbors().any(Neighbor::is_exchanging);
        let Some(neighbor) = self.neighbor(from).map(|neighbor| &mut neighbor.adjacency) else { return Ok(()) };
        let acknowledges = match held.map_or(Ordering::Greater, |held| header.recency(&held)) {
            _ if !is_flooded(key) || is_needless => true,
            Ordering::Greater if !has_room => {
                // Unacknowledged, it would be sent for ever.
                neighbor.requests.remove(&key);
                self.complain(from.0, "the database is full, so LSAs are dropped and routes are missing".into());
                true
            }
            Ordering::Greater => {
                let mut problems = Vec::new();
                lsa.statements(Version::V2, self.config.profile.code_points.ospf_microtap_sid, &mut problems);
                problems
                    .into_iter()
                    .take(1)
                    .for_each(|problem| self.complain(from.0, format!("in LSA {key}, {problem}")));
                if self.is_in_our_name(key) {
                    self.origin.on_own_lsa(now, self.database.get(key).is_some_and(|it| it.is_ours), &mut self.events);
                }
                !self.install(now, lsa, Some(from))
            }
            _ if neighbor.requests.contains_key(&key) => return Err("it sent an older LSA than it had described"),
            // Its copy stands for an acknowledgment. Only a backup, which did not flood it, must still send one.
            Ordering::Equal if neighbor.unacknowledged.remove(&key) => self.interfaces[&from.0].is_lan(),
            Ordering::Equal => true,
            Ordering::Less => {
                let is_wrapping = held.is_some_and(|held| held.is_withdrawn() && held.sequence == i32::MAX);
                neighbor.owed.extend((!is_wrapping).then_some(key));
                false
            }
        };
        self.interfaces.entry(from.0).and_modify(|it| it.to_acknowledge.extend(acknowledges.then_some(header)));
        Ok(())
    }

    pub(super) fn on_acknowledgment(&mut self, now: Time, from: Peer, header: &Header) {
        if self.database.header(header.key, now).is_some_and(|held| held.recency(header).is_eq()) {
            self.neighbor(from).map(|neighbor| neighbor.adjacency.unacknowledged.remove(&header.key));
        }
    }

    pub(super) fn on_request(&mut self, from: Peer, keys: Vec<LsaKey>) -> Result<(), &'static str> {
        if keys.iter().any(|key| self.database.get(*key).is_none()) {
            return Err("it asked for an LSA that we do not have");
        }
        self.neighbor(from).into_iter().for_each(|neighbor| neighbor.adjacency.owed.extend(&keys));
        Ok(())
    }

    /// Keeps an LSA and floods it (section 13.3). Gives whether it goes back out where it came from.
    pub(super) fn install(&mut self, now: Time, lsa: Lsa, from: Option<Peer>) -> bool {
        let (header, key, mut goes_back) = (lsa.header, lsa.header.key, false);
        if self.database.install(now, lsa, from.is_none()) {
            self.backoff.on_event(now, self.config.common.spf_delays);
        }
        for (port, interface) in &mut self.interfaces {
            let mut is_needed = false;
            for (id, neighbor) in interface.neighbors.iter_mut().filter(|(_, it)| it.state >= NeighborState::Exchange) {
                let (takes_it, it) = (neighbor.takes(key) && from != Some((*port, *id)), &mut neighbor.adjacency);
                it.unacknowledged.remove(&key);
                let compared = it.requests.get(&key).map_or(Ordering::Greater, |theirs| header.recency(theirs));
                if compared.is_ge() {
                    it.requests.remove(&key);
                }
                if compared.is_gt() && takes_it {
                    it.unacknowledged.insert(key, now + RETRANSMIT);
                    is_needed = true;
                }
            }
            let sender = from.filter(|(came_by, _)| came_by == port).and_then(|(_, id)| interface.neighbors.get(&id));
            // On a LAN, the designated router floods it, or has done so.
            let is_left = sender.is_some_and(|it| {
                interface.elected.contains(&it.address) || interface.elected[1] == interface.address()
            });
            if is_needed && !is_left {
                goes_back |= sender.is_some();
                interface.to_flood.extend(self.database.outgoing(key, now));
            }
        }
        goes_back
    }

    pub(super) fn flush(&mut self, now: Time, key: LsaKey) {
        if let Some(Lsa { header, body }) = self.database.get(key).map(|stored| stored.lsa.clone()) {
            self.install(now, Lsa { header: Header { age: MAX_AGE, ..header }, body }, None);
        }
    }

    pub(super) fn age(&mut self, now: Time) {
        self.ageing_due = now + Time::from_secs(1);
        let ended = self.database.all().filter(|stored| stored.header(now).is_withdrawn());
        for Header { key, age, .. } in ended.map(|stored| stored.lsa.header).collect::<Vec<_>>() {
            if age < MAX_AGE {
                self.flush(now, key);
            } else if self.origin.pacing.is_pending && self.is_in_our_name(key) {
                // Its successor must outbid it, since a neighbour may hold it for a while yet.
            } else if self.all_neighbors().all(|it| !it.is_exchanging() && !it.adjacency.unacknowledged.contains(&key))
            {
                self.database.remove(key);
            }
        }
    }
}
