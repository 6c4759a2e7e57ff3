//! Types, and how they lie in slots.

use std::rc::Rc;

use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Bits, Expr, Operator, Slot};
use crate::syntax::ast;

pub(super) const MAX_SLOTS: usize = 1 << 16;

/// Booleans, enums and errors are all bits.
#[derive(Debug, Clone)]
pub(super) enum Type {
    Bits(Bits),
    Record(Rc<Record>),
    /// Its elements, and then the index of the next one to extract.
    Stack(Rc<Record>, usize),
}

#[derive(Debug)]
pub(super) struct Record {
    pub(super) is_header: bool,
    pub(super) fields: Vec<Field>,
    pub(super) slots: usize,
}

#[derive(Debug)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) ty: Type,
    pub(super) offset: usize,
    pub(super) field_lists: Vec<u8>,
}

impl Type {
    pub(super) fn slots(&self) -> usize {
        match self {
            Self::Bits(_) => 1,
            Self::Record(record) => record.slots,
            Self::Stack(record, size) => record.slots * size + 1,
        }
    }
}

/// Where a value of some type is stored.
#[derive(Debug, Clone)]
pub(super) struct Place {
    pub(super) slot: Slot,
    pub(super) ty: Type,
    /// The validity bit of the header that it is a field of.
    pub(super) header: Option<Slot>,
}

impl Place {
    pub(super) fn range(&self) -> std::ops::Range<Slot> {
        self.slot..self.slot + self.ty.slots()
    }

    pub(super) fn field(&self, name: &str) -> Option<Self> {
        let Type::Record(record) = &self.ty else { return None };
        let field = record.fields.iter().find(|field| field.name == name)?;
        Some(Self {
            slot: self.slot + field.offset,
            ty: field.ty.clone(),
            header: record.is_header.then_some(self.slot),
        })
    }

    pub(super) fn element(&self, index: usize) -> Option<Self> {
        let Type::Stack(record, size) = &self.ty else { return None };
        (index < *size).then(|| Self {
            slot: self.slot + index * record.slots,
            ty: Type::Record(record.clone()),
            header: None,
        })
    }

    pub(super) fn as_header(&self) -> Option<ir::Header> {
        let Type::Record(record) = &self.ty else { return None };
        let width = |field: &Field| if let Type::Bits(bits) = field.ty { Some(bits.width) } else { None };
        let widths: Vec<u32> = record.fields.iter().map(width).collect::<Option<_>>().filter(|_| record.is_header)?;
        Some(ir::Header { valid: self.slot, bytes: widths.iter().sum::<u32>() as usize / 8, widths })
    }

    pub(super) fn next_index(&self) -> Option<Slot> {
        matches!(self.ty, Type::Stack(..)).then(|| self.range().end - 1)
    }

    /// Its fields or elements.
    pub(super) fn parts(&self) -> Vec<Self> {
        match &self.ty {
            Type::Record(record) => record.fields.iter().filter_map(|field| self.field(&field.name)).collect(),
            Type::Stack(_, size) => (0..*size).filter_map(|index| self.element(index)).collect(),
            Type::Bits(_) => Vec::new(),
        }
    }

    /// Every header in it, in order.
    pub(super) fn headers(&self) -> Vec<ir::Header> {
        self.as_header().map_or_else(|| self.parts().iter().flat_map(Self::headers).collect(), |header| vec![header])
    }

    /// Two invalid headers are equal, whatever their fields hold.
    pub(super) fn equals(&self, other: &Self) -> Expr {
        let first_slots = Expr::test(Operator::Equal, Expr::Slot(self.slot), Expr::Slot(other.slot));
        let parts = self.parts().iter().zip(&other.parts()).map(|(a, b)| a.equals(b)).collect();
        let parts = Expr::joined(Operator::Both, parts);
        match &self.ty {
            Type::Bits(_) => first_slots,
            Type::Record(record) if record.is_header => Expr::test(
                Operator::Both,
                first_slots,
                Expr::test(Operator::GreaterOrEqual, parts, Expr::Slot(self.slot)),
            ),
            _ => parts,
        }
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn allocate(&mut self, ty: Type, at: &Position) -> Result<Place> {
        let slot = self.program.slot_count;
        self.program.slot_count += ty.slots();
        if self.program.slot_count > MAX_SLOTS {
            return at.unsupported(format_args!("more than {MAX_SLOTS} fields and variables"));
        }
        Ok(Place { slot, ty, header: None })
    }

    pub(super) fn ty(&mut self, ty: &'a ast::Type, at: &Position) -> Result<Type> {
        match ty {
            ast::Type::Bool => Ok(Type::Bits(Bits::BOOL)),
            ast::Type::Integer => at.unsupported("`int` for anything but a constant"),
            ast::Type::Bits { width, signed } => match self.constant(width)? {
                width @ 1..=128 => Ok(Type::Bits(Bits { width: width as u32, signed: *signed })),
                width => at.unsupported(format_args!("`bit<{width}>`: widths are 1 to 128")),
            },
            ast::Type::Named(name, _) => match self.look_up(name, at)? {
                Binding::Type(ty) => Ok(ty),
                Binding::Enum(bits, _) => Ok(Type::Bits(bits)),
                _ => at.unsupported(format_args!("`{name}` as a type")),
            },
            ast::Type::Stack(element, size) => match (self.ty(element, at)?, self.constant(size)?) {
                (Type::Record(record), size @ 1..=1024) if record.is_header => Ok(Type::Stack(record, size as usize)),
                _ => at.unsupported("a stack that is not of 1 to 1024 headers"),
            },
        }
    }

    pub(super) fn bits(&mut self, ty: &'a ast::Type, at: &Position) -> Result<Bits> {
        match self.ty(ty, at)? {
            Type::Bits(bits) => Ok(bits),
            _ => at.unsupported("a struct inside a header, a register or an enum"),
        }
    }

    pub(super) fn record(&mut self, fields: &'a [ast::Field], is_header: bool, at: &Position) -> Result<Type> {
        let mut record = Record { is_header, fields: Vec::new(), slots: is_header.into() };
        let mut bits = 0;
        for field in fields {
            if is_header {
                bits += self.bits(&field.ty, &field.at)?.width;
            }
            let ty = self.ty(&field.ty, &field.at)?;
            let lists = field.annotations.get("field_list").unwrap_or_default();
            let field_lists = lists.iter().map(|list| Ok(self.constant(list)? as u8)).collect::<Result<_>>()?;
            let offset = record.slots;
            record.slots += ty.slots().max(1);
            if record.slots > MAX_SLOTS {
                return field.at.unsupported(format_args!("more than {MAX_SLOTS} fields in one type"));
            }
            record.fields.push(Field { name: field.name.clone(), ty, offset, field_lists });
        }
        if bits % 8 != 0 {
            return at.unsupported(format_args!("a header of {bits} bits, which is not whole bytes"));
        }
        Ok(Type::Record(record.into()))
    }
}
