//! Reads a network file and a capture, and tells what is wrong with them.

use std::path::Path;

use anyhow::{Result, anyhow};
use segscope_model::network::Network;
use segscope_model::{Domain, Problem, Report};

use crate::files;
use crate::input::Templates;
use crate::output::{count, note};

/// A network file, a capture or both, and what is wrong with them.
pub(crate) struct Loaded {
    pub(crate) domain: Option<Domain>,
    pub(crate) report: Report,
    /// As it was read, if that gave no domain.
    network: Option<Network>,
    /// The network file's name and lines.
    file: (String, Vec<String>),
}

impl Loaded {
    pub(crate) fn read(file: Option<&Path>, capture: Option<&Path>) -> Result<Self> {
        Self::read_with(file, capture, &Templates::default())
    }

    pub(crate) fn read_with(file: Option<&Path>, capture: Option<&Path>, templates: &Templates) -> Result<Self> {
        let mut report = Report::default();
        let bytes = file.map(files::read).transpose()?;
        let text = bytes.as_deref().and_then(Network::text).unwrap_or_default();
        let name = file.or(capture).map(|path| path.display().to_string()).unwrap_or_default();
        let mut network = bytes.map_or_else(|| Some(Network::default()), |bytes| Network::read(&bytes, &mut report));
        network.iter_mut().for_each(|network| templates.give_to(&mut network.profile, file));

        let mut domain = None;
        if let Some(network) = network.clone() {
            let flooded = capture.map(|path| {
                let mut warnings = Vec::new();
                let flooded = segscope_routing::link_state(
                    &files::read_capture(path)?,
                    &network.profile.code_points,
                    &mut warnings,
                );
                warnings.iter().for_each(|warning| report.warn(None, format!("{}: {warning}", path.display())));
                anyhow::Ok(flooded.map_err(|error| report.error(None, format!("{}: {error}", path.display()))))
            });
            domain =
                flooded.transpose()?.transpose().ok().and_then(|flooded| Domain::new(network, flooded, &mut report));
        }
        Ok(Self {
            network: network.filter(|_| domain.is_none()),
            domain,
            report,
            file: (name, text.lines().map(String::from).collect()),
        })
    }

    pub(crate) fn network(&self) -> Option<&Network> {
        self.domain.as_ref().map(Domain::network).or(self.network.as_ref())
    }

    /// For a file whose SIDs and links are to come from the IGP: what cannot be made from it alone is no error.
    pub(crate) fn await_link_state(&mut self) {
        if let Some(network) = self.network.take() {
            self.report = Report::default();
            self.domain = Some(Domain::lenient(network, None, &mut Report::default()));
        }
    }

    /// As compilers do, so that an editor can jump to the line.
    pub(crate) fn print_problems(&self) {
        const MOST_WARNINGS: usize = 20;
        const MOST_QUOTED: usize = 160;
        let (name, lines) = &self.file;
        let print = |severity, problem: &Problem| match problem.line {
            None => note(format_args!("{severity}: {}", problem.message)),
            Some(line) => {
                note(format_args!("{name}:{line}: {severity}: {}", problem.message));
                if let Some(text) = lines.get((line as usize).wrapping_sub(1)) {
                    let shown: String =
                        text.chars().take(MOST_QUOTED).map(|c| if c.is_control() { ' ' } else { c }).collect();
                    note(format_args!("{line:>5} | {shown}"));
                }
            }
        };
        self.report.warnings.iter().take(MOST_WARNINGS).for_each(|problem| print("warning", problem));
        if self.report.warnings.len() > MOST_WARNINGS {
            note(format_args!("warning: {} more are not shown", self.report.warnings.len() - MOST_WARNINGS));
        }
        self.report.errors.iter().for_each(|problem| print("error", problem));
    }

    /// As [`Self::into_domain`], for a command that has a log.
    pub(crate) fn into_domain_logging(self) -> Result<Domain> {
        let place =
            |problem: &Problem| problem.line.map(|line| format!("{}:{line}: ", self.file.0)).unwrap_or_default();
        for problem in &self.report.warnings {
            tracing::warn!(event = "file", line = problem.line, "{}{}", place(problem), problem.message);
        }
        for problem in &self.report.errors {
            tracing::error!(event = "file", line = problem.line, "{}{}", place(problem), problem.message);
        }
        self.verdict()
    }

    pub(crate) fn verdict(self) -> Result<Domain> {
        (self.domain.filter(|_| self.report.errors.is_empty()))
            .ok_or_else(|| anyhow!("{} cannot be used: {}", self.file.0, count(self.report.errors.len(), "error")))
    }

    pub(crate) fn into_domain(self) -> Result<Domain> {
        self.print_problems();
        self.verdict()
    }
}
