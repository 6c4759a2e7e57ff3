//! A PCE's session, given what real and made-up headends send.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_routing::capture;
use segscope_routing::pcep::{Event, Session, State, Wish};
use segscope_wire::pcep::{Path, SetupType};

use crate::figure;

const NOW: Duration = Duration::from_secs(1);

/// All that pathd sent.
fn of_frr() -> Vec<u8> {
    let frames =
        capture::read(include_bytes!("../../../examples/captures/frr-pcep-sr-mpls.pcap"), &mut Vec::new()).unwrap();
    let packets =
        frames.iter().filter_map(|frame| frame.ethernet_payload()).filter(|(_, ip)| ip[12..16] == [127, 0, 0, 1]);
    packets.flat_map(|(_, ip)| ip[20 + usize::from(ip[32] >> 4) * 4..].to_vec()).collect()
}

fn after(bytes: &[u8]) -> Session {
    let mut session = Session::new(1, NOW);
    bytes.chunks(5).for_each(|bytes| session.receive(NOW, bytes));
    session
}

/// Of objects by class, each of the type 1.
fn message(kind: u8, objects: &[(u8, &[u8])]) -> Vec<u8> {
    let object = |(class, body): &(u8, &[u8])| [&[*class, 0x10, 0, 4 + body.len() as u8], *body].concat();
    let body: Vec<u8> = objects.iter().flat_map(object).collect();
    [&[0x20, kind, 0, 4 + body.len() as u8], &body[..]].concat()
}

fn segments(sids: &[&str]) -> Wish {
    Wish::Follow(Path::Segments(sids.iter().map(|sid| sid.parse().unwrap()).collect()))
}

/// The values are tshark's.
#[test]
fn frrs_open_reports_and_request_are_read() {
    let mut session = after(&of_frr());
    let (output, lsp) = (session.poll(NOW), session.lsps().next().unwrap().clone());
    assert_eq!((output.events, session.depth(SetupType::SR_MPLS)), (vec![Event::Up], Ok(4)));
    assert_eq!((&*lsp.name, lsp.endpoint, lsp.is_delegated), ("via-r5-CP1", "192.0.2.4".parse().ok(), false));
    assert_eq!(lsp.path, Some(Path::Labels(vec![16005, 16003, 30004])));
    assert_eq!((output.requests[0].id, output.requests[0].destination), (1, "192.0.2.6".parse().ok()));
    assert!(
        session.pursue(NOW, &lsp.name, &Wish::Follow(Path::Labels(vec![16004]))).unwrap_err().contains("not delegated")
    );
    assert!(session.pursue(NOW, &lsp.name, &segments(&["fc00::"])).unwrap_err().contains("offers no SRv6"));
}

#[test]
fn an_srv6_path_is_updated_once_within_the_headends_depth() {
    let mut session = after(&figure("pcep_srv6_headend"));
    let events = session.poll(NOW).events;
    assert!(
        matches!(&events[..], [Event::Problem(problem), Event::Up] if problem.contains("a subobject's length")),
        "{events:?}"
    );
    assert_eq!(session.pursue(NOW, "six", &segments(&["fc00:0:4::"])), Ok(true));
    assert!(
        session.pursue(NOW, "six", &segments(&["fc00::1", "fc00::2", "fc00::3"])).unwrap_err().contains("can impose 2")
    );
    assert!(session.poll(NOW).bytes.is_empty());

    let (tapped, mut update) = (segments(&["fc00:0:2:777:4::"]), figure("pcep_srv6_update"));
    assert_eq!([(); 2].map(|()| session.pursue(NOW, "six", &tapped)), [Ok(false), Ok(false)]);
    assert_eq!(session.poll(NOW).bytes, update);
    // A report has the same objects.
    update[1] = 10;
    session.receive(NOW, &update);
    assert_eq!(session.pursue(NOW, "six", &tapped), Ok(true));
}

#[test]
fn a_refusal_is_told_and_tried_again_later() {
    let (mut session, tapped) = (after(&figure("pcep_srv6_headend")), segments(&["fc00:0:2:777:4::"]));
    assert_eq!(session.pursue(NOW, "six", &tapped), Ok(false));
    // A PCErr: the SRP object with the ID 1, then the error 10/3.
    session.receive(NOW, &[0x20, 6, 0, 24, 33, 0x10, 0, 12, 0, 0, 0, 0, 0, 0, 0, 1, 13, 0x10, 0, 8, 0, 0, 10, 3]);
    assert!(session.pursue(NOW, "six", &tapped).unwrap_err().contains("too many SIDs"));
    assert_eq!(session.pursue(NOW * 31, "six", &tapped), Ok(false));
}

