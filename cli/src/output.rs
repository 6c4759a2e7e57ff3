//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, bail};
use serde_json::Value;

use crate::progress::Above;

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct Format {
    /// Print the result as JSON
    #[arg(long)]
    pub(crate) json: bool,
}

/// Unlike `println!`, it does not panic when the reader has gone.
pub(crate) fn line(text: impl Display) -> io::Result<()> {
    Above(io::stdout()).write_all(format!("{text}\n").as_bytes())
}

pub(crate) fn json(value: &Value) -> io::Result<()> {
    line(format_args!("{value:#}"))
}

/// Never replaces a file.
pub(crate) fn create(file: &Path, text: &str) -> anyhow::Result<()> {
    match File::create_new(file).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            bail!("{} exists already; give another name", file.display())
        }
        outcome => outcome.with_context(|| format!("cannot write {}", file.display())),
    }
}

pub(crate) fn note(text: impl Display) {
    let _ = Above(io::stderr()).write_all(format!("{text}\n").as_bytes());
}

/// Exits as clap does for its own findings.
pub(crate) fn wrong_usage(why: impl Display) -> ! {
    clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, format!("{why}\n")).exit()
}

/// `3 nodes`, `1 policy`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    match (number, noun.strip_suffix("cy").or(noun.strip_suffix("ry")).or(noun.strip_suffix("py"))) {
        (1, _) => format!("1 {noun}"),
        (_, Some(_)) => format!("{number} {}ies", &noun[..noun.len() - 1]),
        (_, None) => format!("{number} {noun}s"),
    }
}

/// `80 µs`, `5.02 ms`.
pub(crate) fn time(ns: u64) -> String {
    match ns {
        0 => "0 µs".into(),
        1..10_000 => format!("{:.1} µs", ns as f64 / 1e3),
        10_000..999_500 => format!("{:.0} µs", ns as f64 / 1e3),
        _ => format!("{:.2} ms", ns as f64 / 1e6),
    }
}

/// A JSON number of microseconds, which may be negative. It is empty for anything else.
pub(crate) fn micros(us: &Value) -> String {
    let signed = |us: f64| format!("{}{}", if us < 0.0 { "-" } else { "" }, time((us.abs() * 1e3).round() as u64));
    us.as_f64().map(signed).unwrap_or_default()
}
