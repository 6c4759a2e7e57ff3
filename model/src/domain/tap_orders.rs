//! Taps of less than a whole policy: those that were ordered by command, and the file's samples.
//!
//! An order splits off the part of each policy that it matches, and of the traffic that no policy steers. A
//! part goes the way of what it was split from, so no policy is widened, shadowed or even rewritten.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use segscope_p4src::Feature;

use super::segment_list::Compiler;
use super::{Domain, SegmentList};
use crate::network::{Policy, Sample, Tap, Traffic};
use crate::{Expression, suggest};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct TapId(pub u32);

impl fmt::Display for TapId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TapOrder {
    pub id: TapId,
    /// The node that picks the packets, and puts the tap SID on them.
    pub headend: String,
    /// The tapping node.
    pub at: String,
    /// A monitor's name.
    pub to: String,
    /// Only what this policy steers.
    pub policy: Option<String>,
    /// Only what this matches.
    pub matching: Option<Expression>,
    pub sample: Option<Sample>,
    /// The packets may be sent another way, so that they pass the tapping node.
    pub steer: bool,
}

impl TapOrder {
    /// Of all that the headend takes in.
    pub fn new(id: TapId, headend: &str, at: &str, to: &str) -> Self {
        Self {
            id,
            headend: headend.into(),
            at: at.into(),
            to: to.into(),
            policy: None,
            matching: None,
            sample: None,
            steer: false,
        }
    }

    fn alternatives(&self) -> Vec<Traffic> {
        let all = self.matching.as_ref().map_or_else(|| vec![Traffic::default()], |it| it.alternatives.clone());
        all.into_iter().map(|traffic| Traffic { sample: self.sample, ..traffic }).collect()
    }

    fn tap(&self) -> Tap {
        Tap { line: 0, at: self.at.clone(), to: self.to.clone(), sample: self.sample }
    }
}

/// Packets that the same orders tap. Where parts of one policy overlap, the one with the most orders wins.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TappedPart {
    /// `None` for packets that no policy steers.
    pub policy: Option<String>,
    pub traffic: Traffic,
    /// From one to [`Self::MOST_ORDERS`].
    pub orders: Vec<TapId>,
    pub list: SegmentList,
}

impl TappedPart {
    /// Whether it is taken from this list of a policy.
    pub fn is_of(&self, policy: &Policy) -> bool {
        self.policy.as_ref() == Some(&policy.name) && self.traffic.flows == policy.traffic.flows
    }

    pub const MOST_ORDERS: usize = 15;
}

/// What became of the orders.
#[derive(Debug, Clone, Default)]
pub(super) struct Tapping {
    parts: Vec<TappedPart>,
    /// Every order, and why some or all of it is not carried out.
    faults: BTreeMap<TapId, Option<String>>,
}

/// Packets, and the orders that match them all.
type Share<'o> = (Traffic, Vec<&'o TapOrder>);

impl Domain {
    /// The same, with one headend carrying out those of the orders that are its own, in place of any before.
    pub fn with_taps(mut self, headend: &str, orders: &[TapOrder]) -> Self {
        self.tapping.insert(headend.to_owned(), self.carry_out(headend, orders));
        self
    }

    pub(super) fn split_samples(&mut self) {
        let has_sample = |policy: &&Policy| {
            self.segment_list(policy).is_some() && policy.taps.iter().any(|tap| tap.sample.is_some())
        };
        let headends: BTreeSet<_> = self.network.policies.iter().filter(has_sample).map(|policy| &policy.at).collect();
        self.tapping = headends.into_iter().map(|headend| (headend.clone(), self.carry_out(headend, &[]))).collect();
    }

    /// As orders, with IDs that no command's reaches.
    fn samples(&self) -> Vec<TapOrder> {
        let taps = self
            .network
            .policies
            .iter()
            .filter(|policy| policy.list == 0)
            .flat_map(|policy| policy.taps.iter().map(move |tap| (policy, tap)));
        let order = |((policy, tap), id): ((&Policy, &Tap), u32)| TapOrder {
            policy: Some(policy.name.clone()),
            sample: tap.sample,
            ..TapOrder::new(TapId(id), &policy.at, &tap.at, &tap.to)
        };
        taps.filter(|(_, tap)| tap.sample.is_some()).zip(1 << 31..).map(order).collect()
    }

