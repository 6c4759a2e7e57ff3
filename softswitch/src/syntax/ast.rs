//! The syntax tree.

use crate::error::Position;
use crate::ir::Operator;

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
    Table(Box<Table>),
    Block(Block),
    Instance { of: String, arguments: Vec<Expression> },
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
    Bit(Box<Expression>),
    Bool,
    Named(String),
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
    pub(crate) entries: Option<Vec<(Vec<KeySet>, Expression)>>,
    pub(crate) properties: Vec<Property>,
}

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
}

#[derive(Debug)]
pub(crate) struct Expression {
    pub(crate) kind: Kind,
    pub(crate) at: Position,
}

#[derive(Debug)]
pub(crate) enum Kind {
    Number(u128, Option<u32>),
    Text(String),
    Name(String),
    Member(Box<Expression>, String),
    Index(Box<[Expression; 2]>),
    /// The value, its high bit, and its low bit.
    Slice(Box<[Expression; 3]>),
    Call {
        callee: Box<Expression>,
        ty: Option<Type>,
        arguments: Vec<Expression>,
    },
    /// Both `!` and `~`.
    Not(Box<Expression>),
    Binary(Operator, Box<[Expression; 2]>),
    Concatenate(Box<[Expression; 2]>),
    Cast(Type, Box<Expression>),
    List(Vec<Expression>),
}

impl Expression {
    /// The text of a plain path such as `a.b.c`.
    pub(crate) fn path(&self) -> Option<String> {
        match &self.kind {
            Kind::Name(name) => Some(name.clone()),
            Kind::Member(base, name) => Some(format!("{}.{name}", base.path()?)),
            _ => None,
        }
    }
}
