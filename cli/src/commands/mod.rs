pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod generate;
pub(crate) mod plan;
pub(crate) mod run;
pub(crate) mod show;
pub(crate) mod switch;
pub(crate) mod walk;
