//! Reads a program from files.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Include guards are judged later, so files that include each other must be stopped here.
const MAX_DEPTH: usize = 8;
/// Of all the files, each as often as it is included.
const MAX_BYTES: u64 = 16 << 20;

/// The text of a program with its own includes inlined, which is the form that the switch takes.
pub fn read_program(path: &Path) -> io::Result<String> {
    read(path, 0, &mut { MAX_BYTES })
}

fn read(path: &Path, depth: usize, room: &mut u64) -> io::Result<String> {
    // It goes between quotes, on one line.
    let (name, mut text) = (path.display().to_string().replace(['"', '\n', '\r'], "?"), Vec::new());
    let length = File::open(path).and_then(|file| file.take(*room + 1).read_to_end(&mut text));
    let length = length.map_err(|error| io::Error::new(error.kind(), format!("cannot read {name}: {error}")))?;
    let too_large = || io::Error::other(format!("with {name}, the program is larger than {} MiB", MAX_BYTES >> 20));
    *room = room.checked_sub(length as u64).ok_or_else(too_large)?;
    let mut whole = format!("#line 1 \"{name}\"\n");
    for (line, number) in String::from_utf8_lossy(&text).trim_start_matches('\u{feff}').lines().zip(1..) {
        let directive = line.trim_start().strip_prefix('#').and_then(|rest| rest.trim_start().strip_prefix("include"));
        let included = directive.and_then(|rest| rest.split('"').nth(1)).map(|file| path.with_file_name(file));
        // One that is not there stays as it is, and is refused if it is reached.
        match included.filter(|included| included.is_file() && depth < MAX_DEPTH) {
            Some(included) => {
                whole += &format!("{}#line {} \"{name}\"\n", read(&included, depth + 1, room)?, number + 1)
            }
            None => whole.extend([line, "\n"]),
        }
    }
    Ok(whole)
}
