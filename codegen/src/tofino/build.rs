//! A program compiled for a Tofino, and its files.

use std::fs;
use std::path::Path;

use segscope_p4src::Target;
use serde::{Deserialize, Serialize};

use super::Resources;
use crate::compiler::{P4INFO, P4INFO_TEXT};
use crate::program::digest;
use crate::{Error, Program};

pub(super) const CONTEXT: &str = "context.json";
pub(super) const BFRT: &str = "bfrt.json";
const SUMMARY: &str = "segscope.build.json";

pub(super) fn binary(target: Target) -> &'static str {
    if target == Target::Tofino2 { "tofino2.bin" } else { "tofino.bin" }
}

/// What a Tofino's servers need to run a program.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TofinoBuild {
    pub binary: Vec<u8>,
    pub context: Vec<u8>,
    pub bfrt: Vec<u8>,
    /// The P4Info, as a protobuf message.
    pub p4info: Vec<u8>,
    pub resources: Resources,
    /// What the compiler printed of this program in particular. A build that was read back has nothing here.
    pub warnings: String,
}

/// Says which program the files beside it were made from.
#[derive(Serialize, Deserialize)]
struct Summary {
    cookie: String,
    resources: Resources,
    /// Of the binary. The first builds have none.
    digest: Option<String>,
}

fn digest_of(binary: &[u8]) -> Option<String> {
    Some(format!("{:016x}", digest(&[binary])))
}

fn cookie(program: &Program) -> String {
    format!("{:016x}", program.cookie())
}

impl TofinoBuild {
    /// The names of a build's files.
    pub fn outputs(target: Target) -> [&'static str; 6] {
        [binary(target), CONTEXT, BFRT, P4INFO_TEXT, P4INFO, SUMMARY]
    }

    /// Reads what [`super::TofinoCompiler::compile`] left in `dir`, if it was made from this program.
    pub fn read(program: &Program, dir: &Path) -> Result<Self, Error> {
        let read = |name| fs::read(dir.join(name)).map_err(Error::io("read", dir.join(name)));
        let summary = read(SUMMARY).map_err(|cause| Error::NoBuild { dir: dir.to_owned(), cause: cause.into() })?;
        let summary =
            serde_json::from_slice::<Summary>(&summary).ok().filter(|summary| summary.cookie == cookie(program));
        let Summary { resources, digest, .. } =
            summary.ok_or_else(|| Error::OtherBuild { dir: dir.to_owned(), target: program.target().name() })?;
        let (name, binary) = (binary(program.target()), read(binary(program.target()))?);
        if digest.is_some() && digest != digest_of(&binary) {
            return Err(Error::Damaged(dir.join(name)));
        }
        Ok(Self {
            binary,
            context: read(CONTEXT)?,
            bfrt: read(BFRT)?,
            p4info: read(P4INFO)?,
            resources,
            warnings: String::new(),
        })
    }

    pub(super) fn write(&self, program: &Program, p4info_text: &str, dir: &Path) -> Result<(), Error> {
        let summary = Summary { cookie: cookie(program), resources: self.resources, digest: digest_of(&self.binary) };
        let summary = serde_json::to_vec_pretty(&summary).unwrap_or_default();
        let contents = [&self.binary, &self.context, &self.bfrt, p4info_text.as_bytes(), &self.p4info, &summary];
        // The summary goes first and comes last, so that it never vouches for half a build.
        let _ = fs::remove_file(dir.join(SUMMARY));
        for (name, content) in Self::outputs(program.target()).into_iter().zip(contents) {
            fs::write(dir.join(name), content).map_err(Error::io("write", dir.join(name)))?;
        }
        Ok(())
    }
}
