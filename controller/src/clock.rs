//! Relates a switch's counter to real time, and says what its clock tables must hold.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_p4runtime::{ActionCall, Key};
use segscope_p4src::Target;
use segscope_p4src::contract::EPOCH_BITS;
use segscope_telemetry::{stamp, tai_minus_utc};
use segscope_wire::{TimeFormat, Timestamp};

use crate::installed::{Change, Held, Installed};
use crate::plan::exact;
use crate::reconcile::Batches;

const SECOND: u64 = 1_000_000_000;
const CLOCK_BITS: u32 = 48;

/// One moment, by the switch's counter and by the host's TAI.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Clock {
    target: Target,
    ticks: u64,
    tai: u64,
    tai_minus_utc: u64,
    uncertainty: Duration,
}

impl Clock {
    /// From an echo. The switch read its counter at some time within the round trip.
    pub(crate) fn from_echo(target: Target, sent_tai: u64, round_trip: Duration, ticks: u64) -> Self {
        let uncertainty = round_trip / 2;
        Self {
            target,
            ticks,
            tai: sent_tai + uncertainty.as_nanos() as u64,
            tai_minus_utc: tai_minus_utc().as_nanos() as u64,
            uncertainty,
        }
    }

    /// How far the switch's times can be from the host's.
    pub fn uncertainty(&self) -> Duration {
        self.uncertainty
    }

    /// The TAI of a reading of the counter, taken to be the nearest that the counter's wrap allows.
    pub(crate) fn tai_at(&self, ticks: u64) -> u64 {
        let elapsed = (ticks.wrapping_sub(self.ticks) << (64 - CLOCK_BITS)) as i64 >> (64 - CLOCK_BITS);
        self.tai.saturating_add_signed(elapsed * self.target.tick_ns() as i64)
    }

    /// An earlier measurement, with all that the clocks can have drifted since, where that is still the better. So a busy
    /// moment costs little.
    pub(crate) fn or_earlier(self, earlier: Self) -> Self {
        /// Ethernet allows an oscillator 100 parts in a million.
        const DRIFT: u32 = 10_000;
        let tai = earlier.tai_at(self.ticks);
        let uncertainty = earlier.uncertainty + Duration::from_nanos(tai.abs_diff(earlier.tai)) / DRIFT;
        // If not, the host's clock was set.
        let agrees = Duration::from_nanos(tai.abs_diff(self.tai)) <= self.uncertainty + uncertainty;
        if agrees && uncertainty < self.uncertainty { Self { tai, uncertainty, ..self } } else { self }
    }

    fn epoch_after(&self, time: Duration) -> u64 {
        (self.ticks + time.as_nanos() as u64 / self.target.tick_ns()) >> self.target.epoch_shift()
    }

    fn epochs_in_a_wrap(&self) -> u64 {
        1 << (CLOCK_BITS - self.target.epoch_shift())
    }

    /// When an epoch begins: its seconds, and its fraction in the units of the switch's tables.
    fn start(&self, epoch: u64, format: TimeFormat) -> (u32, u32) {
        let tai = self.tai_at(epoch << self.target.epoch_shift());
        let nanos = if format == TimeFormat::Ntp { tai - self.tai_minus_utc } else { tai };
        (Timestamp::from_nanos(nanos, format).seconds, in_units(nanos % SECOND, format))
    }

    fn epoch_entry(&self, name: &str, format: TimeFormat, epoch: u64) -> (Key, ActionCall) {
        let (seconds, fraction) = self.start(epoch, format);
        let less_second = fraction.wrapping_sub(in_units(SECOND, format));
        let action = if name == "tx" { "set_tx_whole_epoch".into() } else { format!("set_{name}_epoch") };
        let params =
            [("start_seconds", seconds), ("start_fraction", fraction), ("start_fraction_less_second", less_second)];
        (epoch_key(name, epoch), ActionCall::new(action, params.map(|(name, value)| (name, value.into()))))
    }

    /// All that one clock's tables hold, from a second ago to `ahead` from now.
    fn entries(&self, name: &str, format: TimeFormat, ahead: Duration) -> BTreeMap<Key, ActionCall> {
        // One wrap on, so that the epochs just before a wrap have numbers too.
        let epochs = self.epoch_after(Duration::ZERO) + self.epochs_in_a_wrap() - 2
            ..=self.epoch_after(ahead) + self.epochs_in_a_wrap();
        let mut entries: BTreeMap<_, _> = epochs.map(|epoch| self.epoch_entry(name, format, epoch)).collect();
        for (part, (low, width)) in ["coarse", "medium", "fine"].into_iter().zip(self.target.clock_digits()) {
            entries.extend((0..1u32 << width).map(|digit| {
                let worth = in_units((u64::from(digit) << low) * self.target.tick_ns(), format);
                (
                    exact(format!("{name}_clock_{part}"), "digit", digit),
                    ActionCall::new(format!("set_{name}_{part}"), [("worth", worth.into())]),
                )
            }));
        }
        entries
    }

