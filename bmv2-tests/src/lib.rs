//! What the whole-network tests share. Each test runs on the embedded switch, and on
//! `simple_switch_grpc` where that and p4c are on PATH.

mod net;
pub mod packet;

use std::io::Write;

pub use net::{Net, Outcome, domain};
pub use segscope_lab::Backend;

/// Says so, past the test harness's capture, when the real tools are missing.
pub fn has_bmv2(test: &str) -> bool {
    let found = ["p4c-bm2-ss", "simple_switch_grpc"].iter().all(|tool| segscope_codegen::find_on_path(tool).is_some());
    if !found {
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: p4c-bm2-ss and simple_switch_grpc are not both on PATH");
    }
    found
}

/// Makes each function that takes a [`Backend`] into two tests.
#[macro_export]
macro_rules! on_both_switches {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn embedded() {
                super::$test($crate::Backend::Embedded);
            }

            #[test]
            fn bmv2() {
                if $crate::has_bmv2(module_path!()) {
                    super::$test($crate::Backend::Bmv2);
                }
            }
        }
    )*};
}
