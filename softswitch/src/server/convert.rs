//! Keys and actions, between P4Runtime's form and the tables'. What section 9.1 forbids is refused.

use segscope_p4runtime::bytestring::{self, encode, ones};
use segscope_p4runtime::proto::v1::field_match::{self, FieldMatchType};
use segscope_p4runtime::proto::v1::{self, table_action};
use tonic::Status;

use super::Result;
use crate::ir::{Call, MatchKind, Pattern, Table, TableKey};
use crate::run::table::{Choice, Entry};
use crate::switch::Loaded;

pub(super) fn unsupported_entity() -> Status {
    Status::unimplemented("the embedded switch does not support this kind of entity")
}

pub(super) fn invalid<T>(message: impl Into<String>) -> Result<T> {
    Err(Status::invalid_argument(message))
}

pub(super) fn number(bytes: &[u8], width: u32, name: &str) -> Result<u128> {
    bytestring::decode(bytes, width).map_or_else(|| invalid(format!("{name} is empty or wider than {width} bits")), Ok)
}

/// The index of the object that has this ID.
pub(super) fn index_of(ids: &[u32], id: u32, kind: &str) -> Result<usize> {
    ids.iter().position(|own| *own == id && id != 0).map_or_else(|| invalid(format!("there is no {kind} {id}")), Ok)
}

pub(super) fn patterns(table: &Table, entry: &v1::TableEntry) -> Result<Vec<Pattern>> {
    if table.has_priorities() != (entry.priority > 0) || entry.priority < 0 {
        return invalid("an entry has a positive priority if, and only if, its table has a ternary or range field");
    }
    let given = |id| entry.r#match.iter().find(|field| field.field_id == id).and_then(|f| f.field_match_type.as_ref());
    if (1..=table.keys.len() as u32).filter_map(given).count() != entry.r#match.len() {
        return invalid("a match field is unknown or repeated");
    }
    table.keys.iter().zip(1..).map(|(key, id)| pattern(key, given(id))).collect()
}

fn pattern(key: &TableKey, given: Option<&FieldMatchType>) -> Result<Pattern> {
    let (name, all) = (&key.name, ones(key.width));
    let number = |bytes| number(bytes, key.width, name);
    let pattern = match (key.kind, given) {
        (MatchKind::Exact, None) => return invalid(format!("{name} is missing")),
        (_, None) => return Ok(Pattern::ANY),
        (MatchKind::Exact, Some(FieldMatchType::Exact(field_match::Exact { value })))
        | (MatchKind::Optional, Some(FieldMatchType::Optional(field_match::Optional { value }))) => {
            Pattern::Masked { value: number(value)?, mask: all }
        }
        (MatchKind::Lpm, Some(FieldMatchType::Lpm(lpm))) if (0..=key.width as i32).contains(&lpm.prefix_len) => {
            Pattern::Masked { value: number(&lpm.value)?, mask: all ^ ones(key.width - lpm.prefix_len as u32) }
        }
        (MatchKind::Ternary, Some(FieldMatchType::Ternary(ternary))) => {
            Pattern::Masked { value: number(&ternary.value)?, mask: number(&ternary.mask)? }
        }
        (MatchKind::Range, Some(FieldMatchType::Range(range))) => {
            Pattern::Range { low: number(&range.low)?, high: number(&range.high)? }
        }
        _ => return invalid(format!("{name} has the wrong kind of match, or too long a prefix")),
    };
    match pattern {
        Pattern::Masked { value, mask } if value & !mask != 0 => {
            invalid(format!("{name} has bits set outside its mask"))
        }
        Pattern::Range { low, high } if low > high => invalid(format!("the range of {name} is empty")),
        _ if pattern == Pattern::ANY || pattern == (Pattern::Range { low: 0, high: all }) => {
            invalid(format!("{name} matches anything, so it must be left out"))
        }
        _ => Ok(pattern),
    }
}

fn field_match(key: &TableKey, pattern: Pattern) -> FieldMatchType {
    match (pattern, key.kind) {
        (Pattern::Range { low, high }, _) => {
            FieldMatchType::Range(field_match::Range { low: encode(low), high: encode(high) })
        }
        (Pattern::Masked { value, .. }, MatchKind::Range) => {
            field_match(key, Pattern::Range { low: value, high: value })
        }
        (Pattern::Masked { value, .. }, MatchKind::Exact) => {
            FieldMatchType::Exact(field_match::Exact { value: encode(value) })
        }
        (Pattern::Masked { value, .. }, MatchKind::Optional) => {
            FieldMatchType::Optional(field_match::Optional { value: encode(value) })
        }
        (Pattern::Masked { value, mask }, MatchKind::Lpm) => {
            FieldMatchType::Lpm(field_match::Lpm { value: encode(value), prefix_len: mask.count_ones() as i32 })
        }
        (Pattern::Masked { value, mask }, MatchKind::Ternary) => {
            FieldMatchType::Ternary(field_match::Ternary { value: encode(value), mask: encode(mask) })
        }
    }
}

impl Loaded {
    /// `allowed` says whether an action, by its index, may be used here.
    pub(super) fn call(&self, given: &v1::Action, allowed: impl Fn(usize) -> bool) -> Result<Call> {
        let index = index_of(&self.ids.actions, given.action_id, "action")?;
        let action = &self.pipeline.program.actions[index];
        if !allowed(index) {
            return invalid(format!("{} cannot be used here", action.identity.name));
        }
        if given.params.len() != action.parameters.len() {
            return invalid(format!("{} takes {} parameters", action.identity.name, action.parameters.len()));
        }
        let arguments = action.parameters.iter().zip(1..).map(|((name, _, width), id)| {
            number(
                given.params.iter().find(|param| param.param_id == id).map_or(&[], |param| &param.value),
                *width,
                name,
            )
        });
        Ok(Call { action: index, arguments: arguments.collect::<Result<_>>()? })
    }

    pub(super) fn action_message(&self, call: &Call) -> v1::Action {
        let params = call
            .arguments
            .iter()
            .zip(1..)
            .map(|(value, param_id)| v1::action::Param { param_id, value: encode(*value) });
        v1::Action { action_id: self.ids.actions[call.action], params: params.collect() }
    }

    pub(super) fn entry_message(&self, table: usize, entry: &Entry) -> v1::TableEntry {
        let keys = self.pipeline.program.tables[table].keys.iter().zip(&entry.patterns).zip(1..);
        let fields = keys.filter(|((_, pattern), _)| **pattern != Pattern::ANY).map(|((key, pattern), field_id)| {
            v1::FieldMatch { field_id, field_match_type: Some(field_match(key, *pattern)) }
        });
        let action = match &entry.choice {
            Choice::Call(call) => table_action::Type::Action(self.action_message(call)),
            Choice::Member(id) => table_action::Type::ActionProfileMemberId(*id),
            Choice::Group(id) => table_action::Type::ActionProfileGroupId(*id),
        };
        v1::TableEntry {
            table_id: self.ids.tables[table],
            r#match: fields.collect(),
            action: Some(v1::TableAction { r#type: Some(action) }),
            priority: entry.priority,
            is_default_action: false,
        }
    }
}
