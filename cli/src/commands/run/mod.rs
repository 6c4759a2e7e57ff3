mod pipelines;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use futures::future::join_all;
use pipelines::Pipelines;
use segscope_controller::{LinkStateSource, Managed, Options, Setup, plan};
use segscope_model::Domain;
use segscope_model::network::{Attachment, Bgp, Circuit, Network, NodeKind};

use super::plan::small_tables;
use crate::input::{Templates, pick};
use crate::loaded::Loaded;
use crate::output::count;
use crate::progress;
use crate::secrets;
use crate::serving::{self, Hangups, Serving};

#[derive(clap::Args)]
#[command(after_help = "It logs to standard error, and runs until SIGINT or SIGTERM. SIGHUP reads the file again.\n\n\
    Examples:\n  segscope run examples/testbed.yaml\n  sudo segscope run --isis-interface eth1")]
pub(crate) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Program the switches from the file or the capture, and exit. Their times stay good for half an hour. Taps that
    /// were added by command are taken off, and nobody answers ARP
    #[arg(long, conflicts_with_all = ["standby", "interface", "api", "web", "database", "store"])]
    pub(crate) once: bool,
    /// Take a switch only while no other controller has it
    #[arg(long)]
    standby: bool,
    /// How often to read each switch and put right what differs
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=86400))]
    audit: u64,
    /// The circuit of --isis-interface or --ospf-interface is a LAN, and not point-to-point
    #[arg(long, requires = "interface")]
    lan: bool,
    #[command(flatten)]
    pub(crate) serving: Serving,
}

/// What a setup is made from, at the start and at each SIGHUP.
#[derive(clap::Args, Clone)]
struct Inputs {
    /// The network file
    #[arg(required_unless_present = "interface")]
    file: Option<PathBuf>,
    /// Take the link state from this pcap or pcapng of IS-IS, OSPF or BGP-LS, and speak no IGP
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Take the link state from the file's links, and speak no IGP
    #[arg(long = "static")]
    is_static: bool,
    /// Take the link state from an IS-IS neighbour on this interface of the host, and only listen. This needs root
    #[arg(long, value_name = "NAME", group = "interface", conflicts_with_all = ["capture", "is_static"])]
    isis_interface: Option<String>,
    /// The same from an OSPFv2 neighbour. The file's `ospf` gives the area, the timers and the key
    #[arg(long, value_name = "NAME", group = "interface", conflicts_with_all = ["capture", "is_static"])]
    ospf_interface: Option<String>,
    /// Only these nodes' switches
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    node: Vec<String>,
    /// Push what `generate --compile` left here to Tofinos, and run no compiler. Give it once for each chip
    #[arg(long, value_name = "DIR")]
    compiled: Vec<PathBuf>,
    #[command(flatten)]
    templates: Templates,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let hangups = Hangups::new()?;
    let inputs = Inputs { is_static: args.inputs.is_static || args.once, ..args.inputs.clone() };
    let domain = args.serving.load(inputs.read()?)?;
    let circuit = if args.lan { Circuit::Lan } else { Circuit::PointToPoint };
    let of_ospf = inputs.ospf_interface.as_deref().map(|name| segscope_lab::ospf_listener_on(name, circuit));
    let listener = inputs
        .isis_interface
        .as_deref()
        .map(|name| segscope_lab::listener_on(name, circuit))
        .or(of_ospf)
        .transpose()?;
    let setup = inputs.prepare(domain).await?;
    if args.once {
        return once(&setup).await;
    }
    let (sockets, mut options) = (args.serving.bind(inputs.file.as_deref(), false).await?, Options::default());
    (options.standby, options.audit) = (args.standby, Duration::from_secs(args.audit));
    let (controller, _tasks) = args.serving.start(setup, options, inputs.file.as_deref())?;
    listener.into_iter().for_each(|listener| controller.listen(listener));
    let reload = async || inputs.prepare(inputs.read()?.into_domain_logging()?).await;
    serving::serve(sockets, &controller, axum::Router::new(), hangups, reload).await
}

