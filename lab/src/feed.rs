//! Offers the frames that reach a monitor to other processes, where it has no interface because nobody is root.

use std::fs::Permissions;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SendFlags, SocketAddrUnix, SocketFlags, SocketType};
use tempfile::TempDir;

use crate::{End, Error, Fabric};

/// [`crate::Interface::of_feed`] reads it.
pub struct Feed {
    /// Only its user can enter it.
    folder: TempDir,
}

fn socket(flags: SocketFlags) -> io::Result<OwnedFd> {
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC | flags, None)?)
}

pub(crate) fn connect(path: &Path) -> io::Result<OwnedFd> {
    let socket = socket(SocketFlags::empty())?;
    net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    Ok(socket)
}

fn listen(path: &Path) -> io::Result<OwnedFd> {
    const BACKLOG: i32 = 1024;
    let socket = socket(SocketFlags::NONBLOCK)?;
    net::bind(&socket, &SocketAddrUnix::new(path)?)?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket)
}

impl Feed {
    pub fn of(fabric: &Fabric, monitor: &str) -> Result<Self, Error> {
        let folder =
            tempfile::Builder::new().prefix("segscope-").permissions(Permissions::from_mode(0o700)).tempdir()?;
        let feed = Self { folder };
        let (door, readers) = (listen(&feed.path())?, Mutex::new(Vec::new()));
        let give = move |frame: &[u8]| {
            let mut readers = readers.lock().unwrap_or_else(PoisonError::into_inner);
            readers.extend(std::iter::from_fn(|| net::accept_with(&door, SocketFlags::CLOEXEC).ok()));
            // A slow reader loses the frame, as on an interface.
            let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
            readers.retain(|reader| matches!(net::send(reader, frame, flags), Ok(_) | Err(Errno::AGAIN)));
        };
        fabric.plug(&End::Station(monitor.into()), give).map(|_| feed)
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("frames")
    }
}
