//! From what routers and LANs advertise to a link state: it names the routers, finds the links that both ends
//! report, and turns each LAN into links between its routers.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::hash::Hash;
use std::net::Ipv4Addr;

use foldhash::{HashMap, HashSet, HashSetExt};
use segscope_model::link_state::{Adjacency, Advertised, LinkState, Reach, Router, RouterId, Topology};
use segscope_model::sid::{Behavior, Flavors};
use segscope_p4src::CodePoints;
use segscope_wire::isis::Level;
use segscope_wire::sr::{Algorithm, LinkAttributes, Sid, Srv6Sid};

use crate::router::{Draft, NO_LOCATOR, disown_leaked_locators, from_wire};
use crate::some_of;

/// Of adjacencies. A LAN makes one for each pair of its routers, so a few advertisements could make very many.
const MOST_OF_A_ROUTER: usize = 8192;
const MOST_IN_ALL: usize = 1_000_000;
const MOST_SIDS_OF_A_LINK: usize = 64;

/// A router or a LAN, as its protocol identifies it.
pub(crate) trait Vertex: Ord + Hash + Clone + Display {
    /// What its protocol calls an advertisement.
    const ADVERTISEMENTS: &str;

    fn is_lan(&self) -> bool;

    /// What a router goes by that has no host name and no router ID.
    fn name(&self) -> String {
        self.to_string()
    }
}

/// One end's word on a link.
pub(crate) struct Claim<V> {
    pub(crate) topology: Topology,
    pub(crate) neighbor: V,
    /// `None` if it is not for routing.
    pub(crate) metric: Option<u32>,
    /// On a LAN, each has the router that it leads to.
    pub(crate) sids: Vec<(Option<V>, LinkSid)>,
    pub(crate) link_id: Option<u32>,
    pub(crate) address: Option<Ipv4Addr>,
    pub(crate) attributes: LinkAttributes,
}

#[derive(Clone, Copy)]
pub(crate) enum LinkSid {
    Adjacency { sid: Sid, is_backup: bool },
    EndX(Algorithm, Srv6Sid),
}

impl<V> Claim<V> {
    pub(crate) fn new(topology: Topology, neighbor: V, metric: Option<u32>) -> Self {
        let (sids, link_id, address, attributes) = Default::default();
        Self { topology, neighbor, metric, sids, link_id, address, attributes }
    }
}

pub(crate) struct Graph<V> {
    /// Boxed, since half of a tree's room stays empty.
    pub(crate) routers: BTreeMap<V, Box<Draft>>,
    /// Each router and LAN that was heard at a level, even if it has no link.
    pub(crate) claims: BTreeMap<(Level, V), Vec<Claim<V>>>,
    /// OSPF gives a LAN's prefixes to the LAN, and not to its routers.
    pub(crate) lan_prefixes: BTreeMap<V, Vec<Reach>>,
}

impl<V> Default for Graph<V> {
    fn default() -> Self {
        Self { routers: BTreeMap::new(), claims: BTreeMap::new(), lan_prefixes: BTreeMap::new() }
    }
}

/// The routers and LANs that links lead to from `root`, and whether the far end of every such link reports it too.
/// While one does not, flooding is under way.
pub(crate) fn reach<V: Vertex>(neighbors: &BTreeMap<V, BTreeSet<V>>, root: V) -> (BTreeSet<V>, bool) {
    let (mut reached, mut pending, mut is_whole) = (BTreeSet::from([root.clone()]), vec![root], true);
    while let Some(here) = pending.pop() {
        for next in neighbors.get(&here).into_iter().flatten() {
            let is_mutual = neighbors.get(next).is_some_and(|theirs| theirs.contains(&here));
            is_whole &= is_mutual;
            pending.extend((is_mutual && reached.insert(next.clone())).then(|| next.clone()));
        }
    }
    (reached, is_whole)
}

