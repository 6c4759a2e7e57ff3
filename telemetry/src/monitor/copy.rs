//! Takes off a frame what the tapping node put on it.

use std::net::Ipv6Addr;
use std::time::Duration;

use ipnet::Ipv6Net;
use segscope_wire::TimeFormat;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, Frame};
use segscope_wire::ioam::{self, EdgeToEdge};
use segscope_wire::ip::{Ipv6Packet, PROTOCOL_IPV4, PROTOCOL_IPV6};
use segscope_wire::link::{ETHERNET, untagged_payload};
use segscope_wire::mpls::{ETHER_TYPE_MPLS, decode_stack};

use super::{Arrival, Options};

const ETHERNET_HEADER: usize = 14;
const IPV6_HEADER: usize = 40;
const PROTOCOL_OPTIONS: u8 = 60;
const PROTOCOL_MPLS: u8 = 137;

/// What a monitor needs to know of the network to say where its copies were made.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Deserialize)]
#[non_exhaustive]
pub struct Site {
    pub monitor: String,
    /// A labelled copy without IOAM has its tapping node's label on top.
    pub tapper_label: bool,
    pub tappers: Vec<Tapper>,
}

impl Site {
    /// Nodes then go by their addresses and labels.
    pub fn unknown(monitor: &str) -> Self {
        Self { monitor: monitor.to_owned(), ..Self::default() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[non_exhaustive]
pub struct Tapper {
    pub node: String,
    /// The source of its copies.
    pub address: Option<Ipv6Addr>,
    pub locators: Vec<Ipv6Net>,
    /// In the SRGB of the monitor's node.
    pub label: Option<u32>,
}

pub(super) struct Copy {
    pub(super) tapper: Option<String>,
    pub(super) ioam: Option<EdgeToEdge>,
    /// When the packet reached the tapping node, if the copy says, and else when the copy reached the monitor.
    pub(super) time: Duration,
    pub(super) frame: Vec<u8>,
    /// Before it was cut.
    pub(super) length: usize,
}

/// An EtherType, and the bytes that it announces.
type Packet<'a> = (u16, &'a [u8]);
type Unwrapped<'a> = (Option<String>, Option<EdgeToEdge>, Packet<'a>);

fn by_protocol(protocol: u8, bytes: &[u8]) -> Option<Packet<'_>> {
    match protocol {
        PROTOCOL_IPV4 => Some((ETHER_TYPE_IPV4, bytes)),
        PROTOCOL_IPV6 => Some((ETHER_TYPE_IPV6, bytes)),
        PROTOCOL_MPLS => Some((ETHER_TYPE_MPLS, bytes)),
        _ => None,
    }
}

fn by_version(bytes: &[u8]) -> Option<Packet<'_>> {
    match bytes.first()? >> 4 {
        4 => Some((ETHER_TYPE_IPV4, bytes)),
        6 => Some((ETHER_TYPE_IPV6, bytes)),
        _ => None,
    }
}

/// What its own headers say, which a cut has left alone.
fn stated_length((ether_type, bytes): Packet) -> Option<usize> {
    let field = |at: usize| Some(usize::from(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?)));
    match ether_type {
        ETHER_TYPE_IPV4 => field(2),
        ETHER_TYPE_IPV6 => Some(IPV6_HEADER + field(4)?),
        ETHER_TYPE_MPLS => {
            let (stack, rest) = decode_stack(bytes).ok()?;
            Some(4 * stack.len() + stated_length(by_version(rest)?)?)
        }
        _ => None,
    }
}

/// What a headend encapsulated.
fn inner((ether_type, bytes): Packet) -> Option<Packet> {
    match ether_type {
        ETHER_TYPE_MPLS => by_version(decode_stack(bytes).ok()?.1),
        ETHER_TYPE_IPV6 => {
            let outer = Ipv6Packet::decode(bytes).ok()?;
            let end = stated_length((ether_type, bytes))?.min(bytes.len());
            by_protocol(outer.protocol, &bytes[end - outer.payload.len()..end])
        }
        _ => None,
    }
}

