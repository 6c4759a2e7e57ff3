use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use ipnet::IpNet;
use segscope_lab::{Datagram, TimedSocket, host_addresses, host_clock};
use segscope_telemetry::stamp::{Reflector, ReflectorSettings};
use segscope_telemetry::utc_now;

use super::key::KeyArgs;
use super::{LONGEST_PACKET, endpoint};
use crate::log;

/// How long the list of this host's addresses is trusted.
const ADDRESSES_FRESH: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(after_help = "It runs until SIGINT or SIGTERM. A port below 1024 needs root.\n\n\
    Examples:\n  segscope reflect --listen 127.0.0.1:8620\n  \
    sudo segscope reflect --listen :: --key-file stamp.key --allow-return-path 2001:db8::/32")]
pub(crate) struct Args {
    /// The address to answer on. The port is 862 unless given
    #[arg(long, value_name = "ADDR:PORT", value_parser = endpoint)]
    listen: SocketAddr,
    /// Repeat the sender's sequence number. It then cannot tell in which direction a packet was lost
    #[arg(long)]
    stateless: bool,
    /// Obey the Return Path TLV from these sources, which lets them send replies anywhere
    #[arg(long, value_name = "PREFIX", value_delimiter = ',', value_parser = prefix)]
    allow_return_path: Vec<IpNet>,
    /// The form of the log
    #[arg(long, value_enum, default_value = "text")]
    pub(crate) log_format: log::Format,
    #[command(flatten)]
    key: KeyArgs,
}

fn prefix(text: &str) -> Result<IpNet> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.ok().context("it is an address or a prefix, such as 192.0.2.0/24")
}

struct Host {
    socket: TimedSocket,
    reflector: Reflector,
    addresses: (Instant, Vec<IpAddr>),
}

impl Host {
    fn answer(&mut self, request: &[u8], datagram: &Datagram) -> Result<()> {
        let (clock, (read_at, addresses)) = (host_clock(), &mut self.addresses);
        let is_own = |address| {
            if read_at.elapsed() > ADDRESSES_FRESH {
                (*read_at, *addresses) = (Instant::now(), host_addresses());
            }
            addresses.contains(&address)
        };
        let Some(mut reply) = self.reflector.reflect(request, datagram.arrival, clock, is_own)? else { return Ok(()) };
        loop {
            let payload = self.reflector.seal(&mut reply, utc_now(), clock);
            let sent = self.socket.reply(&payload, datagram, reply.route());
            if sent.is_ok() || !reply.fall_back() {
                return sent.context("the reply cannot be sent");
            }
        }
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let mut settings = ReflectorSettings::default();
    (settings.protection, settings.is_stateless) = (args.key.protection()?, args.stateless);
    settings.return_path_from.clone_from(&args.allow_return_path);
    let socket = TimedSocket::bind(args.listen).await.map_err(|error| {
        let hint = match error.kind() {
            ErrorKind::PermissionDenied => "; a port below 1024 needs root, or CAP_NET_BIND_SERVICE",
            ErrorKind::AddrNotAvailable => "; no interface of this host has that address",
            _ => "",
        };
        anyhow::anyhow!("cannot listen on {}: {error}{hint}", args.listen)
    })?;
    tracing::info!(event = "ready", "ready: reflecting on {}", socket.address());

    let mut host = Host { socket, reflector: Reflector::new(settings), addresses: (Instant::now(), host_addresses()) };
    let (mut request, mut unanswered) = (vec![0; LONGEST_PACKET], BTreeMap::<String, u64>::new());
    loop {
        let datagram = host.socket.receive(&mut request).await.context("cannot receive")?;
        if let Err(why) = host.answer(&request[..datagram.length], &datagram) {
            let (why, source) = (format!("{why:#}"), datagram.arrival.source);
            let count = unanswered.entry(why.clone()).and_modify(|count| *count += 1).or_insert(1);
            // A flood then cannot fill the log.
            if count.is_power_of_two() {
                tracing::warn!(event = "unanswered", "a packet from {source} is not answered: {why} ({count} so far)");
            }
        }
    }
}
