//! STAMP: a session from a switch, and the two ends of one on an ordinary host.

mod from_host;
mod key;
pub(crate) mod measure;
pub(crate) mod reflect;
mod summary;

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use segscope_wire::stamp::PORT;

/// No UDP payload is longer.
const LONGEST_PACKET: usize = 1 << 16;

fn endpoint(text: &str) -> Result<SocketAddr> {
    let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let parsed = text.parse().or_else(|_| bare.parse::<IpAddr>().map(|address| (address, PORT).into()));
    parsed.ok().context("it is an IP address with an optional port, such as 192.0.2.1 or [2001:db8::1]:8620")
}
