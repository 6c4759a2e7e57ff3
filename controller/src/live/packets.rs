//! Serves one switch's punted packets, and sends its hellos and echoes.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures::future::{Fuse, FusedFuture, FutureExt};
use segscope_model::link_state::LinkState;
use segscope_model::network::{NodeKind, Peer, Port};
use segscope_p4runtime::proto::v1::PacketIn;
use segscope_p4runtime::{Schema, Writer};
use segscope_p4src::contract::{PacketOutMode, PuntReason};
use segscope_routing::isis::Start;
use segscope_telemetry::tracer::ON_DEMAND_TAG;
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::path_tracing::Export;
use tokio::sync::{mpsc, watch};
use tokio::time::{Duration, Instant, sleep_until};

use super::turns::{Turn, turn};
use super::{Igp, Intent, Keeper, Status, lock};
use crate::link_watch::{LinkWatch, TICKS_PER_ECHO};
use crate::packet_io::packet_out;
use crate::probes::Probes;
use crate::slow_path::{Reaction, SlowPath};
use crate::stamp::Message;
use crate::{Error, Punt, Session};

/// Tells the link watch's echoes through our own switch from the clock's.
const SIGN_OF_LIFE: &[u8] = b"are you there?";
/// Between requests for the Ethernet address of a host that has not answered: at first, and at most.
const SOLICIT: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(30));
/// Packets that are served before timers get their turn.
const AT_ONCE: usize = 64;
/// With more waiting, hosts get no answers, so that the hellos among them are reached in time.
const BACKLOG: usize = 512;

type Arrival = (std::time::Instant, PacketIn);

/// What the packets have taught.
#[derive(Debug, Clone, Default)]
pub(super) struct Learned {
    pub(super) link_state: Option<Arc<LinkState>>,
    pub(super) is_in_sync: bool,
    pub(super) host_macs: BTreeMap<String, Mac>,
}

pub(super) struct Packets {
    node: String,
    writer: Writer,
    schema: Arc<Schema>,
    arrivals: mpsc::Receiver<Arrival>,
    to_clock: mpsc::Sender<Arrival>,
    intents: watch::Receiver<Intent>,
    intent: Intent,
    status: watch::Sender<Status>,
    learned: watch::Sender<Learned>,
    probes: Arc<Probes>,
    stamp: Option<mpsc::Sender<Message>>,
    start: Start,
    igp: Option<Arc<Mutex<Igp>>>,
    /// With the time between its ticks, and the time of the next.
    watch: Option<(LinkWatch, Duration, Instant)>,
    /// The hosts that have given their Ethernet address since we connected.
    resolved: BTreeSet<String>,
    solicit: (Duration, Instant),
}

impl Packets {
    pub(super) fn new(keeper: &Keeper, session: &mut Session, start: Start, learned: watch::Sender<Learned>) -> Self {
        let ((arrivals, to_clock), mut intents) = (session.client.divert_packets(), keeper.intents.clone());
        let intent = intents.borrow_and_update().clone();
        Self {
            node: keeper.switch.name.clone(),
            writer: session.client.writer().clone(),
            schema: session.schema.clone(),
            arrivals,
            to_clock,
            intents,
            intent,
            status: keeper.status.clone(),
            learned,
            probes: keeper.probes.clone(),
            stamp: keeper.probes.stamp.inbox(&keeper.switch.name).map(|inbox| inbox.messages),
            start,
            igp: None,
            watch: None,
            resolved: BTreeSet::new(),
            solicit: (SOLICIT.0, Instant::now()),
        }
    }

