//! YAML as a tree that keeps lines, repeated keys, and scalars as they were typed, so that `0500`
//! is not taken for a number before we know that it is hexadecimal.

use std::collections::{HashMap, HashSet};
use std::net::Ipv6Addr;

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, ScanError};

const MAX_BYTES: usize = 32 << 20;
/// Each costs far more memory than its few bytes. A long scalar counts as several.
const MAX_ITEMS: usize = 4_000_000;
/// Aliases could otherwise make a small file fill the memory.
const MAX_ALIASED_ITEMS: usize = 1_000_000;
const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone)]
pub(super) struct Item {
    pub(super) line: u32,
    pub(super) value: Value,
}

#[derive(Debug, Clone)]
pub(super) enum Value {
    Null,
    Scalar(String),
    List(Vec<Item>),
    Map(Vec<(Item, Item)>),
}

/// A line, and what is wrong there.
pub(super) type Failure = (u32, String);

impl Item {
    /// How many items it holds, itself included, and how deep they go.
    fn extent(&self) -> (usize, usize) {
        let children: Vec<&Self> = match &self.value {
            Value::List(items) => items.iter().collect(),
            Value::Map(pairs) => pairs.iter().flat_map(|(key, value)| [key, value]).collect(),
            Value::Null => Vec::new(),
            Value::Scalar(text) => return (1 + text.len() / size_of::<Self>(), 1),
        };
        children
            .into_iter()
            .map(Self::extent)
            .fold((1, 1), |(size, depth), child| (size + child.0, depth.max(child.1 + 1)))
    }

    fn text(&self) -> Option<&str> {
        if let Value::Scalar(text) = &self.value { Some(text) } else { None }
    }
}

/// Without its byte order mark, with `\n` at the end of each line, and with plain spaces for the
/// no-break ones that come with text pasted from a page.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, Failure> {
    if bytes.len() > MAX_BYTES {
        return Err((1, format!("the file is larger than {} MiB", MAX_BYTES >> 20)));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text =
            String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok().filter(|_| rest.is_empty());
        text.ok_or((1, "the file begins as UTF-16, but is not valid UTF-16".to_owned()))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = bytes[..error.utf8_error().valid_up_to()].iter().filter(|byte| **byte == b'\n').count() + 1;
            (line as u32, "this line is not UTF-8; save the file as UTF-8 or UTF-16".to_owned())
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}

/// To YAML, the last colon of a bare `2001:db8::` ends a key.
fn quote_addresses(line: &str) -> String {
    let ends_word = |c: char| c.is_whitespace() || "[]{},".contains(c);
    let mut quoted = String::with_capacity(line.len());
    let mut open_quote = None;
    for piece in line.split_inclusive(ends_word) {
        let word = piece.trim_end_matches(ends_word);
        if open_quote.is_none() && word.ends_with("::") && word.parse::<Ipv6Addr>().is_ok() {
            quoted.extend(["\"", word, "\"", &piece[word.len()..]]);
            continue;
        }
        for c in piece.chars().filter(|c| matches!(c, '"' | '\'')) {
            open_quote = if open_quote == Some(c) { None } else { open_quote.or(Some(c)) };
        }
        quoted.push_str(piece);
    }
    quoted
}

fn syntax_error(text: &str, error: &ScanError) -> Failure {
    let line = error.marker().line() as u32;
    // The scanner blames the item before a tab.
    let is_tabbed = |(text, number): &(&str, u32)| *number >= line && text.trim_start_matches(' ').starts_with('\t');
    match text.lines().zip(1..).find(is_tabbed).filter(|_| error.info().contains("tab")) {
        Some((_, line)) => (line, "this is not YAML: indent with spaces, and not with tabs".into()),
        None => (line, format!("this is not YAML: {}", error.info())),
    }
}

/// A list or a map that has not ended yet.
struct Open {
    line: u32,
    anchor: usize,
    items: Vec<Item>,
}

pub(super) fn parse(text: &str) -> Result<Item, Failure> {
    let text: String = text.split_inclusive('\n').map(quote_addresses).collect();
    let mut open: Vec<Open> = Vec::new();
    let mut anchors: HashMap<usize, Item> = HashMap::new();
    let (mut aliased, mut items) = (0, 0);
    let mut document = None;
    for event in Parser::new_from_str(&text) {
        let (event, span) = event.map_err(|error| syntax_error(&text, &error))?;
        let line = span.start.line() as u32;
        let (item, anchor) = match event {
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if open.len() == MAX_DEPTH {
                    return Err((line, "this is nested too deeply".into()));
                }
                open.push(Open { line, anchor: anchor_id, items: Vec::new() });
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open { line, anchor, items }) = open.pop() else { continue };
                let value = if matches!(event, Event::MappingEnd { .. }) {
                    Value::Map(pairs(items))
                } else {
                    Value::List(items)
                };
                (Item { line, value }, anchor)
            }
            Event::Scalar { value, style, anchor_id, .. } => {
                let is_null = matches!(style, ScalarStyle::Plain { .. }) && matches!(&*value, "" | "~" | "null");
                (Item { line, value: if is_null { Value::Null } else { Value::Scalar(value.into_owned()) } }, anchor_id)
            }
            Event::Alias { anchor_id, .. } => {
                let item = anchors.get(&anchor_id).ok_or((line, "this alias is inside its own anchor".to_owned()))?;
                let (size, depth) = item.extent();
                aliased += size;
                if aliased > MAX_ALIASED_ITEMS || open.len() + depth > MAX_DEPTH {
                    return Err((line, "the aliases expand to too much".into()));
                }
                (Item { line, value: item.value.clone() }, 0)
            }
            _ => continue,
        };
        // An anchor keeps a copy.
        items += if anchor == 0 { 1 } else { 1 + item.extent().0 };
        if items > MAX_ITEMS {
            return Err((line, format!("the file has more than {MAX_ITEMS} keys and values")));
        } else if anchor != 0 {
            anchors.insert(anchor, item.clone());
        }
        match open.last_mut() {
            Some(parent) => parent.items.push(item),
            None if matches!(item.value, Value::Null) => {}
            None if document.is_some() => {
                return Err((item.line, "a second YAML document starts here; a file holds one".into()));
            }
            None => document = Some(item),
        }
    }
    document.ok_or((1, "the file is empty; it needs at least `version: 1` and `nodes:`".into()))
}

/// Pairs keys with values, and takes in the map or the list of maps that the merge key `<<` brings.
fn pairs(items: Vec<Item>) -> Vec<(Item, Item)> {
    let mut items = items.into_iter();
    let (mut pairs, mut merged) = (Vec::new(), Vec::new());
    let is_map = |item: &Item| matches!(item.value, Value::Map(_));
    while let (Some(key), Some(value)) = (items.next(), items.next()) {
        let is_merge = key.text() == Some("<<");
        match value.value {
            Value::Map(_) if is_merge => merged.push(value),
            Value::List(maps) if is_merge && maps.iter().all(is_map) => merged.extend(maps),
            _ => pairs.push((key, value)),
        }
    }
    // The map's own keys win, and then those of the earlier merged one.
    let (mut taken, mut seen) = (HashSet::new(), 0);
    for map in merged {
        let Value::Map(others) = map.value else { continue };
        taken.extend(pairs[seen..].iter().map(|(key, _)| key.text().map(str::to_owned)));
        seen = pairs.len();
        pairs.extend(others.into_iter().filter(|(key, _)| !taken.contains(&key.text().map(str::to_owned))));
    }
    pairs
}
