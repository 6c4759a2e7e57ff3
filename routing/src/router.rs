//! What a router says of itself, and the rules for that which all protocols share.

use std::collections::BTreeSet;

use ipnet::{IpNet, Ipv6Net};
use segscope_model::link_state::{
    Advertised, LastHop, LinkState, Locator, PrefixSid, Protocol, Reach, RouteType, Router, SidRole, Source,
};
use segscope_model::sid::{Behavior, Sid};
use segscope_p4src::CodePoints;
use segscope_wire::isis::{self, Level};
use segscope_wire::sr::{self, Algorithm, Definition, Srv6Sid};

/// Where an IGP has the flags of its SIDs. BGP-LS carries them as they are.
#[derive(Clone, Copy)]
pub(crate) struct Flags {
    node: u8,
    readvertised: u8,
    no_php: u8,
    explicit_null: u8,
    /// Of an Adj-SID that is a local label.
    value_and_local: u8,
    backup: u8,
}

impl Flags {
    pub(crate) const ISIS: Self = Self {
        node: isis::PrefixSid::NODE,
        readvertised: 0x80,
        no_php: isis::PrefixSid::NO_PHP,
        explicit_null: isis::PrefixSid::EXPLICIT_NULL,
        value_and_local: 0x30,
        backup: 0x40,
    };
    pub(crate) const OSPF: Self =
        Self { node: 0, readvertised: 0, no_php: 0x40, explicit_null: 0x10, value_and_local: 0x60, backup: 0x80 };
    /// MicroTap's T flag has one place in all of them.
    const TAP: u8 = isis::PrefixSid::TAP;

    pub(crate) fn of(protocol: Protocol) -> Self {
        if matches!(protocol, Protocol::OspfV2 | Protocol::OspfV3) { Self::OSPF } else { Self::ISIS }
    }

    fn last_hop(self, flags: u8) -> LastHop {
        match (flags & self.no_php != 0, flags & self.explicit_null != 0) {
            (false, _) => LastHop::Pop,
            (true, false) => LastHop::Keep,
            (true, true) => LastHop::ExplicitNull,
        }
    }

    /// OSPF has no such flags here, so the role stays that of the prefix.
    fn role(self, flags: u8, of_prefix: SidRole) -> SidRole {
        match (flags & self.readvertised != 0, flags & self.node != 0) {
            _ if self.node == 0 => of_prefix,
            (true, is_node) => SidRole::Readvertised { is_node },
            (false, true) => SidRole::Node,
            (false, false) => SidRole::Prefix,
        }
    }

    /// As a router sends it that is not its owner.
    pub(crate) fn passed_on(self, sid: sr::PrefixSid) -> sr::PrefixSid {
        sr::PrefixSid { flags: sid.flags & !self.explicit_null | self.no_php, ..sid }
    }

    pub(crate) fn is_backup(self, flags: u8) -> bool {
        flags & self.backup != 0
    }

    pub(crate) fn prefix_sid(self, algorithm: Algorithm, sid: PrefixSid, role: SidRole) -> sr::PrefixSid {
        let last_hop = match sid.last_hop {
            LastHop::Pop => 0,
            LastHop::Keep => self.no_php,
            LastHop::ExplicitNull => self.no_php | self.explicit_null,
        };
        let role = match role {
            SidRole::Node => self.node,
            SidRole::Prefix => 0,
            SidRole::Readvertised { is_node } => self.readvertised | if is_node { self.node } else { 0 },
        };
        let flags = role | last_hop | if sid.can_tap { Self::TAP } else { 0 };
        sr::PrefixSid { flags, algorithm, sid: sr::Sid::Index(sid.index) }
    }

    pub(crate) fn adj_sid(self, router: &Router) -> u8 {
        let can_tap = router.prefixes.iter().any(|reach| reach.sid.is_some_and(|sid| sid.can_tap));
        self.value_and_local | if can_tap { Self::TAP } else { 0 }
    }
}

pub(crate) fn microtap_sid(index: u32) -> sr::PrefixSid {
    sr::PrefixSid { flags: 0, algorithm: Algorithm::SPF, sid: sr::Sid::Index(index) }
}

