//! An embedded switch in this process, with P4Runtime on a loopback port.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::mpsc;

use segscope_model::network::Port;
use segscope_softswitch::Switch;
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use crate::Error;
use crate::switch::{DEVICE_ID, Frames};

pub(crate) struct Embedded {
    switch: Switch,
    sent: mpsc::Receiver<(Port, Vec<u8>)>,
    server: AbortHandle,
}

impl Embedded {
    pub(crate) async fn start(cpu_port: Port, recirculation_ports: &[Port]) -> Result<(Self, SocketAddr), Error> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let (transmit, sent) = mpsc::channel();
        let switch =
            Switch::new(DEVICE_ID, cpu_port.0, move |port, frame| drop(transmit.send((Port(port), frame.to_vec()))));
        switch.set_recirculation_ports(recirculation_ports.iter().map(|port| port.0));
        let server = tokio::spawn(switch.clone().serve(listener)).abort_handle();
        Ok((Self { switch, sent, server }, address))
    }

    pub(crate) fn process(&mut self, port: Port, frame: &[u8]) -> Result<Frames, Error> {
        self.switch.receive(port.0, frame)?;
        Ok(self.sent.try_iter().collect())
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        self.server.abort();
    }
}
