//! The running controller. Each switch has tasks of its own, so that none can delay another.

mod igp;
mod keeper;
mod listener;
mod loads;
mod packets;
mod setup;
mod status;
mod streams;
mod turns;
mod writer;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::FutureExt;
pub(crate) use igp::{Igp, IgpConfig, Speaker, number_of};
pub(crate) use keeper::Keeper;
pub use listener::Listener;
pub(crate) use loads::Traffic;
use segscope_model::link_state::LinkState;
use segscope_model::{Domain, Report};
use segscope_routing::bgp::PrefixSids;
pub use setup::{LinkStateSource, Managed, Options, Setup};
pub(crate) use status::{State, Status, Warnings};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use crate::peers::Peers;
use crate::probes::Probes;
use crate::taps::Taps;
use crate::{Plan, TapStore};

/// What one switch is to follow.
#[derive(Debug, Clone)]
pub(crate) enum Intent {
    Fixed(Arc<Plan>),
    Given(Arc<Domain>),
    /// The file's domain, until the listener or a BGP peer has a link state.
    Awaited(Arc<Domain>),
    /// The file's domain, and what BGP adds to the link state that the node learns.
    Igp {
        domain: Arc<Domain>,
        config: IgpConfig,
        prefix_sids: Arc<PrefixSids>,
    },
}

impl Intent {
    fn domain(&self) -> Option<&Arc<Domain>> {
        match self {
            Self::Fixed(_) => None,
            Self::Given(domain) | Self::Awaited(domain) | Self::Igp { domain, .. } => Some(domain),
        }
    }
}

struct Running {
    switch: Managed,
    intent: watch::Sender<Intent>,
    status: watch::Receiver<Status>,
    clock_wanted: Arc<Notify>,
    _task: JoinSet<std::convert::Infallible>,
}

struct Shared {
    options: Options,
    setup: watch::Sender<Setup>,
    running: BTreeMap<String, Running>,
    taps: Arc<Taps>,
    probes: Arc<Probes>,
    peers: Arc<Peers>,
    listener: Option<Arc<Mutex<Igp>>>,
    /// The latest link state of the listener or of BGP-LS, BGP's SIDs, and the domain that follows from those.
    flooded: Option<Arc<LinkState>>,
    prefix_sids: Arc<PrefixSids>,
    heard: Option<Arc<Domain>>,
    warnings: Warnings,
    tasks: JoinSet<()>,
}

/// It stops when its last clone is dropped, and leaves the switches forwarding.
#[derive(Clone)]
pub struct Controller(Arc<Mutex<Shared>>);

