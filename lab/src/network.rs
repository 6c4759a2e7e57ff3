//! A whole network of switches. Frames cross its links one at a time, so what happens is the same on every run.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use segscope_controller::{Plan, Session, plan};
use segscope_model::Domain;
use segscope_model::network::{Attachment, Peer, Port};
use segscope_p4src::Target;
use segscope_p4src::contract::DropReason;
use segscope_telemetry::utc_now;
use segscope_wire::ethernet::Frame;

use crate::journey::{Hop, Journey};
use crate::loss::Losses;
use crate::switch::{Switch, Visit};
use crate::{Backend, Error, STARTED_AT_ONCE};

/// The switches stop when it is dropped.
pub struct Lab {
    domain: Domain,
    switches: BTreeMap<String, Switch>,
    /// By the port that frames leave from.
    losses: BTreeMap<Attachment, Losses>,
}

/// A frame on a link.
struct InFlight {
    due: Instant,
    to: Attachment,
    frame: Vec<u8>,
    /// The hop that sent it, and its place among that hop's frames.
    sent_by: Option<(usize, usize)>,
}

impl Lab {
    /// Returns once every switch has its program, its entries and its clock.
    pub async fn start(domain: Domain, target: Target, backend: Backend) -> Result<Self, Error> {
        let pipeline = backend.checked_pipeline(&domain.network().profile, target).await?;
        let starts = domain.network().nodes.iter().map(async |(name, node)| {
            let plan = plan(&domain, target, name).unwrap_or_default();
            let switch = Switch::start(backend, node, target, &pipeline, plan).await;
            switch.map(|switch| (name.clone(), switch)).map_err(|error| error.at(name))
        });
        let mut switches: BTreeMap<String, Switch> =
            stream::iter(starts).buffer_unordered(STARTED_AT_ONCE).try_collect().await?;
        // The echoes are quicker, and the offsets better, now that nothing else is starting.
        for (name, switch) in &mut switches {
            switch.keep_clock(true).await.map_err(|error| error.at(name))?;
        }
        Ok(Self { domain, switches, losses: BTreeMap::new() })
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// What each switch was given.
    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.switches.values().map(|switch| &switch.plan)
    }

    /// How far any switch's times can be from the host's.
    pub fn clock_uncertainty(&self) -> Duration {
        self.switches.values().map(|switch| switch.clock.uncertainty()).max().unwrap_or_default()
    }

    pub fn session(&mut self, node: &str) -> Result<&mut Session, Error> {
        Ok(&mut self.switch(node)?.session)
    }

    fn switch(&mut self, node: &str) -> Result<&mut Switch, Error> {
        self.switches.get_mut(node).ok_or_else(|| Error::unknown("node", node, self.domain.network().nodes.keys()))
    }

    /// Gives one switch one frame, and follows nothing further.
    pub async fn inject(&mut self, at: &Attachment, frame: &[u8]) -> Result<Visit, Error> {
        let switch = self.switch(&at.node)?;
        let visit = async {
            switch.keep_clock(false).await?;
            let mut visit = switch.process(at.port, frame).await?;
            switch.settle(&mut visit).await.map(|()| visit)
        };
        visit.await.map_err(|error| error.at(&at.node))
    }

    /// Sends a packet from a host to its router, and follows it and its copies to their ends.
    pub async fn send(&mut self, host: &str, ether_type: u16, payload: &[u8]) -> Result<Journey, Error> {
        for (name, switch) in &mut self.switches {
            switch.keep_clock(false).await.map_err(|error| error.at(name))?;
        }
        let network = self.domain.network();
        let sender = network.hosts.get(host).ok_or_else(|| Error::unknown("host", host, network.hosts.keys()))?;
        let frame = Frame { dst: network.nodes[&sender.at.node].mac, src: sender.mac, ether_type, payload }.encode();
        let sent_at = utc_now();
        let hops = self
            .follow(InFlight { due: Instant::now(), to: sender.at.clone(), frame: frame.clone(), sent_by: None })
            .await?;
        Ok(Journey::new(&self.domain, frame, sent_at, &hops))
    }

    async fn follow(&mut self, first: InFlight) -> Result<Vec<Hop>, Error> {
        let mut hops: Vec<Hop> = Vec::new();
        // Reading a switch takes time that a probe would measure, so it waits as long as it can.
        let mut unsettled: BTreeMap<String, usize> = BTreeMap::new();
        let mut flying = vec![first];
        while let Some(next) = (0..flying.len()).min_by_key(|index| flying[*index].due) {
            let InFlight { due, to: Attachment { node, port }, frame, sent_by } = flying.remove(next);
            if let Some(earlier) = unsettled.insert(node.clone(), hops.len()) {
                self.settle(&mut hops[earlier]).await?;
            }
            wait_until(due).await;
            let mut visit = self.switch(&node)?.process(port, &frame).await.map_err(|error| error.at(&node))?;
            let (now, time) = (Instant::now(), utc_now());
            for (place, (port, frame)) in visit.sent.iter().enumerate() {
                if let Some(Peer::Node { at, delay, .. }) = peer(&self.domain, &node, *port) {
                    let (from, loss) = (
                        Attachment { node: node.clone(), port: *port },
                        self.domain.network().nodes[&node].ports[port].loss,
                    );
                    if self.losses.entry(from).or_insert_with_key(|from| Losses::new(from, loss)).takes_the_next() {
                        visit.drops.push(DropReason::LINK_LOSS);
                        continue;
                    }
                    flying.push(InFlight {
                        due: now + *delay,
                        to: at.clone(),
                        frame: frame.clone(),
                        sent_by: Some((hops.len(), place)),
                    });
                }
            }
            hops.push(Hop { node, frame, time, visit, sent_by });
        }
        for index in unsettled.into_values() {
            self.settle(&mut hops[index]).await?;
        }
        Ok(hops)
    }

    async fn settle(&mut self, hop: &mut Hop) -> Result<(), Error> {
        self.switch(&hop.node)?.settle(&mut hop.visit).await.map_err(|error| error.at(&hop.node))
    }
}

pub(crate) fn peer<'a>(domain: &'a Domain, node: &str, port: Port) -> Option<&'a Peer> {
    Some(&domain.network().nodes.get(node)?.ports.get(&port)?.peer)
}

/// Tokio's timer counts whole milliseconds, which is too coarse for a link's delay.
async fn wait_until(due: Instant) {
    if due > Instant::now() {
        let _ = tokio::task::spawn_blocking(move || std::thread::sleep(due.saturating_duration_since(Instant::now())))
            .await;
    }
}
