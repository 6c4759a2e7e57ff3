//! The switches of one process compute in turn, one for each core. More would be done no sooner, and would keep
//! hellos and echoes waiting until adjacencies fall.

use std::sync::LazyLock;

use tokio::sync::{Semaphore, SemaphorePermit};

static CORES: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)));

/// It lasts until it is dropped.
pub(super) struct Turn {
    _core: Option<SemaphorePermit<'static>>,
}

/// First come, first served. Whoever waits has the more news to compute at once.
pub(super) async fn turn() -> Turn {
    Turn { _core: CORES.acquire().await.ok() }
}
