//! The embedded switch. It takes P4_16 as its device config. With a program for v1model it behaves
//! as BMv2 does, and with one for TNA or T2NA as a Tofino does.
//!
//! The text goes through `syntax` to a tree, and through `lower` to the numbered slots and tables of
//! `ir`. `run` flattens and executes that, and `server` lets P4Runtime at its tables.
//!
//! It is no general compiler. It does not check types, which is p4c's job, and it refuses each
//! construct that it does not implement by name.

mod architecture;
mod error;
mod ir;
mod lower;
mod p4info;
mod run;
mod server;
mod source;
mod switch;
mod syntax;

pub use error::{CompileError, Fault};
use segscope_p4runtime::proto::p4info::P4Info;
pub use source::read_program;
pub use switch::Switch;

/// The P4Info that the switch expects with this program.
pub fn p4info(source: &str) -> Result<P4Info, CompileError> {
    Ok(p4info::derive(&compile(source)?))
}

fn compile(source: &str) -> Result<ir::Program, CompileError> {
    let (architecture, declarations) = syntax::parse(source)?;
    lower::lower(architecture, &declarations)
}
