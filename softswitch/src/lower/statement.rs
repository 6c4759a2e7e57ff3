//! Lowers statements, and finds what a call means.

use segscope_p4runtime::bytestring::ones;

use super::expression::{Operand, Scalar};
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::Result;
use crate::ir::{Expr, Op, Operator};
use crate::syntax::ast::{Expression, Kind, Statement};

impl<'a> Lowerer<'a> {
    pub(super) fn statements(&mut self, statements: &'a [Statement]) -> Result<()> {
        for statement in statements {
            match statement {
                Statement::Assign(target, value) => match &target.kind {
                    Kind::Slice(_) => self.scalar(value).and_then(|value| self.assign(target, value))?,
                    _ => self.place(target).and_then(|place| self.store(&place, value))?,
                },
                Statement::Call(call) => drop(self.call(call)?),
                Statement::If(condition, then, otherwise) => {
                    let condition = self.scalar(condition)?.expr;
                    let then = self.collect(|this| this.statements(then))?;
                    let otherwise = self.collect(|this| this.statements(otherwise))?;
                    self.ops.push(Op::If(condition, then, otherwise));
                }
                Statement::Block(block) => {
                    let ops = self.collect(|this| this.statements(block))?;
                    self.ops.extend(ops);
                }
                Statement::Declare(declaration) => self.declare(declaration)?,
            }
        }
        Ok(())
    }

    pub(super) fn store(&mut self, place: &Place, value: &'a Expression) -> Result<()> {
        let op = match (&place.ty, self.operand(value)?) {
            (Type::Bits(width), operand) => Op::Set(place.slot, operand.scalar(&value.at)?.fit(*width)),
            (ty, Operand::Place(from)) if from.ty.slots() == ty.slots() => {
                Op::Copy { from: from.range(), to: place.slot }
            }
            _ => return value.at.error("this is not of the type that it is assigned to"),
        };
        self.ops.push(op);
        Ok(())
    }

    /// To a field, a variable, or a slice of one.
    pub(super) fn assign(&mut self, target: &'a Expression, value: Scalar) -> Result<()> {
        if let Kind::Slice(parts) = &target.kind {
            let (old, whole) = self.sized(&parts[0])?;
            let (low, width) = self.slice_bounds(parts, whole)?;
            let new = Expr::binary(Operator::ShiftLeft, value.fit(width), Expr::Constant(low.into()), u128::MAX);
            let kept = Expr::binary(Operator::And, old, Expr::Constant(!(ones(width) << low)), u128::MAX);
            let expr = Expr::binary(Operator::Or, kept, new, u128::MAX);
            return self.assign(&parts[0], Scalar { expr, width: Some(whole) });
        }
        let Place { slot, ty: Type::Bits(width), .. } = self.place(target)? else {
            return target.at.error("a number cannot be assigned to this");
        };
        self.ops.push(Op::Set(slot, value.fit(width)));
        Ok(())
    }

    pub(super) fn invalidate(&mut self, place: &Place) {
        self.ops.extend(place.headers().iter().map(|header| Op::Set(header.valid, Expr::Constant(0))));
    }

    /// Gives the call's result, if it has one.
    pub(super) fn call(&mut self, call: &'a Expression) -> Result<Option<Operand>> {
        let at = &call.at;
        let Kind::Call { callee, ty, arguments } = &call.kind else { return at.error("this is not a statement") };
        let (object, method) = match &callee.kind {
            Kind::Member(object, method) => (object, method.as_str()),
            Kind::Name(name) => {
                match self.look_up(name, at) {
                    Ok(Binding::Action(action)) => self.call_action(action, arguments, at)?,
                    _ => self.extern_function(name, arguments, at)?,
                }
                return Ok(None);
            }
            _ => return at.error("this cannot be called"),
        };
        let (name, binding) = match &object.kind {
            Kind::Name(name) => (name.as_str(), self.look_up(name, at)?),
            _ => ("", Binding::Variable(self.place(object)?)),
        };
        match (binding, method, &arguments[..]) {
            (Binding::Table(table), "apply", []) => self.ops.push(Op::Apply(table)),
            (Binding::Instance(block), "apply", _) => self.apply_instance(name, block, arguments, at)?,
            (Binding::Variable(place), "isValid", []) if let Some(header) = place.as_header() => {
                return Ok(Some(Operand::Scalar(Scalar { expr: Expr::Slot(header.valid), width: Some(1) })));
            }
            (Binding::Variable(place), "setValid" | "setInvalid", []) if let Some(header) = place.as_header() => {
                self.ops.push(Op::Set(header.valid, Expr::Constant((method == "setValid").into())));
            }
            (Binding::Packet, "extract", [header]) => {
                let Some(header) = self.place(header)?.as_header() else {
                    return at.error("only a header can be extracted");
                };
                self.ops.push(Op::Extract { header, consume: true });
            }
            (Binding::Packet, "lookahead", []) if let Some(ty) = ty => {
                let ty = self.ty(ty, at)?;
                return self.lookahead(ty, at).map(|place| Some(Operand::Place(place)));
            }
            (Binding::Packet, "emit", [headers]) => {
                let headers = self.place(headers)?.headers();
                self.ops.extend(headers.into_iter().map(Op::Emit));
            }
            (binding, ..) => self.extern_method(&binding, method, arguments, at)?,
        }
        Ok(None)
    }
}
