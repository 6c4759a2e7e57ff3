//! When to compute paths (RFC 8405).

use std::time::Duration;

use crate::Time;

const TIME_TO_LEARN: Duration = Duration::from_millis(500);
const HOLDDOWN: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    /// The first and the latest event since the network was last quiet.
    unrest: Option<(Time, Time)>,
    pub(crate) due: Option<Time>,
    /// The host does not let it compute just now.
    pub(crate) is_held: bool,
    /// The database was found not to be whole, and has not changed since.
    pub(crate) is_known_incomplete: bool,
}

impl Backoff {
    pub(crate) fn on_event(&mut self, now: Time, [initial, short, long]: [Duration; 3]) {
        let (since, delay) = match self.unrest.filter(|(_, latest)| now < *latest + HOLDDOWN) {
            None => (now, initial),
            Some((since, _)) => (since, if now < since + TIME_TO_LEARN { short } else { long }),
        };
        (self.unrest, self.is_known_incomplete) = (Some((since, now)), false);
        self.due.get_or_insert(now + delay);
    }

    pub(crate) fn latest_event(&self) -> Time {
        self.unrest.map_or(Time::ZERO, |(_, latest)| latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_follow_the_state_machine_of_rfc_8405() {
        let (mut backoff, ms) = (Backoff::default(), Duration::from_millis);
        // QUIET; an event while the timer runs; SHORT_WAIT; LONG_WAIT, twice; QUIET after the holddown.
        for (event, due) in [(0, 50), (40, 50), (400, 600), (700, 5700), (10_600, 15_600), (20_600, 20_650)] {
            backoff.due.take_if(|due| *due <= ms(event));
            backoff.on_event(ms(event), [ms(50), ms(200), ms(5000)]);
            assert_eq!(backoff.due, Some(ms(due)));
        }
    }
}
