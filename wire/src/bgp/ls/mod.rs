//! BGP-LS: the NLRI that names a node, a link, a prefix or an SRv6 SID, and the attribute that describes it.

mod attribute;
mod nlri;

pub use attribute::{AdjSid, Attribute, EndXSid};
pub use nlri::{Descriptor, Nlri, NlriType, Node, ProtocolId};
