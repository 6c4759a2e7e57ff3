//! The network as it is now, in one answer that reads no switch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use schemars::JsonSchema;
use segscope_model::Domain;
use segscope_model::measuring::Mode;
use segscope_model::network::{Attachment, Peer, Port};
use segscope_telemetry::stamp::SessionState;
use serde::Serialize;

use super::tap_rows;
use crate::live::{State, Status, lock};
use crate::plan::Direction;
use crate::stamp::SessionRow;
use crate::views::tapping::TapRow;
use crate::{Controller, LinkStateSource};

/// What the network file has, and what the IGP adds to it.
#[derive(Serialize, JsonSchema)]
pub(super) struct Map {
    /// If not, no IGP runs, and a link is taken to be up unless its STAMP session has failed.
    watched: bool,
    nodes: Vec<MapNode>,
    pub(super) links: Vec<MapLink>,
    /// Without their counts.
    taps: Vec<TapRow>,
    /// Each one's headend, by its name.
    policies: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
enum Kind {
    /// This controller runs it.
    Switch,
    Router,
    Host,
    Monitor,
}

#[derive(Serialize, JsonSchema)]
struct MapNode {
    name: String,
    /// A router's system ID, or else its router ID. It stays when the name changes.
    id: Option<String>,
    kind: Kind,
    /// Of a switch.
    state: Option<State>,
    fault: Option<String>,
}

/// One direction of a cable or of an adjacency. What is not known is null.
#[derive(Default, Serialize, JsonSchema)]
pub(super) struct MapLink {
    pub(super) from: String,
    pub(super) port: Option<u16>,
    pub(super) to: String,
    to_port: Option<u16>,
    pub(super) up: Option<bool>,
    /// From its STAMP session, else from the probes of the file's traces, else from the other direction's session.
    pub(super) delay_us: Option<f64>,
    /// The most by which probes' delay can be off.
    delay_error_us: Option<f64>,
    /// From the port's counter, over the last second.
    pub(super) bits_per_second: Option<f64>,
    /// That, as a share of the link's speed.
    pub(super) load: Option<f64>,
    /// The share of its STAMP session's packets that were lost in the last interval. A round trip counts both ways.
    pub(super) loss: Option<f64>,
}

struct Views {
    switches: BTreeMap<String, Status>,
    whole: Option<Arc<Domain>>,
}

impl Views {
    /// Its own is the first to show a change at a node.
    fn of(&self, node: &str) -> Option<&Domain> {
        self.switches.get(node).and_then(|status| status.domain.as_deref()).or(self.whole.as_deref())
    }

    fn id_of(&self, node: &str) -> Option<String> {
        let link_state = self.of(node)?.link_state();
        let router = &link_state[link_state.find(node)?];
        router.system_id.map(|id| id.to_string()).or(router.router_id.map(|id| id.to_string()))
    }

    /// Each with its port, where that is known.
    fn neighbors(&self, node: &str) -> Option<BTreeSet<(&str, Option<Port>)>> {
        let link_state = self.of(node)?.link_state();
        let adjacencies = link_state.find(node).into_iter().flat_map(|id| &link_state[id].adjacencies);
        Some(adjacencies.map(|adjacency| (&*link_state[adjacency.neighbor].name, adjacency.port)).collect())
    }

    fn link(&self, from: &str, port: Option<Port>, to: &str, to_port: Option<Port>) -> MapLink {
        let read = |node: &str, port: Option<Port>, direction| {
            lock(&self.switches.get(node)?.traffic).get(&(port?, direction)).copied()
        };
        let traffic = read(from, port, Direction::Sent).or_else(|| read(to, to_port, Direction::Received));
        MapLink {
            from: from.into(),
            port: port.map(|port| port.0),
            to: to.into(),
            to_port: to_port.map(|port| port.0),
            bits_per_second: traffic.map(|it| it.bits_a_second.round()),
            load: traffic.map(|it| it.load),
            ..MapLink::default()
        }
    }

