//! The options that give a session its key. None takes the key itself, which `ps` would show.

use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use segscope_wire::stamp::{Key, Protection};

use crate::files::{read_unnamed, secret};

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Authentication on this host")]
#[command(group = clap::ArgGroup::new("key").args(["key_file", "key_env"]))]
pub(super) struct KeyArgs {
    /// Use authenticated mode, with the key in this file
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The same, with the key in the environment variable of this name
    #[arg(long, value_name = "NAME")]
    key_env: Option<String>,
    /// The key is written in hexadecimal. Otherwise its text is the key
    #[arg(long, requires = "key")]
    hex_key: bool,
    /// Stay in unauthenticated mode, and use the key for the HMAC TLV alone
    #[arg(long, requires = "key")]
    tlvs_only: bool,
}

fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let (pairs, []) = text.as_chunks() else { return None };
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}

impl KeyArgs {
    pub(super) fn protection(&self) -> Result<Protection> {
        // An error does not repeat the argument, which may be the key by mistake.
        let given = match (&self.key_file, &self.key_env) {
            (Some(path), _) => read_unnamed(path).context("cannot read the file that --key-file names")?,
            (None, Some(name)) => std::env::var_os(name)
                .context("the variable that --key-env names is not set; give its name, not the key")?
                .into_vec(),
            (None, None) => return Ok(Protection::None),
        };
        let mut secret = secret(given, "the key")?;
        if self.hex_key {
            let digits = Some(secret.trim_ascii()).filter(|digits| !digits.is_empty());
            secret = digits.and_then(from_hex).context("the key is not pairs of hexadecimal digits")?;
        }
        Ok(if self.tlvs_only { Protection::Tlvs } else { Protection::All }(Key::new(&secret)))
    }
}
