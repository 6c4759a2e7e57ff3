//! Lowers tables.

use super::types::Type;
use super::{Binding, Lowerer};
use crate::error::Result;
use crate::ir::{self, Call, Expr, MatchKind, Pattern};
use crate::syntax::ast::{self, Declaration, Expression, Kind};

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
            hit: self.allocate(Type::Bits(1), &declaration.at)?.slot,
        };
        for (value, kind, annotations) in &source.keys {
            let kind = match kind.as_str() {
                "exact" => MatchKind::Exact,
                "lpm" => MatchKind::Lpm,
                "ternary" => MatchKind::Ternary,
                "range" => MatchKind::Range,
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
            let (value, width) = self.sized(value)?;
            table.keys.push(ir::TableKey { name, value, width, kind });
        }
        for (annotations, action) in &source.actions {
            let (index, []) = self.named_action(action)? else {
                return action.at.unsupported("arguments in `actions`");
            };
            table.actions.push((index, annotations.get("defaultonly").is_some()));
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
        if table.actions.iter().all(|(action, _)| *action != table.default.action) {
            table.actions.push((table.default.action, true));
        }
        for (action, _) in &table.actions {
            self.program.actions[*action].is_used = true;
        }
        table.const_entries = source.entries.as_ref().map(|entries| self.entries(&table, entries)).transpose()?;
        self.program.tables.push(table);
        Ok(self.program.tables.len() - 1)
    }

    fn entries(
        &mut self,
        table: &ir::Table,
        entries: &'a [(Vec<ast::KeySet>, Expression)],
    ) -> Result<Vec<(Vec<Pattern>, Call)>> {
        let widths: Vec<u32> = table.keys.iter().map(|key| key.width).collect();
        let entry = |(sets, call): &'a (Vec<_>, Expression)| {
            Ok((self.patterns(sets, &widths, &call.at)?, self.constant_call(call)?))
        };
        let mut entries: Vec<_> = entries.iter().map(entry).collect::<Result<_>>()?;
        if !table.has_priorities() {
            // The longest prefix wins, whatever the order.
            let bits =
                |pattern: &Pattern| if let Pattern::Masked { mask, .. } = pattern { mask.count_ones() } else { 0 };
            entries.sort_by_key(|(patterns, _)| std::cmp::Reverse(patterns.iter().map(bits).sum::<u32>()));
        }
        Ok(entries)
    }

    /// `name` or `name(arguments)`.
    fn named_action(&mut self, expression: &'a Expression) -> Result<(usize, &'a [Expression])> {
        let (callee, arguments) = match &expression.kind {
            Kind::Call { callee, arguments, .. } => (&**callee, &arguments[..]),
            _ => (expression, &[][..]),
        };
        match self.look_up(&callee.path().unwrap_or_default(), &callee.at)? {
            Binding::Action(action) => Ok((action, arguments)),
            _ => callee.at.error("this is not an action"),
        }
    }

    fn constant_call(&mut self, expression: &'a Expression) -> Result<Call> {
        let (action, arguments) = self.named_action(expression)?;
        let arguments =
            self.action_arguments(action, arguments, &expression.at)?.into_iter().map(|(_, value)| match value {
                Expr::Constant(value) => Ok(value),
                _ => expression.at.error("the arguments must be constant"),
            });
        Ok(Call { action, arguments: arguments.collect::<Result<_>>()? })
    }
}
