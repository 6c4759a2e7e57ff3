//! OSPF speakers on a simulated clock.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_routing::isis::Start;
use segscope_routing::ospf::{Config, Event, NeighborState, Speaker};
use segscope_wire::ethernet::Frame;
use segscope_wire::ip::Ipv4Packet;
use segscope_wire::ospf::{Body, FarEnd, Key, Link, Lsa, LsaKey, Packet, Scheme};

use crate::{domain, labels, routes};

const RING: &str = "version: 1
ospf: { area: 1.2.3.4 }
nodes:
  a: { address: 192.0.2.1, sid_index: 1 }
  b: { address: 192.0.2.2, sid_index: 2, srgb: 30000-37999 }
  c: { address: 192.0.2.3, sid_index: 3, last_hop: no-php }
  d: { address: 192.0.2.4, sid_index: 4 }
links:
  - { between: [a/1, b/1] }
  - { between: [b/2, c/2], circuit: lan }
  - { between: [c/3, d/3] }
  - { between: [d/4, a/4] }
";
const RING_CABLES: &[&[(&str, u16)]] =
    &[&[("a", 1), ("b", 1)], &[("b", 2), ("c", 2)], &[("c", 3), ("d", 3)], &[("d", 4), ("a", 4)]];
const LABELS_AT_A: [&str; 4] = ["16002 b 3", "16003 b 30003", "16003 d 16003", "16004 d 3"];

