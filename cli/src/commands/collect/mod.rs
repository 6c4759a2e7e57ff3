mod socket;

use std::io::Read;
use std::net::Ipv6Addr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use segscope_controller::tai_now;
use segscope_lab::Interface;
use segscope_model::Domain;
use segscope_telemetry::collector::Collector;
use segscope_telemetry::monitor::read_frames;
use segscope_telemetry::utc_now;
use segscope_wire::link::ETHERNET;
use serde_json::json;
use socket::ProbeSocket;
use tokio::signal::unix::{SignalKind, signal};

use super::show::columns::{self, SERIES};
use crate::files::open_capture;
use crate::input::pick;
use crate::keeping::Keeping;
use crate::loaded::Loaded;
use crate::output::{self, Format, count};
use crate::{log, state};

/// How soon an idle collector ends an interval, and sees a signal.
const LOOK_UP: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(
    after_help = "Without -i or -r it takes the probes that are sent to this host. Listening needs root, and goes on \
    until SIGINT or SIGTERM. SIGHUP reads the file again. `segscope show paths|events|series` reads what it has kept.\n\n\
    Examples:\n  sudo segscope collect east --network net.yaml --export http://localhost:8428/write\n  \
    segscope collect --network net.yaml -r probes.pcap"
)]
pub(crate) struct Args {
    /// Which of the file's collectors this is. It then listens on that address, and notices a trace that never arrives
    name: Option<String>,
    /// The network file, which has the links and the interface IDs
    #[arg(long, value_name = "FILE")]
    network: PathBuf,
    /// Take the locators from this pcap or pcapng of IS-IS, OSPF or BGP-LS
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Listen on this interface, whoever the probes are for
    #[arg(short, long, value_name = "NAME", conflicts_with = "read")]
    interface: Option<String>,
    /// Read the probes from this pcap or pcapng, or with - from standard input
    #[arg(short, long, value_name = "FILE")]
    read: Option<PathBuf>,
    /// The form of the log
    #[arg(long, value_enum, default_value = "text")]
    pub(crate) log_format: log::Format,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    keeping: Keeping,
}

enum Source {
    Network(ProbeSocket),
    Interface(Interface),
    Recorded(Box<dyn Read + Send>, String),
}

impl Args {
    fn load(&self) -> Result<Domain> {
        let loaded = Loaded::read(Some(&self.network), self.capture.as_deref())?;
        let domain =
            if self.log_format == log::Format::Json { loaded.into_domain_logging() } else { loaded.into_domain() }?;
        pick("collector", self.name.as_deref(), domain.network().collectors.keys())?;
        Ok(domain)
    }

    fn source(&self, domain: &Domain) -> Result<Source> {
        let recorded = |path: &Path| open_capture(path).with_context(|| format!("cannot read {}", path.display()));
        let address =
            self.name.as_ref().map_or(Ipv6Addr::UNSPECIFIED, |name| domain.network().collectors[name].address);
        Ok(match (&self.read, &self.interface) {
            (Some(path), _) => Source::Recorded(recorded(path)?, path.display().to_string()),
            (None, Some(name)) => Source::Interface(Interface::open(name, None)?),
            (None, None) => Source::Network(ProbeSocket::bind(address, LOOK_UP)?),
        })
    }
}

/// Reads until its source ends or `files` is closed.
struct Feeder {
    collector: Collector,
    name: Option<String>,
    files: Receiver<Domain>,
}

impl Feeder {
    fn follow(&mut self, domain: &Domain, now: Duration) {
        let is_ours = |sink: &str| {
            self.name
                .as_ref()
                .is_some_and(|name| domain.network().collector_of(sink).is_some_and(|(its, _)| its == name))
        };
        self.collector.follow(domain, &is_ours, now, tai_now());
    }

    fn goes_on(&mut self, now: Duration) -> bool {
        match self.files.try_recv() {
            Ok(domain) => self.follow(&domain, now),
            Err(error) => return error == TryRecvError::Empty,
        }
        true
    }

