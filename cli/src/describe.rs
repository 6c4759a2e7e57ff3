//! A frame in a few words.

use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, Frame};
use segscope_wire::ip::{
    Ipv4Packet, Ipv6Packet, PROTOCOL_IPV4, PROTOCOL_IPV6, PROTOCOL_NONE, PROTOCOL_TCP, PROTOCOL_UDP,
};
use segscope_wire::mpls::{self, ETHER_TYPE_MPLS};
use segscope_wire::{DecodeError, ioam, path_tracing};

/// Where it is going, and what it carries. `probe_option` is the type of Path Tracing's option.
pub(crate) fn describe(frame: &[u8], probe_option: u8) -> String {
    try_describe(frame, probe_option).unwrap_or_else(|error| format!("{} bytes; {error}", frame.len()))
}

fn try_describe(frame: &[u8], probe_option: u8) -> Result<String, DecodeError> {
    let frame = Frame::decode(frame)?;
    match frame.ether_type {
        ETHER_TYPE_IPV4 => {
            let packet = Ipv4Packet::decode(frame.payload)?;
            Ok(format!("to {}, TTL {}, {}", packet.dst, packet.ttl, payload(packet.protocol, &packet.payload)))
        }
        ETHER_TYPE_IPV6 => {
            let packet = Ipv6Packet::decode(frame.payload)?;
            let mut parts = vec![format!("to {}", packet.dst), format!("hop limit {}", packet.hop_limit)];
            parts.extend(
                packet.srh.as_ref().map(|srh| format!("{} of {} segments left", srh.segments_left, srh.segments.len())),
            );
            let mcds = packet.hop_by_hop.as_ref().and_then(|options| path_tracing::mcds(options, probe_option));
            parts.extend(
                mcds.map(|mcds| format!("probe {:?}", mcds.iter().map(|mcd| mcd.interface_id).collect::<Vec<_>>())),
            );
            parts.extend((packet.protocol != PROTOCOL_NONE).then(|| payload(packet.protocol, &packet.payload)));
            Ok(parts.join(", "))
        }
        ETHER_TYPE_MPLS => {
            let (stack, _) = mpls::decode_stack(frame.payload)?;
            let plain = ioam::before_indicator(&stack);
            let labels = plain.unwrap_or(&stack).iter().map(|entry| entry.label.to_string());
            let names: Vec<_> = labels.chain(plain.map(|_| "IOAM".to_owned())).collect();
            Ok(format!("labels {}, TTL {}", names.join(" "), stack[0].ttl))
        }
        ..=1500 => Ok("an 802.3 frame".into()),
        other => Ok(format!("EtherType {other:#06x}")),
    }
}

fn payload(protocol: u8, bytes: &[u8]) -> String {
    match (protocol, bytes) {
        (PROTOCOL_IPV4, _) => "IPv4 inside".into(),
        (PROTOCOL_IPV6, _) => "IPv6 inside".into(),
        (PROTOCOL_TCP, [_, _, high, low, ..]) => format!("TCP port {}", u16::from_be_bytes([*high, *low])),
        (PROTOCOL_UDP, [_, _, high, low, ..]) => format!("UDP port {}", u16::from_be_bytes([*high, *low])),
        (1, _) => "ICMP".into(),
        (58, _) => "ICMPv6".into(),
        _ => format!("protocol {protocol}"),
    }
}
