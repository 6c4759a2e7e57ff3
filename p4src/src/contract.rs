//! Numbers that mean the same to the program and to its controller. The templates take them from here.

use crate::{Feature, Profile};

/// Next hops that the program names itself. The controller gives them their ports.
pub const NEXT_HOP_CONTROLLER: u32 = 1;
pub const NEXT_HOP_RECIRCULATE: u32 = 2;

/// Clone sessions from 1 to this each lead to one monitor.
pub const LAST_MONITOR_SESSION: u8 = 253;
pub const SESSION_OAM: u8 = 254;
pub const SESSION_FAN_OUT: u8 = 255;

/// The EtherType at byte 12 of the packet-out header (IEEE 802's first local experimental one).
pub const ETHER_TYPE_PACKET_OUT: u16 = 0x88b5;

/// Taps that one pass can make at a node.
pub const ADJACENT_TAPS: usize = 4;

/// The most that a copy gets: the monitor's node, the MicroTap-SID, the tapping node, and two for IOAM's indicator.
pub const COPY_LABELS: usize = 5;

/// In bytes. A chip's clone session counts these towards its length.
pub const PACKET_OUT_HEADER: u32 = 14;

/// In bytes, for a profile with MicroTap: the bridged metadata in front of a chip's clone, and the loop header.
pub fn clone_headers(profile: &Profile) -> (u32, u32) {
    let (flow_hash, popped) = (4 * u32::from(profile.has(Feature::Srv6)), u32::from(profile.has(Feature::SrMpls)));
    let local_id = u32::from(profile.has(Feature::Services));
    (25 + flow_hash + popped + local_id, 20 + popped + local_id)
}

/// Members in the largest group of next hops that a Tofino program takes.
pub const MAX_GROUP_SIZE: usize = 120;

/// Bits of the clock that name an epoch.
pub const EPOCH_BITS: u32 = 19;

/// The shifts that a port's time template can have.
pub const TIME_SHIFTS: std::ops::RangeInclusive<u8> = 8..=22;

/// The UDP ports of test packets: a one-way reflector's, a two-way reflector's, and a switch's own as a sender.
pub const STAMP_PORTS: [u16; 3] = [861, 862, 50862];

/// Where a packet-out that is to be stamped has bytes that the switch takes out, in its UDP payload. They put the
/// transmit time where End.TSF finds T2, so that a chip needs no room for a third time.
pub const STAMP_FILLER: std::ops::Range<usize> = 4..16;

/// The entries that an MNA sub-stack may have behind its first opcode.
pub const MNA_EXTRA_ENTRIES: usize = 2;

/// What the switch does with a packet-out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PacketOutMode {
    /// Send it from a port as it is.
    Send = 0,
    /// Treat it as if it had come from inside the domain.
    Route = 1,
    /// Return it with the switch's clock.
    Echo = 2,
    /// Route it, and make it a Path Tracing probe as it leaves. It is IPv6 with an SRH that has no TLV, and its
    /// payload begins with the session and the sequence number.
    Probe = 3,
    /// Route it in the VRF whose local ID is given as the port.
    Vrf = 4,
    /// As [`Self::Route`], for a test packet that has its transmit time already. It keeps its hop limit.
    RouteTimed = 5,
    /// As [`Self::Send`] and [`Self::Route`], for a test packet with [`STAMP_FILLER`]. It gets its transmit time, and
    /// keeps its hop limit.
    SendWithPtp = 0x10,
    RouteWithPtp = 0x11,
    SendWithNtp = 0x20,
    RouteWithNtp = 0x21,
}

/// Why the controller gets a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PuntReason {
    /// It is addressed to this node.
    Local = 0,
    Multicast = 1,
    Echo = 2,
    /// It is a copy that the O-flag asked for.
    Oam = 3,
    /// It is IS-IS, from a router.
    Isis = 4,
    /// A neighbour's data plane has returned one of the echoes that watch a link.
    LinkEcho = 5,
    /// It is a probe that End.B6.TEF has encapsulated.
    Probe = 6,
    /// It is addressed to this node, at one of [`STAMP_PORTS`].
    Stamp = 7,
    /// It was dropped, and its sender should be told. The code of the [`DropReason`] is added to this.
    Dropped = 0x80,
}

