//! Lowers the methods of packets, headers and header stacks.

use super::Lowerer;
use super::expression::Operand;
use super::scalar::Scalar;
use super::types::{Place, Type};
use crate::error::{Position, Result};
use crate::ir::{self, Bits, Effect, Expr, Op, Operator};
use crate::syntax::ast::{self, Expression, Kind};

const INDEX: Bits = Bits::unsigned(32);

impl<'a> Lowerer<'a> {
    pub(super) fn packet_method(
        &mut self,
        method: &str,
        types: &'a [ast::Type],
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Option<Operand>> {
        match (method, types, arguments) {
            ("extract", _, [Expression { kind: Kind::Member(stack, next), .. }]) if next == "next" => {
                let stack = self.place(stack)?;
                let Some(next_index) = stack.next_index() else { return at.error("only a stack has `next`") };
                self.for_element(&stack, Expr::Slot(next_index), |element| {
                    element.headers().into_iter().map(|header| Effect::Extract(header).into()).collect()
                });
                self.ops.push(Op::Set(
                    next_index,
                    Expr::binary(Operator::Add, Expr::Slot(next_index), Expr::Constant(1), u128::MAX),
                ));
            }
            ("extract", _, [header]) => {
                let place = match types {
                    [ty] if header.path().as_deref() == Some("_") => {
                        self.ty(ty, at).and_then(|ty| self.allocate(ty, at))?
                    }
                    _ => self.place(header)?,
                };
                let Some(header) = place.as_header() else { return at.unsupported("extracting anything but a header") };
                self.ops.push(Effect::Extract(header).into());
            }
            ("lookahead", [ty], []) => {
                let ty = self.ty(ty, at)?;
                return self.lookahead(ty, at).map(|place| Some(Operand::Place(place)));
            }
            ("advance", [], [bits]) => {
                let bits = self.scalar(bits)?.expr;
                self.ops.push(Effect::Advance(bits).into());
            }
            ("emit", _, [Expression { kind: Kind::List(items), .. }]) => {
                items.iter().try_for_each(|(_, item)| {
                    self.packet_method(method, &[], std::slice::from_ref(item), at).map(drop)
                })?;
            }
            ("emit", _, [headers]) => {
                let headers = self.place(headers)?.headers();
                self.ops.push(Effect::Emit(headers).into());
            }
            _ => return at.unsupported(format_args!("this call of `{method}`")),
        }
        Ok(None)
    }

    fn lookahead(&mut self, ty: Type, at: &Position) -> Result<Place> {
        // A number is read as the only field of a header.
        let valid = self.allocate(Type::Bits(Bits::BOOL), at)?.slot;
        let result = self.allocate(ty, at)?;
        let header = match result.ty {
            Type::Bits(Bits { width, .. }) => {
                Some(ir::Header { valid, widths: vec![width], bytes: width.div_ceil(8) as usize })
            }
            _ => result.as_header(),
        };
        let Some(header) = header else { return at.unsupported("`lookahead` of a struct or a stack") };
        self.ops.push(Effect::Lookahead(header).into());
        Ok(result)
    }

    /// Does something with the element at an index that varies. One out of bounds stops the parser.
    fn for_element(&mut self, stack: &Place, index: Expr, ops: impl Fn(Place) -> Vec<Op>) {
        let cases = (0..).map_while(|at| Some((vec![at as u128], ops(stack.element(at)?)))).collect();
        self.ops.push(Op::Switch(
            index,
            cases,
            vec![Op::Reject(Expr::Constant(ir::ParserError::StackOutOfBounds as u128))],
        ));
    }

    pub(super) fn stack_member(&mut self, stack: &Place, name: &str, at: &Position) -> Result<Option<Operand>> {
        let (Type::Stack(record, size), Some(next_index)) = (&stack.ty, stack.next_index()) else { return Ok(None) };
        let last_index = Expr::binary(Operator::Subtract, Expr::Slot(next_index), Expr::Constant(1), u32::MAX.into());
        Ok(Some(match name {
            "size" => Operand::Scalar(Scalar::new(Expr::Constant(*size as u128), INDEX)),
            "lastIndex" => Operand::Scalar(Scalar::new(last_index, INDEX)),
            // P4 does not let `last` be written, so a copy will do.
            "last" => {
                let copy = self.allocate(Type::Record(record.clone()), at)?;
                self.for_element(stack, last_index, |element| vec![Op::Copy { from: element.range(), to: copy.slot }]);
                Operand::Place(copy)
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn header_method(
        &mut self,
        place: &Place,
        method: &str,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Option<Operand>> {
        match (method, arguments, place.as_header(), &place.ty) {
            ("isValid", [], Some(header), _) => {
                return Ok(Some(Operand::Scalar(Scalar::boolean(Expr::Slot(header.valid)))));
            }
            ("setInvalid", [], Some(_), _) => self.invalidate(place),
            ("setValid", [], Some(header), _) if self.program.architecture.is_tofino() => {
                self.ops.push(Op::Set(header.valid, Expr::Constant(1)));
            }
            // BMv2 zeroes a header as it becomes valid.
            ("setValid", [], Some(header), _) => {
                let fresh = place.range().map(|slot| Op::Set(slot, Expr::Constant((slot == header.valid).into())));
                self.ops.push(Op::If(Expr::Slot(header.valid), Vec::new(), fresh.collect()));
            }
            ("push_front" | "pop_front", [count], _, Type::Stack(record, size)) => {
                let count = self.constant(count)?.min(*size as u128) as usize;
                let (moved, kept, next_index) =
                    (count * record.slots, (size - count) * record.slots, place.slot + size * record.slots);
                let (from, to, emptied, step) = match method {
                    "push_front" => (place.slot, place.slot + moved, 0..count, Operator::Add),
                    _ => (place.slot + moved, place.slot, size - count..*size, Operator::Subtract),
                };
                self.ops.push(Op::Copy { from: from..from + kept, to });
                emptied.filter_map(|at| place.element(at)).for_each(|element| self.invalidate(&element));
                let bounded = [(step, count), (Operator::MaxSigned, 0), (Operator::MinSigned, *size)];
                let apply =
                    |value, (operator, by)| Expr::binary(operator, value, Expr::Constant(by as u128), u128::MAX);
                self.ops.push(Op::Set(next_index, bounded.into_iter().fold(Expr::Slot(next_index), apply)));
            }
            _ => return at.unsupported(format_args!("this call of `{method}`")),
        }
        Ok(None)
    }
}
