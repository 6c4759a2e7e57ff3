//! From text to a syntax tree.

pub(crate) mod ast;
mod cursor;
mod declaration;
mod expression;
mod lexer;
mod preprocess;
mod statement;

use crate::architecture::Architecture;
use crate::error::Result;

/// What the architecture's own files declare, but for the externs, which `lower` knows by name.
fn prelude(architecture: Architecture) -> String {
    let own = match architecture {
        Architecture::V1Model => include_str!("prelude/v1model.p4"),
        Architecture::Tna => include_str!("prelude/tna.p4"),
        Architecture::T2na => concat!("#define T2NA\n", include_str!("prelude/tna.p4")),
    };
    [include_str!("prelude/core.p4"), own].concat()
}

pub(crate) fn parse(source: &str) -> Result<(Architecture, Vec<ast::Declaration>)> {
    let (program, architecture) = preprocess::tokens("program", source)?;
    let (mut tokens, _) = preprocess::tokens(&format!("{}.p4", architecture.name()), &prelude(architecture))?;
    tokens.pop();
    tokens.extend(program);
    Ok((architecture, cursor::Cursor::new(tokens).program()?))
}
