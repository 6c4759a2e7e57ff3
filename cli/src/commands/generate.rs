use std::path::{Path, PathBuf};

use anyhow::Result;
use segscope_codegen::{Compiler, Program, Resources, TofinoBuild, TofinoCompiler, generate};
use segscope_model::Report;
use segscope_model::network::Network;
use segscope_p4src::Target;
use serde_json::json;

use crate::input::{TargetOption, Templates};
use crate::loaded::Loaded;
use crate::output::{self, Format, count};
use crate::progress;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  segscope generate examples/testbed.yaml --target bmv2 --out build --compile")]
pub(crate) struct Args {
    /// The network file whose profile shapes the program. Without one, every feature is on
    file: Option<PathBuf>,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    templates: Templates,
    /// Where to write. DIR/segscope.p4 is the top file
    #[arg(long, value_name = "DIR", default_value = "segscope-p4")]
    out: PathBuf,
    /// Also run p4c, or the Tofino compiler and its assembler, and leave their output in DIR
    #[arg(long)]
    compile: bool,
    #[command(flatten)]
    format: Format,
}

/// Only the profile matters here, so a file whose policies need a capture will do.
fn network(file: &Path) -> Result<Network> {
    match Network::read(&crate::files::read(file)?, &mut Report::default()) {
        Some(network) => Ok(network),
        None => Ok(Loaded::read(Some(file), None)?.into_domain()?.network().clone()),
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut network = args.file.as_deref().map(network).transpose()?.unwrap_or_default();
    args.templates.give_to(&mut network.profile, args.file.as_deref());
    let program = generate(&network.profile, args.target.get())?;
    let chip = network.nodes.iter().find(|(_, node)| node.switch.target != Target::Bmv2);
    if let Some((name, node)) = chip.filter(|_| args.target.given().is_none()) {
        output::note(format_args!(
            "warning: this is the program for bmv2; {name} needs --target {}",
            node.switch.target.name()
        ));
    }
    let top = program.write(&args.out)?;
    let files: Vec<_> = program.files().map(|(path, _)| args.out.join(path).display().to_string()).collect();
    if !args.format.json {
        output::line(format_args!("wrote {} and {}", top.display(), count(files.len() - 1, "include")))?;
    }

    let (outputs, resources) = if args.compile { compile(&program, &args.out)? } else { Default::default() };
    let compiled: Vec<_> = outputs.iter().map(|name| args.out.join(name).display().to_string()).collect();
    if args.format.json {
        return Ok(output::json(
            &json!({ "top": files[0], "files": files, "compiled": compiled, "resources": resources }),
        )?);
    }
    if args.compile {
        output::line(format_args!("compiled to {}", compiled.join(", ")))?;
    }
    if let Some(Resources { stages, phv_containers, sram_blocks, tcam_blocks, .. }) = resources {
        output::line(format_args!("stages          {stages}"))?;
        output::line(format_args!("PHV containers  {phv_containers}"))?;
        output::line(format_args!("SRAM blocks     {sram_blocks}"))?;
        output::line(format_args!("TCAM blocks     {tcam_blocks}"))?;
    }
    Ok(())
}

/// Gives the names of the files that it made, and what the program takes of a chip.
fn compile(program: &Program, dir: &Path) -> Result<(Vec<&'static str>, Option<Resources>)> {
    if program.target() == Target::Bmv2 {
        let _waiting = progress::spinner("compiling");
        Compiler::find()?.compile(program, dir)?.warnings.lines().for_each(output::note);
        return Ok((Compiler::OUTPUTS.to_vec(), None));
    }
    let compiler = TofinoCompiler::find()?;
    output::note("compiling and assembling, which can take some minutes");
    let _waiting = progress::spinner("compiling");
    let build = compiler.compile(program, dir)?;
    build.warnings.lines().for_each(output::note);
    Ok((TofinoBuild::outputs(program.target()).to_vec(), Some(build.resources)))
}
