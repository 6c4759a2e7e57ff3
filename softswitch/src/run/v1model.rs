//! A packet's way through v1model, in the order and with the quirks of BMv2's `simple_switch`.

use std::collections::VecDeque;
use std::time::Instant;

use super::machine::{Context, Machine, Stop};
use super::state::State;
use crate::Fault;
use crate::ir::{DROP_PORT, Program, Slot};

const INSTANCE_NORMAL: u128 = 0;
const INSTANCE_INGRESS_CLONE: u128 = 1;
const INSTANCE_RECIRCULATED: u128 = 4;

const HEADROOM: usize = 512;
const MAX_PASSES: usize = 4096;

/// A packet that waits for ingress.
#[derive(Debug, Default)]
struct Pending {
    bytes: Vec<u8>,
    preserved: Vec<(Slot, u128)>,
}

/// A program, its state, and the buffers that it works in.
#[derive(Debug)]
pub(crate) struct Pipeline {
    pub(crate) program: Program,
    pub(crate) state: State,
    original: Context,
    clone: Context,
    queue: VecDeque<Pending>,
    spare: Vec<Pending>,
}

/// One frame's stay in the switch.
struct Visit<'a> {
    program: &'a Program,
    state: &'a mut State,
    queue: &'a mut VecDeque<Pending>,
    spare: &'a mut Vec<Pending>,
    booted: Instant,
    arrived_with: usize,
    transmit: &'a mut dyn FnMut(u16, &[u8]),
}

impl Pipeline {
    pub(crate) fn new(program: Program) -> Self {
        let state = State::new(&program);
        Self {
            program,
            state,
            original: Context::default(),
            clone: Context::default(),
            queue: VecDeque::new(),
            spare: Vec::new(),
        }
    }

    /// Returns when the frame, its clones and its recirculations are all done.
    pub(crate) fn process(
        &mut self,
        port: u16,
        frame: &[u8],
        booted: Instant,
        transmit: &mut dyn FnMut(u16, &[u8]),
    ) -> Result<(), Fault> {
        let Self { program, state, original, clone, queue, spare } = self;
        queue.clear();
        let mut visit = Visit { program, state, queue, spare, booted, arrived_with: frame.len(), transmit };
        let arrival = [(program.standard.ingress_port, port.into()), (program.standard.instance_type, INSTANCE_NORMAL)];
        visit.pass(frame, &arrival, original, clone)?;
        for _ in 0..MAX_PASSES {
            let Some(pending) = visit.queue.pop_front() else { return Ok(()) };
            visit.pass(&pending.bytes, &pending.preserved, original, clone)?;
            visit.spare.push(pending);
        }
        Err(Fault::EndlessRecirculation)
    }
}

impl Visit<'_> {
    fn now_us(&self) -> u64 {
        self.booted.elapsed().as_micros() as u64 & ((1 << 48) - 1)
    }

    fn run(&mut self, block: usize, packet: &[u8], context: &mut Context) {
        let (program, now_us) = (self.program, self.now_us());
        let mut machine = Machine { program, state: self.state, context, packet, now_us };
        // The packet goes on with the headers that it has so far.
        if let Err(Stop::Reject(error)) = machine.run(&program.blocks[block]) {
            context.slots[program.standard.parser_error] = error;
        }
    }

    fn parse(&mut self, packet: &[u8], metadata: &[(Slot, u128)], context: &mut Context) {
        const PARSER: usize = 0;
        const VERIFY_CHECKSUM: usize = 1;
        context.reset(self.program);
        context.slots[self.program.standard.packet_length] = packet.len() as u128;
        for (slot, value) in metadata {
            context.slots[*slot] = *value;
        }
        self.run(PARSER, packet, context);
        self.run(VERIFY_CHECKSUM, packet, context);
    }

    fn preserved(&self, list: Option<u8>) -> impl Iterator<Item = Slot> {
        self.program.field_lists.iter().filter(move |(id, _)| Some(*id) == list).flat_map(|(_, slots)| slots.clone())
    }

    fn pass(
        &mut self,
        packet: &[u8],
        metadata: &[(Slot, u128)],
        original: &mut Context,
        clone: &mut Context,
    ) -> Result<(), Fault> {
        const INGRESS: usize = 2;
        let standard = &self.program.standard;
        let arrived_at = self.now_us();
        self.parse(packet, metadata, original);
        original.slots[standard.ingress_global_timestamp] = arrived_at.into();
        self.run(INGRESS, packet, original);

        if let Some((session, list)) = original.clone {
            for replica in 0.. {
                let Some(&(port, instance)) = self.state.sessions.get(&session).and_then(|s| s.replicas.get(replica))
                else {
                    break;
                };
                // A clone is the packet as it arrived, parsed again.
                self.parse(packet, &[(standard.ingress_port, original.slots[standard.ingress_port])], clone);
                for slot in self.preserved(list) {
                    clone.slots[slot] = original.slots[slot];
                }
                clone.slots[standard.instance_type] = INSTANCE_INGRESS_CLONE;
                clone.slots[standard.egress_rid] = instance.into();
                self.egress(port, packet, clone)?;
            }
        }
        match original.slots[standard.egress_spec] {
            DROP_PORT => Ok(()),
            port => {
                original.slots[standard.instance_type] = INSTANCE_NORMAL;
                self.egress(port as u16, packet, original)
            }
        }
    }

    fn egress(&mut self, port: u16, packet: &[u8], context: &mut Context) -> Result<(), Fault> {
        const EGRESS: usize = 3;
        const COMPUTE_CHECKSUM: usize = 4;
        const DEPARSER: usize = 5;
        let standard = &self.program.standard;
        context.slots[standard.egress_global_timestamp] = self.now_us().into();
        context.slots[standard.egress_port] = port.into();
        context.slots[standard.egress_spec] = 0;
        self.run(EGRESS, packet, context);
        if context.slots[standard.egress_spec] == DROP_PORT {
            return Ok(());
        }
        self.run(COMPUTE_CHECKSUM, packet, context);
        self.run(DEPARSER, packet, context);
        context.emitted.extend(&packet[context.parsed..]);

        let growth = context.emitted.len().saturating_sub(self.arrived_with);
        if growth > HEADROOM {
            return Err(Fault::Growth(growth));
        }
        if context.recirculate.is_none() {
            (self.transmit)(port, &context.emitted);
            return Ok(());
        }
        let mut pending = self.spare.pop().unwrap_or_default();
        pending.bytes.clone_from(&context.emitted);
        pending.preserved.clear();
        pending.preserved.extend(self.preserved(context.recirculate).map(|slot| (slot, context.slots[slot])));
        pending.preserved.push((standard.instance_type, INSTANCE_RECIRCULATED));
        self.queue.push_back(pending);
        Ok(())
    }
}