#[test]
fn silence_garbage_and_a_flood_of_reports_each_end_it() {
    let mut session = after(&of_frr());
    session.poll(NOW * 120);
    assert_eq!(session.state(), State::Up);
    assert!(
        session.poll(NOW * 121).bytes.ends_with(&[0x20, 7, 0, 12, 15, 0x10, 0, 8, 0, 0, 0, 2]),
        "a Close: DeadTimer expired"
    );
    assert_eq!(after(b"GET / HTTP/1.1").state(), State::Closed);

    let mut session = after(&of_frr());
    for id in 2..=10_001u32 {
        assert_eq!(session.state(), State::Up);
        session.receive(
            NOW,
            &[&[0x20, 10, 0, 20, 32, 0x10, 0, 16][..], &(id << 12).to_be_bytes(), &[0, 17, 0, 4], &id.to_be_bytes()]
                .concat(),
        );
    }
    assert_eq!((session.state(), session.lsps().count()), (State::Closed, 0));
    let last_words = [message(5, &[(12, &[0, 0, 4, 1])]), message(7, &[(15, &[0, 0, 0, 1])])].concat();
    assert!(session.poll(NOW).bytes.ends_with(&last_words));
}

#[test]
fn no_damaged_stream_panics() {
    let (streams, edits) =
        (vec![of_frr(), figure("pcep_srv6_headend")], prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4));
    proptest!(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() }, |(mut bytes in prop::sample::select(streams), edits in edits)| {
        let length = bytes.len();
        edits.iter().for_each(|(at, byte)| bytes[at.index(length)] = *byte);
        let mut session = after(&bytes);
        let is_told = session.poll(NOW).events.iter().any(|event| matches!(event, Event::Closed(_)));
        prop_assert_eq!(is_told, session.state() == State::Closed);
    });
}

#[test]
fn a_path_counts_as_restored_only_once_the_headend_has_answered_that_order() {
    let (mut session, original) = (after(&figure("pcep_srv6_headend")), segments(&["fc00:0:4::"]));
    assert_eq!(session.pursue(NOW, "six", &segments(&["fc00:0:2:777:4::"])), Ok(false));
    session.poll(NOW);
    assert_eq!([(); 2].map(|()| session.pursue(NOW, "six", &original)), [Ok(false), Ok(false)]);
    let mut answer = session.poll(NOW).bytes;
    answer[1] = 10;
    session.receive(NOW, &answer);
    assert_eq!(session.pursue(NOW, "six", &original), Ok(true));
}

fn answer_to(session: &mut Session, now: Duration, bytes: &[u8]) -> Vec<u8> {
    session.poll(now);
    session.receive(now, bytes);
    session.poll(now).bytes
}

#[test]
fn an_update_keeps_what_the_headend_intends() {
    let (actual, intended): (&[u8], &[u8]) = (&1e3f32.to_be_bytes(), &1e6f32.to_be_bytes());
    // It is delegated, shut down, and named `kept`.
    let lsp = [&[0, 0, 0x90, 1, 0, 17, 0, 4][..], b"kept"].concat();
    let mut session = after(&of_frr());
    answer_to(&mut session, NOW, &message(10, &[(32, &lsp), (7, &[]), (5, actual), (8, &[]), (5, intended)]));
    assert_eq!(session.pursue(NOW, "kept", &Wish::Follow(Path::Labels(vec![16004]))), Ok(false));
    let update = session.poll(NOW).bytes;
    assert_eq!(update[24..32], [32, 0x10, 0, 8, 0, 0, 0x90, 1], "the A flag stays clear");
    assert_eq!(update[44..], message(11, &[(5, intended)])[4..]);
}

#[test]
fn a_missing_object_draws_its_error() {
    let numbered: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 9];
    for (given, value) in [
        (message(3, &[(4, &[192, 0, 2, 1, 192, 0, 2, 6])]), 1),
        (message(10, &[(33, numbered)]), 8),
        (message(10, &[(32, &[0, 0, 0x10, 0])]), 9),
    ] {
        assert_eq!(answer_to(&mut after(&of_frr()), NOW, &given), message(6, &[(13, &[0, 0, 6, value])]));
    }
    let answer = answer_to(&mut after(&of_frr()), NOW, &message(3, &[(2, numbered)]));
    assert_eq!(answer, message(6, &[(2, numbered), (13, &[0, 0, 6, 3])]));
}

