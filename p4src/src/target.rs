//! What differs between the switches that a program can be written for.

use serde::Serialize;

use crate::{Feature, Profile};

/// A kind of switch, and with it a P4 architecture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    Bmv2,
    Tofino,
    Tofino2,
}

/// One file of the program, before it is rendered.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Template {
    /// Where the output goes, relative to the top file.
    pub path: &'static str,
    /// Its own path among the templates.
    #[serde(skip)]
    pub source: &'static str,
    #[serde(skip)]
    pub text: &'static str,
    #[serde(skip)]
    is_wanted: fn(&Profile) -> bool,
}

/// The file is written always, or when any of some features is on, or when a function says so.
macro_rules! shared {
    ($name:literal) => { shared!($name, if |_| true) };
    ($name:literal, $($feature:ident),+) => { shared!($name, if |profile| $(profile.has(Feature::$feature))||+) };
    ($name:literal, if $is_wanted:expr) => {
        Template {
            path: concat!("include/", $name, ".p4"),
            source: concat!($name, ".p4.hbs"),
            text: include_str!(concat!("../templates/", $name, ".p4.hbs")),
            is_wanted: $is_wanted,
        }
    };
}

/// A template's path, and its text.
macro_rules! source {
    ($source:literal) => {
        ($source, include_str!(concat!("../templates/", $source)))
    };
}

/// In the order of inclusion.
const SHARED: &[Template] = &[
    shared!("constants"),
    shared!("headers"),
    shared!("parser"),
    shared!("admit"),
    shared!("clock", Tsf, Mna, PathTracing, MicroTap),
    shared!("microtap", if |profile| profile.has(Feature::MicroTap) && profile.has(Feature::Srv6)),
    shared!("tap_copy", MicroTap),
    shared!("o_flag", OFlag),
    shared!("tsf", Tsf, Mna),
    shared!("mna", Mna),
    shared!("services", Services),
    shared!("copies", MicroTap, OFlag),
    shared!("policy", Srv6, SrMpls),
    shared!("sr_mpls", SrMpls),
    shared!("srv6_endpoint", Srv6),
    shared!("srv6_headend", Srv6),
    shared!("routing"),
    shared!("path_tracing", PathTracing),
    shared!("pipeline"),
];

impl Target {
    pub const ALL: &[Self] = &[Self::Bmv2, Self::Tofino, Self::Tofino2];

    /// The name on a command line and in a network file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bmv2 => "bmv2",
            Self::Tofino => "tofino",
            Self::Tofino2 => "tofino2",
        }
    }

    /// The name of its P4 architecture.
    pub fn architecture(self) -> &'static str {
        match self {
            Self::Bmv2 => "v1model",
            Self::Tofino => "tna",
            Self::Tofino2 => "t2na",
        }
    }

    /// The files that the top file includes for this profile.
    pub fn includes(self, profile: &Profile) -> Vec<Template> {
        SHARED.iter().filter(|template| (template.is_wanted)(profile)).copied().collect()
    }

    /// The architecture's frame around the shared logic.
    pub fn top(self) -> Template {
        let (source, text) = match self {
            Self::Bmv2 => source!("v1model/segscope.p4.hbs"),
            Self::Tofino | Self::Tofino2 => source!("tna/segscope.p4.hbs"),
        };
        Template { path: "segscope.p4", source, text, is_wanted: |_| true }
    }

    /// The files of [`Self::externs`], each with its path among the templates.
    pub fn partials(self) -> [(&'static str, &'static str); 2] {
        let own = if self == Self::Bmv2 { source!("v1model/externs.hbs") } else { source!("tna/externs.hbs") };
        [source!("partials.hbs"), own]
    }

    /// The partials through which shared logic reaches the architecture's externs.
    pub fn externs(self) -> &'static str {
        macro_rules! with_shared {
            ($path:literal) => {
                concat!(include_str!("../templates/partials.hbs"), include_str!($path))
            };
        }
        match self {
            Self::Bmv2 => with_shared!("../templates/v1model/externs.hbs"),
            Self::Tofino | Self::Tofino2 => with_shared!("../templates/tna/externs.hbs"),
        }
    }

    /// Nanoseconds in one tick of the switch's 48-bit clock.
    pub fn tick_ns(self) -> u64 {
        if self == Self::Bmv2 { 1000 } else { 1 }
    }

    /// How many low bits of the clock count within an epoch: as many as stay under a second.
    pub fn epoch_shift(self) -> u32 {
        (1_000_000_000 / self.tick_ns()).ilog2()
    }

    /// The lowest bit and the width of each group of low bits that has a table of its own.
    /// Any bits below them count nanoseconds, and need none.
    pub fn clock_digits(self) -> [(u32, u32); 3] {
        let top = self.epoch_shift();
        [(top - 7, 7), (top - 13, 6), (top - 19, 6)]
    }

    /// Entries in the longest SRH that a Path Tracing source can send. A Tofino's egress reads only 160 bytes, and a
    /// Tofino 2 keeps the probe's TLV where later entries would be.
    pub fn probe_segments(self, profile: &Profile) -> u8 {
        profile.max_segments.min(match self {
            Self::Bmv2 => u8::MAX,
            Self::Tofino => 2,
            Self::Tofino2 => 4,
        })
    }

    /// The port that leads back to ingress. On a chip it is that of the first pipe.
    pub fn recirculation_port(self) -> u16 {
        self.recirculation_ports()[0]
    }

    /// The ports that can lead back to ingress: on a chip, one in each pipe. Not every chip has the last two.
    pub fn recirculation_ports(self) -> &'static [u16] {
        match self {
            Self::Bmv2 => &[510],
            Self::Tofino => &[68, 196, 324, 452],
            Self::Tofino2 => &[6, 134, 262, 390],
        }
    }

    /// The ports that can lead to the controller, the usual one first. A Tofino has the first with two
    /// pipes and the second with four. A Tofino 2 has the second with three.
    pub fn cpu_ports(self) -> &'static [u16] {
        match self {
            Self::Bmv2 => &[255],
            Self::Tofino => &[192, 320],
            Self::Tofino2 => &[0, 128],
        }
    }
}
