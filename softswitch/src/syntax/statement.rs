//! Parses statements and parser states.

use super::ast::{KeySet, State, Statement};
use super::cursor::Cursor;
use crate::error::Result;

impl Cursor {
    pub(super) fn statements(&mut self) -> Result<Vec<Statement>> {
        self.braced(Self::statement)
    }

    fn statement(&mut self) -> Result<Statement> {
        self.nested(|p| match p.text(0) {
            "{" => p.statements().map(Statement::Block),
            ";" => p.ended(|_| Ok(Statement::Block(Vec::new()))),
            "if" => p.conditional(),
            word @ ("switch" | "exit" | "return" | "for") => p.at().unsupported(format_args!("`{word}`")),
            word if word == "const" || word == "@" || (p.type_names.contains(word) && p.text(1) != ".") => {
                p.declaration().map(Statement::Declare)
            }
            _ => p.ended(|p| {
                let left = p.expression()?;
                Ok(if p.eat("=") { Statement::Assign(left, p.expression()?) } else { Statement::Call(left) })
            }),
        })
    }

    fn conditional(&mut self) -> Result<Statement> {
        self.expect("if")?;
        self.expect("(")?;
        let condition = self.expression()?;
        self.expect(")")?;
        let then = vec![self.statement()?];
        let otherwise = if self.eat("else") { vec![self.statement()?] } else { Vec::new() };
        Ok(Statement::If(condition, then, otherwise))
    }

    pub(super) fn state(&mut self) -> Result<State> {
        let at = self.at();
        self.expect("state")?;
        let name = self.name()?;
        self.expect("{")?;
        let mut body = Vec::new();
        while !self.eat("transition") {
            body.push(self.statement()?);
        }
        let (keys, cases) = if self.eat("select") {
            self.expect("(")?;
            (self.list(")", Self::expression)?, self.braced(|p| p.labelled(Self::name))?)
        } else {
            (Vec::new(), vec![(vec![KeySet::Any], self.ended(Self::name)?)])
        };
        self.expect("}")?;
        Ok(State { name, body, keys, cases, at })
    }

    /// `key sets: item;`
    pub(super) fn labelled<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Vec<KeySet>, T)> {
        let sets = self.key_sets()?;
        self.expect(":")?;
        Ok((sets, self.ended(item)?))
    }
}