    /// Those of its cables, and then its adjacencies that no cable accounts for.
    fn links_of(&self, node: &str, configured: &Domain, links: &mut Vec<MapLink>) {
        let mut neighbors = self.neighbors(node);
        for (&port, used) in configured.network().nodes.get(node).into_iter().flat_map(|node| &node.ports) {
            match &used.peer {
                Peer::Node { at: Attachment { node: to, port: to_port }, .. } => {
                    let up = neighbors.as_mut().map(|them| {
                        them.extract_if(.., |(name, at)| name == to && at.is_none_or(|at| at == port)).count() > 0
                    });
                    links.push(MapLink { up, ..self.link(node, Some(port), to, Some(*to_port)) });
                }
                Peer::Host(station) | Peer::Monitor(station) => {
                    links.extend([
                        self.link(node, Some(port), station, None),
                        self.link(station, None, node, Some(port)),
                    ]);
                }
                _ => {}
            }
        }
        let learned = neighbors.into_iter().flatten();
        links.extend(learned.map(|(to, port)| MapLink { up: Some(true), ..self.link(node, port, to, None) }));
    }
}

impl Map {
    pub(super) async fn of(controller: &Controller) -> Self {
        let (delays, sessions) = (controller.probes().recent("hop_delay_us").await, controller.session_rows().await);
        let (configured, watched) =
            (controller.configured(), controller.setups().borrow().source != LinkStateSource::Given);
        let switches = controller.statuses().into_iter().map(|(switch, status)| (switch.name, status)).collect();
        let (views, network) = (Views { switches, whole: controller.view() }, configured.network());

        let learned = views.whole.iter().flat_map(|domain| &domain.link_state().routers).map(|router| &router.name);
        let (mut nodes, mut links) = (Vec::new(), Vec::new());
        for name in network.nodes.keys().chain(learned).collect::<BTreeSet<_>>() {
            let status = views.switches.get(name);
            let (state, fault) = (status.map(|it| it.state), status.and_then(|it| it.fault.clone()));
            nodes.push(MapNode {
                name: name.clone(),
                id: views.id_of(name),
                kind: status.map_or(Kind::Router, |_| Kind::Switch),
                state,
                fault,
            });
            views.links_of(name, &configured, &mut links);
        }
        // Across a partition, a switch can have a neighbour that the whole view lacks.
        let listed: BTreeSet<_> = nodes.iter().map(|node| node.name.clone()).collect();
        let unlisted = links.iter().filter(|link| link.up.is_some() && !listed.contains(&link.to)).map(|link| &link.to);
        let unlisted = BTreeSet::from_iter(unlisted).into_iter().map(|name| (name, Kind::Router));
        let stations = network.hosts.keys().map(|name| (name, Kind::Host));
        let stations = stations.chain(network.monitors.keys().map(|name| (name, Kind::Monitor)));
        nodes.extend(unlisted.chain(stations).map(|(name, kind)| MapNode {
            name: name.clone(),
            id: None,
            kind,
            state: None,
            fault: None,
        }));

        let traced: BTreeMap<_, _> = (delays.iter())
            .filter_map(|row| Some(((row.tag("from")?, row.tag("port")?.parse().ok(), row.tag("to")?), row.latest()?)))
            .collect();
        let measured: BTreeMap<_, _> = sessions
            .iter()
            .filter(|row| row.port.is_some())
            .map(|row| ((&*row.from, row.port, &*row.to), row))
            .collect();
        for link in &mut links {
            let key = (&*link.from, link.port, &*link.to);
            let back = measured.get(&(&*link.to, link.to_port, &*link.from)).filter(|it| it.mode != Mode::OneWay);
            let (own, delay_of) = (measured.get(&key), |session: Option<&&SessionRow>| session?.median_one_way_us());
            let (of_probes, error) = traced.get(&key).copied().filter(|_| delay_of(own).is_none()).unzip();
            (link.delay_us, link.delay_error_us) = (delay_of(own).or(of_probes).or(delay_of(back)), error);
            let session = own.or(back);
            link.loss = session.and_then(|session| session.loss());
            if !watched && session.is_some_and(|session| session.state == SessionState::Failed) {
                link.up = Some(false);
            }
        }
        let taps = tap_rows::uncounted(controller).into_iter().map(|(row, _)| row).collect();
        let policies = network.policies.iter().map(|policy| (policy.name.clone(), policy.at.clone())).collect();
        Self { watched, nodes, links, taps, policies }
    }
}
