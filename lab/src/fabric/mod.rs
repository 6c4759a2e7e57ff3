//! Switches and the cables between them, running freely. It needs no root, and has no controller.

mod wire;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use segscope_controller::{Managed, Pipeline};
use segscope_model::network::{Attachment, Network, NodeKind, Peer, Port};
use segscope_p4src::Target;
use wire::Wire;

use crate::bmv2::Bmv2;
use crate::embedded::Embedded;
use crate::loss::Losses;
use crate::reserved::Reserved;
use crate::switch::DEVICE_ID;
use crate::{Backend, Error, STARTED_AT_ONCE};

/// Where a cable ends.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Port(Attachment),
    /// A host or a monitor.
    Station(String),
}

/// Everything stops when it is dropped.
pub struct Fabric {
    network: Network,
    target: Target,
    backend: Backend,
    pipeline: Arc<Pipeline>,
    /// The wire that leaves each end, and the other end.
    wires: BTreeMap<End, (Wire, End)>,
    addresses: BTreeMap<String, Reserved>,
    running: BTreeMap<String, Box<dyn Send + Sync>>,
}

impl Fabric {
    /// Starts a switch, with no program, for each node that is one.
    pub async fn start(network: &Network, target: Target, backend: Backend) -> Result<Self, Error> {
        let pipeline = Arc::new(backend.checked_pipeline(&network.profile, target).await?);
        let (mut wires, mut addresses) = (BTreeMap::new(), BTreeMap::new());
        for (name, node) in &network.nodes {
            for (port, used) in &node.ports {
                let at = Attachment { node: name.clone(), port: *port };
                let (near, wire) = (End::Port(at.clone()), |delay| Wire::new(delay, Losses::new(&at, used.loss)));
                match &used.peer {
                    Peer::Node { at, delay, .. } => drop(wires.insert(near, (wire(*delay)?, End::Port(at.clone())))),
                    Peer::Host(station) | Peer::Monitor(station) => {
                        let far = End::Station(station.clone());
                        wires.insert(far.clone(), (wire(Duration::ZERO)?, near.clone()));
                        wires.insert(near, (wire(Duration::ZERO)?, far));
                    }
                    _ => {}
                }
            }
            if node.kind == NodeKind::Switch {
                addresses.insert(name.clone(), Reserved::new()?);
            }
        }
        let mut fabric =
            Self { network: network.clone(), target, backend, pipeline, wires, addresses, running: BTreeMap::new() };
        let boots = fabric.addresses.keys().map(async |name| Ok::<_, Error>((name.clone(), fabric.boot(name).await?)));
        fabric.running = stream::iter(boots).buffer_unordered(STARTED_AT_ONCE).try_collect().await?;
        Ok(fabric)
    }

    /// For a controller.
    pub fn switches(&self) -> Vec<Managed> {
        let managed = |(name, reserved): (&String, &Reserved)| {
            let cpu_port = self.network.nodes[name].cpu_port(self.target);
            Managed::new(name, &reserved.address.to_string(), DEVICE_ID, cpu_port, self.pipeline.clone())
        };
        self.addresses.iter().map(managed).collect()
    }

    /// Gives `receive` what arrives at an end, in place of whatever had it. The result sends from there.
    pub fn plug<R>(&self, end: &End, receive: R) -> Result<impl Fn(&[u8]) + Send + Sync + use<R>, Error>
    where
        R: Fn(&[u8]) + Send + Sync + 'static,
    {
        let [outward, inward] = self.cable(end)?;
        inward.lead_to(Some(Arc::new(receive)));
        let outward = outward.clone();
        Ok(move |frame: &[u8]| outward.send(frame))
    }

    /// Takes the cable at a port down or up, and gives its other end.
    pub fn set_link(&self, at: &Attachment, is_up: bool) -> Result<&End, Error> {
        let end = End::Port(at.clone());
        self.cable(&end)?.iter().for_each(|wire| wire.set_up(is_up));
        Ok(&self.wires[&end].1)
    }

    pub fn is_up(&self, at: &Attachment) -> bool {
        self.wires.get(&End::Port(at.clone())).is_some_and(|(wire, _)| wire.is_up())
    }

    /// As if it had lost power.
    pub fn stop(&mut self, node: &str) {
        self.running.remove(node);
        self.ends_of(node).flat_map(|(_, end)| self.cable(&end)).for_each(|[_, inward]| inward.lead_to(None));
    }

    /// It comes back empty, at the same address.
    pub async fn restart(&mut self, node: &str) -> Result<(), Error> {
        self.stop(node);
        let process = self.boot(node).await?;
        self.running.insert(node.to_owned(), process);
        Ok(())
    }

    /// The wire that leaves an end, and the one that arrives there.
    fn cable(&self, end: &End) -> Result<[&Wire; 2], Error> {
        let (End::Port(Attachment { node: name, .. }) | End::Station(name)) = end;
        let (outward, far) = self.wires.get(end).ok_or_else(|| match (end, self.network.nodes.get(name)) {
            (End::Port(at), Some(node)) => {
                let ports: Vec<_> = node.ports.keys().map(|port| format!("{name}/{port}")).collect();
                Error::Unknown {
                    kind: "cable at",
                    name: at.to_string(),
                    hint: format!("{name} has {}", ports.join(", ")),
                }
            }
            (End::Port(_), None) => Error::unknown("node", name, self.network.nodes.keys()),
            (End::Station(_), _) => {
                Error::unknown("host", name, self.network.hosts.keys().chain(self.network.monitors.keys()))
            }
        })?;
        Ok([outward, &self.wires[far].0])
    }

    fn ends_of(&self, node: &str) -> impl Iterator<Item = (Port, End)> {
        let ports = self.network.nodes.get(node).into_iter().flat_map(|node| node.ports.keys());
        ports.map(move |port| (*port, End::Port(Attachment { node: node.to_owned(), port: *port })))
    }

    async fn boot(&self, name: &str) -> Result<Box<dyn Send + Sync>, Error> {
        let address =
            self.addresses.get(name).ok_or_else(|| Error::unknown("switch", name, self.addresses.keys()))?.address;
        let node = &self.network.nodes[name];
        let outward: BTreeMap<Port, Wire> =
            self.ends_of(name).map(|(port, end)| (port, self.wires[&end].0.clone())).collect();
        let transmit = move |port: Port, frame: &[u8]| outward.get(&port).into_iter().for_each(|wire| wire.send(frame));
        type Inlet = Arc<dyn Fn(Port, &[u8]) + Send + Sync>;
        let (process, inlet): (Box<dyn Send + Sync>, Inlet) = match self.backend {
            Backend::Embedded => {
                let process = Embedded::start(address, node, self.target, transmit).map_err(|error| error.at(name))?;
                // A frame that makes it fault is lost, as on a switch.
                let switch = process.switch.clone();
                (Box::new(process), Arc::new(move |port, frame| _ = switch.receive(port.0, frame)))
            }
            Backend::Bmv2 => {
                let process = Bmv2::start(address, node.cpu_port(self.target)).await.map_err(|error| error.at(name))?;
                let inlet = process.stream(transmit);
                (Box::new(process), Arc::new(inlet))
            }
        };
        for (port, end) in self.ends_of(name) {
            let inlet = inlet.clone();
            self.cable(&end)?[1].lead_to(Some(Arc::new(move |frame| inlet(port, frame))));
        }
        Ok(process)
    }
}

/// A switch holds its wires and they hold it, so they must be parted.
impl Drop for Fabric {
    fn drop(&mut self) {
        self.wires.values().for_each(|(wire, _)| wire.lead_to(None));
    }
}
