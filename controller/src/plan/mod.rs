//! What one switch should hold. This is a pure function of the domain.

mod admit;
mod icmp;
mod label;
mod my_sid;
mod next_hop;
mod policy;
mod route;
mod service;
mod stamp;
mod tap;
mod trace;

use std::collections::{BTreeMap, BTreeSet};

use next_hop::NextHops;
pub(crate) use next_hop::next_hop_key;
pub(crate) use policy::{TappedList, tapped_key};
pub(crate) use route::is_forwarded;
use segscope_model::Domain;
use segscope_model::link_state::RouterId;
use segscope_model::network::{Node, Port, RateLimit};
use segscope_p4runtime::{ActionCall, Key, Match, Schema, Value};
use segscope_p4src::contract::{PuntReason, SESSION_OAM};
use segscope_p4src::{Feature, Profile, Target};
use segscope_wire::TimeFormat;
use segscope_wire::ethernet::Mac;
pub(crate) use stamp::{PlannedSession, Stamping};
pub(crate) use tap::delivered_key;
pub(crate) use trace::{Direction, Gauge, Stream};

use crate::installed::Part;

/// The packets a second that the controller takes of each kind. No kind can crowd out another.
const PUNT_LIMITS: [(PuntReason, u32); 6] = [
    (PuntReason::Local, 1000),
    (PuntReason::Multicast, 1000),
    (PuntReason::Isis, 5000),
    (PuntReason::LinkEcho, 5000),
    (PuntReason::Probe, 5000),
    (PuntReason::Stamp, 50_000),
];

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    pub entries: BTreeMap<Key, Outcome>,
    /// Each has one replica.
    pub clone_sessions: BTreeMap<u8, Port>,
    /// The bytes that a session cuts its clones to, where it does.
    pub session_lengths: BTreeMap<u8, u32>,
    /// By name and index.
    pub meters: BTreeMap<(&'static str, u8), RateLimit>,
    /// The clocks that the switch needs, and their formats. Their entries depend on the time, so they are not here.
    pub(crate) clocks: Vec<(&'static str, TimeFormat)>,
    /// Each monitor's place in the counters of copies, by its name.
    pub(crate) copy_indexes: BTreeMap<String, u8>,
    pub(crate) tapped: Vec<TappedList>,
    /// Those of `delivered` for which the table has no room.
    pub(crate) uncounted: Vec<Key>,
    pub(crate) gauges: Vec<Gauge>,
    pub(crate) streams: Vec<Stream>,
    /// `None` if the program cannot tell test packets from others.
    pub(crate) stamping: Option<Stamping>,
}

impl Plan {
    /// Whether a table's entries are planned. The others follow from measurements, or are the user's own.
    pub fn covers(table: &str) -> bool {
        Part::of(table) == Part::Planned
    }

    /// The name of each table that it covers, its entries there, and the table's size.
    pub fn usage<'a>(&'a self, schema: &'a Schema) -> impl Iterator<Item = (&'a str, usize, usize)> {
        schema.p4info().tables.iter().filter_map(|table| {
            let name = table.preamble.as_ref()?.name.as_str();
            Self::covers(name)
                .then(|| (name, self.entries.keys().filter(|key| key.table == name).count(), table.size as usize))
        })
    }
}

/// What an entry does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Action(ActionCall),
    /// One of these, by the flow's hash. There is always at least one.
    Group(BTreeSet<ActionCall>),
}

/// What the modules of the tables share while they plan one switch.
struct Planner<'a> {
    domain: &'a Domain,
    target: Target,
    /// As the target runs it.
    profile: Profile,
    name: &'a str,
    node: &'a Node,
    router: RouterId,
    next_hops: NextHops,
    plan: Plan,
}

