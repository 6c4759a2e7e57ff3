//! Comments, macros and conditionals. Includes other than the architecture's must be inlined already.

use std::collections::HashMap;

use super::lexer::{Token, Tokens, line_tokens};
use crate::architecture::Architecture;
use crate::error::{Position, Result};

const MAX_TOKENS: usize = 1 << 22;
const MAX_NESTING: usize = 32;

struct Macro {
    parameters: Option<Vec<Token>>,
    body: Vec<Token>,
}

#[derive(Default)]
struct Preprocessor {
    macros: HashMap<String, Macro>,
    /// For each open conditional: whether its lines count now, and whether one of its branches has.
    conditionals: Vec<(bool, bool)>,
    done: Tokens,
    architecture: Architecture,
}

/// The tokens, which finish with `End`, and the architecture whose file was included.
pub(super) fn tokens(file: &str, source: &str) -> Result<(Tokens, Architecture)> {
    let mut at = Position { file: file.into(), line: 1 };
    let text = without_comments(source.trim_start_matches('\u{feff}'), &at)?;
    let (mut preprocessor, mut pending) = (Preprocessor::default(), Vec::new());
    let mut lines = text.lines();
    while let Some(line) = lines.next() {
        let (mut line, mut count) = (line.to_owned(), 1);
        while line.ends_with('\\') {
            line.pop();
            line += lines.next().unwrap_or_default();
            count += 1;
        }
        if let Some(directive) = line.trim_start().strip_prefix('#') {
            preprocessor.expand(std::mem::take(&mut pending), &[])?;
            preprocessor.directive(directive.trim(), &mut at)?;
        } else if preprocessor.is_active() {
            pending.extend(line_tokens(&line, &at)?);
        }
        at.line = at.line.saturating_add(count);
    }
    if !preprocessor.conditionals.is_empty() {
        return at.error("an `#endif` is missing");
    }
    preprocessor.expand(pending, &[])?;
    preprocessor.done.push((Token::End, at));
    Ok((preprocessor.done, preprocessor.architecture))
}

/// Keeps the lines where they are.
fn without_comments(mut source: &str, at: &Position) -> Result<String> {
    let mut text = String::with_capacity(source.len());
    while let Some(start) = source.find(['/', '"']) {
        text += &source[..start];
        let rest = &source[start..];
        let length = if rest.starts_with("//") {
            rest.find('\n').unwrap_or(rest.len())
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let opened = || Position { line: text.matches('\n').count() as u32 + 1, ..at.clone() };
            let Some(end) = comment.find("*/") else { return opened().error("this comment never ends") };
            text.extend([" "].into_iter().chain(comment[..end].matches('\n')));
            end + 4
        } else {
            let string = rest.strip_prefix('"').and_then(|string| string.find(['"', '\n']));
            let length = string.map_or(1, |end| end + 2);
            text += &rest[..length];
            length
        };
        source = &rest[length..];
    }
    Ok(text + source)
}

impl Preprocessor {
    fn is_active(&self) -> bool {
        self.conditionals.iter().all(|(active, _)| *active)
    }

    fn directive(&mut self, line: &str, at: &mut Position) -> Result<()> {
        let (name, rest) = line.split_at(line.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(line.len()));
        let rest = rest.trim();
        match name {
            "if" | "ifdef" | "ifndef" => {
                let holds = self.is_active()
                    && if name == "if" {
                        self.condition(rest, at)?
                    } else {
                        self.macros.contains_key(rest) == (name == "ifdef")
                    };
                self.conditionals.push((holds, holds));
            }
            "elif" | "else" | "endif" => {
                let Some((_, was_taken)) = self.conditionals.pop() else {
                    return at.error(format!("`#{name}` has no `#if`"));
                };
                let holds = !was_taken && self.is_active() && (name != "elif" || self.condition(rest, at)?);
                self.conditionals.extend((name != "endif").then_some((holds, holds || was_taken)));
            }
            _ if !self.is_active() => {}
            "define" => self.define(rest, at)?,
            "undef" => drop(self.macros.remove(rest)),
            // The prelude stands for these, but programs may test their include guards.
            "include" if rest.trim_matches(['<', '>', '"']) == "core.p4" => self.define("_CORE_P4_", at)?,
            "include" if let Some(architecture) = Architecture::of_include(rest.trim_matches(['<', '>', '"'])) => {
                self.architecture = architecture;
                let own = match architecture {
                    Architecture::V1Model => "_V1_MODEL_P4_",
                    Architecture::Tna => "__TARGET_TOFINO__ 1",
                    Architecture::T2na => "__TARGET_TOFINO__ 2",
                };
                ["_CORE_P4_", own].into_iter().try_for_each(|definition| self.define(definition, at))?;
            }
            "line"
                if let Some((number, file)) = rest.split_once(' ')
                    && let Ok(next @ 1..) = number.parse::<u32>() =>
            {
                *at = Position { file: file.trim_matches('"').into(), line: next - 1 };
            }
            _ => return at.unsupported(format_args!("`#{line}`")),
        }
        Ok(())
    }

