//! A lab's hosts, monitors and FRR routers. Each is Linux, in a network namespace, cabled to the fabric.

mod frr;
mod namespace;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use frr::Frr;
use ipnet::IpNet;
use namespace::Namespace;
pub(crate) use namespace::inside;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use segscope_model::network::{Attachment, Network, NodeKind, Peer, Port, ServiceKind};
use segscope_wire::ethernet::Mac;

use crate::{End, Error, Fabric, sys};

const HOST_MTU: u16 = 1500;
/// For a router's links and a monitor's, so that there is room for every header that is added on the way.
const WIDE_MTU: u16 = 16000;
/// Addresses work at once, and nothing is sent that was not asked for.
const SETTINGS: [(&str, &str); 5] = [
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv6/conf/default/router_solicitations", "0"),
    ("ipv6/conf/default/seg6_enabled", "1"),
    ("ipv6/conf/all/seg6_enabled", "1"),
    ("ipv4/conf/all/rp_filter", "0"),
];
const ROUTER_SETTINGS: [(&str, &str); 3] =
    [("ipv4/ip_forward", "1"), ("ipv6/conf/all/forwarding", "1"), ("ipv4/conf/default/rp_filter", "0")];

/// Nothing of them has a name outside this process, and all that runs in them ends with it.
#[derive(Default)]
pub struct Stations {
    namespaces: BTreeMap<String, Namespace>,
    taps: BTreeMap<End, Arc<File>>,
    frr: Option<Frr>,
}

/// The folder of the daemons that a lab would run.
pub fn find_frr() -> Result<PathBuf, Error> {
    Frr::find(None).map(|frr| frr.daemons)
}

fn interface_name(port: Port) -> String {
    format!("port{port}")
}

/// Lines for `ip -batch`.
fn configure(interface: &str, mac: Option<Mac>, mtu: u16, addresses: &[IpNet]) -> String {
    let mac = mac.map(|mac| format!(" address {mac}")).unwrap_or_default();
    // Or Linux would send from it beyond the link, and no router passes that on.
    let scope =
        |net: &IpNet| if matches!(net, IpNet::V4(net) if net.addr().is_link_local()) { " scope link" } else { "" };
    let addresses = addresses.iter().map(|net| format!("address add {net} dev {interface}{}\n", scope(net)));
    format!("link set {interface}{mac} mtu {mtu} up\n") + &addresses.collect::<String>()
}

impl Stations {
    /// Says what is missing, before any time is spent. `frr` is the folder of FRR's daemons.
    pub fn check(network: &Network, frr: Option<&Path>) -> Result<Self, Error> {
        if !rustix::process::geteuid().is_root() {
            return Err(Error::NeedsRoot("this user is not root".into()));
        }
        for (tool, package) in [("ip", "iproute2"), ("unshare", "util-linux"), ("nsenter", "util-linux")] {
            let output = format!("it is not on PATH; install the package {package}");
            segscope_codegen::find_on_path(tool).ok_or(Error::Tool { tool: tool.into(), output })?;
        }
        let has_frr = network.nodes.values().any(|node| node.kind == NodeKind::Frr);
        Namespace::new(has_frr)?;
        Ok(Self {
            frr: has_frr.then(|| Frr::find(frr)).transpose()?,
            namespaces: BTreeMap::new(),
            taps: BTreeMap::new(),
        })
    }

    /// `secret` is that of the IGP.
    pub fn start(&mut self, network: &Network, fabric: &Fabric, secret: Option<&[u8]>) -> Result<(), Error> {
        let routers = network.nodes.iter().filter(|(_, node)| node.kind == NodeKind::Frr).map(|(name, _)| name);
        for name in network.hosts.keys().chain(network.monitors.keys()).chain(routers) {
            let namespace = self.start_one(network, fabric, name, secret).map_err(|error| error.at(name))?;
            self.namespaces.insert(name.clone(), namespace);
        }
        Ok(())
    }

