//! What a reflector remembers of each session, in bounded memory.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

/// A session is kept at least this long after its last packet, unless this many others have come since.
pub(super) const KEPT: (Duration, usize) = (Duration::from_secs(900), 50_000);

/// RFC 8972 section 3.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct SessionId {
    pub(super) sender: SocketAddr,
    pub(super) reflector: SocketAddr,
    pub(super) ssid: u16,
}

#[derive(Default, Clone, Copy)]
pub(super) struct Counts {
    pub(super) received: u32,
    pub(super) reflected: u32,
}

/// Two generations, of which the older is dropped whole. So a flood of new sessions cannot lock others out.
#[derive(Default)]
pub(super) struct Sessions {
    recent: HashMap<SessionId, Counts>,
    older: HashMap<SessionId, Counts>,
    recent_since: Duration,
}

impl Sessions {
    pub(super) fn counts(&mut self, id: SessionId, now: Duration) -> &mut Counts {
        let known = self.recent.remove(&id).or_else(|| self.older.remove(&id));
        if now.abs_diff(self.recent_since) >= KEPT.0 || self.recent.len() >= KEPT.1 {
            (self.older, self.recent_since) = (std::mem::take(&mut self.recent), now);
        }
        self.recent.entry(id).or_insert(known.unwrap_or_default())
    }
}
