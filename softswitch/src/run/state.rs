//! What outlives a packet: entries, groups, counters, meters, registers and clone sessions.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use segscope_p4runtime::proto::v1::{CloneSessionEntry, MeterConfig};

use super::table::Entries;
use crate::ir::{Call, Program};

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) tables: Vec<Entries>,
    pub(crate) defaults: Vec<Call>,
    pub(crate) selectors: Vec<Selector>,
    pub(crate) counters: Vec<Vec<Count>>,
    pub(crate) meters: Vec<Vec<Option<Meter>>>,
    pub(crate) registers: Vec<Vec<u128>>,
    pub(crate) sessions: BTreeMap<u32, Session>,
    /// Its seed is fixed, so that the same packets give the same result.
    pub(super) random: Xoshiro256PlusPlus,
}

impl State {
    pub(crate) fn new(program: &Program) -> Self {
        Self {
            tables: program.tables.iter().map(Entries::new).collect(),
            defaults: program.tables.iter().map(|table| table.default.clone()).collect(),
            selectors: program.selectors.iter().map(|_| Selector::default()).collect(),
            counters: program.counters.iter().map(|counter| vec![Count::default(); counter.size]).collect(),
            meters: program.meters.iter().map(|meter| vec![None; meter.size]).collect(),
            registers: program.registers.iter().map(|size| vec![0; *size]).collect(),
            sessions: BTreeMap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(0),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) written: CloneSessionEntry,
    /// Each replica's port and instance.
    pub(crate) replicas: Vec<(u16, u32)>,
}

#[derive(Debug, Default)]
pub(crate) struct Selector {
    pub(crate) members: BTreeMap<u32, Member>,
    /// Each group's members, in the order of their handles.
    pub(crate) groups: BTreeMap<u32, Vec<u32>>,
}

#[derive(Debug)]
pub(crate) struct Member {
    /// BMv2 gives each member the lowest number that is free, and orders a group by them.
    pub(crate) handle: usize,
    pub(crate) call: Call,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Count {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
}

impl Count {
    pub(super) fn add(&mut self, bytes: usize) {
        self.packets += 1;
        self.bytes += bytes as u64;
    }
}

/// The two-rate, three-colour marker of RFC 2698.
#[derive(Debug, Clone)]
pub(crate) struct Meter {
    pub(crate) config: MeterConfig,
    committed: f64,
    peak: f64,
    filled_at_us: u64,
}

impl Meter {
    pub(crate) fn new(config: MeterConfig) -> Self {
        Self { config, committed: config.cburst as f64, peak: config.pburst as f64, filled_at_us: 0 }
    }

    /// 0 is green, 1 yellow and 2 red.
    pub(super) fn mark(&mut self, cost: usize, now_us: u64) -> u128 {
        let seconds = now_us.saturating_sub(self.filled_at_us) as f64 / 1e6;
        self.filled_at_us = now_us;
        let MeterConfig { cir, cburst, pir, pburst } = self.config;
        self.committed = (self.committed + seconds * cir as f64).min(cburst as f64);
        self.peak = (self.peak + seconds * pir as f64).min(pburst as f64);

        let cost = cost as f64;
        if self.peak < cost {
            return 2;
        }
        self.peak -= cost;
        if self.committed < cost {
            return 1;
        }
        self.committed -= cost;
        0
    }
}
