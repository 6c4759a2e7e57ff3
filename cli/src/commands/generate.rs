use std::path::PathBuf;

use anyhow::Result;
use segscope_codegen::{Compiler, generate};
use segscope_model::Report;
use segscope_model::network::Network;
use segscope_p4src::Profile;
use serde_json::json;

use crate::input::{self, Loaded, TargetOption};
use crate::output::{self, Format, count};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope generate examples/testbed.yaml --target bmv2 --out build --compile")]
pub(crate) struct Args {
    /// The network file whose profile shapes the program. Without one, every feature is on
    file: Option<PathBuf>,
    #[command(flatten)]
    target: TargetOption,
    /// Where to write. DIR/segscope.p4 is the top file
    #[arg(long, value_name = "DIR", default_value = "segscope-p4")]
    out: PathBuf,
    /// Also run p4c, and leave its output in DIR
    #[arg(long)]
    compile: bool,
    #[command(flatten)]
    format: Format,
}

/// Only the profile matters here, so a file whose policies need a capture will do.
fn profile(file: &std::path::Path) -> Result<Profile> {
    match Network::read(&input::read(file)?, &mut Report::default()) {
        Some(network) => Ok(network.profile),
        None => Ok(Loaded::read(Some(file), None)?.into_domain()?.network().profile.clone()),
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let profile = args.file.as_deref().map(profile).transpose()?.unwrap_or_default();
    let program = generate(&profile, args.target.get())?;
    let top = program.write(&args.out)?;
    let files: Vec<_> = program.files().map(|(path, _)| args.out.join(path).display().to_string()).collect();
    if !args.format.json {
        output::line(format_args!("wrote {} and {}", top.display(), count(files.len() - 1, "include")))?;
    }

    let mut compiled = Vec::new();
    if args.compile {
        let warnings = Compiler::find()?.compile(&program, &args.out)?.warnings;
        warnings.lines().for_each(output::note);
        compiled.extend(Compiler::OUTPUTS.iter().map(|name| args.out.join(name).display().to_string()));
    }
    if args.format.json {
        output::json(&json!({ "top": files[0], "files": files, "compiled": compiled }))?;
    } else if args.compile {
        output::line(format_args!("compiled to {}", compiled.join(", ")))?;
    }
    Ok(())
}
