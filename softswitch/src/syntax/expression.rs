//! Parses expressions, key sets and types.

use super::ast::{Expression, Infix, KeySet, Kind, Type};
use super::cursor::Cursor;
use super::lexer::Token;
use crate::error::Result;
use crate::ir::{Bits, Operator};

/// What a symbol does, and how tightly it binds.
fn infix(symbol: &str) -> Option<(Infix, u8)> {
    let (operator, binding) = match symbol {
        "||" => return Some((Infix::Logical { decided_by: true }, 1)),
        "&&" => return Some((Infix::Logical { decided_by: false }, 2)),
        "==" => (Operator::Equal, 3),
        "!=" => (Operator::NotEqual, 3),
        "<" => (Operator::Less, 4),
        "<=" => (Operator::LessOrEqual, 4),
        ">" => (Operator::Greater, 4),
        ">=" => (Operator::GreaterOrEqual, 4),
        "|" => (Operator::Or, 5),
        "^" => (Operator::Xor, 6),
        "&" => (Operator::And, 7),
        "<<" => (Operator::ShiftLeft, 8),
        ">>" => (Operator::ShiftRight, 8),
        "+" => (Operator::Add, 9),
        "-" => (Operator::Subtract, 9),
        "|+|" => return Some((Infix::Saturating(Operator::Add), 9)),
        "|-|" => return Some((Infix::Saturating(Operator::Subtract), 9)),
        "++" => return Some((Infix::Concatenate, 9)),
        "*" => (Operator::Multiply, 10),
        "/" => (Operator::Divide, 10),
        "%" => (Operator::Remainder, 10),
        _ => return None,
    };
    Some((Infix::Plain(operator), binding))
}

