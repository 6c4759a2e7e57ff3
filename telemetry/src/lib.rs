//! Reads what the network wrote into probes and copies, and keeps what was measured.

pub mod collector;
pub mod monitor;
mod rebuild;
pub mod stamp;
pub mod store;
mod trace;
pub mod tracer;

pub use trace::{Hop, TraceError, trace};

/// This host's time, since 1970.
pub fn utc_now() -> std::time::Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// By nearest rank. There is none of no values.
fn percentile<T: Copy>(sorted: &[T], percent: usize) -> Option<T> {
    sorted.get((sorted.len() * percent).div_ceil(100).max(1) - 1).copied()
}
