//! Two BGP sessions, back to back, on a simulated clock.

use std::sync::Arc;
use std::time::Duration;

use segscope_model::Domain;
use segscope_p4src::CodePoints;
use segscope_routing::bgp::{self, Advertisement, Config, Event, PrefixSids, Session, State};

use crate::{domain, labels, router};

const CHAIN: &str = "version: 1
nodes: { a: { address: 192.0.2.1, sid_index: 1 }, b: { address: 192.0.2.2, sid_index: 2 }, c: { address: 192.0.2.3, sid_index: 3 } }
links: [{ between: [a/1, b/1] }, { between: [b/2, c/2] }]
monitors: { m: { at: c/9, sid_index: 77 } }
";
const SECOND: Duration = Duration::from_secs(1);

fn session(asn: u32, id: u8, peer: &str) -> Session {
    let file = format!(
        "version: 1\nbgp: {{ as: {asn}, router_id: 10.0.0.{id}, peers: {{ p: {{ address: 10.0.0.9, {peer} }} }} }}"
    );
    let own = domain(&file, None).network().bgp.clone().unwrap();
    Session::new(Config::new(&own, &own.peers["p"], &CodePoints::default()), [10, 0, 0, id].into(), Duration::ZERO)
}

fn routes(file: &str) -> Arc<Advertisement> {
    Advertisement::of(&domain(file, None)).into()
}

/// Until both are silent, a few bytes at a time. Gives the second one's events, and the bytes that it got.
fn talk(now: Duration, one: &mut Session, other: &mut Session) -> (Vec<Event>, usize) {
    let (mut events, mut received) = (Vec::new(), 0);
    loop {
        let (there, back) = (one.poll(now, true), other.poll(now, true));
        there.bytes.chunks(7).for_each(|bytes| other.receive(now, bytes));
        one.receive(now, &back.bytes);
        events.extend(back.events);
        received += there.bytes.len();
        if there.bytes.is_empty() && back.bytes.is_empty() {
            return (events, received);
        }
    }
}

fn pair(receiver: &str) -> (Session, Session) {
    let mut sender = session(4_200_000_000, 1, "as: 65002, link_state: send, prefix_sids: send");
    sender.advertise(routes(CHAIN));
    (sender, session(65002, 2, receiver))
}

#[test]
fn link_state_goes_across_and_a_change_sends_only_its_difference() {
    let (mut sender, mut receiver) = pair("as: 4200000000");
    let (events, at_first) = talk(SECOND, &mut sender, &mut receiver);
    assert!(events == [Event::Established] && receiver.is_in_sync());
    let learned = |receiver: &Session| {
        bgp::link_state(&[("p", receiver.rib())], &CodePoints::default(), &mut Vec::new()).unwrap()
    };
    assert_eq!(labels(&learned(&receiver), "a"), ["16002 b 3", "16003 b 16003"]);
    assert_eq!((receiver.rib().len(), router(&learned(&receiver), "c").microtap_indexes[0]), (3 + 4 + 3, 77));

    sender.advertise(routes(&CHAIN.replace(", { between: [b/2, c/2] }", "")));
    assert!(talk(SECOND, &mut sender, &mut receiver).1 < at_first / 4);
    assert_eq!(labels(&learned(&receiver), "a"), ["16002 b 3"]);
}

#[test]
fn prefix_sids_join_a_topology_that_lacks_them() {
    let (mut sender, mut receiver) = pair("as: 4200000000, prefix_sids: receive");
    talk(SECOND, &mut sender, &mut receiver);
    let bare = CHAIN.replace(", sid_index: 2", "").replace(", sid_index: 3", "").replace("sid_index: 77", "");
    let mut link_state = domain(&bare, None).link_state().clone();
    PrefixSids::of(&[("p", receiver.rib())], &CodePoints::default()).add_to(&mut link_state);
    let joined = domain(&bare, Some(link_state));
    assert_eq!(labels(joined.link_state(), "a"), ["16002 b 3", "16003 b 16003"]);
    assert!(joined.monitors().iter().any(|monitor| monitor.index == Some(77)));
}

#[test]
fn a_session_that_cannot_go_on_says_why_and_holds_no_route() {
    for (receiver, why) in [
        ("as: 65001", "the AS number is not the expected one (2/2)"),
        ("as: 4200000000, services: receive", "an address family is missing (2/7)"),
        ("as: 4200000000, max_routes: 9", "there are too many routes (6/1)"),
    ] {
        let (mut sender, mut receiver) = pair(receiver);
        let events = talk(SECOND, &mut sender, &mut receiver).0;
        assert!(matches!(events.last(), Some(Event::Closed(said)) if said.contains(why)), "{events:?}");
        assert_eq!((sender.state(), receiver.rib().len()), (State::Closed, 0));
    }
    let (mut sender, mut receiver) = pair("as: 4200000000");
    talk(SECOND, &mut sender, &mut receiver);
    receiver.receive(SECOND, &[0; 19]);
    assert_eq!(receiver.poll(SECOND, true).bytes[18..], [3, 1, 1], "a NOTIFICATION: Connection Not Synchronized");
}

