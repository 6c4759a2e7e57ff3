//! The externs of TNA and T2NA.

use super::expression::Operand;
use super::externs::push;
use super::scalar::Scalar;
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Algorithm, Bits, Effect, Expr, HashField, Op, Operator, Slot, Unit};
use crate::syntax::ast::{self, Declaration, Declared, Expression, Kind};

const MAX_MIRROR_HEADER: usize = 32;

/// Places among the arguments of `Pipeline`.
const PARSERS: [usize; 2] = [0, 3];
const DEPARSERS: [usize; 2] = [2, 5];

const WORD: Bits = Bits::unsigned(16);

fn algorithm(expression: &Expression) -> Result<Algorithm> {
    match expression.path().unwrap_or_default().as_str() {
        "HashAlgorithm_t.CRC16" => Ok(Algorithm::Crc16),
        "HashAlgorithm_t.CRC32" => Ok(Algorithm::Crc32),
        other => expression.at.unsupported(format_args!("the algorithm `{other}`")),
    }
}

fn unit(expression: &Expression) -> Result<Unit> {
    match expression.path().unwrap_or_default().as_str() {
        "CounterType_t.PACKETS" | "MeterType_t.PACKETS" => Ok(Unit::Packets),
        "CounterType_t.BYTES" | "MeterType_t.BYTES" => Ok(Unit::Bytes),
        "CounterType_t.PACKETS_AND_BYTES" => Ok(Unit::Both),
        _ => expression.at.error("this is not a type of counter or meter"),
    }
}

fn word(value: Expr) -> HashField {
    HashField { value, width: WORD.width, only_if: None }
}

fn complement(slot: Slot) -> Expr {
    Expr::binary(Operator::Xor, Expr::Slot(slot), Expr::Constant(0xffff), 0xffff)
}

