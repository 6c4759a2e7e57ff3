//! Keeps one switch, through its restarts and other controllers' visits.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use segscope_model::{Domain, Measured};
use segscope_p4runtime::{Client, Device, Role};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tracing::{info, warn};

use super::packets::{Learned, Packets};
use super::writer::PlanWriter;
use super::{Intent, Managed, Options, State, Status, lock};
use crate::installed::Part;
use crate::probes::Probes;
use crate::slow_path::SlowPath;
use crate::taps::StoredTap;
use crate::{Clock, Error, Plan, Session, plan};

const MOST_FORMS: usize = 16;
const RETRY: Duration = Duration::from_millis(500);
/// Also how soon a switch that hangs is noticed, if nothing is being written.
const LONGEST_BETWEEN_CLOCKS: Duration = Duration::from_secs(30);

pub(crate) struct Keeper {
    pub(super) switch: Managed,
    pub(super) options: Options,
    pub(super) intents: watch::Receiver<Intent>,
    pub(super) taps: watch::Receiver<Vec<StoredTap>>,
    pub(super) status: watch::Sender<Status>,
    pub(super) probes: Arc<Probes>,
    /// Asks for the clock to be measured now.
    pub(super) clock_wanted: Arc<Notify>,
    /// What was logged since there was last no fault. One fault can take several forms in turn.
    logged: Mutex<BTreeSet<String>>,
}

impl Managed {
    async fn device(&self) -> Result<Device, Error> {
        Ok(Device::connect_with(&self.address, self.device_id, self.tls.as_ref()).await?)
    }

    async fn session(&self, client: Client, must_push: bool) -> Result<Session, Error> {
        let node = &self.name;
        let session = Session::over(node, client, self.device_id, self.cpu_port, &self.pipeline, must_push).await?;
        let program = if session.pushed_pipeline() { "pushed the program" } else { "it runs the program already" };
        info!(node, event = "connected", "{node}: connected to {}; {program}", self.address);
        Ok(session)
    }

    async fn take_over(&self) -> Result<Session, Error> {
        self.session(Client::outbid(self.device().await?).await?, false).await
    }

    /// Programs the switch and leaves it. Fails if it is not up.
    pub async fn program_once(&self, plan: &Plan) -> Result<(), Error> {
        self.program(self.take_over().await?, plan).await
    }

    /// The same by a domain. The hosts' Ethernet addresses that a controller has learned stay.
    pub async fn follow_once(&self, domain: &Domain) -> Result<(), Error> {
        let (node, mut session) = (&self.name, self.take_over().await?);
        let mut measured = Measured::default();
        measured.host_macs = session.planned.installed().await?.host_macs(domain, node);
        for (name, host) in SlowPath::new(domain, node).iter().flat_map(SlowPath::hosts_to_resolve) {
            if measured.host_macs.get(name).is_none_or(|mac| *mac == host.mac) {
                warn!(
                    node,
                    "{node}: nobody will learn {name}'s Ethernet address, so it is taken to be {}; give its `mac`",
                    host.mac
                );
            }
        }
        let plan = plan(&domain.clone().with_measured(measured), self.pipeline.target(), node);
        self.program(session, &plan.unwrap_or_default()).await
    }

    async fn program(&self, mut session: Session, plan: &Plan) -> Result<(), Error> {
        // A table that is too small must not keep the clock from being set.
        let writes = match session.reconcile(plan).await {
            Err(error @ Error::P4Runtime(_)) => return Err(error),
            writes => writes,
        };
        let clock = session.set_clock(plan, Options::default().clock_horizon).await;
        self.log_ready("ready", plan, writes?, clock?);
        Ok(())
    }

    fn log_ready(&self, event: &str, plan: &Plan, writes: usize, (clock, clock_writes): (Clock, usize)) {
        let (node, entries, within) = (&self.name, plan.entries.len(), clock.uncertainty().as_micros());
        info!(
            node,
            event,
            entries,
            writes,
            "{node}: {event}: {entries} entries, {writes} writes; clock within {within} µs, {clock_writes} writes"
        );
    }
}

/// PI takes the new cookie before the second phase of a push, and keeps it if that fails.
fn is_failed_push(error: &Error) -> bool {
    matches!(error, Error::P4Runtime(segscope_p4runtime::Error::Call { call: "SetForwardingPipelineConfig", .. }))
}

impl Keeper {
    pub(crate) fn new(
        switch: Managed,
        options: Options,
        intents: watch::Receiver<Intent>,
        taps: watch::Receiver<Vec<StoredTap>>,
        probes: Arc<Probes>,
    ) -> Self {
        let (status, clock_wanted, logged) = Default::default();
        Self { switch, options, intents, taps, status, probes, clock_wanted, logged }
    }