/// Gives whether it was added.
pub(crate) fn add_microtap_index(router: &mut Router, index: u32) -> bool {
    let is_new = router.microtap_indexes.len() < Router::MOST_OF_A_KIND && !router.microtap_indexes.contains(&index);
    router.microtap_indexes.extend(is_new.then_some(index));
    is_new
}

pub(crate) fn from_wire(given: Srv6Sid, code_points: &CodePoints) -> Sid {
    let (behavior, next_csid) = Behavior::from_code(given.behavior, code_points);
    // These have one code point each, so their structure alone says whether they are compressed.
    let has_argument = given.structure.is_some_and(|structure| structure.argument > 0);
    let next_csid = next_csid || (matches!(behavior, Behavior::Tsf | Behavior::Tef) && has_argument);
    Sid { address: given.address, behavior, next_csid, structure: given.structure }
}

pub(crate) fn to_wire(sid: &Sid, code_points: &CodePoints) -> Srv6Sid {
    Srv6Sid { address: sid.address, behavior: sid.behavior.code(sid.next_csid, code_points), structure: sid.structure }
}

pub(crate) fn advertised(sid: sr::Sid) -> Advertised {
    match sid {
        sr::Sid::Label(label) => Advertised::Label(label & 0xf_ffff),
        sr::Sid::Index(index) => Advertised::Index(index),
    }
}

/// A router whose advertisements are being read, in any order.
pub(crate) struct Draft {
    /// Its name is empty until it gives one.
    pub(crate) router: Router,
    /// Those that it says it takes part in.
    pub(crate) algorithms: BTreeSet<Algorithm>,
    /// They count only where no other advertisement has the prefix.
    pub(crate) fallbacks: Vec<Reach>,
    sids: Vec<Sid>,
}

impl Draft {
    pub(crate) fn new(source: Source) -> Box<Self> {
        let mut router = Router::default();
        router.source = source;
        Box::new(Self { router, algorithms: BTreeSet::new(), fallbacks: Vec::new(), sids: Vec::new() })
    }

    pub(crate) fn prefix(&mut self, mut reach: Reach, sids: &[sr::PrefixSid], microtap_sids: &[sr::PrefixSid]) {
        let (router, is_own) = (&mut self.router, !reach.down && reach.route_type == RouteType::IntraArea);
        for &sr::PrefixSid { flags, algorithm, sid } in sids {
            let sr::Sid::Index(index) = sid else {
                router.leave_unused(advertised(sid), "Prefix-SID", "it is a local label, and not an index");
                continue;
            };
            let protocols = Flags::of(router.source.protocol);
            let sid = PrefixSid { index, last_hop: protocols.last_hop(flags), can_tap: flags & Flags::TAP != 0 };
            match algorithm {
                Algorithm::SPF if reach.sid.is_some() => {}
                Algorithm::SPF => (reach.sid, reach.sid_role) = (Some(sid), protocols.role(flags, reach.sid_role)),
                _ => _ = router.algorithms.entry(algorithm).or_default().prefix_sids.entry(reach.prefix).or_insert(sid),
            }
        }
        for given in microtap_sids.iter().take(Router::MOST_OF_A_KIND).filter(|_| is_own) {
            match (given.algorithm, given.sid) {
                (Algorithm::SPF, sr::Sid::Index(index)) => _ = add_microtap_index(router, index),
                (_, sid) => {
                    router.leave_unused(advertised(sid), "MicroTap-SID", "only an index of algorithm 0 is used")
                }
            }
        }
        router.prefixes.push(reach);
    }

    /// Gives whether it is the router's own, and not one that it only passes on.
    pub(crate) fn locator(&mut self, reach: Reach, algorithm: Algorithm, can_tap: bool, is_leaked: bool) -> bool {
        let (IpNet::V6(prefix), router) = (reach.prefix, &mut self.router) else { return false };
        let is_own = !is_leaked && !reach.down && reach.route_type == RouteType::IntraArea;
        router.other_locators.extend((!is_own || algorithm != Algorithm::SPF).then_some(prefix));
        let (locators, prefixes) = match algorithm {
            Algorithm::SPF => (&mut router.locators, &mut self.fallbacks),
            _ => {
                let flex = router.algorithms.entry(algorithm).or_default();
                (&mut flex.locators, &mut flex.prefixes)
            }
        };
        // A prefix with a higher metric is not for routing (RFC 5305 section 4).
        if reach.metric <= MAX_PATH_METRIC && prefixes.last() != Some(&reach) {
            prefixes.push(reach);
        }
        if is_own && locators.len() < Router::MOST_OF_A_KIND && locators.iter().all(|known| known.prefix != prefix) {
            locators.push(Locator { prefix, can_tap });
        }
        is_own
    }

