//! The switches of one process compute in turn. All at once, they would keep hellos and echoes waiting until
//! adjacencies fall.

use std::sync::LazyLock;

use tokio::sync::{Semaphore, SemaphorePermit};

/// With only one, a switch beside a failure would wait for the plans of others that it leaves as they were.
const FOR_EACH_CORE: usize = 4;

static TURNS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(FOR_EACH_CORE * std::thread::available_parallelism().map_or(1, usize::from)));

/// It lasts until it is dropped.
pub(super) struct Turn {
    _permit: Option<SemaphorePermit<'static>>,
}

/// First come, first served. Whoever waits has the more news to compute at once.
pub(super) async fn turn() -> Turn {
    Turn { _permit: TURNS.acquire().await.ok() }
}
