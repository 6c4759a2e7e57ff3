//! A packet's way through v1model, in the order and with the quirks of BMv2's `simple_switch`.

use super::machine::{Context, Stop};
use super::pipeline::Visit;
use crate::Fault;
use crate::ir::{DROP_PORT, Slot, Standard};

const INSTANCE_NORMAL: u128 = 0;
const INSTANCE_INGRESS_CLONE: u128 = 1;
const INSTANCE_RECIRCULATED: u128 = 4;

const HEADROOM: usize = 512;

impl Visit<'_> {
    pub(super) fn through_v1model(
        &mut self,
        standard: &Standard,
        port: u16,
        frame: &[u8],
        contexts: &mut [Context; 2],
    ) -> Result<(), Fault> {
        let arrival = [(standard.ingress_port, port.into()), (standard.instance_type, INSTANCE_NORMAL)];
        self.pass(standard, frame, &arrival, contexts)?;
        self.drain(|visit, pending| visit.pass(standard, &pending.bytes, &pending.preserved, contexts))
    }

    fn run(&mut self, standard: &Standard, block: usize, packet: &[u8], context: &mut Context) {
        // The packet goes on with the headers that it has so far.
        if let Err(Stop::Reject(error)) = self.block(block, packet, 0, context) {
            context.slots[standard.parser_error] = error.into();
        }
    }

    fn parse(&mut self, standard: &Standard, packet: &[u8], metadata: &[(Slot, u128)], context: &mut Context) {
        const PARSER: usize = 0;
        const VERIFY_CHECKSUM: usize = 1;
        context.reset(self.program);
        context.slots[standard.packet_length] = packet.len() as u128;
        for (slot, value) in metadata {
            context.slots[*slot] = *value;
        }
        self.run(standard, PARSER, packet, context);
        self.run(standard, VERIFY_CHECKSUM, packet, context);
    }

    fn preserved(&self, list: Option<u8>) -> impl Iterator<Item = Slot> {
        self.program.field_lists.iter().filter(move |(id, _)| Some(*id) == list).flat_map(|(_, slots)| slots.clone())
    }

    fn pass(
        &mut self,
        standard: &Standard,
        packet: &[u8],
        metadata: &[(Slot, u128)],
        [original, clone]: &mut [Context; 2],
    ) -> Result<(), Fault> {
        const INGRESS: usize = 2;
        let arrived_at = self.now_us();
        self.parse(standard, packet, metadata, original);
        original.slots[standard.ingress_global_timestamp] = arrived_at.into();
        self.run(standard, INGRESS, packet, original);

        if let Some((session, list)) = original.clone {
            for replica in 0.. {
                let Some(&(port, instance)) = self.state.sessions.get(&session).and_then(|s| s.replicas.get(replica))
                else {
                    break;
                };
                // A clone is the packet as it arrived, parsed again. It then loses even what the parser noted.
                self.parse(standard, packet, &[(standard.ingress_port, original.slots[standard.ingress_port])], clone);
                for slots in &standard.metadata {
                    clone.slots[slots.clone()].fill(0);
                }
                clone.slots[standard.packet_length] = packet.len() as u128;
                for slot in self.preserved(list) {
                    clone.slots[slot] = original.slots[slot];
                }
                clone.slots[standard.instance_type] = INSTANCE_INGRESS_CLONE;
                clone.slots[standard.egress_rid] = instance.into();
                self.egress(standard, port, packet, clone)?;
            }
        }
        match original.slots[standard.egress_spec] {
            DROP_PORT => Ok(()),
            port => {
                original.slots[standard.instance_type] = INSTANCE_NORMAL;
                self.egress(standard, port as u16, packet, original)
            }
        }
    }

    fn egress(&mut self, standard: &Standard, port: u16, packet: &[u8], context: &mut Context) -> Result<(), Fault> {
        const EGRESS: usize = 3;
        const COMPUTE_CHECKSUM: usize = 4;
        const DEPARSER: usize = 5;
        context.slots[standard.egress_global_timestamp] = self.now_us().into();
        context.slots[standard.egress_port] = port.into();
        context.slots[standard.egress_spec] = 0;
        self.run(standard, EGRESS, packet, context);
        if context.slots[standard.egress_spec] == DROP_PORT {
            return Ok(());
        }
        self.run(standard, COMPUTE_CHECKSUM, packet, context);
        self.run(standard, DEPARSER, packet, context);
        context.emitted.extend(&packet[context.parsed..]);

        let growth = context.emitted.len().saturating_sub(self.arrived_with);
        if growth > HEADROOM {
            return Err(Fault::Growth(growth));
        }
        context.emitted.truncate(context.truncate.unwrap_or(usize::MAX));
        if context.recirculate.is_none() {
            (self.transmit)(port, &context.emitted);
            return Ok(());
        }
        let mut pending = self.pending();
        pending.bytes.extend(&context.emitted);
        pending.preserved.extend(self.preserved(context.recirculate).map(|slot| (slot, context.slots[slot])));
        pending.preserved.push((standard.instance_type, INSTANCE_RECIRCULATED));
        self.queue.push_back(pending);
        Ok(())
    }
}
