//! The LSAs that a speaker holds, and their ages.

use std::collections::BTreeMap;

use segscope_wire::ospf::{Header, Lsa, LsaKey, MAX_AGE};

use crate::Time;

pub(super) const MOST_LSAS: usize = 200_000;
const MOST_BYTES: usize = 64 << 20;

pub(super) fn is_opaque(key: LsaKey) -> bool {
    key.kind >= LsaKey::OPAQUE_LINK
}

/// Through an ordinary area. An LSA for one link alone is acknowledged and not kept.
pub(super) fn is_flooded(key: LsaKey) -> bool {
    matches!(key.kind, LsaKey::ROUTER..=LsaKey::EXTERNAL | LsaKey::OPAQUE_AREA | LsaKey::OPAQUE_AS)
}

#[derive(Debug)]
pub(super) struct Stored {
    pub(super) lsa: Lsa,
    installed: Time,
    /// This run of the speaker made it.
    pub(super) is_ours: bool,
}

impl Stored {
    pub(super) fn header(&self, now: Time) -> Header {
        let age = u64::from(self.lsa.header.age) + now.saturating_sub(self.installed).as_secs();
        Header { age: age.min(MAX_AGE.into()) as u16, ..self.lsa.header }
    }
}

#[derive(Debug, Default)]
pub(super) struct Database {
    lsas: BTreeMap<LsaKey, Stored>,
    bytes: usize,
}

impl Database {
    pub(super) fn get(&self, key: LsaKey) -> Option<&Stored> {
        self.lsas.get(&key)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Stored> {
        self.lsas.values()
    }

    pub(super) fn header(&self, key: LsaKey, now: Time) -> Option<Header> {
        Some(self.get(key)?.header(now))
    }

    pub(super) fn headers(&self, now: Time) -> impl Iterator<Item = Header> {
        self.all().map(move |stored| stored.header(now))
    }

    /// As it is sent: a second older, for the way.
    pub(super) fn outgoing(&self, key: LsaKey, now: Time) -> Option<Lsa> {
        let (stored, second) = (self.get(key)?, Time::from_secs(1));
        Some(Lsa { header: stored.header(now + second), body: stored.lsa.body.clone() })
    }

    pub(super) fn has_room_for(&self, lsa: &Lsa) -> bool {
        let held = self.get(lsa.header.key).map(|stored| stored.lsa.body.len());
        (held.is_some() || self.lsas.len() < MOST_LSAS)
            && self.bytes - held.unwrap_or(0) + lsa.body.len() <= MOST_BYTES.max(self.bytes)
    }

    /// Gives whether it says anything new.
    pub(super) fn install(&mut self, now: Time, lsa: Lsa, is_ours: bool) -> bool {
        let said = |lsa: &Lsa| (!lsa.header.is_withdrawn()).then(|| lsa.body.clone());
        let is_news = self.remove(lsa.header.key).as_ref().and_then(said) != said(&lsa);
        self.bytes += lsa.body.len();
        self.lsas.insert(lsa.header.key, Stored { lsa, installed: now, is_ours });
        is_news
    }

    pub(super) fn remove(&mut self, key: LsaKey) -> Option<Lsa> {
        self.lsas.remove(&key).map(|stored| stored.lsa).inspect(|lsa| self.bytes -= lsa.body.len())
    }
}