    fn carry_out(&self, headend: &str, orders: &[TapOrder]) -> Tapping {
        let samples = self.samples();
        let (own, elsewhere): (Vec<_>, _) = samples.iter().chain(orders).partition(|order| order.headend == headend);
        let faults = own.iter().map(|order| (order.id, self.check_names(order).err())).collect();
        let mut splitter = Splitter { domain: self, headend, elsewhere, made: Tapping { parts: Vec::new(), faults } };
        let sound: Vec<_> = own.into_iter().filter(|order| splitter.made.faults[&order.id].is_none()).collect();
        splitter.split(&sound);
        for order in sound {
            if !splitter.made.parts.iter().any(|part| part.orders.contains(&order.id)) {
                let policy = order.policy.as_deref().unwrap_or("it");
                splitter.blame(order, format!("{policy} steers none of these packets"));
            }
        }
        splitter.made
    }

    pub fn tapped_parts(&self, headend: &str) -> &[TappedPart] {
        self.tapping.get(headend).map_or(&[], |tapping| &tapping.parts)
    }

    /// `None` for an order that it was not given. Else whether all of it is carried out, or why not.
    pub fn outcome_of(&self, order: TapId) -> Option<Result<(), &str>> {
        self.tapping
            .values()
            .find_map(|tapping| tapping.faults.get(&order))
            .map(|fault| fault.as_deref().map_or(Ok(()), Err))
    }

    /// Its node and its monitor.
    pub(super) fn check_ends(&self, order: &TapOrder) -> Result<(), String> {
        if !self.network.profile.has(Feature::MicroTap) {
            return Err("`microtap` is not among the profile's features".into());
        }
        if self.network.nodes.contains_key(&order.at) && self.link_state.find(&order.at).is_none() {
            return Err(format!("{} is out of reach", order.at));
        }
        among("node", &order.at, self.link_state.routers.iter().map(|router| router.name.as_str()))?;
        let learned = self.monitors.iter().map(|monitor| &monitor.name).filter(|name| name.contains(':'));
        among("monitor", &order.to, self.network.monitors.keys().chain(learned).map(String::as_str))
    }

    fn check_names(&self, order: &TapOrder) -> Result<(), String> {
        self.check_ends(order)?;
        let Some(name) = &order.policy else { return Ok(()) };
        among("policy", name, self.network.policies.iter().map(|policy| policy.name.as_str()))?;
        match self.network.policies.iter().find(|policy| policy.name == *name) {
            Some(policy) if policy.at != order.headend => {
                Err(format!("the headend of {name} is {}, and not {}", policy.at, order.headend))
            }
            Some(policy) if self.segment_list(policy).is_none() => Err(format!("{name} cannot be used just now")),
            _ => Ok(()),
        }
    }
}

fn among<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Result<(), String> {
    match known.clone().any(|it| it == name) {
        true => Ok(()),
        false => Err(format!("there is no {kind} `{}`; {}", name.escape_debug(), suggest(name, known))),
    }
}

struct Splitter<'a> {
    domain: &'a Domain,
    headend: &'a str,
    /// The orders of other headends.
    elsewhere: Vec<&'a TapOrder>,
    made: Tapping,
}

impl<'a> Splitter<'a> {
    /// The first fault stays.
    fn blame(&mut self, order: &TapOrder, why: String) {
        self.made.faults.entry(order.id).or_default().get_or_insert(why);
    }

