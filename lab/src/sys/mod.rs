//! System calls for interfaces, sockets, the clock and child processes. They are the project's only unsafe code.
#![allow(unsafe_code)]

mod ring;

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd};
use std::os::unix::fs::OpenOptionsExt;

pub(crate) use ring::Ring;

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

fn set_option<T: ?Sized>(socket: &impl AsRawFd, level: libc::c_int, name: libc::c_int, value: &T) -> io::Result<()> {
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    checked(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, std::ptr::from_ref(value).cast(), size_of_val(value) as _)
    })
    .map(drop)
}

/// Which frames for others an interface takes in.
#[derive(Clone, Copy)]
pub(crate) enum Takes {
    All = libc::PACKET_MR_PROMISC as isize,
    Multicast = libc::PACKET_MR_ALLMULTI as isize,
}

/// Each read gives one frame that arrived, and each write sends one.
pub(crate) fn packet_socket(interface: &str, takes: Takes) -> io::Result<File> {
    let name = CString::new(interface)?;
    // SAFETY: `name` ends in a NUL, and outlives the call.
    let index = match unsafe { libc::if_nametoindex(name.as_ptr()) } {
        0 => return Err(io::Error::last_os_error()),
        index => index as libc::c_int,
    };
    // Protocol 0 takes in nothing until it is bound, so no other interface's frames slip in.
    // SAFETY: the descriptor is new, so the `File` is its only owner.
    let socket =
        unsafe { File::from_raw_fd(checked(libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0))?) };

    let membership = libc::packet_mreq { mr_ifindex: index, mr_type: takes as _, mr_alen: 0, mr_address: [0; 8] };
    set_option(&socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &membership)?;
    set_option(&socket, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;

    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer and the length describe `address`, which outlives the call.
    checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _) })?;
    Ok(socket)
}

/// Without the right to pass the system's limit, it gets as much as that allows.
pub(crate) fn widen_buffer(socket: &File, bytes: libc::c_int) {
    let set = |name| set_option(socket, libc::SOL_SOCKET, name, &bytes);
    let _ = set(libc::SO_RCVBUFFORCE).or_else(|_| set(libc::SO_RCVBUF));
}

/// The frames that a packet socket has had no room for. The count then starts again.
pub(crate) fn dropped(socket: &File) -> io::Result<u32> {
    let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let (mut length, fd) = (size_of_val(&counts) as libc::socklen_t, socket.as_raw_fd());
    // SAFETY: the pointer and the length describe `counts`, which outlives the call.
    checked(unsafe {
        libc::getsockopt(fd, libc::SOL_PACKET, libc::PACKET_STATISTICS, (&raw mut counts).cast(), &raw mut length)
    })?;
    Ok(counts.tp_drops)
}

/// Makes a request about an interface, and gives it back as the kernel has left it.
fn request(file: &File, request: libc::Ioctl, interface: &str, flags: libc::c_int) -> io::Result<libc::ifreq> {
    // SAFETY: all zeros is a valid `ifreq`.
    let mut data: libc::ifreq = unsafe { std::mem::zeroed() };
    data.ifr_name.iter_mut().zip(interface.bytes().take(libc::IFNAMSIZ - 1)).for_each(|(to, byte)| *to = byte as _);
    data.ifr_ifru.ifru_flags = flags as _;
    // SAFETY: each request that is made here takes an `ifreq`, and `data` outlives the call.
    checked(unsafe { libc::ioctl(file.as_raw_fd(), request, &raw mut data) }).map(|_| data)
}

/// The same, for the address that the kernel wrote into it, if any.
fn ask(file: &File, what: libc::Ioctl, interface: &str, flags: libc::c_int) -> io::Result<[u8; 14]> {
    let data = request(file, what, interface, flags)?;
    // SAFETY: all of the union is initialised, and any bytes make a `sockaddr`.
    Ok(unsafe { data.ifr_ifru.ifru_addr }.sa_data.map(|byte| byte as u8))
}

