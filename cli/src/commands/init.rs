use std::path::PathBuf;

use anyhow::Result;

use crate::output;

const STARTER: &str = include_str!("starter.yaml");

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope init network.yaml")]
pub(crate) struct Args {
    /// It must not exist yet
    #[arg(default_value = "network.yaml")]
    file: PathBuf,
}

/// As one word of a shell, which no command takes for a flag.
fn as_argument(name: &str) -> String {
    let name = if name.starts_with('-') { format!("./{name}") } else { name.to_owned() };
    let is_plain = name.chars().all(|it| it.is_alphanumeric() || "/._-".contains(it));
    if is_plain { name } else { format!("'{}'", name.replace('\'', r"'\''")) }
}

pub(crate) fn run(Args { file }: &Args) -> Result<()> {
    let name = file.display().to_string();
    output::create(file, STARTER)?;
    let file = as_argument(&name);
    Ok(output::line(format_args!(
        "{name} has three routers, two hosts and a tap. Next:\n  segscope check {file}\n  \
         segscope trace r1 r3 --network {file}\n  segscope plan {file} --node r2"
    ))?)
}