pub(super) struct Stripper(pub(super) Options);

impl Stripper {
    /// A frame that is not understood is kept as it came.
    pub(super) fn strip(&self, arrival: Arrival) -> Copy {
        let Arrival { time, frame, length } = arrival;
        let Ok(outer) = Frame::decode(frame) else {
            return Copy { tapper: None, ioam: None, time, frame: frame.to_vec(), length: length.max(frame.len()) };
        };
        let unwrapped = match untagged_payload(ETHERNET, frame) {
            Some((ETHER_TYPE_IPV6, payload)) => self.of_ipv6(payload),
            Some((ETHER_TYPE_MPLS, payload)) => self.of_labels(payload),
            _ => None,
        };
        let (tapper, ioam, packet) = unwrapped.unwrap_or((None, None, (outer.ether_type, outer.payload)));
        let packet @ (ether_type, payload) = inner(packet).filter(|_| self.0.inner).unwrap_or(packet);
        let uncut = stated_length(packet).unwrap_or(payload.len() + length.saturating_sub(frame.len()));
        let tai = ioam.and_then(|ioam| ioam.time).map(|time| Duration::from_nanos(time.to_nanos(TimeFormat::Ptp)));
        Copy {
            tapper,
            ioam,
            time: tai.map_or(time, |tai| tai.saturating_sub(self.0.tai_minus_utc)),
            frame: Frame { ether_type, payload, ..outer }.encode(),
            length: ETHERNET_HEADER + uncut.max(payload.len()),
        }
    }

    fn node(&self, is_it: impl Fn(&Tapper) -> bool) -> Option<String> {
        self.0.site.tappers.iter().find(|tapper| is_it(tapper)).map(|tapper| tapper.node.clone())
    }

    fn of_ipv6<'a>(&self, bytes: &'a [u8]) -> Option<Unwrapped<'a>> {
        let (header, rest) = bytes.split_first_chunk::<IPV6_HEADER>()?;
        let (src, dst) =
            (Ipv6Addr::from(*header[8..].first_chunk::<16>()?), Ipv6Addr::from(*header.last_chunk::<16>()?));
        let owns = |tapper: &Tapper, address| tapper.locators.iter().any(|locator| locator.contains(&address));
        if header[6] == PROTOCOL_OPTIONS
            && let Ok(Some((ioam, protocol, rest))) = ioam::in_destination_options(rest)
            && let Some(packet) = by_protocol(protocol, rest)
        {
            let node = self.node(|tapper| tapper.address == Some(src) || owns(tapper, src));
            return Some((node.or_else(|| Some(src.to_string())), Some(ioam), packet));
        }
        // A packet is copied while it is addressed to the tapping node's SID.
        Some((self.node(|tapper| owns(tapper, dst)), None, (ETHER_TYPE_IPV6, bytes)))
    }

    fn of_labels<'a>(&self, bytes: &'a [u8]) -> Option<Unwrapped<'a>> {
        let (stack, rest) = decode_stack(bytes).ok()?;
        let name = |label| self.node(|tapper| tapper.label == Some(label)).unwrap_or_else(|| format!("label {label}"));
        if let Some(before @ ([] | [_])) = ioam::before_indicator(&stack)
            && let Ok(Some((ioam, protocol, rest))) = ioam::in_extension_header(rest)
        {
            let packet = by_protocol(protocol, rest).unwrap_or((ETHER_TYPE_MPLS, bytes));
            return Some((before.first().map(|entry| name(entry.label)), Some(ioam), packet));
        }
        let packet = if stack.len() > 1 { (ETHER_TYPE_MPLS, &bytes[4..]) } else { by_version(rest)? };
        self.0.site.tapper_label.then(|| (Some(name(stack[0].label)), None, packet))
    }
}
