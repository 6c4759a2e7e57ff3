//! One running switch, with its controller.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use segscope_controller::{Clock, Pipeline, Plan, Punt, Session, drop_counts};
use segscope_model::network::{Node, Port};
use segscope_p4src::Target;
use segscope_p4src::contract::{DROP_REASONS, DropReason};

use crate::bmv2::Bmv2;
use crate::embedded::Embedded;
use crate::reserved::Reserved;
use crate::{Backend, Error};

pub(crate) const DEVICE_ID: u64 = 0;

/// A lab's switches never outlive their controller, so a short clock table does, and starts sooner.
const CLOCK_HORIZON: Duration = Duration::from_secs(120);

/// Frames, and the ports that they left by.
pub(crate) type Frames = Vec<(Port, Vec<u8>)>;

/// All that a switch did with one frame.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Visit {
    /// In the order of their ports.
    pub sent: Vec<(Port, Vec<u8>)>,
    pub punts: Vec<Punt>,
    pub drops: Vec<DropReason>,
}

enum Process {
    /// With what it has sent.
    Embedded(Embedded, mpsc::Receiver<(Port, Vec<u8>)>),
    Bmv2(Box<Bmv2>),
}

pub(crate) struct Switch {
    pub(crate) session: Session,
    pub(crate) plan: Plan,
    pub(crate) clock: Clock,
    clock_set: Instant,
    /// The drop counters when they were last read.
    dropped: Vec<u64>,
    process: Process,
    _reserved: Reserved,
}

impl Switch {
    pub(crate) async fn start(
        backend: Backend,
        node: &Node,
        target: Target,
        pipeline: &Pipeline,
        plan: Plan,
    ) -> Result<Self, Error> {
        let cpu_port = node.cpu_port(target);
        let reserved = Reserved::new()?;
        let (address, (transmit, sent)) = (reserved.address, mpsc::channel());
        let transmit = move |port, frame: &[u8]| drop(transmit.send((port, frame.to_vec())));
        let process = match backend {
            Backend::Embedded => Process::Embedded(Embedded::start(address, node, target, transmit)?, sent),
            Backend::Bmv2 => Process::Bmv2(Bmv2::start(address, cpu_port).await?.into()),
        };
        let mut session = Session::open(&address.to_string(), DEVICE_ID, cpu_port, pipeline).await?;
        session.reconcile(&plan).await?;
        let (clock, _) = session.set_clock(&plan, CLOCK_HORIZON).await?;
        Ok(Self {
            session,
            plan,
            clock,
            clock_set: Instant::now(),
            dropped: vec![0; DROP_REASONS.len() + 1],
            process,
            _reserved: reserved,
        })
    }

    /// With `force`, even if it was done a short while ago.
    pub(crate) async fn keep_clock(&mut self, force: bool) -> Result<(), Error> {
        if force || self.clock_set.elapsed() > CLOCK_HORIZON / 4 {
            (self.clock, _) = self.session.set_clock(&self.plan, CLOCK_HORIZON).await?;
            self.clock_set = Instant::now();
        }
        Ok(())
    }

    /// Gives the frames that the switch sent. [`Self::settle`] adds the rest.
    pub(crate) async fn process(&mut self, port: Port, frame: &[u8]) -> Result<Visit, Error> {
        let mut sent = match &mut self.process {
            Process::Embedded(embedded, sent) => {
                embedded.switch.receive(port.0, frame).map(|()| sent.try_iter().collect())?
            }
            Process::Bmv2(switch) => switch.process(port, frame).await?,
        };
        sent.sort_by_key(|(port, _)| *port);
        Ok(Visit { sent, ..Visit::default() })
    }

    /// Adds what was punted and dropped since the last call.
    pub(crate) async fn settle(&mut self, visit: &mut Visit) -> Result<(), Error> {
        visit.punts = self.session.take_punts().await?;
        for ((reason, count), before) in
            drop_counts(self.session.device(), self.session.schema()).await?.into_iter().zip(&mut self.dropped)
        {
            visit.drops.extend((*before..count.packets).map(|_| reason));
            *before = count.packets;
        }
        Ok(())
    }
}
