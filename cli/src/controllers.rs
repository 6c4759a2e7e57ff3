//! Finds the running controller that a command is meant for.

use anyhow::{Result, bail};
use segscope_controller::api::{self, Address};
use serde_json::Value;

#[derive(clap::Args)]
pub(crate) struct Which {
    /// The controller's or the lab's name, socket or HOST:PORT, if more than one runs
    #[arg(long, value_name = "NAME", env = "SEGSCOPE_CONTROLLER")]
    controller: Option<String>,
}

impl Which {
    /// A name may leave out the process's ID, and then have its file's extension.
    pub(crate) fn candidates(&self) -> Result<Vec<Address>> {
        let running = api::running();
        let Some(wanted) = self.controller.as_deref() else { return Ok(running) };
        if wanted.contains(['/', ':']) || wanted.ends_with(".sock") || wanted.parse::<u16>().is_ok() {
            return Ok(vec![Address::parse(wanted)]);
        }
        let stem = [".yaml", ".yml"].into_iter().find_map(|extension| wanted.strip_suffix(extension));
        let is_meant = |address: &&Address| {
            let name = address.name();
            name == wanted || name.rsplit_once('-').is_some_and(|(file, _)| file == wanted || Some(file) == stem)
        };
        match running.iter().filter(is_meant).cloned().collect::<Vec<_>>() {
            none if none.is_empty() && !running.is_empty() => {
                bail!("nothing runs as `{wanted}`; these do: {}", names(&running))
            }
            found => Ok(found),
        }
    }

    pub(crate) fn running(&self) -> Result<Address> {
        self.running_or("")
    }

    /// `instead` says how the command can do without one.
    pub(crate) fn running_or(&self, instead: &str) -> Result<Address> {
        match &self.candidates()?[..] {
            [only] => Ok(only.clone()),
            [] => bail!(
                "no controller is running as this user. Start one with `segscope run FILE` or `segscope lab FILE`{instead}. \
                 One that root started needs sudo"
            ),
            several => bail!("several controllers are running; pick one with --controller: {}", names(several)),
        }
    }

    /// With its description. Of several labs, those of which `has` holds are meant.
    pub(crate) async fn lab(&self, has: impl Fn(&Value) -> bool) -> Result<(Address, Value)> {
        let mut labs = Vec::new();
        for address in self.candidates()? {
            match api::request(&address, "/v1/lab", None, None).await {
                Ok(lab) => labs.push((address, lab)),
                Err(error @ api::Error::NoAnswer { .. }) if self.controller.is_some() => return Err(error.into()),
                Err(_) => {}
            }
        }
        if labs.iter().any(|(_, lab)| has(lab)) {
            labs.retain(|(_, lab)| has(lab));
        }
        match labs.len() {
            0 => bail!(
                "no lab is running as this user. Start one with `sudo segscope lab FILE`, and run this with sudo too"
            ),
            1 => Ok(labs.remove(0)),
            _ => bail!(
                "several labs are running; pick one with --controller: {}",
                names(labs.iter().map(|(address, _)| address))
            ),
        }
    }
}

fn names<'a>(addresses: impl IntoIterator<Item = &'a Address>) -> String {
    addresses.into_iter().map(Address::name).collect::<Vec<_>>().join(", ")
}
