//! Turns a profile into P4_16 text, and runs the compiler on it.
//!
//! ```
//! use segscope_codegen::{Compiler, Feature, Profile, Target, generate};
//!
//! let mut profile = Profile::with_features([Feature::Srv6, Feature::MicroTap]);
//! profile.tables.routes_ipv6 = 100_000;
//! let program = generate(&profile, Target::Bmv2)?;
//! assert!(program.files().any(|(path, _)| path == "include/microtap.p4"));
//! assert!(program.inlined().contains("size = 100000;"));
//!
//! let dir = tempfile::tempdir()?;
//! let top = program.write(dir.path())?;
//! assert!(top.ends_with("segscope.p4"));
//! if let Ok(p4c) = Compiler::find() {
//!     let compiled = p4c.compile(&program, dir.path())?;
//!     assert!(!compiled.p4info.is_empty());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod compiler;
mod context;
mod own;
mod program;
mod render;
mod tofino;
mod tool;

use std::path::PathBuf;

pub use compiler::{Compiled, Compiler};
pub use program::Program;
pub use render::generate;
pub use segscope_p4src::{Feature, Profile, Target};
pub use tofino::{Resources, TofinoBuild, TofinoCompiler, Usage};
pub use tool::find_on_path;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Profile(#[from] segscope_p4src::ProfileError),
    #[error("a P4 template is faulty: {0}")]
    Template(String),
    /// In the user's own P4.
    #[error("{}: {why}", path.display())]
    Own { path: PathBuf, why: String },
    #[error("cannot {verb} {}: {cause}", path.display())]
    Io { verb: &'static str, path: PathBuf, cause: std::io::Error },
    #[error(
        "p4c-bm2-ss, the P4 compiler for BMv2, is not on PATH. Install p4c: the package p4lang-p4c, or the image \
         p4lang/p4c (https://github.com/p4lang/p4c)"
    )]
    NoCompiler,
    #[error(
        "{0} is not on PATH. It comes with the Tofino compiler, bf-p4c, in Open P4 Studio \
         (https://github.com/p4lang/open-p4studio) and in Intel's SDE"
    )]
    NoTofinoCompiler(&'static str),
    #[error("{compiler} cannot take the program for {target}")]
    OtherTarget { compiler: &'static str, target: &'static str },
    #[error("{cause}\n\nWith this profile, the program needs more {resource} than {target} has. {advice}")]
    DoesNotFit { target: &'static str, resource: &'static str, advice: &'static str, cause: Box<Error> },
    #[error(
        "{0} dropped every `select` of the parser, so the chip would misread all packets. p4c had this fault from \
         February to September 2026 (p4lang/p4c pull request 5753). Use Open P4 Studio's own compiler, or a later p4c"
    )]
    ParserMiscompiled(String),
    #[error("this version of the Tofino compiler reports its resources in a form that segscope cannot read")]
    UnknownReport,
    #[error(
        "{} holds no build of this profile for {target} by this segscope. Make one with `segscope generate FILE \
         --target {target} --compile --out DIR`", dir.display()
    )]
    OtherBuild { dir: PathBuf, target: &'static str },
    #[error("{} holds no build: {cause}. Give the whole folder of `segscope generate --compile`", dir.display())]
    NoBuild { dir: PathBuf, cause: Box<Error> },
    #[error("{} is not as the compiler left it; copy it again", .0.display())]
    Damaged(PathBuf),
    #[error("{compiler} refused the program ({status}):\n{output}")]
    Refused { compiler: String, status: std::process::ExitStatus, output: String },
}

impl Error {
    fn io(verb: &'static str, path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { verb, path: path.into(), cause }
    }
}