impl<V: Vertex> Graph<V> {
    /// Forgets what cannot be reached, though a dead router's advertisements stay for many minutes. Gives
    /// whether the rest is whole.
    pub(crate) fn keep_reached_from(&mut self, root: V) -> bool {
        let far_ends = |claims: &[Claim<V>]| claims.iter().map(|claim| claim.neighbor.clone()).collect();
        let neighbors = self.claims.iter().map(|((_, vertex), claims)| (vertex.clone(), far_ends(claims))).collect();
        let (reached, is_whole) = reach(&neighbors, root);
        self.routers.retain(|vertex, _| reached.contains(vertex));
        self.claims.retain(|(_, vertex), _| reached.contains(vertex));
        is_whole
    }

    /// Also gives each router's place in it. `own` keeps its name, whoever else claims that.
    pub(crate) fn link_state(
        mut self,
        own: Option<&V>,
        code_points: &CodePoints,
        warnings: &mut Vec<String>,
    ) -> (LinkState, HashMap<V, RouterId>) {
        let named = named(std::mem::take(&mut self.routers), own, warnings);
        let ids = named.values().zip(0..).map(|((vertex, _), index)| (vertex.clone(), RouterId(index))).collect();
        let mut link_state = LinkState::default();
        link_state.routers = named.into_values().map(|(_, router)| *router).collect();
        disown_leaked_locators(&mut link_state);
        self.add_links(&mut link_state, &ids, code_points, warnings);

        let far_ends =
            self.claims.iter().flat_map(|((level, _), claims)| claims.iter().map(|it| (*level, it.neighbor.clone())));
        let heard: HashSet<_> = self.claims.keys().collect();
        let missing: BTreeSet<V> = far_ends.filter(|key| !heard.contains(key)).map(|(_, vertex)| vertex).collect();
        if !missing.is_empty() {
            let (what, whose) = (V::ADVERTISEMENTS, some_of(missing));
            warnings.push(format!("this cannot give the whole topology: the {what} of {whose} are missing"));
        } else if link_state.routers.iter().all(|router| router.adjacencies.is_empty()) {
            warnings.push("this cannot give a topology: no link in it is reported by both of its ends".into());
        }
        (link_state, ids)
    }

    fn add_links(
        &self,
        link_state: &mut LinkState,
        ids: &HashMap<V, RouterId>,
        code_points: &CodePoints,
        warnings: &mut Vec<String>,
    ) {
        // A LAN lists its routers once, for every topology.
        let in_topology = |from: &V, topology: Topology| (topology.level, (!from.is_lan()).then_some(topology.id));
        let mut reported = HashSet::with_capacity(self.claims.values().map(Vec::len).sum());
        for ((_, from), claims) in &self.claims {
            reported.extend(claims.iter().map(|it| (from, &it.neighbor, in_topology(from, it.topology))));
        }
        let reports = |from: &V, to: &V, topology| reported.contains(&(from, to, in_topology(from, topology)));
        let (mut room_in_all, mut cut_short) = (MOST_IN_ALL, BTreeSet::new());
        for ((level, vertex), claims) in &self.claims {
            let mut room = MOST_OF_A_ROUTER.min(room_in_all);
            let Some(router) = ids.get(vertex).map(|id| &mut link_state.routers[id.0]) else { continue };
            router.adjacencies.reserve_exact(claims.len().min(room));
            for claim in claims.iter().filter(|claim| reports(&claim.neighbor, vertex, claim.topology)) {
                let Some(metric) = claim.metric else { continue };
                let members =
                    claim.neighbor.is_lan().then(|| self.claims.get(&(*level, claim.neighbor.clone()))).flatten();
                let prefixes = self.lan_prefixes.get(&claim.neighbor).map_or(&[][..], Vec::as_slice);
                let size = members.map_or(1, Vec::len) + prefixes.len();
                if size > room {
                    cut_short.insert(vertex);
                    continue;
                }
                (room, room_in_all) = (room - size, room_in_all - size);
                let far_ends: Vec<(&V, u32)> = if let Some(members) = members {
                    let members =
                        members.iter().filter(|member| reports(&member.neighbor, &claim.neighbor, claim.topology));
                    members.map(|member| (&member.neighbor, member.metric.unwrap_or(0))).collect()
                } else {
                    vec![(&claim.neighbor, 0)]
                };
                for reach in prefixes {
                    router.prefixes.push_mut(reach.clone()).metric = metric.saturating_add(reach.metric);
                }
                for (far_end, further) in far_ends.into_iter().filter(|(far_end, _)| *far_end != vertex) {
                    let Some(neighbor) = ids.get(far_end) else { continue };
                    let mut adjacency = Adjacency::new(claim.topology, *neighbor, metric + further);
                    (adjacency.link_id, adjacency.address) = (claim.link_id, claim.address);
                    adjacency.attributes = claim.attributes.clone();
                    let sids = claim.sids.iter().filter(|(to, _)| to.as_ref().is_none_or(|to| to == far_end));
                    add_sids(
                        router,
                        &mut adjacency,
                        sids.map(|(_, sid)| *sid).take(MOST_SIDS_OF_A_LINK).collect(),
                        code_points,
                    );
                    router.adjacencies.push(adjacency);
                }
            }
        }
        if !cut_short.is_empty() {
            warnings.push(format!("{} have more links than are read, and the rest are left out", some_of(cut_short)));
        }
    }
}

