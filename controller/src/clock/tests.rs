use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const TAI: u64 = 1_800_000_000 * SECOND;
const HORIZON: Duration = Duration::from_secs(6);

fn clock(ticks: u64, tai: u64) -> Clock {
    Clock { target: Target::Bmv2, ticks, tai, tai_minus_utc: 37 * SECOND, uncertainty: Duration::from_micros(50) }
}

fn set(switch: &mut Installed, clock: Clock, format: TimeFormat) -> usize {
    let changes = clock.changes(switch, &[("rx", format), ("tx", TimeFormat::Ptp)], HORIZON).make.concat();
    switch.extend(changes.clone());
    changes.len()
}

/// What `clock.p4` does with the tables. On a chip, ten more bits lie below those that have tables.
fn read(switch: &Installed, target: Target, ticks: u64) -> (u32, u32) {
    let (ticks, below) = if target == Target::Bmv2 { (ticks, 0) } else { (ticks >> 10, ticks as u32 & 1023) };
    let look_up = |table: &str, field, key: u64| match &switch.entries[&exact(table.to_owned(), field, key as u32)] {
        Held::Action(call) => call.params.iter().map(|(_, value)| value.number() as u32).collect::<Vec<_>>(),
        _ => unreachable!(),
    };
    let parts =
        [("rx_clock_coarse", ticks >> 12 & 127), ("rx_clock_medium", ticks >> 6 & 63), ("rx_clock_fine", ticks & 63)];
    let elapsed = below + parts.iter().map(|(table, digit)| look_up(table, "digit", *digit)[0]).sum::<u32>();
    let epoch = look_up("rx_clock_epoch", "epoch", ticks >> 19 & 0x7_ffff);
    let less_second = epoch[2].wrapping_add(elapsed);
    if less_second >> 31 == 0 { (epoch[0] + 1, less_second) } else { (epoch[0], epoch[1] + elapsed) }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn times_are_right_across_seconds_and_wraps(
        (target, tick_ns) in prop::sample::select(vec![(Target::Bmv2, 1000u64), (Target::Tofino, 1)]),
        wrap in prop::sample::select(vec![0u64, 1 << 38, 1 << 48]),
        phase_ns in 0..SECOND,
        random_ns in prop::collection::vec(0..6 * SECOND, 20),
    ) {
        let (second, phase) = (SECOND / tick_ns, phase_ns / tick_ns);
        let (start, tai) = (wrap.saturating_sub(3 * second), TAI + phase * tick_ns);
        let clock = Clock { target, ..clock(start, tai) };
        let edges = [second - phase, 3 * second].into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]);
        let (mut ptp, mut ntp) = (Installed::default(), Installed::default());
        set(&mut ptp, clock, TimeFormat::Ptp);
        set(&mut ntp, clock, TimeFormat::Ntp);
        for elapsed in edges.chain(random_ns.iter().map(|ns| ns / tick_ns)) {
            let (ticks, truth) = ((start + elapsed) % (1 << 48), tai + elapsed * tick_ns);
            prop_assert_eq!(clock.tai_at(ticks), truth);
            prop_assert_eq!(read(&ptp, target, ticks), ((truth / SECOND) as u32, (truth % SECOND) as u32));

            // A chip counts its lowest 1023 ns as so many 2^-30 s, which loses up to 71 ns.
            let most_error = if target == Target::Bmv2 { 10 } else { 10 + 71 };
            let (seconds, fraction) = read(&ntp, target, ticks);
            let as_tai = (u64::from(seconds) - 2_208_988_800 + 37) * SECOND + ((u64::from(fraction) * SECOND) >> 30);
            prop_assert!(fraction < 1 << 30 && as_tai.abs_diff(truth) < most_error, "{as_tai} for {truth}");
        }
    }
}

#[test]
fn tables_are_rewritten_only_when_they_are_wrong_or_run_short() {
    for format in [TimeFormat::Ptp, TimeFormat::Ntp] {
        let mut switch = Installed::default();
        set(&mut switch, clock(5_000_000, TAI), format);
        assert_eq!(set(&mut switch, clock(6_000_000, TAI + SECOND + 40_000), format), 0, "within the uncertainty");
        let stated = clock(6_000_000, TAI + SECOND + 40_000).allowing_for(&switch, &[("tx", TimeFormat::Ptp)]);
        assert_eq!(stated.uncertainty(), Duration::from_micros(50 + 40));
        assert!(set(&mut switch, clock(9_000_000, TAI + 4 * SECOND - 40_000), format) > 0, "too little lies ahead");
        assert!(!switch.entries.contains_key(&epoch_key("rx", 5_000_000 >> 19)), "the past is deleted");
        assert!(set(&mut switch, clock(9_000_000, TAI + 4 * SECOND + 60_000), format) > 0, "beyond the uncertainty");
        assert!(set(&mut switch, clock(9_000_000, TAI + 5 * SECOND + 60_000), format) > 0, "a whole second off");
    }
}

#[test]
fn a_slow_echo_does_not_replace_a_good_one_that_agrees_with_it() {
    let us = Duration::from_micros;
    // The counter is at 0 when the host's clock is at 1000 s.
    let echo = |at_s: u64, off_us: u64, half_us: u64| {
        let sent = (1000 + at_s) * SECOND + off_us * 1000 - half_us * 1000;
        Clock::from_echo(Target::Bmv2, sent, us(2 * half_us), at_s * 1_000_000)
    };
    let after = |later: Clock| later.or_earlier(echo(0, 0, 50));
    let kept = after(echo(10, 3000, 5000));
    assert_eq!((kept.tai_at(0), kept.uncertainty()), (1000 * SECOND, us(50 + 1000)));
    for better_or_stepped in [echo(10, 100, 400), echo(10, 9000, 5000)] {
        assert_eq!(after(better_or_stepped), better_or_stepped);
    }
}
