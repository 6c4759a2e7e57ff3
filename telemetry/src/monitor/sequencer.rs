//! Puts one tapping node's copies back in order, and counts what became of them on the way.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use segscope_wire::TimeFormat;
use segscope_wire::ioam::EdgeToEdge;

use super::Statistics;

const MOST_WAITING: usize = 16_384;
/// Older gaps are forgotten, and a copy that fills one is taken for a duplicate.
const MOST_GAPS: usize = 65_536;
/// In nanoseconds. A copy that is this much newer than all before, and has a lower number, is of a new run.
const RESTART: u64 = 100_000_000;

/// A copy, and how many were lost just before it.
type Ready<T> = (T, u64);

pub(super) struct Sequencer<T> {
    ready: VecDeque<Ready<T>>,
    waiting: BTreeMap<u64, T>,
    /// When each of those came, the earliest first. Some have left since.
    arrivals: VecDeque<(Duration, u64)>,
    /// The lowest and the highest number that have left.
    left: Option<(u64, u64)>,
    /// Between those, the first and the last number of each run that is missing.
    gaps: BTreeMap<u64, u64>,
    /// The highest number, and the latest time.
    newest: Option<(u64, Option<u64>)>,
    counts: Statistics,
}

impl<T> Default for Sequencer<T> {
    fn default() -> Self {
        let (ready, arrivals, waiting, gaps) = Default::default();
        Self { ready, waiting, arrivals, left: None, gaps, newest: None, counts: Statistics::default() }
    }
}

impl<T> Sequencer<T> {
    /// One that has no number.
    pub(super) fn pass(&mut self, copy: T) {
        self.ready.push_back((copy, 0));
    }

    pub(super) fn take(&mut self, ioam: EdgeToEdge, now: Duration, copy: T) {
        let (number, time) = (ioam.sequence, ioam.time.map(|time| time.to_nanos(TimeFormat::Ptp)));
        self.counts.lost.get_or_insert(0);
        if self.is_of_a_new_run(number, time) {
            while self.release() {}
            (self.left, self.newest) = (None, None);
            self.gaps.clear();
            self.arrivals.clear();
        }
        let (highest, latest) = self.newest.unwrap_or((number, time));
        self.newest = Some((highest.max(number), latest.max(time)));
        match self.left {
            Some((lowest, last)) if number <= last => self.take_late(number, lowest, copy),
            _ if self.waiting.contains_key(&number) => self.counts.duplicates += 1,
            _ => {
                self.counts.reordered += u64::from(number < highest);
                self.waiting.insert(number, copy);
                self.arrivals.push_back((now, number));
            }
        }
    }

    /// A switch that restarts counts from 0 again, at first without a clock.
    fn is_of_a_new_run(&self, number: u64, time: Option<u64>) -> bool {
        match (self.newest, time) {
            (Some((highest, Some(latest))), Some(time)) => number <= highest && time > latest + RESTART,
            (Some((highest, Some(_))), None) => number <= highest && self.left.is_some() && !self.is_missing(number),
            _ => false,
        }
    }

    fn is_missing(&self, number: u64) -> bool {
        self.gaps.range(..=number).next_back().is_some_and(|(_, last)| number <= *last)
    }

    fn take_late(&mut self, number: u64, lowest: u64, copy: T) {
        if number < lowest {
            self.miss(number + 1, lowest);
            self.left = self.left.map(|(_, last)| (number, last));
        } else if let Some((&first, &last)) = self.gaps.range(..=number).next_back().filter(|_| self.is_missing(number))
        {
            self.gaps.remove(&first);
            self.gaps.extend((first < number).then(|| (first, number - 1)));
            self.gaps.extend((number < last).then(|| (number + 1, last)));
            self.counts.lost = self.counts.lost.map(|lost| lost.saturating_sub(1));
        } else {
            return self.counts.duplicates += 1;
        }
        self.counts.late += 1;
        self.pass(copy);
    }

    /// The numbers from `first` up to `end`. Gives how many those are.
    fn miss(&mut self, first: u64, end: u64) -> u64 {
        self.gaps.extend((first < end).then(|| (first, end - 1)));
        while self.gaps.len() > MOST_GAPS {
            self.gaps.pop_first();
        }
        self.counts.lost = self.counts.lost.map(|lost| lost.saturating_add(end - first));
        end - first
    }

    /// Lets the lowest that waits go, if any does.
    fn release(&mut self) -> bool {
        let Some((number, copy)) = self.waiting.pop_first() else { return false };
        let lost = self.left.map_or(0, |(_, last)| self.miss(last + 1, number));
        self.left = Some((self.left.map_or(number, |(lowest, _)| lowest), number));
        self.ready.push_back((copy, lost));
        true
    }

    /// The next to be written. Nothing that arrived by this time waits for an earlier one any longer.
    pub(super) fn next(&mut self, arrived_by: Duration) -> Option<Ready<T>> {
        while self.arrivals.pop_front_if(|(_, number)| !self.waiting.contains_key(number)).is_some() {}
        let is_next = |(number, _): (&u64, _)| self.left.is_some_and(|(_, last)| last + 1 == *number);
        let is_overdue = self.arrivals.front().is_some_and(|(time, _)| *time <= arrived_by);
        if self.waiting.first_key_value().is_some_and(is_next) || is_overdue || self.waiting.len() > MOST_WAITING {
            self.release();
        }
        self.ready.pop_front()
    }

    pub(super) fn counted(&self, statistics: Statistics) -> Statistics {
        let Statistics { lost, duplicates, reordered, late, .. } = self.counts;
        Statistics { lost, duplicates, reordered, late, ..statistics }
    }
}