#[derive(Default)]
struct Net {
    now: Duration,
    speakers: BTreeMap<String, Speaker>,
    /// Each joins all its ports.
    cables: Vec<Vec<(&'static str, u16)>>,
    learned: BTreeMap<String, LinkState>,
    problems: Vec<String>,
    /// The last frames that were sent, each with its sender.
    sent: Vec<(String, Port, Vec<u8>)>,
    /// With a number, that share of the packets other than hellos is lost.
    loses_one_in: Option<u64>,
    draws: u64,
}

impl Net {
    fn new(file: &str, cables: &[&[(&'static str, u16)]], key: Option<&Key>) -> Self {
        let mut net = Self { cables: cables.iter().map(|cable| cable.to_vec()).collect(), ..Self::default() };
        cables.iter().flat_map(|cable| *cable).for_each(|(name, _)| net.start(file, name, Start::Fresh, key));
        net
    }

    fn start(&mut self, file: &str, name: &str, start: Start, key: Option<&Key>) {
        let config = Config::of_node(&domain(file, None), name, key.cloned()).unwrap();
        self.speakers.insert(name.into(), Speaker::new(config, start, self.now, 1_000_000));
        self.learned.remove(name);
    }

    fn run(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            let mut frames = Vec::new();
            for (name, speaker) in &mut self.speakers {
                let output = speaker.poll(self.now);
                self.learned.extend(output.link_state.map(|link_state| (name.clone(), link_state)));
                let problems = output
                    .events
                    .into_iter()
                    .filter_map(|event| if let Event::Problem(it) = event { Some(it) } else { None });
                self.problems.extend(problems.map(|problem| format!("{name}: {problem}")));
                frames.extend(output.frames.into_iter().map(|(port, frame)| (name.clone(), port, frame)));
            }
            for (from, port, frame) in &frames {
                assert!(frame.len() <= 1514);
                self.draws += 1;
                if frame[35] != 1
                    && self
                        .loses_one_in
                        .is_some_and(|n| segscope_model::stable_hash(&self.draws.to_string()).is_multiple_of(n))
                {
                    continue;
                }
                let cable = self.cables.iter().filter(|cable| cable.contains(&(from, port.0))).flatten();
                for (to, port) in cable.filter(|(to, _)| to != from) {
                    self.speakers.get_mut(*to).map(|speaker| speaker.receive(self.now, Port(*port), frame));
                }
            }
            let due = self.speakers.values().map(Speaker::next_due).min().unwrap();
            assert!(!frames.is_empty() || due > self.now, "a speaker would spin");
            self.now = if frames.is_empty() { due } else { self.now + Duration::from_millis(1) };
            self.sent.extend(frames);
        }
    }

    #[track_caller]
    fn assert_agreed(&self) {
        let live = |speaker: &Speaker| {
            Vec::from_iter(speaker.database(self.now).into_iter().map(|lsa| (lsa.key, lsa.sequence, lsa.checksum)))
        };
        assert_eq!(BTreeSet::from_iter(self.speakers.values().map(live)).len(), 1);
        assert!(self.speakers.values().all(Speaker::is_in_sync));
    }

    /// As if a had sent it to b.
    fn inject(&mut self, lsas: Vec<Lsa>) {
        let (_, _, model) = self.sent.iter().find(|(from, port, _)| (&**from, *port) == ("a", Port(1))).unwrap();
        let (frame, now) = (Frame::decode(model).unwrap(), self.now);
        let payload =
            Packet { router: [192, 0, 2, 1].into(), area: [1, 2, 3, 4].into(), body: Body::Update(lsas) }.encode();
        let packet = Ipv4Packet { payload, ..Ipv4Packet::decode(frame.payload).unwrap() }.encode();
        assert!(self.speakers.get_mut("b").unwrap().receive(
            now,
            Port(1),
            &Frame { payload: &packet, ..frame }.encode()
        ));
    }
}

#[test]
fn a_ring_converges_through_loss_heals_and_outlives_its_lsas() {
    for loses_one_in in [None, Some(3)] {
        let mut net = Net { loses_one_in, ..Net::new(RING, RING_CABLES, None) };
        net.run(if loses_one_in.is_some() { 120 } else { 50 });
        assert_eq!(labels(&net.learned["a"], "a"), LABELS_AT_A);
        net.assert_agreed();

        let cable = net.cables.remove(0);
        net.run(70);
        assert_eq!(routes(&net.learned["a"], "a")[0], "192.0.2.2/32 30 d");
        net.cables.push(cable);
        net.run(4000);
        assert_eq!(labels(&net.learned["a"], "a"), LABELS_AT_A);
        net.assert_agreed();
        assert!(loses_one_in.is_some() || net.problems.is_empty(), "{:?}", net.problems);
    }
}

#[test]
fn a_dead_routers_lsas_are_unused_at_once_and_gone_after_an_hour() {
    let mut net = Net::new(RING, RING_CABLES, None);
    net.run(50);
    net.speakers.remove("c");
    net.run(45);
    assert_eq!(labels(&net.learned["a"], "a"), ["16002 b 3", "16004 d 3"]);
    net.run(3600);
    assert!(net.speakers["a"].database(net.now).iter().all(|lsa| lsa.key.router.octets()[3] != 3));
}

#[test]
fn a_restart_outbids_its_old_lsas_and_says_nothing_until_it_knows_all() {
    let key = Key::new(Scheme::HmacSha256 { key_id: 3 }, b"secret");
    let mut net = Net::new(RING, RING_CABLES, key.as_ref());
    net.run(50);
    net.start(&RING.replace("sid_index: 1", "sid_index: 11"), "a", Start::Restart, key.as_ref());
    while !net.learned.contains_key("a") {
        net.run(1);
    }
    assert_eq!(labels(&net.learned["a"], "a"), LABELS_AT_A);
    net.run(10);
    assert!(labels(&net.learned["d"], "d").contains(&"16011 a 3".into()));
    net.assert_agreed();
}

#[test]
fn a_lan_elects_keeps_and_replaces_its_designated_router() {
    let nodes = [("a", 1), ("b", 1), ("c", 5), ("d", 0), ("e", 9)];
    let mut file = "version: 1\nospf: {}\nnodes:\n  x: { kind: external, address: 192.0.2.99 }\n".to_owned();
    let mut links = "links:\n".to_owned();
    for ((name, priority), n) in nodes.into_iter().zip(1..) {
        file += &format!("  {name}: {{ address: 192.0.2.{n}, sid_index: {n}, ospf: {{ priority: {priority} }} }}\n");
        links += &format!(
            "  - {{ between: [{name}/1, x/{n}], circuit: lan, addresses: [10.0.0.{n}/24, 10.0.0.10{n}/24] }}\n"
        );
    }
    let (file, lan) = (file + &links, nodes.map(|(name, _)| (name, 1)));
    let mut net = Net::new(&file, &[&lan[..4]], None);
    // What d, which is never designated, knows of a, b, c and e: who is designated, and with whom it is adjacent.
    let seen = |net: &Net| {
        let neighbors = net.speakers["d"].neighbors(net.now).into_iter();
        neighbors
            .map(|it| {
                if it.is_designated {
                    'D'
                } else if it.state == NeighborState::Full {
                    'B'
                } else {
                    '-'
                }
            })
            .collect::<String>()
    };
    net.run(60);
    assert_eq!(seen(&net), "-BD");
    net.cables = vec![lan.to_vec()];
    net.start(&file, "e", Start::Fresh, None);
    net.run(30);
    assert_eq!(seen(&net), "-BD-", "a newcomer displaces nobody");
    net.assert_agreed();
    assert_eq!(labels(&net.learned["d"], "d"), ["16001 a 3", "16002 b 3", "16003 c 3", "16005 e 3"]);
    let links = &crate::router(&net.learned["a"], "d").adjacencies;
    assert_eq!(BTreeSet::from_iter(links.iter().map(|link| link.labels[0])).len(), 4);
    // RFC 2328 section 12.4.1.2: the LAN's prefix costs a link to it, and no router has it as a stub at less.
    let ways: BTreeSet<_> = net.learned["a"]
        .routers
        .iter()
        .flat_map(|router| &router.prefixes)
        .filter(|it| it.prefix.prefix_len() == 24)
        .map(|it| it.metric)
        .collect();
    assert_eq!(ways, [10].into());
    net.speakers.remove("c");
    net.run(70);
    assert_eq!(seen(&net), "-DB");
    assert_eq!(labels(&net.learned["d"], "d"), ["16001 a 3", "16002 b 3", "16005 e 3"]);
}

#[test]
fn a_neighbour_that_differs_is_refused_once_with_the_reason() {
    let key = |secret: &[u8]| Key::new(Scheme::Md5 { key_id: 1 }, secret);
    for (file, key, why) in [
        (RING.to_owned(), key(b"wrong"), "not authenticated as ours are"),
        (RING.to_owned(), None, "not authenticated as ours are"),
        (RING.replace("1.2.3.4", "0"), key(b"right"), "it is in area 0.0.0.0, and we are in 1.2.3.4"),
        (RING.replace("1.2.3.4", "1.2.3.4, hello_interval: 5"), key(b"right"), "are 5s and 20s, and ours 10s and 40s"),
    ] {
        let mut net = Net::new(RING, &RING_CABLES[..1], Key::new(Scheme::Md5 { key_id: 1 }, b"right").as_ref());
        net.start(&file, "a", Start::Fresh, key.as_ref());
        net.run(60);
        let at_b: Vec<_> = net.problems.iter().filter(|problem| problem.starts_with("b:")).collect();
        assert!(
            at_b.len() == 1 && at_b[0].contains(why) && net.speakers["b"].neighbors(net.now).is_empty(),
            "{at_b:?}"
        );
    }
}

#[test]
fn a_speaker_that_is_held_floods_and_computes_only_once_it_is_let() {
    let mut net = Net::new(RING, RING_CABLES, None);
    net.run(60);
    let hold = |net: &mut Net, is_held| net.speakers.get_mut("a").unwrap().hold_decision(is_held);
    assert_eq!(hold(&mut net, true), None);
    net.speakers.remove("c");
    net.run(60);
    assert_eq!(["a", "b"].map(|name| net.learned[name].routers.len()), [4, 3]);
    assert!(hold(&mut net, false).is_some_and(|due| due < net.now));
    net.run(1);
    assert_eq!(net.learned["a"].routers.len(), 3);
}

#[test]
fn a_replayed_hello_breaks_no_adjacency() {
    let mut net = Net::new(RING, &RING_CABLES[..1], Key::new(Scheme::Md5 { key_id: 1 }, b"right").as_ref());
    net.run(30);
    let (first_hello, b) = (net.sent[0].2.clone(), net.speakers.get_mut("b").unwrap());
    assert!(b.receive(net.now, Port(1), &first_hello));
    assert_eq!(b.neighbors(net.now)[0].state, NeighborState::Full);
}

/// An empty acknowledgment with the key 7 "secret", at the time 1. The digests are those of Python's hashlib and hmac.
#[test]
fn digests_are_those_of_rfc_2328_and_rfc_5709() {
    for (scheme, digest) in [
        (Scheme::Md5 { key_id: 7 }, "6ee0c108dbbcb1eceeafd68d39acffc0"),
        (Scheme::HmacSha256 { key_id: 7 }, "106250e2679fc9f9c3e9340e039bb3f9222aa2f1da5e96bbed540046bdfac13f"),
    ] {
        let mut packet =
            Packet { router: [1, 1, 1, 1].into(), area: [0; 4].into(), body: Body::Acknowledgment(Vec::new()) }
                .encode();
        Key::new(scheme, b"secret").unwrap().sign(&mut packet, 1);
        assert_eq!(packet[24..].iter().map(|byte| format!("{byte:02x}")).collect::<String>(), digest);
    }
}

#[test]
fn an_lsa_larger_than_any_packet_crosses_in_fragments() {
    let subnets: Vec<_> = (0..250).map(|subnet| format!("172.16.{subnet}.2/24")).collect();
    let mut net = Net::new(
        &format!("{RING}hosts: {{ h: {{ at: c/9, addresses: [{}] }} }}", subnets.join(", ")),
        RING_CABLES,
        None,
    );
    net.run(50);
    assert_eq!(routes(&net.learned["a"], "a").len(), 250 + 3);
}

#[test]
fn a_flood_fills_the_database_only_so_far_and_costs_no_route() {
    let mut net = Net::new(RING, &RING_CABLES[..1], None);
    net.run(10);
    let junk =
        Lsa::new(LsaKey { kind: 10, id: [200, 0, 0, 0].into(), router: [9, 9, 9, 9].into() }, 0, 1, &[7; 60_000]);
    for number in 0..1200u32 {
        net.inject(vec![Lsa::new(LsaKey { id: (200 << 24 | number).into(), ..junk.header.key }, 0, 1, &junk.body)]);
    }
    net.run(3);
    let held: usize = net.speakers["b"].database(net.now).iter().map(|lsa| usize::from(lsa.length - 20)).sum();
    assert!((60 << 20..=64 << 20).contains(&held));
    crate::assert_says(&net.problems, &["b: port 1: the database is full"]);
    assert_eq!(labels(&net.learned["b"], "b"), ["30001 a 3"]);
}

/// FRR holds a flushed LSA for a minute, and sends it back to whoever starts its numbers again.
#[test]
fn a_flushed_copy_of_our_lsa_that_comes_back_is_outbid() {
    let mut net = Net::new(RING, &RING_CABLES[..1], None);
    net.run(10);
    let held = |net: &Net| {
        net.speakers["b"].database(net.now).into_iter().rfind(|lsa| lsa.key.router.octets()[3] == 2).unwrap()
    };
    for sequence in [50, 60] {
        let mut flushed = Lsa::new(held(&net).key, 0x42, sequence, &[]);
        flushed.header.age = 3600;
        net.inject(vec![flushed]);
        net.run(if sequence == 50 { 1 } else { 5 });
    }
    assert_eq!(held(&net).sequence, 61);
}

#[test]
fn a_few_lsas_cannot_make_a_vast_link_state() {
    let (mut net, id) = (Net::new(RING, &RING_CABLES[..1], None), |n: u32| std::net::Ipv4Addr::from(0x0b00_0000 + n));
    net.run(10);
    // a claims a LAN with 1,500 routers, which would be over two million adjacencies.
    let (a, lan) = ([192, 0, 2, 1].into(), Link::new(FarEnd::Lan(id(0), None), id(0), 1));
    let to_b = Link::new(FarEnd::Router([192, 0, 2, 2].into()), id(0), 1);
    let members: Vec<_> = (1..1500).map(id).collect();
    let mut lsas = vec![
        Link::network_lsa(a, format!("{}/8", id(0)).parse().unwrap(), &members),
        Link::router_lsa(a, true, &[to_b, lan.clone()], &[]),
    ];
    lsas.extend(members.iter().map(|member| Link::router_lsa(*member, true, std::slice::from_ref(&lan), &[])));
    net.cables.clear();
    lsas.into_iter().for_each(|(key, body)| net.inject(vec![Lsa::new(key, 2, 99, &body)]));
    net.run(1);
    let adjacencies: usize = net.learned["b"].routers.iter().map(|router| router.adjacencies.len()).sum();
    assert!((900_000..=1_000_000).contains(&adjacencies), "{adjacencies}");
}

#[test]
fn more_prefixes_than_a_router_lsa_holds_are_told_of_once() {
    let addresses = Vec::from_iter((0..4000).map(|n| format!("10.{}.{}.2/24", n >> 8, n & 255)));
    let file = format!("{RING}hosts: {{ h: {{ at: a/9, addresses: [{}] }} }}", addresses.join(", "));
    let mut net = Net::new(&file, &RING_CABLES[..1], None);
    net.run(130);
    assert_eq!(net.problems, ["a: we have 4001 prefixes, and a router LSA has room for only 4000"]);
}
