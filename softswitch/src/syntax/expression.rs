//! Parses expressions, key sets and types.

use super::ast::{Expression, KeySet, Kind, Type};
use super::cursor::Cursor;
use super::lexer::Token;
use crate::error::Result;
use crate::ir::Operator;

/// The operator that a symbol names, or `None` for `++`, and how tightly it binds.
fn infix(symbol: &str) -> Option<(Option<Operator>, u8)> {
    let (operator, binding) = match symbol {
        "||" => (Operator::Or, 1),
        "&&" => (Operator::And, 2),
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
        "++" => return Some((None, 9)),
        "*" => (Operator::Multiply, 10),
        _ => return None,
    };
    Some((Some(operator), binding))
}

impl Cursor {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.binary(0)
    }

    fn binary(&mut self, above: u8) -> Result<Expression> {
        self.nested(|p| {
            let mut left = p.unary()?;
            loop {
                let (symbol, tokens) = if (p.text(0), p.text(1)) == (">", ">") { (">>", 2) } else { (p.text(0), 1) };
                if matches!(symbol, "/" | "%" | "|+|" | "|-|" | "?") {
                    return p.at().unsupported(format_args!("the operator `{symbol}`"));
                }
                let Some((operator, binding)) = infix(symbol).filter(|(_, binding)| *binding > above) else {
                    return Ok(left);
                };
                let at = p.at();
                p.skip(tokens);
                p.deepen()?;
                let operands = Box::new([left, p.binary(binding)?]);
                let kind = match operator {
                    Some(operator) => Kind::Binary(operator, operands),
                    None => Kind::Concatenate(operands),
                };
                left = Expression { kind, at };
            }
        })
    }

    fn unary(&mut self) -> Result<Expression> {
        let at = self.at();
        let kind = if self.eat("!") || self.eat("~") {
            Kind::Not(self.nested(Self::unary)?.into())
        } else if self.eat("-") {
            let zero = Expression { kind: Kind::Number(0, None), at: at.clone() };
            Kind::Binary(Operator::Subtract, [zero, self.nested(Self::unary)?].into())
        } else if self.text(0) == "(" && self.type_names.contains(self.text(1)) && self.text(2) != "." {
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
            let takes_type = matches!(&base.kind, Kind::Member(_, name) if name == "lookahead") && self.eat("<");
            let ty = takes_type.then(|| self.ty().and_then(|ty| self.expect(">").map(|()| ty))).transpose()?;
            let kind = if self.eat("(") {
                Kind::Call { callee: base.into(), ty, arguments: self.list(")", Self::expression)? }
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

    fn primary(&mut self) -> Result<Expression> {
        let at = self.at();
        if self.eat("(") {
            let inner = self.expression()?;
            return self.expect(")").map(|()| inner);
        }
        if self.eat("{") {
            return Ok(Expression { kind: Kind::List(self.list("}", Self::expression)?), at });
        }
        let kind = match self.peek(0).clone() {
            Token::Number(value, width) => Kind::Number(value, width),
            Token::Text(text) => Kind::Text(text),
            Token::Word(word) if word == "true" || word == "false" => Kind::Number((word == "true").into(), Some(1)),
            Token::Word(word) => Kind::Name(word),
            Token::Symbol(_) | Token::End => return self.unexpected("an expression"),
        };
        self.skip(1);
        Ok(Expression { kind, at })
    }

    /// One key set, or several in parentheses.
    pub(super) fn key_sets(&mut self) -> Result<Vec<KeySet>> {
        if self.eat("(") { self.list(")", Self::key_set) } else { Ok(vec![self.key_set()?]) }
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

    pub(super) fn ty(&mut self) -> Result<Type> {
        let at = self.at();
        let name = self.name()?;
        let ty = match name.as_str() {
            "bit" if self.eat("<") => {
                let width = self.primary()?;
                self.expect(">")?;
                Type::Bit(width.into())
            }
            "bit" | "bool" => Type::Bool,
            "int" | "varbit" | "tuple" => return at.unsupported(format_args!("the type `{name}`")),
            _ if self.text(0) == "<" => return at.unsupported(format_args!("`{name}` with type arguments")),
            _ => Type::Named(name),
        };
        if !self.eat("[") {
            return Ok(ty);
        }
        let size = self.expression()?;
        self.expect("]").map(|()| Type::Stack(ty.into(), size.into()))
    }
}
