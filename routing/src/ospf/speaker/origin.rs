//! Our own LSAs: what they say, and when they are made anew (RFC 2328 section 12.4, RFC 8665).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ipnet::IpNet;
use segscope_model::link_state::SidRole;
use segscope_p4src::Feature;
use segscope_wire::ospf::{AdjSid, Capabilities, FarEnd, Link, Lsa, LsaKey, OPTION_E, OPTION_O, Prefix, RouteType};
use segscope_wire::sr::{Algorithm, Sid};

use super::database::is_opaque;
use super::interface::Interface;
use super::neighbor::NeighborState;
use super::{Event, Speaker};
use crate::Time;
use crate::lan_sids::{LAN_LABELS, pick};
use crate::ospf::recorded::INITIAL_SEQUENCE;
use crate::pacing::Pacing;
use crate::router::{Flags, microtap_sid};

/// A neighbour drops an LSA that follows the last within a second.
const GENERATION_INTERVAL: Duration = Duration::from_millis(1100);
const REFRESH_AGE: u16 = 1800;
const LOOK_AGAIN: Duration = Duration::from_secs(60);
/// So many of our LSAs outbid, with no quiet minute between, mean that another router has our ID.
const RIVALRY: u32 = 30;
/// As many as fit in a router LSA beside the links.
const MOST_STUBS: usize = 4000;

#[derive(Debug, Default)]
pub(super) struct Origin {
    pub(super) pacing: Pacing,
    /// How often a current LSA of ours was outbid, and when last.
    contests: (u32, Time),
    is_full: bool,
}

impl Origin {
    /// One in our name, newer than what we hold: from an earlier run, or from a rival.
    pub(super) fn on_own_lsa(&mut self, now: Time, was_current: bool, events: &mut Vec<Event>) {
        if was_current {
            self.contests = (if now < self.contests.1 + LOOK_AGAIN { self.contests.0 + 1 } else { 1 }, now);
            events.extend(
                (self.contests.0 == RIVALRY).then(|| Event::Problem("another router uses our router ID".into())),
            );
        }
        self.pacing.schedule(now);
    }
}

impl Speaker {
    pub(super) fn is_in_our_name(&self, key: LsaKey) -> bool {
        key.router == self.config.router_id
            || (key.kind == LsaKey::NETWORK && self.interfaces.values().any(|interface| interface.address() == key.id))
    }

    /// Makes the database hold what we have to say, and flushes whatever else it holds in our name.
    pub(super) fn originate(&mut self, now: Time) {
        (self.origin.pacing.due, self.origin.pacing.is_pending) = (now + LOOK_AGAIN, false);
        let prefixes = self.config.router.prefixes.iter().filter(|it| it.prefix.addr().is_ipv4()).count();
        let was_full = std::mem::replace(&mut self.origin.is_full, prefixes > MOST_STUBS);
        if self.origin.is_full && !was_full {
            let problem = format!("we have {prefixes} prefixes, and a router LSA has room for only {MOST_STUBS}");
            self.events.push(Event::Problem(problem));
        }
        let wanted = self.wanted();
        let own = self
            .database
            .all()
            .map(|stored| stored.lsa.header)
            .filter(|it| self.is_in_our_name(it.key) && !it.is_withdrawn());
        let stale: Vec<_> = own.map(|header| header.key).filter(|key| !wanted.contains_key(key)).collect();
        let mut has_changed = !stale.is_empty();
        stale.into_iter().for_each(|key| self.flush(now, key));
        for (key, body) in wanted {
            let stored = self.database.get(key);
            if stored.is_some_and(|it| it.is_ours && *it.lsa.body == *body && it.header(now).age < REFRESH_AGE) {
                continue;
            }
            has_changed = true;
            match stored.map_or(Some(INITIAL_SEQUENCE), |stored| stored.lsa.header.sequence.checked_add(1)) {
                Some(sequence) => {
                    let options = OPTION_E | if is_opaque(key) { OPTION_O } else { 0 };
                    self.install(now, Lsa::new(key, options, sequence, &body), None);
                }
                // Section 12.1.6: every copy must be gone before the numbers start again.
                None => {
                    if stored.is_some_and(|stored| !stored.lsa.header.is_withdrawn()) {
                        self.flush(now, key);
                    }
                    self.origin.pacing.due = now + GENERATION_INTERVAL;
                }
            }
        }
        if has_changed {
            self.origin.pacing.not_before = now + GENERATION_INTERVAL;
        }
    }

