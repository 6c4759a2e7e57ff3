//! Loopback ports that stay one switch's, also while it is stopped.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use tokio::net::TcpSocket;

/// BMv2 cannot say which port it took, so we choose one. The socket keeps it from being chosen again: gRPC
/// lets two servers share a port without a word, and each then gets some of the other's frames.
pub(crate) struct Reserved {
    pub(crate) address: SocketAddr,
    _socket: TcpSocket,
}

impl Reserved {
    pub(crate) fn new() -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
        // As this socket never listens, a server may now bind the same port.
        socket.set_reuseaddr(true)?;
        Ok(Self { address: socket.local_addr()?, _socket: socket })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_reserved_port_is_chosen_once_and_a_server_can_take_it() {
        // Among this many, ports that were let go would all but surely repeat.
        let reserved: Vec<_> = (0..500).map(|_| Reserved::new().unwrap()).collect();
        let addresses: BTreeSet<_> = reserved.iter().map(|port| port.address).collect();
        assert_eq!(addresses.len(), reserved.len());
        std::net::TcpListener::bind(addresses.first().unwrap()).unwrap();
    }
}
