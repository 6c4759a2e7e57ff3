//! IS-IS: its database, the link state that follows from it, and the LSPs that say a link state.

mod adjacencies;
mod database;
mod originate;
mod reachability;

pub use database::Database;
pub use originate::{frame, originate};
