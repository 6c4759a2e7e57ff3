//! A switch as Session-Sender: the file's sessions, and those that commands start.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::Duration;

use segscope_model::TestRoute;
use segscope_model::measuring::{Measurement, Measuring, Mode, Subject};
use segscope_model::network::Port;
use segscope_p4src::contract::STAMP_PORTS;
use segscope_telemetry::collector::Findings;
use segscope_telemetry::stamp::{Clock, Identity, SenderSettings, Session};
use segscope_telemetry::utc_now;
use segscope_wire::ip::Udp;
use segscope_wire::sr::LinkDelay;
use segscope_wire::stamp::Packet;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::rows::{SessionRow, one_way_us};
use super::task::{DataCounts, Incoming, Switch};
use super::{Message, Outgoing};
use crate::live::lock;
use crate::plan::PlannedSession;
use crate::probes::Probes;

/// Packets that are due for longer than this are not caught up on.
const MOST_BEHIND: Duration = Duration::from_millis(100);
/// The most that deadlines are put off for while packets keep waiting to be read.
const MOST_PUT_OFF: Duration = Duration::from_secs(2);

/// The reports of all lists together, and of each.
type Outcome = Result<(Value, Vec<Value>), String>;

/// What a command asks for.
pub(crate) struct Started {
    pub(super) measuring: Measuring,
    pub(super) routes: Vec<TestRoute>,
    pub(super) count: u32,
    pub(super) interval: Duration,
    pub(super) timeout: Duration,
    pub(super) answer: oneshot::Sender<Outcome>,
}

struct Running {
    session: Session,
    measuring: Measuring,
    route: Result<TestRoute, String>,
    interval: Duration,
    /// Packets that are still to be sent, unless it runs for ever.
    left: Option<u32>,
    /// Why it sends nothing, although its switch could.
    obstacle: Option<String>,
}

/// The sessions of one command.
struct Command {
    ssids: Vec<u16>,
    /// After its last packet.
    patience: Duration,
    answer: oneshot::Sender<Outcome>,
    deadline: Option<Instant>,
}

pub(super) struct Sending {
    node: String,
    inbox: mpsc::Sender<Message>,
    probes: Arc<Probes>,
    /// By SSID.
    sessions: BTreeMap<u16, Running>,
    due: BTreeSet<(Instant, u16)>,
    commands: Vec<Command>,
    /// The SSID of each session whose delay the IGP advertises, and its link.
    advertised: Vec<(u16, Port)>,
    advanced: Instant,
}

fn settings(
    switch: &Switch,
    ssid: u16,
    measuring: &Measuring,
    route: Option<&TestRoute>,
    timeout: Duration,
) -> SenderSettings {
    let (mut settings, stamping) =
        (SenderSettings::new(NonZeroU16::new(ssid).unwrap_or(NonZeroU16::MIN)), switch.stamping());
    (settings.mode, settings.flows, settings.timeout) = (measuring.mode, measuring.flows, timeout);
    (settings.protection, settings.format, settings.is_stamped_later) =
        (switch.protection.clone(), stamping.format, switch.writes_times);
    settings.is_stateful = !stamping.is_stateless && !matches!(measuring.subject, Subject::Reflector(_));
    (settings.padding, settings.destination_node) = (measuring.padding, measuring.destination_node);
    settings.timestamp_information = measuring.timestamp_info;
    if let Some(route) = route {
        (settings.t2_format, settings.return_path) = (route.t2_format, route.return_path.clone());
        settings.direct_measurement = route.counted.is_some();
    }
    settings
}

impl Running {
    /// What came in one service says nothing of any other session.
    fn may_come_in(&self, service: Option<&str>) -> bool {
        service.is_none_or(|service| matches!(&self.measuring.subject, Subject::Service(name, _) if name == service))
    }

    /// Of the last interval.
    fn link_delay(&self) -> Option<LinkDelay> {
        let read = |statistic| {
            let us = one_way_us(self.session.latest(), self.measuring.mode, statistic)?;
            Some((us as u32).clamp(1, LinkDelay::MOST_US))
        };
        Some(LinkDelay { min_us: read("min")?, max_us: read("p99")? })
    }

