//! An interface that is only listened to: a monitor's, in a lab or on this host.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::{Error, feed, stations, sys};

/// For the bursts that come while a file is being written.
const BUFFER: i32 = 64 << 20;

pub struct Interface(File);

impl Interface {
    /// `namespace` is the file of a network namespace, if it is not in this one.
    pub fn open(name: &str, namespace: Option<&Path>) -> Result<Self, Error> {
        let open = || sys::packet_socket(name, sys::Takes::All).inspect(|socket| sys::widen_buffer(socket, BUFFER));
        let socket = namespace.map_or_else(open, |namespace| stations::inside(namespace, open));
        socket.map(Self).map_err(|cause| Error::Interface { name: name.to_owned(), cause })
    }

    /// The monitor of a [`crate::Feed`].
    pub fn of_feed(path: &Path) -> Result<Self, Error> {
        let named = |cause| Error::Interface { name: path.display().to_string(), cause };
        feed::connect(path).map(|socket| Self(socket.into())).map_err(named)
    }

    /// The length of the next frame, if one comes in time. It is an error that the interface goes down.
    pub fn receive(&self, frame: &mut [u8], patience: Duration) -> io::Result<Option<usize>> {
        let patience = Timespec::try_from(patience).ok();
        let outcome = match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], patience.as_ref()) {
            Ok(0) => Ok(None),
            Ok(_) => match (&self.0).read(frame) {
                Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
                read => read.map(Some),
            },
            Err(error) => Err(error.into()),
        };
        outcome.or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(None) } else { Err(error) })
    }

    /// The frames that the kernel has had no room for since this was last asked.
    pub fn dropped(&self) -> io::Result<u64> {
        sys::dropped(&self.0).map(u64::from)
    }
}
