//! v1model's externs.

use super::expression::Operand;
use super::externs::push;
use super::scalar::Scalar;
use super::types::Type;
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Algorithm, Bits, Effect, Expr, Op, Operator, Slot, Unit};
use crate::syntax::ast::{self, Declaration, Expression, Kind};

/// Places among the arguments of `V1Switch`.
const INGRESS: usize = 2;
const EGRESS: usize = 3;

fn algorithm(expression: &Expression) -> Result<Algorithm> {
    match expression.path().unwrap_or_default().as_str() {
        "HashAlgorithm.crc16" => Ok(Algorithm::Crc16),
        "HashAlgorithm.crc32" => Ok(Algorithm::Crc32),
        "HashAlgorithm.csum16" => Ok(Algorithm::Csum16),
        other => expression.at.unsupported(format_args!("the algorithm `{other}`")),
    }
}

fn unit(expression: &Expression) -> Result<Unit> {
    match expression.path().unwrap_or_default().as_str() {
        "CounterType.packets" | "MeterType.packets" => Ok(Unit::Packets),
        "CounterType.bytes" | "MeterType.bytes" => Ok(Unit::Bytes),
        "CounterType.packets_and_bytes" => Ok(Unit::Both),
        _ => expression.at.error("this is not a type of counter or meter"),
    }
}

fn result(slot: Slot) -> Operand {
    Operand::Scalar(Scalar::result(slot))
}

