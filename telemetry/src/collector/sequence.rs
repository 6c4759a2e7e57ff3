//! Counts one session's lost probes by their sequence numbers.

use std::collections::BTreeMap;
use std::time::Duration;

/// The numbers from 1 on. 0 means that the source sets none.
const NUMBERS: u64 = u16::MAX as u64;
/// How long a probe may be overtaken by, on a slower path.
const REORDER: Duration = Duration::from_secs(1);
/// Older ones are lost at once.
const MOST_AWAITED: usize = 256;

#[derive(Debug, Clone, Copy)]
struct Mark {
    /// It does not wrap.
    count: u64,
    sent_ns: u64,
}

#[derive(Debug, Default)]
pub(super) struct Sequence {
    /// The first since the source began to count, and the highest.
    span: Option<(Mark, Mark)>,
    /// Each with when it was missed.
    awaited: BTreeMap<u64, Duration>,
    arrived: u64,
    lost: u64,
}

impl Sequence {
    /// `sent_ns` is the source's time, and `rate` its probes a second if they are known.
    pub(super) fn take(&mut self, number: u16, sent_ns: u64, now: Duration, rate: Option<u32>) {
        if number == 0 {
            return;
        }
        let restart = Mark { count: NUMBERS + u64::from(number), sent_ns };
        let Some((first, highest)) = self.span else { return self.begin(restart) };
        let ahead = (restart.count - highest.count % NUMBERS) % NUMBERS;
        if ahead == 0 || ahead > NUMBERS / 2 {
            if sent_ns > highest.sent_ns {
                return self.begin(restart);
            }
            // One that is not awaited is a duplicate, or was counted as lost.
            self.arrived += u64::from(self.awaited.remove(&(highest.count + ahead - NUMBERS)).is_some());
            return;
        }
        let seconds = |from: Mark, to_ns: u64| to_ns.saturating_sub(from.sent_ns) as f64 / 1e9;
        let rate =
            rate.map_or_else(|| (highest.count - first.count) as f64 / seconds(first, highest.sent_ns), f64::from);
        // More than it can have sent in that time: it has started again. A rate of 0/0 rules nothing out.
        if ahead as f64 > 64.0 + 4.0 * rate * seconds(highest, sent_ns) {
            return self.begin(restart);
        }
        let count = highest.count + ahead;
        let awaited = (highest.count + 1).max(count - MOST_AWAITED as u64)..count;
        self.lost += awaited.start - highest.count - 1;
        self.awaited.extend(awaited.map(|count| (count, now)));
        while self.awaited.len() > MOST_AWAITED {
            self.lost += u64::from(self.awaited.pop_first().is_some());
        }
        (self.span, self.arrived) = (Some((first, Mark { count, sent_ns })), self.arrived + 1);
    }

    fn begin(&mut self, mark: Mark) {
        self.lost += std::mem::take(&mut self.awaited).len() as u64;
        (self.span, self.arrived) = (Some((mark, mark)), self.arrived + 1);
    }

    /// Those that arrived and those that were lost, since it was last asked. With no time, none is awaited any more.
    pub(super) fn settle(&mut self, now: Option<Duration>) -> (u64, u64) {
        let before = self.awaited.len();
        self.awaited.retain(|_, missed| now.is_some_and(|now| now < *missed + REORDER));
        (std::mem::take(&mut self.arrived), std::mem::take(&mut self.lost) + (before - self.awaited.len()) as u64)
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
        assert_eq!(counts(&[(65534, 1), (65535, 2), (1, 3), (3, 5)]), (4, 1), "our wrap");
        assert_eq!(counts(&[(65535, 2), (0, 3), (1, 4)]), (2, 0), "a wrap through 0");
        assert_eq!(counts(&[(65535, 2), (2, 4), (1, 3)]), (3, 0), "overtaken at the wrap");
        assert_eq!(counts(&[(1, 1), (5001, 5001)]), (2, 4999), "an outage");
        assert_eq!(counts(&[(900, 1), (1, 2), (2, 3)]), (3, 0), "a restart");
        assert_eq!(counts(&[(60000, 1), (1, 2), (2, 3)]), (3, 0), "a restart that looks like a jump");
        assert_eq!(counts(&[(0, 1), (0, 2)]), (0, 0), "no numbers");
    }
}
