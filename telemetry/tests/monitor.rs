//! The order and the counts of a capture, whatever the way did to the copies.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_telemetry::monitor::{Arrival, Capture, Destination, Options, Rotation, Site, Statistics, read_capture};

/// RFC 9486's option in front of an IPv4 header, whose last byte is `mark`.
fn copy(sequence: u64, seconds: u32, mark: u8) -> Vec<u8> {
    let ipv6 = [&[0x60, 0, 0, 0, 0, 52, 60, 64][..], &[0x20; 32]].concat();
    let time = [seconds, 0].map(u32::to_be_bytes).concat();
    let option =
        [&[4, 3, 1, 0, 0x11, 22, 0, 3, 0, 0, 0xb0, 0][..], &sequence.to_be_bytes(), &time, &[1, 2, 0, 0]].concat();
    [&[0xff; 12][..], &[0x86, 0xdd], &ipv6, &option, &[0x45, 0, 0, 20], &[0; 15], &[mark]].concat()
}

/// Each frame comes at its millisecond. Gives the frames that were written, and the last interface's counts.
fn captured(arrivals: &[(u64, Vec<u8>)]) -> (Vec<Vec<u8>>, Statistics) {
    let (file, mut options) = (tempfile::NamedTempFile::new().unwrap(), Options::new(Site::unknown("m")));
    options.inner = true;
    let mut capture = Capture::start(options, Destination::File(file.path().into())).unwrap();
    for (millis, frame) in arrivals {
        capture.take(Arrival { time: Duration::from_millis(1000 + millis), frame, length: frame.len() }).unwrap();
    }
    capture.finish(None).unwrap();
    let mut written = Vec::new();
    let keep = |arrival: Arrival| {
        written.push(arrival.frame.to_vec());
        ControlFlow::<()>::Continue(())
    };
    read_capture(file, keep).unwrap();
    (written, capture.statistics().pop().unwrap())
}

fn marks(frames: &[Vec<u8>]) -> Vec<u8> {
    frames.iter().map(|frame| *frame.last().unwrap()).collect()
}

#[test]
fn a_switch_that_restarts_counts_anew() {
    let arrivals = [(0, 5, 100), (1, 6, 100), (500, 8, 100), (900, 0, 103), (901, 2, 103), (902, 1, 103)];
    let arrivals: Vec<_> =
        arrivals.iter().zip(0..).map(|((at, number, seconds), mark)| (*at, copy(*number, *seconds, mark))).collect();
    let (written, counts) = captured(&arrivals);
    assert_eq!((marks(&written), counts.lost, counts.duplicates), (vec![0, 1, 2, 3, 5, 4], Some(1), 0));
}

#[test]
fn copies_that_name_no_node_are_never_taken_for_duplicates() {
    let arrivals = [0, 1].map(|mark| {
        let mut frame = copy(7, 100, mark);
        frame.drain(82..86);
        frame.splice(12..62, [0x88, 0x47, 0, 0, 0x40, 64, 232, 0, 1, 0, 1, 6, 4, 253, 4, 5, 0, 3]);
        (0, frame)
    });
    let (written, counts) = captured(&arrivals);
    assert_eq!((marks(&written), written[0].len(), counts.lost), (vec![0, 1], 14 + 20, None));
}

#[test]
fn silence_deletes_no_file() {
    let (folder, mut rotation) = (tempfile::tempdir().unwrap(), Rotation::default());
    (rotation.time, rotation.keep) = (Some(Duration::from_secs(10)), Some(1));
    let destination = Destination::Files(folder.path().join("t"), rotation);
    let mut capture = Capture::start(Options::new(Site::unknown("m")), destination).unwrap();
    capture.take(Arrival { time: Duration::ZERO, frame: &[0; 60], length: 60 }).unwrap();
    capture.advance(Duration::from_secs(60)).unwrap();
    assert!(capture.files().eq([&folder.path().join("t_00001.pcapng")]));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9197), failure_persistence: None, ..ProptestConfig::default() })]

    /// Each number comes up to twice, each time after a delay of its own.
    #[test]
    fn losses_are_exact_and_order_holds_within_the_window(
        delays in prop::collection::vec(prop::collection::vec(0..1000u64, 0..3), 2..120),
        first in prop_oneof![Just(0), Just(u64::from(u32::MAX) - 9), Just(u64::MAX - 119)],
        is_within_window: bool,
    ) {
        let when = |mark: u8, delay: &u64| u64::from(mark) * 10 + if is_within_window { delay / 5 } else { *delay };
        let copies = delays.iter().zip(0..).flat_map(|(delays, mark)| delays.iter().map(move |delay| (when(mark, delay), mark)));
        let mut arrivals: Vec<_> = copies.map(|(at, mark)| (at, copy(first + u64::from(mark), 100, mark))).collect();
        arrivals.sort_by_key(|(at, _)| *at);
        let came: BTreeSet<u8> = arrivals.iter().map(|(_, frame)| *frame.last().unwrap()).collect();
        prop_assume!(!came.is_empty());

        let (written, counts) = captured(&arrivals);
        let mut written = marks(&written);
        prop_assert!(!is_within_window || (written.is_sorted() && counts.late == 0));
        written.sort();
        prop_assert!(written.iter().eq(&came));
        let span = u64::from(came.last().unwrap() - came.first().unwrap()) + 1;
        prop_assert_eq!((counts.lost, counts.duplicates), (Some(span - came.len() as u64), (arrivals.len() - came.len()) as u64));
    }

    #[test]
    fn a_damaged_frame_is_still_written(changes in prop::collection::vec((12..106usize, any::<u8>()), 0..6), length in 0..107usize, is_labelled: bool) {
        let mut frame = copy(1, 100, 0);
        if is_labelled {
            frame.splice(12..62, [0x88, 0x47, 0, 0, 0x40, 64, 232, 0, 1, 0, 1, 6, 4, 253, 4, 5, 0, 3]);
        }
        changes.into_iter().for_each(|(at, byte)| frame.get_mut(at).into_iter().for_each(|old| *old = byte));
        frame.truncate(length);
        prop_assert_eq!(captured(&[(0, frame)]).0.len(), 1);
    }
}