impl<'a> Lowerer<'a> {
    pub(super) fn v1model_instance(
        &mut self,
        declaration: &'a Declaration,
        of: &str,
        types: &'a [ast::Type],
        arguments: &'a [Expression],
    ) -> Result<Binding<'a>> {
        let identity = self.identity(declaration)?;
        Ok(match (of, arguments) {
            ("counter", [count, kind]) => {
                let counter = ir::Array { identity, size: self.array_size(count)?, unit: unit(kind)? };
                Binding::Counter(push(&mut self.program.counters, counter))
            }
            ("register", [count]) if let [ty, ..] = types => {
                let size = self.array_size(count)?;
                Binding::Register(push(&mut self.program.registers, size), self.bits(ty, &declaration.at)?)
            }
            ("direct_counter", [kind]) => {
                let counter = ir::Array { identity, size: 0, unit: unit(kind)? };
                Binding::DirectCounter(push(&mut self.program.direct_counters, counter))
            }
            ("meter", [count, kind]) => {
                let meter = ir::Array { identity, size: self.array_size(count)?, unit: unit(kind)? };
                Binding::Meter(push(&mut self.program.meters, meter))
            }
            ("action_selector", [hash, count, _]) => {
                let selector = ir::Selector {
                    identity,
                    size: self.array_size(count)?,
                    algorithm: algorithm(hash)?,
                    max_group_size: 0,
                };
                Binding::Selector(push(&mut self.program.selectors, selector))
            }
            _ => return declaration.at.unsupported(format_args!("the extern `{of}`")),
        })
    }

    pub(super) fn v1model_method(
        &mut self,
        object: &Binding,
        method: &str,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<()> {
        match (object, method, arguments) {
            (Binding::Counter(_) | Binding::DirectCounter(_), "count", _) => self.count(object, arguments, at)?,
            (&Binding::Meter(meter), "execute_meter", [index, target]) => {
                let (index, color) = (self.scalar(index)?.expr, self.allocate(Type::Bits(Bits::unsigned(2)), at)?.slot);
                self.ops.push(Effect::Meter { meter, index, color }.into());
                self.assign(target, result(color))?;
            }
            (&Binding::Register(register, bits), "read", [target, index]) => {
                let (value, index) = (self.temporary(Type::Bits(bits), target)?, self.scalar(index)?.expr);
                self.ops.push(Effect::Read { register, index, value: value.slot }.into());
                self.assign(target, Operand::Place(value))?;
            }
            (&Binding::Register(register, bits), "write", [index, value]) => {
                let index = Expr::Slot(self.temporary(Type::Bits(Bits::unsigned(32)), index)?.slot);
                let value = self.scalar(value)?.fit(bits.width);
                self.ops.push(Effect::Write { register, index, value }.into());
            }
            _ => return at.unsupported(format_args!("this call of `{method}`")),
        }
        Ok(())
    }

    pub(super) fn v1model_function(&mut self, name: &str, arguments: &'a [Expression], at: &Position) -> Result<()> {
        let op = match (name, arguments) {
            ("mark_to_drop", [standard]) if let Some(port) = self.place(standard)?.field("egress_spec") => {
                Op::Set(port.slot, Expr::Constant(ir::DROP_PORT))
            }
            ("verify", [condition, error]) => {
                Op::If(self.scalar(condition)?.expr, Vec::new(), vec![Op::Reject(self.scalar(error)?.expr)])
            }
            ("truncate", [length]) if self.stage == EGRESS => Effect::Truncate(self.scalar(length)?.expr).into(),
            ("random", [target, low, high]) => {
                let wide = |operator, left, right| Expr::binary(operator, left, right, u128::MAX);
                let (low, high) = (self.scalar(low)?.expr, self.scalar(high)?.expr);
                let count = wide(Operator::Add, wide(Operator::Subtract, high, low.clone()), Expr::Constant(1));
                let expr = wide(Operator::Add, low, wide(Operator::Remainder, Expr::Slot(self.random(at)?), count));
                return self.assign(target, Operand::Scalar(Scalar { expr, bits: None }));
            }
            ("log_msg", _) => return Ok(()),
            ("hash", [target, kind, base, data, max]) => {
                let (base, max) = (self.scalar(base)?.expr, self.scalar(max)?.expr);
                let offset = Expr::binary(Operator::Remainder, Expr::Slot(self.hash(kind, data)?), max, u128::MAX);
                let expr = Expr::binary(Operator::Add, base, offset, u128::MAX);
                return self.assign(target, Operand::Scalar(Scalar { expr, bits: None }));
            }
            ("verify_checksum" | "update_checksum", [condition, data, checksum, kind]) => {
                let condition = self.scalar(condition)?.expr;
                let then = self.collect(|this| {
                    let sum = this.hash(kind, data)?;
                    if name == "update_checksum" {
                        return this.assign(checksum, result(sum));
                    }
                    let differs = Expr::binary(Operator::NotEqual, Expr::Slot(sum), this.scalar(checksum)?.expr, 1);
                    if let ir::Frame::V1Model(standard) = &this.program.frame {
                        let flag = Op::Set(standard.checksum_error, Expr::Constant(1));
                        this.ops.push(Op::If(differs, vec![flag], Vec::new()));
                    }
                    Ok(())
                })?;
                Op::If(condition, then, Vec::new())
            }
            ("clone", [kind, session, list @ ..]) | ("clone_preserving_field_list", [kind, session, list @ ..]) => {
                if kind.path().as_deref() != Some("CloneType.I2E") || self.stage != INGRESS {
                    return at.unsupported("clones other than `CloneType.I2E` in ingress");
                }
                let field_list = list.first().map(|list| self.constant(list)).transpose()?.map(|list| list as u8);
                Effect::Clone { session: self.scalar(session)?.expr, field_list }.into()
            }
            ("recirculate_preserving_field_list", [list]) if self.stage == EGRESS => {
                Effect::Recirculate { field_list: self.constant(list)? as u8 }.into()
            }
            _ => return at.unsupported(format_args!("this call of `{name}`")),
        };
        self.ops.push(op);
        Ok(())
    }

    /// Gives the slot of the result.
    fn hash(&mut self, kind: &Expression, data: &'a Expression) -> Result<Slot> {
        let Kind::List(items) = &data.kind else { return data.at.unsupported("hashing anything but a list in braces") };
        let fields = items.iter().map(|(_, item)| self.hash_field(item)).collect::<Result<_>>()?;
        self.digest(algorithm(kind)?, fields, &data.at)
    }
}
