//! Turns a profile into P4_16 text, and runs the compiler on it.

mod compiler;
mod context;
mod program;
mod render;

use std::path::PathBuf;

pub use compiler::{Compiled, Compiler, find_on_path};
pub use program::Program;
pub use render::generate;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Profile(#[from] segscope_p4src::ProfileError),
    #[error("a P4 template is faulty: {0}")]
    Template(String),
    #[error("cannot {verb} {}: {cause}", path.display())]
    Io { verb: &'static str, path: PathBuf, cause: std::io::Error },
    #[error(
        "p4c-bm2-ss, the P4 compiler for BMv2, is not on PATH. Install p4c: the package p4lang-p4c, or the image \
         p4lang/p4c (https://github.com/p4lang/p4c)"
    )]
    NoCompiler,
    #[error("{compiler} refused the program ({status}):\n{output}")]
    Refused { compiler: String, status: std::process::ExitStatus, output: String },
}

impl Error {
    fn io(verb: &'static str, path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { verb, path: path.into(), cause }
    }
}