    fn read_counts(&mut self, counts: &DataCounts) {
        let Ok(route) = &self.route else { return };
        let read = route.counted.and_then(|id| counts.get(&id));
        self.session.known.data_sent = read.map(|[sent, _]| *sent);
        self.session.known.data_received = read.filter(|_| route.is_counted_both_ways).map(|[_, received]| *received);
    }
}

impl Sending {
    pub(super) fn new(node: &str, inbox: mpsc::Sender<Message>, probes: Arc<Probes>) -> Self {
        let (sessions, due, commands, advertised) = Default::default();
        Self { node: node.into(), inbox, probes, sessions, due, commands, advertised, advanced: Instant::now() }
    }

    fn identity(&self, name: &str, to: String, list: usize, lists: usize) -> Identity {
        Identity { name: name.into(), from: self.node.clone(), to, list: (lists > 1).then_some(list + 1) }
    }

    /// Takes on the plan's sessions. One that was there before keeps its state and its numbers.
    pub(super) fn follow(&mut self, switch: Result<&Switch, &str>, out: &mut Findings) {
        let switch = match switch {
            Ok(switch) => switch,
            Err(why) => {
                self.due.clear();
                self.commands.drain(..).for_each(|command| {
                    drop(command.answer.send(Err(format!("{} stopped sending: {why}", self.node))))
                });
                self.sessions.retain(|_, running| running.left.is_none());
                return self.sessions.values_mut().for_each(|running| running.session.pause(utc_now(), why, out));
            }
        };
        let (mut old, commanded): (BTreeMap<_, _>, _) =
            std::mem::take(&mut self.sessions).into_iter().partition(|(_, it)| it.left.is_none());
        self.sessions = commanded;
        let (planned, scheduled) =
            (&switch.stamping().sessions, self.due.iter().map(|(_, ssid)| *ssid).collect::<BTreeSet<_>>());
        let link = |it: &PlannedSession| match &it.measurement.measuring.subject {
            Subject::Link(at) if it.measurement.is_advertised => Some((it.measurement.ssids[it.list], at.port)),
            _ => None,
        };
        self.advertised = planned.iter().filter_map(link).collect();
        for (PlannedSession { measurement, list, route }, place) in planned.iter().zip(0..) {
            let Measurement { name, measuring, ssids, interval, timeout, .. } = measurement;
            let (ssid, watch) = (ssids[*list], Some(measurement.clone()));
            let settings = settings(switch, ssid, measuring, route.as_ref().ok(), *timeout);
            let to = route.as_ref().map_or_else(|_| measuring.far_end(), |route| route.to.clone());
            let session =
                match old.remove(&ssid).filter(|it| it.measuring == *measuring && it.session.identity.name == *name) {
                    Some(Running { mut session, .. }) => {
                        session.configure(settings, watch);
                        session.identity.to = if route.is_ok() { to } else { session.identity.to };
                        session
                    }
                    None => Session::new(self.identity(name, to, *list, ssids.len()), settings, watch),
                };
            let (measuring, route) = (measuring.clone(), route.clone());
            self.sessions
                .insert(ssid, Running { session, measuring, route, interval: *interval, left: None, obstacle: None });
            if !scheduled.contains(&ssid) {
                self.due.insert((Instant::now() + *interval * place / planned.len() as u32, ssid));
            }
        }
        old.values_mut().for_each(|gone| gone.session.pause(utc_now(), "the network file no longer has it", out));
        self.due.retain(|(_, ssid)| self.sessions.contains_key(ssid));
        self.register();
    }

    /// Tells the other switches where this one's one-way packets are to be reported.
    fn register(&self) {
        let mut one_way = lock(&self.probes.stamp.one_way);
        one_way.retain(|_, inbox| !inbox.same_channel(&self.inbox) && !inbox.is_closed());
        let own = self.sessions.iter().filter(|(_, running)| running.measuring.mode == Mode::OneWay);
        one_way.extend(
            own.filter_map(|(ssid, it)| Some(((it.route.as_ref().ok()?.envelope.src, *ssid), self.inbox.clone()))),
        );
    }