    pub(crate) async fn run(self) -> Infallible {
        let (node, address) = (&self.switch.name, &self.switch.address);
        let (mut is_standby, mut stamp) = (self.options.standby, JoinSet::new());
        stamp.spawn(crate::stamp::run(self.switch.clone(), self.status.subscribe(), self.probes.clone()));
        let mut must_push = false;
        loop {
            let error = match self.open(is_standby, &mut must_push).await {
                Ok(session) => {
                    let role = session.client.role();
                    let Err(error) = self.hold(session).await;
                    let is_displaced = matches!(*role.borrow(), Role::Backup | Role::Vacant)
                        || matches!(error, Error::P4Runtime(segscope_p4runtime::Error::NotPrimary));
                    is_standby = is_displaced || self.options.standby;
                    (!is_displaced).then(|| format!("{error}; connecting again"))
                }
                Err(error) => Some(format!("waiting for the switch at {address}: {error}")),
            };
            self.status.send_modify(|status| {
                *status = Status { writes: status.writes, fault: status.fault.take(), ..Status::default() }
            });
            match error {
                Some(error) => self.report(error),
                None => info!(node, event = "demoted", "{node}: another controller has taken over; standing by"),
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    /// Logs a fault once while it lasts.
    pub(super) fn report(&self, fault: String) {
        let node = &self.switch.name;
        let mut logged = lock(&self.logged);
        if self.status.borrow().fault.is_none() || logged.len() > MOST_FORMS {
            logged.clear();
        }
        if logged.insert(fault.clone()) {
            warn!(node, event = "fault", "{node}: {fault}");
        }
        self.status.send_modify(|status| status.fault = Some(fault));
    }

    /// `must_push` holds from a push that fails until one succeeds.
    async fn open(&self, is_standby: bool, must_push: &mut bool) -> Result<Session, Error> {
        let (node, device) = (&self.switch.name, self.switch.device().await?);
        let on_wait = || {
            info!(node, event = "standby", "{node}: another controller is primary; waiting for it to go");
            self.status.send_modify(|status| (status.state, status.fault) = (State::Standby, None));
        };
        let client = if is_standby { Client::stand_by(device, on_wait).await? } else { Client::outbid(device).await? };
        // Whoever was primary meanwhile may have pushed it.
        *must_push &= self.status.borrow().state != State::Standby;
        let opened = self.switch.session(client, *must_push).await;
        *must_push = opened.as_ref().is_err_and(|error| *must_push || is_failed_push(error));
        opened
    }

    async fn hold(&self, mut session: Session) -> Result<Infallible, Error> {
        let (device, sender) = (Some(session.device().clone()), session.probe_sender());
        self.status.send_modify(|status| {
            (status.state, status.fault, status.device, status.probes) =
                (State::Starting, None, device, Some(sender.clone()));
        });
        let loads = session.planned.beside(Part::Loads);
        let (writes_before, mut role) = (self.status.borrow().writes, session.client.role());
        let mut writer = PlanWriter::new(self, &session).await?;
        let start = writer.start();
        let learned = watch::Sender::new(Learned { host_macs: writer.open_packet_io().await?, ..Learned::default() });
        // A task apart, so that hellos and echoes wait for no plan.
        let (news, mut packets) = (learned.subscribe(), JoinSet::new());
        packets.spawn(Packets::new(self, &mut session, start, learned).run());
        tokio::select! {
            error = writer.run(news) => error,
            error = self.keep_clock(&mut session, writes_before) => error,
            error = self.keep_loads(loads) => error,
            error = self.send_streams(sender) => error,
            ended = packets.join_next() => ended.and_then(Result::ok).unwrap_or(Err(Error::Silent)),
            role = role.wait_for(|role| *role != Role::Primary) => Err(match role.as_deref() {
                Ok(Role::Backup | Role::Vacant) => segscope_p4runtime::Error::NotPrimary.into(),
                _ => segscope_p4runtime::Error::Closed.into(),
            }),
        }
    }

    /// Also says when the switch is ready, since the clock is the last thing that it needs.
    async fn keep_clock(&self, session: &mut Session, writes_before: usize) -> Result<Infallible, Error> {
        let (mut statuses, mut set) = (self.status.subscribe(), None);
        let (mut clocks, mut due) = (None, tokio::time::Instant::now());
        loop {
            let Status { state, plan, is_in_sync, writes, .. } = statuses.borrow_and_update().clone();
            match (plan, set) {
                (Some(plan), _) if clocks.as_ref() != Some(&plan.clocks) || due <= tokio::time::Instant::now() => {
                    session.measured.forget();
                    match session.set_clock(&plan, self.options.clock_horizon).await {
                        Ok(outcome) => set = Some(outcome),
                        Err(error @ (Error::P4Runtime(_) | Error::Silent)) => return Err(error),
                        Err(error) => self.report(error.to_string()),
                    }
                    self.status.send_modify(|status| status.clock = set.map(|(clock, _)| clock));
                    clocks = Some(plan.clocks.clone());
                    due = tokio::time::Instant::now() + self.options.audit.min(LONGEST_BETWEEN_CLOCKS);
                }
                (Some(plan), Some(set)) if is_in_sync && state == State::Starting => {
                    self.status.send_modify(|status| (status.state, status.fault) = (State::Ready, None));
                    self.switch.log_ready(
                        if self.options.says_ready { "ready" } else { "programmed" },
                        &plan,
                        writes - writes_before,
                        set,
                    );
                }
                (None, _) => drop(statuses.changed().await),
                _ => tokio::select! {
                    _ = tokio::time::timeout_at(due, statuses.changed()) => {}
                    () = self.clock_wanted.notified() => due = tokio::time::Instant::now(),
                },
            }
        }
    }
}
