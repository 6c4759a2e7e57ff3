//! The table `my_sid`.

use ipnet::IpNet;
use segscope_model::sid::Flavors;
use segscope_model::{LocalAction, LocalSid};
use segscope_p4runtime::{ActionCall, Value};

use super::route::Routes;
use super::tap::Sessions;
use super::{Planner, lpm};

impl Planner<'_> {
    pub(super) fn my_sids(&mut self, sids: &[LocalSid], sessions: &Sessions, routes: &Routes) {
        let key = |prefix: IpNet| lpm("my_sid", "sid", prefix);
        let router = &self.domain.link_state()[self.router];
        for locator in router.all_locators() {
            self.add(key(locator.prefix.into()), ActionCall::new("unknown_sid", []));
            let own = router.prefixes.iter().map(|reach| reach.prefix).filter(|prefix| prefix.prefix_len() == 128);
            for address in own.filter(|address| {
                IpNet::V6(locator.prefix).contains(address) && address.addr() != locator.prefix.addr()
            }) {
                self.add(key(address), ActionCall::new("own_address", []));
            }
        }
        for sid in sids {
            if let Some(action) = self.sid_action(sid, sessions, routes) {
                self.add(key(sid.prefix.into()), action);
            }
        }
    }

    fn sid_action(&mut self, sid: &LocalSid, sessions: &Sessions, routes: &Routes) -> Option<ActionCall> {
        let csids = ("csids", Value::from(sid.csids));
        let flavored =
            |Flavors { psp, usp, usd }| [csids, ("psp", psp.into()), ("usp", usp.into()), ("usd", usd.into())];
        Some(match sid.action {
            LocalAction::End(flavors) => ActionCall::new("end", flavored(flavors)),
            LocalAction::EndX(flavors, adjacency) => {
                let next_hop = ("next_hop", self.next_hop_to(adjacency).into());
                ActionCall::new("end_x", flavored(flavors).into_iter().chain([next_hop]))
            }
            LocalAction::Dt4 => ActionCall::new("end_dt4", []),
            LocalAction::Dt6 => ActionCall::new("end_dt6", []),
            LocalAction::Dt46 => ActionCall::new("end_dt46", []),
            LocalAction::Tsf => ActionCall::new("end_tsf", [csids].into_iter().chain(self.tsf_params(16))),
            LocalAction::Assigned(assigned) => self.assigned_sid(assigned, csids)?,
            LocalAction::Tef(recipient) => self.end_b6_tef(sid.csids, recipient, routes)?,
            LocalAction::Tap(_) | LocalAction::SkipTap => {
                ActionCall::new("end_tap", [csids, ("monitor", sessions.of(sid).into())])
            }
            LocalAction::Deliver(monitor) => {
                let next_hop = self.next_hop_by_port(self.monitor_port(monitor));
                ActionCall::new("end_tap_deliver", [("next_hop", next_hop.into())])
            }
            _ => return None,
        })
    }
}
