//! Lowers tables.

use std::rc::Rc;

use segscope_p4runtime::bytestring::ones;

use super::call::Action;
use super::expression::Operand;
use super::types::Type;
use super::{Binding, Lowerer};
use crate::error::Result;
use crate::ir::{self, Bits, Call, MatchKind, Op, Pattern};
use crate::syntax::ast::{self, Declaration, Direction, Expression, Kind};

/// p4c's.
const DEFAULT_SIZE: usize = 1024;

/// The prelude declares it first.
const NO_ACTION: usize = 0;

impl<'a> Lowerer<'a> {
    pub(super) fn table(&mut self, declaration: &'a Declaration, source: &'a ast::Table) -> Result<usize> {
        let mut table = ir::Table {
            identity: self.identity(declaration)?,
            keys: Vec::new(),
            selector_keys: Vec::new(),
            actions: Vec::new(),
            default: Call { action: NO_ACTION, arguments: Vec::new() },
            default_is_const: false,
            const_entries: None,
            size: DEFAULT_SIZE,
            selector: None,
            direct_counter: None,
            hit: self.allocate(Type::Bits(Bits::BOOL), &declaration.at)?.slot,
            action_run: self.allocate(Type::Bits(Bits::unsigned(32)), &declaration.at)?.slot,
        };
        let (mut key_types, effects) = (Vec::new(), self.ops.len());
        for (value, kind, annotations) in &source.keys {
            let kind = match kind.as_str() {
                "exact" => MatchKind::Exact,
                "lpm" => MatchKind::Lpm,
                "ternary" => MatchKind::Ternary,
                "range" => MatchKind::Range,
                "optional" => MatchKind::Optional,
                "selector" => {
                    table.selector_keys.push(self.hash_field(value)?);
                    continue;
                }
                other => return value.at.unsupported(format_args!("the match kind `{other}`")),
            };
            let name = match annotations.text("name").map(String::from).or_else(|| value.path()) {
                Some(name) => name,
                None if table.identity.hidden => String::new(),
                None => return value.at.error("this key needs a `@name`"),
            };
            let (value, bits) = self.sized(value)?;
            key_types.push(bits);
            table.keys.push(ir::TableKey { name, value, width: bits.width, kind });
        }
        if self.ops.len() > effects {
            return declaration.at.unsupported("a call or `?:` in a table's key");
        }
        for (annotations, listed) in &source.actions {
            let (action, arguments) = self.named_action(listed)?;
            let call = self.collect(|this| this.call_action_with(&action, directed(&action), arguments, &listed.at))?;
            table.actions.push(ir::TableAction {
                action: action.index,
                default_only: annotations.get("defaultonly").is_some(),
                call,
            });
        }
        for ast::Property { name, is_const, value } in &source.properties {
            let named = value.path().and_then(|name| self.look_up(&name, &value.at).ok());
            match (name.as_str(), named) {
                ("default_action", _) => {
                    (table.default, table.default_is_const) = (self.constant_call(value)?, *is_const)
                }
                ("size", _) => table.size = self.constant(value)?.try_into().unwrap_or(usize::MAX),
                ("implementation", Some(Binding::Selector(selector))) => table.selector = Some(selector),
                ("counters", Some(Binding::DirectCounter(counter))) => table.direct_counter = Some(counter),
                _ => return value.at.unsupported(format_args!("this value of the table property `{name}`")),
            }
        }
        if table.action(table.default.action).is_none() {
            let action = table.default.action;
            self.program.actions[action].is_used = true;
            table.actions.push(ir::TableAction { action, default_only: true, call: vec![Op::Call(action)] });
        }
        table.const_entries =
            source.entries.as_ref().map(|entries| self.entries(&table, &key_types, entries)).transpose()?;
        self.program.tables.push(table);
        Ok(self.program.tables.len() - 1)
    }

    /// In the order in which they win.
    fn entries(
        &mut self,
        table: &ir::Table,
        keys: &[Bits],
        entries: &'a [ast::Entry],
    ) -> Result<Vec<(Vec<Pattern>, Call)>> {
        let mut ranked = Vec::new();
        for ((sets, (call, annotations)), position) in entries.iter().zip(1..) {
            let patterns = self.patterns(sets, keys, &call.at)?;
            let unmatched = |pattern: &Pattern| {
                if let Pattern::Masked { mask, .. } = pattern { mask.count_zeros().into() } else { 0u128 }
            };
            // In BMv2 the lowest `@priority` wins.
            let rank = match annotations.get("priority") {
                _ if !table.has_priorities() => patterns.iter().map(unmatched).sum(),
                Some([priority]) => self.constant(priority)?,
                _ => position,
            };
            ranked.push((rank, (patterns, self.constant_call(call)?)));
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        Ok(ranked.into_iter().map(|(_, entry)| entry).collect())
    }

    /// `name` or `name(arguments)`.
    pub(super) fn named_action(&mut self, expression: &'a Expression) -> Result<(Rc<Action>, &'a [Expression])> {
        let (callee, arguments) = match &expression.kind {
            Kind::Call { callee, arguments, .. } => (&**callee, &arguments[..]),
            _ => (expression, &[][..]),
        };
        match self.look_up(&callee.path().unwrap_or_default(), &callee.at)? {
            Binding::Action(action) => Ok((action, arguments)),
            _ => callee.at.error("this is not an action"),
        }
    }

    /// The arguments with a direction repeat those of the table's list, so only the rest are kept.
    fn constant_call(&mut self, expression: &'a Expression) -> Result<Call> {
        let (action, arguments) = self.named_action(expression)?;
        if arguments.len() != action.signature.len() {
            return expression.at.error(format!("this needs {} arguments", action.signature.len()));
        }
        let data = arguments.iter().zip(&action.signature).skip(directed(&action)).map(|(argument, (_, place))| {
            let width = Operand::Place(place.clone()).scalar(&argument.at)?.bits.map_or(128, |bits| bits.width);
            Ok(self.constant(argument)? & ones(width))
        });
        Ok(Call { action: action.index, arguments: data.collect::<Result<_>>()? })
    }
}

/// How many of an action's parameters have a direction. They come first.
fn directed(action: &Action) -> usize {
    action.signature.iter().take_while(|(direction, _)| *direction != Direction::None).count()
}
