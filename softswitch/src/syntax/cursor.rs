//! The parser's place in the tokens.

use std::collections::HashSet;

use super::lexer::Token;
use crate::error::{Position, Result};

/// Later stages recurse over the tree, and must not run out of stack.
const MAX_DEPTH: u32 = 64;

pub(super) struct Cursor {
    tokens: Vec<(Token, Position)>,
    next: usize,
    pub(super) depth: u32,
    /// P4's grammar needs them to tell a declaration or a cast from an expression.
    pub(super) type_names: HashSet<String>,
}

impl Cursor {
    /// The tokens finish with `End`.
    pub(super) fn new(tokens: Vec<(Token, Position)>) -> Self {
        let type_names = ["bit", "bool", "int", "varbit", "tuple", "list", "string", "error"].map(String::from).into();
        Self { tokens, next: 0, depth: 0, type_names }
    }

    fn entry(&self, ahead: usize) -> &(Token, Position) {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub(super) fn peek(&self, ahead: usize) -> &Token {
        &self.entry(ahead).0
    }

    /// The word or symbol ahead, or "" if it is neither.
    pub(super) fn text(&self, ahead: usize) -> &str {
        match self.peek(ahead) {
            Token::Word(word) => word,
            Token::Symbol(symbol) => symbol,
            _ => "",
        }
    }

    pub(super) fn at(&self) -> Position {
        self.entry(0).1.clone()
    }

    pub(super) fn skip(&mut self, count: usize) {
        self.next += count;
    }

    pub(super) fn back(&mut self) {
        self.next -= 1;
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let found = self.text(0) == text;
        self.skip(found.into());
        found
    }

    pub(super) fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { self.unexpected(&format!("`{text}`")) }
    }

    pub(super) fn name(&mut self) -> Result<String> {
        let Token::Word(word) = self.peek(0).clone() else { return self.unexpected("a name") };
        self.skip(1);
        Ok(word)
    }

    pub(super) fn unexpected<T>(&self, wanted: &str) -> Result<T> {
        let found = match self.peek(0) {
            Token::Word(_) | Token::Symbol(_) => format!("`{}`", self.text(0)),
            Token::Number(value, _) => value.to_string(),
            Token::Text(text) => format!("{text:?}"),
            Token::End => "the end of the program".to_owned(),
        };
        self.at().error(format!("expected {wanted}, but found {found}"))
    }

    /// Items with commas between them, up to and including `close`.
    pub(super) fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if self.text(0) != close {
                self.expect(",")?;
            }
        }
        Ok(items)
    }

    /// Items between braces.
    pub(super) fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("{")?;
        std::iter::from_fn(|| (!self.eat("}")).then(|| item(self))).collect()
    }

    /// An item and the semicolon after it.
    pub(super) fn ended<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let item = item(self)?;
        self.expect(";").map(|()| item)
    }

    /// Goes back to where it was if this fails.
    pub(super) fn attempt<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let start = self.next;
        item(self).inspect_err(|_| self.next = start).ok()
    }

    /// Notes that the tree has grown one level, until the enclosing `nested` returns.
    pub(super) fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            self.at().unsupported(format_args!("nesting deeper than {MAX_DEPTH}"))
        } else {
            Ok(())
        }
    }

    pub(super) fn nested<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.deepen()?;
        let item = item(self);
        self.depth = depth;
        item
    }
}
