//! What the host src sends while the demo runs.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::Result;
use segscope_lab::End;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame};
use segscope_wire::ip::{Ipv4Packet, PROTOCOL_UDP, Udp};
use tokio::time::MissedTickBehavior;

use crate::commands::lab::Lab;

const SRC: Ipv4Addr = Ipv4Addr::new(10, 0, 1, 2);
const DST: Ipv4Addr = Ipv4Addr::new(10, 0, 4, 2);
const TICK: Duration = Duration::from_millis(20);
/// In a minute.
const TICKS: u16 = 3000;
/// A question for the address of example.com (RFC 1035 section 4.1), without its ID.
const DNS_QUERY: &[u8] = b"\x01\x00\x00\x01\0\0\0\0\0\0\x07example\x03com\0\x00\x01\x00\x01";

fn udp(src_port: u16, dst_port: u16, payload: Vec<u8>) -> Ipv4Packet {
    Ipv4Packet::new(SRC, DST, PROTOCOL_UDP, Udp { src_port, dst_port, payload }.encode(SRC.into(), DST.into()))
}

/// Five DNS queries and five SYNs a second, and a stream that swells and ebbs each minute.
fn packets(tick: u16) -> impl Iterator<Item = Ipv4Packet> {
    let port = 49152 + tick;
    let rare = match tick % 10 {
        0 => Some(udp(port, 53, [&tick.to_be_bytes(), DNS_QUERY].concat())),
        5 => Some(Ipv4Packet::tcp_syn(SRC, port, DST, 443)),
        _ => None,
    };
    let length = 200 + usize::from(tick.abs_diff(TICKS / 2)) * 2 / 3;
    rare.into_iter().chain([udp(5001, 5001, vec![0; length])])
}

/// It ends only if it cannot start.
pub(super) async fn send(lab: &Lab) -> Result<()> {
    let (host, mut ticks) = (&lab.network.hosts["src"], tokio::time::interval(TICK));
    let (send, dst) = (lab.fabric.plug(&End::Station("src".into()), |_| {})?, lab.network.nodes[&host.at.node].mac);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    for tick in (0..TICKS).cycle() {
        ticks.tick().await;
        for packet in packets(tick) {
            send(&Frame { dst, src: host.mac, ether_type: ETHER_TYPE_IPV4, payload: &packet.encode() }.encode());
        }
    }
    Ok(())
}
