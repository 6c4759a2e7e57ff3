//! One embedded switch on the host's own interfaces.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use segscope_model::network::Port;
use segscope_softswitch::Switch;

use crate::{Error, sys};

const MAX_FRAME: usize = 1 << 16;

/// Gives the switch with its ports open, but with no program and no P4Runtime server yet. Its ports stay
/// open until the process ends.
pub fn switch_on_interfaces(
    device_id: u64,
    cpu_port: Option<Port>,
    interfaces: &BTreeMap<Port, String>,
) -> Result<Switch, Error> {
    let open = |(port, name): (&Port, &String)| match sys::packet_socket(name, sys::Takes::All) {
        Ok(socket) => Ok((port.0, Arc::new(socket))),
        Err(cause) => Err(Error::Interface { name: name.clone(), cause }),
    };
    let sockets: BTreeMap<u16, Arc<File>> = interfaces.iter().map(open).collect::<Result<_, _>>()?;

    let (outputs, mut failed) = (sockets.clone(), BTreeMap::new());
    // No port has this number.
    let cpu_port = cpu_port.map_or(u16::MAX, |port| port.0);
    let switch = Switch::new(device_id, cpu_port, move |port, frame| {
        if let Some(Err(error)) = outputs.get(&port).map(|socket| socket.as_ref().write(frame))
            && failed.insert(port, error.kind()) != Some(error.kind())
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

fn receive(switch: &Switch, port: u16, mut socket: &File) {
    let mut frame = vec![0; MAX_FRAME];
    let mut last_fault = None;
    loop {
        match socket.read(&mut frame) {
            Ok(length) => {
                if let Err(fault) = switch.receive(port, &frame[..length])
                    && last_fault.replace(fault) != Some(fault)
                {
                    tracing::warn!("a frame from port {port} is lost: {fault}");
                }
            }
            // The socket works again once the interface is up.
            Err(error) if matches!(error.kind(), ErrorKind::NetworkDown | ErrorKind::Interrupted) => {}
            Err(error) => return tracing::error!("port {port} takes in no more: {error}"),
        }
    }
}
