//! Frames on their way out of the switch. Those of one burst share their system calls.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::IoSlice;
use std::ops::Range;
use std::sync::Arc;

use rustix::io::Errno;
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, sendmmsg};

/// The first frame of a burst waits for the others, so it is short.
pub(super) const BURST: usize = 16;

#[derive(Default)]
pub(super) struct Outbox {
    sockets: BTreeMap<u16, Arc<File>>,
    /// Each with its port, and its place in `bytes`.
    frames: Vec<(u16, Range<usize>)>,
    bytes: Vec<u8>,
    /// Those under way. Each ends by sending all that waits.
    bursts: usize,
    last_errors: BTreeMap<u16, Errno>,
}

impl Outbox {
    pub(super) fn new(sockets: BTreeMap<u16, Arc<File>>) -> Self {
        Self { sockets, ..Self::default() }
    }

    pub(super) fn begin_burst(&mut self) {
        self.bursts += 1;
    }

    pub(super) fn end_burst(&mut self) {
        self.bursts -= 1;
        self.send_all();
    }

    pub(super) fn put(&mut self, port: u16, frame: &[u8]) {
        self.frames.push((port, self.bytes.len()..self.bytes.len() + frame.len()));
        self.bytes.extend(frame);
        if self.bursts == 0 || self.frames.len() == BURST {
            self.send_all();
        }
    }

    fn send_all(&mut self) {
        for mut frames in self.frames.chunk_by(|(one, _), (other, _)| one == other) {
            while let [(port, first), ..] = frames
                && let Some(socket) = self.sockets.get(port)
            {
                // The call stops at a frame that is refused, and gives the error only if that is its first.
                let done = send(socket, frames.iter().map(|(_, place)| &self.bytes[place.clone()]));
                if let Err(error) = done
                    && self.last_errors.insert(*port, error) != Some(error)
                {
                    tracing::warn!("port {port} loses frames, such as one of {} bytes: {error}", first.len());
                }
                frames = &frames[done.unwrap_or(1)..];
            }
        }
        self.frames.clear();
        self.bytes.clear();
    }
}

/// Gives how many have gone.
fn send<'a>(socket: &File, mut frames: impl ExactSizeIterator<Item = &'a [u8]>) -> Result<usize, Errno> {
    let count = frames.len();
    let mut parts: [_; BURST] =
        std::array::from_fn(|_| ([IoSlice::new(frames.next().unwrap_or_default())], SendAncillaryBuffer::default()));
    let mut headers = parts.each_mut().map(|(frame, control)| MMsgHdr::new(frame, control));
    sendmmsg(socket, &mut headers[..count], SendFlags::empty())
}
