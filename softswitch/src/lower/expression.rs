//! Lowers expressions. What they do beyond giving a value goes into operations that come before them.

use segscope_p4runtime::bytestring::ones;

use super::scalar::Scalar;
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{Bits, Expr, Op, Operator, Pattern};
use crate::syntax::ast::{self, Expression, Infix, KeySet, Kind};

#[derive(Clone)]
pub(super) enum Operand {
    Scalar(Scalar),
    Place(Place),
}

impl Operand {
    pub(super) fn scalar(self, at: &Position) -> Result<Scalar> {
        match self {
            Self::Scalar(scalar) => Ok(scalar),
            Self::Place(Place { slot, ty: Type::Bits(bits), .. }) => Ok(Scalar::new(Expr::Slot(slot), bits)),
            Self::Place(_) => at.unsupported("a header or a struct in place of a number"),
        }
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn scalar(&mut self, expression: &'a Expression) -> Result<Scalar> {
        self.operand(expression)?.scalar(&expression.at)
    }

    pub(super) fn sized(&mut self, expression: &'a Expression) -> Result<(Expr, Bits)> {
        match self.scalar(expression)? {
            Scalar { expr, bits: Some(bits) } => Ok((expr, bits)),
            _ => expression.at.unsupported("a literal without a width here"),
        }
    }

    pub(super) fn constant(&mut self, expression: &'a Expression) -> Result<u128> {
        match self.scalar(expression)?.expr {
            Expr::Constant(value) => Ok(value),
            _ => expression.at.unsupported("an index, a size or a case that is not constant"),
        }
    }

    pub(super) fn place(&mut self, expression: &'a Expression) -> Result<Place> {
        match self.operand(expression)? {
            Operand::Place(place) => Ok(place),
            Operand::Scalar(_) => expression.at.error("this is not a variable or a field"),
        }
    }

    pub(super) fn operand(&mut self, expression: &'a Expression) -> Result<Operand> {
        let at = &expression.at;
        Ok(Operand::Scalar(match &expression.kind {
            Kind::Number(value, bits) => {
                Scalar { expr: Expr::Constant(value & ones(bits.map_or(128, |b| b.width))), bits: *bits }
            }
            Kind::Name(name) => match self.look_up(name, at)? {
                Binding::Value(operand) => return Ok(operand),
                _ => return at.unsupported(format_args!("`{name}` as a value")),
            },
            Kind::Member(base, name) => return self.member(base, name, at),
            Kind::Index(parts) => {
                let (stack, index) = (self.place(&parts[0])?, self.constant(&parts[1])?);
                let element = usize::try_from(index).ok().and_then(|index| stack.element(index));
                return element
                    .map_or_else(|| at.error(format!("there is no element {index}")), |e| Ok(Operand::Place(e)));
            }
            Kind::Slice(parts) => {
                let value = self.scalar(&parts[0])?;
                let (low, width) = self.slice_bounds(parts, value.bits.map_or(128, |bits| bits.width))?;
                let expr = Expr::binary(Operator::ShiftRight, value.expr, Expr::Constant(low.into()), ones(width));
                Scalar::new(expr, Bits::unsigned(width))
            }
            Kind::Call { .. } => {
                return self.call(expression)?.map_or_else(|| at.unsupported("the result of this call"), Ok);
            }
            Kind::Not(value) => {
                let (value, bits) = self.sized(value)?;
                Scalar::new(Expr::binary(Operator::Xor, value, Expr::Constant(u128::MAX), ones(bits.width)), bits)
            }
            Kind::Infix(infix, operands) => self.infix(*infix, operands, at)?,
            Kind::Conditional(parts) => return self.conditional(parts),
            Kind::Cast(ast::Type::Integer, value) => Scalar { expr: self.scalar(value)?.fit(128), bits: None },
            Kind::Cast(ty, value) => match self.ty(ty, at)? {
                Type::Bits(bits) => Scalar::new(self.scalar(value)?.fit(bits.width), bits),
                ty => return self.temporary(ty, value).map(Operand::Place),
            },
            Kind::Text(_) | Kind::List(_) => return at.unsupported("a string or a list here"),
        }))
    }

    /// A new variable with this value.
    pub(super) fn temporary(&mut self, ty: Type, value: &'a Expression) -> Result<Place> {
        let place = self.allocate(ty, &value.at)?;
        self.store(&place, value).map(|()| place)
    }

    /// The value as it is now, whatever later operations change.
    pub(super) fn snapshot(&mut self, operand: Operand, at: &Position) -> Result<Operand> {
        let ty = match &operand {
            Operand::Scalar(Scalar { expr: Expr::Constant(_), .. } | Scalar { bits: None, .. }) => return Ok(operand),
            Operand::Scalar(Scalar { bits: Some(bits), .. }) => Type::Bits(*bits),
            Operand::Place(place) => place.ty.clone(),
        };
        let copy = self.allocate(ty, at)?;
        self.store_operand(&copy, operand, at).map(|()| Operand::Place(copy))
    }

    /// A value, and apart from the rest the operations that must come before it.
    fn apart(&mut self, expression: &'a Expression) -> Result<(Vec<Op>, Operand)> {
        let start = self.ops.len();
        let operand = self.operand(expression)?;
        Ok((self.ops.split_off(start), operand))
    }

    /// The low bit and the width of a slice.
    pub(super) fn slice_bounds(&mut self, [value, high, low]: &'a [Expression; 3], width: u32) -> Result<(u32, u32)> {
        let (high, low) = (self.constant(high)?, self.constant(low)?);
        if low > high || high >= width.into() {
            return value.at.error(format!("[{high}:{low}] is not a slice of {width} bits"));
        }
        Ok((low as u32, (high - low) as u32 + 1))
    }

    /// The table that an expression such as `t.apply()` applies.
    pub(super) fn applied_table(&self, expression: &Expression) -> Option<usize> {
        let Kind::Call { callee, .. } = &expression.kind else { return None };
        let Kind::Member(table, _) = &callee.kind else { return None };
        if let Binding::Table(table) = self.look_up(&table.path()?, &table.at).ok()? { Some(table) } else { None }
    }

    fn member(&mut self, base: &'a Expression, name: &str, at: &Position) -> Result<Operand> {
        let missing =
            || at.error(format!("`{name}` is not a member of this, or is not supported by the embedded switch"));
        if let Kind::Name(base) = &base.kind
            && let Binding::Enum(bits, members) = self.look_up(base, at)?
        {
            let Some((_, value)) = members.iter().find(|member| member.0 == name) else { return missing() };
            return Ok(Operand::Scalar(Scalar::new(Expr::Constant(*value), bits)));
        }
        if let Some(table) = self.applied_table(base) {
            self.call(base)?;
            let table = &self.program.tables[table];
            return Ok(Operand::Scalar(match name {
                "hit" => Scalar::boolean(Expr::Slot(table.hit)),
                "miss" => Scalar::boolean(Expr::test(Operator::Equal, Expr::Slot(table.hit), Expr::Constant(0))),
                "action_run" => Scalar::new(Expr::Slot(table.action_run), Bits::unsigned(32)),
                _ => return missing(),
            }));
        }
        self.reads_parser_err |= name == "parser_err";
        let place = self.place(base)?;
        match place.field(name) {
            Some(field) => Ok(Operand::Place(field)),
            None => self.stack_member(&place, name, at)?.map_or_else(missing, Ok),
        }
    }

    fn infix(&mut self, infix: Infix, [left, right]: &'a [Expression; 2], at: &Position) -> Result<Scalar> {
        let mut a = self.operand(left)?;
        if let (Infix::Plain(operator @ (Operator::Equal | Operator::NotEqual)), Operand::Place(place)) = (infix, &a)
            && !matches!(place.ty, Type::Bits(_))
        {
            let a = self.temporary(place.ty.clone(), left)?;
            let equal = a.equals(&self.temporary(a.ty.clone(), right)?);
            return Ok(Scalar::boolean(Expr::test(operator, equal, Expr::Constant(1))));
        }

        let (mut effects, b) = self.apart(right)?;
        let b = b.scalar(at)?;
        if !effects.is_empty() {
            if let Infix::Logical { decided_by } = infix {
                let result = self.allocate(Type::Bits(Bits::BOOL), at)?.slot;
                effects.push(Op::Set(result, b.expr));
                let goes_on = Expr::test(Operator::NotEqual, Expr::Slot(result), Expr::Constant(decided_by.into()));
                self.ops.extend([Op::Set(result, a.scalar(at)?.expr), Op::If(goes_on, effects, Vec::new())]);
                return Ok(Scalar::boolean(Expr::Slot(result)));
            }
            a = self.snapshot(a, at)?;
            self.ops.extend(effects);
        }

        let a = a.scalar(at)?;
        match (infix, a.bits, b.bits) {
            (Infix::Logical { decided_by }, ..) => Ok(Scalar::boolean(Expr::test(
                if decided_by { Operator::Either } else { Operator::Both },
                a.expr,
                b.expr,
            ))),
            // p4c folds 0 / x away, and BMv2 divides by nothing else that varies.
            (Infix::Plain(Operator::Divide | Operator::Remainder), ..)
                if !matches!((&a.expr, &b.expr), (Expr::Constant(0), _) | (_, Expr::Constant(1..))) =>
            {
                at.unsupported("division by anything but a positive constant")
            }
            (Infix::Plain(operator), ..) => Ok(a.operate(operator, b)),
            (Infix::Saturating(operator), ..) => {
                a.saturate(operator, b).map_or_else(|| at.unsupported("saturation at this width"), Ok)
            }
            (Infix::Concatenate, Some(high), Some(low)) if high.width + low.width <= 128 => {
                let shifted = Expr::binary(Operator::ShiftLeft, a.expr, Expr::Constant(low.width.into()), u128::MAX);
                Ok(Scalar::new(
                    Expr::binary(Operator::Or, shifted, b.expr, u128::MAX),
                    Bits { width: high.width + low.width, ..high },
                ))
            }
            (Infix::Concatenate, ..) => at.unsupported("`++` without widths, or above 128 bits"),
        }
    }

    fn conditional(&mut self, [condition, then, otherwise]: &'a [Expression; 3]) -> Result<Operand> {
        let at = &condition.at;
        let condition = self.scalar(condition)?.expr;
        if let Expr::Constant(holds) = condition {
            return self.operand(if holds != 0 { then } else { otherwise });
        }
        let branches = [self.apart(then)?, self.apart(otherwise)?];
        let ty = branches.iter().find_map(|(_, operand)| match operand {
            Operand::Place(place) => Some(place.ty.clone()),
            Operand::Scalar(scalar) => scalar.bits.map(Type::Bits),
        });
        let result = self.allocate(ty.clone().unwrap_or(Type::Bits(Bits::unsigned(128))), at)?;
        let [then, otherwise] = branches.map(|(effects, operand)| {
            self.collect(|this| {
                this.ops.extend(effects);
                this.store_operand(&result, operand, at)
            })
        });
        self.ops.push(Op::If(condition, then?, otherwise?));
        Ok(if ty.is_some() { Operand::Place(result) } else { Operand::Scalar(Scalar::result(result.slot)) })
    }

    /// The key sets of a select case or a table entry, for keys of these types.
    pub(super) fn patterns(&mut self, sets: &'a [KeySet], keys: &[Bits], at: &Position) -> Result<Vec<Pattern>> {
        if let [KeySet::Any] = sets {
            return Ok(vec![Pattern::ANY; keys.len()]);
        }
        if sets.len() != keys.len() {
            return at.error(format!("there are {} keys, but a case has {} values", keys.len(), sets.len()));
        }
        let patterns = sets.iter().zip(keys).map(|(set, key)| {
            let mut value = |expression| Ok(self.constant(expression)? & ones(key.width));
            Ok(match set {
                KeySet::Any => Pattern::ANY,
                KeySet::Value(exact) => Pattern::Masked { value: value(exact)?, mask: ones(key.width) },
                KeySet::Mask(bits, mask) => Pattern::Masked { value: value(bits)? & value(mask)?, mask: value(mask)? },
                KeySet::Range(..) if key.signed => return at.unsupported("a range of signed numbers"),
                KeySet::Range(low, high) => Pattern::Range { low: value(low)?, high: value(high)? },
            })
        });
        patterns.collect()
    }
}
