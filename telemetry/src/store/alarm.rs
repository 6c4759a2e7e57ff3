//! When a threshold that is crossed becomes an event.

/// Intervals within a threshold after which its alarm ends.
const CALM_INTERVALS: u8 = 3;

/// Raised while it has a count of the intervals that must still be calm.
#[derive(Debug, Default)]
pub(crate) struct Alarm(u8);

impl Alarm {
    /// Gives its new state, if that is news.
    pub(crate) fn observe(&mut self, is_over: bool) -> Option<&'static str> {
        let before = self.0;
        self.0 = if is_over { CALM_INTERVALS } else { before.saturating_sub(1) };
        match (before, self.0) {
            (0, 1..) => Some("raised"),
            (1.., 0) => Some("cleared"),
            _ => None,
        }
    }
}
