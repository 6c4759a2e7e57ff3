//! An input is a few packets. They are read as a capture, and then heard by a speaker whose adjacency is up.

use std::sync::LazyLock;
use std::time::Duration;

use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_model::{Domain, Report};
use segscope_p4src::{CodePoints, Target};
use segscope_routing::isis::Start;
use segscope_routing::{capture, isis, ospf};
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame};
use segscope_wire::ip::{Ipv4Packet, PROTOCOL_OSPF};
use segscope_wire::isis::{ALL_ISS, behind_llc, to_frame};

use crate::{BETWEEN, checksums, domain, figure, messages, payloads, plan_by, recorded};

const PORT: Port = Port(1);

/// The two share a cable, or else a LAN.
fn pairs(igp: &str) -> [Domain; 2] {
    ["p2p", "lan"].map(|circuit| {
        let file = format!(
            "version: 1\n{igp}\nmonitors: {{ m: {{ at: a/9, sid_index: 9 }} }}\nnodes:
              a: {{ locator: fc00:0:1::/48, address: 192.0.2.1, sid_index: 1 }}
              b: {{ locator: fc00:0:2::/48, address: 192.0.2.2, sid_index: 2 }}
links: [{{ between: [a/1, b/1], circuit: {circuit}, addresses: [10.0.0.1/24, 10.0.0.2/24] }}]"
        );
        domain(file.as_bytes()).expect("a sound file")
    })
}

static ISIS: LazyLock<[Domain; 2]> = LazyLock::new(|| pairs("isis: { level: 1-2 }"));
static OSPF: LazyLock<[Domain; 2]> = LazyLock::new(|| pairs("ospf: {}"));

trait Speaker {
    fn start(domain: &Domain, name: &str) -> Self;
    /// Takes the frames, and gives its own, and any new link state.
    fn hear(&mut self, now: Duration, frames: &[Vec<u8>]) -> (Vec<Vec<u8>>, Option<LinkState>);
}

macro_rules! speaker {
    ($igp:ident $(, $epoch:literal)?) => {
        impl Speaker for $igp::Speaker {
            fn start(domain: &Domain, name: &str) -> Self {
                let config = $igp::Config::of_node(domain, name, None).expect("a node");
                Self::new(config, Start::Fresh, Duration::ZERO $(, $epoch)?)
            }

            fn hear(&mut self, now: Duration, frames: &[Vec<u8>]) -> (Vec<Vec<u8>>, Option<LinkState>) {
                frames.iter().for_each(|frame| _ = self.receive(now, PORT, frame));
                let output = self.poll(now);
                (output.frames.into_iter().map(|(_, frame)| frame).collect(), output.link_state)
            }
        }
    };
}
speaker!(isis);
speaker!(ospf, 1);

/// Gives all that a sent to b. The `intruders` come to b as if from a, once the two are in step.
fn converse<S: Speaker>(domain: &Domain, intruders: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let ([mut a, mut b], mut to_a, mut sent) = (["a", "b"].map(|name| S::start(domain, name)), Vec::new(), Vec::new());
    for round in 0..24 {
        let now = Duration::from_secs(if round < 22 { round } else { 100 * round });
        let to_b = a.hear(now, &to_a).0;
        let (frames, link_state) = b.hear(now, &[&to_b[..], if round == 18 { intruders } else { &[] }].concat());
        let learned = link_state.filter(|_| (18..22).contains(&round));
        if let Some(learned) = learned.and_then(|it| domain.learned_by("b", it, &mut Report::default())) {
            segscope_controller::plan(&learned, Target::Bmv2, "b");
        }
        to_a = frames;
        sent.extend(to_b);
    }
    sent
}

fn take<S: Speaker>(domain: &Domain, frames: &[Vec<u8>]) {
    let file = capture::write(frames.iter().map(|frame| (Duration::ZERO, &frame[..]))).expect("short frames");
    segscope_routing::link_state(&file, &CodePoints::default(), &mut Vec::new()).into_iter().for_each(plan_by);
    converse::<S>(domain, frames);
}

/// The first byte says which network.
fn split<'a>(domains: &'a [Domain; 2], input: &'a [u8]) -> (&'a Domain, impl Iterator<Item = &'a [u8]>) {
    let (first, rest) = input.split_first().unwrap_or((&0, input));
    (&domains[usize::from(first % 2)], messages(rest).into_iter().filter(|message| message.len() < 9000))
}

pub(crate) fn isis(input: &[u8]) {
    let (domain, pdus) = split(&ISIS, input);
    let frame = |pdu| to_frame(ALL_ISS, domain.network().nodes["a"].mac, &checksums::isis(pdu));
    take::<isis::Speaker>(domain, &Vec::from_iter(pdus.map(frame)));
}

pub(crate) fn ospf(input: &[u8]) {
    let (domain, packets) = split(&OSPF, input);
    let frame = |packet| {
        let (src, dst) = ([10, 0, 0, 1].into(), [224, 0, 0, 5].into());
        let payload =
            &Ipv4Packet { ttl: 1, ..Ipv4Packet::new(src, dst, PROTOCOL_OSPF, checksums::ospf(packet)) }.encode();
        let [src, dst] = ["a", "b"].map(|name| domain.network().nodes[name].mac);
        Frame { dst, src, ether_type: ETHER_TYPE_IPV4, payload }.encode()
    };
    take::<ospf::Speaker>(domain, &Vec::from_iter(packets.map(frame)));
}

/// What our own speaker says, and the last that others flooded.
fn seeds<S: Speaker>(
    domains: &[Domain; 2],
    captures: &[Vec<u8>],
    message: impl Fn(u16, &[u8]) -> Option<Vec<u8>>,
    is_flooded: impl Fn(&[u8]) -> bool,
) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (domain, first) in domains.iter().zip(0..) {
        let sent = converse::<S>(domain, &[]);
        let own =
            sent.iter().flat_map(|frame| Frame::decode(frame)).filter_map(|it| message(it.ether_type, it.payload));
        seeds.extend(own.map(|message| [vec![first], message].concat()));
    }
    for capture in captures {
        let all = payloads(capture).into_iter().filter_map(|(kind, payload)| message(kind, &payload));
        let mut flooded = Vec::from_iter(all.filter(|message| is_flooded(message)));
        flooded.dedup();
        seeds.extend(flooded.rchunks(10).take(3).map(|some| [vec![0], some.join(BETWEEN)].concat()));
    }
    seeds
}

pub(crate) fn isis_seeds() -> Vec<Vec<u8>> {
    let captures = ["frr-isis-sr-mpls", "frr-isis-sr-mpls-lan", "frr10-isis-srv6-flexalgo"].map(recorded);
    let pdu = |kind, payload: &[u8]| behind_llc(kind, payload).map(Vec::from);
    seeds::<isis::Speaker>(&ISIS, &captures, pdu, |pdu| matches!(pdu[4], 18 | 20))
}

pub(crate) fn ospf_seeds() -> Vec<Vec<u8>> {
    let captures = [recorded("frr-ospf-sr-mpls"), recorded("frr-ospf-sr-mpls-lan"), figure("ospfv2"), figure("ospfv3")];
    let packet = |kind, ip: &[u8]| {
        let (protocol, header) = if kind == ETHER_TYPE_IPV4 { (9, 20) } else { (6, 40) };
        (ip[protocol] == PROTOCOL_OSPF).then(|| ip[header..].into())
    };
    seeds::<ospf::Speaker>(&OSPF, &captures, packet, |packet| packet[1] == 4)
}
