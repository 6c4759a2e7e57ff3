//! Gives each router the links that both ends report, and turns each LAN into links between its routers.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use segscope_model::link_state::{Adjacency, Advertised, Reach, Router, RouterId, Topology};
use segscope_model::sid::{Behavior, Flavors};
use segscope_p4src::CodePoints;
use segscope_wire::isis::Level;
use segscope_wire::sr::{Algorithm, Sid};

use super::{Claim, Graph, LinkSid, Vertex};
use crate::parallel::in_parts;
use crate::router::{NO_LOCATOR, from_wire};
use crate::some_of;

/// Of adjacencies. A LAN makes one for each pair of its routers, so a few advertisements could make very many.
const MOST_OF_A_ROUTER: usize = 8192;
const MOST_IN_ALL: usize = 1_000_000;
const MOST_SIDS_OF_A_LINK: usize = 64;
/// So many claims are gone through sooner than one is found by its hash.
const FEW: usize = 16;

pub(super) struct Links<'a, V> {
    graph: &'a Graph<V>,
    ids: &'a HashMap<V, RouterId>,
    code_points: &'a CodePoints,
    claims: HashMap<(Level, &'a V), &'a [Claim<V>]>,
    /// The claims of each that has more than a few.
    of_hubs: HashSet<(&'a V, &'a V, Topology)>,
}

/// The claims of a router at one level that the far end confirms and that there is room for, each with its metric.
type Admitted<'a, V> = (&'a V, Vec<(&'a Claim<V>, u32)>);

/// A LAN lists its routers once, for every topology.
fn as_listed_by(vertex: &impl Vertex, topology: Topology) -> Topology {
    if vertex.is_lan() { Topology { id: Topology::STANDARD, ..topology } } else { topology }
}

impl<'a, V: Vertex> Links<'a, V> {
    pub(super) fn new(graph: &'a Graph<V>, ids: &'a HashMap<V, RouterId>, code_points: &'a CodePoints) -> Self {
        let hubs = graph.claims.iter().filter(|(_, claims)| claims.len() > FEW);
        let of_hubs = hubs.flat_map(|((_, hub), claims)| {
            claims.iter().map(move |claim| (hub, &claim.neighbor, as_listed_by(hub, claim.topology)))
        });
        let claims = graph.claims.iter().map(|((level, vertex), claims)| ((*level, vertex), &claims[..]));
        Self { graph, ids, code_points, claims: claims.collect(), of_hubs: of_hubs.collect() }
    }

    /// Those that a link leads to, and that were not heard.
    pub(super) fn missing(&self) -> BTreeSet<&V> {
        let far_ends =
            self.claims.iter().flat_map(|((level, _), claims)| claims.iter().map(|it| (*level, &it.neighbor)));
        far_ends.filter(|key| !self.claims.contains_key(key)).map(|(_, vertex)| vertex).collect()
    }

    pub(super) fn add_to(&self, routers: &mut [Router], warnings: &mut Vec<String>) {
        let admitted = self.admitted(warnings);
        in_parts(&mut Vec::from_iter(routers.iter_mut().zip(admitted)), |part| {
            for (router, levels) in part {
                for (vertex, claims) in levels.iter().flatten() {
                    router.adjacencies.reserve_exact(claims.len());
                    claims.iter().for_each(|(claim, metric)| self.add(router, vertex, claim, *metric));
                }
            }
        });
    }

    /// For each router, at each level.
    fn admitted(&self, warnings: &mut Vec<String>) -> Vec<[Option<Admitted<'a, V>>; 2]> {
        let two_way = in_parts(&mut Vec::from_iter(&self.graph.claims), |part| {
            let of_routers = part.iter().filter_map(|&((level, vertex), claims)| {
                let id = self.ids.get(vertex)?;
                let reported = claims.iter().filter(|it| self.reports(&it.neighbor, vertex, it.topology));
                Some((id, level, vertex, Vec::from_iter(reported.filter_map(|it| Some((it, it.metric?))))))
            });
            of_routers.collect::<Vec<_>>()
        });
        let (mut admitted, mut room_in_all, mut cut_short) =
            (vec![[None, None]; self.ids.len()], MOST_IN_ALL, BTreeSet::new());
        for (id, level, vertex, mut claims) in two_way.into_iter().flatten() {
            let (room, count, mut taken) = (MOST_OF_A_ROUTER.min(room_in_all), claims.len(), 0);
            claims.retain(|(it, _)| {
                let size = self.members(it).map_or(1, <[_]>::len) + self.lan_prefixes(it).len();
                (taken + size <= room).then(|| taken += size).is_some()
            });
            room_in_all -= taken;
            cut_short.extend((claims.len() < count).then_some(vertex));
            admitted[id.0][usize::from(*level == Level::L2)] = Some((vertex, claims));
        }
        if !cut_short.is_empty() {
            warnings.push(format!("{} have more links than are read, and the rest are left out", some_of(cut_short)));
        }
        admitted
    }

    /// Of the LAN that a link leads to.
    fn members<'v>(&'v self, claim: &'v Claim<V>) -> Option<&'v [Claim<V>]> {
        claim.neighbor.is_lan().then(|| self.claims_of(claim.topology.level, &claim.neighbor))
    }

    fn claims_of<'v>(&'v self, level: Level, vertex: &'v V) -> &'v [Claim<V>] {
        self.claims.get(&(level, vertex)).copied().unwrap_or_default()
    }

    fn lan_prefixes(&self, claim: &Claim<V>) -> &[Reach] {
        self.graph.lan_prefixes.get(&claim.neighbor).map_or(&[], Vec::as_slice)
    }

    fn reports(&self, from: &V, to: &V, topology: Topology) -> bool {
        let topology = as_listed_by(from, topology);
        match self.claims_of(topology.level, from) {
            claims if claims.len() > FEW => self.of_hubs.contains(&(from, to, topology)),
            claims => claims.iter().any(|it| it.neighbor == *to && as_listed_by(from, it.topology) == topology),
        }
    }

    fn add(&self, router: &mut Router, vertex: &V, claim: &Claim<V>, metric: u32) {
        for reach in self.lan_prefixes(claim) {
            router.prefixes.push_mut(reach.clone()).metric = metric.saturating_add(reach.metric);
        }
        let members = self.members(claim);
        let direct = members.is_none().then_some((&claim.neighbor, 0));
        let members =
            members.into_iter().flatten().filter(|it| self.reports(&it.neighbor, &claim.neighbor, claim.topology));
        let far_ends = direct.into_iter().chain(members.map(|member| (&member.neighbor, member.metric.unwrap_or(0))));
        for (far_end, further) in far_ends.filter(|(far_end, _)| *far_end != vertex) {
            let Some(neighbor) = self.ids.get(far_end) else { continue };
            let mut adjacency = Adjacency::new(claim.topology, *neighbor, metric + further);
            (adjacency.link_id, adjacency.address) = (claim.link_id, claim.address);
            adjacency.attributes = claim.attributes.clone();
            let sids = claim.sids.iter().filter(|(to, _)| to.as_ref().is_none_or(|to| to == far_end));
            let sids = sids.map(|(_, sid)| *sid).take(MOST_SIDS_OF_A_LINK).collect();
            add_sids(router, &mut adjacency, sids, self.code_points);
            router.adjacencies.push(adjacency);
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
