//! A network namespace with FRR's zebra in it, where a test runs other daemons and its controllers.

use std::path::Path;

use serde_json::Value;

use crate::frr::{has_frr, vtysh};
use crate::lab::start;
use crate::process::{Place, Process, SEGSCOPE};

pub(crate) const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/peers");

pub(crate) struct Router {
    pub(crate) place: Place,
    _lab: Process,
}

impl Router {
    pub(crate) fn start(test: &str) -> Option<Self> {
        let place = has_frr(test).then(Place::new)?;
        // pathd waits until zebra has a router ID of each IP version.
        let lab =
            start(&place, "version: 1\nnodes: { f: { kind: frr, address: [10.9.0.1, 10.9.0.100, 2001:db8::1] } }", "");
        Some(Self { place, _lab: lab })
    }

    /// Starts one of FRR's daemons, and gives it the example configuration of its name.
    pub(crate) fn daemon(&self, name: &str, options: &str) {
        let folder = ["/usr/lib/frr", "/usr/libexec/frr", "/usr/local/sbin"]
            .into_iter()
            .find(|it| Path::new(it).join(name).exists());
        self.place.stdout(&format!(
            "exec f -- {}/{name} --daemon --vty_port 0 --log file:/run/frr/log {options}",
            folder.unwrap()
        ));
        self.place.stdout(&format!("exec f -- vtysh -f {PEERS}/{name}.conf"));
    }

    pub(crate) fn vtysh(&self, commands: &[&str]) -> String {
        vtysh(&self.place, commands)
    }

    pub(crate) fn controller(&self, name: &str, file: &str, options: &str) -> Controller<'_> {
        self.place.write(&format!("{name}.yaml"), file);
        let mut process = self.place.start(format!("exec f -- {SEGSCOPE} run {name}.yaml {options}").trim());
        process.says("the API is at");
        Controller { place: &self.place, option: format!("--controller {name}-{}", process.id()), process }
    }
}

pub(crate) struct Controller<'a> {
    place: &'a Place,
    option: String,
    pub(crate) process: Process,
}

impl Controller<'_> {
    /// `Null` if it is refused.
    pub(crate) fn ask(&self, line: &str) -> Value {
        serde_json::from_slice(&self.place.output(&format!("{line} --json {}", self.option)).stdout).unwrap_or_default()
    }

    pub(crate) fn rows(&self, what: &str) -> Vec<Value> {
        self.ask(&format!("show {what}")).as_array().cloned().unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn refusal(&self, line: &str) -> String {
        self.place.refusal(&format!("{line} {}", self.option))
    }
}
