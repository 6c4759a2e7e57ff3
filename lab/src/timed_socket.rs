//! A UDP socket for STAMP: the kernel says when and how each packet came.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
};
use segscope_telemetry::stamp::{Arrival, Clock, Route};
use segscope_wire::ip::Srh;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::sys;

/// So that the far end can tell how many hops a packet took (RFC 5082).
const TTL: u8 = 255;

/// This host's clock, as its time daemon describes it.
pub fn host_clock() -> Clock {
    let Ok(state) = sys::clock_state() else { return Clock::default() };
    let is_synchronized = state.status & libc::STA_UNSYNC == 0;
    let error = is_synchronized.then(|| Duration::from_micros(state.maxerror.unsigned_abs() as _));
    Clock { error, tai_offset: state.tai }
}

/// The addresses of this host's interfaces.
pub fn host_addresses() -> Vec<IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    interfaces.filter_map(|interface| Some(socket_address(&interface.address?)?.ip())).collect()
}

/// An IPv6 socket gives IPv4 addresses mapped, and this undoes that.
fn socket_address(storage: &SockaddrStorage) -> Option<SocketAddr> {
    let Some(ipv6) = storage.as_sockaddr_in6() else { return storage.as_sockaddr_in().map(|&ipv4| ipv4.into()) };
    Some(ipv6.ip().to_ipv4_mapped().map_or_else(|| (*ipv6).into(), |ipv4| (ipv4, ipv6.port()).into()))
}

fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(ipv4) => ipv4.to_ipv6_mapped(),
        IpAddr::V6(ipv6) => ipv6,
    }
}

/// The kernel fills in the next header, and the destination as the last segment.
fn srh(sids: &[Ipv6Addr]) -> io::Result<Vec<u8>> {
    if sids.len() >= Srh::MOST_SEGMENTS {
        return Err(io::Error::other("an SRH has no room for that many SIDs"));
    }
    let segments = [&Ipv6Addr::UNSPECIFIED].into_iter().chain(sids.iter().rev()).copied().collect();
    Ok(Srh { segments_left: sids.len() as u8, segments, ..Srh::default() }.encode(0))
}

pub struct TimedSocket {
    socket: UdpSocket,
    address: SocketAddr,
}

pub struct Datagram {
    pub length: usize,
    pub arrival: Arrival,
    interface: u32,
}

impl TimedSocket {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address).await?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
        setsockopt(&socket, sockopt::Ipv4Ttl, &TTL.into())?;
        if address.is_ipv6() {
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
            setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
            setsockopt(&socket, sockopt::Ipv6Ttl, &TTL.into())?;
        } else {
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        }
        Ok(Self { address: socket.local_addr()?, socket })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub async fn receive(&self, payload: &mut [u8]) -> io::Result<Datagram> {
        self.socket.async_io(Interest::READABLE, || self.read(payload)).await
    }

    fn read(&self, payload: &mut [u8]) -> io::Result<Datagram> {
        let mut control = nix::cmsg_space!(libc::timespec, libc::in6_pktinfo, libc::c_int);
        let (fd, mut parts) = (self.socket.as_raw_fd(), [IoSliceMut::new(payload)]);
        let message = recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;
        let (mut time, mut ttl, mut place) = (None, None, None);
        for fact in message.cmsgs()? {
            match fact {
                ControlMessageOwned::ScmTimestampns(stamp) => time = Some(stamp.into()),
                ControlMessageOwned::Ipv4Ttl(hops) | ControlMessageOwned::Ipv6HopLimit(hops) => ttl = Some(hops as u8),
                ControlMessageOwned::Ipv4PacketInfo(it) => {
                    place = Some((IpAddr::from(it.ipi_addr.s_addr.to_ne_bytes()), it.ipi_ifindex as u32));
                }
                ControlMessageOwned::Ipv6PacketInfo(it) => place = Some((it.ipi6_addr.s6_addr.into(), it.ipi6_ifindex)),
                _ => {}
            }
        }
        let source = message.address.as_ref().and_then(socket_address);
        let (Some(source), Some(time), Some(ttl), Some((address, interface))) = (source, time, ttl, place) else {
            return Err(io::Error::other("the kernel gives no time, TTL or address with a packet"));
        };
        let destination = (address.to_canonical(), self.address.port()).into();
        Ok(Datagram { length: message.bytes, arrival: Arrival { source, destination, ttl, time }, interface })
    }

    /// It does not wait for room, since the payload holds the time at which it is sent.
    pub fn send(&self, payload: &[u8], to: SocketAddr) -> io::Result<()> {
        self.write(payload, to, &[])
    }

    fn write(&self, payload: &[u8], to: SocketAddr, control: &[ControlMessage]) -> io::Result<()> {
        let (fd, to) = (self.socket.as_raw_fd(), SockaddrStorage::from(to));
        Ok(sendmsg(fd, &[IoSlice::new(payload)], control, MsgFlags::empty(), Some(&to)).map(drop)?)
    }

    pub fn reply(&self, payload: &[u8], to: &Datagram, route: &Route) -> io::Result<()> {
        let interface = if route.is_same_link { to.interface } else { 0 };
        if let (IpAddr::V4(source), true) = (route.source, self.address.is_ipv4()) {
            let source = libc::in_addr { s_addr: u32::from_ne_bytes(source.octets()) };
            let from = libc::in_pktinfo { ipi_ifindex: interface as _, ipi_spec_dst: source, ipi_addr: source };
            return self.write(payload, route.destination, &[ControlMessage::Ipv4PacketInfo(&from)]);
        }
        let source = libc::in6_addr { s6_addr: mapped(route.source).octets() };
        let from = libc::in6_pktinfo { ipi6_addr: source, ipi6_ifindex: interface };
        // The kernel heeds the scope only of a link-local address.
        let destination = SocketAddrV6::new(mapped(route.destination.ip()), route.destination.port(), 0, to.interface);
        let write = || self.write(payload, destination.into(), &[ControlMessage::Ipv6PacketInfo(&from)]);
        if route.sids.is_empty() {
            return write();
        }
        // Linux takes an SRH only as an option of the socket.
        sys::set_routing_header(&self.socket, &srh(&route.sids)?)?;
        let written = write();
        sys::set_routing_header(&self.socket, &[]).and(written)
    }
}
