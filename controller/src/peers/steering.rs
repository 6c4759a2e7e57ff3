//! What each path of a foreign headend should be. This is a pure function.

use std::collections::BTreeMap;
use std::net::IpAddr;

use segscope_model::network::{DataPlane, Policy};
use segscope_model::{Domain, ForeignPath, TapId, TapOrder};
use segscope_routing::pcep::{Lsp, Session, Wish};
use segscope_wire::pcep::{Path, Request, SetupType};

use crate::taps::Remembered;

pub(super) const NO_LINK_STATE: &str = "the controller has no link state yet";

/// For one path.
pub(super) struct Steering {
    pub(super) name: String,
    /// With none, it is left as it is.
    pub(super) wish: Option<Wish>,
    /// Why the wish is less than what the file asks for.
    pub(super) fault: Option<String>,
    /// Its orders, and why each that the wish leaves out is left out.
    pub(super) taps: Vec<(TapId, Result<(), String>)>,
    /// To be stored before the wish is pursued, so that a restart can undo it.
    pub(super) to_remember: Option<Remembered>,
    /// Once the wish is fulfilled, nothing of ours is left there.
    pub(super) is_last: bool,
}

fn to_wire(path: ForeignPath) -> Path {
    match path {
        ForeignPath::Labels(labels) => Path::Labels(labels),
        ForeignPath::Segments(segments) => Path::Segments(segments),
    }
}

fn from_wire(path: Path) -> ForeignPath {
    match path {
        Path::Labels(labels) => ForeignPath::Labels(labels),
        Path::Segments(segments) => ForeignPath::Segments(segments),
    }
}

/// A headend's request gets the IGP's own path. An error is a sentence for the user.
pub(super) fn answer(domain: &Domain, headend: &str, request: &Request) -> Result<Path, String> {
    let dataplane = match request.setup_type {
        _ if request.has_constraints => return Err("it has constraints, and we compute only shortest paths".into()),
        SetupType::SR_MPLS => DataPlane::Mpls,
        SetupType::SRV6 => DataPlane::Srv6,
        _ => return Err("it is not for Segment Routing".into()),
    };
    domain.shortest_path(headend, request.destination.ok_or("it has no end points")?, dataplane).map(to_wire)
}

pub(super) struct Situation<'a> {
    /// The file's, until there is a link state.
    pub(super) domain: &'a Domain,
    pub(super) has_link_state: bool,
    pub(super) headend: &'a str,
    pub(super) session: &'a Session,
    /// Of every headend.
    pub(super) orders: &'a [TapOrder],
    pub(super) remembered: &'a BTreeMap<String, Remembered>,
}

