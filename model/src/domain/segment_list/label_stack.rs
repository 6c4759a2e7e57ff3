//! From the steps of a way to the labels that do them. Each is in the SRGB of the router that reads it.

use super::{Compiler, Step};
use crate::link_state::RouterId;

impl Compiler<'_> {
    pub(super) fn labels(&self) -> Result<Vec<u32>, String> {
        let (mut labels, mut here) = (Vec::new(), self.headend);
        for step in &self.steps {
            if step.start() != here {
                labels.push(self.node_label(here, step.start())?);
            }
            here = step.start();
            match step {
                Step::Visit(_, monitors) => {
                    for monitor in monitors {
                        let by_index = monitor.index.and_then(|index| self.domain.link_state[here].label(index));
                        let label = if monitor.router == here { monitor.local_label } else { by_index };
                        labels.push(
                            label.ok_or_else(|| format!("{} has no label for {}", self.name(here), monitor.name))?,
                        );
                    }
                }
                Step::Cross(_, adjacency) => labels.extend(adjacency.labels.first()),
                Step::Bound(_, binding, _) => labels.push(self.assigned_label(here, binding)?),
                Step::Opaque(_, sid) => return Err(format!("{sid} is an SRv6 SID")),
            }
            here = step.end();
        }
        if labels.is_empty() {
            labels.push(self.node_label(here, here)?);
        }
        Ok(labels)
    }

    pub(super) fn check_depth(&self, count: usize) -> Result<(), String> {
        match self.domain.network.profile.max_labels {
            most if count > most.into() => {
                Err(format!("it needs {count} labels, and the profile's max_labels is {most}"))
            }
            _ => Ok(()),
        }
    }

    fn node_label(&self, reader: RouterId, node: RouterId) -> Result<u32, String> {
        let link_state = &self.domain.link_state;
        let label = link_state.node_sid(node).and_then(|(_, sid)| link_state[reader].label(sid.index));
        let is_switched = |label: &u32| reader == node || link_state.labels(reader).iter().any(|it| it.label == *label);
        label.filter(is_switched).ok_or_else(|| format!("{} has no label for {}", self.name(reader), self.name(node)))
    }
}
