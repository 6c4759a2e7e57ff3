//! What is asked of Path Tracing, by the network file or by a command.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use segscope_wire::sr::Algorithm;

use crate::file::values;
use crate::network::{Host, Loss, Network, Policy, Waypoint};
use crate::suggest;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collector {
    pub line: u32,
    pub address: Ipv6Addr,
    /// The nodes that send to it. No node sends to two.
    pub sinks: Vec<String>,
}

/// Where probes go, and what they look like.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Probing {
    pub from: String,
    /// With a policy it can be left to that.
    pub to: Option<String>,
    pub via: Vec<Waypoint>,
    /// They follow its waypoints, and not `via`.
    pub policy: Option<String>,
    /// The default is that which the policy matches, or else 0.
    pub dscp: Option<u8>,
    /// Of the IP packet. The default is the least.
    pub size: Option<u16>,
    /// That of their SIDs. A policy has its own.
    pub algorithm: Option<Algorithm>,
}

impl Probing {
    /// Each end is a node, or a host that stands for its node. An error is a sentence for the user.
    pub fn between(
        network: &Network,
        from: Option<&str>,
        to: Option<&str>,
        policy: Option<&str>,
    ) -> Result<Self, String> {
        let headend = policy.map(|name| network.policy_named(name).map(|policy| policy.at.clone()));
        let [from, to] = [from, to].map(|end| end.map(|name| network.end_of_trace(name)).transpose());
        let (from, to) = (from?.or(headend.transpose()?), to?);
        let from =
            from.filter(|_| to.is_some() || policy.is_some()).ok_or("a trace needs both its ends, or a policy")?;
        Ok(Self { from, to, policy: policy.map(String::from), ..Self::default() })
    }

    /// Adds waypoints and a DSCP, written as in the network file.
    pub fn shaped(mut self, network: &Network, via: &[String], dscp: Option<&str>) -> Result<Self, String> {
        self.via.extend(network.waypoints(via)?);
        Ok(Self { dscp: dscp.map(values::dscp_option).transpose()?, ..self })
    }
}

/// An entry of `traces:`. It runs for ever.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    pub line: u32,
    pub name: String,
    /// It follows from the name, so that every controller and collector knows it.
    pub session: u16,
    /// One for each pair of nodes.
    pub probings: Vec<Probing>,
    /// Probes a second, for each pair.
    pub rate: u32,
    /// Flow labels that it sweeps.
    pub flows: u32,
    pub max_delay: Option<Duration>,
    pub max_loss: Loss,
}

impl Network {
    /// Its first segment list.
    pub(crate) fn policy_named(&self, name: &str) -> Result<&Policy, String> {
        let hint = || suggest(name, self.policies.iter().filter(|it| it.list == 0).map(|it| it.name.as_str()));
        let found = self.policies.iter().find(|policy| policy.name == name);
        found.ok_or_else(|| format!("there is no policy `{}`; {}", name.escape_debug(), hint()))
    }

    /// As a command takes them.
    pub(crate) fn waypoints(&self, texts: &[String]) -> Result<Vec<Waypoint>, String> {
        let read = |text: &String| {
            self.waypoint(text).map_err(|why| format!("`{}` is no waypoint: {why}", text.escape_debug()))
        };
        texts.iter().map(read).collect()
    }

    /// The node of this name, or that of the host which has this name or address.
    pub fn end_of_trace(&self, name: &str) -> Result<String, String> {
        let has_it = |host: &&Host| {
            name.parse().is_ok_and(|address: IpAddr| host.addresses.iter().any(|net| net.addr() == address))
        };
        let host = self.hosts.get(name).or_else(|| self.hosts_of(None).map(|(_, host)| host).find(has_it));
        if let Some(Host { service: Some(service), at, .. }) = host {
            return Err(format!(
                "{name} is in the service {service}, which only `measure --service` enters; its node is {}",
                at.node
            ));
        }
        host.map_or_else(|| self.node_name(name), |host| Ok(host.at.node.clone()))
    }

    /// The collector that a node sends to, with its name. `None` for its own controller.
    pub fn collector_of(&self, sink: &str) -> Option<(&String, &Collector)> {
        self.collectors.iter().find(|(_, collector)| collector.sinks.iter().any(|name| name == sink))
    }
}
