//! Finds the time of each hop from its eight bits, or says that they do not tell.
//!
//! A midpoint's bits repeat in a cycle. Walking on from the source gives each the earliest tick that it can be, and
//! walking back from the sink the latest. Only where the two are the same is the time a measurement.

use std::ops::Range;

const SECOND: u64 = 1_000_000_000;

/// A time or a delay, and the most by which it can be off. Both are in nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Measure {
    pub(crate) ns: u64,
    pub(crate) error_ns: u64,
}

impl Measure {
    /// No delay is negative, so cutting it at 0 only brings it nearer.
    pub(crate) fn since(self, earlier: Self) -> Self {
        Self { ns: self.ns.saturating_sub(earlier.ns), error_ns: self.error_ns + earlier.error_ns }
    }

    pub(crate) fn least(self) -> u64 {
        self.ns.saturating_sub(self.error_ns)
    }

    fn most(self) -> u64 {
        self.ns + self.error_ns
    }
}

/// What a midpoint recorded, and what is known of it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    pub(super) tts: u8,
    pub(super) shift: u8,
    pub(super) clock_error_ns: u64,
    /// The `delay` of the links from here to the next stamp.
    pub(super) onward_ns: u64,
}

/// The nanoseconds start again at 10^9, which no tick or cycle divides.
fn tick(second: u64, count: u64, shift: u8) -> Range<u64> {
    second + (count << shift)..second + ((count + 1) << shift).min(SECOND)
}

/// The first tick with these bits that ends after `time`.
pub(crate) fn first_tick(time: u64, tts: u8, shift: u8) -> Range<u64> {
    let (second, count) = (time / SECOND * SECOND, (time % SECOND) >> shift);
    let count = count + u64::from(tts.wrapping_sub(count as u8));
    if count << shift < SECOND { tick(second, count, shift) } else { tick(second + SECOND, tts.into(), shift) }
}

/// The last tick with these bits that has begun by `time`.
fn last_tick(time: u64, tts: u8, shift: u8) -> Option<Range<u64>> {
    let within = |time: u64| {
        let count = (time % SECOND) >> shift;
        Some(tick(time / SECOND * SECOND, count.checked_sub((count as u8).wrapping_sub(tts).into())?, shift))
    };
    within(time).or_else(|| within((time / SECOND * SECOND).checked_sub(1)?))
}

impl Stamp {
    fn middle_of(&self, tick: &Range<u64>) -> Measure {
        let half = (tick.end - tick.start) / 2;
        Measure { ns: tick.start + half, error_ns: half + self.clock_error_ns }
    }
}

/// A clock that is behind looks most of a cycle late, and a long link further on can hide that by looking as much shorter
/// than its `delay`.
fn has_borrowed(mut before: (Measure, u64), stamps: &[Stamp], times: &[Option<Measure>], sink: Measure) -> bool {
    let mut borrowed = u64::MAX;
    for (time, stamp) in times.iter().flatten().zip(stamps.iter().map(Some)).chain([(&sink, None)]) {
        let (delay, declared) = (time.since(before.0), before.1);
        if declared.saturating_sub(delay.most()) >= borrowed {
            return true;
        }
        let Some(stamp) = stamp else { break };
        let quarter_cycle = 64 << stamp.shift;
        if delay.least().saturating_sub(declared) >= quarter_cycle {
            borrowed = borrowed.min(quarter_cycle);
        }
        before = (*time, stamp.onward_ns);
    }
    false
}

/// Gives `times` one for each stamp, or `None` for one that could be a cycle off. It is false if no times fit at
/// all, which means that a clock is further off than it is taken to be. `first_ns` is the first links' `delay`.
pub(super) fn solve(
    (source, first_ns): (Measure, u64),
    stamps: &[Stamp],
    sink: Measure,
    times: &mut Vec<Option<Measure>>,
) -> bool {
    times.clear();
    let mut not_before = source.least();
    for stamp in stamps {
        let tick = first_tick(not_before.saturating_sub(stamp.clock_error_ns), stamp.tts, stamp.shift);
        // The coarsest template has fewer than 256 ticks in a second.
        if tick.is_empty() {
            return false;
        }
        let time = stamp.middle_of(&tick);
        not_before = not_before.max(time.least());
        times.push(Some(time));
    }
    if not_before > sink.most() {
        return false;
    } else if has_borrowed((source, first_ns), stamps, times, sink) {
        times.fill(None);
    }

    let (mut not_after, mut next) = (sink.most(), sink);
    for (stamp, time) in stamps.iter().zip(times).rev() {
        let Some(earliest) = *time else { continue };
        // A link's `delay` rules out a later cycle, but never the earliest: the file may overstate it.
        not_after -= stamp.onward_ns.min(next.since(earliest).least());
        let latest = last_tick(not_after + stamp.clock_error_ns, stamp.tts, stamp.shift);
        let latest = latest.map_or(earliest, |tick| stamp.middle_of(&tick));
        *time = (latest == earliest).then_some(earliest);
        (not_after, next) = (not_after.min(latest.most()), earliest);
    }
    true
}
