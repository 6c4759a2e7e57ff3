//! What differs between the switches that a program can be written for.

use serde::Serialize;

use crate::{Feature, Profile};

/// A kind of switch, and with it a P4 architecture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    Bmv2,
}

/// One file of the program, before it is rendered.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Template {
    /// Where the output goes, relative to the top file.
    pub path: &'static str,
    #[serde(skip)]
    pub text: &'static str,
    /// The file is written when any of these is on, or always if there are none.
    #[serde(skip)]
    wanted_by: &'static [Feature],
}

macro_rules! shared {
    ($name:literal $(, $feature:ident)*) => {
        Template {
            path: concat!("include/", $name, ".p4"),
            text: include_str!(concat!("../templates/", $name, ".p4.hbs")),
            wanted_by: &[$(Feature::$feature),*],
        }
    };
}

/// In the order of inclusion.
const SHARED: &[Template] = &[
    shared!("constants"),
    shared!("headers"),
    shared!("parser"),
    shared!("admit"),
    shared!("clock", Tsf, PathTracing),
    shared!("microtap", MicroTap),
    shared!("o_flag", OFlag),
    shared!("tsf", Tsf),
    shared!("copies", MicroTap, OFlag),
    shared!("srv6_endpoint", Srv6),
    shared!("srv6_headend", Srv6),
    shared!("routing"),
    shared!("path_tracing", PathTracing),
    shared!("pipeline"),
];

impl Target {
    /// The files that the top file includes for this profile.
    pub fn includes(self, profile: &Profile) -> Vec<Template> {
        let wanted = |t: &&Template| t.wanted_by.is_empty() || t.wanted_by.iter().any(|f| profile.has(*f));
        SHARED.iter().filter(wanted).copied().collect()
    }

    /// The architecture's frame around the shared logic.
    pub fn top(self) -> Template {
        Template { path: "segscope.p4", text: include_str!("../templates/v1model/segscope.p4.hbs"), wanted_by: &[] }
    }

    /// The partials through which shared logic reaches the architecture's externs.
    pub fn externs(self) -> &'static str {
        include_str!("../templates/v1model/externs.hbs")
    }

    /// Nanoseconds in one tick of the switch's 48-bit clock.
    pub fn tick_ns(self) -> u64 {
        1000
    }

    /// How many low bits of the clock count within an epoch: as many as stay under a second.
    pub fn epoch_shift(self) -> u32 {
        (1_000_000_000 / self.tick_ns()).ilog2()
    }

    /// The lowest bit and the width of each group of low bits that has a table of its own.
    /// Together they reach down to a microsecond or below.
    pub fn clock_digits(self) -> [(u32, u32); 3] {
        let top = self.epoch_shift();
        [(top - 7, 7), (top - 13, 6), (top - 19, 6)]
    }

    /// The port that leads back to ingress.
    pub fn recirculation_port(self) -> u16 {
        510
    }
}