impl<'a> Lowerer<'a> {
    pub(super) fn tna_instance(
        &mut self,
        declaration: &'a Declaration,
        of: &str,
        types: &'a [ast::Type],
        arguments: &'a [Expression],
    ) -> Result<Binding<'a>> {
        let (identity, at) = (self.identity(declaration)?, &declaration.at);
        Ok(match (of, arguments) {
            ("Pipeline", _) => Binding::Pipeline(arguments),
            ("Counter", [count, kind]) => {
                let counter = ir::Array { identity, size: self.array_size(count)?, unit: unit(kind)? };
                Binding::Counter(push(&mut self.program.counters, counter))
            }
            ("DirectCounter", [kind]) => {
                let counter = ir::Array { identity, size: 0, unit: unit(kind)? };
                Binding::DirectCounter(push(&mut self.program.direct_counters, counter))
            }
            ("Meter", [count, kind]) => {
                let meter = ir::Array { identity, size: self.array_size(count)?, unit: unit(kind)? };
                Binding::Meter(push(&mut self.program.meters, meter))
            }
            ("Hash", [kind]) if let [ty] = types => Binding::Hash(algorithm(kind)?, self.bits(ty, at)?),
            ("ActionProfile", [count]) => Binding::Profile(identity, self.array_size(count)?),
            // P4Runtime knows a profile and its selector as one object, by the profile's name.
            ("ActionSelector", [profile, hash, mode, max_group_size, _])
                if mode.path().as_deref() == Some("SelectorMode_t.FAIR") =>
            {
                let named = |name: &Expression| self.look_up(&name.path().unwrap_or_default(), at);
                let (Binding::Profile(identity, size), Binding::Hash(algorithm, _)) = (named(profile)?, named(hash)?)
                else {
                    return at.error("a selector takes an `ActionProfile` and a `Hash`");
                };
                let max_group_size = self.array_size(max_group_size)?;
                let selector = ir::Selector { identity, size, algorithm, max_group_size };
                Binding::Selector(push(&mut self.program.selectors, selector))
            }
            ("Register", [count]) if let [ty, _] = types => {
                let size = self.array_size(count)?;
                Binding::Register(push(&mut self.program.registers, size), self.bits(ty, at)?)
            }
            ("Random", []) if let [ty] = types => Binding::Random(self.bits(ty, at)?),
            ("Checksum", []) => Binding::Checksum(self.allocate(Type::Bits(WORD), at)?.slot),
            ("Mirror", []) => Binding::Mirror,
            _ => return at.unsupported(format_args!("the extern `{of}` with these arguments")),
        })
    }

    pub(super) fn tna_method(
        &mut self,
        object: &Binding<'a>,
        method: &str,
        types: &'a [ast::Type],
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Option<Operand>> {
        let value = match (object, method, arguments) {
            (Binding::Counter(_) | Binding::DirectCounter(_), "count", _) => {
                return self.count(object, arguments, at).map(|()| None);
            }
            (&Binding::Meter(meter), "execute", [index]) => {
                let (index, color) = (self.scalar(index)?.expr, self.allocate(Type::Bits(Bits::unsigned(2)), at)?.slot);
                self.ops.push(Effect::Meter { meter, index, color }.into());
                // Red is 3 here, and not 2.
                let is_red = Expr::binary(Operator::ShiftRight, Expr::Slot(color), Expr::Constant(1), 1);
                Scalar::new(Expr::binary(Operator::Or, Expr::Slot(color), is_red, 3), Bits::unsigned(8))
            }
            (&Binding::Hash(algorithm, bits), "get", [data]) => {
                // A hash unit does not know whether a header is valid.
                let fields = self.fields(data)?.into_iter().map(|field| HashField { only_if: None, ..field });
                let result = self.digest(algorithm, fields.collect(), at)?;
                Scalar::new(Scalar::result(result).fit(bits.width), bits)
            }
            (&Binding::Random(bits), "get", []) => Scalar::new(Scalar::result(self.random(at)?).fit(bits.width), bits),
            (&Binding::RegisterAction(register, apply), "execute", [index]) => {
                return self.execute(register, apply, index, at);
            }
            (&Binding::Checksum(sum), ..) if PARSERS.contains(&self.stage) => {
                return self.parser_checksum(sum, method, arguments, at);
            }
            (Binding::Checksum(_), "update", [data, options @ ..]) if DEPARSERS.contains(&self.stage) => {
                let zeros_as_ones = options.first().map(|flag| self.constant(flag)).transpose()? == Some(1);
                let checksum = self.checksum_of(data)?;
                if zeros_as_ones {
                    self.ops.push(Op::If(
                        Expr::Slot(checksum),
                        Vec::new(),
                        vec![Op::Set(checksum, Expr::Constant(0xffff))],
                    ));
                }
                Scalar::new(Expr::Slot(checksum), WORD)
            }
            (Binding::Mirror, "emit", [session, header @ ..]) if DEPARSERS.contains(&self.stage) => {
                let session = self.scalar(session)?.expr;
                let header = header.first().map(|header| self.mirror_header(types, header)).transpose()?;
                self.ops.push(Effect::Mirror { session, header }.into());
                return Ok(None);
            }
            _ => return at.unsupported(format_args!("this call of `{method}` here")),
        };
        Ok(Some(Operand::Scalar(value)))
    }

    pub(super) fn register_action(
        &mut self,
        of: &str,
        arguments: &'a [Expression],
        methods: &'a [Declaration],
        at: &Position,
    ) -> Result<Binding<'a>> {
        if let ("RegisterAction", [register], [Declaration { kind: Declared::Function(apply), .. }]) =
            (of, arguments, methods)
            && let Binding::Register(register, _) = self.look_up(&register.path().unwrap_or_default(), at)?
            && self.program.architecture.is_tofino()
        {
            return Ok(Binding::RegisterAction(register, apply));
        }
        at.unsupported(format_args!("the extern `{of}` with methods of its own"))
    }

    /// Runs `apply` on one cell, and gives its second parameter. It sees only the global names.
    fn execute(
        &mut self,
        register: usize,
        apply: &'a ast::Function,
        index: &'a Expression,
        at: &Position,
    ) -> Result<Option<Operand>> {
        let signature = self.signature(&apply.parameters)?;
        let [(_, cell), result @ ..] = &signature[..] else {
            return at.error("`apply` must take the register's value");
        };
        let index = Expr::Slot(self.temporary(Type::Bits(Bits::unsigned(32)), index)?.slot);
        self.ops.push(Effect::Read { register, index: index.clone(), value: cell.slot }.into());
        let body = self.collect(|this| {
            this.inline(None, at, |this| {
                this.bind_parameters(&apply.parameters, &signature);
                this.statements(&apply.body)
            })
        })?;
        self.ops.push(Op::Scope {
            body,
            finally: vec![Effect::Write { register, index, value: Expr::Slot(cell.slot) }.into()],
        });
        Ok(result.first().map(|(_, place)| Operand::Place(place.clone())))
    }

    /// `sum` holds a ones' complement sum.
    fn parser_checksum(
        &mut self,
        sum: Slot,
        method: &str,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Option<Operand>> {
        match (method, arguments) {
            ("add" | "subtract", [data]) => {
                let minus_data = self.checksum_of(data)?;
                let term = if method == "add" { complement(minus_data) } else { Expr::Slot(minus_data) };
                let minus_sum = self.digest(Algorithm::Csum16, vec![word(Expr::Slot(sum)), word(term)], at)?;
                self.ops.push(Op::Set(sum, complement(minus_sum)));
            }
            // The chip reports an error: the result is true if the checksum is wrong.
            ("verify", []) => {
                let is_wrong = Expr::binary(Operator::NotEqual, Expr::Slot(sum), Expr::Constant(0xffff), 1);
                return Ok(Some(Operand::Scalar(Scalar::boolean(is_wrong))));
            }
            ("subtract_all_and_deposit", [target]) => {
                self.assign(target, Operand::Scalar(Scalar::new(Expr::Slot(sum), WORD)))?;
                self.has_deposited = true;
            }
            _ => return at.unsupported(format_args!("this call of `{method}` in a parser")),
        }
        Ok(None)
    }

    fn checksum_of(&mut self, data: &'a Expression) -> Result<Slot> {
        let fields = self.fields(data)?;
        if fields.iter().map(|field| field.width).sum::<u32>() % WORD.width != 0 {
            return data.at.unsupported("a checksum over part of a 16-bit word");
        }
        self.digest(Algorithm::Csum16, fields, &data.at)
    }

    /// The numbers in a list, a header or a struct.
    fn fields(&mut self, data: &'a Expression) -> Result<Vec<HashField>> {
        fn of_place(place: &Place) -> Vec<HashField> {
            match place.ty {
                Type::Bits(Bits { width, .. }) => {
                    vec![HashField { value: Expr::Slot(place.slot), width, only_if: place.header }]
                }
                _ => place.parts().iter().flat_map(of_place).collect(),
            }
        }
        if let Kind::List(items) = &data.kind {
            let fields = items.iter().map(|(_, item)| self.fields(item)).collect::<Result<Vec<_>>>()?;
            return Ok(fields.into_iter().flatten().collect());
        }
        match self.operand(data)? {
            Operand::Place(place) => Ok(of_place(&place)),
            Operand::Scalar(Scalar { expr, bits: Some(Bits { width, .. }) }) => {
                Ok(vec![HashField { value: expr, width, only_if: None }])
            }
            Operand::Scalar(_) => data.at.error("this needs a width"),
        }
    }

    fn mirror_header(&mut self, types: &'a [ast::Type], value: &'a Expression) -> Result<ir::Header> {
        let place = match types {
            [ty] => self.ty(ty, &value.at).and_then(|ty| self.temporary(ty, value))?,
            _ => self.place(value)?,
        };
        match place.as_header() {
            Some(header) if header.bytes <= MAX_MIRROR_HEADER => Ok(header),
            _ => value.at.error(format!("a mirror takes a header of at most {MAX_MIRROR_HEADER} bytes")),
        }
    }
}
