//! The forms in which servers take a compiled program.

use prost::Message;

/// The name that a Tofino's driver knows the program by. bf_switchd also names files after it.
const PROGRAM: &str = "segscope";

/// The name of the program's `Pipeline` instance. The driver puts it in front of every other name.
pub(crate) const PIPELINE: &str = "pipe";

/// What is pushed to a switch that runs another program.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum DeviceConfig {
    /// For BMv2.
    Compiled(Vec<u8>),
    /// For the embedded switch.
    Source(String),
    /// From [`Self::stratum`].
    Stratum(Vec<u8>),
    /// From [`Self::bf_switchd`].
    BfSwitchd(Vec<u8>),
    /// With the reason. Only switches that run the program already can be looked after.
    Missing(String),
}

/// Stratum's message of the same name.
#[derive(Message)]
struct BfPipelineConfig {
    #[prost(string, tag = 1)]
    p4_name: String,
    #[prost(bytes, tag = 2)]
    bfruntime_info: Vec<u8>,
    #[prost(message, repeated, tag = 3)]
    profiles: Vec<Profile>,
}

#[derive(Message)]
struct Profile {
    #[prost(string, tag = 1)]
    profile_name: String,
    #[prost(bytes, tag = 2)]
    context: Vec<u8>,
    #[prost(bytes, tag = 3)]
    binary: Vec<u8>,
    #[prost(uint32, repeated, tag = 4)]
    pipe_scope: Vec<u32>,
}

impl DeviceConfig {
    /// From `tofino.bin`, `context.json` and `bfrt.json`.
    pub fn stratum(binary: &[u8], context: &[u8], bfrt: &[u8]) -> Self {
        // The driver leaves out the pipes that the chip does not have.
        let pipe_scope = vec![0, 1, 2, 3];
        let profile =
            Profile { profile_name: PIPELINE.into(), context: context.into(), binary: binary.into(), pipe_scope };
        let config = BfPipelineConfig { p4_name: PROGRAM.into(), bfruntime_info: bfrt.into(), profiles: vec![profile] };
        Self::Stratum(config.encode_to_vec())
    }

    /// From `tofino.bin` or `tofino2.bin`, and `context.json`.
    pub fn bf_switchd(binary: &[u8], context: &[u8]) -> Self {
        // The driver reads the length of a fourth part, which is optional, even from beyond the end.
        let parts = [PROGRAM.as_bytes(), binary, context, &[]];
        Self::BfSwitchd(parts.iter().flat_map(|part| [&(part.len() as u32).to_le_bytes(), *part].concat()).collect())
    }
}
