//! Runs the Tofino compiler and its assembler.

mod build;
mod p4info;
mod resources;

use std::fs;
use std::path::{Path, PathBuf};

pub use build::TofinoBuild;
use build::{BFRT, CONTEXT};
pub use resources::{Resources, Usage};
use segscope_p4src::Target;

use crate::compiler::{P4INFO, P4INFO_TEXT};
use crate::tool::{self, find_on_path, is_executable};
use crate::{Error, Program, cache};

/// What the compiler prints for any program that has a hash, when it writes a standard P4Info.
const NOISE: [&str; 4] = [
    "for 'DynHash' extern type",
    "barefoot.PortMetadata: failed to parse",
    "before absl::InitializeLog()",
    "0 errors, ",
];

const ASSEMBLER_LOG: &str = "assembler.log";

/// `p4c-barefoot` and `bfas`.
#[derive(Debug, Clone)]
pub struct TofinoCompiler {
    compiler: PathBuf,
    assembler: PathBuf,
}

impl TofinoCompiler {
    /// Each is looked for on PATH, and then beside `bf-p4c`, which is the script that runs the two.
    pub fn find() -> Result<Self, Error> {
        let beside_script = |name| Some(fs::canonicalize(find_on_path("bf-p4c")?).ok()?.with_file_name(name));
        let find = |name| {
            let found = find_on_path(name).or_else(|| beside_script(name).filter(|path| is_executable(path)));
            found.ok_or(Error::NoTofinoCompiler(name))
        };
        Ok(Self { compiler: find("p4c-barefoot")?, assembler: find("bfas")? })
    }

    /// Writes the program under `dir`, and leaves [`TofinoBuild::outputs`] beside it. This takes minutes.
    pub fn compile(&self, program: &Program, dir: &Path) -> Result<TofinoBuild, Error> {
        let target = program.target();
        if target == Target::Bmv2 {
            return Err(Error::OtherTarget { compiler: "the Tofino compiler", target: target.name() });
        }
        program.write(dir)?;
        let scratch =
            tempfile::Builder::new().prefix("compiling-").tempdir_in(dir).map_err(Error::io("write in", dir))?;
        let out = scratch.path().file_name().unwrap_or_default().to_string_lossy();
        let printed = self.run_compiler(target, dir, &out)?;

        let pipe = scratch.path().join("pipe");
        let read = |path: PathBuf| fs::read(&path).map_err(Error::io("read", path));
        if !parser_has_selects(&String::from_utf8_lossy(&read(pipe.join("segscope.bfa"))?)) {
            return Err(Error::ParserMiscompiled(self.compiler.display().to_string()));
        }
        let assembled = tool::run(&self.assembler, &pipe, &["--target", target.name(), "-o", ".", "segscope.bfa"])?;

        let context = read(pipe.join(CONTEXT))?;
        let (p4info, p4info_text) = (read(scratch.path().join(P4INFO))?, read(scratch.path().join(P4INFO_TEXT))?);
        let (p4info, p4info_text) = p4info::pin_ids(program, p4info, &String::from_utf8_lossy(&p4info_text));
        // It warns by the dozen of what the compiler wrote, such as tables that it cannot see to be exclusive.
        fs::write(dir.join(ASSEMBLER_LOG), assembled).map_err(Error::io("write", dir.join(ASSEMBLER_LOG)))?;
        let warnings: Vec<_> = printed.lines().filter(|line| !NOISE.iter().any(|noise| line.contains(noise))).collect();
        let build = TofinoBuild {
            binary: read(pipe.join(build::binary(target)))?,
            bfrt: read(scratch.path().join(BFRT))?,
            resources: Resources::read(&read(pipe.join("logs/resources.json"))?, &context)?,
            warnings: warnings.join("\n").trim().to_owned(),
            context,
            p4info,
        };
        build.write(program, &p4info_text, dir).map(|()| build)
    }

    /// Compiles the program, unless the user's cache has it from these same tools.
    pub fn compile_cached(&self, program: &Program) -> Result<TofinoBuild, Error> {
        let tools = [&*self.compiler, &*self.assembler];
        cache::cached(program, &tools, |dir| TofinoBuild::read(program, dir), |dir| self.compile(program, dir))
    }

    fn run_compiler(&self, target: Target, dir: &Path, out: &str) -> Result<String, Error> {
        let chip = if target == Target::Tofino { "-D__TARGET_TOFINO__=1" } else { "-D__TARGET_TOFINO__=2" };
        let (bfrt, p4info) = (format!("{out}/{BFRT}"), format!("{out}/{P4INFO},{out}/{P4INFO_TEXT}"));
        #[rustfmt::skip]
        let arguments = [
            "--target", target.name(), "--arch", target.architecture(), chip, "--std", "p4-16",
            // Only with this does it say what the program takes.
            "-g",
            "--bf-rt-schema", &bfrt,
            // Both servers want the standard messages for counters, meters and selectors.
            "--p4runtime-force-std-externs", "--p4runtime-files", &p4info,
            "-o", out, "segscope.p4",
        ];
        tool::run(&self.compiler, dir, &arguments).map_err(|error| resources::explain_misfit(target, error))
    }
}

/// p4c had a fault for some months of 2026 that made every state take its first transition, without an error.
fn parser_has_selects(assembly: &str) -> bool {
    let parser = assembly.lines().skip_while(|line| !line.starts_with("parser ingress")).skip(1);
    let lines = parser.take_while(|line| line.starts_with(' ') || line.is_empty()).map(str::trim);
    // A state that selects nothing has one transition, written `*:`. The fault leaves several.
    let states_and_transitions: Vec<_> = lines.filter(|line| line.ends_with(':') && !line.contains(' ')).collect();
    !states_and_transitions.windows(2).any(|pair| pair == ["*:", "*:"])
}
