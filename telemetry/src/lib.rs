//! Reads what the network wrote into probes.

mod trace;

pub use trace::{Hop, TraceError, trace};
