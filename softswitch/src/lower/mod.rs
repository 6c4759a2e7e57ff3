//! From the syntax tree to slots and operations. Each control and parser is inlined where it is applied.

mod block;
mod call;
mod expression;
mod externs;
mod packet;
mod scalar;
mod statement;
mod table;
mod tna;
mod tna_externs;
mod types;
mod v1model;
mod v1model_externs;

use std::collections::HashMap;
use std::rc::Rc;

use expression::Operand;
use scalar::Scalar;
use segscope_p4runtime::bytestring::ones;
use types::{Place, Type};

use crate::architecture::Architecture;
use crate::error::{Position, Result};
use crate::ir::{self, Bits, Expr, Identity, Op};
use crate::syntax::ast::{self, Declaration, Declared};

/// What a name stands for. Numbers are indexes into the lists of [`ir::Program`].
#[derive(Clone)]
enum Binding<'a> {
    Value(Operand),
    Type(Type),
    Enum(Bits, Rc<Vec<(&'a str, u128)>>),
    Action(Rc<call::Action>),
    Function(&'a ast::Function),
    Register(usize, Bits),
    /// With its register and its `apply`.
    RegisterAction(usize, &'a ast::Function),
    Random(Bits),
    Table(usize),
    Counter(usize),
    DirectCounter(usize),
    Meter(usize),
    Selector(usize),
    /// An `ActionProfile` and its size, until a selector takes it.
    Profile(Identity, usize),
    Hash(ir::Algorithm, Bits),
    /// With the slot of its sum.
    Checksum(ir::Slot),
    Mirror,
    /// With its arguments.
    Pipeline(&'a [ast::Expression]),
    Block(&'a ast::Block),
    Instance(&'a ast::Block),
    Packet,
}

impl Binding<'_> {
    fn variable(place: Place) -> Self {
        Self::Value(Operand::Place(place))
    }
}

#[derive(Default)]
struct Lowerer<'a> {
    program: ir::Program,
    /// The first is the global scope.
    scopes: Vec<HashMap<&'a str, Binding<'a>>>,
    /// The instances that lead to the block being lowered.
    path: Vec<&'a str>,
    applied: Vec<Vec<&'a str>>,
    /// Which of the package's six blocks it is part of.
    stage: usize,
    /// Where `return` puts its value.
    result: Option<Place>,
    /// How deep, and how often, bodies have been inlined.
    depth: usize,
    inlined: usize,
    reads_parser_err: bool,
    /// Whether the parser state being lowered has ended a checksum.
    has_deposited: bool,
    /// Where operations go.
    ops: Vec<Op>,
}

pub(crate) fn lower(architecture: Architecture, declarations: &[Declaration]) -> Result<ir::Program> {
    let program = ir::Program { architecture, ..ir::Program::default() };
    let mut lowerer = Lowerer { program, scopes: vec![HashMap::new()], ..Lowerer::default() };
    let package = if architecture.is_tofino() { "Switch" } else { "V1Switch" };
    for declaration in declarations {
        match &declaration.kind {
            Declared::Instance { of, arguments, .. } if declaration.name == "main" => {
                match (of == package, architecture.is_tofino()) {
                    (false, _) => return declaration.at.unsupported(format_args!("the package `{of}`")),
                    (true, false) => lowerer.v1model_package(arguments, &declaration.at)?,
                    (true, true) => lowerer.tna_package(arguments, &declaration.at)?,
                }
                return Ok(lowerer.program);
            }
            _ => lowerer.declare(declaration)?,
        }
        if !lowerer.ops.is_empty() {
            return declaration.at.unsupported("a global that is not a constant number");
        }
    }
    Position { file: "program".into(), line: 1 }.error(format!("there is no `{package}(...) main;`"))
}

impl<'a> Lowerer<'a> {
    fn bind(&mut self, name: &'a str, binding: Binding<'a>) {
        if let Some(scope) = self.scopes.last_mut() {
            scope.insert(name, binding);
        }
    }

    fn look_up(&self, name: &str, at: &Position) -> Result<Binding<'a>> {
        let (scopes, name) =
            name.strip_prefix('.').map_or((&self.scopes[..], name), |global| (&self.scopes[..1], global));
        match scopes.iter().rev().find_map(|scope| scope.get(name)) {
            Some(binding) => Ok(binding.clone()),
            None => at.error(format!("`{name}` is not declared, or is not supported by the embedded switch")),
        }
    }

    /// Runs `lower` in a scope of its own, and gives the operations that it made.
    fn collect(&mut self, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<Op>> {
        let outer = std::mem::take(&mut self.ops);
        self.scopes.push(HashMap::new());
        lower(self)?;
        self.scopes.pop();
        Ok(std::mem::replace(&mut self.ops, outer))
    }

    fn identity(&mut self, declaration: &'a Declaration) -> Result<Identity> {
        let annotations = &declaration.annotations;
        let local = annotations.text("name").unwrap_or(&declaration.name);
        let name = match local.strip_prefix('.') {
            Some(absolute) => absolute.to_owned(),
            None => [&self.path[..], &[local]].concat().join("."),
        };
        let id = annotations.get("id").and_then(<[_]>::first).map(|id| self.constant(id)).transpose()?;
        let passed_on = annotations.0.iter().filter(|(name, _)| !matches!(name.as_str(), "name" | "id" | "hidden"));
        let written =
            |name: &str| annotations.text(name).map_or(format!("@{name}"), |text| format!("@{name}({text:?})"));
        Ok(Identity {
            name,
            id: id.map(|id| id as u32),
            hidden: annotations.get("hidden").is_some(),
            annotations: passed_on.map(|(name, _)| written(name)).collect(),
        })
    }

    fn declare(&mut self, declaration: &'a Declaration) -> Result<()> {
        let at = &declaration.at;
        let binding = match &declaration.kind {
            Declared::Constant(ast::Type::Integer, value) => {
                Binding::Value(Operand::Scalar(Scalar { expr: self.scalar(value)?.fit(128), bits: None }))
            }
            Declared::Constant(ty, value) => match self.ty(ty, at)? {
                Type::Bits(bits) => Binding::Value(Operand::Scalar(Scalar::new(
                    Expr::Constant(self.constant(value)? & ones(bits.width)),
                    bits,
                ))),
                ty => Binding::variable(self.temporary(ty, value)?),
            },
            Declared::Variable(ty, initial) => {
                let ty = self.ty(ty, at)?;
                let place = self.allocate(ty, at)?;
                match initial {
                    Some(value) => self.store(&place, value)?,
                    None => self.invalidate(&place),
                }
                Binding::variable(place)
            }
            Declared::Typedef(ty) => Binding::Type(self.ty(ty, at)?),
            Declared::Header(fields) => {
                self.note_controller_header(declaration, fields)?;
                Binding::Type(self.record(fields, true, at)?)
            }
            Declared::Struct(fields) => Binding::Type(self.record(fields, false, at)?),
            Declared::Enum(ty, members) => {
                let bits = ty.as_ref().map_or(Ok(Bits::unsigned(32)), |ty| self.bits(ty, at))?;
                let members = members.iter().zip(0..).map(|((name, value), position)| {
                    Ok((
                        name.as_str(),
                        value.as_ref().map_or(Ok(position), |value| self.constant(value))? & ones(bits.width),
                    ))
                });
                Binding::Enum(bits, members.collect::<Result<Vec<_>>>()?.into())
            }
            Declared::Errors(names) => {
                let mut members = if let Ok(Binding::Enum(_, known)) = self.look_up("error", at) {
                    known.to_vec()
                } else {
                    Vec::new()
                };
                members.extend(names.iter().map(String::as_str).zip(members.len() as u128..));
                Binding::Enum(Bits::unsigned(32), members.into())
            }
            Declared::Action(parameters, body) => Binding::Action(self.action(declaration, parameters, body)?),
            Declared::Function(function) => Binding::Function(function),
            Declared::Table(table) => Binding::Table(self.table(declaration, table)?),
            Declared::Block(block) => Binding::Block(block),
            Declared::Instance { of, arguments, methods, .. } if !methods.is_empty() => {
                self.register_action(of, arguments, methods, at)?
            }
            Declared::Instance { of, types, arguments, .. } => match self.look_up(of, at) {
                Ok(Binding::Block(block)) => Binding::Instance(block),
                _ if self.program.architecture.is_tofino() => self.tna_instance(declaration, of, types, arguments)?,
                _ => self.v1model_instance(declaration, of, types, arguments)?,
            },
        };
        self.bind(&declaration.name, binding);
        Ok(())
    }

    fn note_controller_header(&mut self, declaration: &'a Declaration, fields: &'a [ast::Field]) -> Result<()> {
        if let Some(name) = declaration.annotations.text("controller_header") {
            let identity = Identity { name: name.to_owned(), ..self.identity(declaration)? };
            let fields = fields.iter().map(|field| Ok((field.name.clone(), self.bits(&field.ty, &field.at)?.width)));
            let header = ir::ControllerHeader { identity, fields: fields.collect::<Result<_>>()? };
            self.program.controller_headers.push(header);
        }
        Ok(())
    }
}
