//! Puts the BGP connections of a capture together again from their TCP segments.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use segscope_wire::bgp::{MARKER, PORT};

use crate::link_layer::IpPacket;

/// One direction of a connection.
pub(crate) struct Stream {
    pub(crate) ends: [SocketAddr; 2],
    /// Of its SYN, if the capture has that.
    opening: Option<u32>,
    /// The latest sequence number, and its place in the stream. Numbers wrap, and places do not.
    latest: (u32, i64),
    /// By place, each with the number of its frame.
    segments: BTreeMap<i64, (usize, Vec<u8>)>,
}

/// Bytes with no gap among them.
#[derive(Default)]
pub(crate) struct Run {
    pub(crate) bytes: Vec<u8>,
    /// Where each frame's begin.
    frames: Vec<(usize, usize)>,
}

impl Run {
    pub(crate) fn frame_at(&self, offset: usize) -> usize {
        self.frames[self.frames.partition_point(|(start, _)| *start <= offset).saturating_sub(1)].1
    }
}

#[derive(Default)]
pub(crate) struct Streams {
    /// In the order of their beginnings.
    pub(crate) all: Vec<Stream>,
    current: BTreeMap<[SocketAddr; 2], usize>,
}

impl Streams {
    pub(crate) fn add(&mut self, packet: &IpPacket, frame: usize) {
        const SYN: u8 = 0x02;
        let Some(&[a, b, c, d, e, f, g, h, _, _, _, _, words, flags]) = packet.payload.first_chunk() else { return };
        let Some(data) = packet.payload.get(usize::from(words >> 4).max(5) * 4..) else { return };
        let ends = [(packet.src, [a, b]), (packet.dst, [c, d])]
            .map(|(ip, port)| SocketAddr::new(ip, u16::from_be_bytes(port)));
        let (sequence, is_syn) = (u32::from_be_bytes([e, f, g, h]), flags & SYN != 0);
        let known =
            self.current.get(&ends).copied().filter(|known| !is_syn || self.all[*known].opening == Some(sequence));
        let is_bgp =
            self.current.contains_key(&ends) || ends.iter().any(|end| end.port() == PORT) || data.starts_with(&MARKER);
        let stream = match known {
            Some(known) => &mut self.all[known],
            None if !is_bgp => return,
            None => {
                self.current.insert(ends, self.all.len());
                let opening = is_syn.then_some(sequence);
                self.all.push_mut(Stream { ends, opening, latest: (sequence, 0), segments: BTreeMap::new() })
            }
        };
        stream.latest = (sequence, stream.latest.1 + i64::from(sequence.wrapping_sub(stream.latest.0) as i32));
        if data.len() > stream.segments.get(&stream.latest.1).map_or(0, |(_, known)| known.len()) {
            stream.segments.insert(stream.latest.1, (frame, data.to_vec()));
        }
    }
}

impl Stream {
    /// There is one more for each place where the capture lacks bytes.
    pub(crate) fn runs(&self) -> Vec<Run> {
        let (mut runs, mut end) = (Vec::<Run>::new(), i64::MIN);
        for (place, (frame, data)) in &self.segments {
            if *place > end {
                runs.push(Run::default());
                end = *place;
            }
            if let (Some(run), Some(new @ [_, ..])) = (runs.last_mut(), data.get((end - place) as usize..)) {
                run.frames.push((run.bytes.len(), *frame));
                run.bytes.extend(new);
                end += new.len() as i64;
            }
        }
        runs
    }
}
