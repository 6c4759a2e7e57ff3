//! An IS-IS speaker on the real clock, with a log.

use segscope_model::network::Port;
use segscope_routing::isis::{Config, Event, Output, Speaker, Start};
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::Level;
use tokio::time::{Duration, Instant};
use tracing::{info, warn};

#[derive(Debug)]
pub(crate) struct Igp {
    pub(crate) node: String,
    pub(crate) speaker: Speaker,
    started: Instant,
}

pub(crate) fn number_of(level: Level) -> u8 {
    if level == Level::L1 { 1 } else { 2 }
}

impl Igp {
    pub(super) fn new(node: &str, config: Config, start: Start) -> Self {
        Self { node: node.to_owned(), speaker: Speaker::new(config, start, Duration::ZERO), started: Instant::now() }
    }

    pub(crate) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn receive(&mut self, port: Port, frame: &[u8]) {
        self.speaker.receive(self.now(), port, frame);
    }

    pub(super) fn reconfigure(&mut self, config: Config) {
        self.speaker.reconfigure(self.now(), config);
    }

    pub(super) fn link_failed(&mut self, port: Port, neighbor: Mac) {
        self.speaker.link_failed(self.now(), port, neighbor);
    }

    /// Also gives the time of the next poll.
    pub(super) fn poll(&mut self) -> (Output, Instant) {
        let (output, node) = (self.speaker.poll(self.now()), &self.node);
        for event in &output.events {
            match *event {
                Event::AdjacencyUp { port: Port(port), level, neighbor } => {
                    let (neighbor, level) = (self.speaker.name_of(neighbor), number_of(level));
                    info!(
                        node,
                        event = "adjacency_up",
                        port,
                        neighbor,
                        "{node}: port {port}: level {level} adjacency with {neighbor} is up"
                    );
                }
                Event::AdjacencyDown { port: Port(port), level, neighbor, why } => {
                    let (neighbor, level) = (self.speaker.name_of(neighbor), number_of(level));
                    warn!(
                        node,
                        event = "adjacency_down",
                        port,
                        neighbor,
                        "{node}: port {port}: level {level} adjacency with {neighbor} is down: {why}"
                    );
                }
                Event::Problem(ref problem) => warn!(node, event = "isis", "{node}: {problem}"),
                _ => {}
            }
        }
        (output, self.started + self.speaker.next_due().min(self.now() + Duration::from_secs(3600)))
    }
}
