//! Reads what the network wrote into probes and copies.

pub mod monitor;
mod trace;

pub use trace::{Hop, TraceError, trace};