    fn split(&mut self, orders: &[&TapOrder]) {
        let Self { domain, headend, .. } = *self;
        let policies = domain.network.policies.iter().filter(|policy| policy.at == headend);
        let policies: Vec<&Policy> = policies.filter(|policy| domain.segment_list(policy).is_some()).collect();
        for place in 0..=policies.len() {
            let (earlier, policy) = (&policies[..place], policies.get(place).copied());
            let mut shares = vec![(policy.map(|policy| policy.traffic.clone()).unwrap_or_default(), Vec::new())];
            let is_meant =
                |order: &&&TapOrder| order.policy.is_none() || order.policy.as_ref() == policy.map(|p| &p.name);
            for order in orders.iter().filter(is_meant) {
                match divide(&shares, order, earlier) {
                    more if more.len() > domain.network.profile.tables.policies as usize
                        || more.iter().any(|(_, orders)| orders.len() > TappedPart::MOST_ORDERS) =>
                    {
                        self.blame(order, "it overlaps with too many other taps".into());
                    }
                    more => shares = more,
                }
            }
            for (traffic, orders) in shares.into_iter().filter(|(_, orders)| !orders.is_empty()) {
                let list = self.list(policy, &traffic, &orders);
                let (policy, orders) = (policy.map(|it| it.name.clone()), orders.iter().map(|it| it.id).collect());
                self.made.parts.extend(list.map(|list| TappedPart { policy, traffic, orders, list }));
            }
        }
    }

    /// Under a header, packets pass nodes unseen. That must cost no policy and no older tap.
    fn check_rivals(
        &self,
        traffic: &Traffic,
        oldest: Option<TapId>,
        is_passed: impl Fn(&str) -> bool,
    ) -> Result<(), String> {
        let policies = self.domain.network.policies.iter().filter(|policy| policy.at != self.headend);
        let policies = policies.filter(|policy| policy.traffic.intersection(traffic).is_some());
        let policies = policies.map(|it| (&it.at, format!("the policy {}", it.name), vec![it.traffic.clone()]));
        let older = self.elsewhere.iter().filter(|order| order.policy.is_none() && Some(order.id) < oldest);
        let mut rivals = policies.chain(older.map(|it| (&it.headend, format!("tap {}", it.id), it.alternatives())));
        let overlaps = |theirs: &[Traffic]| theirs.iter().any(|theirs| theirs.intersection(traffic).is_some());
        match rivals.find(|(node, _, theirs)| overlaps(theirs) && is_passed(node)) {
            Some((node, what, _)) => {
                Err(format!("{node} picks some of these packets for {what}, so tap them from there"))
            }
            None => Ok(()),
        }
    }

    /// An order that cannot be carried out costs no other its tap. `None` if none can.
    fn list(&mut self, policy: Option<&Policy>, traffic: &Traffic, orders: &[&TapOrder]) -> Option<SegmentList> {
        let started = match policy {
            Some(policy) => Compiler::like(self.domain, policy),
            None => Compiler::as_routed(self.domain, self.headend, traffic).and_then(|way| {
                let oldest = orders.iter().map(|order| order.id).min();
                self.check_rivals(traffic, oldest, |node| way.may_pass(node)).map(|()| way)
            }),
        };
        let mut compiler =
            started.map_err(|why| orders.iter().for_each(|order| self.blame(order, why.clone()))).ok()?;
        // Steering comes last, so that it never takes the packets away from another tap.
        let (mut orders, mut list) = (orders.to_vec(), None);
        orders.sort_by_key(|order| order.steer);
        for order in orders {
            let mut with_it = compiler.clone();
            with_it.go_on_to(&order.at, traffic);
            let tapped = with_it
                .ordered_tap(&order.tap(), order.steer)
                .and_then(|()| self.check_rivals(traffic, Some(order.id), |node| with_it.hides_from(&compiler, node)));
            match tapped.and_then(|()| with_it.list()) {
                Ok(longer) => (compiler, list) = (with_it, Some(longer)),
                Err(why) => self.blame(order, why),
            }
        }
        list
    }
}

/// Each share, and beside it what the order matches of it. What the `earlier` policies take is left out.
fn divide<'o>(shares: &[Share<'o>], order: &'o TapOrder, earlier: &[&Policy]) -> Vec<Share<'o>> {
    let (alternatives, mut divided) = (order.alternatives(), Vec::new());
    for (traffic, orders) in shares {
        if !alternatives.iter().any(|alternative| traffic.is_within(alternative)) {
            divided.push((traffic.clone(), orders.clone()));
        }
        let matched = alternatives.iter().filter_map(|alternative| traffic.intersection(alternative));
        for matched in matched.filter(|it| !earlier.iter().any(|policy| it.is_within(&policy.traffic))) {
            let share = (matched, [orders, &[order][..]].concat());
            divided.extend((!divided.contains(&share)).then_some(share));
        }
    }
    divided
}
