//! Walks the YAML tree. What is wrong goes into the report, and reading goes on, so that one run
//! finds every error.

use std::collections::BTreeMap;

use super::keys::FILE;
use super::shape::Shape;
use super::values::{self, Parsed};
use super::yaml::{Item, Value};
use crate::{Report, suggest};

pub(super) struct Reader<'r> {
    pub(super) report: &'r mut Report,
}

/// A value, and the key that it stands under.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub(super) key: &'a str,
    pub(super) line: u32,
    item: &'a Item,
    shape: Shape,
    /// It is one of the list that stands under the key.
    is_item: bool,
}

impl<'a> Field<'a> {
    pub(super) fn root(item: &'a Item) -> Self {
        Self { key: "", line: item.line, item, shape: FILE, is_item: false }
    }

    fn name(&self) -> String {
        if self.key.is_empty() { "the file".to_owned() } else { format!("`{}`", self.key.escape_debug()) }
    }
}

/// A map whose keys are fixed.
pub(super) struct Record<'a> {
    of: Field<'a>,
    fields: Vec<Field<'a>>,
    /// Something was reported already, which may be why a key is missing.
    pub(super) is_faulty: bool,
}

impl<'a> Record<'a> {
    pub(super) fn get(&self, key: &str) -> Option<Field<'a>> {
        self.fields.iter().find(|field| field.key == key).copied()
    }

    /// The line of a key, or else of the record.
    pub(super) fn line(&self, key: &str) -> u32 {
        self.get(key).unwrap_or(self.of).line
    }
}

