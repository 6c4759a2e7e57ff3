//! A speaker on a host's interface, which only learns.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use segscope_model::link_state::LinkState;
use segscope_model::network::{Circuit, Port};
use segscope_routing::isis::{Config, Start};
use segscope_wire::ethernet::Mac;
use tokio::sync::{mpsc, watch};

use super::{Igp, Setup, lock};

type Transmit = Box<dyn Fn(&[u8]) + Send>;

/// An open interface.
pub struct Listener {
    circuit: Circuit,
    mac: Mac,
    ipv4: Option<Ipv4Addr>,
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
        Self { circuit, mac, ipv4, arrivals, send: Box::new(send) }
    }

    fn config(&self, setup: &Setup) -> Config {
        Config::listener(setup.domain.network(), self.circuit, self.mac, self.ipv4, setup.key.clone())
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
                let (output, due) = lock(&igp).poll();
                output.frames.iter().for_each(|(_, frame)| (self.send)(frame));
                // With no neighbour it knows nothing, which is no reason to empty the switches.
                output.link_state.filter(|link_state| link_state.routers.len() > 1).map(&on_link_state);
                tokio::select! {
                    Some(frame) = self.arrivals.recv() => lock(&igp).receive(Port(0), &frame),
                    Ok(()) = setups.changed() => lock(&igp).reconfigure(self.config(&setups.borrow_and_update())),
                    () = tokio::time::sleep_until(due) => {}
                }
            }
        })
    }
}
