//! Reliable flooding (ISO 10589 section 7.3.15).

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use segscope_model::network::Port;
use segscope_wire::isis::{Level, Lsp, LspEntry, LspId, Snp};

use super::circuit::Circuit;
use super::store::{MOST_LSPS, Stored};
use super::{Event, Speaker, Time};
use crate::schedule::Schedule;

const RETRANSMIT: Duration = Duration::from_secs(3);
/// So many LSPs, then a pause: a neighbour's meter lets no more through.
const BURST: (usize, Duration) = (20, Duration::from_millis(10));
const PSNP_DELAY: Duration = Duration::from_millis(50);
/// CSNPs come often while an adjacency is new, since the first may have come too soon.
const CSNP_INTERVALS: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(10));

/// What one circuit owes its neighbours at one level. It exists while one of them is up.
#[derive(Debug, Default)]
pub(super) struct Flooding {
    /// The standard's SRM flags, each with the time to send.
    to_send: Schedule<LspId>,
    /// Its SSN flags: what to acknowledge, or to ask for.
    to_list: BTreeMap<LspId, LspEntry>,
    paused_until: Time,
    psnp_due: Time,
    csnp_due: Time,
    csnp_interval: Duration,
    /// The next CSNPs go out even if we are not a LAN's designated router.
    is_csnp_owed: bool,
    /// What a CSNP has listed, and has not come yet.
    pub(super) requested: BTreeSet<LspId>,
}

impl Flooding {
    pub(super) fn send_anew(&mut self, now: Time, id: LspId) {
        self.to_send.hasten(id, now);
        self.to_list.remove(&id);
        self.requested.remove(&id);
    }

    pub(super) fn describe_soon(&mut self, at: Time) {
        (self.csnp_due, self.csnp_interval, self.is_csnp_owed) = (at, CSNP_INTERVALS.0, true);
    }

    fn list(&mut self, now: Time, entry: LspEntry) {
        if self.to_list.is_empty() {
            self.psnp_due = now + PSNP_DELAY;
        }
        self.to_list.insert(entry.id, entry);
    }

    pub(super) fn due(&self) -> Time {
        let lsps = self.to_send.next_due().map(|due| self.paused_until.max(due));
        lsps.into_iter().chain((!self.to_list.is_empty()).then_some(self.psnp_due)).fold(self.csnp_due, Time::min)
    }
}

impl Speaker {
    pub(super) fn on_lsp(&mut self, now: Time, port: Port, lsp: Lsp, pdu: &[u8]) {
        let (level, id) = (lsp.level, lsp.id);
        let Ok(entry) = LspEntry::of_lsp(pdu) else { return };
        let ours_is = match self.lsps.get(&(level, id)) {
            Some(stored) => stored.compare(&entry),
            // A purge of what we never had is acknowledged, and no more.
            None if lsp.is_purge() => Ordering::Equal,
            None => Ordering::Less,
        };
        if ours_is == Ordering::Less {
            if !self.has_room_for(&lsp, pdu.len()) {
                if !std::mem::replace(&mut self.was_full, true) {
                    self.events.push(Event::Problem("the database is full, so further LSPs are dropped".into()));
                }
                return;
            }
            let stored = Stored::new(now, lsp, pdu.to_vec(), false);
            if id.node.system == self.config.system_id {
                self.on_own_lsp(now, stored);
            } else {
                self.flood(now, stored);
            }
        }
        let is_narrow = |circuit: &&Circuit| usize::from(circuit.config.pdu_size) < pdu.len();
        for port in self.circuits.values().filter(is_narrow).map(|circuit| circuit.port).collect::<Vec<_>>() {
            self.complain(port, format!("LSP {id} may be too large for this link's MTU"));
        }
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        let is_lan = circuit.is_lan();
        let Some(flooding) = circuit.flooding.get_mut(&level) else { return };
        if ours_is == Ordering::Greater {
            return flooding.send_anew(now, id);
        }
        flooding.to_send.remove(&id);
        flooding.requested.remove(&id);
        if !is_lan {
            flooding.list(now, entry);
        }
    }

