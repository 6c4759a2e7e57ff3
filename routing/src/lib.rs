//! Link state from routing protocols, and the capture reader. Nothing here does I/O.
//!
//! Each protocol only says what its routers advertise. One piece of code makes a link state of that, so the same
//! network gives the same one whatever the source.

mod backoff;
pub mod bgp;
pub mod capture;
mod graph;
pub mod isis;
mod lan_sids;
mod link_layer;
pub mod ospf;
mod pacing;
mod parallel;
pub mod pcep;
mod recording;
mod router;
mod schedule;
mod streams;

pub use recording::link_state;

/// Since any fixed moment.
type Time = std::time::Duration;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("it is not a pcap or pcapng file")]
    NotACapture,
    #[error(
        "it cannot give the topology: none of its {frames} frames is an IS-IS LSP, an OSPF update, or a BGP update with \
         link state or a Prefix-SID"
    )]
    NoLinkState { frames: usize },
}

/// A name from the wire must not be able to steer a terminal.
fn printable(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace(char::is_control, "\u{fffd}")
}

/// The first few, for a message.
fn some_of(items: impl IntoIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 5;
    let mut items = items.into_iter();
    let mut shown: Vec<_> = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect();
    shown.extend(items.next().map(|_| "others".into()));
    shown.join(", ")
}

/// Says each thing once, and only so many, so that a peer cannot fill the log or the memory.
#[derive(Debug, Default)]
struct Complaints(std::collections::BTreeSet<String>);

impl Complaints {
    const MOST: usize = 32;

    fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    fn is_new(&mut self, what: &str) -> bool {
        self.0.len() < Self::MOST && self.0.insert(what.to_owned())
    }
}
