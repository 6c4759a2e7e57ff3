//! Reads what the network wrote into probes and copies, and keeps what was measured.

pub mod collector;
pub mod monitor;
mod rebuild;
pub mod stamp;
pub mod store;
mod trace;
pub mod tracer;

pub use trace::{Hop, TraceError, trace};
