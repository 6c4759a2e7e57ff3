//! Codecs for packets and routing messages. Nothing here does I/O, and no input panics.

pub mod bgp;
mod checksum;
pub mod envelope;
pub mod ethernet;
pub mod fragment;
pub mod icmp;
pub mod ioam;
pub mod ip;
pub mod ipfix;
pub mod isis;
pub mod link;
pub mod mpls;
pub mod neighbor;
pub mod ospf;
pub mod path_tracing;
pub mod pcep;
mod reader;
pub mod sr;
pub mod stamp;
mod time;
mod tlv;

pub use reader::DecodeError;
pub use time::{TimeFormat, Timestamp};