fn add_sids(router: &mut Router, adjacency: &mut Adjacency, mut sids: Vec<LinkSid>, code_points: &CodePoints) {
    // The first label is the one that segment lists use.
    sids.sort_by_key(|sid| matches!(sid, LinkSid::Adjacency { is_backup: true, .. }));
    for sid in sids {
        match sid {
            LinkSid::Adjacency { sid: Sid::Label(label), .. } => adjacency.labels.push(label & 0xf_ffff),
            LinkSid::Adjacency { sid: Sid::Index(index), .. } => {
                router.leave_unused(Advertised::Index(index), "Adj-SID", "it is an index, and not a local label");
            }
            LinkSid::EndX(algorithm, given) => {
                let mut sid = from_wire(given, code_points);
                // FRR 10.3 sends 44, End with NEXT-CSID and PSP, where it means 52, plain End.X with NEXT-CSID.
                if given.behavior == 44 {
                    sid.behavior = Behavior::EndX(Flavors::default());
                }
                let flex = router.algorithms.get(&algorithm).map(|flex| &flex.locators);
                let locators = if algorithm == Algorithm::SPF { Some(&router.locators) } else { flex };
                let is_under = locators.into_iter().flatten().any(|locator| locator.prefix.contains(&sid.address));
                let mut leave = |why| router.leave_unused(Advertised::Address(sid.address), sid.behavior, why);
                match sid.behavior {
                    _ if !is_under => leave(NO_LOCATOR),
                    Behavior::EndX(_) if algorithm == Algorithm::SPF => adjacency.end_x.push(sid),
                    Behavior::EndX(_) => adjacency.flex_end_x.push((algorithm, sid)),
                    _ => leave("a link's SID must be End.X"),
                }
            }
        }
    }
}

/// A router goes by its host name, else by its router ID.
fn named<V: Vertex>(
    mut drafts: BTreeMap<V, Box<Draft>>,
    own: Option<&V>,
    warnings: &mut Vec<String>,
) -> BTreeMap<String, (V, Box<Router>)> {
    let mut names = BTreeMap::<String, (V, Box<Router>)>::new();
    for (vertex, draft) in own.and_then(|own| drafts.remove_entry(own)).into_iter().chain(drafts) {
        let mut router = Box::new(draft.finish());
        if router.name.is_empty() {
            router.name = router.router_id.map_or_else(|| vertex.name(), |id| id.to_string());
        }
        while let Some((other, _)) = names.get(&router.name) {
            let (other, id, name) = (other.name(), vertex.name(), &router.name);
            warnings.push(format!("{other} and {id} are both named {name}; the second goes by {name}-{id}"));
            router.name = format!("{name}-{id}");
        }
        names.insert(router.name.clone(), (vertex, router));
    }
    names
}
