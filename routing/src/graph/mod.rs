//! From what routers and LANs advertise to a link state.

mod links;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::hash::Hash;
use std::net::Ipv4Addr;

use foldhash::{HashMap, HashMapExt};
use segscope_model::link_state::{LinkState, Reach, RouterId, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::isis::Level;
use segscope_wire::sr::{Algorithm, LinkAttributes, Sid, Srv6Sid};

use self::links::Links;
use crate::parallel::in_parts;
use crate::router::{Draft, disown_leaked_locators};
use crate::some_of;

/// A router or a LAN, as its protocol identifies it.
pub(crate) trait Vertex: Ord + Hash + Clone + Display + Send + Sync {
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
    /// No router or LAN may be in both.
    pub(crate) fn append(&mut self, mut other: Self) {
        self.routers.append(&mut other.routers);
        self.claims.append(&mut other.claims);
        self.lan_prefixes.append(&mut other.lan_prefixes);
    }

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
        let mut drafts = Vec::from_iter(std::mem::take(&mut self.routers));
        in_parts(&mut drafts, |part| part.iter_mut().for_each(|(_, draft)| draft.finish()));
        name(&mut drafts, own, warnings);
        drafts.sort_by(|(_, one), (_, other)| one.router.name.cmp(&other.router.name));
        let ids = drafts.iter().zip(0..).map(|((vertex, _), index)| (vertex.clone(), RouterId(index))).collect();
        let mut link_state = LinkState::default();
        link_state.routers = drafts.into_iter().map(|(_, draft)| draft.router).collect();
        disown_leaked_locators(&mut link_state);

        let links = Links::new(&self, &ids, code_points);
        links.add_to(&mut link_state.routers, warnings);
        let missing = links.missing();
        if !missing.is_empty() {
            let (what, whose) = (V::ADVERTISEMENTS, some_of(missing));
            warnings.push(format!("this cannot give the whole topology: the {what} of {whose} are missing"));
        } else if link_state.routers.iter().all(|router| router.adjacencies.is_empty()) {
            warnings.push("this cannot give a topology: no link in it is reported by both of its ends".into());
        }
        (link_state, ids)
    }
}

/// A router goes by its host name, else by its router ID.
fn name<V: Vertex>(drafts: &mut [(V, Box<Draft>)], own: Option<&V>, warnings: &mut Vec<String>) {
    drafts.sort_by_key(|(vertex, _)| Some(vertex) != own);
    let mut taken = HashMap::<&str, &V>::with_capacity(drafts.len());
    for (vertex, draft) in drafts {
        let router = &mut draft.router;
        if router.name.is_empty() {
            router.name = router.router_id.map_or_else(|| vertex.name(), |id| id.to_string());
        }
        while let Some(other) = taken.get(&*router.name) {
            let (other, id, name) = (other.name(), vertex.name(), &router.name);
            warnings.push(format!("{other} and {id} are both named {name}; the second goes by {name}-{id}"));
            router.name = format!("{name}-{id}");
        }
        taken.insert(&router.name, vertex);
    }
}
