//! Gets the program in the form that each kind of switch takes.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use segscope_codegen::{Compiler, Error, Program, TofinoBuild, TofinoCompiler, generate};
use segscope_controller::Pipeline;
use segscope_lab::Backend;
use segscope_model::network::{Switch, SwitchKind};
use segscope_p4src::{Profile, Target};

pub(super) struct Pipelines<'a> {
    profile: &'a Profile,
    /// Where the user has left builds for Tofinos.
    compiled: &'a [PathBuf],
    made: Vec<((SwitchKind, Target), Arc<Pipeline>)>,
}

impl<'a> Pipelines<'a> {
    pub(super) fn new(profile: &'a Profile, compiled: &'a [PathBuf]) -> Self {
        Self { profile, compiled, made: Vec::new() }
    }

    pub(super) fn of(&mut self, switch: &Switch) -> Result<Arc<Pipeline>> {
        let key @ (kind, target) = (switch.kind, switch.target);
        if let Some((_, pipeline)) = self.made.iter().find(|(known, _)| *known == key) {
            return Ok(pipeline.clone());
        }
        let pipeline = match kind {
            SwitchKind::Embedded => segscope_lab::pipeline(self.profile, target, Backend::Embedded)?,
            SwitchKind::Bmv2 => self.for_bmv2()?,
            _ => self.for_chip(kind, target)?,
        };
        Ok(self.made.push_mut((key, pipeline.into())).1.clone())
    }

    /// A compiler is needed only to push the program, so a switch that runs it can be looked after without.
    fn without_compiler(&self, target: Target, missing: String) -> Result<Pipeline> {
        tracing::warn!("{missing}. Until then, only switches that run the program already can be programmed");
        Ok(segscope_lab::pipeline(self.profile, target, Backend::Embedded)?.without_device_config(missing))
    }

    fn for_bmv2(&self) -> Result<Pipeline> {
        if let Err(missing) = Compiler::find() {
            return self.without_compiler(Target::Bmv2, missing.to_string());
        }
        tracing::info!("preparing the program; p4c takes a while when the profile is new");
        Ok(segscope_lab::pipeline(self.profile, Target::Bmv2, Backend::Bmv2)?)
    }

    fn for_chip(&self, kind: SwitchKind, target: Target) -> Result<Pipeline> {
        let program = generate(self.profile, target)?;
        let build = match (self.given_build(&program), TofinoCompiler::find()) {
            (Some(build), _) => build?,
            (None, Ok(compiler)) => {
                tracing::info!(
                    "preparing the program for {}; that takes minutes when the profile is new",
                    target.name()
                );
                compiler.compile_cached(&program)?
            }
            (None, Err(missing)) => {
                return self
                    .without_compiler(target, format!("{missing}. Or compile elsewhere, and give --compiled DIR"));
            }
        };
        Ok(segscope_lab::chip_pipeline(&program, &build, kind)?)
    }

    /// The first that fits the program, or else what is wrong with the first.
    fn given_build(&self, program: &Program) -> Option<Result<TofinoBuild, Error>> {
        self.compiled.iter().map(|dir| TofinoBuild::read(program, dir)).min_by_key(Result::is_err)
    }
}