impl PuntReason {
    pub fn from_code(code: u128) -> Option<Self> {
        let all = [
            Self::Local,
            Self::Multicast,
            Self::Echo,
            Self::Oam,
            Self::Isis,
            Self::LinkEcho,
            Self::Probe,
            Self::Stamp,
            Self::Dropped,
        ];
        all.into_iter().find(|reason| *reason as u128 == code.min(Self::Dropped as u128))
    }
}

/// Why a packet was dropped. Its code is its index in the drop counters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DropReason {
    pub code: u8,
    pub name: &'static str,
    pub meaning: &'static str,
    /// The feature without which the program cannot give this reason.
    pub feature: Option<Feature>,
}

impl DropReason {
    /// It is not the program's, so no counter has it.
    pub const LINK_LOSS: Self = reason(0, "link_loss", None, "the link lost it, as its `loss` asks");

    /// Only a program that has hooks can give it.
    pub const HOOK: Self = reason(63, "hook", None, "your own P4 dropped it");

    pub fn from_code(code: u128) -> Option<Self> {
        DROP_REASONS.iter().chain([&Self::HOOK]).find(|reason| u128::from(reason.code) == code).copied()
    }
}

const fn reason(code: u8, name: &'static str, feature: Option<Feature>, meaning: &'static str) -> DropReason {
    DropReason { code, name, meaning, feature }
}

const SRV6: Option<Feature> = Some(Feature::Srv6);

#[rustfmt::skip]
pub const DROP_REASONS: &[DropReason] = &[
    reason(1, "unknown_port", None, "nothing is cabled to the port that it came from"),
    reason(2, "monitor_port", None, "it came from a monitor's port"),
    reason(3, "wrong_mac", None, "its Ethernet destination is another station"),
    reason(4, "not_ip", None, "it is neither IPv4 nor IPv6"),
    reason(5, "malformed", None, "a header is cut short, or has the wrong version or length"),
    reason(6, "bad_checksum", None, "its IPv4 header checksum is wrong"),
    reason(7, "edge_sid", None, "it came from outside the domain, addressed into the SID block"),
    reason(8, "edge_label", None, "it came from outside the domain with a label"),
    reason(9, "edge_probe_in", None, "it came from outside the domain as a probe"),
    reason(10, "edge_hop_by_hop", None, "it came from outside with Hop-by-Hop options long enough to hide a probe's"),
    reason(11, "edge_probe_out", None, "it is a probe on its way out of the domain"),
    reason(12, "hop_limit", None, "its hop limit or TTL ran out"),
    reason(13, "no_route", None, "no route leads to its destination"),
    reason(14, "no_neighbor", None, "no known host on the subnet has its destination address"),
    reason(15, "punt_rate", None, "too many packets are going to the controller"),
    reason(16, "unknown_sid", SRV6, "its destination is no SID of this node, or the C-SID behind one has no route"),
    reason(17, "bad_srh", SRV6, "Segments Left, Last Entry and the SRH's length disagree"),
    reason(18, "headers_too_long", SRV6, "the SID needs more of the extension headers than the parser reads"),
    reason(19, "segments_left", SRV6, "a decapsulating SID is not the last segment"),
    reason(20, "upper_layer", SRV6, "the last SID does not accept its payload"),
    reason(21, "too_many_passes", None, "it names too many SIDs of this node in a row"),
    reason(22, "no_encapsulation", None, "the headers to put on it are not programmed"),
    reason(23, "tap_is_last", Some(Feature::MicroTap), "its segment list ends in a tap"),
    reason(24, "no_clock", None, "it asks for a timestamp, and the clock is not set"),
    reason(25, "too_big", None, "it is larger than the MTU of the port that it would leave by"),
    reason(26, "unknown_label", Some(Feature::SrMpls), "its label means nothing at this node"),
    reason(27, "copy_rate", Some(Feature::MicroTap), "it is a copy, and its monitor's rate is used up"),
    reason(28, "network_action", Some(Feature::Mna), "it has an unknown network action with U set, or more than are read"),
    reason(29, "bad_source", None, "its source is link-local, multicast, loopback, unspecified or reserved"),
];
