//! pcap and pcapng files.

use std::borrow::Cow;
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapPacket, PcapParser, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgParser};

use crate::Error;

/// A frame of any link type.
#[derive(Debug, Clone)]
pub struct Frame {
    pub(crate) link: DataLink,
    pub(crate) bytes: Vec<u8>,
    /// The capture kept only its beginning.
    pub is_cut: bool,
}

/// The same, while it still lies in its file.
pub(crate) struct FrameRef<'a> {
    pub(crate) link: DataLink,
    pub(crate) bytes: Cow<'a, [u8]>,
    pub(crate) is_cut: bool,
}

impl<'a> FrameRef<'a> {
    fn new(link: DataLink, bytes: Cow<'a, [u8]>, length: u32) -> Self {
        Self { link, is_cut: bytes.len() < length as usize, bytes }
    }
}

/// A file that is cut off or damaged gives the frames before that place, and a warning.
pub fn read(file: &[u8], warnings: &mut Vec<String>) -> Result<Vec<Frame>, Error> {
    let owned = |FrameRef { link, bytes, is_cut }| Frame { link, bytes: bytes.into_owned(), is_cut };
    Ok(frames(file, warnings)?.into_iter().map(owned).collect())
}

pub(crate) fn frames<'a>(file: &'a [u8], warnings: &mut Vec<String>) -> Result<Vec<FrameRef<'a>>, Error> {
    let mut frames = Vec::new();
    let rest = if let Ok((mut rest, parser)) = PcapParser::new(file) {
        while let Ok((after, packet)) = parser.next_raw_packet(rest) {
            frames.push(FrameRef::new(parser.header().datalink, packet.data, packet.orig_len));
            rest = after;
        }
        rest
    } else {
        let (mut rest, mut parser) = PcapNgParser::new(file).map_err(|_| Error::NotACapture)?;
        while let Ok((after, block)) = parser.next_block(rest) {
            let link = |interface: u32| parser.interfaces().get(interface as usize).map(|interface| interface.linktype);
            frames.extend(match block {
                Block::EnhancedPacket(p) => {
                    link(p.interface_id).map(|link| FrameRef::new(link, p.data, p.original_len))
                }
                Block::SimplePacket(p) => link(0).map(|link| FrameRef::new(link, p.data, p.original_len)),
                _ => None,
            });
            rest = after;
        }
        rest
    };
    if !rest.is_empty() {
        let (count, unread) = (frames.len(), rest.len());
        warnings.push(format!(
            "the capture is cut off or damaged after frame {count}; its last {unread} bytes are not read"
        ));
    }
    Ok(frames)
}

/// No other tool uses this length, so it marks the files that we wrote.
const OUR_SNAP_LENGTH: u32 = 0x3_5e65;

/// Whether [`write`] made this file, judging by its first 24 bytes.
pub fn is_ours(file: &[u8]) -> bool {
    PcapParser::new(file).is_ok_and(|(_, parser)| parser.header().snaplen == OUR_SNAP_LENGTH)
}

/// A pcap file of Ethernet frames, each with its time since 1970.
pub fn write<'a>(frames: impl IntoIterator<Item = (Duration, &'a [u8])>) -> std::io::Result<Vec<u8>> {
    let header = pcap_file::pcap::PcapHeader {
        snaplen: OUR_SNAP_LENGTH,
        endianness: pcap_file::Endianness::Little,
        ..Default::default()
    };
    let mut writer = PcapWriter::with_header(Vec::new(), header).map_err(std::io::Error::other)?;
    for (time, frame) in frames {
        let packet = PcapPacket::new(time, frame.len() as u32, frame).map_err(std::io::Error::other)?;
        writer.write_packet(&packet).map_err(std::io::Error::other)?;
    }
    Ok(writer.into_inner())
}
