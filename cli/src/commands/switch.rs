use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use segscope_model::network::Port;
use tokio::net::TcpListener;

/// 511 is the port that drops.
const MAX_PORT: u16 = 510;

#[derive(clap::Args)]
#[command(after_help = "The flags are simple_switch_grpc's, and its `--` may be given or left out.\n\n\
    Example:\n  segscope switch --no-p4 --device-id 1 -i 1@veth1 -i 2@veth2 --cpu-port 255")]
pub(crate) struct Args {
    /// A P4_16 program for v1model, TNA or T2NA. Without one, a controller must push its text
    program: Option<PathBuf>,
    /// Attach a port to an interface. This needs root, or CAP_NET_RAW
    #[arg(short, long, value_name = "PORT@NAME", value_parser = interface)]
    interface: Vec<(Port, String)>,
    /// Start without a program
    #[arg(long, conflicts_with = "program")]
    no_p4: bool,
    /// Its P4Runtime device ID
    #[arg(long, value_name = "ID", default_value_t = 0)]
    device_id: u64,
    /// Where P4Runtime listens. Without TLS it has no authentication
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:9559")]
    grpc_server_addr: String,
    /// The port of packet-in and packet-out. Without it there is neither
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(..=i64::from(MAX_PORT)))]
    cpu_port: Option<u16>,
    /// A port that leads back to ingress under TNA or T2NA. The default is 68 of each pipe, or 6 under T2NA
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(..=i64::from(MAX_PORT)))]
    recirculation_port: Vec<u16>,
    /// Serve P4Runtime over TLS
    #[arg(long, requires_all = ["grpc_server_cert", "grpc_server_key"])]
    grpc_server_ssl: bool,
    /// The server's certificate, as PEM
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_cert: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_key: Option<PathBuf>,
    /// Take only clients with a certificate that --grpc-server-cacert signed
    #[arg(long, requires = "grpc_server_cacert")]
    grpc_server_with_client_auth: bool,
    /// The authority for clients' certificates, as PEM
    #[arg(long, value_name = "FILE", requires = "grpc_server_ssl")]
    grpc_server_cacert: Option<PathBuf>,
    #[command(flatten)]
    ignored: Ignored,
}

/// Scripts that were written for BMv2 pass these.
#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Accepted, with no effect")]
struct Ignored {
    #[arg(long)]
    log_console: bool,
    #[arg(long)]
    log_flush: bool,
    #[arg(long, value_name = "FILE")]
    log_file: Option<String>,
    #[arg(short = 'L', long, value_name = "LEVEL")]
    log_level: Option<String>,
    #[arg(long, value_name = "PORT")]
    thrift_port: Option<String>,
    #[arg(long, value_name = "ADDRESS")]
    nanolog: Option<String>,
    #[arg(long, value_name = "ADDRESS")]
    notifications_addr: Option<String>,
}

fn interface(text: &str) -> Result<(Port, String), String> {
    match text.split_once('@').map(|(port, name)| (port.parse(), name)) {
        Some((Ok(port @ ..=MAX_PORT), name)) if !name.is_empty() => Ok((Port(port), name.to_owned())),
        _ => Err(format!("it is a port from 0 to {MAX_PORT} and an interface, such as 1@veth1")),
    }
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let mut given = BTreeSet::new();
    let attached = args.interface.iter().map(|(port, _)| port.0);
    let mut ports = attached.chain(args.cpu_port).chain(args.recirculation_port.iter().copied());
    if let Some(port) = ports.find(|port| !given.insert(*port)) {
        bail!("port {port} is given twice");
    }
    let interfaces: BTreeMap<_, _> = args.interface.iter().cloned().collect();
    if args.ignored != Ignored::default() {
        tracing::warn!("the flags for BMv2's logs, Thrift and nanomsg have no effect here");
    }

    let switch = segscope_lab::switch_on_interfaces(args.device_id, args.cpu_port.map(Port), &interfaces)?;
    if !args.recirculation_port.is_empty() {
        switch.set_recirculation_ports(args.recirculation_port.iter().copied());
    }
    if let Some(path) = &args.program {
        let source = segscope_softswitch::read_program(path)?;
        if path.extension().is_some_and(|extension| extension == "json") {
            bail!("{} is a compiled program; the embedded switch takes the P4 source", path.display());
        }
        switch.load(source)?;
    }
    let pem = |path: &Option<PathBuf>| path.as_deref().map(crate::files::read_pem).transpose();
    let (identity, client_ca) =
        (pem(&args.grpc_server_cert)?.zip(pem(&args.grpc_server_key)?), pem(&args.grpc_server_cacert)?);
    let address = &args.grpc_server_addr;
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    tracing::info!(
        "ready: device {} has {} ports, and P4Runtime on {}",
        args.device_id,
        interfaces.len(),
        listener.local_addr()?
    );
    let Some((cert, key)) = identity else { return Ok(switch.serve(listener).await?) };
    let client_ca = client_ca.as_deref().filter(|_| args.grpc_server_with_client_auth);
    switch.serve_tls(listener, &cert, &key, client_ca).await.context("cannot serve with these certificates")
}
