//! Reads a source's XML, JSON or YAML, up to a size.

use anyhow::{Context, Result, bail, ensure};
use segscope_model::network::Network;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_saphyr::Error;
use serde_saphyr::budget::BudgetBreach::{Nodes, RecordedAnchorBytes, RecordedAnchorEvents, ScalarBytes};

use super::FORMATS;
use crate::files::MOST_TEXT;

/// Each costs far more memory than its few bytes.
const MOST_ITEMS: usize = 2_000_000;

pub(super) fn text(bytes: &[u8]) -> Result<String> {
    ensure!(bytes.len() as u64 <= MOST_TEXT, "it is no capture, and is larger than {} MiB", MOST_TEXT >> 20);
    Network::text(bytes)
        .with_context(|| format!("it is neither a capture, nor text in UTF-8 or UTF-16; give {FORMATS}"))
}

/// The parsers of XML and JSON have no limit of their own, but each item comes behind one of the `marks`.
fn limit(text: &str, marks: &[u8], items: &str) -> Result<()> {
    let count = text.bytes().filter(|byte| marks.contains(byte)).count();
    ensure!(count <= MOST_ITEMS, "it has more than {MOST_ITEMS} {items}");
    Ok(())
}

pub(super) fn graphml<T: DeserializeOwned>(text: &str) -> Result<T> {
    limit(text, b"<", "tags")?;
    quick_xml::de::from_str(text).context("it is not GraphML")
}

pub(super) fn json(text: &str) -> Result<Value> {
    limit(text, b"{[,", "values")?;
    serde_json::from_str(text).context("it is not JSON")
}

pub(super) fn yaml(text: &str) -> Result<Value> {
    let options = serde_saphyr::options! {
        // A node can be named `n` or `01`.
        strict_booleans: true,
        leading_zero_numbers_as_strings: true,
        budget: serde_saphyr::budget! {
            // All the nodes of a lab can share one anchor.
            enforce_alias_anchor_ratio: false,
            // To this parser, a node is a key or a value. That limit bounds the others.
            max_nodes: MOST_ITEMS,
            max_events: usize::MAX,
            max_aliases: usize::MAX,
            max_merge_keys: usize::MAX,
        },
    };
    serde_saphyr::from_str_with_options(text, options).or_else(|error| match error.original_error() {
        Error::Budget { breach: Nodes { .. }, .. } => bail!("it has more than {MOST_ITEMS} keys and values"),
        Error::Budget {
            breach: ScalarBytes { .. } | RecordedAnchorEvents { .. } | RecordedAnchorBytes { .. }, ..
        }
        | Error::AliasReplayLimitExceeded { .. } => bail!("its aliases expand to too much"),
        _ => Err(error).context("it is not YAML"),
    })
}
