//! OSPF: a speaker of version 2, and the link state that follows from the LSAs of either version.

mod learn;
mod recorded;
mod speaker;

pub(crate) use learn::{level_of, reach};
pub(crate) use recorded::Recorded;
pub use speaker::{Config, Event, NeighborState, NeighborSummary, Output, Speaker};
