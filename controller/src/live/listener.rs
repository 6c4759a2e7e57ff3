//! A speaker on a host's interface, which only learns.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use ipnet::Ipv4Net;
use segscope_model::link_state::LinkState;
use segscope_model::network::{Circuit, Port};
use segscope_routing::isis::{self, Start};
use segscope_routing::ospf;
use segscope_wire::ethernet::Mac;
use tokio::sync::{mpsc, watch};

use super::igp::Polled;
use super::{Igp, IgpConfig, Setup, lock};

type Transmit = Box<dyn Fn(&[u8]) + Send>;

/// An open interface.
pub struct Listener {
    circuit: Circuit,
    mac: Mac,
    ipv4: Option<Ipv4Addr>,
    /// The interface's subnet and MTU, if it speaks OSPF.
    ospf: Option<(Ipv4Net, u16)>,
    arrivals: mpsc::Receiver<Vec<u8>>,
    send: Transmit,
}

impl Listener {
    pub fn new(
        circuit: Circuit,
        mac: Mac,
        ipv4: Option<Ipv4Addr>,
        arrivals: mpsc::Receiver<Vec<u8>>,
        send: impl Fn(&[u8]) + Send + 'static,
    ) -> Self {
        Self { circuit, mac, ipv4, ospf: None, arrivals, send: Box::new(send) }
    }

    /// In place of IS-IS. `address` is the interface's own, with the length of its subnet.
    pub fn speaking_ospf(self, address: Ipv4Net, mtu: u16) -> Self {
        Self { ospf: Some((address, mtu)), ..self }
    }

    fn config(&self, setup: &Setup) -> IgpConfig {
        let (circuit, mac, network) = (self.circuit, self.mac, setup.domain.network());
        match self.ospf {
            Some((address, mtu)) => IgpConfig::Ospf(
                ospf::Config::listener(network, circuit, mac, address, mtu, setup.ospf_key.clone()).into(),
            ),
            None => IgpConfig::Isis(isis::Config::listener(network, circuit, mac, self.ipv4, setup.key.clone()).into()),
        }
    }

    pub(super) fn start(
        mut self,
        mut setups: watch::Receiver<Setup>,
        on_link_state: impl Fn(LinkState) + Send + 'static,
    ) -> (Arc<Mutex<Igp>>, impl Future<Output = ()> + Send + 'static) {
        // As a restart, since switches may be forwarding by what was learned before.
        let igp = Arc::new(Mutex::new(Igp::new("listener", self.config(&setups.borrow()), Start::Restart)));
        (igp.clone(), async move {
            loop {
                let Polled { frames, link_state, due, .. } = lock(&igp).poll(true);
                frames.iter().for_each(|(_, frame)| (self.send)(frame));
                // With no neighbour it knows nothing, which is no reason to empty the switches.
                link_state.filter(|link_state| link_state.routers.len() > 1).map(&on_link_state);
                tokio::select! {
                    Some(frame) = self.arrivals.recv() => lock(&igp).receive(Port(0), &frame),
                    Ok(()) = setups.changed() => lock(&igp).reconfigure(self.config(&setups.borrow_and_update())),
                    () = tokio::time::sleep_until(due) => {}
                }
            }
        })
    }
}
