//! What is asked of STAMP, by the network file or by a command.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use schemars::JsonSchema;
use segscope_wire::sr::Algorithm;
use segscope_wire::stamp::{ONE_WAY_PORT, PORT};
use serde::{Deserialize, Serialize};

use crate::file::values;
use crate::network::{Attachment, Loss, Network, Peer, Secret, Waypoint};
use crate::suggest;

/// An enum whose values users type, in a file, on a command line or in JSON.
macro_rules! worded {
    ($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[non_exhaustive]
        pub enum $name { $($(#[$meta])* #[serde(rename = $word)] $variant,)+ }

        impl $name {
            pub const WORDS: &[(&str, Self)] = &[$(($word, Self::$variant),)+];

            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word,)+ }
            }
        }
    };
}

worded!(Mode {
    TwoWay = "two-way",
    OneWay = "one-way",
    Loopback = "loopback",
    /// Loopback, with the far node's time of arrival.
    Tsf = "tsf",
});

worded!(Encapsulation {
    /// An outer IPv6 header, with an SRH if it needs one.
    Encaps = "encaps",
    /// An SRH behind the test packet's own IPv6 header.
    Insert = "insert",
    Mpls = "mpls",
    Ip = "ip",
});

worded!(
    /// What takes a packet back to its sender.
    Return {
        Ip = "ip",
        Sr = "sr",
    }
);

impl Mode {
    /// Whether the test packet itself comes back.
    pub fn is_looped(self) -> bool {
        matches!(self, Self::Loopback | Self::Tsf)
    }
}

/// The `stamp:` section, which holds for every switch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stamp {
    /// With one, every session is in authenticated mode.
    pub key: Option<Secret>,
    pub is_stateless: bool,
    /// The sources whose Return Path is obeyed, besides the nodes.
    pub return_path_from: Vec<IpNet>,
}

/// Names and values are written as on the command line.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "MeasureOrder")]
#[non_exhaustive]
pub struct Order {
    pub from: Option<String>,
    pub to: Option<String>,
    pub link: Option<String>,
    pub policy: Option<String>,
    pub service: Option<String>,
    pub via: Vec<String>,
    pub algorithm: Option<u8>,
    pub mode: Option<Mode>,
    pub encapsulation: Option<Encapsulation>,
    #[serde(rename = "return")]
    pub return_by: Option<Return>,
    pub return_via: Vec<String>,
    pub dscp: Option<String>,
    pub flows: Option<u32>,
    pub padding: Option<u16>,
    pub timestamp_info: bool,
    pub destination_node: Option<IpAddr>,
    /// These three are for a session that ends.
    pub count: Option<u32>,
    pub interval_us: Option<u64>,
    pub timeout_us: Option<u64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// The IGP's path to a node, through any waypoints.
    Path(String),
    /// The link that leaves by this port.
    Link(Attachment),
    Policy(String),
    /// A service, and its far node.
    Service(String, String),
    /// Any STAMP reflector.
    Reflector(SocketAddr),
}

/// What one session measures, and how.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measuring {
    pub from: String,
    pub subject: Subject,
    pub mode: Mode,
    pub(crate) via: Vec<Waypoint>,
    pub(crate) algorithm: Option<Algorithm>,
    /// The defaults of these follow from the subject.
    pub(crate) encapsulation: Option<Encapsulation>,
    pub(crate) return_by: Option<Return>,
    pub(crate) return_via: Vec<Waypoint>,
    pub(crate) dscp: Option<u8>,
    /// The far end of a policy, if it was named.
    pub(crate) to: Option<String>,
    /// Flow labels or entropy labels that it sweeps.
    pub flows: u32,
    pub padding: Option<u16>,
    pub timestamp_info: bool,
    pub destination_node: Option<IpAddr>,
}

impl Measuring {
    /// As far as it is known without the link state.
    pub fn far_end(&self) -> String {
        match &self.subject {
            Subject::Path(node) | Subject::Service(_, node) => node.clone(),
            Subject::Reflector(address) => address.to_string(),
            Subject::Link(at) => format!("the far end of {at}"),
            Subject::Policy(name) => format!("the end of {name}"),
        }
    }
}

/// An entry of `measurements:`. It runs for ever.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measurement {
    pub line: u32,
    pub name: String,
    pub measuring: Measuring,
    /// One for each segment list. They follow from the name, and are below [`Self::FIRST_FREE_SSID`].
    pub ssids: Vec<u16>,
    pub interval: Duration,
    pub timeout: Duration,
    /// The packets in a row whose loss fails the session.
    pub fail_after: u32,
    pub max_delay: Option<Duration>,
    pub max_loss: Loss,
    /// The IGP floods the link's delay as it was measured.
    pub is_advertised: bool,
}

impl Measurement {
    pub const FIRST_FREE_SSID: u16 = 0x8000;
}

impl Order {
    pub(crate) const MOST_FLOWS: u32 = 4096;
    /// So that a test packet fits a jumbo frame.
    pub(crate) const MOST_PADDING: u16 = 8900;

