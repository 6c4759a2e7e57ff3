//! A call's deadline is a minute or more, which is too long for the log to be silent about a switch.

use std::time::Duration;

pub(crate) const SLOW: Duration = Duration::from_secs(3);

/// Awaits `call` to its end, and reports it once if that takes longer than [`SLOW`].
pub(crate) async fn reporting_if_slow<T>(call: impl Future<Output = T>, report: impl FnOnce()) -> T {
    let mut call = std::pin::pin!(call);
    match tokio::time::timeout(SLOW, &mut call).await {
        Ok(outcome) => outcome,
        Err(_) => {
            report();
            call.await
        }
    }
}
