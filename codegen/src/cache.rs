//! Keeps compiled programs by their content, and by the tools that compiled them.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::program::digest;
use crate::{Error, Program};

/// `read` gives what `compile` left in a directory.
pub(crate) fn cached<T>(
    program: &Program,
    tools: &[&Path],
    read: impl FnOnce(&Path) -> Result<T, Error>,
    compile: impl FnOnce(&Path) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut stamps = String::new();
    for tool in tools {
        let binary = fs::metadata(tool).map_err(Error::io("read", tool))?;
        stamps += &format!("{tool:?} {} {:?}", binary.len(), binary.modified().ok());
    }
    let key = digest(&[stamps.as_bytes(), program.inlined().as_bytes()]);

    let cache = cache_dir().filter(|dir| fs::create_dir_all(dir).is_ok());
    let entry = cache.as_ref().map(|cache| cache.join(format!("{}-{key:016x}", program.target().name())));
    if let Some(compiled) = entry.as_ref().and_then(|entry| read(entry).ok()) {
        return Ok(compiled);
    }

    let scratch = cache.and_then(|cache| tempfile::tempdir_in(cache).ok());
    let scratch = scratch.map_or_else(tempfile::tempdir, Ok).map_err(Error::io("write in", env::temp_dir()))?;
    let compiled = compile(scratch.path())?;
    if let Some(entry) = entry {
        // An entry appears whole or not at all. Losing the race to another process is no loss.
        let _ = fs::rename(scratch.path(), entry);
    }
    Ok(compiled)
}

fn cache_dir() -> Option<PathBuf> {
    let from = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(from("XDG_CACHE_HOME").or_else(|| Some(from("HOME")?.join(".cache")))?.join("segscope"))
}