    pub(super) fn start(&mut self, started: Started, switch: Result<&Switch, &str>) {
        let Started { measuring, routes, count, interval, timeout, answer } = started;
        let switch = match switch {
            Ok(switch) => switch,
            Err(why) => return drop(answer.send(Err(format!("{} cannot send test packets: {why}", self.node)))),
        };
        // At random, since a reflector goes on counting a session that it has seen before.
        let random = RandomState::new();
        let mut drawn = (0u32..).map(|attempt| random.hash_one(attempt) as u16 | Measurement::FIRST_FREE_SSID);
        let (mut ssids, lists) = (Vec::new(), routes.len());
        for (list, route) in routes.into_iter().enumerate() {
            let Some(ssid) = drawn.find(|ssid| !self.sessions.contains_key(ssid)) else { continue };
            let identity = self.identity("measure", route.to.clone(), list, lists);
            let session = Session::new(identity, settings(switch, ssid, &measuring, Some(&route), timeout), None);
            let (measuring, route) = (measuring.clone(), Ok(route));
            self.sessions
                .insert(ssid, Running { session, measuring, route, interval, left: Some(count), obstacle: None });
            self.due.insert((Instant::now() + interval * list as u32 / lists as u32, ssid));
            ssids.push(ssid);
        }
        self.commands.push(Command { ssids, patience: timeout, answer, deadline: None });
        self.register();
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.due.first().map(|(due, _)| *due)
    }

    pub(super) fn send_due(&mut self, switch: &Switch, counts: &DataCounts) {
        let (now, stamping, clock) = (Instant::now(), switch.stamping(), switch.clock.for_stamp());
        while let Some(&(due, ssid)) = self.due.first().filter(|(due, _)| *due <= now) {
            self.due.pop_first();
            let Some(running) = self.sessions.get_mut(&ssid) else { continue };
            running.left = running.left.map(|left| left - 1);
            if running.left != Some(0) {
                self.due.insert((due + (now - due).saturating_sub(MOST_BEHIND) + running.interval, ssid));
            }
            running.read_counts(counts);
            if let (Ok(route), Mode::OneWay | Mode::Tsf) = (&running.route, running.measuring.mode) {
                let far = self.probes.stamp.inbox(&route.to);
                running.session.known.far_clock_error =
                    far.as_ref().and_then(|far| Some(far.status.borrow().clock?.uncertainty()));
                let is_unheard = far.is_none() && running.measuring.mode == Mode::OneWay;
                running.obstacle = is_unheard
                    .then(|| format!("its results arise at {}, which this controller does not run", route.to));
            }
            if running.obstacle.is_some() {
                continue;
            }
            // With no route its number is used up all the same, so that it counts as lost.
            let time = utc_now();
            let (payload, flow_label) = running.session.send(time, self.probes.end_of_interval(time), clock);
            let Ok(TestRoute { envelope, udp_port, link, .. }) = &running.route else { continue };
            let link = link.and_then(|port| Some((port, switch.mac, *stamping.links.get(&port)?)));
            let udp = Udp { src_port: STAMP_PORTS[2], dst_port: *udp_port, payload };
            let format = switch.writes_times.then_some(stamping.format);
            Outgoing { envelope, udp, flow_label, link, format }.send(&switch.sender);
        }
    }

