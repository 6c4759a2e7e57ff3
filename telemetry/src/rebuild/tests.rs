use std::net::Ipv6Addr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_model::network::Network;

use super::*;

const SECOND: u64 = 1_000_000_000;
pub(crate) const START: u64 = 1_700_000_000 * SECOND;
const DIAMONDS: &str = include_str!("../../../examples/diamonds.yaml");

pub(crate) fn domain(file: &str) -> Domain {
    let mut report = Default::default();
    let domain =
        Network::read(file.as_bytes(), &mut report).and_then(|network| Domain::new(network, None, &mut report));
    domain.unwrap_or_else(|| panic!("{report:?}"))
}

/// What one node recorded.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Record {
    pub(crate) id: u16,
    pub(crate) load: u8,
    pub(crate) time: u64,
    pub(crate) shift: u8,
}

/// As the draft's figures have it, from the sink's SRH on. Nothing of the product builds it.
pub(crate) fn exported(source: Ipv6Addr, records: &[Record], session: u16, sequence: u16) -> Vec<u8> {
    let word = |record: &Record| (record.id * 16 + u16::from(record.load)).to_be_bytes();
    let srh = |next_header, record: &Record, numbers: [u16; 2]| {
        let time = [record.time / SECOND, record.time % SECOND].map(|part| (part as u32).to_be_bytes()).concat();
        let start = [next_header, 4, 4, 0, 0, 0, 0, 0];
        [&start[..], &[0xfc; 16], &[128, 14], &word(record), &time, &numbers.map(u16::to_be_bytes).concat()].concat()
    };
    let [first, midpoints @ .., last] = records else { panic!("no source or no sink") };
    let mcd = |record: &Record| [word(record)[0], word(record)[1], ((record.time % SECOND) >> record.shift) as u8];
    let stack: Vec<u8> = midpoints.iter().rev().flat_map(mcd).chain([0; 36]).take(36).collect();
    let ipv6 = [&[0x60, 0, 0, 0, 0, 80, 0, 60][..], &source.octets(), &[0xfc; 16]].concat();
    [srh(41, last, [0, 0]), ipv6, vec![43, 4, 0x32, 36], stack, srh(59, first, [session, sequence])].concat()
}

/// Each record is an interface ID, and the microseconds since [`START`].
pub(crate) fn records(steps: &[(u16, u64)]) -> Vec<Record> {
    steps.iter().map(|&(id, us)| Record { id, load: 0, time: START + us * 1000, shift: 16 }).collect()
}

fn read(domain: &Domain, clock_error_ns: u64, [from, to]: [&str; 2], records: &[Record]) -> Reading {
    let address = |name: &str| domain.source_address_of(name).or(name.parse().ok()).unwrap();
    let bytes = exported(address(from), records, 1, 1);
    let probe = Export::decode_from_srh(address(to), &bytes, 0x32, 128).unwrap();
    Rebuilder::new(domain, Duration::from_nanos(clock_error_ns)).read(&probe)
}

fn doubts(reading: &Reading) -> Vec<Doubt> {
    reading.path.doubts.iter().copied().chain(reading.doubt).collect()
}

#[derive(Debug, Clone)]
struct Step {
    shift: u8,
    delay_ns: u64,
    /// Whether the file gives the link that delay.
    is_declared: bool,
    /// From -1 to 1, of the clocks' error.
    offset: f64,
    load: u8,
    /// The node has two links to the next.
    port: u16,
}

