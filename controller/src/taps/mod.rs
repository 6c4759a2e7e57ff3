//! The taps that were added by command, as the switches are to follow them.

mod counts;
mod store;

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

pub(crate) use counts::{CopyCounts, NodeCounts};
use segscope_model::TapOrder;
pub(crate) use store::{Remembered, StoredTap};
pub use store::{StoreError, TapStore};
use tokio::sync::watch;
use tracing::{error, info};

use crate::live::lock;

/// How soon a tap ends once it is due, and another controller's change is seen.
const LOOK: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct Taps {
    store: Mutex<TapStore>,
    /// Those that are not due yet.
    pub(crate) current: watch::Sender<Vec<StoredTap>>,
    /// Held from the check of a new tap until it is stored, so that no two are checked apart.
    pub(crate) adding: tokio::sync::Mutex<()>,
}

pub(crate) fn log_change(tap: &StoredTap, change: &str, who: &str) {
    let (id, what) = (tap.order.id.0, tap.description());
    info!(event = "tap", node = tap.order.headend, id, who, "tap {id} {change} by {who}: {what}");
}

impl Taps {
    pub(crate) fn new(mut store: TapStore) -> Arc<Self> {
        let mut at_first = std::mem::take(&mut store.at_first);
        at_first.retain(|tap| !tap.is_due(SystemTime::now()));
        Arc::new(Self { store: store.into(), current: watch::Sender::new(at_first), adding: Default::default() })
    }

    pub(crate) fn orders(&self) -> Vec<TapOrder> {
        self.current.borrow().iter().map(|tap| tap.order.clone()).collect()
    }

    /// Works on the store away from the runtime's threads, and then tells the switches what it holds.
    pub(crate) async fn with_store<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut TapStore) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, String> {
        let taps = self.clone();
        let done = tokio::task::spawn_blocking(move || {
            let mut store = lock(&taps.store);
            let outcome = work(&mut store);
            let stored = store.taps();
            taps.current.send_if_modified(|current| {
                // A tap ends on time even while the database cannot be read or written.
                let mut now = stored.as_ref().unwrap_or(current).clone();
                now.retain(|tap| !tap.is_due(SystemTime::now()));
                std::mem::replace(current, now) != *current
            });
            outcome.map_err(|error| error.to_string())
        });
        done.await.map_err(|error| error.to_string())?
    }

    pub(crate) async fn keep(self: Arc<Self>) -> Infallible {
        let mut fault = None;
        loop {
            match self.with_store(|store| store.expire(SystemTime::now())).await {
                Ok(expired) => {
                    expired.iter().for_each(|tap| log_change(tap, "expired", "segscope"));
                    fault = None;
                }
                Err(why) if fault.as_ref() == Some(&why) => {}
                Err(why) => error!(event = "fault", "{}", fault.insert(why)),
            }
            tokio::time::sleep(LOOK).await;
        }
    }
}