    fn start_one(
        &mut self,
        network: &Network,
        fabric: &Fabric,
        name: &str,
        secret: Option<&[u8]>,
    ) -> Result<Namespace, Error> {
        let (router, station) = (network.nodes.get(name), End::Station(name.to_owned()));
        let (namespace, mut commands) = (Namespace::new(router.is_some())?, "link set lo up\n".to_owned());
        namespace.set(&SETTINGS)?;
        if let Some(node) = router {
            namespace.set(&ROUTER_SETTINGS)?;
            commands.extend(node.addresses.iter().map(|address| format!("address add {address} dev lo\n")));
            for (port, used) in &node.ports {
                let (interface, end) =
                    (interface_name(*port), End::Port(Attachment { node: name.to_owned(), port: *port }));
                self.cable(fabric, end, namespace.tap(&interface)?)?;
                let usual = if matches!(used.peer, Peer::Host(_)) { HOST_MTU } else { WIDE_MTU };
                commands += &configure(&interface, Some(node.mac), used.mtu.unwrap_or(usual), &used.addresses);
                // isisd does not count a link-local address, and leaves a link with none out of IPv4's topology.
                let is_link_local = |net: &IpNet| matches!(net, IpNet::V4(net) if net.addr().is_link_local());
                if network.ospf.is_none() && used.addresses.iter().any(is_link_local) {
                    match node.addresses.iter().find(|address| address.is_ipv4()) {
                        Some(address) => commands += &format!("address add {address} dev {interface}\n"),
                        None if network.isis.multi_topology => tracing::warn!(
                            "{name}/{port} routes no IPv4: give {name} an IPv4 `address`, or the link `addresses`"
                        ),
                        None => {}
                    }
                }
            }
        } else if let Some(host) = network.hosts.get(name) {
            let port = &network.nodes[&host.at.node].ports[&host.at.port];
            self.cable(fabric, station, namespace.tap("eth0")?)?;
            commands += &configure("eth0", Some(host.mac), port.mtu.unwrap_or(HOST_MTU), &host.addresses);
            let is_routed =
                host.service.as_ref().is_none_or(|name| network.services[name].kind != ServiceKind::Ethernet);
            let has = |v4: &bool| is_routed && host.addresses.iter().any(|net| net.addr().is_ipv4() == *v4);
            for is_ipv4 in [true, false].into_iter().filter(has) {
                // An address with no subnet has no gateway in it, but the node's link-local one does as well.
                let gateway = port.addresses.iter().map(IpNet::addr).find(|gateway| gateway.is_ipv4() == is_ipv4);
                let gateway = gateway.unwrap_or_else(|| network.nodes[&host.at.node].mac.link_local().into());
                let (all, family) =
                    (if is_ipv4 { "0.0.0.0/0" } else { "::/0" }, if gateway.is_ipv4() { "inet" } else { "inet6" });
                commands += &format!("route add {all} via {family} {gateway} dev eth0\n");
            }
        } else {
            namespace.set(&[("ipv6/conf/default/disable_ipv6", "1")])?;
            self.cable(fabric, station, namespace.tap("eth0")?)?;
            let mac = network.monitors.get(name).map(|monitor| monitor.mac).filter(|mac| !mac.is_multicast());
            commands += &configure("eth0", mac, WIDE_MTU, &[]);
        }
        namespace.run(&["ip", "-batch", "-"], &commands)?;
        router.and(self.frr.as_ref()).map(|frr| frr.start(&namespace, network, name, secret)).transpose()?;
        Ok(namespace)
    }

    fn cable(&mut self, fabric: &Fabric, end: End, tap: File) -> Result<(), Error> {
        const LOOK_UP: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };
        let tap = Arc::new(tap);
        let (to_write, to_read) = (Arc::downgrade(&tap), Arc::downgrade(&tap));
        // A write fails while the interface is down, which is the frame's loss.
        let send = fabric.plug(&end, move |frame| _ = to_write.upgrade().map(|tap| (&*tap).write(frame)))?;
        std::thread::Builder::new().name("tap".into()).spawn(move || {
            let mut frame = vec![0; 1 << 16];
            while let Some(tap) = to_read.upgrade() {
                match (&*tap).read(&mut frame) {
                    Ok(length) => send(&frame[..length]),
                    Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                        let _ = poll(&mut [PollFd::new(&*tap, PollFlags::IN)], Some(&LOOK_UP));
                    }
                    // Somebody has deleted the interface.
                    Err(_) => break,
                }
            }
        })?;
        self.taps.insert(end, tap);
        Ok(())
    }

    /// Linux at this end, if there is one, sees its link go down or up.
    pub fn set_carrier(&self, end: &End, is_up: bool) -> Result<(), Error> {
        Ok(self.taps.get(end).map_or(Ok(()), |tap| sys::set_carrier(tap, is_up))?)
    }

    /// Each one's name, and the arguments with which `nsenter` goes there.
    pub fn entrances(&self) -> impl Iterator<Item = (&str, Vec<String>)> {
        self.namespaces.iter().map(|(name, namespace)| (name.as_str(), namespace.entrance()))
    }

    /// The folder of the daemons that its routers run.
    pub fn frr(&self) -> Option<&Path> {
        self.frr.as_ref().map(|frr| frr.daemons.as_path())
    }
}

impl Drop for Stations {
    fn drop(&mut self) {
        self.namespaces.values_mut().for_each(Namespace::close);
    }
}
