//! Each target on its seeds, and on damaged seeds.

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

#[test]
fn the_seed_programs_are_sound() {
    for seed in (TARGETS.iter().find(|target| target.name == "p4").unwrap().seeds)() {
        segscope_softswitch::p4info(str::from_utf8(&seed).unwrap()).unwrap();
    }
}
