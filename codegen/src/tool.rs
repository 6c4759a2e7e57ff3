//! Finds and runs other people's programs.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::Error;

pub(crate) fn is_executable(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

/// The executable that a shell would run for this name.
pub fn find_on_path(name: &str) -> Option<PathBuf> {
    let found = env::split_paths(&env::var_os("PATH")?).map(|dir| dir.join(name)).find(|path| is_executable(path))?;
    std::path::absolute(found).ok()
}

/// Gives what it printed. p4c hands paths to a shell and splits lists at commas, so the arguments
/// should name files in `dir` by plain relative paths.
pub(crate) fn run(tool: &Path, dir: &Path, arguments: &[&str]) -> Result<String, Error> {
    let output = Command::new(tool).current_dir(dir).args(arguments).output().map_err(Error::io("run", tool))?;
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned();
    if output.status.success() {
        Ok(printed)
    } else {
        Err(Error::Refused { compiler: tool.display().to_string(), status: output.status, output: printed })
    }
}
