//! Lowers parsers and controls.

use std::collections::HashMap;

use super::types::Place;
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Bits, Op};
use crate::syntax::ast::{self, Block, Body, Expression, Kind};

impl<'a> Lowerer<'a> {
    /// The six blocks that a package is given, with their names.
    pub(super) fn package_blocks(
        &mut self,
        package: &str,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<[(&'a str, &'a Block); 6]> {
        let mut blocks = Vec::new();
        for argument in arguments {
            if let Kind::Call { callee, .. } = &argument.kind
                && let Kind::Name(name) = &callee.kind
                && let Binding::Block(block) = self.look_up(name, &argument.at)?
            {
                blocks.push((name.as_str(), block));
            } else {
                return argument.at.unsupported(format_args!("an argument of `{package}` that is not `Name()`"));
            }
        }
        blocks.try_into().or_else(|_| at.error(format!("`{package}` takes six blocks")))
    }

    pub(super) fn variable_for(&mut self, ast::Parameter { field, .. }: &'a ast::Parameter) -> Result<Place> {
        self.ty(&field.ty, &field.at).and_then(|ty| self.allocate(ty, &field.at))
    }

    /// Lowers one of the package's blocks.
    pub(super) fn stage(
        &mut self,
        stage: usize,
        name: &'a str,
        block: &'a Block,
        bindings: Vec<Binding<'a>>,
        at: &Position,
    ) -> Result<()> {
        self.stage = stage;
        self.program.blocks[stage] = self.collect(|this| this.block(name, block, bindings, at))?;
        Ok(())
    }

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
        let is_packet = |argument: &Expression| {
            matches!(argument.path().map(|name| self.look_up(&name, at)), Some(Ok(Binding::Packet)))
        };
        let packets: Vec<bool> = arguments.iter().map(is_packet).collect();
        let values = block.parameters.iter().zip(arguments).zip(&packets).filter(|(_, is_packet)| !**is_packet);
        let (parameters, arguments): (Vec<_>, Vec<_>) = values.map(|(pair, _)| pair).unzip();
        let bindings = |places: &[Place]| {
            let mut places = places.iter().cloned().map(Binding::variable);
            packets
                .iter()
                .filter_map(|is_packet| if *is_packet { Some(Binding::Packet) } else { places.next() })
                .collect()
        };

        if let Some(places) = self.shareable(&arguments) {
            let outputs =
                parameters.iter().zip(&places).filter(|(parameter, _)| parameter.direction == ast::Direction::Out);
            outputs.for_each(|(_, place)| self.invalidate(place));
            let body = self.collect(|this| this.block(name, block, bindings(&places), at))?;
            self.ops.push(Op::Scope { body, finally: Vec::new() });
            return Ok(());
        }
        let signature = self.signature(parameters)?;
        let places: Vec<Place> = signature.iter().map(|(_, place)| place.clone()).collect();
        self.call_with(&signature, &arguments, at, |this| this.block(name, block, bindings(&places), at))
    }

    /// A block cannot see its caller's variables. So where the arguments are places that do not overlap,
    /// using them directly is the same as copying in and out, and far cheaper.
    fn shareable(&mut self, arguments: &[&'a Expression]) -> Option<Vec<Place>> {
        let start = self.ops.len();
        let places: Option<Vec<Place>> =
            arguments.iter().map(|argument| argument.path().and_then(|_| self.place(argument).ok())).collect();
        let had_effects = self.ops.drain(start..).count() > 0;
        let overlap = |a: &Place, b: &Place| a.slot < b.range().end && b.slot < a.range().end;
        places.filter(|places| {
            !had_effects && (0..places.len()).all(|at| !places[..at].iter().any(|other| overlap(other, &places[at])))
        })
    }

    fn block(&mut self, name: &'a str, block: &'a Block, bindings: Vec<Binding<'a>>, at: &Position) -> Result<()> {
        self.path.push(name);
        let (is_repeat, before, first_action) =
            (self.applied.contains(&self.path), self.program.stateful_objects(), self.program.actions.len());
        self.applied.push(self.path.clone());
        self.inline(None, at, |this| {
            block
                .parameters
                .iter()
                .zip(bindings)
                .for_each(|(parameter, binding)| this.bind(&parameter.field.name, binding));
            block.locals.iter().try_for_each(|local| this.declare(local))?;
            match &block.body {
                Body::Apply(statements) => this.statements(statements),
                Body::States(states) => this.states(states, at),
            }
        })?;
        // Each application is lowered afresh, and so cannot share state with an earlier one.
        if is_repeat && self.program.stateful_objects() > before {
            return at.unsupported(format_args!("applying `{name}` twice, since it has a table or an extern"));
        }
        self.program.actions[first_action..].iter_mut().for_each(|action| action.identity.hidden |= is_repeat);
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
                let widths: Vec<Bits>;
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
            // The chip would take every later header out of the sum as well.
            if std::mem::take(&mut self.has_deposited) && cases.iter().any(|(_, next)| next.is_some()) {
                return state.at.unsupported("parsing on after `subtract_all_and_deposit`");
            }
            lowered.push(ir::State { body, keys, cases });
        }
        self.ops.push(Op::Parse(lowered));
        Ok(())
    }
}
