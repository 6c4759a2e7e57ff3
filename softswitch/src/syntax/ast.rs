//! The syntax tree.

use crate::error::Position;
use crate::ir::{Bits, Operator};

#[derive(Debug)]
pub(crate) struct Declaration {
    pub(crate) annotations: Annotations,
    pub(crate) name: String,
    pub(crate) kind: Declared,
    pub(crate) at: Position,
}

#[derive(Debug)]
pub(crate) enum Declared {
    Constant(Type, Expression),
    Variable(Type, Option<Expression>),
    Typedef(Type),
    Header(Vec<Field>),
    Struct(Vec<Field>),
    Enum(Option<Type>, Vec<(String, Option<Expression>)>),
    Errors(Vec<String>),
    Action(Vec<Parameter>, Vec<Statement>),
    Function(Function),
    Table(Box<Table>),
    Block(Block),
    /// `methods` are those of an extern that the program writes itself.
    Instance {
        of: String,
        types: Vec<Type>,
        arguments: Vec<Expression>,
        methods: Vec<Declaration>,
    },
}

#[derive(Debug, Default)]
pub(crate) struct Annotations(pub(crate) Vec<(String, Vec<Expression>)>);

impl Annotations {
    pub(crate) fn get(&self, name: &str) -> Option<&[Expression]> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, arguments)| &arguments[..])
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        match &self.get(name)?.first()?.kind {
            Kind::Text(text) => Some(text),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Type {
    Bits {
        width: Box<Expression>,
        signed: bool,
    },
    Bool,
    /// `int`, which only constants have.
    Integer,
    Named(String, Vec<Type>),
    Stack(Box<Type>, Box<Expression>),
}

#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) annotations: Annotations,
    pub(crate) ty: Type,
    pub(crate) name: String,
    pub(crate) at: Position,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    None,
    In,
    Out,
    InOut,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub(crate) direction: Direction,
    pub(crate) field: Field,
}

#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) result: Option<Type>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) body: Vec<Statement>,
}

/// A parser or a control.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) locals: Vec<Declaration>,
    pub(crate) body: Body,
}

#[derive(Debug)]
pub(crate) enum Body {
    States(Vec<State>),
    Apply(Vec<Statement>),
}

/// A plain transition is a select on nothing with one case.
#[derive(Debug)]
pub(crate) struct State {
    pub(crate) name: String,
    pub(crate) body: Vec<Statement>,
    pub(crate) keys: Vec<Expression>,
    pub(crate) cases: Vec<(Vec<KeySet>, String)>,
    pub(crate) at: Position,
}

#[derive(Debug)]
pub(crate) enum KeySet {
    Any,
    Value(Expression),
    Mask(Expression, Expression),
    Range(Expression, Expression),
}

#[derive(Debug, Default)]
pub(crate) struct Table {
    pub(crate) keys: Vec<(Expression, String, Annotations)>,
    pub(crate) actions: Vec<(Annotations, Expression)>,
    pub(crate) entries: Option<Vec<Entry>>,
    pub(crate) properties: Vec<Property>,
}

pub(crate) type Entry = (Vec<KeySet>, (Expression, Annotations));

/// A label, or `None` for `default`, and the body if it has one of its own.
pub(crate) type SwitchCase = (Option<Expression>, Option<Vec<Statement>>);

#[derive(Debug)]
pub(crate) struct Property {
    pub(crate) name: String,
    pub(crate) is_const: bool,
    pub(crate) value: Expression,
}

#[derive(Debug)]
pub(crate) enum Statement {
    Assign(Expression, Expression),
    Call(Expression),
    If(Expression, Vec<Statement>, Vec<Statement>),
    Block(Vec<Statement>),
    Declare(Declaration),
    Switch(Expression, Vec<SwitchCase>),
    Exit,
    Return(Option<Expression>, Position),
}

#[derive(Debug)]
pub(crate) struct Expression {
    pub(crate) kind: Kind,
    pub(crate) at: Position,
}

#[derive(Debug)]
pub(crate) enum Kind {
    Number(u128, Option<Bits>),
    Text(String),
    Name(String),
    Member(Box<Expression>, String),
    Index(Box<[Expression; 2]>),
    /// The value, its high bit, and its low bit.
    Slice(Box<[Expression; 3]>),
    Call {
        callee: Box<Expression>,
        types: Vec<Type>,
        arguments: Vec<Expression>,
    },
    /// Both `!` and `~`.
    Not(Box<Expression>),
    Infix(Infix, Box<[Expression; 2]>),
    /// `a ? b : c`
    Conditional(Box<[Expression; 3]>),
    Cast(Type, Box<Expression>),
    /// Each item may name its field.
    List(Vec<(Option<String>, Expression)>),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Infix {
    Plain(Operator),
    Saturating(Operator),
    Concatenate,
    /// The right operand is left alone if the left one has this value.
    Logical {
        decided_by: bool,
    },
}

impl Expression {
    /// The name that p4c would give it as a key, such as `a.b[0].c`.
    pub(crate) fn path(&self) -> Option<String> {
        match &self.kind {
            Kind::Name(name) => Some(name.clone()),
            Kind::Number(value, _) => Some(value.to_string()),
            Kind::Member(base, name) => Some(format!("{}.{name}", base.path()?)),
            Kind::Index(parts) => Some(format!("{}[{}]", parts[0].path()?, parts[1].path()?)),
            Kind::Slice(parts) => Some(format!("{}[{}:{}]", parts[0].path()?, parts[1].path()?, parts[2].path()?)),
            Kind::Infix(Infix::Plain(Operator::And), parts) => {
                Some(format!("{} & {}", parts[0].path()?, parts[1].path()?))
            }
            Kind::Call { callee, .. } => Some(format!("{}.$valid$", callee.path()?.strip_suffix(".isValid")?)),
            _ => None,
        }
    }
}