    pub(crate) fn definition(&mut self, part: Definition) {
        match self.router.definitions.iter_mut().find(|known| known.algorithm == part.algorithm) {
            Some(known) => known.absorb(part),
            None => self.router.definitions.push(part),
        }
    }

    /// Any but End.X. `under` is the locator that it came with.
    pub(crate) fn sid(&mut self, sid: Sid, under: Option<Ipv6Net>) {
        match under.filter(|locator| !locator.contains(&sid.address)) {
            Some(locator) => {
                self.router.leave_unused(
                    Advertised::Address(sid.address),
                    sid.behavior,
                    format!("it is not under its locator {locator}"),
                );
            }
            None => self.sids.push(sid),
        }
    }

    /// Once all is read, puts the rest into the router.
    pub(crate) fn finish(&mut self) {
        let Self { router, algorithms, fallbacks, sids } = self;
        let mut known: BTreeSet<_> = router.prefixes.iter().map(|reach| (reach.topology, reach.prefix)).collect();
        fallbacks.retain(|reach| known.insert((reach.topology, reach.prefix)));
        router.prefixes.append(fallbacks);
        let mut seen = BTreeSet::new();
        sids.retain(|sid| seen.insert(sid.address.to_bits()));
        let holds =
            |locators: &[Locator], sid: &Sid| locators.iter().any(|locator| locator.prefix.contains(&sid.address));
        for sid in Vec::from_iter(sids.extract_if(.., |sid| !holds(&router.locators, sid))) {
            match router.algorithms.values_mut().find(|flex| holds(&flex.locators, &sid)) {
                Some(flex) => flex.sids.push(sid),
                None => router.leave_unused(Advertised::Address(sid.address), sid.behavior, NO_LOCATOR),
            }
        }
        router.sids = std::mem::take(sids);
        for (algorithm, flex) in std::mem::take(&mut router.algorithms) {
            let why = match algorithm.is_flexible() {
                true if algorithms.contains(&algorithm) => {
                    router.algorithms.insert(algorithm, flex);
                    continue;
                }
                true => format!("its router does not take part in algorithm {algorithm}"),
                false => format!("algorithm {algorithm} is not supported"),
            };
            flex.prefix_sids
                .values()
                .for_each(|sid| router.leave_unused(Advertised::Index(sid.index), "Prefix-SID", &why));
            flex.sids.iter().for_each(|sid| router.leave_unused(Advertised::Address(sid.address), sid.behavior, &why));
        }
        algorithms.iter().filter(|it| it.is_flexible()).for_each(|it| _ = router.algorithms.entry(*it).or_default());
    }
}

pub(crate) const MAX_PATH_METRIC: u32 = 0xfe00_0000;
/// RFC 9352 sections 7.2 and 8.
pub(crate) const NO_LOCATOR: &str = "it is under none of its router's locators of that algorithm";

/// A locator that was leaked up need not be marked. Its owner is the router that has it at level 1.
pub(crate) fn disown_leaked_locators(link_state: &mut LinkState) {
    let at_level_1 = |router: &Router, locator: Ipv6Net| {
        let is_it =
            |reach: &Reach| reach.prefix == IpNet::V6(locator) && reach.topology.level == Level::L1 && !reach.down;
        router.prefixes.iter().any(is_it)
    };
    let owned: BTreeSet<Ipv6Net> = (link_state.routers.iter())
        .flat_map(|router| {
            router.locators.iter().map(|locator| locator.prefix).filter(|prefix| at_level_1(router, *prefix))
        })
        .collect();
    for router in &mut link_state.routers {
        let locators = router.locators.iter().map(|locator| locator.prefix);
        let leaked: Vec<Ipv6Net> =
            locators.filter(|prefix| owned.contains(prefix) && !at_level_1(router, *prefix)).collect();
        router.locators.retain(|locator| !leaked.contains(&locator.prefix));
        router.sids.retain(|sid| leaked.iter().all(|prefix| !prefix.contains(&sid.address)));
    }
}
