//! The monitors' clone sessions, and the tables `copy_options`, `cut_session`, `tap_copy`, `tap_labels`, `delivered`,
//! and `tid_2` to `tid_5`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use segscope_model::network::{Port, SwitchKind};
use segscope_model::{KnownMonitor, LabelAction, LabelRoute, LocalAction, LocalSid, Outgoing, Route, longest_match};
use segscope_p4runtime::{ActionCall, Key, Match, Value};
use segscope_p4src::contract::{
    ADJACENT_TAPS, COPY_LABELS, LAST_MONITOR_SESSION, PACKET_OUT_HEADER, SESSION_FAN_OUT, clone_headers,
};
use segscope_p4src::{Feature, Target};
use segscope_wire::ethernet::Mac;
use segscope_wire::mpls::LabelEntry;
use segscope_wire::{TimeFormat, ioam};

use super::{Planner, exact, free_id, mac};

const ETHERNET_HEADER: u32 = 14;
const IPV6_HEADER: u16 = 40;
const COPY_TTL: u8 = 64;

/// The clone session of each monitor that this node can reach, by the monitor's name.
#[derive(Default)]
pub(super) struct Sessions {
    of_sids: BTreeMap<String, u8>,
    of_labels: BTreeMap<String, u8>,
}

/// Each gives 0 where no copy is made.
impl Sessions {
    pub(super) fn of(&self, sid: &LocalSid) -> u8 {
        if let LocalAction::Tap(monitor) = sid.action {
            self.of_sids.get(&monitor.name).copied().unwrap_or(0)
        } else {
            0
        }
    }

    pub(super) fn of_label(&self, action: &LabelAction) -> u8 {
        if let LabelAction::Tap(monitor) = action { self.of_labels.get(&monitor.name).copied().unwrap_or(0) } else { 0 }
    }
}

/// What the node acts on, and how it reaches the others, in both data planes.
pub(super) struct Reach<'a> {
    pub(super) sids: &'a [LocalSid<'a>],
    pub(super) routes: &'a [Route<'a>],
    pub(super) labels: &'a BTreeMap<u32, LabelAction<'a>>,
    pub(super) label_routes: &'a [LabelRoute<'a>],
}

/// The entry that counts the copies which a monitor gets from one SRv6 source, or else under labels.
pub(crate) fn delivered_key(port: Port, source: Option<Ipv6Addr>, has_labels: bool) -> Key {
    let all_of = |value: Value, mask: Value| Match::Ternary { value, mask };
    let fields = [
        Some(("port", Match::Exact(port.0.into()))),
        source.map(|source| ("src", all_of(source.into(), Ipv6Addr::from_bits(u128::MAX).into()))),
        has_labels.then(|| ("is_labelled", all_of(source.is_none().into(), true.into()))),
    ];
    Key { priority: 1, ..Key::new("delivered", fields.into_iter().flatten()) }
}

