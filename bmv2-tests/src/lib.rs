//! What the whole-network tests share. Each test runs every target's program on the embedded switch,
//! and BMv2's on `simple_switch_grpc` where that and p4c are on PATH.

mod net;
pub mod packet;

use std::io::Write;

pub use net::{Net, Outcome, domain};
use segscope_lab::Backend;
use segscope_p4src::Target;

/// A program, and what runs it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rig {
    Embedded(Target),
    Bmv2,
}

impl Rig {
    pub const V1MODEL: Self = Self::Embedded(Target::Bmv2);
    pub const TOFINO: Self = Self::Embedded(Target::Tofino);
    pub const TOFINO2: Self = Self::Embedded(Target::Tofino2);

    pub fn target(self) -> Target {
        if let Self::Embedded(target) = self { target } else { Target::Bmv2 }
    }

    pub fn has_both_data_planes(self) -> bool {
        self != Self::TOFINO
    }

    /// The network file, with a profile that gives it SR-MPLS.
    pub fn with_labels(self, file: &str) -> String {
        let profile = "\nprofile: { features: [sr-mpls, microtap, path-tracing] }";
        format!("{file}{}", if self.has_both_data_planes() { "" } else { profile })
    }

    /// The same for services and MNA. No chip has room for this profile, but the embedded switch runs its program.
    pub fn with_services(self, file: &str) -> String {
        let profile = "\nprofile: { features: [tsf, mna, services] }";
        format!("{file}{}", if self.target() == Target::Bmv2 { "" } else { profile })
    }

    pub fn backend(self) -> Backend {
        if self == Self::Bmv2 { Backend::Bmv2 } else { Backend::Embedded }
    }
}

/// Says so, past the test harness's capture, when real tools are missing.
fn has_tools(tools: [&str; 2], test: &str) -> bool {
    let found = tools.iter().all(|tool| segscope_codegen::find_on_path(tool).is_some());
    if !found {
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {} are not both on PATH", tools.join(" and "));
    }
    found
}

pub fn has_bmv2(test: &str) -> bool {
    has_tools(["p4c-bm2-ss", "simple_switch_grpc"], test)
}

pub fn has_tofino_compiler(test: &str) -> bool {
    has_tools(["p4c-barefoot", "bfas"], test)
}

/// Makes each function that takes a [`Rig`] into a test for each.
#[macro_export]
macro_rules! on_every_rig {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn embedded() {
                super::$test($crate::Rig::V1MODEL);
            }

            #[test]
            fn embedded_tofino() {
                super::$test($crate::Rig::TOFINO);
            }

            #[test]
            fn embedded_tofino2() {
                super::$test($crate::Rig::TOFINO2);
            }

            #[test]
            fn bmv2() {
                if $crate::has_bmv2(module_path!()) {
                    super::$test($crate::Rig::Bmv2);
                }
            }
        }
    )*};
}