    /// An error is a sentence for the user.
    pub fn resolve(&self, network: &Network) -> Result<Measuring, String> {
        let (mode, flows) = (self.mode.unwrap_or(Mode::TwoWay), self.flows.unwrap_or(1));
        let from = self.from.as_deref().map(|name| network.end_of_trace(name)).transpose()?;
        let (own_start, subject) = self.subject(network, from.as_deref(), mode)?;
        if from.as_ref().is_some_and(|from| *from != own_start) {
            return Err(format!("it starts at {own_start}, and not at {}", from.unwrap_or_default()));
        } else if !self.via.is_empty() && !matches!(subject, Subject::Path(_) | Subject::Reflector(_)) {
            return Err("a link, a policy or a service has its own way, so it takes no `via`".into());
        } else if self.algorithm.is_some_and(|algorithm| algorithm != 0) && !matches!(subject, Subject::Path(_)) {
            return Err("only the path between two nodes can be given an `algorithm`".into());
        } else if self.return_by == Some(Return::Ip) && !self.return_via.is_empty() {
            return Err("waypoints on the way back need `return` to be sr".into());
        } else if !(1..=Self::MOST_FLOWS).contains(&flows) {
            return Err(format!("`flows` is 1 to {}", Self::MOST_FLOWS));
        } else if self.padding > Some(Self::MOST_PADDING) {
            return Err(format!("a switch sends at most {} bytes of padding", Self::MOST_PADDING));
        } else if mode != Mode::TwoWay && (self.timestamp_info || self.destination_node.is_some()) {
            return Err("only a two-way session has a reflector that answers TLVs".into());
        }
        let to = self.to.as_deref().filter(|_| matches!(subject, Subject::Policy(_)));
        Ok(Measuring {
            from: own_start,
            mode,
            via: network.waypoints(&self.via)?,
            algorithm: self.algorithm.filter(|algorithm| *algorithm != 0).map(Algorithm),
            encapsulation: self.encapsulation,
            return_by: self.return_by.or((!self.return_via.is_empty()).then_some(Return::Sr)),
            return_via: network.waypoints(&self.return_via)?,
            dscp: self.dscp.as_deref().map(values::dscp_option).transpose()?,
            to: to.map(|name| network.end_of_trace(name)).transpose()?,
            subject,
            flows,
            padding: self.padding,
            timestamp_info: self.timestamp_info,
            destination_node: self.destination_node,
        })
    }

    /// With the node at which it starts.
    fn subject(&self, network: &Network, from: Option<&str>, mode: Mode) -> Result<(String, Subject), String> {
        let to = || self.to.as_deref().map(|name| network.end_of_trace(name)).transpose();
        match (&self.link, &self.policy, &self.service) {
            (None, None, None) => {
                let needs = "a measurement needs both its ends, or a link, a policy or a service";
                let (from, to) = from.zip(self.to.as_deref()).ok_or(needs)?;
                Ok((from.to_owned(), far_end(network, to, mode)?))
            }
            (Some(link), None, None) => {
                let no_link = |why| format!("`{}` is no link: {why}", link.escape_debug());
                let at = network.attachment(link).map_err(no_link)?;
                match network.nodes[&at.node].ports.get(&at.port).map(|port| &port.peer) {
                    Some(Peer::Node { at: far, .. }) if to()?.is_some_and(|to| to != far.node) => {
                        Err(format!("{at} leads to {}", far.node))
                    }
                    Some(Peer::Node { .. }) => Ok((at.node.clone(), Subject::Link(at))),
                    _ => Err(no_link("none leaves by that port".into())),
                }
            }
            (None, Some(name), None) => Ok((network.policy_named(name)?.at.clone(), Subject::Policy(name.clone()))),
            (None, None, Some(name)) => {
                let hint = || suggest(name, network.services.keys().map(String::as_str));
                let unknown = || format!("there is no service `{}`; {}", name.escape_debug(), hint());
                let (nodes, to) = (&network.services.get(name).ok_or_else(unknown)?.nodes, to()?);
                let other =
                    |than: Option<&str>| nodes.iter().find(|node| nodes.len() == 2 && Some(node.as_str()) != than);
                let from = from.map(String::from).or_else(|| other(to.as_deref()).cloned());
                let to = to.or_else(|| other(from.as_deref()).cloned());
                match from.zip(to) {
                    Some((from, to)) if nodes.contains(&from) && nodes.contains(&to) => {
                        Ok((from, Subject::Service(name.clone(), to)))
                    }
                    _ if nodes.len() < 2 => Err(format!("{name} does not have hosts at two nodes")),
                    _ => Err(format!("name two of the nodes of {name}, which has {}", nodes.join(", "))),
                }
            }
            _ => Err("a session measures only one of a link, a policy and a service".into()),
        }
    }
}

/// A node, or else a reflector at a host or at an address.
fn far_end(network: &Network, text: &str, mode: Mode) -> Result<Subject, String> {
    let port = if mode == Mode::OneWay { ONE_WAY_PORT } else { PORT };
    let of_host = network.hosts.get(text).and_then(|host| host.addresses.iter().map(IpNet::addr).max());
    let address = of_host.or(text.trim_matches(['[', ']']).parse().ok()).map(|address| (address, port).into());
    let is_at =
        |address: SocketAddr| network.nodes.iter().find(move |(_, node)| node.addresses.contains(&address.ip()));
    match address.or(text.parse().ok()) {
        _ if let Some(service) = network.hosts.get(text).and_then(|host| host.service.as_ref()) => {
            Err(format!("{text} is a host of the service {service}; measure that with `service`"))
        }
        Some(address)
            if mode != Mode::TwoWay
                && let Some((name, _)) = is_at(address) =>
        {
            Ok(Subject::Path(name.clone()))
        }
        Some(address) => Ok(Subject::Reflector(address)),
        None => network.node_name(text).map(Subject::Path),
    }
}
