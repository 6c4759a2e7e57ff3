//! Everything that shapes the program. Topology and SIDs are table entries, and never appear here.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde::Serialize;

use crate::Target;

/// A part of the program that can be left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Feature {
    Srv6,
    MicroTap,
    PathTracing,
    Tsf,
    OFlag,
    SrMpls,
    /// MPLS network actions, and with them times in labelled test packets.
    Mna,
    /// VRFs, Ethernet circuits, weighted segment lists, binding SIDs and Path Segment IDs.
    Services,
}

impl Feature {
    pub const ALL: &[Self] = &[
        Self::Srv6,
        Self::SrMpls,
        Self::MicroTap,
        Self::PathTracing,
        Self::Tsf,
        Self::OFlag,
        Self::Mna,
        Self::Services,
    ];
    /// No chip has room for these beside all the others.
    const BEYOND_A_CHIP: [Self; 2] = [Self::Mna, Self::Services];

    /// The name in a network file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Srv6 => "srv6",
            Self::SrMpls => "sr-mpls",
            Self::MicroTap => "microtap",
            Self::PathTracing => "path-tracing",
            Self::Tsf => "tsf",
            Self::OFlag => "o-flag",
            Self::Mna => "mna",
            Self::Services => "services",
        }
    }
}

/// How many entries each kind of table holds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TableSizes {
    pub ports: u32,
    pub routes_ipv4: u32,
    pub routes_ipv6: u32,
    pub next_hops: u32,
    pub sids: u32,
    pub policies: u32,
    pub labels: u32,
    /// Of each IP version, in all VRFs together.
    pub vrf_routes: u32,
}

/// Values that IANA has not assigned, so that a network may have picked others.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CodePoints {
    pub path_tracing_option: u8,
    pub path_tracing_tlv: u8,
    pub end_tap: u16,
    pub end_tap_x: u16,
    pub end_tap_csid: u16,
    pub end_tap_x_csid: u16,
    pub end_tsf: u16,
    pub end_b6_tef: u16,
    pub isis_microtap_sid: u8,
    pub ospf_microtap_sid: u16,
    pub bgp_ls_microtap_sid: u16,
    /// In the Prefix-SID attribute.
    pub bgp_microtap_sid: u8,
    /// MNA.TSF's opcode.
    pub mna_tsf: u8,
}

impl CodePoints {
    /// Those of Path Tracing's option and of its TLV.
    pub fn probe_types(&self) -> (u8, u8) {
        (self.path_tracing_option, self.path_tracing_tlv)
    }
}

impl Default for CodePoints {
    fn default() -> Self {
        Self {
            path_tracing_option: 0x32,
            path_tracing_tlv: 128,
            end_tap: 0x8000,
            end_tap_x: 0x8001,
            end_tap_csid: 0x8002,
            end_tap_x_csid: 0x8003,
            end_tsf: 0x8004,
            end_b6_tef: 0x8005,
            isis_microtap_sid: 250,
            ospf_microtap_sid: 32768,
            bgp_ls_microtap_sid: 65000,
            bgp_microtap_sid: 250,
            mna_tsf: 115,
        }
    }
}

/// Features, limits, table sizes and code points. The default has every feature on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    pub features: BTreeSet<Feature>,
    /// Entries in the longest SRH that a headend writes or an endpoint acts on.
    pub max_segments: u8,
    /// Labels that a headend can push, and that the parser reads. One of [`Self::LABEL_DEPTHS`].
    pub max_labels: u8,
    pub tables: TableSizes,
    pub code_points: CodePoints,
    /// A folder of the user's own P4: hooks, and templates that replace ours.
    pub templates: Option<PathBuf>,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            features: Feature::ALL.iter().copied().collect(),
            max_segments: 6,
            max_labels: 8,
            tables: TableSizes {
                ports: 512,
                routes_ipv4: 16384,
                routes_ipv6: 16384,
                next_hops: 8192,
                sids: 1024,
                policies: 1024,
                labels: 4096,
                vrf_routes: 1024,
            },
            code_points: CodePoints::default(),
            templates: None,
        }
    }
}

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProfileError {
    #[error("max_segments must be at least 1")]
    NoSegments,
    #[error("max_labels must be from {} to {}", Profile::LABEL_DEPTHS.start(), Profile::LABEL_DEPTHS.end())]
    Labels,
    #[error(
        "with max_segments {max_segments} a packet can grow by {growth} bytes in one switch, and BMv2 aborts above \
         {HEADROOM}; the most that fits is {most}"
    )]
    Growth { max_segments: u8, growth: usize, most: usize },
}

