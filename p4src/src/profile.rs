//! Everything that shapes the program. Topology and SIDs are table entries, and never appear here.

use std::collections::BTreeSet;

use serde::Serialize;

/// A part of the program that can be left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Feature {
    Srv6,
    MicroTap,
    PathTracing,
    Tsf,
    OFlag,
}

impl Feature {
    pub const ALL: &[Self] = &[Self::Srv6, Self::MicroTap, Self::PathTracing, Self::Tsf, Self::OFlag];

    /// The name in a network file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Srv6 => "srv6",
            Self::MicroTap => "microtap",
            Self::PathTracing => "path-tracing",
            Self::Tsf => "tsf",
            Self::OFlag => "o-flag",
        }
    }

    fn acts_at_a_sid(self) -> bool {
        matches!(self, Self::MicroTap | Self::Tsf | Self::OFlag)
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
    pub isis_microtap_sid: u8,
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
            isis_microtap_sid: 250,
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
    pub tables: TableSizes,
    pub code_points: CodePoints,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            features: Feature::ALL.iter().copied().collect(),
            max_segments: 6,
            tables: TableSizes {
                ports: 512,
                routes_ipv4: 16384,
                routes_ipv6: 16384,
                next_hops: 8192,
                sids: 1024,
                policies: 1024,
            },
            code_points: CodePoints::default(),
        }
    }
}

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProfileError {
    #[error("max_segments must be at least 1")]
    NoSegments,
    #[error(
        "with max_segments {max_segments} a packet can grow by {growth} bytes in one switch, and BMv2 aborts above \
         {HEADROOM}; the most that fits is {most}"
    )]
    Growth { max_segments: u8, growth: usize, most: usize },
}

/// The bytes that BMv2 keeps free in front of a packet.
const HEADROOM: usize = 512;

/// The worst case but for the segments: a headend's IPv6 header and SRH, then a copy's IPv6 header,
/// then the larger of the loop and packet-in headers.
const FIXED_GROWTH: usize = 40 + 8 + 40 + 20;

impl Profile {
    /// The default profile with just these features.
    pub fn with_features(features: impl IntoIterator<Item = Feature>) -> Self {
        Self { features: features.into_iter().collect(), ..Self::default() }
    }

    /// Whether the program has a feature. One that acts at a SID brings SRv6 with it.
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
            || (feature == Feature::Srv6 && self.features.iter().any(|other| other.acts_at_a_sid()))
    }

    /// Refuses a profile whose program could not run.
    pub fn check(&self) -> Result<(), ProfileError> {
        let max_segments = self.max_segments;
        let growth = FIXED_GROWTH + 16 * usize::from(max_segments);
        match max_segments {
            0 => Err(ProfileError::NoSegments),
            _ if growth > HEADROOM => {
                Err(ProfileError::Growth { max_segments, growth, most: (HEADROOM - FIXED_GROWTH) / 16 })
            }
            _ => Ok(()),
        }
    }
}
