//! The tables `tap_copy` and `tid_2` to `tid_5`, and the monitors' clone sessions.

use std::collections::BTreeMap;

use segscope_model::network::Port;
use segscope_model::{KnownMonitor, LocalAction, LocalSid, Route, longest_match};
use segscope_p4runtime::{ActionCall, Value};
use segscope_p4src::Feature;
use segscope_p4src::contract::{ADJACENT_TAPS, LAST_MONITOR_SESSION, SESSION_FAN_OUT};
use segscope_wire::ethernet::Mac;

use super::{Planner, exact, free_id, mac};

/// The clone session of each monitor that this node can reach, by the monitor's name.
#[derive(Default)]
pub(super) struct Sessions(BTreeMap<String, u8>);

impl Sessions {
    /// 0 makes no copy.
    pub(super) fn of(&self, sid: &LocalSid) -> u8 {
        if let LocalAction::Tap(monitor) = sid.action { self.0.get(&monitor.name).copied().unwrap_or(0) } else { 0 }
    }
}

impl Planner<'_> {
    pub(super) fn taps(&mut self, sids: &[LocalSid], routes: &[Route]) -> Sessions {
        let mut sessions = Sessions::default();
        if !self.has(Feature::MicroTap) {
            return sessions;
        }
        self.plan.clone_sessions.insert(SESSION_FAN_OUT, self.node.recirculation_ports(self.target)[0]);
        for monitor in
            self.domain.monitors().iter().filter(|m| sids.iter().any(|sid| sid.action == LocalAction::Tap(m)))
        {
            let is_taken = |id| self.plan.clone_sessions.contains_key(&(id as u8));
            let session = free_id(&monitor.name, 1..=LAST_MONITOR_SESSION.into(), is_taken).map(|id| id as u8);
            if let Some((session, (port, action))) = session.zip(self.way_to(monitor, routes)) {
                self.plan.clone_sessions.insert(session, port);
                self.add(exact("tap_copy", "monitor", session), action);
                sessions.0.insert(monitor.name.clone(), session);
            }
        }

        // A TID that follows another is a C-SID by itself, as a short SID is.
        for sid in
            sids.iter().filter(|sid| sid.is_short && matches!(sid.action, LocalAction::Tap(_) | LocalAction::SkipTap))
        {
            let tid = Value::Hex(sid.prefix.addr().segments()[2].into());
            for place in 2..=ADJACENT_TAPS + 1 {
                let action = ActionCall::new(format!("tap_csid_{place}"), [("monitor", sessions.of(sid).into())]);
                self.add(exact(format!("tid_{place}"), "tid", tid), action);
            }
        }
        sessions
    }

    /// For a monitor of this node.
    pub(super) fn monitor_port(&self, monitor: &KnownMonitor) -> Option<Port> {
        self.domain.network().monitors.get(&monitor.name).map(|monitor| monitor.at.port)
    }

    /// The port that a copy leaves by, and what is put on it.
    fn way_to(&self, monitor: &KnownMonitor, routes: &[Route]) -> Option<(Port, ActionCall)> {
        let macs = |port, heard: Option<Mac>| {
            Some([("src_mac", mac(self.node.mac)), ("dst_mac", mac(heard.or_else(|| self.mac_behind(port))?))])
        };
        if monitor.router == self.router {
            let port = self.monitor_port(monitor)?;
            return Some((port, ActionCall::new("copy_to_local_monitor", macs(port, None)?)));
        }
        let sid = std::net::IpAddr::V6(monitor.global?.address);
        let route = longest_match(routes, sid.into())?;
        let (port, heard) = route.next_hops.iter().find_map(|hop| Some((hop.port?, hop.mac)))?;
        let addresses = [("src", self.domain.source_address(self.router)?.into()), ("sid", sid.into())];
        Some((port, ActionCall::new("copy_to_remote_monitor", macs(port, heard)?.into_iter().chain(addresses))))
    }
}