#[test]
fn the_headends_timers_are_taken_once() {
    let (mut session, proposal) = (Session::new(7, NOW), message(6, &[(13, &[0, 0, 1, 4]), (1, &[0x20, 10, 40, 0])]));
    let open = answer_to(&mut session, NOW, &proposal);
    assert_eq!((open[1], &open[8..12]), (1, &[0x20, 10, 40, 7][..]));
    answer_to(&mut session, NOW, &of_frr());
    assert_eq!((session.state(), session.next_due()), (State::Up, NOW * 11));
    assert_eq!(after(&proposal.repeat(2)).state(), State::Closed);
}

#[test]
fn unknown_messages_are_counted_by_the_minute() {
    for (apart, state) in [(13, State::Up), (11, State::Closed)] {
        let mut session = after(&of_frr());
        (1..20).for_each(|count| drop(answer_to(&mut session, NOW * apart * count, &message(99, &[]))));
        assert_eq!(session.state(), state);
    }
}

/// RFC 8231 sections 6.2 and 7.3.1.
#[test]
fn the_end_of_a_replaced_instance_does_not_end_its_path() {
    const UP: u8 = 0x10;
    const REMOVE: u8 = 0x04;
    let mut session = after(&of_frr());
    let mut has_it_after = |instance: u8, flags: u8| {
        let identifiers = [0, 18, 0, 16, 192, 0, 2, 1, 0, instance, 0, 1, 0, 0, 0, 0, 192, 0, 2, 4];
        let lsp = [&[0, 0, 0x70, flags][..], &[0, 17, 0, 4], b"path", &identifiers].concat();
        session.receive(NOW, &message(10, &[(32, &lsp)]));
        session.lsps().any(|lsp| lsp.name == "path")
    };
    let reports = [(1, UP), (2, UP), (1, REMOVE), (2, REMOVE), (3, UP), (0, REMOVE)];
    assert_eq!(reports.map(|(instance, flags)| has_it_after(instance, flags)), [true, true, true, false, true, false]);
}

/// RFC 8664 section 5.1.
#[test]
fn a_depth_of_0_is_refused_and_only_the_first_of_a_listed_setup_type_counts() {
    let open = |setup_type: u8, depths: &[[u8; 2]]| {
        let sub_tlvs: Vec<u8> = depths.iter().flat_map(|[flags, depth]| [0, 26, 0, 4, 0, 0, *flags, *depth]).collect();
        let head = [0x20, 30, 120, 1, 0, 34, 0, 8 + sub_tlvs.len() as u8, 0, 0, 0, 1, setup_type, 0, 0, 0];
        message(1, &[(1, &[&head[..], &sub_tlvs].concat())])
    };
    let mut session = Session::new(1, NOW);
    assert_eq!(answer_to(&mut session, NOW, &open(1, &[[0, 0]])), message(6, &[(13, &[0, 0, 10, 21])]));
    assert_eq!(session.state(), State::Closed);
    for (given, depth) in
        [(open(1, &[[1, 0]]), Some(usize::MAX)), (open(1, &[[0, 5], [0, 0]]), Some(5)), (open(3, &[[0, 0]]), None)]
    {
        let session = after(&given);
        assert_eq!((session.state(), session.capabilities().label_depth), (State::KeepWait, depth));
    }
}

#[test]
fn a_list_of_setup_types_overrules_the_old_capability() {
    let (old, only_srv6) = (&[0, 26, 0, 4, 0, 0, 0, 7][..], &[0, 34, 0, 8, 0, 0, 0, 1, 3, 0, 0, 0][..]);
    let depths = [[old, &[]], [old, only_srv6], [only_srv6, old]].map(|[first, second]| {
        after(&message(1, &[(1, &[&[0x20, 30, 120, 1], first, second].concat())])).capabilities().label_depth
    });
    assert_eq!(depths, [Some(7), None, None]);
}

#[test]
fn a_fault_that_is_repeated_is_told_once() {
    let mut session = after(&of_frr());
    session.poll(NOW);
    session.receive(NOW, &message(6, &[(13, &[0, 0, 10, 2])]).repeat(100));
    assert_eq!(session.poll(NOW).events.len(), 1);
}
