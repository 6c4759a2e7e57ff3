//! The tables `label` and `local_label_1` to `local_label_5`.

use std::collections::BTreeMap;

use segscope_model::{LabelAction, LabelRoute};
use segscope_p4runtime::ActionCall;
use segscope_p4src::Feature;
use segscope_p4src::contract::ADJACENT_TAPS;
use segscope_wire::mpls::{ENTROPY_LABEL_INDICATOR, MNA_LABEL};

use super::next_hop::NextHop;
use super::tap::Sessions;
use super::{Planner, exact};

/// The labels that a headend can put on top, and where each leads.
pub(super) type FirstLabels = BTreeMap<u32, NextHop>;

impl Planner<'_> {
    pub(super) fn labels(
        &mut self,
        local: &BTreeMap<u32, LabelAction>,
        routes: &[LabelRoute],
        sessions: &Sessions,
    ) -> FirstLabels {
        let mut first_labels = FirstLabels::new();
        let mut add = |this: &mut Self, label: u32, action, next_hop: NextHop| {
            this.add(exact("label", "label", label), ActionCall::new(action, [("next_hop", next_hop.into())]));
            first_labels.insert(label, next_hop);
        };
        for route in routes.iter().filter(|route| !local.contains_key(&route.label)) {
            let next_hop = self.next_hop_of_label(route);
            add(self, route.label, "switch_label", next_hop);
        }
        // One of the node's own that a pass has not taken in gets another pass.
        if !local.is_empty() {
            add(self, ENTROPY_LABEL_INDICATOR, "switch_label", NextHop::RECIRCULATE);
        }
        if !local.is_empty() && self.has(Feature::Mna) {
            add(self, MNA_LABEL, "switch_label", NextHop::RECIRCULATE);
            self.add(exact("local_label_1", "label", MNA_LABEL), ActionCall::new("mna_label", self.tsf_params(0)));
        }
        for (label, action) in local {
            if let LabelAction::Assigned(assigned) = action {
                let Some(on_top) = self.assigned_label(assigned) else { continue };
                self.add(exact("local_label_1", "label", *label), on_top);
            }
            let (name, next_hop) = match action {
                LabelAction::Cross(adjacency) => ("switch_label", self.next_hop_popping_to(adjacency)),
                LabelAction::Deliver(monitor) => ("pop_label", self.next_hop_by_port(self.monitor_port(monitor))),
                _ => ("switch_label", NextHop::RECIRCULATE),
            };
            add(self, *label, name, next_hop);
            match action {
                LabelAction::Pop => self.add(exact("local_label_1", "label", *label), ActionCall::new("own_label", [])),
                LabelAction::Tap(_) | LabelAction::SkipTap => self.tap_label(*label, sessions.of_label(action)),
                _ => {}
            }
        }
        first_labels
    }

    fn tap_label(&mut self, label: u32, session: u8) {
        for place in 1..=ADJACENT_TAPS + 1 {
            let action = ActionCall::new(format!("tap_label_{place}"), [("monitor", session.into())]);
            self.add(exact(format!("local_label_{place}"), "label", label), action);
        }
    }
}
