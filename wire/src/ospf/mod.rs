//! OSPFv2 packets (RFC 2328), and the LSAs of both versions with the extensions for Segment Routing and MicroTap.
//!
//! An LSA is kept as its bytes, so it is flooded as it came. Its [`Statement`]s are read from those.

mod authentication;
mod lsa;
mod packet;
mod statement;
mod v2;
mod v3;

pub use authentication::{Key, Scheme};
pub use lsa::{Header, Lsa, LsaKey, MAX_AGE, Version};
pub use packet::{ALL_D_ROUTERS, ALL_SPF_ROUTERS, Body, Description, Hello, Packet, flooded};
pub use statement::{AdjSid, Capabilities, EndXSid, FarEnd, Link, Locator, Prefix, RouteType, Statement};
pub use v2::{NO_TRANSIT, OPTION_E, OPTION_O};
