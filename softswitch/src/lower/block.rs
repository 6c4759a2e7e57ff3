//! Lowers the package, parsers, controls and actions.

use std::collections::HashMap;

use super::expression::{Operand, Scalar};
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Expr, Op};
use crate::syntax::ast::{self, Block, Body, Declaration, Direction, Expression, Kind};

const MAX_NESTED_BLOCKS: usize = 8;

impl<'a> Lowerer<'a> {
    pub(super) fn package(&mut self, arguments: &'a [Expression], at: &Position) -> Result<()> {
        let mut blocks = Vec::new();
        for argument in arguments {
            if let Kind::Call { callee, .. } = &argument.kind
                && let Kind::Name(name) = &callee.kind
                && let Binding::Block(block) = self.look_up(name, &argument.at)?
            {
                blocks.push((name.as_str(), block));
            } else {
                return argument.at.unsupported("an argument of `V1Switch` that is not `Name()`");
            }
        }
        let [(_, parser), _, _, _, _, _] = blocks[..] else { return at.error("`V1Switch` takes six blocks") };
        let [_, headers, metadata, standard] = &parser.parameters[..] else {
            return at.error("the parser of `V1Switch` takes four parameters");
        };
        let mut variable =
            |parameter: &'a ast::Parameter| self.ty(&parameter.field.ty, at).and_then(|ty| self.allocate(ty, at));
        let (headers, metadata, standard) = (variable(headers)?, variable(metadata)?, variable(standard)?);
        self.note_standard(&standard, at)?;
        self.note_field_lists(&metadata);

        let [h, m, s] = [headers, metadata, standard].map(Binding::Variable);
        let p = Binding::Packet;
        let signatures: [&[&Binding]; 6] =
            [&[&p, &h, &m, &s], &[&h, &m], &[&h, &m, &s], &[&h, &m, &s], &[&h, &m], &[&p, &h]];
        for (stage, ((name, block), signature)) in blocks.into_iter().zip(signatures).enumerate() {
            if block.parameters.len() != signature.len() {
                return at.error(format!("`{name}` must take {} parameters", signature.len()));
            }
            self.stage = stage;
            let bindings = signature.iter().copied().cloned().collect();
            self.program.blocks[stage] = self.collect(|this| this.inline(name, block, bindings, at))?;
        }
        Ok(())
    }

    fn note_standard(&mut self, standard: &Place, at: &Position) -> Result<()> {
        let slot =
            |name| standard.field(name).map_or_else(|| at.error("`standard_metadata_t` is missing"), |f| Ok(f.slot));
        self.program.standard = ir::Standard {
            ingress_port: slot("ingress_port")?,
            egress_spec: slot("egress_spec")?,
            egress_port: slot("egress_port")?,
            instance_type: slot("instance_type")?,
            packet_length: slot("packet_length")?,
            ingress_global_timestamp: slot("ingress_global_timestamp")?,
            egress_global_timestamp: slot("egress_global_timestamp")?,
            egress_rid: slot("egress_rid")?,
            checksum_error: slot("checksum_error")?,
            parser_error: slot("parser_error")?,
        };
        Ok(())
    }

    fn note_field_lists(&mut self, place: &Place) {
        let Type::Record(record) = &place.ty else { return };
        for field in &record.fields {
            let Some(part) = place.field(&field.name) else { continue };
            self.program.field_lists.extend(field.field_lists.iter().map(|list| (*list, part.range())));
            self.note_field_lists(&part);
        }
    }

    /// A block cannot see its caller's variables, so passing by reference is the same as P4's copying
    /// in and out, as long as no two arguments overlap.
    pub(super) fn apply_instance(
        &mut self,
        name: &'a str,
        block: &'a Block,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<()> {
        if arguments.len() != block.parameters.len() {
            return at.error(format!("`{name}` takes {} arguments", block.parameters.len()));
        }
        let mut bindings = Vec::new();
        let mut shared: Vec<Place> = Vec::new();
        for (parameter, argument) in block.parameters.iter().zip(arguments) {
            if let Kind::Name(name) = &argument.kind
                && let Binding::Packet = self.look_up(name, at)?
            {
                bindings.push(Binding::Packet);
                continue;
            }
            let ty = self.ty(&parameter.field.ty, at)?;
            let place = if parameter.direction == Direction::In && matches!(ty, Type::Bits(_)) {
                let copy = self.allocate(ty, at)?;
                self.store(&copy, argument)?;
                copy
            } else {
                let Operand::Place(place) = self.operand(argument)? else {
                    return at.unsupported("a slice as an argument");
                };
                if shared.iter().any(|other| other.slot < place.range().end && place.slot < other.range().end) {
                    return argument.at.unsupported("arguments that overlap");
                }
                shared.push(place.clone());
                place
            };
            if parameter.direction == Direction::Out {
                self.invalidate(&place);
            }
            bindings.push(Binding::Variable(place));
        }
        self.inline(name, block, bindings, at)
    }