#[test]
fn an_nlri_that_is_longer_than_its_attribute_ends_the_session_and_is_named() {
    let (mut sender, mut receiver) = pair("as: 4200000000");
    talk(SECOND, &mut sender, &mut receiver);
    // MP_UNREACH of link state, with a link NLRI that claims 71 bytes and has one.
    let update = [0, 34, 2, 0, 0, 0, 11, 0x80, 15, 8, 0x40, 4, 71, 0, 2, 0, 71, 1];
    receiver.receive(SECOND, &[&[0xff; 16][..], &update].concat());
    let output = receiver.poll(SECOND, true);
    assert!(matches!(&output.events[0], Event::Problem(said) if said.contains("cannot be told apart")), "{output:?}");
    assert_eq!(output.bytes[18..], [3, 3, 9], "a NOTIFICATION: Optional Attribute Error");
}

#[test]
fn keepalives_hold_it_and_silence_ends_it() {
    let (mut sender, mut receiver) = pair("as: 4200000000");
    (0..10).for_each(|step| drop(talk(SECOND * 30 * step, &mut sender, &mut receiver)));
    assert!(receiver.poll(SECOND * 359, true).events.is_empty());
    assert_eq!(receiver.poll(SECOND * 360, true).bytes[18..], [3, 4, 0], "a NOTIFICATION: Hold Timer Expired");
}

#[test]
fn nothing_piles_up_for_a_peer_that_does_not_read() {
    let (mut sender, mut receiver) = pair("as: 4200000000");
    talk(SECOND, &mut sender, &mut receiver);
    for metric in 1..80 {
        sender.advertise(routes(&CHAIN.replace("c/2]", &format!("c/2], metric: {metric}"))));
        assert!(sender.poll(SECOND * metric, false).bytes.is_empty());
    }
    let markers =
        sender.poll(SECOND * 80, true).bytes.windows(17).filter(|it| it[..16] == [0xff; 16] && it[16] != 0xff).count();
    assert_eq!(markers, 2, "the link, once in each direction");
}

/// Whether these bytes are among those that a peer is sent.
fn is_sent(domain: &Domain, tlvs: &[u8]) -> bool {
    let (mut sender, mut receiver) = pair("as: 4200000000");
    sender.advertise(Arc::default());
    talk(SECOND, &mut sender, &mut receiver);
    sender.advertise(Advertisement::of(domain).into());
    sender.poll(SECOND, true).bytes.windows(tlvs.len()).any(|it| it == tlvs)
}

/// RFC 9552 section 5.2.2: TLVs 259 and 260, or else 258.
#[test]
fn a_link_is_known_by_both_its_addresses_unless_they_are_link_local() {
    let file = "version: 1\nnodes: { a: { address: 192.0.2.1 }, b: { address: 192.0.2.2 } }
links: [between: [a/1, b/1], between: [a/2, b/2], between: [a/7, b/7]]";
    // With the addresses that an IGP would tell of.
    let mut link_state = domain(file, None).link_state().clone();
    for (router, host) in link_state.routers.iter_mut().zip(1..) {
        for (link, [a, b, c]) in router.adjacencies.iter_mut().zip([[10, 0, 1], [10, 0, 2], [169, 254, 0]]) {
            link.address = Some([a, b, c, host].into());
        }
    }
    let learned = domain("", Some(link_state.clone()));
    for (subnet, near, far) in [(1, 1, 2), (1, 2, 1), (2, 1, 2), (2, 2, 1)] {
        assert!(is_sent(&learned, &[1, 3, 0, 4, 10, 0, subnet, near, 1, 4, 0, 4, 10, 0, subnet, far]));
    }
    assert!(is_sent(&learned, &[1, 2, 0, 8, 0, 0, 0, 8, 0, 0, 0, 0]) && !is_sent(&learned, &[0, 4, 169, 254]));

    link_state.routers[1].adjacencies[1].address = None;
    let (in_part, second) = (domain("", Some(link_state)), [1, 3, 0, 4, 10, 0, 2, 1]);
    assert!(is_sent(&in_part, &second) && !is_sent(&in_part, &[&second[..], &[1, 4]].concat()));
}

/// RFC 9514 section 3.1: TLV 1038 has the flags of RFC 9352 section 2.
#[test]
fn our_nodes_tell_of_the_o_flag_if_they_have_it() {
    for (features, flags) in [("srv6, o-flag", 0x40), ("srv6", 0)] {
        let file =
            format!("version: 1\nnodes: {{ a: {{ locator: fc00:0:1::/48 }} }}\nprofile: {{ features: [{features}] }}");
        assert!(is_sent(&domain(&file, None), &[4, 14, 0, 4, flags, 0, 0, 0]));
    }
}
