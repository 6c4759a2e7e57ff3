//! Counts one session's lost probes by their sequence numbers.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// The numbers from 1 on. 0 means that the source sets none.
const NUMBERS: u64 = u16::MAX as u64;
/// How long a probe may be overtaken by, on a slower path.
const REORDER: Duration = Duration::from_secs(1);
/// No probe is so much slower or faster than the one before it, so the source's clock was set.
const CLOCK_STEP: Duration = Duration::from_secs(30);
/// Runs of missing numbers. Those of older runs are lost at once.
const MOST_GAPS: usize = 64;

#[derive(Debug, Clone, Copy)]
struct Mark {
    /// It does not wrap.
    count: u64,
    sent_ns: u64,
    arrival: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Sequence {
    /// The first since the source began to count, and the highest.
    span: Option<(Mark, Mark)>,
    /// In their order, each with when it was missed.
    awaited: VecDeque<(Range<u64>, Duration)>,
    arrived: u64,
    lost: u64,
}

impl Sequence {
    /// `sent_ns` is the source's time, and `rate` its probes a second if they are known.
    pub(super) fn take(&mut self, number: u16, sent_ns: u64, now: Duration, rate: Option<u32>) {
        if number == 0 {
            return;
        }
        let restart = Mark { count: NUMBERS + u64::from(number), sent_ns, arrival: now };
        let Some((first, highest)) = self.span else { return self.begin(restart) };
        let (sent_later, came_later) =
            (sent_ns as f64 - highest.sent_ns as f64, now.as_secs_f64() - highest.arrival.as_secs_f64());
        if (sent_later / 1e9 - came_later).abs() > CLOCK_STEP.as_secs_f64() {
            return self.begin(restart);
        }
        let ahead = (restart.count - highest.count % NUMBERS) % NUMBERS;
        let is_behind = ahead == 0 || ahead > NUMBERS / 2;
        if is_behind && sent_ns <= highest.sent_ns {
            return self.overtaken(highest.count + ahead - NUMBERS);
        }

        let seconds = |from: Mark, to_ns: u64| to_ns.saturating_sub(from.sent_ns) as f64 / 1e9;
        let rate =
            rate.map_or_else(|| (highest.count - first.count) as f64 / seconds(first, highest.sent_ns), f64::from);
        // How many it has sent since, unless its rate is not known yet. In a long outage the numbers wrap.
        let due = Some(rate * seconds(highest, sent_ns)).filter(|due| *due < 1e15);
        let wraps = due.map_or(0, |due| ((due - ahead as f64) / NUMBERS as f64).round() as u64);
        let ahead = ahead + wraps * NUMBERS;
        let is_plausible = due.map_or(!is_behind, |due| ahead > 0 && ahead as f64 <= 64.0 + 1.5 * due);
        if !is_plausible || (number == 1 && ahead > 1) {
            return self.begin(restart);
        }
        let count = highest.count + ahead;
        self.awaited.extend((ahead > 1).then_some((highest.count + 1..count, now)));
        self.give_up(self.awaited.len().saturating_sub(MOST_GAPS));
        (self.span, self.arrived) = (Some((first, Mark { count, ..restart })), self.arrived + 1);
    }

    /// One that is not awaited is a duplicate, or was counted as lost.
    fn overtaken(&mut self, count: u64) {
        let Some(place) = self.awaited.iter().position(|(gap, _)| gap.contains(&count)) else { return };
        let (gap, missed) = self.awaited[place].clone();
        self.awaited[place].0.end = count;
        self.awaited.insert(place + 1, (count + 1..gap.end, missed));
        self.awaited.retain(|(gap, _)| !gap.is_empty());
        self.give_up(self.awaited.len().saturating_sub(MOST_GAPS));
        self.arrived += 1;
    }

    fn give_up(&mut self, gaps: usize) {
        self.lost += self.awaited.drain(..gaps).map(|(gap, _)| gap.end - gap.start).sum::<u64>();
    }

    fn begin(&mut self, mark: Mark) {
        self.give_up(self.awaited.len());
        (self.span, self.arrived) = (Some((mark, mark)), self.arrived + 1);
    }

    /// Those that arrived and those that were lost, since it was last asked. With no time, none is awaited any more.
    pub(super) fn settle(&mut self, now: Option<Duration>) -> (u64, u64) {
        self.give_up(
            self.awaited.iter().take_while(|(_, missed)| now.is_none_or(|now| now >= *missed + REORDER)).count(),
        );
        (std::mem::take(&mut self.arrived), std::mem::take(&mut self.lost))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a number, and the millisecond in which it was sent.
    fn counts(probes: &[(u16, u64)]) -> (u64, u64) {
        let mut sequence = Sequence::default();
        for &(number, sent) in probes {
            sequence.take(number, sent * 1_000_000, Duration::from_millis(sent), Some(1000));
        }
        sequence.settle(None)
    }

    #[test]
    fn only_a_probe_that_never_comes_is_lost() {
        assert_eq!(counts(&[(1, 1), (2, 2), (5, 5)]), (3, 2));
        assert_eq!(counts(&[(1, 1), (3, 3), (2, 2), (2, 2), (3, 3)]), (3, 0), "overtaken, and duplicates");
        assert_eq!(counts(&[(1, 1), (5, 5), (3, 3)]), (3, 2), "overtaken, between two that are lost");
        assert_eq!(counts(&[(65534, 1), (65535, 2), (1, 3), (3, 5)]), (4, 1), "our wrap");
        assert_eq!(counts(&[(65535, 2), (0, 3), (1, 4)]), (2, 0), "a wrap through 0");
        assert_eq!(counts(&[(65535, 2), (2, 4), (1, 3)]), (3, 0), "overtaken at the wrap");
        assert_eq!(counts(&[(1, 1), (5001, 5001)]), (2, 4999), "an outage");
        assert_eq!(counts(&[(1, 1), (40_001, 40_001)]), (2, 39_999), "a longer one");
        assert_eq!(counts(&[(1, 1), (4466, 70_001)]), (2, 69_999), "one that wraps");
        assert_eq!(counts(&[(60_000, 1), (2, 1501)]), (2, 0), "a restart after a while");
        assert_eq!(counts(&[(60_000, 1), (1, 6001)]), (2, 0), "and after just as long as it would take to get there");
        assert_eq!(counts(&[(900, 1), (1, 2), (2, 3)]), (3, 0), "a restart");
        assert_eq!(counts(&[(60000, 1), (1, 2), (2, 3)]), (3, 0), "a restart that looks like a jump");
        assert_eq!(counts(&[(0, 1), (0, 2)]), (0, 0), "no numbers");
    }

    #[test]
    fn a_step_of_the_sources_clock_is_no_outage() {
        let mut sequence = Sequence::default();
        for (number, sent_s) in [(1, 1), (2, 2), (3, 100_000), (5, 100_002), (6, 6)] {
            sequence.take(number, sent_s * 1_000_000_000, Duration::from_secs(number.into()), Some(1));
        }
        assert_eq!(sequence.settle(None), (5, 1));
    }
}
