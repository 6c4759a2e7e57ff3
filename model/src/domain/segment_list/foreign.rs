//! The paths of a headend that is not ours, which a PCE tells it.

use std::net::Ipv6Addr;

use super::{Compiler, Step};
use crate::domain::packing::pack;
use crate::domain::{Domain, TapId, TapOrder};
use crate::link_state::RouterId;
use crate::network::{DataPlane, Policy, Tap, Traffic, Waypoint};

/// In the order of travel. The first label is in the headend's own SRGB.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ForeignPath {
    Labels(Vec<u32>),
    Segments(Vec<Ipv6Addr>),
}

/// A path with taps on it, and why each tap that is not among them is not.
type Tapped = (ForeignPath, Vec<Result<(), String>>);

impl ForeignPath {
    pub fn depth(&self) -> usize {
        match self {
            Self::Labels(labels) => labels.len(),
            Self::Segments(segments) => segments.len(),
        }
    }
}

impl Domain {
    /// The IGP's own path to the router that has an address. An error is a sentence for the user.
    pub fn shortest_path(&self, headend: &str, to: std::net::IpAddr, by: DataPlane) -> Result<ForeignPath, String> {
        let mut compiler = Compiler::new(self, headend, by, true)?;
        let owner = compiler.owner_of(&[to.into()])?.ok_or_else(|| format!("{to} is not the address of one node"))?;
        compiler.steps.push(Step::Visit(owner, Vec::new()));
        compiler.check_reach().and_then(|()| compiler.foreign_path())
    }

    /// A policy's path with its own taps and then those of the orders, as far as `depth` SIDs allow. Also gives its last node.
    pub fn tap_policy(&self, policy: &Policy, orders: &[&TapOrder], depth: usize) -> Result<(Tapped, &str), String> {
        let compiler = Compiler::following(self, policy)?;
        let (end, path) = (compiler.name(compiler.end()), compiler.path_within(depth)?);
        let own: Vec<_> = policy.taps.iter().map(|tap| TapOrder::new(TapId(0), &policy.at, &tap.at, &tap.to)).collect();
        Ok((compiler.tap_each(path, &own.iter().chain(orders.iter().copied()).collect::<Vec<_>>(), depth), end))
    }

    /// The same for a path that the headend has reported. With no order carried out, it is that path.
    pub fn tap_path(&self, headend: &str, path: &ForeignPath, orders: &[&TapOrder], depth: usize) -> Tapped {
        let mut readings = std::iter::once(self).chain(self.views()).map(|view| Compiler::reading(view, headend, path));
        let first = readings.next().unwrap_or(Err(String::new()));
        match first.or_else(|why| readings.flatten().next().ok_or(why)) {
            Ok(compiler) => compiler.tap_each(path.clone(), orders, depth),
            Err(why) => (path.clone(), vec![Err(format!("its path cannot be followed: {why}")); orders.len()]),
        }
    }
}

impl<'a> Compiler<'a> {
    fn reading(domain: &'a Domain, headend: &str, path: &ForeignPath) -> Result<Self, String> {
        let dataplane = if matches!(path, ForeignPath::Labels(_)) { DataPlane::Mpls } else { DataPlane::Srv6 };
        let mut compiler = Self::new(domain, headend, dataplane, true)?;
        match path {
            ForeignPath::Labels(labels) => {
                labels.iter().try_for_each(|label| compiler.step_of(*label).map(|step| compiler.steps.push(step)))?;
            }
            ForeignPath::Segments(segments) => {
                for (sid, place) in segments.iter().zip(1..) {
                    let step = compiler.step(&Waypoint::Sid(*sid), &Traffic::default(), false)?;
                    // Where an unknown one leads is not known, unless the path ends in it.
                    if matches!(step, Step::Opaque(..))
                        && (place < segments.len() || domain.final_address(*sid) != *sid)
                    {
                        return Err(format!("{sid} is no End or End.X SID"));
                    }
                    compiler.steps.push(step);
                }
            }
        }
        if compiler.steps.is_empty() {
            return Err("it has no SID".into());
        }
        compiler.check_reach().map(|()| compiler)
    }

    /// What a label does at the end of the steps so far.
    fn step_of(&self, label: u32) -> Result<Step<'a>, String> {
        let (link_state, here) = (&self.domain.link_state, self.end());
        let is_its = |id: &RouterId| {
            link_state.node_sid(*id).is_some_and(|(_, sid)| link_state[here].label(sid.index) == Some(label))
        };
        let link = link_state[here].adjacencies.iter().find(|adjacency| adjacency.labels.contains(&label));
        let node = || link_state.iter().map(|(id, _)| id).find(is_its).map(|id| Step::Visit(id, Vec::new()));
        let step = link.map(|link| Step::Cross(here, link)).or_else(node);
        step.ok_or_else(|| format!("at {}, the label {label} is no node's SID and no Adj-SID", self.name(here)))
    }

    /// The headend adds the SID that decapsulates by itself.
    fn foreign_path(&self) -> Result<ForeignPath, String> {
        if self.dataplane == DataPlane::Mpls {
            let labels = self.labels()?;
            return self.check_depth(labels.len()).map(|()| ForeignPath::Labels(labels));
        }
        let mut segments = self.segments()?;
        if let Some(Step::Visit(router, _)) = self.steps.last() {
            segments.push(self.end_sid(*router)?);
        }
        Ok(ForeignPath::Segments(pack(self.domain, &segments)))
    }

    fn path_within(&self, depth: usize) -> Result<ForeignPath, String> {
        match self.foreign_path()? {
            path if path.depth() > depth => {
                Err(format!("it needs {} SIDs, and {} can impose {depth}", path.depth(), self.name(self.headend)))
            }
            path => Ok(path),
        }
    }

    /// An order that cannot be carried out costs no other its tap.
    fn tap_each(mut self, mut path: ForeignPath, orders: &[&TapOrder], depth: usize) -> Tapped {
        let carry_out = |order: &&TapOrder| {
            self.domain.check_ends(order)?;
            let (mut with_it, tap) =
                (self.clone(), Tap { line: 0, at: order.at.clone(), to: order.to.clone(), sample: None });
            with_it.ordered_tap(&tap, order.steer)?;
            path = with_it.path_within(depth)?;
            self = with_it;
            Ok(())
        };
        let outcomes = orders.iter().map(carry_out).collect();
        (path, outcomes)
    }
}
