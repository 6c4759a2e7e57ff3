//! The host's interface on which a controller listens to IS-IS.

use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use segscope_controller::Listener;
use segscope_model::network::Circuit;
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::isis::behind_llc;

use crate::{Error, sys};

/// The interface stays open until the process ends.
pub fn listener_on(interface: &str, circuit: Circuit) -> Result<Listener, Error> {
    let failed = |cause| Error::Interface { name: interface.to_owned(), cause };
    let socket = Arc::new(sys::packet_socket(interface, sys::Takes::Multicast).map_err(failed)?);
    let (mac, ipv4) = sys::addresses(&socket, interface).map_err(failed)?;
    let ((arrived, arrivals), reader) = (tokio::sync::mpsc::channel(4096), socket.clone());
    let is_isis = |frame: Frame| behind_llc(frame.ether_type, frame.payload).is_some();
    std::thread::Builder::new().name("listener".into()).spawn(move || {
        let mut frame = vec![0; 1 << 16];
        while !arrived.is_closed() {
            match (&*reader).read(&mut frame).map(|length| &frame[..length]) {
                Ok(frame) if Frame::decode(frame).is_ok_and(is_isis) => drop(arrived.try_send(frame.to_vec())),
                Err(error) if !matches!(error.kind(), ErrorKind::NetworkDown | ErrorKind::Interrupted) => {
                    return tracing::error!("the listener hears no more: {error}");
                }
                _ => {}
            }
        }
    })?;
    // IS-IS sends again whatever is lost.
    Ok(Listener::new(circuit, Mac(mac), ipv4, arrivals, move |frame| drop((&*socket).write(frame))))
}
