//! When a speaker next makes its own LSPs or LSAs.

use crate::Time;

#[derive(Debug, Default)]
pub(crate) struct Pacing {
    pub(crate) due: Time,
    /// It is due for a change, and not just for a refresh.
    pub(crate) is_pending: bool,
    pub(crate) not_before: Time,
}

impl Pacing {
    /// For a change: as soon as it may.
    pub(crate) fn schedule(&mut self, now: Time) {
        (self.due, self.is_pending) = (self.due.min(self.not_before.max(now)), true);
    }
}