    fn inline(&mut self, name: &'a str, block: &'a Block, bindings: Vec<Binding<'a>>, at: &Position) -> Result<()> {
        self.path.push(name);
        if self.path.len() > MAX_NESTED_BLOCKS {
            return at.unsupported(format_args!("blocks nested more than {MAX_NESTED_BLOCKS} deep"));
        }
        if self.path.len() > 1 && self.applied.contains(&self.path) {
            return at.unsupported(format_args!("applying `{name}` twice"));
        }
        self.applied.push(self.path.clone());

        let callers = self.scopes.split_off(1);
        self.scopes.push(block.parameters.iter().map(|parameter| &*parameter.field.name).zip(bindings).collect());
        block.locals.iter().try_for_each(|local| self.declare(local))?;
        match &block.body {
            Body::Apply(statements) => self.statements(statements)?,
            Body::States(states) => self.states(states, at)?,
        }
        self.scopes.truncate(1);
        self.scopes.extend(callers);
        self.path.pop();
        Ok(())
    }

    fn states(&mut self, states: &'a [ast::State], at: &Position) -> Result<()> {
        let mut ordered: Vec<_> = states.iter().collect();
        ordered.sort_by_key(|state| state.name != "start");
        if ordered.first().is_none_or(|state| state.name != "start") {
            return at.error("the parser has no state `start`");
        }
        let numbers: HashMap<&str, usize> = ordered.iter().map(|state| &*state.name).zip(0..).collect();

        let mut lowered = Vec::new();
        for state in ordered {
            let (mut keys, mut cases) = (Vec::new(), Vec::new());
            let body = self.collect(|this| {
                this.statements(&state.body)?;
                let widths: Vec<u32>;
                (keys, widths) = state.keys.iter().map(|key| this.sized(key)).collect::<Result<_>>()?;
                for (sets, target) in &state.cases {
                    let next = match numbers.get(&**target) {
                        None if target == "reject" => return state.at.unsupported("`reject`, and nor does BMv2"),
                        None if target != "accept" => return state.at.error(format!("there is no state `{target}`")),
                        next => next.copied(),
                    };
                    cases.push((this.patterns(sets, &widths, &state.at)?, next));
                }
                Ok(())
            })?;
            lowered.push(ir::State { body, keys, cases });
        }
        self.ops.push(Op::Parse(lowered));
        Ok(())
    }

    pub(super) fn action(
        &mut self,
        declaration: &'a Declaration,
        parameters: &'a [ast::Parameter],
        body: &'a [ast::Statement],
    ) -> Result<usize> {
        let mut lowered = Vec::new();
        let body = self.collect(|this| {
            for ast::Parameter { direction, field } in parameters {
                if matches!(direction, Direction::Out | Direction::InOut) {
                    return field.at.unsupported("`out` and `inout` parameters of an action");
                }
                let width = this.width(&field.ty, &field.at)?;
                let place = this.allocate(Type::Bits(width), &field.at)?;
                lowered.push((field.name.clone(), place.slot, width));
                this.bind(&field.name, Binding::Variable(place));
            }
            this.statements(body)
        })?;
        let identity = self.identity(declaration)?;
        self.program.actions.push(ir::Action { identity, parameters: lowered, body, is_used: false });
        Ok(self.program.actions.len() - 1)
    }

    /// The slot of each parameter, and what goes into it.
    pub(super) fn action_arguments(
        &mut self,
        action: usize,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Vec<(ir::Slot, Expr)>> {
        let values: Vec<Scalar> = arguments.iter().map(|argument| self.scalar(argument)).collect::<Result<_>>()?;
        let action = &mut self.program.actions[action];
        action.is_used = true;
        if values.len() != action.parameters.len() {
            return at.error(format!("`{}` takes {} arguments", action.identity.name, action.parameters.len()));
        }
        Ok(action.parameters.iter().zip(values).map(|((_, slot, width), value)| (*slot, value.fit(*width))).collect())
    }

    pub(super) fn call_action(&mut self, action: usize, arguments: &'a [Expression], at: &Position) -> Result<()> {
        let arguments = self.action_arguments(action, arguments, at)?;
        self.ops.extend(arguments.into_iter().map(|(slot, value)| Op::Set(slot, value)));
        self.ops.push(Op::Call(action));
        Ok(())
    }
}
