//! One embedded switch on the host's own interfaces.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::IoSliceMut;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg};
use rustix::net::{SendFlags, send};
use segscope_model::network::Port;
use segscope_softswitch::Switch;

use crate::{Error, sys};

const MAX_FRAME: usize = 1 << 16;
/// Frames that one system call takes in.
const AT_ONCE: usize = 16;
/// Room for a burst of about a thousand frames, as BMv2 has.
const BUFFER: i32 = 1 << 20;

/// Gives the switch with its ports open, but with no program and no P4Runtime server yet. Its ports stay
/// open until the process ends.
pub fn switch_on_interfaces(
    device_id: u64,
    cpu_port: Option<Port>,
    interfaces: &BTreeMap<Port, String>,
) -> Result<Switch, Error> {
    let open = |(port, name): (&Port, &String)| match sys::packet_socket(name, sys::Takes::All) {
        Ok(socket) => {
            sys::widen_buffer(&socket, BUFFER);
            Ok((port.0, Arc::new(socket)))
        }
        Err(cause) => Err(Error::Interface { name: name.clone(), cause }),
    };
    let sockets: BTreeMap<u16, Arc<File>> = interfaces.iter().map(open).collect::<Result<_, _>>()?;

    let (outputs, mut failed) = (sockets.clone(), BTreeMap::new());
    // No port has this number.
    let cpu_port = cpu_port.map_or(u16::MAX, |port| port.0);
    let switch = Switch::new(device_id, cpu_port, move |port, frame| {
        if let Some(Err(error)) = outputs.get(&port).map(|socket| send(socket, frame, SendFlags::empty()))
            && failed.insert(port, error) != Some(error)
        {
            tracing::warn!("port {port} loses frames, such as one of {} bytes: {error}", frame.len());
        }
    });
    for (port, socket) in sockets {
        let switch = switch.clone();
        std::thread::Builder::new().name(format!("port {port}")).spawn(move || receive(&switch, port, &socket))?;
    }
    Ok(switch)
}

fn receive(switch: &Switch, port: u16, socket: &File) {
    let (mut room, mut headers) = (vec![0; AT_ONCE * MAX_FRAME], MultiHeaders::<()>::preallocate(AT_ONCE, None));
    let mut last_fault = None;
    loop {
        let mut rooms = room.chunks_mut(MAX_FRAME);
        let mut slices: [_; AT_ONCE] = std::array::from_fn(|_| [IoSliceMut::new(rooms.next().unwrap_or_default())]);
        match recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::MSG_WAITFORONE, None) {
            Ok(messages) => {
                for message in messages {
                    if let Err(fault) = switch.receive(port, message.iovs().next().unwrap_or_default())
                        && last_fault.replace(fault) != Some(fault)
                    {
                        tracing::warn!("a frame from port {port} is lost: {fault}");
                    }
                }
            }
            // The socket works again once the interface is up.
            Err(Errno::ENETDOWN | Errno::EINTR) => {}
            Err(error) => return tracing::error!("port {port} takes in no more: {error}"),
        }
    }
}
