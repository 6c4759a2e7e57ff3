//! A loaded program, and one frame's stay in it, whatever the architecture.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::code::Code;
use super::machine::{Context, Machine, Stop};
use super::state::State;
use crate::Fault;
use crate::ir::{Frame, Program, Slot};

const MAX_PASSES: usize = 4096;

/// What belongs to the switch, and so outlives a program.
#[derive(Debug)]
pub(crate) struct Chassis {
    booted: Instant,
    pub(crate) clock_ahead: Duration,
    /// `None` leaves them to the chip.
    pub(crate) recirculation_ports: Option<Vec<u16>>,
}

impl Chassis {
    pub(crate) fn boot() -> Self {
        Self { booted: Instant::now(), clock_ahead: Duration::ZERO, recirculation_ports: None }
    }

    pub(super) fn uptime(&self) -> Duration {
        self.booted.elapsed().saturating_add(self.clock_ahead)
    }
}

/// A packet that waits in the switch.
#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) bytes: Vec<u8>,
    /// The metadata that v1model's recirculation keeps.
    pub(super) preserved: Vec<(Slot, u128)>,
    /// `None` if it waits for ingress.
    pub(super) egress_port: Option<u16>,
}

/// A program, its state, and the buffers that it works in.
#[derive(Debug)]
pub(crate) struct Pipeline {
    pub(crate) program: Program,
    code: Code,
    pub(crate) state: State,
    contexts: [Context; 2],
    queue: VecDeque<Pending>,
    spare: Vec<Pending>,
}

/// One frame's stay in the switch.
pub(super) struct Visit<'a> {
    pub(super) program: &'a Program,
    code: &'a Code,
    pub(super) state: &'a mut State,
    pub(super) queue: &'a mut VecDeque<Pending>,
    spare: &'a mut Vec<Pending>,
    pub(super) chassis: &'a Chassis,
    pub(super) arrived_with: usize,
    /// The time that meters see.
    arrived_us: u64,
    pub(super) transmit: &'a mut dyn FnMut(u16, &[u8]),
}

impl Pipeline {
    pub(crate) fn new(mut program: Program) -> Self {
        let (state, code) = (State::new(&program), Code::assemble(&mut program));
        let contexts = std::array::from_fn(|_| Context::new(&program, &code));
        Self { program, code, state, contexts, queue: VecDeque::new(), spare: Vec::new() }
    }

    /// Returns when the frame, its clones and its recirculations are all done.
    pub(crate) fn process(
        &mut self,
        port: u16,
        frame: &[u8],
        chassis: &Chassis,
        transmit: &mut dyn FnMut(u16, &[u8]),
    ) -> Result<(), Fault> {
        let Self { program, code, state, contexts, queue, spare } = self;
        queue.clear();
        let mut visit =
            Visit { program, code, state, queue, spare, chassis, arrived_with: frame.len(), arrived_us: 0, transmit };
        visit.arrived_us = visit.now_us();
        match &program.frame {
            Frame::V1Model(standard) => visit.through_v1model(standard, port, frame, contexts),
            Frame::Tofino(chip) => visit.through_tofino(chip, port, frame, &mut contexts[0]),
        }
    }
}

impl Visit<'_> {
    pub(super) fn now_us(&self) -> u64 {
        self.chassis.uptime().as_micros() as u64 & ((1 << 48) - 1)
    }

    /// Runs one block. Counters and meters see the packet without the `prefix` that a chip has put on it.
    pub(super) fn block(
        &mut self,
        block: usize,
        packet: &[u8],
        prefix: usize,
        context: &mut Context,
    ) -> Result<(), Stop> {
        let (program, code, now_us, length) = (self.program, self.code, self.arrived_us, packet.len() - prefix);
        Machine { program, code, state: self.state, context, packet, length, now_us }.run_block(block)
    }

    /// An empty packet, in buffers that an earlier one has used.
    pub(super) fn pending(&mut self) -> Pending {
        let mut pending = self.spare.pop().unwrap_or_default();
        pending.bytes.clear();
        pending.preserved.clear();
        Pending { egress_port: None, ..pending }
    }

    /// Handles packets until none waits.
    pub(super) fn drain(
        &mut self,
        mut handle: impl FnMut(&mut Self, &Pending) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        for _ in 0..MAX_PASSES {
            let Some(pending) = self.queue.pop_front() else { return Ok(()) };
            handle(self, &pending)?;
            self.spare.push(pending);
        }
        Err(Fault::EndlessRecirculation)
    }
}
