//! BGP: a session, the routes that it brings, and the link state and SIDs that those give.

mod export;
mod learn;
mod prefix_sids;
mod recorded;
mod rib;
mod session;

pub use export::Advertisement;
pub use learn::link_state;
pub use prefix_sids::PrefixSids;
pub(crate) use recorded::recorded;
pub use rib::Rib;
pub use session::{Config, Event, Output, Session, State};
