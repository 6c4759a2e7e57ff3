//! Parses statements and parser states.

use super::ast::{KeySet, State, Statement};
use super::cursor::Cursor;
use crate::error::Result;

impl Cursor {
    pub(super) fn statements(&mut self) -> Result<Vec<Statement>> {
        self.braced(Self::statement)
    }

    fn statement(&mut self) -> Result<Statement> {
        self.annotations()?;
        let at = self.at();
        self.nested(|p| {
            if p.eat("if") {
                let (condition, then) = (p.parenthesised()?, vec![p.statement()?]);
                Ok(Statement::If(condition, then, if p.eat("else") { vec![p.statement()?] } else { Vec::new() }))
            } else if p.eat("switch") {
                Ok(Statement::Switch(p.parenthesised()?, p.braced(Self::switch_case)?))
            } else if p.eat("exit") {
                p.ended(|_| Ok(Statement::Exit))
            } else if p.eat("return") {
                p.ended(|p| Ok(Statement::Return((p.text(0) != ";").then(|| p.expression()).transpose()?, at)))
            } else if p.eat(";") {
                Ok(Statement::Block(Vec::new()))
            } else if p.text(0) == "for" {
                at.unsupported("`for`")
            } else if p.text(0) == "{" {
                p.statements().map(Statement::Block)
            } else if p.text(0) == "const" || p.is_type(0) {
                p.declaration().map(Statement::Declare)
            } else {
                p.ended(|p| {
                    let left = p.expression()?;
                    Ok(if p.eat("=") { Statement::Assign(left, p.expression()?) } else { Statement::Call(left) })
                })
            }
        })
    }

    fn parenthesised(&mut self) -> Result<super::ast::Expression> {
        self.expect("(")?;
        self.expression().and_then(|inner| self.expect(")").map(|()| inner))
    }

    fn switch_case(&mut self) -> Result<super::ast::SwitchCase> {
        let label = (!self.eat("default")).then(|| self.expression()).transpose()?;
        self.expect(":")?;
        Ok((label, (self.text(0) == "{").then(|| self.statements()).transpose()?))
    }

    pub(super) fn state(&mut self) -> Result<State> {
        self.annotations()?;
        let at = self.at();
        self.expect("state")?;
        let name = self.name()?;
        self.expect("{")?;
        let mut body = Vec::new();
        while !self.eat("transition") {
            if self.text(0) == "}" {
                return at.unsupported("a state without a transition, which rejects");
            }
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