    pub(super) fn on_snp(&mut self, now: Time, port: Port, snp: &Snp) {
        let Some(circuit) = self.circuits.get_mut(&port) else { return };
        let is_lan = circuit.is_lan();
        // A designated router that restarts has nothing to give, so whoever helps it answers.
        let is_for_us = !is_lan || snp.range.is_some() || {
            circuit.better(snp.level, self.config.priority, |other| other.system != snp.source.system).is_none()
        };
        let Some(flooding) = circuit.flooding.get_mut(&snp.level).filter(|_| is_for_us) else { return };
        for theirs in &snp.entries {
            let stored = self.lsps.get(&(snp.level, theirs.id));
            match stored.map(|stored| stored.compare(theirs)) {
                Some(Ordering::Greater) => flooding.send_anew(now, theirs.id),
                Some(Ordering::Equal) if is_lan => {}
                Some(Ordering::Equal) => _ = flooding.to_send.remove(&theirs.id),
                None if theirs.remaining_lifetime == 0 || theirs.sequence == 0 => {}
                None if flooding.requested.len() >= MOST_LSPS => {}
                Some(Ordering::Less) | None => {
                    flooding.to_send.remove(&theirs.id);
                    flooding.requested.insert(theirs.id);
                    let nothing = LspEntry { sequence: 0, checksum: 0, ..*theirs };
                    flooding.list(now, stored.map_or(nothing, |stored| stored.entry(now)));
                }
            }
        }
        let Some(range) = snp.range.as_ref().filter(|range| !range.is_empty()) else { return };
        let listed: BTreeSet<LspId> = snp.entries.iter().map(|entry| entry.id).collect();
        flooding.requested.retain(|id| !range.contains(id) || listed.contains(id));
        for ((_, id), stored) in self.lsps.range((snp.level, *range.start())..=(snp.level, *range.end())) {
            if !listed.contains(id) && !stored.lsp.is_purge() {
                flooding.send_anew(now, *id);
            }
        }
    }

    pub(super) fn send_due(&mut self, now: Time, port: Port, level: Level) -> Vec<(Port, Vec<u8>)> {
        let Some(circuit) = self.circuits.get_mut(&port) else { return Vec::new() };
        let (is_lan, is_designated) = (circuit.is_lan(), circuit.is_designated(level, &self.config));
        let capacity = Snp::capacity(self.config.room(circuit.config.pdu_size.into()));
        let Some(flooding) = circuit.flooding.get_mut(&level) else { return Vec::new() };
        let snp = |range, entries: &[LspEntry]| {
            self.config
                .signed(Snp { level, source: self.config.system_id.into(), range, entries: entries.to_vec() }.encode())
        };
        let mut pdus = Vec::new();
        if flooding.paused_until <= now {
            let due: Vec<_> = std::iter::from_fn(|| flooding.to_send.pop_due(now)).take(BURST.0).collect();
            flooding.paused_until = if due.is_empty() { now } else { now + BURST.1 };
            for id in due {
                let pdu = self.lsps.get(&(level, id)).map(|stored| stored.pdu(now));
                if pdu.is_some() && !is_lan {
                    flooding.to_send.insert(id, now + RETRANSMIT);
                }
                pdus.extend(pdu);
            }
        }
        if flooding.psnp_due <= now {
            let entries: Vec<_> = std::mem::take(&mut flooding.to_list).into_values().collect();
            pdus.extend(entries.chunks(capacity).map(|entries| snp(None, entries)));
        }
        if flooding.csnp_due <= now {
            flooding.csnp_due = now + flooding.csnp_interval;
            flooding.csnp_interval = (flooding.csnp_interval * 2).min(CSNP_INTERVALS.1);
            if std::mem::take(&mut flooding.is_csnp_owed) || !is_lan || is_designated {
                let all = self.lsps.range((level, LspId::MIN)..=(level, LspId::MAX));
                let entries: Vec<_> = all.map(|(_, stored)| stored.entry(now)).collect();
                let (mut start, mut rest) = (LspId::MIN, &entries[..]);
                while let Some((full, more)) = rest.split_at_checked(capacity).filter(|(_, more)| !more.is_empty()) {
                    let end = full.last().map_or(start, |last| last.id);
                    pdus.push(snp(Some(start..=end), full));
                    (start, rest) = (end.next(), more);
                }
                pdus.push(snp(Some(start..=LspId::MAX), rest));
            }
        }
        pdus.iter().map(|pdu| circuit.frame(level, pdu)).collect()
    }
}
