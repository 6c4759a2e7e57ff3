//! From text to a syntax tree.

pub(crate) mod ast;
mod cursor;
mod declaration;
mod expression;
mod lexer;
mod preprocess;
mod statement;

use crate::error::Result;

/// What `core.p4` and `v1model.p4` declare, but for the externs, which `lower` knows by name.
const PRELUDE: &str = include_str!("prelude.p4");

pub(crate) fn parse(source: &str) -> Result<Vec<ast::Declaration>> {
    let mut tokens = preprocess::tokens("v1model.p4", PRELUDE)?;
    tokens.pop();
    tokens.extend(preprocess::tokens("program", source)?);
    cursor::Cursor::new(tokens).program()
}
