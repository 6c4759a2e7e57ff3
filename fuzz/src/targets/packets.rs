//! An input is a frame, for the decoders, a monitor, a collector and both kinds of switch. It is also read as a capture.

use std::ops::ControlFlow;
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use segscope_model::Domain;
use segscope_p4src::{CodePoints, Target};
use segscope_telemetry::collector::{Collector, Settings};
use segscope_telemetry::monitor::{Arrival, Capture, Destination, Options, Site, read_frames};
use segscope_wire::envelope::Contents;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, Frame, Mac};
use segscope_wire::fragment::{Datagram, Reassembly};
use segscope_wire::icmp::Icmp;
use segscope_wire::ip::{Ipv4Packet, Ipv6Packet, Udp};
use segscope_wire::mpls::ETHER_TYPE_MPLS;
use segscope_wire::neighbor::{Arp, Discovery};

use super::switch::{NODE, Programmed};
use crate::{figure, payloads, recorded};

static RECEIVERS: LazyLock<Mutex<([Programmed; 2], Collector)>> = LazyLock::new(|| {
    let switches = [Target::Bmv2, Target::Tofino2].map(Programmed::start);
    let collector = Collector::new(&switches[0].domain, &Settings::default()).expect("a store in memory");
    (switches, collector).into()
});

fn decode(Frame { ether_type, payload, .. }: Frame) {
    let _ = Arp::decode(payload);
    if let Ok(Contents { src, dst, payload, .. }) = Contents::decode(ether_type, payload) {
        let _ = (Udp::decode(&payload, src, dst), Icmp::decode(&payload, src, dst));
        if let Some((&[kind, code, ..], body)) = payload.split_first_chunk::<8>() {
            let _ = Discovery::decode(&Icmp { kind, code, parameter: 0, body: body.into() });
        }
    }
    if let Ok(datagram) = Datagram::decode(payload) {
        let mut whole = Reassembly::default();
        datagram.fragments(68).iter().flat_map(|it| Datagram::decode(it)).for_each(|it| _ = whole.add(it));
    }
}

pub(crate) fn run(input: &[u8]) {
    let (switches, collector) = &mut *RECEIVERS.lock().expect("no earlier panic");
    Frame::decode(input).into_iter().for_each(decode);
    // A link, a host, a VRF and a circuit.
    let port = [1, 10, 11, 13][input.get(11).map_or(0, |byte| usize::from(byte % 4))];
    switches.iter().for_each(|it| it.switch.receive(port, input).expect("no packet faults the program"));

    let mut options = Options::new(Site::unknown("m"));
    options.inner = true;
    let mut capture = Capture::start(options, Destination::File("/dev/null".into())).expect("/dev/null");
    let mut take = |link_type, arrival: Arrival| {
        collector.take_frame(Duration::from_secs(1), link_type, arrival.frame);
        capture.take(arrival).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    };
    let _ = take(1, Arrival { time: Duration::ZERO, frame: input, length: input.len() });
    let _ = (read_frames(input, take), capture.finish(None));
    let _ = segscope_routing::link_state(input, &CodePoints::default(), &mut Vec::new());
}

/// For the node: plain, steered, labelled, and a probe.
pub(super) fn frames(domain: &Domain) -> Vec<Vec<u8>> {
    let udp = vec![0, 7, 3, 94, 0, 8, 0, 0];
    let v4 = Ipv4Packet::new([10, 0, 1, 2].into(), [10, 0, 2, 2].into(), 17, udp).encode();
    let v6 = |dst: &str, protocol, payload| {
        let [src, dst] = ["2001:db8:1::2", dst].map(|address| address.parse().expect("an address"));
        Ipv6Packet::new(src, dst, protocol, payload).encode()
    };
    let option = [&[4, 4][..], &segscope_wire::path_tracing::empty_option(0x32), &v4].concat();
    let ioam = [&[4, 3, 1, 0, 0x11, 22, 0, 3, 0, 0, 0xb0, 0][..], &[0; 16], &[1, 2, 0, 0], &v4].concat();
    let packets = [
        (ETHER_TYPE_IPV6, v6("fc00:0:1:4::", 4, v4.clone())),
        (ETHER_TYPE_IPV6, v6("fc00:0:1::", 0, option)),
        (ETHER_TYPE_IPV6, v6("2001:db8:2::2", 60, ioam)),
        (ETHER_TYPE_MPLS, [&[0x03, 0xe8, 0x41, 64][..], &v4].concat()),
        (ETHER_TYPE_IPV4, v4),
    ];
    packets.iter().map(|(kind, packet)| frame(domain, *kind, packet)).collect()
}

fn frame(domain: &Domain, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    Frame { dst: domain.network().nodes[NODE].mac, src: Mac([2, 0, 0, 0, 0, 0]), ether_type, payload }.encode()
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let (domain, linux) = (&RECEIVERS.lock().expect("no earlier panic").0[0].domain, recorded("linux-srh-end-3hops"));
    let of_linux = payloads(&linux).into_iter().map(|(kind, packet)| frame(domain, kind, &packet));
    frames(domain).into_iter().chain(of_linux).chain([linux, figure("bgp_prefix_sids"), figure("ospfv3")]).collect()
}
