//! PCEP as a stateful PCE speaks it (RFC 5440, 8231, 8281), with SR-MPLS (RFC 8664) and SRv6 (RFC 9603).

mod incoming;
mod object;
mod outgoing;

pub use incoming::{Capabilities, Incoming, Report, Request};
pub use object::{ErrorCode, Intended, Path, PlspId, SetupType};
pub use outgoing::Outgoing;

pub const PORT: u16 = 4189;
