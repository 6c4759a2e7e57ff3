//! IS-IS link state PDUs (ISO 10589), with the extensions for Segment Routing and MicroTap.
//!
//! What is unknown or malformed is kept as bytes, so an LSP encodes to what it was decoded from.

mod ids;
mod lsp;
mod sub_tlv;
mod tlv;

pub use ids::{Level, LspId, NodeId, SystemId};
pub use lsp::{Decoder, Lsp, TooLong};
pub use sub_tlv::{EndXSid, LabelRange, PrefixSid, Sid, Srv6Sid, Structure, SubTlv};
pub use tlv::{Locator, NarrowNeighbor, NarrowPrefix, Neighbor, Prefix, Tlv};
