//! IS-IS PDUs (ISO 10589), with the extensions for Segment Routing and MicroTap.
//!
//! What is unknown or malformed is kept as bytes, so an LSP encodes to what it was decoded from.

mod authentication;
mod flex_algo;
mod hello;
mod ids;
mod lsp;
mod pdu;
mod snp;
mod sub_tlv;
mod tlv;

pub(crate) use authentication::APAD;
pub use authentication::{Algorithm, Key};
pub use hello::{AdjacencyState, Hello, LanHello, Restart, ThreeWay};
pub use ids::{Area, Level, Levels, LspId, NodeId, ParseIdError, SystemId};
pub use lsp::{Decoder, Lsp, TooLong};
pub use pdu::{ALL_ISS, ALL_L1_ISS, ALL_L2_ISS, Pdu, behind_llc, to_frame};
pub use snp::{LspEntry, Snp};
pub use sub_tlv::{EndXSid, LabelRange, PrefixSid, Sid, Srv6Sid, Structure, SubTlv};
pub use tlv::{Locator, NarrowNeighbor, NarrowPrefix, Neighbor, Prefix, Tlv};
