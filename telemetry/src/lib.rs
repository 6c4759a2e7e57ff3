//! Reads what the network wrote into probes and copies, and keeps what was measured.

pub mod collector;
mod host_clock;
pub mod monitor;
pub mod oam;
mod rebuild;
pub mod stamp;
pub mod store;
mod trace;
pub mod tracer;

pub use host_clock::{ClockWatch, tai_minus_utc, tai_now, utc_now};
pub use trace::{Hop, TraceError, trace};

/// By nearest rank. There is none of no values.
fn percentile<T: Copy>(sorted: &[T], percent: usize) -> Option<T> {
    sorted.get((sorted.len() * percent).div_ceil(100).max(1) - 1).copied()
}

/// Of some delays, in µs.
#[derive(serde::Serialize, schemars::JsonSchema)]
struct Spread {
    min: f64,
    median: f64,
    p99: f64,
    /// The 99th percentile less the minimum (RFC 5481 section 4.2).
    variation: f64,
}

impl Spread {
    fn of(delays_ns: impl Iterator<Item = i64>) -> Option<Self> {
        let mut delays: Vec<_> = delays_ns.collect();
        delays.sort_unstable();
        let [min, median, p99] = [percentile(&delays, 0)?, percentile(&delays, 50)?, percentile(&delays, 99)?];
        let [min, median, p99, variation] = [min, median, p99, p99.saturating_sub(min)].map(|ns| ns as f64 / 1e3);
        Some(Self { min, median, p99, variation })
    }
}
