//! Splits the text into tokens, and obeys the few preprocessor lines that an inlined program has.

use crate::error::{Position, Result};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Token {
    Word(String),
    /// A value, and its width if one was written.
    Number(u128, Option<u32>),
    Text(String),
    Symbol(&'static str),
    End,
}

/// Longest first. `>>` is left as two tokens, since it also closes `lookahead<bit<8>>`.
const SYMBOLS: &[&str] = &[
    "&&&", "|+|", "|-|", "&&", "||", "==", "!=", "<=", ">=", "<<", "++", "..", "{", "}", "(", ")", "[", "]", "<", ">",
    ";", ":", ",", ".", "=", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", "?", "@",
];

pub(super) fn tokens(file: &str, source: &str) -> Result<Vec<(Token, Position)>> {
    let mut at = Position { file: file.into(), line: 1 };
    let mut tokens = Vec::new();
    let mut rest = source.trim_start_matches('\u{feff}');
    while let Some(first) = rest.chars().next() {
        let line = || &rest[..rest.find('\n').unwrap_or(rest.len())];
        let length = if first.is_whitespace() {
            first.len_utf8()
        } else if rest.starts_with("//") {
            line().len()
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let Some(end) = comment.find("*/") else { return at.error("this comment never ends") };
            end + 4
        } else if first == '#' {
            directive(line(), &mut at)?;
            line().len()
        } else {
            let (token, length) = token(rest, first, &at)?;
            tokens.push((token, at.clone()));
            length
        };
        at.line = at.line.saturating_add(rest[..length].matches('\n').count() as u32);
        rest = &rest[length..];
    }
    tokens.push((Token::End, at));
    Ok(tokens)
}

fn directive(line: &str, at: &mut Position) -> Result<()> {
    match line[1..].split_whitespace().collect::<Vec<_>>()[..] {
        ["include", "<core.p4>" | "<v1model.p4>", ..] => Ok(()),
        ["line", number, file] if let Ok(next @ 1..) = number.parse::<u32>() => {
            *at = Position { file: file.trim_matches('"').into(), line: next - 1 };
            Ok(())
        }
        _ => at.unsupported(format_args!("`{}`; run the preprocessor first", line.trim_end())),
    }
}

fn token(rest: &str, first: char, at: &Position) -> Result<(Token, usize)> {
    let word = rest.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default();
    if first.is_ascii_digit() {
        Ok((number(word, at)?, word.len()))
    } else if !word.is_empty() {
        Ok((Token::Word(word.to_owned()), word.len()))
    } else if first == '"' {
        let Some(end) = rest[1..].find('"') else { return at.error("this string never ends") };
        Ok((Token::Text(rest[1..=end].to_owned()), end + 2))
    } else if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
        Ok((Token::Symbol(symbol), symbol.len()))
    } else {
        at.error(format!("{first:?} has no meaning here"))
    }
}

fn number(word: &str, at: &Position) -> Result<Token> {
    if word.contains('s') {
        return at.unsupported("signed numbers");
    }
    let (width, digits) = match word.split_once('w') {
        Some((width, digits)) if let Ok(width @ 1..=128) = width.parse() => (Some(width), digits),
        Some(_) => return at.unsupported(format_args!("the width of `{word}`: widths are 1 to 128")),
        None => (None, word),
    };
    let digits = digits.replace('_', "").to_lowercase();
    let prefixed = |(prefix, radix)| Some((digits.strip_prefix(prefix)?, radix));
    let (digits, radix) =
        [("0x", 16), ("0b", 2), ("0o", 8), ("0d", 10)].into_iter().find_map(prefixed).unwrap_or((&digits, 10));
    match u128::from_str_radix(digits, radix) {
        Ok(value) => Ok(Token::Number(value, width)),
        Err(_) => at.error(format!("`{word}` is not a number of at most 128 bits")),
    }
}
