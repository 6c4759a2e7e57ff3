//! A session whose packets this host sends.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::num::NonZeroU16;

use anyhow::{Context, Result, ensure};
use segscope_lab::{TimedSocket, host_clock};
use segscope_telemetry::stamp::{Sender, SenderSettings};
use segscope_telemetry::utc_now;
use segscope_wire::TimeFormat;
use segscope_wire::stamp::{ReturnPath, SegmentList};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, MissedTickBehavior, sleep_until};

use super::key::KeyArgs;
use super::measure::Args;
use super::{LONGEST_PACKET, summary};
use crate::output;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "From this host")]
pub(super) struct Options {
    /// Send from this address of this host
    #[arg(long, value_name = "ADDR")]
    source: Option<IpAddr>,
    /// The session's ID. By default it comes from the process ID
    #[arg(long, value_name = "N")]
    ssid: Option<NonZeroU16>,
    /// Send times in PTP format, not NTP
    #[arg(long)]
    ptp: bool,
    /// The reflector numbers its replies itself. Without this, loss has a direction only once the numbers differ
    #[arg(long)]
    stateful: bool,
    /// Ask for the reflector's packet counters
    #[arg(long)]
    direct_measurement: bool,
    /// Ask for replies on the link that the packets arrive by
    #[arg(long, conflicts_with_all = ["return_address", "return_sids", "return_labels"])]
    same_link: bool,
    /// Ask for replies to this other address of this host
    #[arg(long, value_name = "ADDR", conflicts_with = "source")]
    return_address: Option<IpAddr>,
    /// Ask for replies through these SRv6 SIDs, in the order of travel
    #[arg(long, value_name = "SID,…", value_delimiter = ',', conflicts_with = "return_labels")]
    return_sids: Vec<Ipv6Addr>,
    /// Ask for replies under these labels, top first
    #[arg(long, value_name = "LABEL,…", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(..1 << 20))]
    return_labels: Vec<u32>,
    #[command(flatten)]
    key: KeyArgs,
}

impl Options {
    fn return_path(&self) -> Option<ReturnPath> {
        let sids = (!self.return_sids.is_empty()).then(|| SegmentList::Sids(self.return_sids.clone()));
        let labels = (!self.return_labels.is_empty()).then(|| SegmentList::Labels(self.return_labels.clone()));
        match (self.return_address, sids.or(labels)) {
            (None, None) => self.same_link.then_some(ReturnPath::SameLink),
            (address, segments) => Some(ReturnPath::Explicit { address, segments }),
        }
    }

    fn settings(&self, args: &Args) -> Result<SenderSettings> {
        let usual = || NonZeroU16::new(std::process::id() as u16).unwrap_or(NonZeroU16::MIN);
        let mut settings = SenderSettings::new(self.ssid.unwrap_or_else(usual));
        (settings.protection, settings.is_stateful, settings.timeout) =
            (self.key.protection()?, self.stateful, args.timeout);
        settings.format = if self.ptp { TimeFormat::Ptp } else { TimeFormat::Ntp };
        (settings.timestamp_information, settings.direct_measurement) = (args.timestamp_info, self.direct_measurement);
        (settings.padding, settings.destination_node) = (args.padding, args.destination_node);
        settings.return_path = self.return_path();
        Ok(settings)
    }

    /// It listens no wider than replies can come.
    fn local_address(&self, to: SocketAddr) -> Result<SocketAddr> {
        let other_family = self.source.or(self.return_address).filter(|address| address.is_ipv4() != to.is_ipv4());
        ensure!(other_family.is_none(), "{} and {to} are not of one family", other_family.unwrap_or(to.ip()));
        if let Some(address) = self.return_address {
            UdpSocket::bind((address, 0)).with_context(|| format!("cannot take replies at {address}"))?;
        }
        let any = if to.is_ipv4() { IpAddr::from(Ipv4Addr::UNSPECIFIED) } else { Ipv6Addr::UNSPECIFIED.into() };
        let from = self.source.unwrap_or(any);
        // Connecting sends nothing, and makes the kernel choose.
        let socket = UdpSocket::bind((from, 0)).with_context(|| format!("cannot send from {from}"))?;
        socket.connect(to).with_context(|| format!("cannot reach {to}"))?;
        let mut local = if self.return_address.is_some() { (any, 0).into() } else { socket.local_addr()? };
        local.set_port(0);
        Ok(local)
    }
}

pub(super) async fn run(to: SocketAddr, args: &Args) -> Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (mut sender, socket) =
        (Sender::new(args.host.settings(args)?), TimedSocket::bind(args.host.local_address(to)?).await?);
    let (mut left, mut last_due, mut reply) = (args.count(), Instant::now(), vec![0; LONGEST_PACKET]);
    let (mut ticks, mut failure) = (tokio::time::interval(args.interval), None);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while left > 0 || sender.is_waiting() {
        tokio::select! {
            _ = ticks.tick(), if left > 0 => {
                // A route that goes for a while is loss, and no reason to give up what was measured.
                let clock = host_clock();
                failure = socket.send(&sender.send(utc_now(), clock), to).err().or(failure);
                (left, last_due) = (left - 1, Instant::now() + args.timeout);
            }
            datagram = socket.receive(&mut reply) => {
                let datagram = datagram.context("cannot receive")?;
                sender.receive(&reply[..datagram.length], datagram.arrival.time, host_clock());
            }
            () = sleep_until(last_due), if left == 0 => break,
            // What is under way is waited for, unless a second signal comes.
            _ = futures::future::select(Box::pin(interrupt.recv()), Box::pin(terminate.recv())) => {
                if std::mem::take(&mut left) == 0 {
                    break;
                }
            }
        }
    }
    let report = sender.report();
    if args.format.json { output::json(&report) } else { output::line(summary::of(&to.to_string(), &report)) }?;
    let hint = match failure.map(|error| format!("not every packet could be sent: {error}")) {
        Some(failure) if report["received"] != 0 => {
            output::note(format_args!("warning: {failure}"));
            return Ok(());
        }
        Some(failure) => failure,
        None if report["late"] != 0 => "they came after --timeout".into(),
        None if report["rejected"] != 0 => "what came is not for this session, or fails the key".into(),
        None if args.host.return_path().is_some() => "does it answer without the return path?".into(),
        None => "is a reflector there, and does it have the same key and mode?".into(),
    };
    ensure!(report["received"] != 0, "no reply from {to}: {hint}");
    Ok(())
}
