//! Reads what the network wrote into probes and copies, and keeps what was measured.

pub mod collector;
pub mod monitor;
pub mod oam;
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

/// From ns to µs. The variation is the 99th percentile less the minimum (RFC 5481 section 4.2).
fn spread(delays: impl Iterator<Item = i64>) -> serde_json::Value {
    let mut delays: Vec<_> = delays.collect();
    delays.sort_unstable();
    let at = |percent| percentile(&delays, percent);
    let [Some(min), Some(median), Some(p99)] = [0, 50, 99].map(at) else { return serde_json::Value::Null };
    let [min, median, p99, variation] = [min, median, p99, p99.saturating_sub(min)].map(|ns| ns as f64 / 1e3);
    serde_json::json!({ "min": min, "median": median, "p99": p99, "variation": variation })
}