fn steps(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Step>> {
    let step = (8u8..=22, 0.0..30.0f64, any::<bool>(), -1.0..1.0, 0u8..16, 1u16..=2).prop_map(
        |(shift, bits, is_declared, offset, load, port)| Step {
            shift,
            delay_ns: bits.exp2() as u64 / 4,
            is_declared,
            offset,
            load,
            port,
        },
    );
    prop::collection::vec(step, count)
}

/// A line of nodes, each of which records on ports 1 and 2, and is entered by 3 and 4. Gives the true delays too.
fn walk(steps: &[Step], start: u64, clock_error_ns: u64) -> (Reading, Vec<u64>) {
    let mut file = format!("version: 1\nnodes:\n  n{}: {{ address: fc00::ff }}\n", steps.len());
    let mut links = "links:\n".to_owned();
    let (mut records, mut time) = (Vec::new(), start);
    let off = |time: u64, offset: f64| time.strict_add_signed((offset * clock_error_ns as f64) as i64);
    for (at, &Step { shift, delay_ns, is_declared, offset, load, port }) in steps.iter().enumerate() {
        file += &format!("  n{at}: {{ address: fc00::{at}, ports: {{ {port}: {{ time_template: {shift} }} }} }}\n");
        for port in [1, 2] {
            let declared = if is_declared { delay_ns } else { 0 };
            links += &format!("  - {{ between: [n{at}/{port}, n{}/{}], delay: {declared}ns }}\n", at + 1, port + 2);
        }
        records.push(Record { id: port, load, time: off(time, offset), shift });
        time += delay_ns;
    }
    records.push(Record { id: steps[steps.len() - 1].port + 2, load: 0, time: off(time, -steps[0].offset), shift: 0 });
    let reading = read(&domain(&(file + &links)), clock_error_ns, ["n0", &format!("n{}", steps.len())], &records);
    (reading, steps.iter().map(|step| step.delay_ns).collect())
}

fn is_right(measure: Measure, truth: u64) -> bool {
    measure.ns.abs_diff(truth) <= measure.error_ns
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), cases: 600, ..ProptestConfig::default() })]

    /// Most of these delays are far past their template's range.
    #[test]
    fn whatever_is_given_as_measured_is_within_its_error(
        steps in steps(1..14),
        before_the_second in 0..300_000_000u64,
        clock_error_ns in prop::sample::select(vec![0, 1000, 100_000]),
    ) {
        let (reading, truths) = walk(&steps, START - before_the_second, clock_error_ns);
        let stops: Vec<_> = steps.iter().enumerate().map(|(at, step)| format!("n{at}/{}", step.port)).collect();
        prop_assert_eq!(&reading.path.name, &format!("{} n{}", stops.join(" "), steps.len()));
        prop_assert!(is_right(reading.delay.unwrap(), truths.iter().sum()));
        for ((hop, truth), step) in reading.hops.iter().zip(truths).zip(&steps) {
            prop_assert!(hop.delay.is_none_or(|delay| is_right(delay, truth)), "{hop:?}, and it was {truth}");
            prop_assert_eq!(hop.load, Some(step.load));
        }
        let is_whole = reading.hops.iter().all(|hop| hop.delay.is_some());
        prop_assert_eq!(doubts(&reading), if is_whole { vec![] } else { vec![Doubt::PastRange] });
    }

    /// The longest delays are the shortest cycles of these templates, 10^9 mod 2^(shift + 8), less three ticks.
    #[test]
    fn within_the_range_every_hop_is_measured_to_a_tick(
        mut steps in steps(1..14),
        (shift, longest) in prop::sample::select(vec![(8, 50_900), (12, 694_000), (16, 9_940_000), (20, 191_500_000u64)]),
        before_the_second in 0.0..6.0,
    ) {
        for step in &mut steps {
            (step.shift, step.delay_ns) = (shift, (longest as f64 * step.offset.abs()) as u64);
        }
        let (reading, truths) = walk(&steps, START - (longest as f64 * before_the_second) as u64, 0);
        for (hop, truth) in reading.hops.iter().zip(truths) {
            prop_assert!(hop.delay.is_some_and(|delay| is_right(delay, truth) && delay.error_ns <= 1 << shift), "{hop:?}, {truth}");
        }
    }

    #[test]
    fn a_stack_that_overflowed_gives_the_last_twelve_hops(mut steps in steps(14..20)) {
        steps.iter_mut().for_each(|step| (step.shift, step.delay_ns) = (20, step.delay_ns % 1_000_000));
        let (reading, truths) = walk(&steps, START, 0);
        let kept = steps.len() - 12;
        let names = ["n0", "n1", "?"].map(String::from).into_iter().chain((kept..=steps.len()).map(|at| format!("n{at}")));
        prop_assert_eq!((reading.path.nodes(), doubts(&reading)), (names.collect(), vec![Doubt::Overflow]));
        let truths = std::iter::once(truths[..kept].iter().sum()).chain(truths[kept..].iter().copied());
        prop_assert!(reading.hops.iter().zip(truths).all(|(hop, truth)| is_right(hop.delay.unwrap(), truth)));
    }

    #[test]
    fn no_bytes_make_it_panic(changes in prop::collection::vec((0..160usize, any::<u8>()), 1..9), length in 100..200usize) {
        let source = "fcbb:bb00:1::".parse().unwrap();
        let mut bytes = exported(source, &records(&[(1, 0), (2, 9), (1, 20), (2, 30), (3, 40)]), 1, 1);
        changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        bytes.truncate(length);
        if let Some(probe) = Export::decode_from_srh("fcbb:bb00:7::".parse().unwrap(), &bytes, 0x32, 128) {
            let reading = Rebuilder::new(&domain(DIAMONDS), USUAL_CLOCK_ERROR).read(&probe);
            prop_assert_eq!(reading.hops.len() + 1, reading.path.stops.len());
        }
    }
}

