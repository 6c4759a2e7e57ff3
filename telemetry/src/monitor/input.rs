//! Reads a pcap or a pcapng a frame at a time, so that its size does not matter.

use std::io::Read;
use std::ops::ControlFlow;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};
use segscope_wire::link::{ETHERNET, ethernet_payload};

use super::{Arrival, Error};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

/// Gives `each` the frames until it breaks off, and then what it broke off with. A cooked or raw frame is made Ethernet.
pub fn read_capture<B>(input: impl Read, mut each: impl FnMut(Arrival) -> ControlFlow<B>) -> Result<Option<B>, Error> {
    let of_ethernet = |link_type: u32, arrival: Arrival| match ethernet_payload(link_type, arrival.frame) {
        Some((ether_type, payload)) if link_type != ETHERNET => {
            let frame = &[&[0; 12][..], &ether_type.to_be_bytes(), payload].concat();
            let length = frame.len() + arrival.length.saturating_sub(arrival.frame.len());
            each(Arrival { frame, length, ..arrival }).map_break(Ok)
        }
        // It may only be too short for its header.
        _ if ethernet_payload(link_type, &[0; 20]).is_some() => each(arrival).map_break(Ok),
        _ => ControlFlow::Break(Err(Error::LinkType(format!("{:?}", DataLink::from(link_type))))),
    };
    read_frames(input, of_ethernet)?.transpose()
}

/// The same for frames of any of pcap's link types, each with its own.
pub fn read_frames<B>(
    mut input: impl Read,
    mut each: impl FnMut(u32, Arrival) -> ControlFlow<B>,
) -> Result<Option<B>, Error> {
    let (mut magic, mut count) = ([0; 4], 0);
    input.read_exact(&mut magic).map_err(|_| Error::NotACapture)?;
    let input = magic.chain(input);
    let mut give = |link: DataLink, time, frame: &[u8], length: u32| {
        each(link.into(), Arrival { time, frame, length: length as usize }).break_value()
    };
    if magic == PCAPNG_MAGIC {
        let mut reader = PcapNgReader::new(input).map_err(|_| Error::NotACapture)?;
        while let Some(next) = reader.next_block() {
            let (block, state) = next.map_err(|_| Error::Damaged(count))?;
            let (interface, time, data, length) = match &block {
                Block::EnhancedPacket(packet) => {
                    (packet.interface_id, packet.timestamp, &packet.data, packet.original_len)
                }
                Block::SimplePacket(packet) => (0, Duration::ZERO, &packet.data, packet.original_len),
                _ => continue,
            };
            let link = state.interfaces().get(interface as usize).ok_or(Error::Damaged(count))?.linktype;
            if let Some(outcome) = give(link, time, data, length) {
                return Ok(Some(outcome));
            }
            count += 1;
        }
    } else {
        let mut reader = PcapReader::new(input).map_err(|_| Error::NotACapture)?;
        let header = reader.header();
        let unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
        while let Some(next) = reader.next_raw_packet() {
            let packet = next.map_err(|_| Error::Damaged(count))?;
            let time =
                Duration::from_secs(packet.ts_sec.into()) + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
            if let Some(outcome) = give(header.datalink, time, &packet.data, packet.orig_len) {
                return Ok(Some(outcome));
            }
            count += 1;
        }
    }
    Ok(None)
}
