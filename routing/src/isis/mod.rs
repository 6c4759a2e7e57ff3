//! IS-IS: a speaker, a database, the link state that follows from it, and the LSPs that say a link state.

mod adjacencies;
mod advertise;
mod database;
mod fragments;
mod originate;
mod reachability;
mod recorded;
mod speaker;

pub(crate) use adjacencies::MAX_LINK_METRIC;
pub use database::Database;
pub use originate::{frame, originate};
pub(crate) use reachability::{READVERTISED, TOPOLOGY_ATTACHED, TOPOLOGY_OVERLOAD};
pub(crate) use recorded::Recorded;
pub use speaker::{Config, Event, LspSummary, NeighborSummary, Output, Speaker, Start};
