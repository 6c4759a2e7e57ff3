//! What is asked of Path Tracing, by the network file or by a command.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use crate::file::values;
use crate::network::{Host, Loss, Network, Waypoint};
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
}

impl Probing {
    /// Each end is a node, or a host that stands for its node. An error is a sentence for the user.
    pub fn between(
        network: &Network,
        from: Option<&str>,
        to: Option<&str>,
        policy: Option<&str>,
    ) -> Result<Self, String> {
        let policies = network.policies.iter();
        let headend = policy.map(|name| {
            let hint = || suggest(name, policies.clone().map(|policy| policy.name.as_str()));
            let found = policies.clone().find(|policy| policy.name == name);
            found
                .map(|policy| policy.at.clone())
                .ok_or_else(|| format!("there is no policy `{}`; {}", name.escape_debug(), hint()))
        });
        let [from, to] = [from, to].map(|end| end.map(|name| network.end_of_trace(name)).transpose());
        let (from, to) = (from?.or(headend.transpose()?), to?);
        let from =
            from.filter(|_| to.is_some() || policy.is_some()).ok_or("a trace needs both its ends, or a policy")?;
        Ok(Self { from, to, policy: policy.map(String::from), ..Self::default() })
    }

    /// Adds waypoints and a DSCP, written as in the network file.
    pub fn shaped(mut self, network: &Network, via: &[String], dscp: Option<&str>) -> Result<Self, String> {
        for text in via {
            let waypoint = network.waypoint(text);
            self.via.push(waypoint.map_err(|why| format!("`{}` is no waypoint: {why}", text.escape_debug()))?);
        }
        let dscp =
            dscp.map(|text| values::dscp(text).map_err(|why| format!("`{}` is no DSCP: {why}", text.escape_debug())));
        Ok(Self { dscp: dscp.transpose()?, ..self })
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
    pub(crate) fn end_of_trace(&self, name: &str) -> Result<String, String> {
        let has_it = |host: &&Host| {
            name.parse().is_ok_and(|address: IpAddr| host.addresses.iter().any(|net| net.addr() == address))
        };
        let host = self.hosts.get(name).or_else(|| self.hosts.values().find(has_it));
        host.map_or_else(|| self.node_name(name), |host| Ok(host.at.node.clone()))
    }

    /// The collector that a node sends to, with its name. `None` for its own controller.
    pub fn collector_of(&self, sink: &str) -> Option<(&String, &Collector)> {
        self.collectors.iter().find(|(_, collector)| collector.sinks.iter().any(|name| name == sink))
    }
}
