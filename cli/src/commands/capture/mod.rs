pub(crate) mod extcap;
mod recorder;
pub(crate) mod route;
mod source;

use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use recorder::{Ending, Limits, Recording};
use segscope_telemetry::monitor::{Destination, Options, Rotation, Statistics};
use serde_json::json;

use crate::controllers::Which;
use crate::output::{self, Format, count};

#[derive(clap::Args)]
#[command(after_help = "Listening needs root. It runs until SIGINT or SIGTERM, and then says what was lost.\n\n\
    Examples:\n  segscope capture monitor-1 | wireshark -k -i -\n  \
    segscope capture -i eth1 -w tap.pcapng --rotate-size 100MB --keep 10\n  \
    segscope capture -r walked/monitor-1.pcap -w tap.pcapng --network examples/microtap.yaml\n  \
    segscope capture --install-extcap")]
#[command(group = clap::ArgGroup::new("rotation").multiple(true).requires("write"))]
pub(crate) struct Args {
    /// A monitor of the running lab or controller. With -i or -r, the one whose copies those are
    #[arg(required_unless_present_any = ["interface", "read", "install_extcap"])]
    monitor: Option<String>,
    /// Listen on this interface of the host
    #[arg(short, long, value_name = "NAME", conflicts_with = "read")]
    interface: Option<String>,
    /// Read the monitor's frames from this pcap or pcapng, or with - from standard input
    #[arg(short, long, value_name = "FILE")]
    read: Option<PathBuf>,
    /// Write the pcapng here, and not to standard output
    #[arg(short, long, short_alias = 'o', alias = "out", value_name = "FILE")]
    write: Option<PathBuf>,
    /// Take the nodes' names from this network file, and ask no controller
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// Also take off the SRv6 header or the labels that the packet had at the tapping node
    #[arg(long)]
    inner: bool,
    /// How long a copy waits for an earlier one
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = crate::input::duration)]
    reorder: Duration,
    /// Stop after this many frames
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "TIME", value_parser = crate::input::duration, conflicts_with = "read")]
    lifetime: Option<Duration>,
    /// Start a new file once one is this large, such as 100MB
    #[arg(long, value_name = "SIZE", group = "rotation")]
    rotate_size: Option<bytesize::ByteSize>,
    /// Start a new file this long after one's first packet, such as 1h
    #[arg(long, value_name = "TIME", value_parser = crate::input::duration, group = "rotation")]
    rotate_time: Option<Duration>,
    /// Keep only the newest N of the files that this capture writes
    #[arg(long, value_name = "N", requires = "rotation", value_parser = clap::value_parser!(u32).range(1..))]
    keep: Option<u32>,
    /// Put the monitors in Wireshark's list of interfaces. DIR replaces its personal extcap folder
    #[arg(long, value_name = "DIR", exclusive = true)]
    install_extcap: Option<Option<PathBuf>>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    format: Format,
}

impl Args {
    fn destination(&self) -> Result<Destination> {
        let mut rotation = Rotation::default();
        rotation.size = self.rotate_size.map(|size| size.as_u64());
        (rotation.time, rotation.keep) = (self.rotate_time, self.keep.map(|keep| keep as usize));
        let rotates = rotation.size.is_some() || rotation.time.is_some();
        let Some(path) = self.write.clone().filter(|path| path != "-") else {
            if rotates || self.format.json {
                output::wrong_usage("standard output would take the pcapng; give -w FILE");
            } else if std::io::stdout().is_terminal() {
                output::wrong_usage("a terminal cannot show pcapng; give -w FILE, or pipe it to `wireshark -k -i -`");
            }
            return Ok(Destination::StandardOutput);
        };
        let identity = |path: &PathBuf| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let is_input = self.read.iter().chain(&self.network).filter_map(identity).any(|it| Some(it) == identity(&path));
        ensure!(!is_input, "{} is being read, so it cannot be written", path.display());
        Ok(if rotates { Destination::Files(path, rotation) } else { Destination::File(path) })
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    if let Some(dir) = &args.install_extcap {
        return extcap::install(dir.as_deref());
    }
    let destination = args.destination()?;
    let (site, source) = source::find(args).await?;
    let announcement = source.is_live().then(|| format!("listening on {}", site.monitor));
    let mut options = Options::new(site);
    (options.inner, options.reorder) = (args.inner, args.reorder);
    let limits = Limits { frames: args.count, time: args.lifetime };
    let Recording { statistics, files, host_drops, ending } =
        recorder::record(source, options, destination, limits, announcement).await?;

    let is_unused = |counts: &&Statistics| counts.received == 0 && statistics.len() > 1;
    let statistics: Vec<_> = statistics.iter().filter(|counts| !is_unused(counts)).collect();
    if args.format.json {
        let files: Vec<_> = files.iter().map(|path| path.to_string_lossy()).collect();
        output::json(&json!({ "interfaces": statistics, "host_drops": host_drops, "files": files }))?;
    } else {
        statistics.iter().for_each(|counts| output::note(in_words(counts)));
        if let Some(dropped) = host_drops.filter(|dropped| *dropped > 0) {
            output::note(format_args!("this host had no room for {}", count(dropped as usize, "frame")));
        }
    }
    match ending {
        Ending::Done => Ok(()),
        Ending::ClosedPipe => {
            output::note("stopped: the reader has closed the pipe");
            Ok(())
        }
        Ending::Failed(error) => Err(error),
    }
}

fn in_words(counts: &Statistics) -> String {
    let Statistics { interface, written, lost, duplicates, reordered, late, .. } = counts;
    let written = format!("{interface}: {} written", count(*written as usize, "copy"));
    match lost {
        Some(lost) => {
            format!("{written}, {lost} lost, {duplicates} duplicated, {reordered} put back in order, {late} late")
        }
        None if counts.received == 0 => written,
        None => format!("{written}; losses show only if the monitor has `ioam: true`"),
    }
}