/// Its Ethernet address, and its IPv4 address if it has one.
pub(crate) fn addresses(socket: &File, interface: &str) -> io::Result<([u8; 6], Option<Ipv4Addr>)> {
    let [a, b, c, d, e, f, ..] = ask(socket, libc::SIOCGIFHWADDR as _, interface, 0)?;
    let ipv4 = ask(socket, libc::SIOCGIFADDR as _, interface, 0).ok().map(|[_, _, a, b, c, d, ..]| [a, b, c, d].into());
    Ok(([a, b, c, d, e, f], ipv4))
}

/// The mask of its IPv4 address, and its MTU.
pub(crate) fn mask_and_mtu(socket: &File, interface: &str) -> io::Result<(Ipv4Addr, u32)> {
    let [_, _, a, b, c, d, ..] = ask(socket, libc::SIOCGIFNETMASK as _, interface, 0)?;
    // SAFETY: all of the union is initialised, and any bytes make an `int`.
    let mtu = unsafe { request(socket, libc::SIOCGIFMTU as _, interface, 0)?.ifr_ifru.ifru_mtu };
    Ok(([a, b, c, d].into(), mtu as u32))
}

/// Makes a TCP socket sign what it sends to a peer, and take nothing from there that is not signed (RFC 2385).
pub fn sign_tcp(socket: BorrowedFd, peer: IpAddr, key: &[u8]) -> io::Result<()> {
    // `struct tcp_md5sig`: 128 bytes of address, two that stay zero, the key's length, an interface, and the key.
    let mut option = [0; 136 + libc::TCP_MD5SIG_MAXKEYLEN];
    let (family, at, address) = match peer {
        IpAddr::V4(address) => (libc::AF_INET, 4, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6, 8, address.octets().to_vec()),
    };
    let fields =
        [(0, &(family as u16).to_ne_bytes()[..]), (at, &address), (130, &(key.len() as u16).to_ne_bytes()), (136, key)];
    for (at, bytes) in fields {
        option
            .get_mut(at..at + bytes.len())
            .ok_or_else(|| io::Error::other("a key has at most 80 bytes"))?
            .copy_from_slice(bytes);
    }
    set_option(&socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &option)
}

/// A new interface in this thread's namespace. Each read gives a frame that it sent, without blocking, and each
/// write gives it one. It goes when the file is closed.
pub(crate) fn tap(name: &str) -> io::Result<File> {
    let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    ask(&file, libc::TUNSETIFF, name, libc::IFF_TAP | libc::IFF_NO_PI).map(|_| file)
}

pub(crate) fn set_carrier(tap: &File, is_up: bool) -> io::Result<()> {
    let is_up = libc::c_int::from(is_up);
    // SAFETY: the request reads one `int`, which outlives the call.
    checked(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETCARRIER, &raw const is_up) }).map(drop)
}

/// The child is killed when the thread that starts it ends, even by SIGKILL.
pub(crate) fn end_with_us(command: &mut tokio::process::Command) -> &mut tokio::process::Command {
    let signal = Some(rustix::process::Signal::KILL);
    // SAFETY: between `fork` and `exec` it makes one system call, and touches no memory or lock.
    unsafe { command.pre_exec(move || Ok(rustix::process::set_parent_process_death_signal(signal)?)) }
}

/// Every later packet from this IPv6 socket carries the routing header, or none if it is empty.
pub(crate) fn set_routing_header(socket: &impl AsRawFd, header: &[u8]) -> io::Result<()> {
    set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RTHDR, header)
}

/// What a time daemon has told the kernel of its clock.
pub(crate) fn clock_state() -> io::Result<libc::timex> {
    // SAFETY: all zeros is a valid `timex`, and one that sets nothing.
    let mut state: libc::timex = unsafe { std::mem::zeroed() };
    // SAFETY: `state` outlives the call.
    checked(unsafe { libc::adjtimex(&raw mut state) }).map(|_| state)
}
