//! Lowers actions and functions, and passes arguments by copying in and out.

use std::rc::Rc;

use super::expression::Operand;
use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{self, Op};
use crate::syntax::ast::{self, Declaration, Direction, Expression, Function, Parameter};

const MAX_CALL_DEPTH: usize = 16;
const MAX_INLINED: usize = 10_000;

/// Parameters, and where each is stored.
pub(super) type Signature = Vec<(Direction, Place)>;

/// P4 has no recursion, so an action's parameters can have fixed slots.
pub(super) struct Action {
    pub(super) index: usize,
    pub(super) signature: Signature,
}

impl<'a> Lowerer<'a> {
    pub(super) fn signature(&mut self, parameters: impl IntoIterator<Item = &'a Parameter>) -> Result<Signature> {
        let stored = |parameter: &'a Parameter| Ok((parameter.direction, self.variable_for(parameter)?));
        parameters.into_iter().map(stored).collect()
    }

    pub(super) fn bind_parameters(&mut self, parameters: &'a [Parameter], signature: &Signature) {
        for (parameter, (_, place)) in parameters.iter().zip(signature) {
            self.bind(&parameter.field.name, Binding::variable(place.clone()));
        }
    }

    /// Results are copied out however the body ends.
    pub(super) fn call_with(
        &mut self,
        signature: &[(Direction, Place)],
        arguments: &[&'a Expression],
        at: &Position,
        body: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if signature.len() != arguments.len() {
            return at.error(format!("this needs {} arguments", signature.len()));
        }
        for ((direction, place), argument) in signature.iter().zip(arguments) {
            if *direction == Direction::Out { self.invalidate(place) } else { self.store(place, argument)? }
        }
        let body = self.collect(body)?;
        let mut results = signature
            .iter()
            .zip(arguments)
            .filter(|((direction, _), _)| matches!(direction, Direction::Out | Direction::InOut));
        let finally = self.collect(|this| {
            results.try_for_each(|((_, place), argument)| this.assign(argument, Operand::Place(place.clone())))
        })?;
        self.ops.push(Op::Scope { body, finally });
        Ok(())
    }

    /// Lowers a body that sees the global names, and none of its caller's.
    pub(super) fn inline(
        &mut self,
        result: Option<Place>,
        at: &Position,
        body: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        (self.depth, self.inlined) = (self.depth + 1, self.inlined + 1);
        if self.depth > MAX_CALL_DEPTH || self.inlined > MAX_INLINED {
            return at.unsupported(format_args!(
                "calls more than {MAX_CALL_DEPTH} deep, or more than {MAX_INLINED} of them"
            ));
        }
        let (scopes, outer_result) = (self.scopes.split_off(1), std::mem::replace(&mut self.result, result));
        let ops = self.collect(body)?;
        self.ops.extend(ops);
        self.scopes.extend(scopes);
        (self.depth, self.result) = (self.depth - 1, outer_result);
        Ok(())
    }

    pub(super) fn call_function(
        &mut self,
        function: &'a Function,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<Option<Operand>> {
        let signature = self.signature(&function.parameters)?;
        let result =
            function.result.as_ref().map(|ty| self.ty(ty, at).and_then(|ty| self.allocate(ty, at))).transpose()?;
        self.call_with(&signature, &arguments.iter().collect::<Vec<_>>(), at, |this| {
            this.inline(result.clone(), at, |this| {
                this.bind_parameters(&function.parameters, &signature);
                this.statements(&function.body)
            })
        })?;
        Ok(result.map(Operand::Place))
    }

    pub(super) fn action(
        &mut self,
        declaration: &'a Declaration,
        parameters: &'a [Parameter],
        body: &'a [ast::Statement],
    ) -> Result<Rc<Action>> {
        let signature = self.signature(parameters)?;
        let body = self.collect(|this| {
            this.bind_parameters(parameters, &signature);
            this.statements(body)
        })?;
        let from_tables =
            parameters.iter().zip(&signature).filter(|(parameter, _)| parameter.direction == Direction::None);
        let from_tables = from_tables.map(|(Parameter { field, .. }, (_, place))| match place.ty {
            Type::Bits(bits) => Ok((field.name.clone(), place.slot, bits.width)),
            _ => field.at.unsupported("a header or a struct as action data"),
        });
        let action = ir::Action {
            parameters: from_tables.collect::<Result<_>>()?,
            identity: self.identity(declaration)?,
            body,
            is_used: false,
        };
        self.program.actions.push(action);
        Ok(Action { index: self.program.actions.len() - 1, signature }.into())
    }

    /// In a table's list of actions only the parameters with a direction have arguments.
    pub(super) fn call_action_with(
        &mut self,
        action: &Action,
        count: usize,
        arguments: &'a [Expression],
        at: &Position,
    ) -> Result<()> {
        self.program.actions[action.index].is_used = true;
        self.call_with(&action.signature[..count], &arguments.iter().collect::<Vec<_>>(), at, |this| {
            this.ops.push(Op::Call(action.index));
            Ok(())
        })
    }

    pub(super) fn call_action(&mut self, action: &Action, arguments: &'a [Expression], at: &Position) -> Result<()> {
        self.call_action_with(action, action.signature.len(), arguments, at)
    }
}