/// `None` if the network file has no such node.
pub fn plan(domain: &Domain, target: Target, name: &str) -> Option<Plan> {
    let mut planner = Planner::with_packet_io(domain, target, name)?;
    let (routes, sids) = (domain.all_routes(planner.router), domain.all_local_sids(planner.router));
    let planned = planner.routes(&sids, &routes);
    let mut encapsulations = Planner::encapsulations_of_sinks(&sids);
    if planner.has_segments() {
        let labels = &if planner.has(Feature::SrMpls) { domain.local_labels(planner.router) } else { BTreeMap::new() };
        let label_routes = &if labels.is_empty() { Vec::new() } else { domain.all_labels(planner.router, &routes) };
        let sessions = planner.taps(&tap::Reach { sids: &sids, routes: &routes, labels, label_routes });
        if planner.has(Feature::Srv6) {
            planner.my_sids(&sids, &sessions, &planned);
        }
        let first_labels = planner.labels(labels, label_routes, &sessions);
        let first_hops = &policy::FirstHops { routes: &planned, labels: &first_labels };
        encapsulations.extend(planner.policies(first_hops));
        encapsulations.extend(planner.services(first_hops));
    }
    planner.mtus(&encapsulations);
    planner.icmp_errors();
    planner.trace();
    planner.stamp();
    let mut plan = planner.plan;
    if domain.network().profile.has(Feature::OFlag) {
        plan.meters.insert(("oam_meter", 0), domain.network().oam_limit);
        plan.clone_sessions.insert(SESSION_OAM, planner.node.cpu_port(target));
    }
    Some(plan)
}

/// The part of the plan that no topology changes, and that the controller needs to learn one.
pub(crate) fn packet_io_plan(domain: &Domain, target: Target, name: &str) -> Option<Plan> {
    let mut planner = Planner::with_packet_io(domain, target, name)?;
    if domain.network().ospf.is_some() {
        planner.routes_to_link_addresses();
    }
    Some(planner.plan)
}

impl<'a> Planner<'a> {
    fn with_packet_io(domain: &'a Domain, target: Target, name: &'a str) -> Option<Self> {
        let (node, router) = (domain.network().nodes.get(name)?, domain.link_state().find(name)?);
        let profile = domain.network().profile.on(target);
        let mut planner =
            Self { domain, target, profile, name, node, router, next_hops: NextHops::default(), plan: Plan::default() };
        planner.admit();
        planner.fixed_next_hops();
        planner.plan.meters.extend(
            PUNT_LIMITS.map(|(reason, per_second)| {
                (("punt_meter", reason as u8), RateLimit { per_second, burst: per_second })
            }),
        );
        Some(planner)
    }

    fn has(&self, feature: Feature) -> bool {
        self.profile.has(feature)
    }

    fn has_segments(&self) -> bool {
        self.profile.has_segments()
    }

    fn add(&mut self, key: Key, action: ActionCall) {
        self.plan.entries.insert(key, Outcome::Action(action));
    }
}

/// The key of a table with one exact field.
pub(crate) fn exact(
    table: impl Into<std::borrow::Cow<'static, str>>,
    field: &'static str,
    value: impl Into<Value>,
) -> Key {
    Key::new(table, [(field, Match::Exact(value.into()))])
}

/// The key of a table with one LPM field.
fn lpm(table: &'static str, field: &'static str, prefix: ipnet::IpNet) -> Key {
    let matched = (field, Match::Lpm(prefix.network().into(), prefix.prefix_len()));
    Key::new(table, (prefix.prefix_len() > 0).then_some(matched))
}

fn mac(mac: Mac) -> Value {
    Value::Mac(mac.into())
}

/// The first number from a name's hash on, within `ids`, that is not taken.
fn free_id(name: &str, ids: std::ops::RangeInclusive<u32>, is_taken: impl Fn(u32) -> bool) -> Option<u32> {
    let count = u64::from(ids.end() - ids.start()) + 1;
    let first = segscope_model::stable_hash(name) % count;
    (0..count).map(|step| ids.start() + ((first + step) % count) as u32).find(|id| !is_taken(*id))
}
