//! Lowers statements, and finds what a call means.

use segscope_p4runtime::bytestring::ones;

use super::expression::Operand;
use super::scalar::Scalar;
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{Bits, Expr, Op, Operator};
use crate::syntax::ast::{Expression, Kind, Statement, SwitchCase};

impl<'a> Lowerer<'a> {
    pub(super) fn statements(&mut self, statements: &'a [Statement]) -> Result<()> {
        for statement in statements {
            match statement {
                Statement::Assign(target, value) => match &target.kind {
                    Kind::Slice(_) => self.operand(value).and_then(|value| self.assign(target, value))?,
                    _ => self.place(target).and_then(|place| self.store(&place, value))?,
                },
                Statement::Call(call) => drop(self.call(call)?),
                Statement::If(condition, then, otherwise) => {
                    let condition = self.scalar(condition)?.expr;
                    let then = self.collect(|this| this.statements(then))?;
                    let otherwise = self.collect(|this| this.statements(otherwise))?;
                    self.ops.push(Op::If(condition, then, otherwise));
                }
                Statement::Switch(value, cases) => self.switch(value, cases)?,
                Statement::Block(block) => {
                    let ops = self.collect(|this| this.statements(block))?;
                    self.ops.extend(ops);
                }
                Statement::Declare(declaration) => self.declare(declaration)?,
                Statement::Exit => self.ops.push(Op::Exit),
                Statement::Return(value, at) => {
                    match (value, self.result.clone()) {
                        (Some(value), Some(result)) => self.store(&result, value)?,
                        (Some(_), None) => return at.error("there is nothing to return a value to"),
                        (None, _) => {}
                    }
                    self.ops.push(Op::Return);
                }
            }
        }
        Ok(())
    }

    fn switch(&mut self, value: &'a Expression, cases: &'a [SwitchCase]) -> Result<()> {
        let by_action = matches!(&value.kind, Kind::Member(applied, _) if self.applied_table(applied).is_some());
        let (value, bits) = self.sized(value)?;
        let (mut lowered, mut otherwise, mut labels) = (Vec::new(), Vec::new(), Vec::new());
        for (label, body) in cases {
            labels.extend(match label {
                Some(label) if by_action => Some(self.named_action(label)?.0.index as u128),
                Some(label) => Some(self.constant(label)? & ones(bits.width)),
                None => None,
            });
            // A label without a body shares the next one's.
            let Some(body) = body else { continue };
            let (labels, ops) = (std::mem::take(&mut labels), self.collect(|this| this.statements(body))?);
            match label {
                Some(_) => lowered.push((labels, ops)),
                None => otherwise = ops,
            }
        }
        self.ops.push(Op::Switch(value, lowered, otherwise));
        Ok(())
    }

    pub(super) fn store(&mut self, place: &Place, value: &'a Expression) -> Result<()> {
        let Kind::List(items) = &value.kind else {
            let operand = self.operand(value)?;
            return self.store_operand(place, operand, &value.at);
        };
        // The items may read what they are about to replace.
        let fresh = self.allocate(place.ty.clone(), &value.at)?;
        let parts = fresh.parts();
        if parts.len() != items.len() {
            return value.at.error(format!("this list needs {} items", parts.len()));
        }
        for ((name, item), in_order) in items.iter().zip(parts) {
            let part = name.as_ref().map_or(Some(in_order), |name| fresh.field(name));
            self.store(&part.map_or_else(|| item.at.error("there is no such field"), Ok)?, item)?;
        }
        self.ops.extend(fresh.as_header().map(|header| Op::Set(header.valid, Expr::Constant(1))));
        self.store_operand(place, Operand::Place(fresh), &value.at)
    }

    pub(super) fn store_operand(&mut self, place: &Place, value: Operand, at: &Position) -> Result<()> {
        let op = match (&place.ty, value) {
            (Type::Bits(bits), value) => Op::Set(place.slot, value.scalar(at)?.fit(bits.width)),
            (ty, Operand::Place(from)) if from.ty.slots() == ty.slots() => {
                Op::Copy { from: from.range(), to: place.slot }
            }
            _ => return at.error("this is not of the type that it is assigned to"),
        };
        self.ops.push(op);
        Ok(())
    }

    /// To a field, a variable, a slice of one, or `_`.
    pub(super) fn assign(&mut self, target: &'a Expression, value: Operand) -> Result<()> {
        match &target.kind {
            Kind::Name(name) if name == "_" => Ok(()),
            Kind::Slice(parts) => {
                let (old, whole) = self.sized(&parts[0])?;
                let (low, width) = self.slice_bounds(parts, whole.width)?;
                let new = Expr::binary(
                    Operator::ShiftLeft,
                    value.scalar(&target.at)?.fit(width),
                    Expr::Constant(low.into()),
                    u128::MAX,
                );
                let kept = Expr::binary(Operator::And, old, Expr::Constant(!(ones(width) << low)), u128::MAX);
                let joined = Scalar::new(Expr::binary(Operator::Or, kept, new, u128::MAX), Bits::unsigned(whole.width));
                self.assign(&parts[0], Operand::Scalar(joined))
            }
            _ => self.place(target).and_then(|place| self.store_operand(&place, value, &target.at)),
        }
    }

    /// Leaves no header in it valid, and each stack empty.
    pub(super) fn invalidate(&mut self, place: &Place) {
        match place.as_header() {
            Some(header) => self.ops.push(Op::Set(header.valid, Expr::Constant(0))),
            None => place.parts().iter().for_each(|part| self.invalidate(part)),
        }
        self.ops.extend(place.next_index().map(|slot| Op::Set(slot, Expr::Constant(0))));
    }

    /// Gives the call's result, if it has one.
    pub(super) fn call(&mut self, call: &'a Expression) -> Result<Option<Operand>> {
        let at = &call.at;
        let Kind::Call { callee, types, arguments } = &call.kind else { return at.error("this is not a statement") };
        let (object, method) = match &callee.kind {
            Kind::Member(object, method) => (object, method.as_str()),
            Kind::Name(name) => {
                match self.look_up(name, at) {
                    Ok(Binding::Action(action)) => self.call_action(&action, arguments, at)?,
                    Ok(Binding::Function(function)) => return self.call_function(function, arguments, at),
                    _ if self.program.architecture.is_tofino() => return at.unsupported(format_args!("`{name}`")),
                    _ => self.v1model_function(name, arguments, at)?,
                }
                return Ok(None);
            }
            _ => return at.error("this cannot be called"),
        };
        let (name, binding) = match &object.kind {
            Kind::Name(name) => (name.as_str(), self.look_up(name, at)?),
            _ => ("", Binding::Value(self.operand(object)?)),
        };
        match (binding, method) {
            (Binding::Table(table), "apply") => self.ops.push(Op::Apply(table)),
            (Binding::Instance(block) | Binding::Block(block), "apply") => {
                self.apply_instance(name, block, arguments, at)?
            }
            (Binding::Value(Operand::Place(place)), _) => return self.header_method(&place, method, arguments, at),
            (Binding::Packet, _) => return self.packet_method(method, types, arguments, at),
            (binding, _) if self.program.architecture.is_tofino() => {
                return self.tna_method(&binding, method, types, arguments, at);
            }
            (binding, _) => self.v1model_method(&binding, method, arguments, at)?,
        }
        Ok(None)
    }
}
