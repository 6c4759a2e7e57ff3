//! Lowers expressions.

use segscope_p4runtime::bytestring::ones;

use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{Expr, Op, Operator, Pattern};
use crate::syntax::ast::{Expression, KeySet, Kind};

/// A number. A literal has no width until it meets one that has.
#[derive(Debug, Clone)]
pub(super) struct Scalar {
    pub(super) expr: Expr,
    pub(super) width: Option<u32>,
}

impl Scalar {
    fn sized(expr: Expr, width: u32) -> Self {
        Self { expr, width: Some(width) }
    }

    /// Cut, if need be, to this width.
    pub(super) fn fit(self, width: u32) -> Expr {
        match self.width {
            Some(own) if own <= width => self.expr,
            _ => Expr::binary(Operator::Or, self.expr, Expr::Constant(0), ones(width)),
        }
    }
}

pub(super) enum Operand {
    Scalar(Scalar),
    Place(Place),
}

impl Operand {
    pub(super) fn scalar(self, at: &Position) -> Result<Scalar> {
        match self {
            Self::Scalar(scalar) => Ok(scalar),
            Self::Place(Place { slot, ty: Type::Bits(width), .. }) => Ok(Scalar::sized(Expr::Slot(slot), width)),
            Self::Place(_) => at.unsupported("a header or a struct in place of a number"),
        }
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn scalar(&mut self, expression: &'a Expression) -> Result<Scalar> {
        self.operand(expression)?.scalar(&expression.at)
    }

    pub(super) fn sized(&mut self, expression: &'a Expression) -> Result<(Expr, u32)> {
        match self.scalar(expression)? {
            Scalar { expr, width: Some(width) } => Ok((expr, width)),
            _ => expression.at.error("this needs a width"),
        }
    }

    pub(super) fn constant(&mut self, expression: &'a Expression) -> Result<u128> {
        match self.scalar(expression)?.expr {
            Expr::Constant(value) => Ok(value),
            _ => expression.at.unsupported("a value that is not constant here"),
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
            Kind::Number(value, width) => {
                Scalar { expr: Expr::Constant(value & ones(width.unwrap_or(128))), width: *width }
            }
            Kind::Name(name) => match self.look_up(name, at)? {
                Binding::Constant(value, width) => Scalar::sized(Expr::Constant(value), width),
                Binding::Variable(place) => return Ok(Operand::Place(place)),
                _ => return at.error(format!("`{name}` is not a value")),
            },
            Kind::Member(base, name) => return self.member(base, name, at),
            Kind::Index(parts) => {
                let (stack, index) = (self.place(&parts[0])?, self.constant(&parts[1])?);
                let element = usize::try_from(index).ok().and_then(|index| stack.element(index));
                return element
                    .map_or_else(|| at.error(format!("there is no element {index}")), |e| Ok(Operand::Place(e)));
            }
            Kind::Slice(parts) => {
                let (value, width) = self.sized(&parts[0])?;
                let (low, width) = self.slice_bounds(parts, width)?;
                Scalar::sized(Expr::binary(Operator::ShiftRight, value, Expr::Constant(low.into()), ones(width)), width)
            }
            Kind::Call { .. } => {
                return self.call(expression)?.map_or_else(|| at.unsupported("the result of this call"), Ok);
            }
            Kind::Not(value) => {
                let (value, width) = self.sized(value)?;
                Scalar::sized(Expr::binary(Operator::Xor, value, Expr::Constant(u128::MAX), ones(width)), width)
            }
            Kind::Binary(operator, operands) => self.binary(*operator, operands)?,
            Kind::Concatenate(operands) => {
                let ((high, high_width), (low, low_width)) = (self.sized(&operands[0])?, self.sized(&operands[1])?);
                let width @ ..=128 = high_width + low_width else { return at.unsupported("values above 128 bits") };
                let high = Expr::binary(Operator::ShiftLeft, high, Expr::Constant(low_width.into()), u128::MAX);
                Scalar::sized(Expr::binary(Operator::Or, high, low, u128::MAX), width)
            }
            Kind::Cast(ty, value) => {
                let width = self.width(ty, at)?;
                Scalar::sized(self.scalar(value)?.fit(width), width)
            }
            Kind::Text(_) | Kind::List(_) => return at.unsupported("a string or a list here"),
        }))
    }

    /// The low bit and the width of a slice.
    pub(super) fn slice_bounds(&mut self, [value, high, low]: &'a [Expression; 3], width: u32) -> Result<(u32, u32)> {
        let (high, low) = (self.constant(high)?, self.constant(low)?);
        if low > high || high >= width.into() {
            return value.at.error(format!("[{high}:{low}] is not a slice of {width} bits"));
        }
        Ok((low as u32, (high - low) as u32 + 1))
    }

    fn member(&mut self, base: &'a Expression, name: &str, at: &Position) -> Result<Operand> {
        let missing =
            || at.error(format!("`{name}` is not a member of this, or is not supported by the embedded switch"));
        if let Kind::Name(base) = &base.kind
            && let Binding::Enum(width, members) = self.look_up(base, at)?
        {
            let Some((_, value)) = members.iter().find(|member| member.0 == name) else { return missing() };
            return Ok(Operand::Scalar(Scalar::sized(Expr::Constant(*value), width)));
        }
        if let Kind::Call { callee, .. } = &base.kind
            && let Kind::Member(table, _) = &callee.kind
            && let Kind::Name(table) = &table.kind
            && let Binding::Table(table) = self.look_up(table, at)?
        {
            self.call(base)?;
            let hit = Expr::Slot(self.program.tables[table].hit);
            return match name {
                "hit" => Ok(Operand::Scalar(Scalar::sized(hit, 1))),
                "miss" => Ok(Operand::Scalar(Scalar::sized(Expr::binary(Operator::Xor, hit, Expr::Constant(1), 1), 1))),
                _ => missing(),
            };
        }
        self.place(base)?.field(name).map_or_else(missing, |field| Ok(Operand::Place(field)))
    }

    fn binary(&mut self, operator: Operator, [left, right]: &'a [Expression; 2]) -> Result<Scalar> {
        let a = self.scalar(left)?;
        // Effects are hoisted out of expressions, which would break short circuits and the order of evaluation.
        let effects = self.ops.len();
        let b = self.scalar(right)?;
        if self.ops.len() != effects {
            return right.at.unsupported("`apply` or `lookahead` to the right of an operator");
        }

        use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, ShiftLeft, ShiftRight};
        let is_shift = matches!(operator, ShiftLeft | ShiftRight);
        let width = if is_shift { a.width } else { a.width.max(b.width) };
        let bits = width.unwrap_or(128);
        let expr = Expr::binary(operator, a.fit(bits), if is_shift { b.expr } else { b.fit(bits) }, ones(bits));
        let compares = matches!(operator, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual);
        Ok(Scalar { expr, width: if compares { Some(1) } else { width } })
    }

    /// `packet.lookahead<T>()`.
    pub(super) fn lookahead(&mut self, ty: Type, at: &Position) -> Result<Place> {
        let (header, result) = if let Type::Bits(width) = ty {
            let valid = self.allocate(Type::Bits(1), at)?.slot;
            let header = crate::ir::Header { valid, widths: vec![width], bytes: width.div_ceil(8) as usize };
            (Some(header), self.allocate(ty, at)?)
        } else {
            let place = self.allocate(ty, at)?;
            (place.as_header(), place)
        };
        let Some(header) = header else { return at.unsupported("`lookahead` of a struct or a stack") };
        self.ops.push(Op::Extract { header, consume: false });
        Ok(result)
    }

    /// The key sets of a select case or a table entry, for keys of these widths.
    pub(super) fn patterns(&mut self, sets: &'a [KeySet], widths: &[u32], at: &Position) -> Result<Vec<Pattern>> {
        if let [KeySet::Any] = sets {
            return Ok(vec![Pattern::ANY; widths.len()]);
        }
        if sets.len() != widths.len() {
            return at.error(format!("there are {} keys, but a case has {} values", widths.len(), sets.len()));
        }
        let patterns = sets.iter().zip(widths).map(|(set, width)| {
            let mut value = |expression| Ok(self.constant(expression)? & ones(*width));
            Ok(match set {
                KeySet::Any => Pattern::ANY,
                KeySet::Value(exact) => Pattern::Masked { value: value(exact)?, mask: ones(*width) },
                KeySet::Mask(bits, mask) => Pattern::Masked { value: value(bits)? & value(mask)?, mask: value(mask)? },
                KeySet::Range(low, high) => Pattern::Range { low: value(low)?, high: value(high)? },
            })
        });
        patterns.collect()
    }
}
