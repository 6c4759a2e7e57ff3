//! The host's interface on which a controller listens to the IGP.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::Ipv4Addr;
use std::sync::Arc;

use ipnet::Ipv4Net;
use segscope_controller::Listener;
use segscope_model::network::Circuit;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame, Mac};
use segscope_wire::ip::PROTOCOL_OSPF;
use segscope_wire::isis::behind_llc;

use crate::{Error, sys};

/// The interface stays open until the process ends.
pub fn listener_on(interface: &str, circuit: Circuit) -> Result<Listener, Error> {
    open(interface, circuit, |frame| behind_llc(frame.ether_type, frame.payload).is_some())
        .map(|(listener, ..)| listener)
}

/// The same for OSPFv2.
pub fn ospf_listener_on(interface: &str, circuit: Circuit) -> Result<Listener, Error> {
    let is_ospf = |frame: Frame| frame.ether_type == ETHER_TYPE_IPV4 && frame.payload.get(9) == Some(&PROTOCOL_OSPF);
    let (listener, socket, address) = open(interface, circuit, is_ospf)?;
    let subnet = address.zip(sys::mask_and_mtu(&socket, interface).ok()).and_then(|(address, (mask, mtu))| {
        Some((Ipv4Net::with_netmask(address, mask).ok()?, mtu.try_into().unwrap_or(u16::MAX)))
    });
    let cause = std::io::Error::other("OSPF needs it to have an IPv4 address");
    let (address, mtu) = subnet.ok_or(Error::Interface { name: interface.to_owned(), cause })?;
    Ok(listener.speaking_ospf(address, mtu))
}

/// Also gives the socket, and the interface's IPv4 address.
fn open(
    interface: &str,
    circuit: Circuit,
    is_igp: fn(Frame) -> bool,
) -> Result<(Listener, Arc<File>, Option<Ipv4Addr>), Error> {
    let failed = |cause| Error::Interface { name: interface.to_owned(), cause };
    let socket = Arc::new(sys::packet_socket(interface, sys::Takes::Multicast).map_err(failed)?);
    let (mac, ipv4) = sys::addresses(&socket, interface).map_err(failed)?;
    let ((arrived, arrivals), reader) = (tokio::sync::mpsc::channel(4096), socket.clone());
    std::thread::Builder::new().name("listener".into()).spawn(move || {
        let mut frame = vec![0; 1 << 16];
        while !arrived.is_closed() {
            match (&*reader).read(&mut frame).map(|length| &frame[..length]) {
                Ok(frame) if Frame::decode(frame).is_ok_and(is_igp) => drop(arrived.try_send(frame.to_vec())),
                Err(error) if !matches!(error.kind(), ErrorKind::NetworkDown | ErrorKind::Interrupted) => {
                    return tracing::error!("the listener hears no more: {error}");
                }
                _ => {}
            }
        }
    })?;
    // The IGP sends again whatever is lost.
    let writer = socket.clone();
    Ok((Listener::new(circuit, Mac(mac), ipv4, arrivals, move |frame| drop((&*writer).write(frame))), socket, ipv4))
}
