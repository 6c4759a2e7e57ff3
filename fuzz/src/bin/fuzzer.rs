//! libFuzzer on the target that TARGET names. It first writes the target's seeds into CORPUS. See scripts/fuzz.
#![no_main]

use std::sync::LazyLock;
use std::{env, fs};

use segscope_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let (name, corpus) = (env::var("TARGET").expect("TARGET"), env::var("CORPUS").expect("CORPUS"));
    let target = TARGETS.iter().find(|target| target.name == name).expect("the name of a target");
    for (number, seed) in (target.seeds)().iter().enumerate() {
        fs::write(format!("{corpus}/seed-{number}"), seed).expect("a folder that can be written");
    }
    target
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&TARGET); }, |input: &[u8]| (TARGET.run)(input));
