//! BGP messages (RFC 4271), with link state (RFC 9552) and the Prefix-SID attribute (RFC 8669, RFC 9252).

pub mod ls;
mod message;
mod prefix_sid;
mod update;

pub use message::{Family, MARKER, Message, Notification, Open, PORT};
pub use prefix_sid::{PrefixSidAttribute, ServiceSid, Srgb};
pub use update::{Attributes, Context, Nlri, RouteDistinguisher, Update};