#[test]
fn what_cannot_be_known_is_flagged() {
    let diamonds = domain(DIAMONDS);
    let check = |domain: &Domain, ends, steps: &[(u16, u64)], name: &str, expected: &[Doubt]| {
        let reading = read(domain, 20_000, ends, &records(steps));
        assert_eq!((&*reading.path.name, &doubts(&reading)[..]), (name, expected));
        (
            reading.delay.map(|delay| delay.ns / 1000),
            reading.hops.iter().map(|hop| hop.delay.is_some()).collect::<Vec<_>>(),
        )
    };
    let (a_to_c, whole) = (["a", "c"], "a/1 a1/2 b/1 b1/2 c");
    let sound = [(1, 0), (2, 100), (1, 200), (2, 5300), (3, 5400)];
    assert_eq!(check(&diamonds, a_to_c, &sound, whole, &[]), (Some(5400), vec![true; 4]));

    // A cycle is 16.8 ms, and any of these hops could have had it.
    let late = [(1, 0), (2, 100), (1, 200), (2, 22_300), (3, 22_400)];
    assert_eq!(check(&diamonds, a_to_c, &late, whole, &[Doubt::PastRange]), (Some(22_400), vec![false; 4]));
    let b_is_behind = [(1, 1000), (2, 1100), (1, 200), (2, 6300), (3, 6400)];
    let sink_is_behind = [(1, 1000), (2, 1100), (1, 1200), (2, 6300), (3, 0)];
    let sink_has_tai = [(1, 0), (2, 100), (1, 200), (2, 5300), (3, 37_005_400)];
    for steps in [b_is_behind, sink_is_behind, sink_has_tai] {
        assert_eq!(check(&diamonds, a_to_c, &steps, whole, &[Doubt::ClockOff]), (None, vec![false; 4]));
    }

    let without_b = [(1, 0), (2, 100), (2, 5300), (3, 5400)];
    let b_is_silent = domain(&DIAMONDS.replace("4::/48 }", "4::/48, trace: false }"));
    for domain in [&b_is_silent, &diamonds] {
        assert_eq!(check(domain, a_to_c, &without_b, "a/1 a1/2 b b1/2 c", &[Doubt::SilentNode]).1, [true; 3]);
    }
    let middle_is_silent = domain(&["4", "5", "6"].iter().fold(DIAMONDS.to_owned(), |file, node| {
        file.replace(&format!(":{node}::/48 }}"), &format!(":{node}::/48, trace: false }}"))
    }));
    let across = [(1, 0), (2, 100), (1, 300), (2, 400), (3, 500)];
    check(
        &middle_is_silent,
        ["a", "d"],
        &across,
        "a/1 a1/2 b ? c/1 c1/2 d",
        &[Doubt::SilentNode, Doubt::AmbiguousPath],
    );

    assert_eq!(
        check(&diamonds, a_to_c, &[(1, 0), (77, 100), (3, 400)], "a ? c", &[Doubt::UnknownInterface]).0,
        Some(400)
    );
    check(&diamonds, ["3fff::1", "c"], &sound[1..], "3fff::1 ? b/1 b1/2 c", &[Doubt::UnknownNode]);
    check(&diamonds, ["a", "3fff::1"], &sound, "a/1 a1/2 b/1 b1/2 c ? 3fff::1", &[Doubt::UnknownNode]);
}

#[test]
fn a_long_link_does_not_hide_a_clock_that_is_behind() {
    let long = domain(&DIAMONDS.replace("[b1/2, c/3]", "[b1/2, c/3], delay: [30ms, 0]"));
    let hops =
        |b: u64| read(&long, 20_000, ["a", "c"], &records(&[(1, 1000), (2, 1100), (1, b), (2, 6300), (3, 36_300)]));
    assert_eq!([doubts(&hops(1200)), doubts(&hops(200))], [vec![], vec![Doubt::PastRange]]);
}

#[test]
fn a_host_may_be_the_source_or_only_feed_it() {
    let microtap = domain(include_str!("../../../examples/microtap.yaml"));
    let path = |steps: &[(u16, u64)]| read(&microtap, 0, ["2001:db8:1::2", "r3"], &records(steps)).path.name.clone();
    assert_eq!(
        [path(&[(7, 0), (2, 100), (3, 200), (2, 300)]), path(&[(2, 100), (3, 200), (2, 300)])],
        ["src r1/2 r2/3 r3", "r1/2 r2/3 r3"]
    );
}

#[test]
fn another_make_may_have_a_template_that_spans_a_second() {
    let linux = domain(&DIAMONDS.replace("2::/48 }", "2::/48, kind: external, ports: { 2: { time_template: 25 } } }"));
    let mut steps = records(&[(1, 900_000), (2, 1_200_000), (3, 1_300_000)]);
    steps[1].shift = 25;
    let hops = read(&linux, 0, ["a", "b"], &steps).hops;
    assert!(is_right(hops[0].delay.unwrap(), 300_000_000) && is_right(hops[1].delay.unwrap(), 100_000_000));
}