impl Situation<'_> {
    /// Of each path that the file has, that is tapped, or that still bears a change of ours.
    pub(super) fn steerings(&self) -> Vec<Steering> {
        let mut named: BTreeMap<&str, Vec<&TapOrder>> =
            self.remembered.keys().map(|name| (name.as_str(), Vec::new())).collect();
        named.extend(self.policies().map(|policy| (policy.name.as_str(), Vec::new())));
        for order in self.orders.iter().filter(|order| order.headend == self.headend) {
            named.entry(order.policy.as_deref().unwrap_or_default()).or_default().push(order);
        }
        let mut policies = BTreeMap::new();
        self.policies().for_each(|policy| _ = policies.entry(policy.name.as_str()).or_insert(policy));
        named.into_iter().map(|(name, orders)| self.steering(name, policies.get(name).copied(), &orders)).collect()
    }

    fn policies(&self) -> impl Iterator<Item = &Policy> {
        self.domain.network().policies.iter().filter(|policy| policy.at == self.headend)
    }

    fn steering(&self, name: &str, policy: Option<&Policy>, orders: &[&TapOrder]) -> Steering {
        let (lsp, remembered) = (self.session.lsp(name), self.remembered.get(name));
        let is_ours = matches!(remembered, Some(Remembered::Created { .. })) && lsp.is_none_or(|lsp| lsp.is_created);
        let planned = match (policy, lsp) {
            // Undoing needs no link state.
            _ if !self.has_link_state && (policy.is_some() || !orders.is_empty()) => Err((None, NO_LINK_STATE.into())),
            (Some(_), Some(lsp)) if !lsp.is_created => {
                Err((None, format!("{} has a path of that name itself", self.headend)))
            }
            // As at a headend of ours, a policy that cannot be followed is taken out, and so are its taps.
            (Some(policy), _) => self.of_policy(policy, orders).map_err(|why| (is_ours.then_some(Wish::Vanish), why)),
            (None, Some(lsp)) if !is_ours => self.of_lsp(lsp, remembered, orders).map_err(|why| (None, why)),
            (None, _) if orders.is_empty() => Ok(Planned { wish: Wish::Vanish, outcomes: Vec::new(), undoing: None }),
            (None, _) => {
                let why = format!("{} has no path `{}`; see `segscope show pcep`", self.headend, name.escape_debug());
                Err((is_ours.then_some(Wish::Vanish), why))
            }
        };
        let (wish, fault, mut outcomes, to_remember) = match planned {
            Ok(Planned { undoing, .. })
                if is_ours && lsp.is_some() && undoing.as_ref().is_some_and(|new| Some(new) != remembered) =>
            {
                let why = "it is being made anew, for its new end or colour".to_owned();
                (Some(Wish::Vanish), Some(why.clone()), vec![Err(why); orders.len()], None)
            }
            Ok(Planned { wish, outcomes, undoing }) => {
                (Some(wish), None, outcomes, undoing.filter(|new| Some(new) != remembered))
            }
            Err((wish, why)) => (wish, Some(why.clone()), vec![Err(why); orders.len()], None),
        };
        let of_file = outcomes.drain(..outcomes.len() - orders.len()).find_map(Result::err);
        let fault = fault.or(of_file.map(|why| format!("a tap of the file is left out: {why}")));
        let taps = orders.iter().map(|order| order.id).zip(outcomes).collect();
        Steering { name: name.into(), wish, fault, taps, to_remember, is_last: policy.is_none() && orders.is_empty() }
    }

    fn of_policy(&self, policy: &Policy, orders: &[&TapOrder]) -> Result<Planned, String> {
        let (is_mpls, color) = (policy.dataplane == DataPlane::Mpls, policy.color);
        let depth = self.session.depth(if is_mpls { SetupType::SR_MPLS } else { SetupType::SRV6 })?;
        let ((path, outcomes), end) = self.domain.tap_policy(policy, orders, depth)?;
        let [ours, theirs] = [self.headend, end].map(|node| self.domain.addresses_of(node));
        let pairs =
            theirs.iter().filter_map(|to| Some([*ours.iter().find(|from| from.is_ipv4() == to.is_ipv4())?, *to]));
        let ends: Option<[IpAddr; 2]> = pairs.min_by_key(|[_, to]| to.is_ipv4() != is_mpls);
        let ends = ends.ok_or_else(|| format!("{} and {end} need an `address` of one IP version", self.headend))?;
        let undoing = Some(Remembered::Created { endpoint: ends[1], color });
        Ok(Planned { wish: Wish::Exist { path: to_wire(path), ends, color }, outcomes, undoing })
    }

    fn of_lsp(&self, lsp: &Lsp, remembered: Option<&Remembered>, orders: &[&TapOrder]) -> Result<Planned, String> {
        // The name may have been given to a path that leads elsewhere.
        let original = match remembered {
            Some(Remembered::Original { endpoint, path }) if *endpoint == lsp.endpoint => path.clone(),
            _ if !lsp.is_delegated && !orders.is_empty() => {
                return Err(format!("{} has not delegated {} to us, so we may not change it", self.headend, lsp.name));
            }
            _ => from_wire(
                lsp.path
                    .clone()
                    .ok_or_else(|| format!("{} reports no labels and no SIDs for {}", self.headend, lsp.name))?,
            ),
        };
        let depth = self.session.depth(to_wire(original.clone()).setup_type())?;
        let (path, outcomes) = self.domain.tap_path(self.headend, &original, orders, depth);
        let undoing = (path != original).then_some(Remembered::Original { endpoint: lsp.endpoint, path: original });
        Ok(Planned { wish: Wish::Follow(to_wire(path)), outcomes, undoing })
    }
}

struct Planned {
    wish: Wish,
    /// Of the file's taps, and then of each order.
    outcomes: Vec<Result<(), String>>,
    undoing: Option<Remembered>,
}
