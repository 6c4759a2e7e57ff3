//! Executes a lowered program.

pub(crate) mod bits;
mod machine;
pub(crate) mod state;
pub(crate) mod table;
mod v1model;

pub(crate) use v1model::Pipeline;
