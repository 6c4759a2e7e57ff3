//! Where the taps that were added by command, and the measurements, are kept.

use std::env;
use std::path::{Path, PathBuf};

use segscope_model::stable_hash;

pub(crate) fn usual_database(file: &Path) -> Option<PathBuf> {
    usual_path(file, "db")
}

pub(crate) fn usual_store(file: &Path) -> Option<PathBuf> {
    usual_path(file, "measured.db")
}

/// One for each network file, so that a primary and its standby share it unasked. Root has one place, whatever
/// its environment.
fn usual_path(file: &Path, ending: &str) -> Option<PathBuf> {
    let from = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let parent = match rustix::process::geteuid().is_root() {
        true => Some("/var/lib".into()),
        false => from("XDG_STATE_HOME").or_else(|| Some(from("HOME")?.join(".local/state"))),
    };
    let dir = from("SEGSCOPE_STATE_DIR").or_else(|| Some(parent?.join("segscope")))?;
    // The file may be a link that each new version of it moves, so only its folder is resolved.
    let file = std::path::absolute(file).ok()?;
    let file = file.parent()?.canonicalize().ok()?.join(file.file_name()?);
    let (name, hash) = (file.file_stem()?.to_string_lossy(), stable_hash(&file.to_string_lossy()));
    Some(dir.join(format!("{name}-{hash:016x}.{ending}")))
}
