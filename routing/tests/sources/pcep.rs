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
