//! An IS-IS or OSPF speaker on the real clock, with a log.

use segscope_model::link_state::LinkState;
use segscope_model::network::Port;
use segscope_routing::isis::{self, Start};
use segscope_routing::ospf;
use segscope_telemetry::utc_now;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::Level;
use segscope_wire::sr::LinkDelay;
use tokio::time::{Duration, Instant};
use tracing::{info, warn};

#[derive(Debug, Clone)]
pub(crate) enum IgpConfig {
    Isis(Box<isis::Config>),
    Ospf(Box<ospf::Config>),
}

#[derive(Debug)]
pub(crate) enum Speaker {
    Isis(Box<isis::Speaker>),
    Ospf(Box<ospf::Speaker>),
}

/// The same call, to either.
macro_rules! either {
    ($speaker:expr, $it:ident => $call:expr) => {
        match $speaker {
            Speaker::Isis($it) => $call,
            Speaker::Ospf($it) => $call,
        }
    };
}

#[derive(Debug)]
pub(crate) struct Igp {
    pub(crate) node: String,
    pub(crate) speaker: Speaker,
    started: Instant,
}

pub(super) struct Polled {
    pub(super) frames: Vec<(Port, Vec<u8>)>,
    /// If it was computed anew.
    pub(super) link_state: Option<LinkState>,
    /// Of the next poll.
    pub(super) due: Instant,
    /// Of the next poll that must be allowed to compute.
    pub(super) decision_due: Option<Instant>,
}

pub(crate) fn number_of(level: Level) -> u8 {
    if level == Level::L1 { 1 } else { 2 }
}

impl Igp {
    pub(super) fn new(node: &str, config: IgpConfig, start: Start) -> Self {
        let speaker = match config {
            IgpConfig::Isis(config) => Speaker::Isis(isis::Speaker::new(*config, start, Duration::ZERO).into()),
            IgpConfig::Ospf(config) => {
                Speaker::Ospf(ospf::Speaker::new(*config, start, Duration::ZERO, utc_now().as_secs() as u32).into())
            }
        };
        Self { node: node.to_owned(), speaker, started: Instant::now() }
    }

    pub(crate) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn receive(&mut self, port: Port, frame: &[u8]) {
        match &mut self.speaker {
            Speaker::Isis(speaker) => speaker.receive(self.started.elapsed(), port, frame),
            Speaker::Ospf(_) => _ = self.takes(port, frame),
        }
    }

    /// For a frame that was sent to one of the node's addresses. Gives whether it was the IGP's.
    pub(super) fn takes(&mut self, port: Port, frame: &[u8]) -> bool {
        let Speaker::Ospf(speaker) = &mut self.speaker else { return false };
        speaker.receive(self.started.elapsed(), port, frame)
    }

    pub(super) fn reconfigure(&mut self, config: IgpConfig) {
        match (&mut self.speaker, config) {
            (Speaker::Isis(speaker), IgpConfig::Isis(config)) => speaker.reconfigure(self.started.elapsed(), *config),
            (Speaker::Ospf(speaker), IgpConfig::Ospf(config)) => speaker.reconfigure(self.started.elapsed(), *config),
            (_, other) => *self = Self::new(&self.node, other, Start::Restart),
        }
    }

    pub(super) fn link_failed(&mut self, port: Port, neighbor: Mac) {
        either!(&mut self.speaker, it => it.link_failed(self.started.elapsed(), port, neighbor));
    }

    pub(super) fn link_works(&mut self, port: Port) {
        either!(&mut self.speaker, it => it.link_works(port));
    }

    pub(super) fn set_delay(&mut self, port: Port, delay: LinkDelay) {
        if let Speaker::Isis(speaker) = &mut self.speaker {
            speaker.set_delay(self.started.elapsed(), port, delay);
        }
    }

    pub(super) fn is_in_sync(&self) -> bool {
        either!(&self.speaker, it => it.is_in_sync())
    }

    pub(super) fn poll(&mut self, may_decide: bool) -> Polled {
        either!(&mut self.speaker, it => it.hold_decision(!may_decide));
        let (now, node) = (self.now(), &self.node);
        let (frames, link_state) = match &mut self.speaker {
            Speaker::Isis(speaker) => {
                let output = speaker.poll(now);
                output.events.iter().for_each(|event| log_isis(node, speaker, event));
                (output.frames, output.link_state)
            }
            Speaker::Ospf(speaker) => {
                let output = speaker.poll(now);
                output.events.iter().for_each(|event| log_ospf(node, speaker, event));
                (output.frames, output.link_state)
            }
        };
        let decision_due =
            either!(&mut self.speaker, it => it.hold_decision(!may_decide)).map(|due| self.started + due);
        let due = either!(&self.speaker, it => it.next_due()).min(now + Duration::from_secs(3600));
        Polled { frames, link_state, due: self.started + due, decision_due }
    }
}

/// `why` is given for one that went down.
fn log_adjacency(node: &str, Port(port): Port, kind: &str, neighbor: &str, why: Option<&str>) {
    match why {
        None => info!(
            node,
            event = "adjacency_up",
            port,
            neighbor,
            "{node}: port {port}: {kind} adjacency with {neighbor} is up"
        ),
        Some(why) => warn!(
            node,
            event = "adjacency_down",
            port,
            neighbor,
            "{node}: port {port}: {kind} adjacency with {neighbor} is down: {why}"
        ),
    }
}

fn log_isis(node: &str, speaker: &isis::Speaker, event: &isis::Event) {
    let log = |port, level, neighbor, why| {
        log_adjacency(node, port, &format!("level {}", number_of(level)), &speaker.name_of(neighbor), why)
    };
    match *event {
        isis::Event::AdjacencyUp { port, level, neighbor } => log(port, level, neighbor, None),
        isis::Event::AdjacencyDown { port, level, neighbor, why } => log(port, level, neighbor, Some(why)),
        isis::Event::Problem(ref problem) => warn!(node, event = "isis", "{node}: {problem}"),
        _ => {}
    }
}

fn log_ospf(node: &str, speaker: &ospf::Speaker, event: &ospf::Event) {
    let log = |port, neighbor, why| log_adjacency(node, port, "OSPF", &speaker.name_of(neighbor), why);
    match *event {
        ospf::Event::AdjacencyUp { port, neighbor } => log(port, neighbor, None),
        ospf::Event::AdjacencyDown { port, neighbor, why } => log(port, neighbor, Some(why)),
        ospf::Event::Problem(ref problem) => warn!(node, event = "ospf", "{node}: {problem}"),
        _ => {}
    }
}
