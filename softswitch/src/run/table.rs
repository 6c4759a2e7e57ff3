//! The entries of one table.

use foldhash::HashMap;

use super::state::Count;
use crate::ir::{self, Call, Pattern};

/// So many entries are compared sooner than a key is hashed.
const FEW: usize = 3;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Choice {
    Call(Call),
    Member(u32),
    Group(u32),
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) patterns: Vec<Pattern>,
    pub(crate) priority: i32,
    pub(crate) choice: Choice,
    pub(crate) count: Count,
}

/// The entries that have the same masks, by their values.
#[derive(Debug)]
pub(crate) struct Tuple {
    masks: Vec<u128>,
    entries: HashMap<Vec<u128>, Entry>,
}

#[derive(Debug)]
pub(crate) enum Entries {
    /// For exact and LPM tables, the longest prefix first.
    Hashed(Vec<Tuple>),
    /// For the rest, the highest priority first.
    Listed(Vec<Entry>),
}

/// Values and masks. A hashed table has no ranges.
fn split(patterns: &[Pattern]) -> (Vec<u128>, Vec<u128>) {
    patterns
        .iter()
        .map(|pattern| if let Pattern::Masked { value, mask } = *pattern { (value, mask) } else { (0, 0) })
        .unzip()
}

impl Entries {
    pub(crate) fn new(table: &ir::Table) -> Self {
        let entry = |(patterns, call): &(Vec<Pattern>, Call)| Entry {
            patterns: patterns.clone(),
            priority: 0,
            choice: Choice::Call(call.clone()),
            count: Count::default(),
        };
        match &table.const_entries {
            Some(entries) => Self::Listed(entries.iter().map(entry).collect()),
            None if table.has_priorities() => Self::Listed(Vec::new()),
            None => Self::Hashed(Vec::new()),
        }
    }

    pub(super) fn look_up<K: Iterator<Item = u128>>(
        &mut self,
        key: impl Fn() -> K,
        scratch: &mut Vec<u128>,
    ) -> Option<&mut Entry> {
        let matches = |entry: &&mut Entry| entry.patterns.iter().zip(key()).all(|(pattern, key)| pattern.matches(key));
        match self {
            Self::Listed(entries) => entries.iter_mut().find(matches),
            Self::Hashed(tuples) => tuples.iter_mut().find_map(|tuple| {
                if tuple.entries.capacity() <= FEW {
                    return tuple.entries.values_mut().find(matches);
                }
                scratch.clear();
                scratch.extend(key().zip(&tuple.masks).map(|(key, mask)| key & mask));
                tuple.entries.get_mut(scratch)
            }),
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Listed(entries) => entries.len(),
            Self::Hashed(tuples) => tuples.iter().map(|tuple| tuple.entries.len()).sum(),
        }
    }

    pub(crate) fn iter(&self) -> Box<dyn Iterator<Item = &Entry> + '_> {
        match self {
            Self::Listed(entries) => Box::new(entries.iter()),
            Self::Hashed(tuples) => Box::new(tuples.iter().flat_map(|tuple| tuple.entries.values())),
        }
    }

    pub(crate) fn get_mut(&mut self, patterns: &[Pattern], priority: i32) -> Option<&mut Entry> {
        match self {
            Self::Listed(entries) => entries.iter_mut().find(|e| e.patterns == patterns && e.priority == priority),
            Self::Hashed(tuples) => {
                let (values, masks) = split(patterns);
                tuples.iter_mut().find(|tuple| tuple.masks == masks)?.entries.get_mut(&values)
            }
        }
    }

    pub(crate) fn insert(&mut self, entry: Entry) {
        match self {
            Self::Listed(entries) => entries.insert(entries.partition_point(|e| e.priority >= entry.priority), entry),
            Self::Hashed(tuples) => {
                let (values, masks) = split(&entry.patterns);
                // Only one key is a prefix, so larger masks are longer prefixes.
                let place = tuples.binary_search_by(|tuple| masks.cmp(&tuple.masks)).unwrap_or_else(|place| {
                    tuples.insert(place, Tuple { masks, entries: HashMap::default() });
                    place
                });
                tuples[place].entries.insert(values, entry);
            }
        }
    }

    pub(crate) fn remove(&mut self, patterns: &[Pattern], priority: i32) -> Option<Entry> {
        match self {
            Self::Listed(entries) => {
                entries.extract_if(.., |e| e.patterns == patterns && e.priority == priority).next()
            }
            Self::Hashed(tuples) => {
                let (values, masks) = split(patterns);
                tuples.iter_mut().find(|tuple| tuple.masks == masks)?.entries.remove(&values)
            }
        }
    }
}
