//! Reads the files that users name, each up to a size.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::read::MultiGzDecoder;

pub(crate) const MOST_TEXT: u64 = 32 << 20;
/// Of a capture that is held whole, once it is unpacked.
const MOST_CAPTURED: u64 = 512 << 20;

fn whole(input: io::Result<impl Read>, most: u64) -> Result<Vec<u8>> {
    let (mut input, mut bytes) = (input?, Vec::new());
    // Left to itself, the buffer could grow to twice the limit.
    // Few steps, since each copies what was read, and room that stays empty costs no memory.
    for size in [most >> 12, most >> 6, most >> 2, most] {
        let room = size - bytes.len() as u64;
        bytes.try_reserve_exact(room as usize)?;
        if (input.by_ref().take(room).read_to_end(&mut bytes)? as u64) < room {
            return Ok(bytes);
        }
    }
    ensure!(input.take(1).read_to_end(&mut Vec::new())? == 0, "it is larger than {} MiB", most >> 20);
    Ok(bytes)
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    read_unnamed(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Its error does not repeat the path.
pub(crate) fn read_unnamed(path: &Path) -> Result<Vec<u8>> {
    whole(File::open(path), MOST_TEXT)
}

pub(crate) fn read_capture(path: &Path) -> Result<Vec<u8>> {
    whole(File::open(path).and_then(unpacked), MOST_CAPTURED).with_context(|| format!("cannot read {}", path.display()))
}

/// A capture of any size. `-` is standard input.
pub(crate) fn open_capture(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    if path == "-" { unpacked(io::stdin()) } else { unpacked(File::open(path)?) }
}

/// Its first four bytes, and all of it again.
pub(crate) fn peek(mut input: impl Read + Send + 'static) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(io::Cursor::new(start).chain(input))))
}

/// What is inside, if it is gzip.
fn unpacked(input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let (start, input) = peek(input)?;
    Ok(if start.starts_with(&[0x1f, 0x8b]) { Box::new(MultiGzDecoder::new(input)) } else { input })
}

/// An editor ends a file with a line break, and may begin it with a byte order mark. Neither is part of the key.
pub(crate) fn secret(given: Vec<u8>, what: &str) -> Result<Vec<u8>> {
    let mut key = given.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&given).to_vec();
    while key.pop_if(|byte| b"\r\n".contains(byte)).is_some() {}
    ensure!(!key.is_empty(), "{what} is empty");
    Ok(key)
}

pub(crate) fn read_pem(path: &Path) -> Result<Vec<u8>> {
    let bytes = read(path)?;
    ensure!(String::from_utf8_lossy(&bytes).contains("-----BEGIN "), "{} is not a PEM file", path.display());
    Ok(bytes)
}
