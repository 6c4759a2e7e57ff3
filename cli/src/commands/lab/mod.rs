pub(crate) mod routes;

use std::collections::BTreeMap;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use ipnet::IpNet;
use segscope_controller::{Controller, LinkStateSource, Options, Setup};
use segscope_lab::{Fabric, Feed, Stations};
use segscope_model::Domain;
use segscope_model::network::{Network, NodeKind, Peer};

use crate::input::{SwitchOption, TargetOption, Templates};
use crate::loaded::Loaded;
use crate::output::{self, count};
use crate::progress;
use crate::secrets::{igp_secret, with_keys};
use crate::serving::{self, CLOCK_HORIZON, Hangups, Serving};

/// For routes that the file promises, once every switch is ready. FRR is slow to send its first full LSP.
const PATIENCE: Duration = Duration::from_secs(45);

#[derive(clap::Args)]
#[command(after_help = "It needs root, and runs until SIGINT or SIGTERM. SIGHUP reads the file again.\n\n\
    Example:\n  segscope lab examples/microtap.yaml")]
pub(crate) struct Args {
    /// The network file
    file: PathBuf,
    #[command(flatten)]
    switch: SwitchOption,
    #[command(flatten)]
    target: TargetOption,
    #[command(flatten)]
    templates: Templates,
    /// The folder of FRR's daemons, for nodes of `kind: frr`. The default is where its package puts them
    #[arg(long, value_name = "DIR")]
    frr: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) serving: Serving,
}

pub(crate) struct Lab {
    pub(crate) network: Network,
    /// The demo has none, and has feeds for its monitors.
    pub(crate) stations: Option<Stations>,
    pub(crate) feeds: BTreeMap<String, Feed>,
    pub(crate) fabric: Fabric,
}

pub(crate) async fn run(args: &Args) -> Result<()> {
    let (hangups, domain) =
        (Hangups::new()?, args.serving.load(Loaded::read_with(Some(&args.file), None, &args.templates)?)?);
    args.target.check_features(&domain)?;
    let network = domain.network().clone();
    let (mut stations, secret) = (Stations::check(&network, args.frr.as_deref())?, igp_secret(&network, &args.file)?);
    let sockets = args.serving.bind(Some(&args.file), true).await?;
    let name = sockets.name();
    for (name, _) in network.nodes.iter().filter(|(_, node)| node.kind == NodeKind::External) {
        tracing::warn!("{name} is `external`, so the lab leaves its links unplugged");
    }
    let waiting = progress::spinner("starting the lab");
    let fabric = Fabric::start(&network, args.target.get(), args.switch.get()).await?;
    stations.start(&network, &fabric, secret.as_deref())?;
    let lab = Arc::new(Lab { network, stations: Some(stations), feeds: BTreeMap::new(), fabric });
    let setup = |domain: Domain| {
        let source = if domain.network().ospf.is_some() { LinkStateSource::Ospf } else { LinkStateSource::Isis };
        with_keys(Setup::new(domain, source, lab.fabric.switches()), &args.file)
    };
    let mut options = Options::default();
    (options.clock_horizon, options.says_ready) = (CLOCK_HORIZON, false);
    let (controller, _tasks) = args.serving.start(setup(domain.clone())?, options, None)?;
    let announce = async {
        converge(&controller, &domain).await;
        drop(waiting);
        let Network { nodes, hosts, monitors, .. } = domain.network();
        let parts =
            [count(nodes.len(), "node"), count(hosts.len(), "host"), count(monitors.len(), "monitor")].join(", ");
        let hint = hosts
            .keys()
            .next()
            .map(|host| format!(" Try: sudo segscope exec {host} -- ip address"))
            .unwrap_or_default();
        // The lab is of use even if nobody reads this.
        let _ = output::line(format_args!("lab {name} is ready: {parts}.{hint}"));
        std::future::pending().await
    };
    let reload = async || {
        let domain = Loaded::read_with(Some(&args.file), None, &args.templates)?.into_domain_logging()?;
        let (old, new) = (built(&lab.network), built(domain.network()));
        if let Some(part) = old.keys().chain(new.keys()).find(|part| old.get(*part) != new.get(*part)) {
            bail!("{} changes {part}, which takes a new start of the lab", args.file.display());
        }
        setup(domain)
    };
    tokio::select! {
        never = announce => never,
        outcome = serving::serve(sockets, &controller, routes::of(&lab), hangups, reload) => outcome,
    }
}

/// Each part that the lab has built from a file, as opposed to what its controller follows, and what it was built from.
fn built(network: &Network) -> BTreeMap<String, String> {
    let mut parts = BTreeMap::from([("the profile".to_owned(), format!("{:?}", network.profile))]);
    for (name, host) in &network.hosts {
        let port = &network.nodes[&host.at.node].ports[&host.at.port];
        parts.insert(
            format!("the host {name}"),
            format!("{:?}", (&host.addresses, host.mac, &port.addresses, port.mtu)),
        );
    }
    for (name, node) in &network.nodes {
        parts.insert(format!("the node {name}"), format!("{:?}", (node.kind, &node.switch)));
        for (port, used) in &node.ports {
            let cable = match &used.peer {
                Peer::Node { at, delay, .. } => format!("{at} {delay:?} {:?}", used.loss),
                station => format!("{station:?}"),
            };
            parts.insert(format!("the cable at {name}/{port}, or its delay or loss"), cable);
        }
        if node.kind == NodeKind::Frr {
            let isis = (&node.isis, network.isis.multi_topology, network.isis.hold_time, &network.isis.authentication);
            let ospf = (node.router_id, node.ospf_priority, &network.ospf);
            let own = (node.locator, &node.addresses, node.mac, node.sid_index, node.srgb, &node.ports);
            parts.insert(format!("the configuration of the FRR router {name}"), format!("{isis:?} {ospf:?} {own:?}"));
        }
    }
    parts
}

/// Waits until traffic can flow.
pub(crate) async fn converge(controller: &Controller, configured: &Domain) {
    let mut ready_since = None;
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        if !controller.is_ready() {
            continue;
        }
        match missing_route(controller, configured) {
            None => return,
            Some(route) if ready_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE => {
                return tracing::warn!("the IGP has not brought all that the file promises: {route}");
            }
            Some(_) => {}
        }
    }
}

/// The first host that the file's links lead to from some switch, and the IGP does not.
fn missing_route(controller: &Controller, configured: &Domain) -> Option<String> {
    let network = configured.network();
    let is_plugged = |node: &String| network.nodes[node].kind != NodeKind::External;
    network.nodes.keys().find_map(|name| {
        let learned = controller.domain_of(name)?;
        let [promised, found] = [configured, &learned].map(Domain::link_state).map(|link_state| {
            let routes = link_state.find(name).into_iter().flat_map(|id| link_state.routes(id));
            routes.map(|route| route.prefix).collect::<BTreeSet<_>>()
        });
        let leads_to = |prefixes: &BTreeSet<IpNet>, address| {
            std::iter::successors(Some(address), IpNet::supernet).any(|prefix| prefixes.contains(&prefix))
        };
        let addresses =
            network.hosts_of(None).filter(|(_, host)| is_plugged(&host.at.node)).flat_map(|(_, host)| &host.addresses);
        let addresses = addresses.filter(|net| net.addr().is_ipv4() || network.ospf.is_none());
        let missing =
            addresses.map(|net| net.addr().into()).find(|to| leads_to(&promised, *to) && !leads_to(&found, *to));
        missing.map(|address| format!("{name} has no route to {address}"))
    })
}
