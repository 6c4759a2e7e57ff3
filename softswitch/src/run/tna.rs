//! A packet's way through a Tofino: ingress, the traffic manager, egress, and back through a recirculation port.

use super::machine::{Context, Stop};
use super::pipeline::{Pending, Visit};
use crate::Fault;
use crate::ir::{Gress, ParserError, Tofino};

/// The first of each gress's three blocks.
const INGRESS: usize = 0;
const EGRESS: usize = 3;

/// In bytes: egress's intrinsic metadata, and the frame check sequence that its `pkt_length` counts.
const EGRESS_PREFIX: usize = 4;
const FCS: usize = 4;

/// Bits of `drop_ctl`.
const DROP_PACKET: u128 = 1;
const DROP_MIRROR: u128 = 4;

/// The chip knows whether the program has chosen a port. No port has this number.
const NO_PORT: u128 = 1 << 9;

const PARSER_ERROR_NO_MATCH: u128 = 1;
const PARSER_ERROR_PARTIAL_HDR: u128 = 2;

impl Visit<'_> {
    pub(super) fn through_tofino(
        &mut self,
        chip: &Tofino,
        port: u16,
        frame: &[u8],
        context: &mut Context,
    ) -> Result<(), Fault> {
        self.arrive(port, frame);
        self.drain(|visit, packet| {
            match packet.egress_port {
                None => visit.tofino_ingress(chip, &packet.bytes, context),
                Some(port) => visit.tofino_egress(chip, port, &packet.bytes, context),
            }
            Ok(())
        })
    }

    fn now_ns(&self) -> u64 {
        self.chassis.uptime().as_nanos() as u64 & ((1 << 48) - 1)
    }

    fn ingress_prefix(&self) -> usize {
        8 + self.program.architecture.port_metadata_bytes()
    }

    /// The parser finds the intrinsic metadata and the port's metadata in front of the frame.
    fn arrive(&mut self, port: u16, frame: &[u8]) {
        let mut packet = self.pending();
        packet.bytes.extend((u64::from(port) << 48 | self.now_ns()).to_be_bytes());
        packet.bytes.resize(self.ingress_prefix(), 0);
        packet.bytes.extend(frame);
        self.queue.push_back(packet);
    }

    /// `length` is that of the frame as ingress got it, or of a mirror's copy.
    fn enqueue(&mut self, port: u16, parts: [&[u8]; 2], most_bytes: usize, length: usize) {
        let mut packet = Pending { egress_port: Some(port), ..self.pending() };
        packet.bytes.extend([port, (length + FCS) as u16].map(u16::to_be_bytes).as_flattened());
        packet.bytes.extend(parts.into_iter().flatten().take(most_bytes));
        self.queue.push_back(packet);
    }

    fn leave(&mut self, port: u16, frame: &[u8]) {
        let is_default = || self.program.architecture.recirculates(port);
        if self.chassis.recirculation_ports.as_ref().map_or_else(is_default, |ports| ports.contains(&port)) {
            self.arrive(port, frame);
        } else {
            (self.transmit)(port, frame);
        }
    }

    /// Whether the parser came to its end. If not, the packet goes on with the headers that it has so far.
    fn parse_gress(&mut self, parser: usize, gress: &Gress, packet: &[u8], context: &mut Context) -> bool {
        context.slots[gress.global_tstamp] = self.now_ns().into();
        let Err(Stop::Reject(error)) = self.block(parser, packet, 0, context) else { return true };
        let is_short = error == ParserError::PacketTooShort as u32;
        context.slots[gress.parser_err] = if is_short { PARSER_ERROR_PARTIAL_HDR } else { PARSER_ERROR_NO_MATCH };
        false
    }

    fn control_and_deparse(&mut self, parser: usize, packet: &[u8], prefix: usize, context: &mut Context) {
        for block in [parser + 1, parser + 2] {
            // `exit` ends only its own block.
            let _ = self.block(block, packet, prefix, context);
        }
        context.emitted.extend(&packet[context.parsed..]);
    }

    fn mirror(&mut self, gress: &Gress, frame: &[u8], context: &Context) {
        if let Some((session, _)) = context.clone
            && context.slots[gress.drop_ctl] & DROP_MIRROR == 0
            && let Some(session) = self.state.sessions.get(&session)
            && let Some(&(port, _)) = session.replicas.first()
        {
            let most_bytes = usize::try_from(session.written.packet_length_bytes).ok().filter(|most| *most > 0);
            let most_bytes = most_bytes.unwrap_or(usize::MAX);
            let length = most_bytes.min(context.mirror_header.len() + frame.len());
            self.enqueue(port, [&context.mirror_header, frame], most_bytes, length);
        }
    }

    fn tofino_ingress(&mut self, chip: &Tofino, packet: &[u8], context: &mut Context) {
        context.reset(self.program);
        context.slots[chip.ucast_egress_port] = NO_PORT;
        if !self.parse_gress(INGRESS, &chip.ingress, packet, context) && !chip.reads_parser_err {
            return;
        }
        let prefix = self.ingress_prefix();
        self.control_and_deparse(INGRESS, packet, prefix, context);

        // An ingress mirror is the frame as it arrived.
        self.mirror(&chip.ingress, &packet[prefix..], context);
        match context.slots[chip.ucast_egress_port] {
            NO_PORT => {}
            _ if context.slots[chip.ingress.drop_ctl] & DROP_PACKET != 0 => {}
            port if context.slots[chip.bypass_egress] == 1 => self.leave(port as u16, &context.emitted),
            port => self.enqueue(port as u16, [&[], &context.emitted], usize::MAX, packet.len() - prefix),
        }
    }

    fn tofino_egress(&mut self, chip: &Tofino, port: u16, packet: &[u8], context: &mut Context) {
        // Nothing comes across from ingress but the bytes that its deparser wrote.
        context.reset(self.program);
        self.parse_gress(EGRESS, &chip.egress, packet, context);
        self.control_and_deparse(EGRESS, packet, EGRESS_PREFIX, context);

        // An egress mirror is the frame as it leaves.
        self.mirror(&chip.egress, &context.emitted, context);
        if context.slots[chip.egress.drop_ctl] & DROP_PACKET == 0 {
            self.leave(port, &context.emitted);
        }
    }
}
