//! Each target on its seeds, on damaged seeds, and on all that fuzzing has found.

use std::fs;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};
use segscope_fuzz::TARGETS;

#[test]
fn no_damaged_seed_panics() {
    for target in &TARGETS {
        let seeds = (target.seeds)();
        seeds.iter().for_each(|seed| (target.run)(seed));
        let config =
            ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 100, failure_persistence: None, ..Default::default() };
        let damage = (prop::sample::select(seeds), prop::collection::vec(any::<(Index, Index, u8, bool)>(), 1..4));
        let outcome = TestRunner::new(config).run(&damage, |(mut input, edits)| {
            for (at, from, byte, is_copied) in edits {
                *at.get_mut(&mut input) = if is_copied { *from.get(&input) } else { byte };
            }
            (target.run)(&input);
            Ok(())
        });
        assert!(outcome.is_ok(), "{}: {outcome:?}", target.name);
    }
}

/// Each file is named for its target and its fault.
#[test]
fn no_finding_panics_again() {
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/findings")).unwrap().flatten() {
        let name = entry.file_name().into_string().unwrap();
        let target = TARGETS.iter().find(|target| name.starts_with(&format!("{}.", target.name)));
        (target.expect(&name).run)(&fs::read(entry.path()).unwrap());
    }
}

#[test]
fn the_seed_programs_are_sound() {
    for seed in (TARGETS.iter().find(|target| target.name == "p4").unwrap().seeds)() {
        segscope_softswitch::p4info(str::from_utf8(&seed).unwrap()).unwrap();
    }
}
