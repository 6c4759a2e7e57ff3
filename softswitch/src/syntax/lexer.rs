//! Splits a line into tokens.

use crate::error::{Position, Result};
use crate::ir::Bits;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Token {
    Word(String),
    /// A value, and its type if one was written.
    Number(u128, Option<Bits>),
    Text(String),
    Symbol(&'static str),
    End,
}

pub(super) type Tokens = Vec<(Token, Position)>;

/// Longest first. `>>` is left as two tokens, since it also closes `lookahead<bit<8>>`.
const SYMBOLS: &[&str] = &[
    "&&&", "|+|", "|-|", "...", "{#}", "&&", "||", "==", "!=", "<=", ">=", "<<", "++", "..", "{", "}", "(", ")", "[",
    "]", "<", ">", ";", ":", ",", ".", "=", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", "?", "@",
];

pub(super) fn line_tokens(line: &str, at: &Position) -> Result<Tokens> {
    let mut tokens = Vec::new();
    let mut rest = line.trim_start();
    while let Some(first) = rest.chars().next() {
        let (token, length) = token(rest, first, at)?;
        tokens.push((token, at.clone()));
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

fn token(rest: &str, first: char, at: &Position) -> Result<(Token, usize)> {
    let word = rest.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default();
    if first.is_ascii_digit() {
        Ok((number(word, at)?, word.len()))
    } else if !word.is_empty() {
        Ok((Token::Word(word.to_owned()), word.len()))
    } else if first == '"' {
        let Some(end) = rest[1..].find('"') else { return at.unsupported("a string that does not end on its line") };
        Ok((Token::Text(rest[1..=end].to_owned()), end + 2))
    } else if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
        Ok((Token::Symbol(symbol), symbol.len()))
    } else {
        at.error(format!("{first:?} has no meaning here"))
    }
}

fn number(word: &str, at: &Position) -> Result<Token> {
    let (bits, digits) = match word.split_once(['w', 's']) {
        Some((width, digits)) if let Ok(width @ 1..=128) = width.parse() => {
            (Some(Bits { width, signed: word.contains('s') }), digits)
        }
        Some(_) => return at.unsupported(format_args!("the width of `{word}`: widths are 1 to 128")),
        None => (None, word),
    };
    let digits = digits.replace('_', "").to_lowercase();
    let prefixed = |(prefix, radix)| Some((digits.strip_prefix(prefix)?, radix));
    let (digits, radix) =
        [("0x", 16), ("0b", 2), ("0o", 8), ("0d", 10)].into_iter().find_map(prefixed).unwrap_or((&digits, 10));
    match u128::from_str_radix(digits, radix) {
        Ok(value) => Ok(Token::Number(value, bits)),
        Err(_) => at.unsupported(format_args!("`{word}`, which is not a number of at most 128 bits")),
    }
}
