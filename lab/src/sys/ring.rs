//! A packet socket's frames, in memory that is shared with the kernel, so that none costs a system call. See packet(7).

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, recv, sockopt};

use super::set_option;

/// With room for a full-size frame behind the kernel's header.
const SLOT: usize = 2048;
/// For a burst, as BMv2 has.
const SLOTS: usize = 1024;
/// A whole number of pages, whatever their size.
const BLOCK: usize = 1 << 16;
const LONGEST_FRAME: usize = 1 << 16;

pub(crate) struct Ring {
    socket: Arc<File>,
    memory: *mut u8,
    next: usize,
    /// A frame that fits no slot keeps its turn in the ring, and comes whole through the socket.
    long_frame: Vec<u8>,
}

// SAFETY: nothing else in this process points into the memory.
unsafe impl Send for Ring {}

impl Ring {
    pub(crate) fn of(socket: Arc<File>) -> io::Result<Self> {
        let shape = libc::tpacket_req {
            tp_block_size: BLOCK as _,
            tp_block_nr: (SLOTS * SLOT / BLOCK) as _,
            tp_frame_size: SLOT as _,
            tp_frame_nr: SLOTS as _,
        };
        // Version 3 holds frames back until a block is full, or a timer runs out.
        let version = libc::tpacket_versions::TPACKET_V2 as libc::c_int;
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_VERSION, &version)?;
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_COPY_THRESH, &1)?;
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_RX_RING, &shape)?;
        let (anywhere, access) = (std::ptr::null_mut(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the mapping is new, and replaces none.
        match unsafe { libc::mmap(anywhere, SLOTS * SLOT, access, libc::MAP_SHARED, socket.as_raw_fd(), 0) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            memory => Ok(Self { socket, memory: memory.cast(), next: 0, long_frame: vec![0; LONGEST_FRAME] }),
        }
    }

    fn slot(&self) -> *mut u8 {
        self.memory.wrapping_add(self.next * SLOT)
    }

    fn status(&self) -> &AtomicU32 {
        // SAFETY: the slot is in the mapping, and starts with its status, which the kernel reads and writes whole.
        unsafe { AtomicU32::from_ptr(self.slot().cast()) }
    }

    fn has_frame(&self) -> bool {
        self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// Gives whether a frame has come. It is lent to `take`, unless the kernel had no room for all of it.
    pub(crate) fn receive(&mut self, take: impl FnOnce(&[u8])) -> io::Result<bool> {
        if !self.has_frame() {
            return Ok(false);
        }
        let slot = self.slot();
        // SAFETY: the kernel has filled the slot, and leaves it alone until its status is set back.
        let (header, bytes) =
            unsafe { (slot.cast::<libc::tpacket2_hdr>().read(), std::slice::from_raw_parts(slot, SLOT)) };
        if header.tp_status & libc::TP_STATUS_COPY != 0 {
            take(self.read_long_frame()?);
        } else if header.tp_snaplen == header.tp_len {
            take(&bytes[header.tp_mac.into()..][..header.tp_len as usize]);
        }
        self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % SLOTS;
        Ok(true)
    }

    /// Until a frame may have come.
    pub(crate) fn wait(&self) -> io::Result<()> {
        if self.has_frame() {
            return Ok(());
        }
        let mut socket = [PollFd::new(&self.socket, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut socket, None))?;
        match socket[0].revents().contains(PollFlags::ERR).then(|| sockopt::socket_error(&self.socket)).transpose()? {
            // The socket works again once the interface is up.
            None | Some(Ok(()) | Err(Errno::NETDOWN)) => Ok(()),
            Some(Err(error)) => Err(error.into()),
        }
    }

    fn read_long_frame(&mut self) -> io::Result<&[u8]> {
        loop {
            match recv(&self.socket, &mut self.long_frame[..], RecvFlags::DONTWAIT) {
                Ok((length, _)) => return Ok(&self.long_frame[..length]),
                Err(Errno::NETDOWN | Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows from it any more.
        unsafe { libc::munmap(self.memory.cast(), SLOTS * SLOT) };
    }
}