    /// A number, a macro that is one, or `defined` of a macro, each with or without `!`.
    fn condition(&self, text: &str, at: &Position) -> Result<bool> {
        let tokens: Vec<Token> = line_tokens(text, at)?.into_iter().map(|(token, _)| token).collect();
        let plain = tokens.iter().filter(|token| !matches!(token, Token::Symbol("(" | ")" | "!")));
        let holds = match plain.collect::<Vec<_>>()[..] {
            [Token::Number(value, _)] => *value != 0,
            [Token::Word(defined), Token::Word(name)] if defined == "defined" => self.macros.contains_key(name),
            [Token::Word(name)] if !self.macros.contains_key(name) => false,
            [Token::Word(name)] if let [Token::Number(value, _)] = self.macros[name].body[..] => value != 0,
            _ => return at.unsupported("operators in `#if`"),
        };
        Ok(holds == (tokens.iter().filter(|token| **token == Token::Symbol("!")).count() % 2 == 0))
    }

    fn define(&mut self, text: &str, at: &Position) -> Result<()> {
        if text.contains('#') {
            return at.unsupported("`#` and `##` in a macro");
        }
        let mut tokens = line_tokens(text, at)?.into_iter().map(|(token, _)| token);
        let Some(Token::Word(name)) = tokens.next() else { return at.error("`#define` needs a name") };
        let parameters = text[name.len()..].starts_with('(').then(|| {
            let list = tokens.by_ref().take_while(|token| *token != Token::Symbol(")"));
            list.filter(|token| matches!(token, Token::Word(_))).collect()
        });
        self.macros.insert(name, Macro { parameters, body: tokens.collect() });
        Ok(())
    }

    /// `within` are the macros being expanded, which are not expanded again.
    fn expand(&mut self, tokens: Tokens, within: &[&str]) -> Result<()> {
        let mut tokens = tokens.into_iter().peekable();
        while let Some((token, at)) = tokens.next() {
            if self.done.len() > MAX_TOKENS || within.len() > MAX_NESTING {
                return at.error("the macros expand to too much");
            }
            let is_call = tokens.peek().is_some_and(|(next, _)| *next == Token::Symbol("("));
            let (name, parameters, body) = match &token {
                Token::Word(name)
                    if let Some(Macro { parameters, body }) = self.macros.get(name)
                        && !within.contains(&&**name)
                        && (is_call || parameters.is_none()) =>
                {
                    (name, parameters.clone(), body.clone())
                }
                _ => {
                    self.done.push((token, at));
                    continue;
                }
            };
            // Arguments are expanded first, so that a macro can be given a call of itself.
            let mut values = Vec::new();
            for argument in parameters.as_ref().map(|_| arguments(&mut tokens, &at)).transpose()?.unwrap_or_default() {
                let start = self.done.len();
                self.expand(argument, &[within, &[""]].concat())?;
                values.push(self.done.split_off(start));
            }
            let value_of = |token: &Token| {
                values.get(parameters.as_ref()?.iter().position(|parameter| parameter == token)?).cloned()
            };
            let replaced =
                body.into_iter().flat_map(|token| value_of(&token).unwrap_or_else(|| vec![(token, at.clone())]));
            self.expand(replaced.collect(), &[within, &[name]].concat())?;
        }
        Ok(())
    }
}

/// From the opening parenthesis to the one that closes it.
fn arguments(tokens: &mut impl Iterator<Item = (Token, Position)>, at: &Position) -> Result<Vec<Tokens>> {
    let (mut arguments, mut current, mut depth) = (Vec::new(), Vec::new(), 0);
    for (token, at) in tokens.skip(1) {
        match token {
            Token::Symbol(end @ ("," | ")")) if depth == 0 => {
                arguments.push(std::mem::take(&mut current));
                if end == ")" {
                    return Ok(arguments);
                }
                continue;
            }
            Token::Symbol("(") => depth += 1,
            Token::Symbol(")") => depth -= 1,
            _ => {}
        }
        current.push((token, at));
    }
    at.error("this macro's arguments never end")
}
