//! The `segscope` command.

mod asking;
mod commands;
mod controllers;
mod describe;
mod files;
mod input;
mod keeping;
mod listening;
mod loaded;
mod log;
mod output;
mod progress;
mod secrets;
mod serving;
mod state;
mod table;
mod web;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use commands::stamp::{measure, reflect};
use commands::{
    capture, check, collect, demo, doctor, exec, generate, import, init, lab, link, oam, plan, reference, run, schema,
    show, switch, tap, trace, walk,
};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;

/// Plans and link states are very many small allocations, which the C library is slow to make and to free.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Segment Routing observability for P4 switches.
#[derive(Parser)]
#[command(name = "segscope", version, after_help = "Example:\n  segscope demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Tap, trace and timestamp packets in a network of six routers
    Demo(demo::Args),
    /// Write a network file to start from
    Init(init::Args),
    /// Make a network file from another tool's topology, or from a capture
    Import(import::Args),
    /// Check a network file, and report every error with its line
    Check(check::Args),
    /// Write the P4 program, and compile it if asked
    Generate(generate::Args),
    /// Print the entries that each switch would get
    Plan(plan::Args),
    /// Show nodes, routes, labels, SIDs, tables, monitors, taps, counters, stored paths and events, or the state of a running controller
    Show(show::Args),
    /// Start the network, send packets through it, and say where each went
    Walk(walk::Args),
    /// Program the switches that the network file names, and keep them right
    Run(run::Args),
    /// Start the network with Linux hosts and a controller, and keep it running
    Lab(lab::Args),
    /// Run a command on a host of the running lab
    Exec(exec::Args),
    /// Take a link of the running lab down or up
    Link(link::Args),
    /// Add, list and remove taps while the network runs
    Tap(tap::Args),
    /// Write a monitor's copies as pcapng, in order, and count the lost ones
    Capture(capture::Args),
    /// Find every path between two nodes, with each hop's delay and load, and where probes are lost
    Trace(trace::Args),
    /// Collect Path Tracing probes from the network, an interface or a pcap, and keep their time series
    Collect(collect::Args),
    /// Measure delay and loss with STAMP: of a link, a path, a policy or a service, or from this host
    Measure(Box<measure::Args>),
    /// Ping an address or a SID from a node, through any waypoints, or check every link
    Ping(oam::Ping),
    /// Show each hop on the way to an address or a SID, with the SRH that it saw
    Traceroute(oam::Traceroute),
    /// Answer STAMP test packets on this host
    Reflect(reflect::Args),
    /// Wireshark calls this with its own flags alone
    #[command(hide = true)]
    Extcap(capture::extcap::Args),
    /// Run one embedded switch on real interfaces
    Switch(switch::Args),
    /// Say which tools and rights this machine has, and what each allows
    Doctor(doctor::Args),
    /// Print the JSON Schema of the network file, or the OpenAPI description of the API
    Schema(schema::Args),
    /// Print a shell's completion script
    Completions(reference::Completions),
    /// Write the man pages
    Man(reference::Man),
}

impl Command {
    fn log_format(&self) -> log::Format {
        match self {
            Self::Run(run::Args { serving, .. }) | Self::Lab(lab::Args { serving, .. }) => serving.log_format,
            Self::Collect(args) => args.log_format,
            Self::Reflect(args) => args.log_format,
            _ => log::Format::Text,
        }
    }

    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Init(args) => init::run(&args),
            Self::Import(args) => import::run(&args),
            Self::Doctor(args) => doctor::run(&args),
            Self::Schema(args) => schema::run(&args),
            Self::Completions(args) => reference::completions(&args),
            Self::Man(args) => reference::man(&args),
            Self::Check(args) => check::run(&args),
            Self::Generate(args) => generate::run(&args),
            Self::Plan(args) => plan::run(&args),
            Self::Show(args) => show::run(&args).await,
            Self::Demo(args) if args.keeps_running() => until_signalled(demo::run(&args)).await?.unwrap_or(Ok(())),
            Self::Demo(args) => until_signalled(demo::run(&args)).await?.unwrap_or_else(interrupted),
            Self::Walk(args) => until_signalled(walk::run(&args)).await?.unwrap_or_else(interrupted),
            Self::Exec(args) => exec::run(&args).await,
            Self::Tap(args) => tap::run(&args).await,
            Self::Capture(args) => capture::run(&args).await,
            Self::Trace(args) => match until_signalled(trace::run(&args)).await? {
                None if args.watch => Ok(()),
                outcome => outcome.unwrap_or_else(interrupted),
            },
            Self::Collect(args) => collect::run(&args).await,
            Self::Measure(args) if args.is_from_host() => measure::run(&args).await,
            Self::Measure(args) => until_signalled(measure::run(&args)).await?.unwrap_or_else(interrupted),
            Self::Ping(args) => until_signalled(oam::ping(&args)).await?.unwrap_or_else(interrupted),
            Self::Traceroute(args) => until_signalled(oam::traceroute(&args)).await?.unwrap_or_else(interrupted),
            Self::Reflect(args) => until_signalled(reflect::run(&args)).await?.unwrap_or(Ok(())),
            Self::Extcap(args) => capture::extcap::run(&args).await,
            Self::Link(args) => link::run(&args).await,
            Self::Lab(args) => until_signalled(lab::run(&args)).await?.unwrap_or(Ok(())),
            Self::Switch(args) => until_signalled(switch::run(&args)).await?.unwrap_or(Ok(())),
            Self::Run(args) => match until_signalled(run::run(&args)).await? {
                None if !args.once => Ok(()),
                outcome => outcome.unwrap_or_else(interrupted),
            },
        }
    }
}

fn interrupted() -> anyhow::Result<()> {
    anyhow::bail!("interrupted")
}

/// A signal drops the work, which stops the switches that it started.
async fn until_signalled<T>(work: impl Future<Output = T>) -> std::io::Result<Option<T>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(tokio::select! {
        outcome = work => Some(outcome),
        _ = interrupt.recv() => None,
        _ = terminate.recv() => None,
    })
}

#[tokio::main]
async fn main() -> ExitCode {
    // simple_switch_grpc wants `--` before its own flags, and `switch` takes its command lines as they are.
    let is_switch = std::env::args_os().nth(1).is_some_and(|command| command == "switch");
    let mut arguments: Vec<_> = std::env::args_os().filter(|argument| !is_switch || argument != "--").collect();
    if capture::extcap::is_asked() {
        arguments.insert(1, "extcap".into());
    }
    listening::join_address(&mut arguments);
    let cli = Cli::parse_from(arguments);
    let format = cli.command.log_format();
    // A network that a command starts for itself is no news.
    format.install(match &cli.command {
        Command::Trace(_) | Command::Measure(_) | Command::Ping(_) | Command::Traceroute(_) => Level::WARN,
        Command::Demo(args) if args.keeps_running() => Level::ERROR,
        _ => Level::INFO,
    });
    match cli.command.run().await {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has what it wanted, as `head` does.
        Err(error)
            if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) if format == log::Format::Json => {
            tracing::error!(event = "exit", "{error:#}");
            ExitCode::FAILURE
        }
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
