//! Finds and runs p4c.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::program::digest;
use crate::{Error, Program};

const DEVICE_CONFIG: &str = "segscope.json";
const P4INFO: &str = "segscope.p4info.bin";
const P4INFO_TEXT: &str = "segscope.p4info.txtpb";

/// What a switch needs to run a program.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Compiled {
    pub device_config: Vec<u8>,
    /// The P4Info, as a protobuf message.
    pub p4info: Vec<u8>,
    /// What the compiler printed, but for the warning that every table with a selector gets.
    /// A result from the cache has nothing here.
    pub warnings: String,
}

impl Compiled {
    fn read(dir: &Path, warnings: String) -> Result<Self, Error> {
        let read = |name| fs::read(dir.join(name)).map_err(Error::io("read", dir.join(name)));
        Ok(Self { device_config: read(DEVICE_CONFIG)?, p4info: read(P4INFO)?, warnings })
    }
}

/// p4c's back end for BMv2.
#[derive(Debug, Clone)]
pub struct Compiler {
    path: PathBuf,
}

impl Compiler {
    /// The names of the files that [`Self::compile`] leaves beside the top file.
    pub const OUTPUTS: &[&str] = &[DEVICE_CONFIG, P4INFO_TEXT, P4INFO];

    pub fn find() -> Result<Self, Error> {
        find_on_path("p4c-bm2-ss").map(|path| Self { path }).ok_or(Error::NoCompiler)
    }

    /// Writes the program under `dir` and compiles it there.
    pub fn compile(&self, program: &Program, dir: &Path) -> Result<Compiled, Error> {
        let top = program.write(dir)?;
        // p4c hands paths to a shell and splits lists at commas, so it gets bare names only.
        let output = Command::new(&self.path)
            .current_dir(dir)
            .args(["--std", "p4-16", "-o", DEVICE_CONFIG, "--p4runtime-files"])
            .arg(format!("{P4INFO},{P4INFO_TEXT}"))
            .args(top.file_name())
            .output()
            .map_err(Error::io("run", &self.path))?;
        let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned();
        if !output.status.success() {
            let compiler = self.path.display().to_string();
            return Err(Error::Refused { compiler, status: output.status, output: printed });
        }
        Compiled::read(dir, without_selector_warning(&printed))
    }

    /// Compiles the program, unless the user's cache has it from this same compiler.
    pub fn compile_cached(&self, program: &Program) -> Result<Compiled, Error> {
        let binary = fs::metadata(&self.path).map_err(Error::io("read", &self.path))?;
        let compiler = format!("{:?} {} {:?}", self.path, binary.len(), binary.modified().ok());
        let key = digest(&[compiler.as_bytes(), program.inlined().as_bytes()]);

        let cache = cache_dir().filter(|dir| fs::create_dir_all(dir).is_ok());
        let entry = cache.as_ref().map(|cache| cache.join(format!("bmv2-{key:016x}")));
        if let Some(compiled) = entry.as_ref().and_then(|entry| Compiled::read(entry, String::new()).ok()) {
            return Ok(compiled);
        }

        let scratch = cache.and_then(|cache| tempfile::tempdir_in(cache).ok());
        let scratch = scratch.map_or_else(tempfile::tempdir, Ok).map_err(Error::io("write in", env::temp_dir()))?;
        let compiled = self.compile(program, scratch.path())?;
        if let Some(entry) = entry {
            // An entry appears whole or not at all. Losing the race to another process is no loss.
            let _ = fs::rename(scratch.path(), entry);
        }
        Ok(compiled)
    }
}

/// p4c gives every table a default action, then warns that BMv2 ignores it where there is a selector.
fn without_selector_warning(printed: &str) -> String {
    const WARNING: &str = "does not support default_action for .next_hop (due to action profiles)";
    let mut lines: Vec<&str> = printed.lines().collect();
    if let Some(at) = lines.iter().position(|line| line.ends_with(WARNING)) {
        // The two lines after it quote the program.
        lines.drain(at..lines.len().min(at + 3));
    }
    lines.join("\n")
}

fn cache_dir() -> Option<PathBuf> {
    let from = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(from("XDG_CACHE_HOME").or_else(|| Some(from("HOME")?.join(".cache")))?.join("segscope"))
}

/// The executable that a shell would run for this name.
pub fn find_on_path(name: &str) -> Option<PathBuf> {
    let is_executable =
        |path: &PathBuf| fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0);
    let found = env::split_paths(&env::var_os("PATH")?).map(|dir| dir.join(name)).find(is_executable)?;
    std::path::absolute(found).ok()
}
