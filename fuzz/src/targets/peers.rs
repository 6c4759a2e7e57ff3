//! An input is what a peer sends over TCP.

use std::sync::LazyLock;
use std::time::Duration;

use segscope_model::network::Bgp;
use segscope_p4src::CodePoints;
use segscope_routing::{bgp, pcep};
use segscope_wire::pcep::Path;

use crate::{BETWEEN, domain, figure, file, messages, payloads, plan_by, recorded};

const OPEN: u8 = 1;
const LATER: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(5000)];

static BGP: LazyLock<Bgp> = LazyLock::new(|| {
    let file = "{ version: 1, bgp: { as: 65000, router_id: 10.0.0.1, peers: {
        p: { address: 10.0.0.2, link_state: both, prefix_sids: both, services: receive } } } }";
    domain(file.as_bytes()).and_then(|domain| domain.network().bgp.clone()).expect("a sound file")
});

fn bgp_session(last_byte: u8) -> bgp::Session {
    let mut own = BGP.clone();
    own.router_id = [10, 0, 0, last_byte].into();
    let config = bgp::Config::new(&own, &own.peers["p"], &CodePoints::default());
    bgp::Session::new(config, own.router_id.into(), Duration::ZERO)
}

/// Of the side that sent most.
fn tcp_stream(capture: &[u8]) -> Vec<u8> {
    let mut streams = std::collections::BTreeMap::<_, (u32, Vec<u8>)>::new();
    for (_, ip) in payloads(capture) {
        let is_syn = ip[33] & 2 != 0;
        let number = u32::from_be_bytes([ip[24], ip[25], ip[26], ip[27]]).wrapping_add(is_syn.into());
        let (first, stream) = streams.entry(ip[12..24].to_vec()).or_insert((number, Vec::new()));
        let (at, data) = (number.wrapping_sub(*first) as usize, &ip[20 + usize::from(ip[32] >> 4) * 4..]);
        if !data.is_empty() {
            stream.resize(stream.len().max(at + data.len()), 0);
            stream[at..][..data.len()].copy_from_slice(data);
        }
    }
    streams.into_values().map(|(_, stream)| stream).max_by_key(Vec::len).unwrap_or_default()
}

/// Each message starts at its type, and gets a marker and a length.
pub(crate) fn bgp(input: &[u8]) {
    let (mut session, mut peer) = (bgp_session(1), bgp_session(2));
    for _ in 0..if input.first() == Some(&OPEN) { 0 } else { 2 } {
        let said = peer.poll(Duration::ZERO, true).bytes;
        peer.receive(Duration::ZERO, &session.poll(Duration::ZERO, true).bytes);
        session.receive(Duration::ZERO, &said);
    }
    for message in messages(input) {
        let length = (message.len() as u16).wrapping_add(18).to_be_bytes();
        session.receive(Duration::ZERO, &[&[0xff; 16][..], &length, message].concat());
    }
    let (ribs, code_points) = ([("p", session.rib())], CodePoints::default());
    let mut link_state = bgp::link_state(&ribs, &code_points, &mut Vec::new()).unwrap_or_default();
    bgp::PrefixSids::of(&ribs, &code_points).add_to(&mut link_state);
    plan_by(link_state);
    session.receive(Duration::ZERO, input);
    LATER.into_iter().for_each(|now| drop(session.poll(now, true)));
}

pub(crate) fn bgp_seeds() -> Vec<Vec<u8>> {
    let captures = ["bgp_ls", "bgp_ls_withdrawn", "bgp_ls_faults", "bgp_prefix_sids"].map(figure);
    let streams = captures.iter().map(|it| tcp_stream(it)).chain([tcp_stream(&recorded("gobgp-bgp-ls-sr-mpls"))]);
    let (mut ours, mut peer, mut said) = (bgp_session(2), bgp_session(1), Vec::new());
    let network = domain(&file("examples/flex-algo.yaml")).expect("a sound file");
    ours.advertise(bgp::Advertisement::of(&network).into());
    for _ in 0..3 {
        let bytes = ours.poll(Duration::ZERO, true).bytes;
        peer.receive(Duration::ZERO, &bytes);
        ours.receive(Duration::ZERO, &peer.poll(Duration::ZERO, true).bytes);
        said.extend(bytes);
    }
    let mut seeds = Vec::new();
    for stream in streams.chain([said]) {
        let (mut all, mut rest) = (Vec::new(), &stream[..]);
        while let Some(&[high, low]) = rest.get(16..18) {
            let Some(message) = rest.split_off(..u16::from_be_bytes([high, low]).max(19).into()) else { break };
            all.push(&message[18..]);
        }
        // From the OPEN on, and without it.
        let updates = Vec::from_iter(all.iter().copied().filter(|message| message[0] != OPEN));
        seeds.extend([all.join(BETWEEN), updates.join(BETWEEN)]);
        seeds.extend(all.into_iter().step_by(3).map(Vec::from));
    }
    seeds
}

pub(crate) fn pcep(input: &[u8]) {
    let mut session = pcep::Session::new(1, Duration::ZERO);
    let paths = [Path::Labels(vec![16002, 16003]), Path::Segments(vec![[0xfc00, 0, 1, 0, 0, 0, 0, 0].into()])];
    for (piece, path) in messages(input).into_iter().zip(paths.iter().cycle()) {
        session.receive(Duration::ZERO, piece);
        session.poll(Duration::ZERO).requests.iter().for_each(|request| session.answer(request, Some(path.clone())));
        for name in Vec::from_iter(session.lsps().take(4).map(|lsp| lsp.name.clone())) {
            let _ = session.pursue(Duration::ZERO, &name, &pcep::Wish::Follow(path.clone()));
        }
    }
    LATER.into_iter().for_each(|now| drop(session.poll(now)));
}

pub(crate) fn pcep_seeds() -> Vec<Vec<u8>> {
    let streams = [tcp_stream(&recorded("frr-pcep-sr-mpls")), figure("pcep_srv6_headend")];
    streams
        .iter()
        .flat_map(|stream| [stream.clone(), [&stream[..], &stream[stream.len() / 2..]].join(BETWEEN)])
        .collect()
}
