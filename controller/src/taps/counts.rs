//! What the switches have counted of the copies for one monitor, and what follows from that for one tapping node.

use serde::{Deserialize, Serialize};

/// `None` is what could not be read. Both types are stored with a tap, so no field may be renamed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct NodeCounts {
    pub(crate) copied: Option<u64>,
    /// Of those, the ones that were over the monitor's rate.
    pub(crate) capped: Option<u64>,
    /// And the ones that arrived under the node's SRv6 source address.
    pub(crate) by_source: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CopyCounts {
    pub(crate) own: NodeCounts,
    /// Of all other nodes but the monitor's.
    pub(crate) others: NodeCounts,
    /// The copies that arrived under labels, which do not say who made them.
    pub(crate) labelled: Option<u64>,
}

/// A counter that is lower than before has started again with its switch.
fn since(now: Option<u64>, before: Option<u64>) -> Option<u64> {
    now.map(|now| now.checked_sub(before.unwrap_or(0)).unwrap_or(now))
}

impl NodeCounts {
    pub(crate) const NONE: Self = Self { copied: Some(0), capped: Some(0), by_source: Some(0) };

    fn combine(self, other: Self, how: fn(Option<u64>, Option<u64>) -> Option<u64>) -> Self {
        Self {
            copied: how(self.copied, other.copied),
            capped: how(self.capped, other.capped),
            by_source: how(self.by_source, other.by_source),
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        self.combine(other, |one, other| one?.checked_add(other?))
    }

    pub(crate) fn sent(self) -> Option<u64> {
        Some(self.copied?.saturating_sub(self.capped?))
    }

    /// Those that went under labels, or were lost.
    fn unexplained(self) -> Option<u64> {
        self.sent()?.checked_sub(self.by_source?)
    }
}

impl CopyCounts {
    pub(crate) fn since(self, before: Self) -> Self {
        Self {
            own: self.own.combine(before.own, since),
            others: self.others.combine(before.others, since),
            labelled: since(self.labelled, before.labelled),
        }
    }

    /// `None` if the labelled copies could be shared out in more than one way.
    pub(crate) fn delivered(self) -> Option<u64> {
        let (by_source, labelled) = (self.own.by_source?, self.labelled?);
        let share = match (self.own.unexplained(), self.others.unexplained()) {
            _ if labelled == 0 => 0,
            (Some(0), _) => 0,
            (_, Some(0)) => labelled,
            (Some(own), Some(others)) if own.checked_add(others) == Some(labelled) => own,
            _ => return None,
        };
        by_source.checked_add(share)
    }

    /// `None` too if more arrived than were made, which shows that the counts do not cover the same time.
    pub(crate) fn lost(self) -> Option<u64> {
        self.own.copied?.checked_sub(self.delivered()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(own: [u64; 2], others: [u64; 2], labelled: u64) -> CopyCounts {
        let node = |[copied, by_source]: [u64; 2]| NodeCounts {
            copied: Some(copied),
            by_source: Some(by_source),
            ..NodeCounts::NONE
        };
        CopyCounts { own: node(own), others: node(others), labelled: Some(labelled) }
    }

    #[test]
    fn no_node_is_credited_with_anothers_labelled_copies() {
        for (why, counts, lost) in [
            ("all went by SRv6", counts([40, 37], [9, 5], 0), Some(3)),
            ("the labelled ones are another's", counts([40, 40], [100, 0], 90), Some(0)),
            ("they are its own", counts([40, 10], [100, 100], 28), Some(2)),
            ("none was lost", counts([40, 10], [100, 0], 130), Some(0)),
            ("either may have lost one", counts([40, 10], [100, 0], 129), None),
            ("another's are older", counts([40, 0], [100, 0], 135).since(counts([0, 0], [100, 0], 100)), Some(5)),
            ("its switch restarted", counts([1500, 2200], [0, 0], 0).since(counts([1000, 1000], [0, 0], 0)), None),
        ] {
            assert_eq!(counts.lost(), lost, "{why}");
        }
    }
}
