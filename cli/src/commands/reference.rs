//! Completions and man pages, made from the same definitions as `--help`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::{Cli, output};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope completions bash > ~/.local/share/bash-completion/completions/segscope")]
pub(crate) struct Completions {
    /// Whose script
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope man --out ~/.local/share/man/man1")]
pub(crate) struct Man {
    /// The folder for them
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(crate) fn completions(args: &Completions) -> Result<()> {
    // The generator panics if a write fails, as one to `head` does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "segscope", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

pub(crate) fn man(Man { out }: &Man) -> Result<()> {
    std::fs::create_dir_all(out)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), out))
        .with_context(|| format!("cannot write the man pages to {}", out.display()))?;
    Ok(output::line(format_args!("{} has a page for each command; start with segscope.1", out.display()))?)
}
