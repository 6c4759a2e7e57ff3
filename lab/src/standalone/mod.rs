//! One embedded switch on the host's own interfaces.

mod outbox;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use segscope_model::network::Port;
use segscope_softswitch::Switch;

use self::outbox::{BURST, Outbox};
use crate::{Error, sys};

/// For the frames that are too long for the ring.
const BUFFER: i32 = 1 << 20;

/// Gives the switch with its ports open, but with no program and no P4Runtime server yet. Its ports stay
/// open until the process ends.
pub fn switch_on_interfaces(
    device_id: u64,
    cpu_port: Option<Port>,
    interfaces: &BTreeMap<Port, String>,
) -> Result<Switch, Error> {
    let (mut sockets, mut rings) = (BTreeMap::new(), Vec::new());
    for (Port(port), name) in interfaces {
        let named = |cause| Error::Interface { name: name.clone(), cause };
        let socket = Arc::new(sys::packet_socket(name, sys::Takes::All).map_err(named)?);
        sys::widen_buffer(&socket, BUFFER);
        rings.push((*port, sys::Ring::of(socket.clone()).map_err(named)?));
        sockets.insert(*port, socket);
    }
    // No port has this number.
    let cpu_port = cpu_port.map_or(u16::MAX, |port| port.0);
    let outbox = Arc::new(Mutex::new(Outbox::new(sockets)));
    let way_out = outbox.clone();
    let switch = Switch::new(device_id, cpu_port, move |port, frame| way_out.lock().put(port, frame));
    for (port, ring) in rings {
        let (switch, outbox) = (switch.clone(), outbox.clone());
        std::thread::Builder::new().name(format!("port {port}")).spawn(move || {
            let Err(error) = receive(&switch, port, ring, &outbox);
            tracing::error!("port {port} takes in no more: {error}");
        })?;
    }
    Ok(switch)
}

fn receive(switch: &Switch, port: u16, mut ring: sys::Ring, outbox: &Mutex<Outbox>) -> io::Result<Infallible> {
    let mut last_fault = None;
    let mut take = |frame: &[u8]| {
        if let Err(fault) = switch.receive(port, frame)
            && last_fault.replace(fault) != Some(fault)
        {
            tracing::warn!("a frame from port {port} is lost: {fault}");
        }
    };
    loop {
        ring.wait()?;
        outbox.lock().begin_burst();
        let end = (0..BURST).map(|_| ring.receive(&mut take)).find(|has_come| !matches!(has_come, Ok(true)));
        outbox.lock().end_burst();
        end.transpose()?;
    }
}
