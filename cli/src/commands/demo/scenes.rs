//! The demo's three packets. All that is said of them is read from the bytes that arrived.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result};
use segscope_controller::tai_now;
use segscope_lab::{Journey, Lab};
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, Frame};
use segscope_wire::ip::{Ipv4Packet, Ipv6Packet, PROTOCOL_NONE, PROTOCOL_UDP, Srh, Udp};
use segscope_wire::stamp::LoopbackPacket;
use segscope_wire::{TimeFormat, Timestamp, path_tracing};
use serde_json::{Value, json};

use crate::output::count;
use crate::table::aligned;

const SRC: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 1, 0, 0, 0, 0, 2);
const DST: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 4, 0, 0, 0, 0, 2);
const VIA_R2_R5_R6_R4: Ipv6Addr = Ipv6Addr::new(0x2001, 0xcafe, 0x200, 0x500, 0x600, 4, 0, 0);
const R4_TSF: Ipv6Addr = Ipv6Addr::new(0x2001, 0xcafe, 4, 0xf100, 0, 0, 0, 0);
const STAMP_PORT: u16 = 862;

pub(super) struct Scene {
    pub(super) journey: Journey,
    pub(super) lines: Vec<String>,
    pub(super) json: Value,
}

/// The payload of the first frame that a host got.
fn arrival<'a>(journey: &'a Journey, host: &'a str) -> Result<&'a [u8]> {
    let (_, frame) =
        journey.received(host).next().with_context(|| format!("the demo's packet did not reach {host}"))?;
    Ok(Frame::decode(frame)?.payload)
}

/// From src, with an SRH of two segments.
fn steered(first: Ipv6Addr, last: Ipv6Addr, protocol: u8, payload: Vec<u8>, tlvs: Vec<u8>) -> Ipv6Packet {
    let srh = Srh { segments_left: 1, segments: vec![last, first], tlvs, ..Srh::default() };
    Ipv6Packet { srh: Some(srh), ..Ipv6Packet::new(SRC, first, protocol, payload) }
}

pub(super) async fn tap(lab: &mut Lab) -> Result<Scene> {
    let syn = Ipv4Packet::tcp_syn(Ipv4Addr::new(10, 0, 1, 2), 49152, Ipv4Addr::new(10, 0, 4, 2), 443);
    let journey = lab.send("src", ETHER_TYPE_IPV4, &syn.encode()).await?;
    let arrived = Ipv4Packet::decode(arrival(&journey, "dst")?)?;

    let (mut rows, mut copies) = (Vec::new(), Vec::new());
    for (_, frame) in journey.received("monitor-1") {
        let copy = Ipv6Packet::decode(Frame::decode(frame)?.payload)?;
        let inner = Ipv4Packet::decode(&copy.payload)?;
        // The address begins with the SID that made the copy.
        let mut routers = lab.domain().link_state().routers.iter();
        let tapper = routers.find(|router| router.locators.iter().any(|locator| locator.prefix.contains(&copy.dst)));
        let tapper = &tapper.context("a copy is addressed to no node")?.name;
        rows.push(vec![
            format!("  at {tapper}:"),
            format!("to {},", copy.dst),
            format!("{} > {} inside", inner.src, inner.dst),
        ]);
        copies.push(json!({ "tapped_at": tapper, "dst": copy.dst, "hop_limit": copy.hop_limit }));
    }
    let mut lines = vec![format!(
        "TCP to {} port 443 reached dst, and monitor-1 got {}:",
        arrived.dst,
        count(copies.len(), "copy")
    )];
    lines.extend(aligned(&rows));
    Ok(Scene { journey, lines, json: json!({ "monitor": "monitor-1", "copies": copies }) })
}

pub(super) async fn trace(lab: &mut Lab) -> Result<Scene> {
    let code_points = lab.domain().network().profile.code_points.clone();
    let time = Timestamp::from_nanos(tai_now(), TimeFormat::Ptp);
    let source = path_tracing::Tlv { interface_id: 1, load: 0, time, session: 1, sequence: 1 };
    let mut probe =
        steered(VIA_R2_R5_R6_R4, DST, PROTOCOL_NONE, Vec::new(), source.encode(code_points.path_tracing_tlv));
    probe.hop_by_hop = Some(path_tracing::empty_option(code_points.path_tracing_option));
    let journey = lab.send("src", ETHER_TYPE_IPV6, &probe.encode()).await?;

    let network = lab.domain().network();
    let arrived = Ipv6Packet::decode(arrival(&journey, "dst")?)?;
    let clock_skew = 2 * lab.clock_uncertainty();
    let hops = segscope_telemetry::trace(network, &network.hosts["src"].at.node, &arrived, clock_skew)?;
    let (mut ports, mut delays, mut as_json) =
        (vec!["  left by".to_owned()], vec!["  µs since the last".to_owned()], Vec::new());
    for hop in &hops {
        ports.push(hop.from.to_string());
        delays.push((hop.delay_ns / 1000).to_string());
        as_json.push(json!({ "node": hop.from.node, "port": hop.from.port.0, "delay_us": hop.delay_ns / 1000 }));
    }
    let tick_us = hops.iter().map(|hop| hop.tick_ns.div_ceil(1000)).max().unwrap_or(0);
    let mut lines = vec![format!("A probe steered by r5 and r6 recorded its path, in steps of {tick_us} µs:")];
    lines.extend(aligned(&[ports, delays]));
    Ok(Scene { journey, lines, json: json!({ "hops": as_json, "tick_us": tick_us }) })
}

pub(super) async fn timestamp(lab: &mut Lab) -> Result<Scene> {
    let format = TimeFormat::Ptp;
    let test = LoopbackPacket {
        sequence: 0,
        ssid: 1,
        format,
        t1: Timestamp::from_nanos(tai_now(), format),
        t2: Timestamp::default(),
    };
    let udp = Udp { src_port: 49152, dst_port: STAMP_PORT, payload: test.encode() }.encode(SRC.into(), SRC.into());
    let journey =
        lab.send("src", ETHER_TYPE_IPV6, &steered(R4_TSF, SRC, PROTOCOL_UDP, udp, Vec::new()).encode()).await?;

    let arrived = Ipv6Packet::decode(arrival(&journey, "src")?)?;
    let back = LoopbackPacket::decode(&Udp::decode(&arrived.payload, arrived.src.into(), arrived.dst.into())?.payload)?;
    let one_way_us = (back.t2.to_nanos(format) as i64 - back.t1.to_nanos(format) as i64) / 1000;
    let t2 = format!("{}.{:09}", back.t2.seconds, back.t2.fraction);
    let lines = vec![
        "A STAMP packet turned round at r4's End.TSF, with a valid checksum.".to_owned(),
        format!("  r4 wrote T2 = {t2} (PTP), {one_way_us} µs after src sent it."),
    ];
    Ok(Scene { journey, lines, json: json!({ "t2": t2, "one_way_us": one_way_us }) })
}
