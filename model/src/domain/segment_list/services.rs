//! Segment lists with the SIDs that the file assigns: those of services, bindings and paths.

use super::{Compiler, SegmentList, Step, router_named};
use crate::domain::packing::Segment;
use crate::domain::{Domain, LocalAction};
use crate::link_state::RouterId;
use crate::network::{Assigned, Purpose};

impl Domain {
    /// The list that takes a service's packets from one of its nodes to another. An error is a sentence for the user.
    pub fn service_list(&self, service: &str, from: &str, to: &str) -> Result<SegmentList, String> {
        Compiler::serving(self, service, from, to)?.list()
    }

    /// The line of each service that cannot be carried, and why.
    pub(in crate::domain) fn check_services(&self) -> Vec<(u32, String)> {
        let refusals = self.network.services.iter().filter_map(|(name, service)| {
            let mut ring =
                service.nodes.iter().zip(service.nodes.iter().cycle().skip(1)).filter(|(from, to)| from != to);
            let why = ring.find_map(|(from, to)| self.service_list(name, from, to).err())?;
            Some((service.line, format!("the service {name} cannot be carried: {why}")))
        });
        refusals.collect()
    }

    pub(super) fn service_sid(&self, service: &str, node: &str) -> Result<&Assigned, String> {
        let found =
            self.network.nodes.get(node).and_then(|node| node.assigned_to(&Purpose::Service(service.to_owned())));
        found.ok_or_else(|| format!("{node} has no host of {service}"))
    }
}

impl<'a> Compiler<'a> {
    pub(super) fn serving(domain: &'a Domain, service: &str, from: &str, to: &str) -> Result<Self, String> {
        let ending = domain.service_sid(service, to)?;
        Ok(Self { ending: Some(ending), ..Self::between(domain, from, &[], to, ending.dataplane)? })
    }

    pub(super) fn bound(&self, name: &str) -> Result<Step<'a>, String> {
        let policy = self.domain.network.policy_named(name)?;
        let binding = self.domain.network.nodes[&policy.at].assigned_to(&Purpose::Binding(name.to_owned()));
        match binding.zip(policy.end.as_ref()) {
            None => Err(format!("the policy {name} is no waypoint, unless it has `binding_sid: true`")),
            Some(_) if policy.dataplane != self.dataplane => {
                Err(format!("the binding SID of {name} is of the other data plane"))
            }
            Some((binding, end)) => {
                Ok(Step::Bound(router_named(self.domain, &policy.at)?, binding, router_named(self.domain, end)?))
            }
        }
    }

    pub(super) fn assigned_sid(&self, router: RouterId, assigned: &'a Assigned) -> Result<Segment<'a>, String> {
        let sid =
            self.sid(router, "locator with room for its SID", |action| action == LocalAction::Assigned(assigned))?;
        Ok(Segment::Known(router, sid))
    }

    pub(super) fn assigned_label(&self, router: RouterId, assigned: &Assigned) -> Result<u32, String> {
        let srlb =
            self.domain.link_state[router].srlb().ok_or_else(|| format!("{} has no labels", self.name(router)))?;
        Ok(srlb.first + assigned.id.label_offset())
    }
}
