//! Running controllers: against switches in this process, and in labs.

mod bgp;
mod capture;
mod chaos;
mod collect;
mod controllers;
mod dissector;
mod failures;
mod flex_algo;
mod frr;
mod hosts;
mod lab;
mod measurements;
mod meddler;
mod oam;
mod ospf;
mod pcep;
mod process;
mod router;
mod security;
mod stamp;
mod storage;
mod taps;
mod testbed;
mod traces;

/// Makes each function that takes a `Rig` into a test on the embedded switch, and one on BMv2.
macro_rules! on_both_switches {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use segscope_bmv2_tests::{Rig, has_bmv2};

            #[test]
            fn embedded() {
                super::$test(Rig::V1MODEL);
            }

            #[test]
            fn bmv2() {
                if has_bmv2(module_path!()) {
                    super::$test(Rig::Bmv2);
                }
            }
        }
    )*};
}
use on_both_switches;
