//! The file's BGP and PCEP peers. Each has a task of its own, so that none can delay another.

mod bgp;
mod pce;
mod rows;
mod steering;
mod tcp;

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

pub(crate) use pce::{Headend, TapState};
pub(crate) use rows::{PcepRow, PeerRow};
use segscope_routing::bgp::Session as BgpSession;
pub use tcp::Signer;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::{error, info, warn};

use crate::live::lock;
use crate::{Controller, Setup};

/// For TCP-MD5, by the name of the peer.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerKeys {
    pub bgp: BTreeMap<String, Vec<u8>>,
    pub pcep: BTreeMap<String, Vec<u8>>,
}

/// So that no log can hold them.
impl std::fmt::Debug for PeerKeys {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("PeerKeys")
    }
}

/// What is kept of a peer across its sessions.
pub(crate) struct Peer<S> {
    protocol: &'static str,
    pub(crate) name: String,
    address: IpAddr,
    /// The sessions' times count from it.
    started: Instant,
    pub(crate) session: Option<S>,
    up_since: Option<SystemTime>,
    times_up: u32,
    /// Why there is no session.
    fault: Option<String>,
    /// The latest few.
    problems: VecDeque<String>,
}

impl<S> Peer<S> {
    fn new(protocol: &'static str, name: &str, address: IpAddr) -> Self {
        let (session, up_since, times_up, fault, problems) = Default::default();
        Self {
            protocol,
            name: name.into(),
            address,
            started: Instant::now(),
            session,
            up_since,
            times_up,
            fault,
            problems,
        }
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn instant(&self, time: Duration) -> Instant {
        self.started + time.min(self.now() + Duration::from_secs(3600))
    }

    fn on_up(&mut self) {
        (self.up_since, self.times_up, self.fault) = (Some(SystemTime::now()), self.times_up + 1, None);
        info!(peer = self.name, event = "peer_up", "{} peer {} is up", self.protocol, self.name);
    }

    /// A fault is logged once while it lasts.
    fn on_down(&mut self, why: String) {
        if self.fault.as_ref() != Some(&why) {
            warn!(peer = self.name, event = "peer_down", "{} peer {} is down: {why}", self.protocol, self.name);
        }
        (self.session, self.up_since, self.fault) = (None, None, Some(why));
    }

    fn on_problem(&mut self, problem: String) {
        const KEPT: usize = 32;
        if !self.problems.contains(&problem) {
            warn!(peer = self.name, event = "peer", "{} peer {}: {problem}", self.protocol, self.name);
            self.problems.push_front(problem);
            self.problems.truncate(KEPT);
        }
    }

    fn row(&self, state: &'static str, received: Option<usize>) -> PeerRow {
        let sessions = rows::Sessions {
            up_since: self.up_since.map(|time| humantime::format_rfc3339_seconds(time).to_string()),
            times_up: self.times_up,
            fault: self.fault.clone(),
            received,
        };
        PeerRow {
            problems: Some(self.problems.iter().cloned().collect()),
            sessions: Some(sessions),
            ..PeerRow::new(self.protocol, Some(self.name.clone()), Some(self.address.to_string()), state)
        }
    }
}

#[derive(Default)]
pub(crate) struct Peers {
    bgp: Mutex<Vec<Arc<Mutex<Peer<BgpSession>>>>>,
    headends: Mutex<Vec<Arc<Headend>>>,
}

impl Peers {
    pub(crate) fn headends(&self) -> Vec<Arc<Headend>> {
        lock(&self.headends).clone()
    }

    pub(crate) fn headend(&self, name: &str) -> Option<Arc<Headend>> {
        self.headends().into_iter().find(|headend| headend.name == name)
    }

    pub(crate) fn rows(&self) -> Vec<PeerRow> {
        let of_bgp: Vec<_> = lock(&self.bgp).iter().map(|peer| bgp::row(&lock(peer))).collect();
        of_bgp.into_iter().chain(self.headends().iter().map(|headend| headend.row())).collect()
    }
}

/// The sessions end when it is dropped.
pub struct Peering {
    _tasks: JoinSet<Infallible>,
}

type Tasks = JoinSet<Infallible>;
type Start = fn(&Controller, &Setup, Signer) -> io::Result<Tasks>;

impl Controller {
    /// Speaks BGP and PCEP with the peers that the file names, now or after [`Self::apply`]. It fails if it cannot listen.
    pub fn peer(&self, sign: Signer) -> io::Result<Peering> {
        let mut tasks = JoinSet::new();
        // PCEP only listens. It is first, so that no BGP peer is called if it cannot.
        tasks.spawn(self.keep_peers(sign, pce::start, |setup| {
            (setup.domain.network().pcep.clone(), setup.peer_keys.pcep.clone())
        })?);
        tasks.spawn(self.keep_peers(sign, bgp::start, |setup| {
            let network = setup.domain.network();
            (network.bgp.clone(), network.profile.code_points.clone(), setup.peer_keys.bgp.clone())
        })?);
        Ok(Peering { _tasks: tasks })
    }

    /// Starts one protocol's sessions anew whenever its part of the setup changes.
    fn keep_peers<P: PartialEq + Send>(
        &self,
        sign: Signer,
        start: Start,
        part: fn(&Setup) -> P,
    ) -> io::Result<impl Future<Output = Infallible> + use<P>> {
        let (controller, mut setups) = (self.clone(), self.setups());
        let first = setups.borrow_and_update().clone();
        let (mut running, mut current) = (start(self, &first, sign)?, Some(part(&first)));
        Ok(async move {
            while setups.changed().await.is_ok() {
                let setup = setups.borrow_and_update().clone();
                if current.as_ref() != Some(&part(&setup)) {
                    running.shutdown().await;
                    let started = start(&controller, &setup, sign).inspect_err(|why| error!(event = "fault", "{why}"));
                    current = started.is_ok().then(|| part(&setup));
                    running = started.unwrap_or_default();
                }
            }
            std::future::pending().await
        })
    }
}
