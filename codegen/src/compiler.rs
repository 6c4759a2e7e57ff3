//! Runs p4c's back end for BMv2.

use std::fs;
use std::path::{Path, PathBuf};

use segscope_p4src::Target;

use crate::tool::{self, find_on_path};
use crate::{Error, Program, cache};

const DEVICE_CONFIG: &str = "segscope.json";
pub(crate) const P4INFO: &str = "segscope.p4info.bin";
pub(crate) const P4INFO_TEXT: &str = "segscope.p4info.txtpb";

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
        if program.target() != Target::Bmv2 {
            return Err(Error::OtherTarget { compiler: "BMv2", target: program.target().name() });
        }
        program.write(dir)?;
        let p4info = format!("{P4INFO},{P4INFO_TEXT}");
        let arguments = ["--std", "p4-16", "-o", DEVICE_CONFIG, "--p4runtime-files", &p4info, "segscope.p4"];
        let printed = tool::run(&self.path, dir, &arguments)?;
        Compiled::read(dir, without_selector_warning(&printed))
    }

    /// Compiles the program, unless the user's cache has it from this same compiler.
    pub fn compile_cached(&self, program: &Program) -> Result<Compiled, Error> {
        cache::cached(
            program,
            &[&self.path],
            |dir| Compiled::read(dir, String::new()),
            |dir| self.compile(program, dir),
        )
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
