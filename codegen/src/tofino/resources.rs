//! How much of the chip a program takes.

use std::collections::BTreeSet;
use std::fmt;

use segscope_p4src::Target;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    pub used: u64,
    pub available: u64,
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} of {} ({} %)", self.used, self.available, 100 * self.used / self.available.max(1))
    }
}

/// Of one pipe, with ingress and egress together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resources {
    pub stages: Usage,
    pub phv_containers: Usage,
    pub sram_blocks: Usage,
    pub tcam_blocks: Usage,
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

impl Resources {
    /// From the compiler's `resources.json` and the assembler's `context.json`.
    pub(super) fn read(resources: &[u8], context: &[u8]) -> Result<Self, Error> {
        let parse = |json| serde_json::from_slice::<Value>(json).ok();
        let report =
            parse(resources).zip(parse(context)).and_then(|(resources, context)| Self::of(&resources, &context));
        report.ok_or(Error::UnknownReport)
    }

    fn of(resources: &Value, context: &Value) -> Option<Self> {
        let resources = &resources["resources"];
        let (stages, stage_count) = (&resources["mau"]["mau_stages"], resources["mau"]["nStages"].as_u64()?);
        let blocks = |kind: &str, list: &str| {
            let per_stage = stages[0][kind]["nRows"].as_u64()? * stages[0][kind]["nColumns"].as_u64()?;
            let used = items(stages).flat_map(|stage| items(&stage[kind][list])).count() as u64;
            Some(Usage { used, available: per_stage * stage_count })
        };

        let containers = items(&context["phv_allocation"])
            .flat_map(|stage| items(&stage["ingress"]).chain(items(&stage["egress"])))
            .filter_map(|container| container["phv_number"].as_u64());
        let kinds = resources["phv_containers"].as_object()?.values().flat_map(items);
        Some(Self {
            stages: Usage {
                used: items(stages).filter_map(|stage| stage["stage_number"].as_u64()).max()? + 1,
                available: stage_count,
            },
            phv_containers: Usage {
                used: containers.collect::<BTreeSet<_>>().len() as u64,
                available: kinds.filter_map(|kind| kind["units"].as_u64()).sum(),
            },
            sram_blocks: blocks("rams", "srams")?,
            tcam_blocks: blocks("tcams", "tcams")?,
        })
    }
}

/// Says what to change, if the compiler refused the program for its size.
pub(super) fn explain_misfit(target: Target, error: Error) -> Error {
    const HEADERS: &str = "Turn off one of `srv6` and `sr-mpls`, lower `max_segments` or `max_labels`, or turn off `tsf`, `mna` or `services`";
    const TABLES: &str =
        "Lower the sizes under `tables`, `policies` and `routes_ipv6` first, or turn off `mna` or `services`";
    let Error::Refused { output, .. } = &error else { return error };
    let signs = [
        ("PHV allocation was not successful", "PHV", HEADERS),
        ("field dictionary", "room in its deparser", HEADERS),
        ("parser TCAM", "room in its parser", HEADERS),
        ("could not fit", "stages", TABLES),
        ("stages", "stages", TABLES),
    ];
    let errors = || output.lines().filter(|line| line.contains("error"));
    match signs.into_iter().find(|(sign, ..)| errors().any(|line| line.contains(sign))) {
        Some((_, resource, advice)) => {
            Error::DoesNotFit { target: target.name(), resource, advice, cause: error.into() }
        }
        None => error,
    }
}
