//! The program, in the form that each kind of switch takes.

use prost::Message;
use segscope_codegen::{Compiler, Program, TofinoBuild, generate};
use segscope_controller::{DeviceConfig, Pipeline};
use segscope_model::network::SwitchKind;
use segscope_p4runtime::proto::p4info::P4Info;
use segscope_p4src::{Profile, Target};

use crate::Error;

/// What runs the program.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    Embedded,
    /// Real `simple_switch_grpc` processes.
    Bmv2,
}

impl Backend {
    /// Says what is missing before the time for compiling is spent, and lets a signal in meanwhile.
    pub(crate) async fn checked_pipeline(self, profile: &Profile, target: Target) -> Result<Pipeline, Error> {
        if self == Self::Bmv2 {
            if target != Target::Bmv2 {
                return Err(Error::NotForBmv2(target.name()));
            }
            crate::bmv2::check_installed()?;
        }
        let ((made, outcome), profile) = (tokio::sync::oneshot::channel(), profile.clone());
        std::thread::spawn(move || drop(made.send(pipeline(&profile, target, self))));
        outcome.await.map_err(std::io::Error::other)?
    }
}

/// For BMv2 this runs p4c, unless its result is in the cache.
pub fn pipeline(profile: &Profile, target: Target, backend: Backend) -> Result<Pipeline, Error> {
    let program = generate(profile, target)?;
    Ok(match backend {
        Backend::Embedded => {
            let text = program.inlined();
            Pipeline::new(target, segscope_softswitch::p4info(&text)?, DeviceConfig::Source(text), program.cookie())
        }
        Backend::Bmv2 => {
            let compiled = Compiler::find()?.compile_cached(&program)?;
            Pipeline::decode(
                target,
                &compiled.p4info,
                DeviceConfig::Compiled(compiled.device_config),
                program.cookie(),
            )?
        }
    })
}

/// For a Tofino behind Stratum, if that is the `kind`, and else behind bf_switchd.
pub fn chip_pipeline(program: &Program, build: &TofinoBuild, kind: SwitchKind) -> Result<Pipeline, Error> {
    let device_config = if kind == SwitchKind::Stratum {
        DeviceConfig::stratum(&build.binary, &build.context, &build.bfrt)
    } else {
        DeviceConfig::bf_switchd(&build.binary, &build.context)
    };
    Ok(Pipeline::new(program.target(), P4Info::decode(&*build.p4info)?, device_config, program.cookie()))
}