impl Planner<'_> {
    pub(super) fn taps(&mut self, reach: &Reach) -> Sessions {
        let mut sessions = Sessions::default();
        if !self.has(Feature::MicroTap) {
            return sessions;
        }
        self.plan.clone_sessions.insert(SESSION_FAN_OUT, self.node.recirculation_ports(self.target)[0]);
        // Every monitor has its first session before any has a second, so that none is crowded out.
        let mut opened = Vec::new();
        for monitor in self.domain.monitors() {
            let by_sid = reach.sids.iter().any(|sid| sid.action == LocalAction::Tap(monitor));
            let by_sid = self.way_by_sid(monitor, reach.routes).filter(|(port, _)| by_sid && self.can_mirror_to(*port));
            let by_label = reach.labels.values().any(|action| *action == LabelAction::Tap(monitor));
            let by_label = self
                .way_by_label(monitor, reach.label_routes)
                .filter(|(port, _)| by_label && self.can_mirror_to(*port));
            let port = by_sid.as_ref().map(|(port, _)| *port).or(by_label.as_ref().map(|(port, _)| *port));
            opened.extend(port.and_then(|port| Some((monitor, self.open(&monitor.name, port)?, by_sid, by_label))));
        }
        for (monitor, first, by_sid, by_label) in opened {
            self.plan.copy_indexes.insert(monitor.name.clone(), first);
            self.plan.meters.insert(("copy_meter", first), self.domain.copy_options(monitor).rate);
            let ids = self.with_options(monitor, first, first);
            if let Some((_, action)) = by_sid {
                ids.iter().for_each(|id| self.add(exact("tap_copy", "monitor", *id), action.clone()));
                sessions.of_sids.insert(monitor.name.clone(), first);
            }
            let Some((port, actions)) = by_label else { continue };
            let ids = match self.plan.clone_sessions[&first] == port {
                true => Some(ids),
                false => self.open(&monitor.name, port).map(|second| self.with_options(monitor, second, first)),
            };
            for (id, (action, has_rest)) in
                ids.iter().flatten().flat_map(|id| actions.iter().zip([false, true]).map(move |it| (id, it)))
            {
                let fields = [("monitor", Match::Exact((*id).into())), ("has_rest", Match::Exact(has_rest.into()))];
                self.add(Key::new("tap_labels", fields), action.clone());
            }
            sessions.of_labels.extend(ids.map(|ids| (monitor.name.clone(), ids[0])));
        }
        self.later_tids(reach.sids, &sessions);
        self.count_deliveries();
        sessions
    }

    /// A TID that follows another is a C-SID by itself, as a short SID is.
    fn later_tids(&mut self, sids: &[LocalSid], sessions: &Sessions) {
        let is_tid = |sid: &&LocalSid| sid.is_short && matches!(sid.action, LocalAction::Tap(_) | LocalAction::SkipTap);
        for sid in sids.iter().filter(is_tid) {
            let tid = Value::Hex(sid.prefix.addr().segments()[2].into());
            for place in 2..=ADJACENT_TAPS + 1 {
                let action = ActionCall::new(format!("tap_csid_{place}"), [("monitor", sessions.of(sid).into())]);
                self.add(exact(format!("tid_{place}"), "tid", tid), action);
            }
        }
    }

    /// They follow the file and not the link state, so that the counts outlast a failure, and a SID that is replaced.
    fn count_deliveries(&mut self) {
        let (domain, mut keys) = (self.domain, Vec::new());
        for monitor in domain.network().monitors.values().filter(|monitor| monitor.at.node == self.name) {
            let port = monitor.at.port;
            if monitor.sid_index.is_some() && self.has(Feature::SrMpls) {
                keys.push(delivered_key(port, None, true));
            }
            // At a node with a locator, one is chosen if the file gives none.
            let has_tid = monitor.tid.or(monitor.local_tid).is_some() || domain.source_address_of(self.name).is_some();
            if has_tid && self.has(Feature::Srv6) {
                let others = domain.network().nodes.iter().filter(|(name, node)| *name != self.name && node.tap);
                let sources = others.filter_map(|(name, _)| domain.source_address_of(name));
                keys.extend(sources.map(|source| delivered_key(port, Some(source), self.has(Feature::SrMpls))));
            }
        }
        let room = domain.network().profile.tables.sids as usize;
        self.plan.uncounted = keys.split_off(room.min(keys.len()));
        keys.into_iter().for_each(|key| self.add(key, ActionCall::new("count_delivered", [])));
    }

    fn open(&mut self, name: &str, port: Port) -> Option<u8> {
        let is_taken = |id| self.plan.clone_sessions.contains_key(&(id as u8));
        let session = free_id(name, 1..=LAST_MONITOR_SESSION.into(), is_taken)? as u8;
        self.plan.clone_sessions.insert(session, port);
        Some(session)
    }

    /// The bytes of a packet that its copy keeps: as many as the monitor wants, and as its way has room for.
    fn snap(&self, monitor: &KnownMonitor) -> Option<u16> {
        let options = self.domain.copy_options(monitor);
        let added = match monitor.global.is_some() {
            true => IPV6_HEADER + u16::from(options.ioam) * ioam::OPTION_SIZE,
            false => 4 * COPY_LABELS as u16 + u16::from(options.ioam) * ioam::EXTENSION_SIZE,
        };
        self.domain.mtu_towards(self.router, monitor).map(|mtu| mtu - added).into_iter().chain(options.snap).min()
    }

    /// Gives the session, and then those that stand in for it on a chip.
    fn with_options(&mut self, monitor: &KnownMonitor, session: u8, index: u8) -> Vec<u8> {
        let (options, snap, mut ids) = (self.domain.copy_options(monitor), self.snap(monitor), vec![session]);
        if let Some(snap) = snap.filter(|_| self.target != Target::Bmv2) {
            let (bridged, loop_header) = clone_headers(&self.profile);
            let (length, port) = (bridged + ETHERNET_HEADER + u32::from(snap), self.plan.clone_sessions[&session]);
            self.plan.session_lengths.insert(session, length);
            for (is_looped, more) in [(true, loop_header), (false, PACKET_OUT_HEADER)] {
                let Some(id) = self.open(&monitor.name, port) else { continue };
                self.plan.session_lengths.insert(*ids.push_mut(id), length + more);
                let fields = [
                    ("monitor", session.into()),
                    ("is_looped", is_looped.into()),
                    ("is_packet_out", (!is_looped).into()),
                ];
                let key = Key::new("cut_session", fields.map(|(name, value)| (name, Match::Exact(value))));
                self.add(key, ActionCall::new("set_session", [("session", id.into())]));
            }
        }
        if options.ioam && !self.plan.clocks.contains(&("copy", TimeFormat::Ptp)) {
            self.plan.clocks.push(("copy", TimeFormat::Ptp));
        }
        let params = [("index", index.into()), ("snap", snap.unwrap_or(0).into()), ("ioam", options.ioam.into())];
        let strip = self.has(Feature::SrMpls).then(|| ("strip", options.strip.into()));
        let action = ActionCall::new("set_copy_options", params.into_iter().chain(strip));
        ids.iter().for_each(|id| self.add(exact("copy_options", "monitor", *id), action.clone()));
        ids
    }

    /// For a monitor of this node.
    pub(super) fn monitor_port(&self, monitor: &KnownMonitor) -> Option<Port> {
        self.domain.network().monitors.get(&monitor.name).map(|monitor| monitor.at.port)
    }

    fn macs(&self, port: Port, heard: Option<Mac>) -> Option<[(&'static str, Value); 2]> {
        Some([("src_mac", mac(self.node.mac)), ("dst_mac", mac(heard.or_else(|| self.mac_behind(port))?))])
    }

    /// Stratum refuses such a session, and then no SID that names it could be written.
    fn can_mirror_to(&self, port: Port) -> bool {
        self.node.switch.kind != SwitchKind::Stratum || port != Port(0)
    }

    /// The port that a copy of an IPv6 packet leaves by, and what is put on it.
    fn way_by_sid(&self, monitor: &KnownMonitor, routes: &[Route]) -> Option<(Port, ActionCall)> {
        let (sid, (port, heard)) = if monitor.router == self.router {
            let port = self.monitor_port(monitor)?;
            // IOAM needs a header to go in, even for a monitor that is right here.
            if !self.domain.copy_options(monitor).ioam {
                return Some((port, ActionCall::new("copy_to_local_monitor", self.macs(port, None)?)));
            }
            (monitor.global.or(monitor.local)?.address, (port, None))
        } else {
            let sid = monitor.global?.address;
            let route = longest_match(routes, IpAddr::V6(sid).into())?;
            (sid, route.next_hops.iter().find_map(|hop| Some((hop.port?, hop.mac)))?)
        };
        let addresses = [("src", self.domain.source_address(self.router)?.into()), ("sid", sid.into())];
        Some((port, ActionCall::new("copy_to_remote_monitor", self.macs(port, heard)?.into_iter().chain(addresses))))
    }

    /// The same for a labelled packet: if none of its own labels follows, and if some do.
    fn way_by_label(&self, monitor: &KnownMonitor, routes: &[LabelRoute]) -> Option<(Port, [ActionCall; 2])> {
        let (link_state, options) = (self.domain.link_state(), self.domain.copy_options(monitor));
        let (there, mut labels) = (&link_state[monitor.router], Vec::new());
        let (port, heard) = if monitor.router == self.router {
            (self.monitor_port(monitor)?, None)
        } else {
            let (prefix, _) = link_state.node_sid(monitor.router)?;
            let route = routes.iter().find(|route| route.prefix == prefix)?;
            let (hop, outgoing) = route.next_hops.iter().find(|(hop, _)| hop.port.is_some())?;
            labels.extend(if let Outgoing::Swap(label) = outgoing { Some(*label) } else { None });
            labels.push(there.label(monitor.index?)?);
            (hop.port?, hop.mac)
        };
        if options.tapper_label {
            labels.push(there.label(link_state.node_sid(self.router)?.1.index)?);
        }
        let entries = labels.into_iter().map(|label| LabelEntry::new(label, COPY_TTL));
        let entries: Vec<_> = entries.chain(ioam::indicator(COPY_TTL).into_iter().filter(|_| options.ioam)).collect();
        let macs = self.macs(port, heard)?;
        let action = |has_rest: bool| {
            let mut action = ActionCall::new("copy_to_local_monitor", macs);
            for (entry, place) in entries.iter().zip(1..) {
                // IOAM's header ends one stack, and the packet's own is another.
                let is_bottom = place == entries.len() && (options.ioam || !has_rest);
                let entry = Value::Hex(LabelEntry { is_bottom, ..*entry }.to_bits().into());
                action.params.push((format!("entry_{place}").into(), entry));
                action.name = format!("copy_under_labels_{place}").into();
            }
            action
        };
        Some((port, [false, true].map(action)))
    }
}