    /// A reply, or a packet that has looped.
    pub(super) fn receive(&mut self, switch: &Switch, incoming: &Incoming, counts: &DataCounts, out: &mut Findings) {
        let Udp { src_port, payload, .. } = &incoming.udp;
        let is_looped = *src_port == STAMP_PORTS[2];
        let decode = if is_looped { Packet::decode_looped } else { Packet::decode };
        let Ok(packet) = decode(payload, &switch.protection) else { return };
        let (stamping, punt) = (switch.stamping(), incoming.punt);
        let may_be_its = |it: &Running| {
            let is_from_a_router = stamping.links.contains_key(&punt.port);
            it.may_come_in(stamping.service(punt.local_id))
                && (is_from_a_router || matches!(it.measuring.subject, Subject::Reflector(_)))
        };
        // A reflector from before RFC 8972 leaves the SSID zero.
        let is_far_end =
            |it: &Running| it.measuring.subject == Subject::Reflector((incoming.packet.src, *src_port).into());
        let running = match packet.base.ssid {
            0 => self.sessions.values_mut().rfind(|it| is_far_end(it)),
            ssid => self.sessions.get_mut(&ssid),
        };
        if let Some(running) = running.filter(|it| {
            may_be_its(it) && it.measuring.mode != Mode::OneWay && it.measuring.mode.is_looped() == is_looped
        }) {
            running.read_counts(counts);
            running.session.receive(&packet, incoming.time, switch.clock.for_stamp(), None, out);
        }
    }

    pub(super) fn receive_from_afar(
        &mut self,
        packet: &Packet,
        service: Option<&str>,
        time: Duration,
        clock: Clock,
        count: Option<u32>,
        out: &mut Findings,
    ) {
        if let Some(running) = self.sessions.get_mut(&packet.base.ssid).filter(|it| it.may_come_in(service)) {
            running.session.receive(packet, time, clock, count, out);
        }
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.advanced.elapsed() > MOST_PUT_OFF
    }

    /// Acts on every deadline that has passed.
    pub(super) fn advance(&mut self, out: &mut Findings) {
        let (now, time) = (Instant::now(), utc_now());
        self.advanced = now;
        for Running { session, route, obstacle, .. } in self.sessions.values_mut() {
            obstacle.iter().for_each(|why| session.pause(time, why, out));
            session.advance(time, route.as_ref().err().map(String::as_str), out);
        }
        for (ssid, port) in &self.advertised {
            if let Some(delay) = self.sessions.get(ssid).and_then(Running::link_delay) {
                self.probes
                    .stamp
                    .link_delays
                    .send_if_modified(|all| all.insert((self.node.clone(), *port), delay) != Some(delay));
            }
        }
        for mut command in std::mem::take(&mut self.commands) {
            let own: Vec<_> = command.ssids.iter().filter_map(|ssid| self.sessions.get(ssid)).collect();
            if own.iter().all(|running| running.left == Some(0)) {
                command.deadline.get_or_insert(now + command.patience);
            }
            let is_over = command
                .deadline
                .is_some_and(|deadline| deadline <= now || !own.iter().any(|it| it.session.is_waiting()));
            if !is_over && !command.answer.is_closed() {
                self.commands.push(command);
                continue;
            }
            let sessions: Vec<_> = own.iter().map(|running| &running.session).collect();
            let _ = command.answer.send(Ok(Session::finish(&sessions, self.probes.end_of_interval(time), out)));
            self.sessions.retain(|ssid, _| !command.ssids.contains(ssid));
            self.due.retain(|(_, ssid)| !command.ssids.contains(ssid));
            self.register();
        }
    }

    /// Those of the file's sessions, each with the results of its last interval.
    pub(super) fn rows(&self) -> Vec<SessionRow> {
        let row = |(ssid, running): (&u16, &Running)| {
            let Running { session, measuring, route, obstacle, .. } = running;
            let Identity { name, from, to, list } = session.identity.clone();
            SessionRow {
                name,
                from,
                to,
                list,
                port: if let Subject::Link(at) = &measuring.subject { Some(at.port.0) } else { None },
                ssid: *ssid,
                mode: measuring.mode,
                encapsulation: route.as_ref().ok().map(|route| route.encapsulation),
                state: session.state(),
                fault: route.as_ref().err().or(obstacle.as_ref()).cloned(),
                latest: session.latest().clone(),
            }
        };
        self.sessions.iter().filter(|(_, running)| running.left.is_none()).map(row).collect()
    }
}
