//! The table `trace_interface`.

use segscope_p4runtime::ActionCall;
use segscope_p4src::Feature;
use segscope_wire::TimeFormat;

use super::{Planner, exact};

impl Planner<'_> {
    pub(super) fn trace(&mut self) {
        if !self.has(Feature::PathTracing) {
            return;
        }
        self.plan.clocks.push(("tx", TimeFormat::Ptp));
        for (port, used) in &self.node.ports {
            if let Some(id) = used.interface_id {
                let action =
                    ActionCall::new("push_mcd", [("interface_id", id.into()), ("shift", used.time_shift.into())]);
                self.add(exact("trace_interface", "port", port.0), action);
            }
        }
    }
}
