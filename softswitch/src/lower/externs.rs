//! What the externs of every architecture have in common.

use super::expression::Operand;
use super::scalar::Scalar;
use super::types::Type;
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{Algorithm, Bits, Effect, HashField, Slot};
use crate::syntax::ast::Expression;

const MAX_ARRAY: u128 = 1 << 20;

pub(super) fn push<T>(list: &mut Vec<T>, item: T) -> usize {
    list.push(item);
    list.len() - 1
}

impl<'a> Lowerer<'a> {
    pub(super) fn array_size(&mut self, size: &'a Expression) -> Result<usize> {
        match self.constant(size)? {
            size @ ..=MAX_ARRAY => Ok(size as usize),
            _ => size.at.unsupported(format_args!("sizes above {MAX_ARRAY}")),
        }
    }

    pub(super) fn count(&mut self, counter: &Binding, arguments: &'a [Expression], at: &Position) -> Result<()> {
        match (counter, arguments) {
            // Every hit is counted, called or not, as in BMv2.
            (Binding::DirectCounter(_), []) => {}
            (&Binding::Counter(counter), [index]) => {
                let index = self.scalar(index)?.expr;
                self.ops.push(Effect::Count { counter, index }.into());
            }
            _ => return at.unsupported("this call of `count`"),
        }
        Ok(())
    }

    /// Gives the slot of the result.
    pub(super) fn digest(&mut self, algorithm: Algorithm, fields: Vec<HashField>, at: &Position) -> Result<Slot> {
        let result = self.allocate(Type::Bits(Bits::unsigned(32)), at)?.slot;
        self.ops.push(Effect::Hash { algorithm, fields, result }.into());
        Ok(result)
    }

    /// Gives the slot of 64 random bits.
    pub(super) fn random(&mut self, at: &Position) -> Result<Slot> {
        let result = self.allocate(Type::Bits(Bits::unsigned(64)), at)?.slot;
        self.ops.push(Effect::Random(result).into());
        Ok(result)
    }

    pub(super) fn hash_field(&mut self, item: &'a Expression) -> Result<HashField> {
        let operand = self.operand(item)?;
        let only_if = if let Operand::Place(place) = &operand { place.header } else { None };
        match operand.scalar(&item.at)? {
            Scalar { expr, bits: Some(Bits { width, .. }) } => Ok(HashField { value: expr, width, only_if }),
            _ => item.at.error("this needs a width"),
        }
    }
}
