//! Wireshark's extcap protocol: it runs us with these flags to list the monitors, and to capture from one.

use std::env;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use segscope_controller::api;
use segscope_telemetry::monitor::{Destination, Options};

use super::recorder::{self, Ending, Limits};
use super::source::Monitor;
use crate::output;

const LINK: &str = "segscope";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(long)]
    extcap_interfaces: bool,
    #[arg(long, num_args = 0..=1)]
    extcap_version: Option<Option<String>>,
    #[arg(long)]
    extcap_interface: Option<String>,
    #[arg(long)]
    extcap_dlts: bool,
    #[arg(long)]
    extcap_config: bool,
    #[arg(long, allow_hyphen_values = true)]
    extcap_capture_filter: Option<String>,
    #[arg(long, requires_all = ["fifo", "extcap_interface"])]
    capture: bool,
    #[arg(long)]
    fifo: Option<PathBuf>,
    #[arg(long)]
    inner: bool,
}

/// No command of ours starts with one of its flags.
pub(crate) fn is_asked() -> bool {
    let first = env::args_os().nth(1).unwrap_or_default();
    first == "--capture" || first.to_string_lossy().starts_with("--extcap-")
}

/// Each with its name in Wireshark. One that several controllers have also gets the controller's.
async fn interfaces() -> Vec<(String, Monitor)> {
    let mut found: Vec<(String, Monitor)> = Vec::new();
    for controller in api::running() {
        for monitor in Monitor::all_of(&controller).await.into_iter().flatten().filter(Monitor::is_on_this_host) {
            let name = format!("segscope-{}", monitor.name());
            let is_taken = found.iter().any(|(other, _)| *other == name);
            found.push((if is_taken { format!("{name}@{}", controller.name()) } else { name }, monitor));
        }
    }
    found
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    const NO_FILTERS: &str = "a monitor takes no capture filter; use `segscope tap add --match`, or a display filter";
    let has_filter = args.extcap_capture_filter.as_ref().is_some_and(|filter| !filter.trim().is_empty());
    if let (true, Some(fifo)) = (args.capture, &args.fifo) {
        // Wireshark waits until the pipe has been opened, even for an error.
        let _opened = std::fs::File::options()
            .write(true)
            .open(fifo)
            .with_context(|| format!("cannot open {}", fifo.display()))?;
        return if has_filter { bail!(NO_FILTERS) } else { capture(args, fifo).await };
    } else if args.extcap_dlts {
        output::line("dlt {number=1}{name=EN10MB}{display=Ethernet}")?;
    } else if args.extcap_config {
        output::line("arg {number=0}{call=--inner}{display=Take off the SRv6 header or the labels}{type=boolflag}")?;
    } else if has_filter {
        output::line(NO_FILTERS)?;
    } else if args.extcap_interface.is_none() {
        output::line(concat!("extcap {version=", env!("CARGO_PKG_VERSION"), "}{display=MicroTap monitors}"))?;
        for (name, monitor) in if args.extcap_interfaces { interfaces().await } else { Vec::new() } {
            output::line(format_args!("interface {{value={name}}}{{display=MicroTap {}}}", monitor.name()))?;
        }
    }
    Ok(())
}

/// It says nothing unless it fails, since Wireshark shows whatever it says as an error.
async fn capture(args: &Args, fifo: &Path) -> Result<()> {
    let mut interfaces = interfaces().await.into_iter();
    let (_, monitor) = interfaces
        .find(|(name, _)| Some(name) == args.extcap_interface.as_ref())
        .context("no lab or controller of this user has that monitor any more")?;
    let mut options = Options::new(monitor.site()?);
    options.inner = args.inner;
    match recorder::record(monitor.listen()?, options, Destination::File(fifo.into()), Limits::default(), None)
        .await?
        .ending
    {
        Ending::Failed(error) => Err(error),
        Ending::Done | Ending::ClosedPipe => Ok(()),
    }
}

/// As tshark names it. Else both that of Wireshark 4.2 and later, and that of the earlier ones.
fn personal_folders() -> Result<Vec<PathBuf>> {
    let folders =
        Command::new("tshark").args(["-G", "folders"]).output().map(|output| output.stdout).unwrap_or_default();
    let folders = String::from_utf8_lossy(&folders);
    if let Some(folder) = folders.lines().find_map(|line| line.strip_prefix("Personal Extcap path:")) {
        return Ok(vec![folder.trim().into()]);
    }
    let home = env::home_dir().context("there is no home folder; give Wireshark's extcap folder")?;
    let config = env::var_os("XDG_CONFIG_HOME").map_or_else(|| home.join(".config"), PathBuf::from);
    Ok(vec![home.join(".local/lib/wireshark/extcap"), config.join("wireshark/extcap")])
}

/// Only a link is ever replaced.
pub(super) fn install(dir: Option<&Path>) -> Result<()> {
    for dir in dir.map_or_else(personal_folders, |dir| Ok(vec![dir.to_owned()]))? {
        let (link, failed) = (dir.join(LINK), || format!("cannot install the extcap in {}", dir.display()));
        std::fs::create_dir_all(&dir).with_context(failed)?;
        if link.is_symlink() {
            std::fs::remove_file(&link).with_context(failed)?;
        }
        match std::os::unix::fs::symlink(env::current_exe()?, &link) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => bail!("{} is in the way", link.display()),
            outcome => outcome.with_context(failed)?,
        }
        output::line(format_args!("installed {}", link.display()))?;
    }
    Ok(output::line("Wireshark now lists the monitors of this user's labs and controllers, as segscope-NAME")?)
}
