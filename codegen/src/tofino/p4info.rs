//! Gives counters, meters and action profiles the IDs that the program asks for.
//!
//! The Tofino compiler honours `@id` on tables and actions, but numbers these by a hash of their names.
//! Both servers find them by name, so their IDs are ours to choose.

use crate::Program;

/// The top byte of an ID is the kind of object.
const KINDS: std::ops::RangeInclusive<u32> = 0x11..=0x15;

/// Each `@id(number) @name(".name")`.
fn asked_for(text: &str) -> impl Iterator<Item = (&str, u32)> {
    text.lines().filter_map(|line| {
        let (id, name) = line.trim().strip_prefix("@id(")?.split_once(") @name(\".")?;
        Some((name.split('"').next()?, id.parse().ok()?))
    })
}

/// In the text, a preamble has its name on the line after its ID.
fn given(text: &str, name: &str) -> Option<u32> {
    let named = format!("name: \"{name}\"");
    let lines = || text.lines().map(str::trim);
    let ids = lines().zip(lines().skip(1)).filter(|(_, next)| *next == named);
    ids.filter_map(|(id, _)| id.strip_prefix("id: ")?.parse::<u32>().ok()).find(|id| KINDS.contains(&(id >> 24)))
}

/// Every such ID takes five bytes in a message, so one can replace another where it stands.
fn varint(id: u32) -> [u8; 5] {
    [0, 7, 14, 21, 28].map(|low| (id >> low) as u8 & 0x7f | if low < 28 { 0x80 } else { 0 })
}

/// Takes and gives the message and its text. They are edited and not decoded, so that they keep every
/// field that this compiler's version of P4Info has.
pub(super) fn pin_ids(program: &Program, mut message: Vec<u8>, text: &str) -> (Vec<u8>, String) {
    let mut pinned = text.to_owned();
    for (name, id) in asked_for(&program.inlined()) {
        let Some(old) = given(text, name) else { continue };
        let new = old & 0xff00_0000 | id;
        pinned = pinned.replace(&format!(": {old}\n"), &format!(": {new}\n"));
        let places: Vec<usize> = (0..message.len()).filter(|at| message[*at..].starts_with(&varint(old))).collect();
        places.into_iter().for_each(|at| message[at..][..5].copy_from_slice(&varint(new)));
    }
    (message, pinned)
}