impl Reader<'_> {
    /// The entries of a map. `kind` says what its keys name.
    pub(super) fn map<'a>(&mut self, field: Option<Field<'a>>, kind: &str) -> Vec<Field<'a>> {
        let Some(field) = field else { return Vec::new() };
        let pairs = match &field.item.value {
            Value::Map(pairs) => &pairs[..],
            Value::Null => &[],
            Value::Scalar(_) | Value::List(_) => {
                let entries = match field.shape.keys().first() {
                    Some(key) => format!("such as `{{ {}: … }}`", key.name),
                    None => format!("with `{kind}: value` entries"),
                };
                let whose = if field.is_item { "each item of " } else { "" };
                self.report.error(field.line, format!("{whose}{} must be a map, {entries}", field.name()));
                &[]
            }
        };
        let mut first_lines = BTreeMap::new();
        let mut fields = Vec::new();
        for (Item { line, value: key }, item) in pairs {
            match key {
                Value::Scalar(key) if let Some(first) = first_lines.get(key) => {
                    self.report.error(
                        *line,
                        format!("the {kind} `{}` is given twice; it is also on line {first}", key.escape_debug()),
                    );
                }
                Value::Scalar(key) => {
                    first_lines.insert(key, line);
                    fields.push(Field { key, line: *line, item, shape: field.shape.inner(key), is_item: false });
                }
                _ => self.report.error(*line, format!("a {kind} in {} is empty, or is not plain text", field.name())),
            }
        }
        fields
    }

    /// The entries of a map whose keys are names that the user chose.
    pub(super) fn named<'a>(&mut self, field: Option<Field<'a>>, kind: &str) -> Vec<Field<'a>> {
        let fields = self.map(field, kind);
        for field in &fields {
            if let Err(why) = values::name(field.key) {
                self.report.error(field.line, format!("{} cannot name a {kind}: {why}", field.name()));
            }
        }
        fields
    }

    pub(super) fn record<'a>(&mut self, of: Field<'a>) -> Record<'a> {
        let (errors, keys) = (self.report.errors.len(), Vec::from_iter(of.shape.keys().iter().map(|key| key.name)));
        let fields = self.map(Some(of), "key");
        for unknown in fields.iter().filter(|field| !keys.contains(&field.key)) {
            let hint = match unknown.key.split_once(':') {
                Some((key, _)) if keys.contains(&key) => format!("put a space after `{key}:`"),
                _ => suggest(unknown.key, keys.iter().copied()),
            };
            self.report.error(unknown.line, format!("unknown key {} in {}; {hint}", unknown.name(), of.name()));
        }
        Record { of, fields, is_faulty: self.report.errors.len() > errors }
    }

    /// A record that may be left out.
    pub(super) fn section<'a>(&mut self, parent: &Record<'a>, key: &'a str) -> Record<'a> {
        match parent.get(key) {
            Some(field) => self.record(field),
            None => Record { of: Field { key, ..parent.of }, fields: Vec::new(), is_faulty: false },
        }
    }

    /// The items of a list. A single value stands for a list of one.
    pub(super) fn list<'a>(&mut self, field: Option<Field<'a>>) -> Vec<Field<'a>> {
        match field.map(|field| (field, &field.item.value)) {
            None | Some((_, Value::Null)) => Vec::new(),
            Some((field, Value::List(items))) => items
                .iter()
                .map(|item| Field {
                    key: field.key,
                    line: item.line,
                    item,
                    shape: field.shape.inner(field.key),
                    is_item: true,
                })
                .collect(),
            Some((field, _)) => vec![Field { shape: field.shape.inner(field.key), ..field }],
        }
    }

    pub(super) fn value<T>(&mut self, field: Field, parse: impl FnOnce(&str) -> Parsed<T>) -> Option<T> {
        let message = match &field.item.value {
            Value::Scalar(text) => match parse(text.trim()) {
                Ok(value) => return Some(value),
                Err(why) => format!("{} cannot be `{}`: {why}", field.name(), text.escape_debug()),
            },
            Value::Null => format!("{} has no value", field.name()),
            Value::List(_) | Value::Map(_) => format!("{} takes a single value", field.name()),
        };
        self.report.error(field.line, message);
        None
    }

    pub(super) fn optional<T>(
        &mut self,
        record: &Record,
        key: &str,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        self.value(record.get(key)?, parse)
    }

    pub(super) fn require<'a>(&mut self, record: &Record<'a>, key: &str) -> Option<Field<'a>> {
        let field = record.get(key);
        if field.is_none() && !record.is_faulty {
            self.report.error(record.of.line, format!("{} needs the key `{key}`", record.of.name()));
        }
        field
    }

    pub(super) fn required<T>(
        &mut self,
        record: &Record,
        key: &str,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        let field = self.require(record, key)?;
        self.value(field, parse)
    }

    /// The good values of a list, each with its line.
    pub(super) fn each<T>(&mut self, record: &Record, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Vec<(T, u32)> {
        let items = self.list(record.get(key));
        items.into_iter().filter_map(|item| Some((self.value(item, &parse)?, item.line))).collect()
    }
}

/// Things that only one item may have.
pub(super) struct Claims<K> {
    claims: BTreeMap<K, (u32, String)>,
}

impl<K> Default for Claims<K> {
    fn default() -> Self {
        Self { claims: BTreeMap::new() }
    }
}

impl<K: Ord> Claims<K> {
    pub(super) fn has(&self, key: &K) -> bool {
        self.claims.contains_key(key)
    }

    /// `what` names the thing, and `user` says who wants it and as what.
    pub(super) fn claim(&mut self, report: &mut Report, key: K, what: impl std::fmt::Display, line: u32, user: String) {
        if !self.check(report, &key, what, line, &user) {
            self.claims.insert(key, (line, user));
        }
    }

    /// Reports a clash at the later of the two lines, and says whether there was one.
    pub(super) fn check(
        &self,
        report: &mut Report,
        key: &K,
        what: impl std::fmt::Display,
        line: u32,
        user: &str,
    ) -> bool {
        let Some((other_line, other)) = self.claims.get(key) else { return false };
        let mut both = [(*other_line, other.as_str()), (line, user)];
        both.sort_by_key(|(line, _)| *line);
        let [(first_line, first), (later_line, later)] = both;
        report.error(later_line, format!("{what} is used twice: as {later}, and as {first} on line {first_line}"));
        true
    }
}
