//! Arithmetic on numbers of a given width. A signed one is kept as its two's complement in that width.

use segscope_p4runtime::bytestring::ones;

use crate::ir::{Bits, Expr, Operator, Slot};

/// A literal has no type until it meets a value that has one.
#[derive(Debug, Clone)]
pub(super) struct Scalar {
    pub(super) expr: Expr,
    pub(super) bits: Option<Bits>,
}

/// On all 128 bits.
fn wide(operator: Operator, left: Expr, right: Expr) -> Expr {
    Expr::binary(operator, left, right, u128::MAX)
}

impl Scalar {
    pub(super) fn new(expr: Expr, bits: Bits) -> Self {
        Self { expr, bits: Some(bits) }
    }

    pub(super) fn boolean(expr: Expr) -> Self {
        Self::new(expr, Bits::BOOL)
    }

    /// The result of an extern, which takes the type of whatever it is assigned to.
    pub(super) fn result(slot: Slot) -> Self {
        Self { expr: Expr::Slot(slot), bits: None }
    }

    /// On 128 bits, with its sign.
    fn extended(self) -> Expr {
        let Some(Bits { width, signed: true }) = self.bits else { return self.expr };
        let sign = Expr::Constant(1 << (width - 1));
        wide(Operator::Subtract, wide(Operator::Xor, self.expr, sign.clone()), sign)
    }

    /// Cut or extended to this width.
    pub(super) fn fit(self, width: u32) -> Expr {
        match self.bits {
            Some(own) if own.width == width || (own.width < width && !own.signed) => self.expr,
            _ => Expr::binary(Operator::Or, self.extended(), Expr::Constant(0), ones(width)),
        }
    }

    fn typed(self, bits: Bits) -> Self {
        Self::new(self.fit(bits.width), bits)
    }

    /// The type of two operands.
    pub(super) fn common(&self, other: &Self) -> Option<Bits> {
        [self.bits, other.bits].into_iter().flatten().max_by_key(|bits| bits.width)
    }

    pub(super) fn operate(self, operator: Operator, other: Self) -> Self {
        use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, ShiftLeft, ShiftRight};
        const LITERAL: Bits = Bits { width: 128, signed: true };
        let bits = if matches!(operator, ShiftLeft | ShiftRight) { self.bits } else { self.common(&other) };
        let working = bits.unwrap_or(LITERAL);
        let (left, mask) = (self.typed(working), ones(working.width));
        let expr = match operator {
            ShiftRight if working.signed => Expr::binary(Operator::ShiftRightSigned, left.extended(), other.expr, mask),
            ShiftLeft | ShiftRight => Expr::binary(operator, left.expr, other.expr, mask),
            Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual => {
                // With the sign bit flipped, signed numbers are in the order of unsigned ones.
                let ordered = |value: Self| match working.signed {
                    true => wide(Operator::Xor, value.expr, Expr::Constant(1 << (working.width - 1))),
                    false => value.expr,
                };
                return Self::boolean(wide(operator, ordered(left), ordered(other.typed(working))));
            }
            _ => Expr::binary(operator, left.expr, other.fit(working.width), mask),
        };
        Self { expr, bits }
    }

    /// `None` if the exact result might not fit in 128 bits.
    pub(super) fn saturate(self, operator: Operator, other: Self) -> Option<Self> {
        let bits = self.common(&other).filter(|bits| bits.width < 127)?;
        let most = ones(bits.width - u32::from(bits.signed));
        let least = if bits.signed { !most } else { 0 };
        let exact = wide(operator, self.typed(bits).extended(), other.typed(bits).extended());
        let floored = wide(Operator::MaxSigned, exact, Expr::Constant(least));
        Some(Self::new(Expr::binary(Operator::MinSigned, floored, Expr::Constant(most), ones(bits.width)), bits))
    }
}