    pub(super) async fn run(mut self) -> Result<Infallible, Error> {
        self.configure();
        let (mut arrived, mut delays) = (Vec::new(), self.probes.stamp.link_delays.subscribe());
        delays.mark_changed();
        let (mut waiting, mut granted) = (pin!(Fuse::terminated()), None);
        loop {
            let watch_due = self.tick_watch()?;
            let [igp_due, decision_due] = self.poll_igp(granted.take())?;
            if waiting.is_terminated() && decision_due.is_some_and(|due| due <= Instant::now()) {
                waiting.set(turn().fuse());
            }
            let timers = [watch_due, igp_due, decision_due.filter(|_| waiting.is_terminated()), self.solicit_hosts()?];
            let due = timers.into_iter().flatten().min();
            tokio::select! {
                count = self.arrivals.recv_many(&mut arrived, AT_ONCE) => if count == 0 {
                    return Err(segscope_p4runtime::Error::Closed.into());
                },
                Ok(()) = self.intents.changed() => {
                    self.intent = self.intents.borrow_and_update().clone();
                    self.configure();
                }
                Ok(()) = delays.changed() => {
                    for ((_, port), delay) in delays.borrow_and_update().iter().filter(|((node, _), _)| *node == self.node) {
                        self.igp.iter().for_each(|igp| lock(igp).set_delay(*port, *delay));
                    }
                }
                turn = &mut waiting => granted = Some(turn),
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
            arrived.drain(..).try_for_each(|arrival| self.serve(arrival))?;
        }
    }

    fn configure(&mut self) {
        self.solicit = (SOLICIT.0, Instant::now());
        if let Intent::Igp { domain, config, .. } = &self.intent {
            let config = config.clone();
            match &self.igp {
                Some(igp) => lock(igp).reconfigure(config),
                None => self.igp = Some(Arc::new(Mutex::new(Igp::new(&self.node, config, self.start)))),
            }
            let network = domain.network();
            let node = &network.nodes[&self.node];
            let may_echo =
                |peer: &Peer| matches!(peer, Peer::Node { at, .. } if network.nodes[&at.node].kind != NodeKind::Frr);
            let ports = node.ports.iter().filter(|(_, used)| may_echo(&used.peer)).map(|(port, _)| *port);
            let watch = LinkWatch::new(node.mac, ports).after(self.watch.take().map(|(old, ..)| old));
            self.watch = network.echo_interval().map(|interval| (watch, interval / TICKS_PER_ECHO, Instant::now()));
        } else {
            (self.igp, self.watch) = (None, None);
            self.learned.send_if_modified(|learned| {
                std::mem::take(&mut learned.is_in_sync) | learned.link_state.take().is_some()
            });
        }
        // From now on the switch has entries to keep.
        self.start = Start::Restart;
        self.status.send_modify(|status| status.igp.clone_from(&self.igp));
    }

    fn send(&self, mode: PacketOutMode, port: Port, frame: Vec<u8>) -> Result<(), Error> {
        packet_out(&self.writer, &self.schema, mode, port, frame)
    }

    fn tick_watch(&mut self) -> Result<Option<Instant>, Error> {
        let Some((watch, interval, due)) = &mut self.watch else { return Ok(None) };
        if Instant::now() < *due {
            return Ok(Some(*due));
        }
        *due = Instant::now() + *interval;
        let (tick, echo, due) = (watch.tick(), watch.echo(), *due);
        tick.echoes.into_iter().try_for_each(|port| self.send(PacketOutMode::Send, port, echo.clone()))?;
        if tick.asks_switch {
            self.send(PacketOutMode::Echo, Port(0), SIGN_OF_LIFE.into())?;
        }
        self.igp.iter().for_each(|igp| tick.failed.iter().for_each(|(port, mac)| lock(igp).link_failed(*port, *mac)));
        Ok(Some(due))
    }

    /// Gives when it is next to be polled, and when it next needs a turn.
    fn poll_igp(&self, turn: Option<Turn>) -> Result<[Option<Instant>; 2], Error> {
        let Some(mut igp) = self.igp.as_deref().map(lock) else { return Ok([None; 2]) };
        let output = igp.poll(turn.is_some());
        output.frames.into_iter().try_for_each(|(port, frame)| self.send(PacketOutMode::Send, port, frame))?;
        self.learned.send_if_modified(|learned| {
            let is_news = output.link_state.as_ref().is_some_and(|new| Some(new) != learned.link_state.as_deref());
            learned.link_state = output.link_state.map(Arc::new).or(learned.link_state.take());
            let has_synced = !learned.is_in_sync && igp.is_in_sync();
            learned.is_in_sync |= has_synced;
            is_news || has_synced
        });
        Ok([Some(output.due), output.decision_due])
    }

    fn solicit_hosts(&mut self) -> Result<Option<Instant>, Error> {
        let (interval, due) = self.solicit;
        if due <= Instant::now() {
            self.solicit = ((interval * 2).min(SOLICIT.1), Instant::now() + interval);
            let Some(slow_path) = self.intent.domain().and_then(|domain| SlowPath::new(domain, &self.node)) else {
                return Ok(None);
            };
            let unresolved = slow_path.hosts_to_resolve().filter(|(name, _)| !self.resolved.contains(*name));
            let requests: Vec<_> = unresolved.filter_map(|(_, host)| slow_path.solicit(host)).collect();
            self.react(requests)?;
        }
        Ok(Some(self.solicit.1))
    }

    fn serve(&mut self, (received, packet): Arrival) -> Result<(), Error> {
        let clock = self.status.borrow().clock;
        let Some(punt) = Punt::decode(&self.schema, clock, received, &packet)? else { return Ok(()) };
        let watch = self.watch.as_mut().map(|(watch, ..)| watch);
        match punt.reason {
            PuntReason::Echo if punt.frame.starts_with(SIGN_OF_LIFE) => {
                watch.into_iter().for_each(LinkWatch::on_switch_answer)
            }
            PuntReason::Echo => drop(self.to_clock.try_send((received, packet))),
            PuntReason::LinkEcho => {
                let is_back = watch.is_some_and(|watch| watch.on_reply(punt.port, &punt.frame));
                self.igp.iter().filter(|_| is_back).for_each(|igp| lock(igp).link_works(punt.port));
            }
            PuntReason::Isis => self.igp.iter().for_each(|igp| lock(igp).receive(punt.port, &punt.frame)),
            PuntReason::Probe => self.react(self.hand_over(&punt).into_iter().collect())?,
            PuntReason::Stamp => _ = self.stamp.as_ref().map(|inbox| inbox.try_send(Message::Punt(punt)).is_ok()),
            PuntReason::Oam => {
                let domain = self.intent.domain().map(Arc::as_ref);
                clock.into_iter().for_each(|clock| lock(&self.probes.copies).take(&self.node, domain, clock, &punt));
                self.probes.join_copies();
            }
            _ if self.igp.iter().any(|igp| lock(igp).takes(punt.port, &punt.frame)) => {}
            PuntReason::Local if self.probes.echoes.give(&self.node, &punt) => {}
            _ if self.arrivals.len() > BACKLOG => {}
            _ => {
                let slow_path = self.intent.domain().and_then(|domain| SlowPath::new(domain, &self.node));
                self.react(slow_path.map(|slow_path| slow_path.react(&punt)).unwrap_or_default())?;
            }
        }
        Ok(())
    }

    fn react(&mut self, reactions: Vec<Reaction>) -> Result<(), Error> {
        for reaction in reactions {
            match reaction {
                Reaction::Send(port, frame) => self.send(PacketOutMode::Send, port, frame)?,
                Reaction::Route(frame) => self.send(PacketOutMode::Route, Port(0), frame)?,
                Reaction::RouteIn(id, frame) => self.send(PacketOutMode::Vrf, Port(id.0.into()), frame)?,
                Reaction::ReturnedProbe(sink, bytes) => {
                    let read = |(option, tlv)| Export::decode_from_srh(sink, &bytes, option, tlv);
                    self.probe_types().and_then(read).map(|probe| self.probes.give_to_trace(&probe));
                }
                Reaction::Learn(host, mac) => {
                    self.resolved.insert(host.clone());
                    self.learned.send_if_modified(|learned| learned.host_macs.insert(host, mac) != Some(mac));
                }
            }
        }
        Ok(())
    }

    /// Those of the option and of the TLV.
    fn probe_types(&self) -> Option<(u8, u8)> {
        Some(self.intent.domain()?.network().profile.code_points.probe_types())
    }

    /// A probe of another controller's `trace` is sent back to its source.
    fn hand_over(&self, punt: &Punt) -> Option<Reaction> {
        let (option, tlv) = self.probe_types()?;
        let probe = Export::decode(Frame::decode(&punt.frame).ok()?.payload, option, tlv)?;
        if probe.tag != ON_DEMAND_TAG {
            self.probes.give_to_collector(&probe);
        } else if !self.probes.give_to_trace(&probe) {
            return SlowPath::new(self.intent.domain()?, &self.node)?.return_probe(&probe);
        }
        None
    }
}
