//! What is wrong with a network file.

use std::cmp::Reverse;

use serde::Serialize;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// Counted from 1. `None` if no one line is to blame.
    pub line: Option<u32>,
    pub message: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl Report {
    pub fn error(&mut self, line: impl Into<Option<u32>>, message: impl Into<String>) {
        insert(&mut self.errors, Problem { line: line.into(), message: message.into() });
    }

    pub fn warn(&mut self, line: impl Into<Option<u32>>, message: impl Into<String>) {
        insert(&mut self.warnings, Problem { line: line.into(), message: message.into() });
    }
}

/// Keeps the list in the order of its lines, and free of repeats.
fn insert(problems: &mut Vec<Problem>, problem: Problem) {
    if let Err(place) = problems.binary_search(&problem) {
        problems.insert(place, problem);
    }
}

/// The end of a message about an unknown name: the nearest known one, or else the choices.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 12;
    // A file can have as many wrong names as right ones, so the work for each is bounded.
    const MOST_COMPARED: usize = 200;
    const LONGEST: usize = 64;
    let lower = name[..name.floor_char_boundary(LONGEST)].to_lowercase();
    let mut known: Vec<&str> = known.into_iter().collect();
    if known.len() > MOST_COMPARED {
        let is_same = |(one, other): &(u8, u8)| *one == other.to_ascii_lowercase();
        let shared_ends = |other: &&str| {
            let start = lower.bytes().zip(other.bytes()).take_while(is_same).count();
            Reverse(start + lower.bytes().rev().zip(other.bytes().rev()).take_while(is_same).count())
        };
        known.select_nth_unstable_by_key(MOST_COMPARED, shared_ends);
        known.truncate(MOST_COMPARED);
    }
    // `exclude_any` is fewer edits from `include_any` than from `exclude`.
    if let Some(stem) = lower.rsplit_once('_').map(|(stem, _)| stem).filter(|stem| known.contains(stem))
        && !known.iter().any(|other| other.strip_prefix(stem).is_some_and(|rest| !rest.is_empty()))
    {
        return format!("did you mean `{stem}`?");
    }
    let nearest = known.iter().map(|other| (strsim::damerau_levenshtein(&lower, &other.to_lowercase()), other)).min();
    match nearest {
        None => "there are none".to_owned(),
        Some((distance, _)) if distance > 1 + name.len() / 3 && known.len() <= MOST_LISTED => {
            format!("the choices are {}", known.join(", "))
        }
        Some((_, nearest)) => format!("did you mean `{nearest}`?"),
    }
}
