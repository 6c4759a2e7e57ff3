//! What is to be sent, or sent again, and when. It is asked after every packet, so it never looks at all that it holds.

use std::collections::{BTreeMap, BTreeSet};

use crate::Time;

#[derive(Debug)]
pub(crate) struct Schedule<K> {
    times: BTreeMap<K, Time>,
    in_turn: BTreeSet<(Time, K)>,
}

impl<K> Default for Schedule<K> {
    fn default() -> Self {
        Self { times: BTreeMap::new(), in_turn: BTreeSet::new() }
    }
}

impl<K: Ord + Copy> Schedule<K> {
    /// In place of any time that it had.
    pub(crate) fn insert(&mut self, key: K, due: Time) {
        self.remove(&key);
        self.times.insert(key, due);
        self.in_turn.insert((due, key));
    }

    /// It keeps an earlier time, so that what is asked for again and again still gets its turn.
    pub(crate) fn hasten(&mut self, key: K, due: Time) {
        self.insert(key, self.times.get(&key).map_or(due, |known| due.min(*known)));
    }

    /// Gives whether it was there.
    pub(crate) fn remove(&mut self, key: &K) -> bool {
        self.times.remove(key).is_some_and(|due| self.in_turn.remove(&(due, *key)))
    }

    pub(crate) fn contains(&self, key: &K) -> bool {
        self.times.contains_key(key)
    }

    pub(crate) fn next_due(&self) -> Option<Time> {
        self.in_turn.first().map(|(due, _)| *due)
    }

    /// Takes out the one that has been due the longest.
    pub(crate) fn pop_due(&mut self, now: Time) -> Option<K> {
        let (_, key) = *self.in_turn.first().filter(|(due, _)| *due <= now)?;
        self.remove(&key).then_some(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hastening_never_puts_off() {
        let (mut schedule, at) = (Schedule::default(), Time::from_secs);
        [('a', 1), ('b', 2), ('c', 9)].into_iter().for_each(|(key, due)| schedule.insert(key, at(due)));
        [('a', 5), ('c', 3), ('d', 4)].into_iter().for_each(|(key, due)| schedule.hasten(key, at(due)));
        assert_eq!(String::from_iter(std::iter::from_fn(|| schedule.pop_due(at(4)))), "abcd");
    }
}