async fn once(Setup { domain, switches, .. }: &Setup) -> Result<()> {
    let outcomes = join_all(switches.iter().map(async |switch| {
        let (node, outcome) = (&switch.name, switch.follow_once(domain).await);
        outcome.inspect_err(|error| tracing::error!(node, event = "fault", "{node} at {}: {error}", switch.address))
    }));
    match outcomes.await.iter().filter(|outcome| outcome.is_err()).count() {
        0 => Ok(()),
        failed => bail!("{} could not be programmed", count(failed, "node")),
    }
}

impl Inputs {
    fn source(&self, network: &Network) -> LinkStateSource {
        match () {
            () if self.isis_interface.is_some() || self.ospf_interface.is_some() => LinkStateSource::Listener,
            () if self.is_static || self.capture.is_some() => LinkStateSource::Given,
            () if network.bgp.as_ref().is_some_and(Bgp::gives_link_state) => LinkStateSource::BgpLs,
            // With no switch of ours, nothing would speak the IGP.
            () if network.nodes.values().all(|node| node.switch.address.is_none()) => LinkStateSource::Given,
            () if network.ospf.is_some() => LinkStateSource::Ospf,
            () if network.expects_isis() => LinkStateSource::Isis,
            () => LinkStateSource::Given,
        }
    }

    fn read(&self) -> Result<Loaded> {
        let mut loaded = Loaded::read_with(self.file.as_deref(), self.capture.as_deref(), &self.templates)?;
        if loaded
            .network()
            .is_some_and(|it| matches!(self.source(it), LinkStateSource::Listener | LinkStateSource::BgpLs))
        {
            loaded.await_link_state();
        }
        Ok(loaded)
    }

    /// p4c takes a while, and a signal should not have to wait for it.
    async fn prepare(&self, domain: Domain) -> Result<Setup> {
        let ((prepared, setup), inputs) = (tokio::sync::oneshot::channel(), self.clone());
        std::thread::spawn(move || drop(prepared.send(inputs.setup(domain))));
        progress::during("preparing the program", setup).await?
    }

    fn setup(&self, domain: Domain) -> Result<Setup> {
        let (network, file) = (domain.network(), self.file.clone().unwrap_or_default());
        self.node.iter().try_for_each(|name| pick("node", Some(name), network.nodes.keys()).map(drop))?;
        let (mut pipelines, mut switches, mut left_out) =
            (Pipelines::new(&network.profile, &self.compiled), Vec::new(), Vec::new());
        for (name, node) in network.nodes.iter().filter(|(name, _)| self.node.is_empty() || self.node.contains(name)) {
            let Some(address) = &node.switch.address else {
                left_out.extend((node.kind == NodeKind::Switch).then_some(name.as_str()));
                continue;
            };
            let mut switch =
                Managed::new(name, address, node.switch.device_id, node.switch.cpu_port, pipelines.of(&node.switch)?);
            switch.tls = secrets::tls(&node.switch, &file)?;
            let plan = plan(&domain, node.switch.target, name).unwrap_or_default();
            small_tables(name, &plan, switch.pipeline.schema())
                .for_each(|warning| tracing::warn!(node = name, "{warning}"));
            switches.push(switch);
        }
        let (source, has_peers) = (self.source(network), network.bgp.is_some() || network.pcep.is_some());
        ensure!(
            !switches.is_empty() || source == LinkStateSource::Listener || has_peers,
            "no node has a switch to program. Give one `switch: {{ address: HOST:PORT }}`, or use `segscope lab` or \
             `segscope walk`, which start their own"
        );
        if !left_out.is_empty() {
            tracing::warn!("not programmed, for want of a `switch` address: {}", left_out.join(", "));
        }
        if source == LinkStateSource::Given && !self.is_static && self.capture.is_none() && !switches.is_empty() {
            tracing::info!(
                "some nodes may not speak IS-IS, so the file's links are taken as given; `isis: {{}}` changes that"
            );
        }
        let is_unchecked = |end: &Attachment| network.nodes[&end.node].ports[&end.port].mtu.is_none();
        let steers = !network.monitors.is_empty() || !network.policies.is_empty();
        if let Some(link) =
            network.links.iter().find(|link| steers && !switches.is_empty() && is_unchecked(&link.between[0]))
        {
            tracing::info!(
                "the link at {} has no `mtu`. Taps and policies add 40 bytes or more, and what a link has no room for is lost unseen",
                link.between[0]
            );
        }
        secrets::with_keys(Setup::new(domain, source, switches), &file)
    }
}