/// The bytes that BMv2 keeps free in front of a packet.
const HEADROOM: usize = 512;

/// The worst case but for the segments: a headend's IPv6 header and SRH, then a copy's IPv6 header,
/// then the larger of the loop and packet-in headers. See [`Profile::has_room_for_ioam`].
const FIXED_GROWTH: usize = 40 + 8 + 40 + 20;

impl Profile {
    /// The least leaves a label to switch by, and one to show, behind all that one pass can pop.
    pub const LABEL_DEPTHS: std::ops::RangeInclusive<u8> = 7..=16;

    /// The default profile with just these features.
    pub fn with_features(features: impl IntoIterator<Item = Feature>) -> Self {
        Self { features: features.into_iter().collect(), ..Self::default() }
    }

    /// Whether the program has a feature. `mna` brings SR-MPLS with it. `tsf` and `o-flag` bring SRv6, as do `microtap`
    /// and `services` without SR-MPLS.
    pub fn has(&self, feature: Feature) -> bool {
        let names = |features: &[Feature]| features.iter().any(|feature| self.features.contains(feature));
        match feature {
            Feature::SrMpls => names(&[Feature::SrMpls, Feature::Mna]),
            Feature::Srv6 => {
                names(&[Feature::Srv6, Feature::Tsf, Feature::OFlag])
                    || (names(&[Feature::MicroTap, Feature::Services]) && !self.has(Feature::SrMpls))
            }
            _ => names(&[feature]),
        }
    }

    /// What a target runs of it. No chip has room for every feature. A Tofino 2 takes that to mean all but `mna` and
    /// `services`, and a Tofino goes without SR-MPLS as well.
    pub fn on(&self, target: Target) -> Self {
        let mut profile = self.clone();
        let has_the_rest = Feature::ALL.iter().all(|it| self.has(*it) || Feature::BEYOND_A_CHIP.contains(it));
        if target != Target::Bmv2 && has_the_rest {
            profile.features.insert(Feature::SrMpls);
            profile.features.retain(|it| {
                !Feature::BEYOND_A_CHIP.contains(it) && (target != Target::Tofino || *it != Feature::SrMpls)
            });
        }
        profile
    }

    /// Whether a switch can write its time into test packets, and tells them from others.
    pub fn has_stamps(&self) -> bool {
        self.has(Feature::Tsf) || self.has(Feature::Mna)
    }

    /// Whether it also gives its controller's test packets T1 and T3. Beside both data planes, a Tofino 2 has no room.
    pub fn has_transmit_times(&self, target: Target) -> bool {
        self.has_stamps() && !(target == Target::Tofino2 && self.has(Feature::Srv6) && self.has(Feature::SrMpls))
    }

    /// Whether it has either data plane of Segment Routing, and so policies and recirculation.
    pub fn has_segments(&self) -> bool {
        self.has(Feature::Srv6) || self.has(Feature::SrMpls)
    }

    /// Whether a node can be Path Tracing's source and sink, which need an SRH. Without that it is only a midpoint.
    pub fn has_probes(&self) -> bool {
        self.has(Feature::PathTracing) && self.has(Feature::Srv6)
    }

    /// Whether a copy of the largest packet that a headend makes can also carry IOAM, on BMv2.
    pub fn has_room_for_ioam(&self) -> bool {
        FIXED_GROWTH + 16 * usize::from(self.max_segments) + 32 <= HEADROOM
    }

    /// Refuses a profile whose program could not run.
    pub fn check(&self) -> Result<(), ProfileError> {
        let max_segments = self.max_segments;
        let growth = FIXED_GROWTH + 16 * usize::from(max_segments);
        match max_segments {
            0 => Err(ProfileError::NoSegments),
            _ if !Self::LABEL_DEPTHS.contains(&self.max_labels) => Err(ProfileError::Labels),
            _ if growth > HEADROOM => {
                Err(ProfileError::Growth { max_segments, growth, most: (HEADROOM - FIXED_GROWTH) / 16 })
            }
            _ => Ok(()),
        }
    }
}