impl Cursor {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        let (at, first) = (self.at(), self.binary(0)?);
        if !self.eat("?") {
            return Ok(first);
        }
        let then = self.nested(Self::expression)?;
        self.expect(":")?;
        Ok(Expression { kind: Kind::Conditional([first, then, self.nested(Self::expression)?].into()), at })
    }

    fn binary(&mut self, above: u8) -> Result<Expression> {
        self.nested(|p| {
            let mut left = p.unary()?;
            loop {
                let (symbol, tokens) = if (p.text(0), p.text(1)) == (">", ">") { (">>", 2) } else { (p.text(0), 1) };
                let Some((infix, binding)) = infix(symbol).filter(|(_, binding)| *binding > above) else {
                    return Ok(left);
                };
                let at = p.at();
                if matches!(p.text(tokens), "=" | ">=") {
                    return at.unsupported("compound assignments such as `+=`");
                }
                p.skip(tokens);
                p.deepen()?;
                left = Expression { kind: Kind::Infix(infix, [left, p.binary(binding)?].into()), at };
            }
        })
    }

    /// Whether a type's name lies this far ahead, and not an enum's member.
    pub(super) fn is_type(&self, ahead: usize) -> bool {
        self.type_names.contains(self.text(ahead)) && self.text(ahead + 1) != "."
    }

    fn unary(&mut self) -> Result<Expression> {
        let at = self.at();
        let kind = if self.eat("!") || self.eat("~") {
            Kind::Not(self.nested(Self::unary)?.into())
        } else if self.eat("+") {
            return self.nested(Self::unary);
        } else if self.eat("-") {
            let zero = Expression { kind: Kind::Number(0, None), at: at.clone() };
            Kind::Infix(Infix::Plain(Operator::Subtract), [zero, self.nested(Self::unary)?].into())
        } else if self.text(0) == "(" && self.is_type(1) {
            self.skip(1);
            let ty = self.ty()?;
            self.expect(")")?;
            Kind::Cast(ty, self.nested(Self::unary)?.into())
        } else {
            return self.nested(Self::postfix);
        };
        Ok(Expression { kind, at })
    }

    fn postfix(&mut self) -> Result<Expression> {
        let mut base = self.primary()?;
        loop {
            let at = self.at();
            let types = if self.text(0) == "<" && self.is_type(1) { self.type_arguments()? } else { Vec::new() };
            let kind = if self.eat("(") {
                Kind::Call { callee: base.into(), types, arguments: self.arguments()? }
            } else if self.eat(".") {
                Kind::Member(base.into(), self.name()?)
            } else if self.eat("[") {
                let first = self.expression()?;
                let kind = match self.eat(":") {
                    true => Kind::Slice([base, first, self.expression()?].into()),
                    false => Kind::Index([base, first].into()),
                };
                self.expect("]")?;
                kind
            } else {
                return Ok(base);
            };
            self.deepen()?;
            base = Expression { kind, at };
        }
    }

    /// After the opening parenthesis.
    pub(super) fn arguments(&mut self) -> Result<Vec<Expression>> {
        self.list(")", |p| if p.text(1) == "=" { p.at().unsupported("named arguments") } else { p.expression() })
    }

    fn primary(&mut self) -> Result<Expression> {
        let at = self.at();
        if self.eat("(") {
            let inner = self.expression()?;
            return self.expect(")").map(|()| inner);
        }
        if self.eat("{") {
            let item = |p: &mut Self| {
                let name = (p.text(1) == "=").then(|| p.name().inspect(|_| p.skip(1))).transpose()?;
                Ok((name, p.expression()?))
            };
            return Ok(Expression { kind: Kind::List(self.list("}", item)?), at });
        }
        if self.eat(".") {
            return Ok(Expression { kind: Kind::Name(format!(".{}", self.name()?)), at });
        }
        let kind = match self.peek(0).clone() {
            Token::Number(value, bits) => Kind::Number(value, bits),
            Token::Text(text) => Kind::Text(text),
            Token::Word(word) if word == "true" || word == "false" => {
                Kind::Number((word == "true").into(), Some(Bits::BOOL))
            }
            Token::Word(word) => Kind::Name(word),
            Token::Symbol(symbol @ ("..." | "{#}")) => return at.unsupported(format_args!("`{symbol}`")),
            Token::Symbol(_) | Token::End => return self.unexpected("an expression"),
        };
        self.skip(1);
        Ok(Expression { kind, at })
    }

    /// One key set, or several in parentheses.
    pub(super) fn key_sets(&mut self) -> Result<Vec<KeySet>> {
        let several = self.attempt(|p| {
            p.expect("(")?;
            p.list(")", Self::key_set).and_then(|sets| if p.text(0) == ":" { Ok(sets) } else { p.unexpected("`:`") })
        });
        several.map_or_else(|| Ok(vec![self.key_set()?]), Ok)
    }

    fn key_set(&mut self) -> Result<KeySet> {
        if self.eat("_") || self.eat("default") {
            return Ok(KeySet::Any);
        }
        let value = self.expression()?;
        Ok(if self.eat("&&&") {
            KeySet::Mask(value, self.expression()?)
        } else if self.eat("..") {
            KeySet::Range(value, self.expression()?)
        } else {
            KeySet::Value(value)
        })
    }

    fn type_arguments(&mut self) -> Result<Vec<Type>> {
        self.expect("<")?;
        self.list(">", |p| p.nested(Self::ty))
    }

    pub(super) fn ty(&mut self) -> Result<Type> {
        let at = self.at();
        let name = self.name()?;
        let mut ty = match name.as_str() {
            "bit" | "int" if self.eat("<") => {
                let width = self.primary()?;
                self.expect(">")?;
                Type::Bits { width: width.into(), signed: name == "int" }
            }
            "bit" | "bool" => Type::Bool,
            "int" => Type::Integer,
            "varbit" | "tuple" | "list" | "string" => return at.unsupported(format_args!("the type `{name}`")),
            _ => Type::Named(name, if self.text(0) == "<" { self.type_arguments()? } else { Vec::new() }),
        };
        while self.eat("[") {
            self.deepen()?;
            ty = Type::Stack(ty.into(), self.expression()?.into());
            self.expect("]")?;
        }
        Ok(ty)
    }
}