    /// Each one's body.
    fn wanted(&self) -> BTreeMap<LsaKey, Vec<u8>> {
        let (config, id, mut lsas) = (&self.config, self.config.router_id, BTreeMap::new());
        let (router, mut links, mut labels) = (&config.router, Vec::new(), BTreeSet::new());
        for (port, interface) in &self.interfaces {
            let Some(mut link) = link_of(interface) else { continue };
            if interface.elected[0] == interface.address() {
                let others: Vec<_> = interface.full_neighbors().map(|(id, _)| id).collect();
                lsas.extend([Link::network_lsa(id, interface.config.address, &others)]);
            }
            let neighbors = interface.neighbors.iter().filter(|(_, neighbor)| neighbor.state >= NeighborState::TwoWay);
            for ((other, neighbor), place) in neighbors.zip(0..) {
                let offset = if place == 0 {
                    Some(port.0.into())
                } else {
                    pick(&format!("{other} {port}"), LAN_LABELS, &mut labels)
                };
                let sid = router.srlb().zip(offset).map(|(srlb, offset)| Sid::Label(srlb.first + offset));
                let lan_neighbor = (interface.is_lan() && neighbor.address != interface.elected[0]).then_some(*other);
                link.sids.extend(sid.map(|sid| AdjSid { flags: Flags::OSPF.adj_sid(router), lan_neighbor, sid }));
            }
            lsas.extend((!link.sids.is_empty()).then(|| link.extended(id, u32::from(port.0) + 1)));
            links.push(link);
        }
        let ipv4 = router
            .prefixes
            .iter()
            .filter_map(|reach| if let IpNet::V4(net) = reach.prefix { Some((net, reach)) } else { None });
        // Section 12.4.1.2: a transit network's prefix is in its network LSA. Others cost 0, as in IS-IS and in the file.
        let transit = self.interfaces.values().filter(|it| it.is_lan() && link_of(it).is_some());
        let transit: BTreeSet<_> = transit.map(|it| it.config.address.trunc()).collect();
        let stubs = ipv4.clone().filter(|(prefix, _)| !transit.contains(prefix)).take(MOST_STUBS);
        let stubs: Vec<_> = stubs.map(|(prefix, reach)| (prefix, reach.metric as u16)).collect();
        lsas.extend([Link::router_lsa(id, !config.is_listener, &links, &stubs)]);
        for ((prefix, sid), instance) in ipv4.filter_map(|(prefix, reach)| Some((prefix, reach.sid?))).zip(1..) {
            let mut prefix = Prefix::new(prefix.into(), RouteType::IntraArea, 0);
            prefix.sids.push(Flags::OSPF.prefix_sid(Algorithm::SPF, sid, SidRole::Node));
            prefix.microtap_sids.extend(router.microtap_indexes.iter().copied().map(microtap_sid));
            lsas.extend([prefix.extended(id, instance, config.profile.code_points.ospf_microtap_sid)]);
        }

        let mut capabilities = Capabilities::default();
        capabilities.hostname = Some(router.name[..router.name.floor_char_boundary(255)].into());
        if !router.srgb.is_empty() {
            (capabilities.algorithms, capabilities.srgb) = (vec![Algorithm::SPF], router.srgb.clone());
            capabilities.srlb.extend(router.srlb());
            capabilities.label_depth = config.profile.has(Feature::SrMpls).then_some(config.profile.max_labels);
        }
        lsas.extend([capabilities.lsa(id)]);
        lsas
    }
}

/// `None` until it leads somewhere.
fn link_of(interface: &Interface) -> Option<Link> {
    let (designated, mut full) = (interface.elected[0], interface.full_neighbors());
    let far_end = match interface.is_lan() {
        true => full
            .find(|(_, it)| [it.address, interface.address()].contains(&designated))
            .map(|_| FarEnd::Lan(designated, None)),
        false => full.next().map(|(id, _)| FarEnd::Router(id)),
    };
    Some(Link::new(far_end?, interface.address(), interface.config.cost))
}
