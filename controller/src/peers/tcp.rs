//! Connections to peers that were configured, and to no others.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use tokio::io::Interest;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::warn;

/// Makes a socket use TCP-MD5 (RFC 2385) with one peer and one key.
pub type Signer = fn(BorrowedFd, IpAddr, &[u8]) -> io::Result<()>;

const CONNECT: Duration = Duration::from_secs(10);
/// A peer that takes nothing for this long has hung (RFC 9687).
const LONGEST_STALL: Duration = Duration::from_secs(120);

fn socket<'a>(
    like: SocketAddr,
    keys: impl IntoIterator<Item = (IpAddr, &'a Vec<u8>)>,
    sign: Signer,
) -> io::Result<TcpSocket> {
    let socket = if like.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    for (peer, key) in keys.into_iter().filter(|(peer, _)| peer.is_ipv4() || like.is_ipv6()) {
        let peer =
            if let (IpAddr::V4(peer), true) = (peer, like.is_ipv6()) { peer.to_ipv6_mapped().into() } else { peer };
        sign(socket.as_fd(), peer, key)
            .map_err(|error| io::Error::other(format!("the kernel refuses TCP-MD5: {error}")))?;
    }
    Ok(socket)
}

pub(super) async fn connect(
    to: SocketAddr,
    from: Option<IpAddr>,
    key: Option<&Vec<u8>>,
    sign: Signer,
) -> io::Result<TcpStream> {
    let socket = socket(to, key.map(|key| (to.ip(), key)), sign)?;
    if let Some(from) = from {
        let refusal = |error| io::Error::other(format!("its `source`, {from}, is no address of this host ({error})"));
        socket.bind((from, 0).into()).map_err(refusal)?;
    }
    let silence = || io::Error::other("it does not answer, which is also how a wrong or missing TCP-MD5 key looks");
    timeout(CONNECT, socket.connect(to)).await.map_err(|_| silence())?
}

/// Hands each connection to the task of its peer.
pub(super) struct Door {
    protocol: &'static str,
    peers: BTreeMap<IpAddr, mpsc::Sender<TcpStream>>,
    keys: BTreeMap<IpAddr, Vec<u8>>,
}

impl Door {
    pub(super) fn new(protocol: &'static str) -> Self {
        Self { protocol, peers: BTreeMap::new(), keys: BTreeMap::new() }
    }

    pub(super) fn admit(&mut self, peer: IpAddr, key: Option<&Vec<u8>>) -> mpsc::Receiver<TcpStream> {
        let (sender, receiver) = mpsc::channel(1);
        self.peers.insert(peer, sender);
        self.keys.extend(key.map(|key| (peer, key.clone())));
        receiver
    }

    pub(super) fn open(self, address: SocketAddr, sign: Signer) -> io::Result<impl Future<Output = Infallible>> {
        let listen = || {
            let socket = socket(address, self.keys.iter().map(|(peer, key)| (*peer, key)), sign)?;
            socket.set_reuseaddr(true).and_then(|()| socket.bind(address)).and_then(|()| socket.listen(64))
        };
        let listener = listen()
            .map_err(|error| io::Error::other(format!("{} cannot listen on {address}: {error}", self.protocol)))?;
        Ok(self.serve(listener))
    }

    async fn serve(self, listener: TcpListener) -> Infallible {
        const MOST_NAMED: usize = 32;
        let mut strangers = BTreeSet::new();
        loop {
            let Ok((stream, from)) = listener.accept().await else {
                // There are no file descriptors left, which a moment may mend.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            match (self.peers.get(&from.ip().to_canonical()), from.ip().to_canonical()) {
                (Some(peer), _) => drop(peer.try_send(stream)),
                (None, from) if strangers.len() < MOST_NAMED && strangers.insert(from) => {
                    warn!(event = "refused", "{} refuses {from}, which is not among the file's peers", self.protocol);
                }
                _ => {}
            }
        }
    }
}

pub(super) struct Connection {
    stream: TcpStream,
    unsent: Vec<u8>,
    /// When the peer last took something, or had nothing waiting.
    moved: Instant,
}

impl Connection {
    pub(super) fn new(stream: TcpStream) -> Self {
        let _ = stream.set_nodelay(true);
        Self { stream, unsent: Vec::new(), moved: Instant::now() }
    }

    pub(super) fn own_address(&self) -> io::Result<IpAddr> {
        Ok(self.stream.local_addr()?.ip().to_canonical())
    }

    pub(super) fn unsent(&self) -> usize {
        self.unsent.len()
    }

    /// Sends as much as the socket takes at once, and keeps the rest.
    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.unsent.extend(bytes);
        match self.stream.try_write(&self.unsent) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            Err(_) if !self.unsent.is_empty() && self.moved.elapsed() > LONGEST_STALL => {
                Err(io::Error::other("it has stopped reading"))
            }
            Err(_) if !self.unsent.is_empty() => Ok(()),
            written => {
                self.unsent.drain(..written.unwrap_or(0));
                self.moved = Instant::now();
                Ok(())
            }
        }
    }

    pub(super) fn end_with(mut self, last_word: &[u8]) {
        // Closing on unread bytes resets the connection, and that could overtake the last word.
        let _ = (self.stream.try_read(&mut [0; 1 << 12]), self.send(last_word));
    }

    /// Waits until something comes, there is room for what is unsent, or the time is up. Gives what came.
    pub(super) async fn receive(&self, until: Instant) -> io::Result<Vec<u8>> {
        // A peer that never pauses must not keep the thread.
        tokio::task::yield_now().await;
        let interest =
            if self.unsent.is_empty() { Interest::READABLE } else { Interest::READABLE | Interest::WRITABLE };
        timeout_at(until, self.stream.ready(interest)).await.ok().transpose()?;
        let mut bytes = vec![0; 1 << 14];
        match self.stream.try_read(&mut bytes) {
            Ok(0) => return Err(io::Error::other("it closed the connection")),
            Ok(count) => bytes.truncate(count),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bytes.clear(),
            Err(error) => return Err(error),
        }
        Ok(bytes)
    }
}
