//! What segscope knows of a network, and what follows from it. Nothing here does I/O.
//!
//! A [`network::Network`] is what the operator wrote, and a [`link_state::LinkState`] is what the IGP
//! says. A [`Domain`] joins the two, and gives each router's routes, SIDs and segment lists.

mod domain;
mod file;
mod flex_algo;
mod igp;
mod labels;
pub mod link_state;
pub mod measuring;
pub mod network;
mod peering;
mod probing;
mod problem;
mod provenance;
mod routes;
mod services;
pub mod sid;
mod traffic;

pub use domain::{
    Crossing, Domain, ForeignPath, KnownMonitor, LabelAction, Leg, LocalAction, LocalSid, Measured, ProbeRoute,
    Recipient, SegmentList, TapId, TapOrder, TappedPart, TestRoute,
};
pub use labels::{LabelRoute, Outgoing};
pub use problem::{Problem, Report, suggest};
pub use routes::{Route, longest_match};
use sha2::{Digest, Sha256};
pub use traffic::{Expression, ExpressionError};

/// A number that depends on this text alone, in every release. IDs made from it stay put when the
/// rest of the network changes.
pub fn stable_hash(text: &str) -> u64 {
    Sha256::digest(text).iter().take(8).fold(0, |value, byte| value << 8 | u64::from(*byte))
}