    /// This clock, moved to agree with the tables, if they are as right as this measurement can tell.
    fn adopting(&self, installed: &Installed, name: &str, format: TimeFormat) -> Option<Self> {
        let epoch = self.epoch_after(Duration::ZERO);
        let Held::Action(call) = installed.entries.get(&epoch_key(name, epoch))? else { return None };
        let param =
            |wanted| call.params.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.number() as i64);
        let (seconds, fraction) = self.start(epoch, format);
        let one_second = i64::from(in_units(SECOND, format));

        let seconds_ahead = (param("start_seconds")? - i64::from(seconds)).clamp(-2, 2);
        let ahead = seconds_ahead * one_second + param("start_fraction")? - i64::from(fraction);
        let ahead = ahead * SECOND as i64 / one_second;
        (u128::from(ahead.unsigned_abs()) <= self.uncertainty.as_nanos())
            .then(|| Self { tai: self.tai.saturating_add_signed(ahead), ..*self })
    }

    /// Tables that were left as they are can be further off than this measurement is. It moves to agree with those of
    /// test packets, so that T1 and T4 are by one clock.
    pub(crate) fn allowing_for(self, installed: &Installed, clocks: &[(&str, TimeFormat)]) -> Self {
        let adopted =
            || clocks.iter().filter_map(|(name, format)| Some((*name, self.adopting(installed, name, *format)?.tai)));
        let apart = adopted().map(|(_, tai)| tai.abs_diff(self.tai)).max().unwrap_or(0);
        let tai = adopted().find(|(name, _)| *name == "rx").map_or(self.tai, |(_, tai)| tai);
        Self { tai, uncertainty: self.uncertainty + Duration::from_nanos(apart), ..self }
    }

    /// A time of this clock as UTC since 1970.
    pub(crate) fn utc(&self, tai: u64) -> Duration {
        Duration::from_nanos(tai.saturating_sub(self.tai_minus_utc))
    }

    /// Its error is against the controller's host.
    pub(crate) fn for_stamp(&self) -> stamp::Clock {
        stamp::Clock { error: Some(self.uncertainty), tai_offset: (self.tai_minus_utc / SECOND) as i32 }
    }

    /// Nothing, while the tables are right and reach `horizon` ahead. Else they are filled a third further.
    pub(crate) fn changes(&self, installed: &Installed, clocks: &[(&str, TimeFormat)], horizon: Duration) -> Batches {
        let (mut stale, mut fresh) = (Vec::new(), Vec::new());
        for &(name, format) in clocks {
            let adopted = self.adopting(installed, name, format);
            let clock = adopted.unwrap_or(*self);
            let has = |(key, call): (Key, ActionCall)| match installed.entries.get(&key) {
                Some(Held::Action(held)) => key.table.ends_with("_epoch") || *held == call,
                _ => false,
            };
            if adopted.is_some() && clock.entries(name, format, horizon).into_iter().all(has) {
                continue;
            }
            let wanted = clock.entries(name, format, horizon + horizon / 3);
            let table = epoch_key(name, 0).table;
            let old = installed.entries.keys().filter(|key| key.table == table && !wanted.contains_key(key));
            stale.extend(old.map(|key| Change::Entry(key.clone(), None)));
            let held = wanted.into_iter().map(|(key, call)| (key, Held::Action(call)));
            fresh.extend(
                held.filter(|(key, held)| installed.entries.get(key) != Some(held))
                    .map(|(key, held)| Change::Entry(key, Some(held))),
            );
        }
        // The past goes first, to make room.
        Batches { make: vec![stale, fresh], then_break: Vec::new() }
    }
}

fn epoch_key(name: &str, epoch: u64) -> Key {
    exact(format!("{name}_clock_epoch"), "epoch", (epoch % (1 << EPOCH_BITS)) as u32)
}

/// The tables count in nanoseconds for PTP, and in 2^-30 s for NTP.
fn in_units(nanos: u64, format: TimeFormat) -> u32 {
    (if format == TimeFormat::Ntp { (nanos << 30) / SECOND } else { nanos }) as u32
}

#[cfg(test)]
mod tests;
