//! The P4_16 templates, the profile that shapes them, and the numbers that the program shares with
//! its controller.

pub mod contract;
mod profile;
mod target;

pub use profile::{CodePoints, Feature, Profile, ProfileError, TableSizes};
pub use target::{Target, Template};
