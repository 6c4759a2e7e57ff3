//! Takes the probes that are addressed to this host.

use std::io;
use std::net::{Ipv6Addr, SocketAddrV6};
use std::os::fd::OwnedFd;
use std::time::Duration;

use anyhow::{Result, bail};
use rustix::io::Errno;
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType, bind, ipproto, recvfrom, socket_with};

/// For the probes that come while the store is being written.
const BUFFER: usize = 64 << 20;

/// Linux gives a raw socket each packet that has a routing header, from that header on, whatever it then does with it.
pub(super) struct ProbeSocket(OwnedFd);

impl ProbeSocket {
    pub(super) fn bind(address: Ipv6Addr, patience: Duration) -> Result<Self> {
        let open = || {
            let socket =
                socket_with(AddressFamily::INET6, SocketType::RAW, SocketFlags::CLOEXEC, Some(ipproto::ROUTING))?;
            sockopt::set_socket_recv_buffer_size_force(&socket, BUFFER)
                .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, BUFFER))?;
            sockopt::set_socket_timeout(&socket, Timeout::Recv, Some(patience))?;
            bind(&socket, &SocketAddrV6::new(address, 0, 0, 0)).map(|()| Self(socket))
        };
        match open() {
            Ok(socket) => Ok(socket),
            Err(Errno::PERM | Errno::ACCESS) => {
                bail!("listening needs root, or CAP_NET_RAW. Reading a pcap with -r does not")
            }
            Err(Errno::ADDRNOTAVAIL) => {
                bail!("this host does not have the collector's address, {address}. In a lab, use `segscope exec`")
            }
            Err(error) => bail!("cannot listen on {address}: {}", io::Error::from(error)),
        }
    }

    /// The sender and the length of the next packet, if one comes in time.
    pub(super) fn receive(&self, packet: &mut [u8]) -> io::Result<Option<(Ipv6Addr, usize)>> {
        match recvfrom(&self.0, packet, RecvFlags::empty()) {
            Ok((length, _, from)) => Ok(from.and_then(|from| Some((*SocketAddrV6::try_from(from).ok()?.ip(), length)))),
            Err(Errno::AGAIN | Errno::INTR) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}