    /// Gives the time at which it ended.
    fn feed(&mut self, source: Source) -> (Duration, Result<()>) {
        let mut packet = vec![0; 1 << 16];
        let outcome = match source {
            Source::Recorded(input, name) => {
                let mut latest = Duration::ZERO;
                let read = read_frames(input, |link_type, arrival| {
                    latest = arrival.time;
                    let goes_on = self.goes_on(latest);
                    self.collector.take_frame(latest, link_type, arrival.frame);
                    if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                });
                return (latest, read.map(drop).with_context(|| format!("cannot read {name}")));
            }
            Source::Network(socket) => self.listen(|collector| {
                let (received, now) = (socket.receive(&mut packet)?, collector.host_time());
                Ok(received.map(|(sink, length)| collector.take_from_srh(now, sink, &packet[..length])))
            }),
            Source::Interface(interface) => self.listen(|collector| {
                let received = interface.receive(&mut packet, LOOK_UP).context("the interface has gone down")?;
                let now = collector.host_time();
                Ok(received.map(|length| collector.take_frame(now, ETHERNET, &packet[..length])))
            }),
        };
        (utc_now(), outcome)
    }

    fn listen(&mut self, mut take_one: impl FnMut(&mut Collector) -> Result<Option<()>>) -> Result<()> {
        while self.goes_on(utc_now()) {
            if take_one(&mut self.collector)?.is_none() {
                let now = self.collector.host_time();
                self.collector.advance(now);
            }
        }
        Ok(())
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let [interrupt, terminate, hangup] =
        [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal);
    let (mut interrupt, mut terminate, mut hangup, domain) = (interrupt?, terminate?, hangup?, args.load()?);
    let settings = args.keeping.settings(args.name.as_deref().unwrap_or("collect"), state::usual_store(&args.network));
    let (source, collector) = (args.source(&domain)?, Collector::new(&domain, &settings)?);
    if args.read.is_none() {
        let place = settings.store.as_ref().map_or("memory".into(), |path| path.display().to_string());
        tracing::info!(event = "ready", "ready: listening for probes; measurements are kept in {place}");
    }

    let ((new_files, files), (done, mut ending)) = (mpsc::channel(), tokio::sync::oneshot::channel());
    let _ = new_files.send(domain);
    let (mut feeder, mut new_files) = (Feeder { collector, name: args.name.clone(), files }, Some(new_files));
    std::thread::spawn(move || {
        let (end, outcome) = feeder.feed(source);
        feeder.collector.finish(end);
        let _ = done.send((feeder.collector, outcome));
    });
    let (collector, outcome) = loop {
        tokio::select! {
            ended = &mut ending => break ended?,
            _ = hangup.recv() => {
                match args.load() {
                    Ok(domain) => new_files.iter().for_each(|files| _ = files.send(domain.clone())),
                    Err(error) => tracing::error!(event = "not_reloaded", "{error:#}; nothing is changed"),
                }
                continue;
            }
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        // A second signal does not wait for a pipe or a server.
        ensure!(new_files.take().is_some(), "interrupted");
    };
    if outcome.is_ok() || collector.statistics().probes > 0 {
        print(&collector, args, settings.store.as_deref())?;
    }
    outcome?;
    let statistics = collector.statistics();
    let failures = [(statistics.not_stored, "point", "not stored"), (statistics.dropped, "line", "not exported")];
    let said =
        |(number, noun, what): (u64, _, _)| (number > 0).then(|| format!("{} {what}", count(number as usize, noun)));
    let failures: Vec<_> = failures.into_iter().filter_map(said).collect();
    ensure!(
        failures.is_empty(),
        "{}{}",
        failures.join(", and "),
        statistics.fault.map(|fault| format!(": {fault}")).unwrap_or_default()
    );
    Ok(())
}

fn print(collector: &Collector, args: &Args, store: Option<&Path>) -> std::io::Result<()> {
    let (statistics, totals) = (collector.statistics(), collector.totals());
    if args.format.json {
        let mut result = json!(statistics);
        (result["store"], result["series"]) = (json!(store.map(Path::to_string_lossy)), totals.into());
        return output::json(&result);
    } else if !totals.is_empty() {
        columns::print(SERIES, totals, args.format)?;
    }
    let counted = |number: u64, noun| count(number as usize, noun);
    let mut parts = vec![
        counted(statistics.probes, "probe"),
        format!("{} lost", statistics.lost),
        counted(statistics.events, "event"),
    ];
    parts.extend((statistics.ignored > 0).then(|| format!("{} ignored", counted(statistics.ignored, "other packet"))));
    parts.extend((statistics.over_limit > 0).then(|| format!("{} left out for too many paths", statistics.over_limit)));
    parts.extend((statistics.exported > 0).then(|| format!("{} exported", counted(statistics.exported, "line"))));
    parts.extend(store.filter(|_| statistics.stored > 0).map(|path| format!("kept in {}", path.display())));
    output::line(parts.join(", "))
}
