//! Executes a lowered program.

pub(crate) mod bits;
mod code;
mod machine;
mod pipeline;
pub(crate) mod state;
pub(crate) mod table;
mod tna;
mod v1model;

pub(crate) use pipeline::{Chassis, Pipeline};