/// A panic elsewhere leaves nothing here half done.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Controller {
    /// Needs a Tokio runtime. Taps that are added by command end with it.
    pub fn start(setup: Setup, options: Options) -> Self {
        Self::start_with(setup, options, TapStore::in_memory())
    }

    /// The taps that the store holds are part of its first plans, so that a restart rewrites none.
    pub fn start_with(setup: Setup, options: Options, store: TapStore) -> Self {
        let (setup, running, mut tasks) = (watch::Sender::new(setup), BTreeMap::new(), JoinSet::new());
        let (taps, warnings) = (Taps::new(store), Warnings::default());
        tasks.spawn(taps.clone().keep().map(drop));
        let mut shared = Shared {
            options,
            setup,
            running,
            taps,
            probes: Arc::default(),
            peers: Arc::default(),
            listener: None,
            flooded: None,
            prefix_sids: Arc::default(),
            heard: None,
            warnings,
            tasks,
        };
        shared.direct();
        Self(Arc::new(Mutex::new(shared)))
    }

    /// Applies what differs. A switch whose connection and program stay the same is not even read.
    pub fn apply(&self, setup: Setup) {
        let mut shared = lock(&self.0);
        shared.setup.send_replace(setup);
        shared.rejoin();
    }

    /// Joins the IGP on a host's interface, only to learn the link state.
    pub fn listen(&self, listener: Listener) {
        let (weak, mut shared) = (Arc::downgrade(&self.0), lock(&self.0));
        let (igp, task) = listener.start(shared.setup.subscribe(), move |link_state| {
            weak.upgrade().map(Self).inspect(|controller| controller.hear(Some(link_state), None));
        });
        shared.listener = Some(igp);
        shared.tasks.spawn(task);
    }

    /// With no link state, the last one stays: a peer that has gone is no reason to empty the switches.
    pub(crate) fn hear_from_bgp(&self, link_state: Option<LinkState>, prefix_sids: PrefixSids) {
        let is_source = lock(&self.0).setup.borrow().source == LinkStateSource::BgpLs;
        self.hear(link_state.filter(|_| is_source), Some(prefix_sids));
    }

    /// What is not given stays as it was.
    fn hear(&self, link_state: Option<LinkState>, prefix_sids: Option<PrefixSids>) {
        let (setup, flooded, known) = {
            let shared = lock(&self.0);
            (shared.setup.borrow().clone(), shared.flooded.clone(), shared.prefix_sids.clone())
        };
        let link_state = link_state.filter(|new| Some(new) != flooded.as_deref()).map(Arc::new);
        let prefix_sids = prefix_sids.filter(|new| *new != *known).map(Arc::new);
        if link_state.is_none() && prefix_sids.is_none() {
            return;
        }
        // A large network takes a while, which nobody else should have to wait for.
        let joined = join(&setup, link_state.as_deref().or(flooded.as_deref()), prefix_sids.as_ref().unwrap_or(&known));
        let mut shared = lock(&self.0);
        let is_current = Arc::ptr_eq(&setup.domain, &shared.setup.borrow().domain)
            && flooded.as_ref().map(Arc::as_ptr) == shared.flooded.as_ref().map(Arc::as_ptr)
            && Arc::ptr_eq(&known, &shared.prefix_sids);
        shared.flooded = link_state.or(shared.flooded.take());
        shared.prefix_sids = prefix_sids.unwrap_or_else(|| shared.prefix_sids.clone());
        if is_current { shared.follow(joined) } else { shared.rejoin() }
    }

    pub(crate) fn setups(&self) -> watch::Receiver<Setup> {
        lock(&self.0).setup.subscribe()
    }

    pub(crate) fn peers(&self) -> Arc<Peers> {
        lock(&self.0).peers.clone()
    }

    /// The network as the controller knows it, or else as the first of its switches that is ready does.
    pub(crate) fn view(&self) -> Option<Arc<Domain>> {
        let of_switch =
            || self.statuses().into_iter().filter(|(_, it)| it.state == State::Ready).find_map(|(_, it)| it.domain);
        self.own_view().1.or_else(of_switch)
    }

    /// Whether every switch has its program, its clock, and the entries for all that its neighbours know.
    pub fn is_ready(&self) -> bool {
        self.statuses().iter().all(|(_, status)| status.state == State::Ready)
    }

    /// The network as this node has learned it, and as its switch has been programmed.
    pub fn domain_of(&self, node: &str) -> Option<Arc<Domain>> {
        lock(&self.0).running.get(node)?.status.borrow().domain.clone()
    }

    /// Measures each clock again, one after the other. Switches that start on one machine disturb each other's echoes.
    pub async fn measure_clocks(&self) {
        const PATIENCE: Duration = Duration::from_secs(5);
        let switches: Vec<_> =
            lock(&self.0).running.values().map(|it| (it.clock_wanted.clone(), it.status.clone())).collect();
        for (wanted, mut status) in switches {
            let before = status.borrow().clock;
            wanted.notify_one();
            let _ = tokio::time::timeout(PATIENCE, status.wait_for(|status| status.clock != before)).await;
        }
    }

    /// What is wrong with each switch that is not ready, where that is known.
    pub fn faults(&self) -> Vec<String> {
        let waiting = self.statuses().into_iter().filter(|(_, status)| status.state != State::Ready);
        waiting.filter_map(|(switch, status)| Some(format!("{}: {}", switch.name, status.fault?))).collect()
    }

    /// Of each of its switches, once it has been measured.
    pub(crate) fn clock_errors(&self) -> BTreeMap<String, Option<Duration>> {
        let error = |running: &Running| running.status.borrow().clock.map(|clock| clock.uncertainty());
        lock(&self.0).running.iter().map(|(name, running)| (name.clone(), error(running))).collect()
    }

    pub(crate) fn probes(&self) -> Arc<Probes> {
        lock(&self.0).probes.clone()
    }

    pub(crate) fn taps(&self) -> Arc<Taps> {
        lock(&self.0).taps.clone()
    }

    /// The file's domain.
    pub(crate) fn configured(&self) -> Arc<Domain> {
        lock(&self.0).setup.borrow().domain.clone()
    }

    pub(crate) fn watch(&self, node: &str) -> Option<watch::Receiver<Status>> {
        Some(lock(&self.0).running.get(node)?.status.clone())
    }

    pub(crate) fn statuses(&self) -> Vec<(Managed, Status)> {
        lock(&self.0)
            .running
            .values()
            .map(|running| (running.switch.clone(), running.status.borrow().clone()))
            .collect()
    }

    /// What is known apart from any switch: the listener and its domain, or else a domain that was given.
    pub(crate) fn own_view(&self) -> (Option<Arc<Mutex<Igp>>>, Option<Arc<Domain>>) {
        let shared = lock(&self.0);
        let setup = shared.setup.borrow();
        let given = (setup.source == LinkStateSource::Given).then(|| setup.domain.clone());
        (shared.listener.clone(), shared.heard.clone().or(given))
    }
}

