//! Parses declarations.

use super::ast::{
    Annotations, Block, Body, Declaration, Declared, Direction, Field, Function, Parameter, Property, Table, Type,
};
use super::cursor::Cursor;
use super::lexer::Token;
use crate::error::Result;

impl Cursor {
    pub(super) fn program(mut self) -> Result<Vec<Declaration>> {
        let mut declarations = Vec::new();
        while *self.peek(0) != Token::End {
            if !self.eat(";") {
                declarations.push(self.declaration()?);
            }
        }
        Ok(declarations)
    }

    pub(super) fn declaration(&mut self) -> Result<Declaration> {
        let annotations = self.annotations()?;
        let at = self.at();
        let (name, kind) = self.nested(Self::declared)?;
        if matches!(kind, Declared::Typedef(_) | Declared::Header(_) | Declared::Struct(_) | Declared::Enum(..)) {
            self.type_names.insert(name.clone());
        }
        Ok(Declaration { annotations, name, kind, at })
    }

    fn declared(&mut self) -> Result<(String, Declared)> {
        let keyword = self.text(0).to_owned();
        if matches!(&*keyword, "extern" | "package" | "header_union" | "match_kind" | "value_set") {
            return self.at().unsupported(format_args!("`{keyword}` declarations"));
        }
        if self.eat("const") {
            self.ended(|p| {
                let (ty, name) = (p.ty()?, p.name()?);
                p.expect("=")?;
                Ok((name, Declared::Constant(ty, p.expression()?)))
            })
        } else if self.eat("typedef") || self.eat("type") {
            self.ended(|p| p.ty().and_then(|ty| Ok((p.name()?, Declared::Typedef(ty)))))
        } else if self.eat("header") {
            Ok((self.plain_name()?, Declared::Header(self.braced(|p| p.ended(Self::field))?)))
        } else if self.eat("struct") {
            Ok((self.plain_name()?, Declared::Struct(self.braced(|p| p.ended(Self::field))?)))
        } else if self.eat("enum") {
            self.enumeration()
        } else if keyword == "error" && self.text(1) == "{" {
            self.skip(2);
            Ok((keyword, Declared::Errors(self.list("}", Self::name)?)))
        } else if self.eat("action") {
            Ok((self.name()?, Declared::Action(self.parameters()?, self.statements()?)))
        } else if self.eat("table") {
            Ok((self.name()?, Declared::Table(self.table()?.into())))
        } else if self.eat("parser") || self.eat("control") {
            Ok((self.name()?, Declared::Block(self.block()?)))
        } else {
            self.typed()
        }
    }

    /// An instance, a function or a variable.
    fn typed(&mut self) -> Result<(String, Declared)> {
        match (!self.eat("void")).then(|| self.ty()).transpose()? {
            Some(Type::Named(of, types)) if self.eat("(") => {
                let arguments = self.arguments()?;
                self.ended(|p| {
                    let name = p.name()?;
                    let methods = p.eat("=").then(|| p.braced(Self::declaration)).transpose()?.unwrap_or_default();
                    Ok((name, Declared::Instance { of, types, arguments, methods }))
                })
            }
            _ if self.text(1) == "<" => self.at().unsupported("generic functions"),
            Some(ty) if self.text(1) != "(" => {
                self.ended(|p| Ok((p.name()?, Declared::Variable(ty, p.eat("=").then(|| p.expression()).transpose()?))))
            }
            result => Ok((
                self.name()?,
                Declared::Function(Function { result, parameters: self.parameters()?, body: self.statements()? }),
            )),
        }
    }

    pub(super) fn annotations(&mut self) -> Result<Annotations> {
        let mut annotations = Vec::new();
        while self.eat("@") {
            let name = self.name()?;
            let arguments = self.attempt(|p| p.expect("(").and_then(|()| p.list(")", Self::expression)));
            // Any other body is some other tool's.
            let mut depth = 0;
            while arguments.is_none() && (depth > 0 || matches!(self.text(0), "(" | "[")) && *self.peek(0) != Token::End
            {
                depth += i32::from(matches!(self.text(0), "(" | "[")) - i32::from(matches!(self.text(0), ")" | "]"));
                self.skip(1);
            }
            annotations.push((name, arguments.unwrap_or_default()));
        }
        Ok(Annotations(annotations))
    }

    fn plain_name(&mut self) -> Result<String> {
        if self.text(1) == "<" { self.at().unsupported("generic types") } else { self.name() }
    }

    fn field(&mut self) -> Result<Field> {
        Ok(Field { annotations: self.annotations()?, at: self.at(), ty: self.ty()?, name: self.name()? })
    }

    fn parameters(&mut self) -> Result<Vec<Parameter>> {
        self.expect("(")?;
        self.list(")", |p| {
            p.annotations()?;
            let directions = [("in", Direction::In), ("out", Direction::Out), ("inout", Direction::InOut)];
            let direction =
                directions.into_iter().find(|(word, _)| p.eat(word)).map_or(Direction::None, |found| found.1);
            let field = p.field()?;
            if p.text(0) == "=" {
                p.at().unsupported("default values of parameters")
            } else {
                Ok(Parameter { direction, field })
            }
        })
    }

    fn enumeration(&mut self) -> Result<(String, Declared)> {
        let ty = (self.text(1) != "{").then(|| self.ty()).transpose()?;
        let name = self.name()?;
        self.expect("{")?;
        let members = self.list("}", |p| Ok((p.name()?, p.eat("=").then(|| p.expression()).transpose()?)))?;
        Ok((name, Declared::Enum(ty, members)))
    }

    fn block(&mut self) -> Result<Block> {
        if self.text(0) == "<" {
            return self.at().unsupported("generic parsers and controls");
        }
        let parameters = self.parameters()?;
        if self.text(0) == "(" {
            return self.at().unsupported("constructor parameters");
        }
        if self.text(0) == ";" {
            return self.at().unsupported("declarations of parser and control types");
        }
        self.expect("{")?;
        let mut locals = Vec::new();
        let is_state = |p: &mut Self| p.annotations().and_then(|_| p.expect("state")).inspect(|()| p.back());
        while self.text(0) != "apply" && self.attempt(is_state).is_none() {
            locals.push(self.declaration()?);
        }
        let body = if self.eat("apply") {
            Body::Apply(self.statements()?)
        } else {
            Body::States(std::iter::from_fn(|| (self.text(0) != "}").then(|| self.state())).collect::<Result<_>>()?)
        };
        self.expect("}")?;
        Ok(Block { parameters, locals, body })
    }

    fn table(&mut self) -> Result<Table> {
        let mut table = Table::default();
        self.braced(|p| {
            p.annotations()?;
            let (is_const, name) = (p.eat("const"), p.name()?);
            p.expect("=")?;
            match name.as_str() {
                "key" => {
                    table.keys = p.braced(|p| {
                        let value = p.expression()?;
                        p.expect(":")?;
                        p.ended(|p| Ok((value, p.name()?, p.annotations()?)))
                    })?;
                }
                "actions" => table.actions = p.braced(|p| Ok((p.annotations()?, p.ended(Self::expression)?)))?,
                "entries" if is_const => {
                    table.entries = Some(p.braced(|p| p.labelled(|p| Ok((p.expression()?, p.annotations()?))))?)
                }
                "entries" => return p.at().unsupported("entries that are not `const`"),
                _ => table.properties.push(Property { name, is_const, value: p.ended(Self::expression)? }),
            }
            Ok(())
        })?;
        Ok(table)
    }
}
