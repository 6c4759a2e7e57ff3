//! The LSPs that a speaker holds, as they age.

use std::cmp::Ordering;
use std::time::Duration;

use segscope_wire::isis::{Level, Lsp, LspEntry, LspId, Tlv};

use super::{Speaker, Time};
use crate::isis::database::Recency;

/// How long a purge is kept.
pub(super) const ZERO_AGE_LIFETIME: Duration = Duration::from_secs(60);
pub(super) const MOST_LSPS: usize = 200_000;
const MOST_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(super) struct Stored {
    pub(super) lsp: Lsp,
    /// As it arrived, so that what we cannot read is flooded intact.
    pdu: Vec<u8>,
    checksum: u16,
    /// When it becomes a purge, or when a purge is forgotten.
    pub(super) expires: Time,
    /// This run of this speaker made it.
    pub(super) is_ours: bool,
}

impl Stored {
    pub(super) fn new(now: Time, lsp: Lsp, pdu: Vec<u8>, is_ours: bool) -> Self {
        let lifetime =
            if lsp.is_purge() { ZERO_AGE_LIFETIME } else { Duration::from_secs(lsp.remaining_lifetime.into()) };
        let checksum = LspEntry::of_lsp(&pdu).map_or(0, |entry| entry.checksum);
        Self { lsp, pdu, checksum, expires: now + lifetime, is_ours }
    }

    pub(super) fn entry(&self, now: Time) -> LspEntry {
        let left = self.expires.saturating_sub(now).as_secs().max(1) as u16;
        let remaining_lifetime = if self.lsp.is_purge() { 0 } else { left };
        LspEntry { remaining_lifetime, id: self.lsp.id, sequence: self.lsp.sequence, checksum: self.checksum }
    }

    fn size(&self) -> usize {
        self.pdu.len()
    }

    pub(super) fn pdu(&self, now: Time) -> Vec<u8> {
        Lsp::aged(&self.pdu, self.entry(now).remaining_lifetime)
    }

    /// `Greater` if this is the newer (ISO 10589 section 7.3.16). The checksum decides between two of one
    /// number, so that the one that its owner did not make reaches the owner or dies out.
    pub(super) fn compare(&self, other: &LspEntry) -> Ordering {
        let checksums = if self.lsp.is_purge() { Ordering::Equal } else { self.checksum.cmp(&other.checksum) };
        Recency::from(&self.lsp).cmp(&other.into()).then(checksums)
    }
}

impl Speaker {
    /// An LSP that is held can always be refreshed or purged.
    pub(super) fn has_room_for(&self, lsp: &Lsp, size: usize) -> bool {
        let held = self.lsps.get(&(lsp.level, lsp.id)).map(Stored::size);
        held.is_some_and(|held| size <= held)
            || ((held.is_some() || self.lsps.len() < MOST_LSPS) && self.held_bytes + size <= MOST_BYTES)
    }

    /// Keeps an LSP, and gives it to every circuit to send.
    pub(super) fn flood(&mut self, now: Time, stored: Stored) {
        let (level, id) = (stored.lsp.level, stored.lsp.id);
        let says = |lsp: &Lsp| (!lsp.is_purge()).then_some(lsp.flags);
        let is_refresh =
            |old: &Stored| says(&old.lsp) == says(&stored.lsp) && content(&old.lsp).eq(content(&stored.lsp));
        if !self.lsps.get(&(level, id)).is_some_and(is_refresh) {
            self.backoff.on_event(now, self.config.common.spf_delays);
        }
        self.ageing_due = self.ageing_due.min(stored.expires);
        self.held_bytes += stored.size();
        let replaced = self.lsps.insert((level, id), stored);
        self.held_bytes = self.held_bytes.saturating_sub(replaced.map_or(0, |old| old.size()));
        for flooding in self.circuits.values_mut().filter_map(|circuit| circuit.flooding.get_mut(&level)) {
            flooding.send_anew(now, id);
        }
    }

    /// Signs and floods an LSP that we made.
    pub(super) fn issue(&mut self, now: Time, lsp: Lsp) {
        // Its TLVs were measured when they were shared out.
        if let Ok(pdu) = lsp.encode() {
            self.flood(now, Stored::new(now, lsp, self.config.signed(pdu), true));
        }
    }

    pub(super) fn purge(&mut self, now: Time, level: Level, id: LspId) {
        if let Some(Lsp { sequence, flags, .. }) = self.lsps.get(&(level, id)).map(|stored| &stored.lsp) {
            self.issue(
                now,
                Lsp { level, id, remaining_lifetime: 0, sequence: *sequence, flags: *flags, tlvs: Vec::new() },
            );
        }
    }

    pub(super) fn age(&mut self, now: Time) {
        self.lsps.retain(|_, stored| !stored.lsp.is_purge() || stored.expires > now);
        let expired: Vec<_> =
            self.lsps.iter().filter(|(_, stored)| stored.expires <= now).map(|(key, _)| *key).collect();
        expired.into_iter().for_each(|(level, id)| self.purge(now, level, id));
        self.held_bytes = self.lsps.values().map(Stored::size).sum();
        // Lifetimes are whole seconds, so many LSPs that expire one after the other share a pass.
        let next = self.lsps.values().map(|stored| stored.expires).min().unwrap_or(Time::MAX);
        self.ageing_due = next.max(now + Duration::from_secs(1));
    }
}

/// Its TLVs, but for the HMAC, which differs in every instance.
fn content(lsp: &Lsp) -> impl Iterator<Item = &Tlv> {
    lsp.tlvs.iter().filter(|tlv| !matches!(tlv, Tlv::Other { kind: 10, .. }))
}