/// The file, with what was heard apart from any switch. `None` if that is nothing.
fn join(setup: &Setup, flooded: Option<&LinkState>, prefix_sids: &PrefixSids) -> (Option<Arc<Domain>>, Report) {
    let link_state = match setup.source {
        LinkStateSource::Listener | LinkStateSource::BgpLs => flooded,
        LinkStateSource::Given if !prefix_sids.is_empty() => Some(setup.domain.link_state()),
        _ => None,
    };
    let mut report = Report::default();
    let domain = link_state.cloned().map(|mut link_state| {
        prefix_sids.add_to(&mut link_state);
        Domain::lenient(setup.domain.network().clone(), Some(link_state), &mut report).into()
    });
    (domain, report)
}

impl Shared {
    fn rejoin(&mut self) {
        let joined = join(&self.setup.borrow(), self.flooded.as_deref(), &self.prefix_sids);
        self.follow(joined);
    }

    fn follow(&mut self, (heard, report): (Option<Arc<Domain>>, Report)) {
        self.heard = heard;
        self.warnings.log(if self.listener.is_some() { "listener" } else { "bgp" }, &report);
        self.direct();
    }

    /// Tells every switch what to follow, and starts and stops their tasks.
    fn direct(&mut self) {
        let setup = self.setup.borrow().clone();
        let Setup { domain, source, switches, stamp_key, .. } = &setup;
        self.probes.stamp.key.send_replace(stamp_key.clone());
        self.running.retain(|name, running| {
            switches.iter().any(|switch| switch.name == *name && switch.is_same_connection(&running.switch))
        });
        for switch in switches {
            let intent = match (setup.igp_config(&switch.name), &self.heard, source) {
                (Some(config), ..) => {
                    Intent::Igp { domain: domain.clone(), config, prefix_sids: self.prefix_sids.clone() }
                }
                (_, Some(heard), _) => Intent::Given(heard.clone()),
                (.., LinkStateSource::Listener | LinkStateSource::BgpLs) => Intent::Awaited(domain.clone()),
                _ => Intent::Given(domain.clone()),
            };
            if let Some(running) = self.running.get(&switch.name) {
                running.intent.send_replace(intent);
                continue;
            }
            let ((intent, intents), mut task) = (watch::channel(intent), JoinSet::new());
            let keeper =
                Keeper::new(switch.clone(), self.options, intents, self.taps.current.subscribe(), self.probes.clone());
            let (status, clock_wanted) = (keeper.status.subscribe(), keeper.clock_wanted.clone());
            task.spawn(keeper.run());
            self.running.insert(
                switch.name.clone(),
                Running { switch: switch.clone(), intent, status, clock_wanted, _task: task },
            );
        }
    }
}
