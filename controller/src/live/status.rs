//! How one switch is doing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use segscope_model::network::Port;
use segscope_model::{Domain, Report};
use segscope_p4runtime::Device;
use tracing::{info, warn};

use super::{Igp, Traffic};
use crate::packet_io::ProbeSender;
use crate::plan::Direction;
use crate::{Clock, Plan};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[schemars(rename = "SwitchState")]
#[serde(rename_all = "lowercase")]
pub(crate) enum State {
    #[default]
    Connecting,
    Standby,
    /// Connected, but the link state, the entries or the clock are not whole yet.
    Starting,
    Ready,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Status {
    pub(crate) state: State,
    /// What is wrong, for as long as it is.
    pub(crate) fault: Option<String>,
    pub(crate) domain: Option<Arc<Domain>>,
    pub(crate) plan: Option<Arc<Plan>>,
    /// The plan is for all that the IGP knew, and the switch has taken it.
    pub(crate) is_in_sync: bool,
    /// Since the controller started, and not counting the clock's.
    pub(crate) writes: usize,
    pub(crate) clock: Option<Clock>,
    pub(crate) device: Option<Device>,
    pub(crate) probes: Option<ProbeSender>,
    /// It changes twice a second, which must wake nobody.
    pub(crate) traffic: Arc<Mutex<BTreeMap<(Port, Direction), Traffic>>>,
    pub(crate) igp: Option<Arc<Mutex<Igp>>>,
}

/// Logs each warning once while it lasts.
#[derive(Debug, Default)]
pub(crate) struct Warnings(BTreeSet<String>);

impl Warnings {
    pub(crate) fn log(&mut self, node: &str, report: &Report) {
        let current: BTreeSet<String> = report.warnings.iter().map(|problem| problem.message.clone()).collect();
        current.difference(&self.0).for_each(|message| warn!(node, event = "conflict", "{node}: {message}"));
        self.0
            .difference(&current)
            .for_each(|message| info!(node, event = "resolved", "{node}: no longer so: {message}"));
        self.0 = current;
    }
}
