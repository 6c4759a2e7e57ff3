//! A network that runs freely, under a controller.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use segscope_bmv2_tests::packet::Packet;
use segscope_bmv2_tests::{Rig, domain};
use segscope_controller::{Controller, LinkStateSource, Options, Setup, StampKey};
use segscope_lab::{End, Fabric};
use segscope_model::network::Network;
use tokio::runtime::Runtime;

pub(crate) struct Running {
    pub(crate) controller: Controller,
    pub(crate) fabric: Fabric,
    pub(crate) network: Network,
    pub(crate) runtime: Runtime,
}

/// Its deadline only keeps a failure from hanging.
#[track_caller]
pub(crate) fn until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(300));
        std::thread::sleep(Duration::from_millis(10));
    }
}

impl Running {
    /// Its controller takes the file's links to be up, and does not look at its switches again.
    pub(crate) fn start(file: &str, rig: Rig) -> Self {
        Self::with_key(file, rig, None)
    }

    pub(crate) fn with_key(file: &str, rig: Rig, key: Option<StampKey>) -> Self {
        let (domain, runtime, mut options) = (domain(file, None), Runtime::new().unwrap(), Options::default());
        let (network, entered) = (domain.network().clone(), runtime.enter());
        let fabric = runtime.block_on(Fabric::start(&network, rig.target(), rig.backend())).unwrap();
        (options.audit, options.clock_horizon) = (Duration::from_secs(3600), Duration::from_secs(120));
        let mut setup = Setup::new(domain, LinkStateSource::Given, fabric.switches());
        setup.stamp_key = key;
        let controller = Controller::start(setup, options);
        until(|| controller.is_ready());
        drop(entered);
        Self { controller, fabric, network, runtime }
    }

    /// Gives a way to send from a host, and the frames that it has got.
    pub(crate) fn plug(&self, host: &str) -> (impl Fn(&dyn Packet) + use<>, impl Fn() -> Vec<Vec<u8>> + use<>) {
        let (got, own) = (Arc::<Mutex<Vec<Vec<u8>>>>::default(), &self.network.hosts[host]);
        let (kept, macs) = (got.clone(), [self.network.nodes[&own.at.node].mac.0, own.mac.0].concat());
        let keep = move |frame: &[u8]| kept.lock().unwrap().push(frame.to_vec());
        let send = self.fabric.plug(&End::Station(host.into()), keep).unwrap();
        (
            move |packet: &dyn Packet| send(&[&macs[..], &packet.ether_type().to_be_bytes(), &packet.bytes()].concat()),
            move || got.lock().unwrap().clone(),
        )
    }
}
