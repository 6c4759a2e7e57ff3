//! PCEP sessions on real sockets. Each keeps its headend's paths as the file and the taps want them.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use segscope_model::{Domain, TapId, TapOrder};
use segscope_routing::pcep::{Event, Session, State};
use segscope_wire::pcep::{Path, Request};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::rows::{OfPcep, PcepRow, PeerRow, Reported};
use super::steering::{self, NO_LINK_STATE, Situation, Steering};
use super::tcp::{Connection, Door};
use super::{Peer, Signer, Tasks};
use crate::live::lock;
use crate::taps::Remembered;
use crate::views::routing::NumberOrWord;
use crate::{Controller, Setup};

/// How soon a change of the network or of a tap is seen, and so the most often that paths are computed.
const LOOK: Duration = Duration::from_millis(100);
/// An order that was refused is pursued again after this long, even if nothing has changed.
const LOOK_AGAIN: Duration = Duration::from_secs(5);
const MOST_UNSENT: usize = 1 << 20;
/// Of those that wait for the link state.
const MOST_REQUESTS: usize = 1000;

/// `Ok(true)` once the headend has reported it, and an error says why it will not.
pub(crate) type TapState = Result<bool, String>;

/// How the paths that we have a hand in are doing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) paths: BTreeMap<String, TapState>,
    pub(crate) taps: BTreeMap<TapId, TapState>,
    /// By the name of the path.
    faults: BTreeMap<String, String>,
}

pub(crate) struct Headend {
    pub(crate) name: String,
    peer: Mutex<Peer<Session>>,
    /// `None` while there is no session.
    pub(crate) progress: watch::Sender<Option<Progress>>,
}

pub(super) fn start(controller: &Controller, setup: &Setup, sign: Signer) -> io::Result<Tasks> {
    let (mut tasks, mut headends, mut door) = (Tasks::new(), Vec::new(), Door::new("PCEP"));
    if let Some(pcep) = &setup.domain.network().pcep {
        for (name, given) in &pcep.peers {
            let peer = Mutex::new(Peer::new("PCEP", name, given.address));
            let headend =
                headends.push_mut(Arc::new(Headend { name: name.clone(), peer, progress: watch::Sender::new(None) }));
            tasks.spawn(
                Arc::clone(headend).run(controller.clone(), door.admit(given.address, setup.peer_keys.pcep.get(name))),
            );
        }
        tasks.spawn(door.open(pcep.listen, sign)?);
    }
    *lock(&controller.peers().headends) = headends;
    Ok(tasks)
}

impl Headend {
    pub(super) fn row(&self) -> PeerRow {
        let peer = lock(&self.peer);
        let state = match peer.session.as_ref().map(Session::state) {
            Some(State::Up) => "up",
            Some(State::Synchronizing) => "synchronizing",
            Some(State::OpenWait | State::KeepWait) => "opening",
            _ => "down",
        };
        let capabilities = peer.session.as_ref().map(Session::capabilities);
        let depth = |depth| match depth {
            usize::MAX => NumberOrWord::Word("any".into()),
            depth => NumberOrWord::Number(depth as u64),
        };
        let pcep = OfPcep {
            label_depth: capabilities.and_then(|it| it.label_depth).map(depth),
            segment_depth: capabilities.and_then(|it| it.segment_depth).map(depth),
        };
        PeerRow { pcep: Some(pcep), ..peer.row(state, peer.session.as_ref().map(|session| session.lsps().count())) }
    }

    /// Those that it has reported, and then those that it should have, and cannot.
    pub(crate) fn paths(&self) -> Vec<PcepRow> {
        let (mut faults, peer) = (self.progress.borrow().clone().unwrap_or_default().faults, lock(&self.peer));
        let mut rows = Vec::new();
        for lsp in peer.session.iter().flat_map(Session::lsps) {
            let (labels, segments) = match &lsp.path {
                Some(Path::Labels(labels)) => (&labels[..], &[][..]),
                Some(Path::Segments(segments)) => (&[][..], &segments[..]),
                None => Default::default(),
            };
            rows.push(PcepRow {
                headend: self.name.clone(),
                name: lsp.name.clone(),
                reported: Some(Reported {
                    endpoint: lsp.endpoint,
                    delegated: lsp.is_delegated,
                    created_by_pce: lsp.is_created,
                }),
                state: if lsp.is_up { "up" } else { "down" },
                labels: labels.to_vec(),
                segments: segments.to_vec(),
                fault: faults.remove(&lsp.name),
            });
        }
        rows.extend(faults.into_iter().map(|(name, fault)| PcepRow {
            headend: self.name.clone(),
            name,
            state: "missing",
            fault: Some(fault),
            ..PcepRow::default()
        }));
        rows
    }

    pub(crate) fn why_idle(&self) -> String {
        format!("{} has no PCEP session with us; `segscope show peers` says why", self.name)
    }

    async fn steerings(
        self: &Arc<Self>,
        controller: &Controller,
        view: Option<Arc<Domain>>,
        orders: Vec<TapOrder>,
    ) -> Result<Vec<Steering>, String> {
        let (this, name, has_link_state) = (self.clone(), self.name.clone(), view.is_some());
        let (domain, remembered) = (
            view.unwrap_or_else(|| controller.configured()),
            controller.taps().with_store(move |store| store.paths(&name)).await?,
        );
        let work = tokio::task::spawn_blocking(move || {
            let (headend, peer) = (&this.name, lock(&this.peer));
            let session = peer.session.as_ref().filter(|session| session.state() == State::Up)?;
            Some(
                Situation {
                    domain: &domain,
                    has_link_state,
                    headend,
                    session,
                    orders: &orders,
                    remembered: &remembered,
                }
                .steerings(),
            )
        });
        work.await.ok().flatten().ok_or_else(|| self.why_idle())
    }

    /// Refuses a tap that cannot be made beside the others. An error is a sentence for the user.
    pub(crate) async fn try_out(self: &Arc<Self>, controller: &Controller, order: TapOrder) -> Result<(), String> {
        let (id, domain) = (order.id, controller.view());
        let orders = controller.taps().orders().into_iter().chain([order]).collect();
        let outcomes = self.steerings(controller, domain, orders).await?.into_iter().flat_map(|steering| steering.taps);
        outcomes.filter(|(of, _)| *of == id).try_for_each(|(_, outcome)| outcome)
    }

    async fn run(self: Arc<Self>, controller: Controller, mut incoming: mpsc::Receiver<TcpStream>) -> Infallible {
        for number in (0..=u8::MAX).cycle() {
            let Some(stream) = incoming.recv().await else { break };
            let since = Instant::now();
            // RFC 5440 allows one session with a peer, so a second connection is closed.
            let refuse = async { while incoming.recv().await.is_some() {} };
            let why = tokio::select! {
                Err(why) = self.hold(&controller, Connection::new(stream), number) => why,
                () = refuse => break,
            };
            lock(&self.peer).on_down(why.to_string());
            self.progress.send_replace(None);
            // So that a peer which flaps gets no more than a session a second.
            tokio::time::sleep_until(since + Duration::from_secs(1)).await;
        }
        std::future::pending().await
    }

    async fn hold(
        self: &Arc<Self>,
        controller: &Controller,
        mut connection: Connection,
        number: u8,
    ) -> io::Result<Infallible> {
        let session = Session::new(number, lock(&self.peer).now());
        lock(&self.peer).session = Some(session);
        let (mut requests, mut has_news, mut look) = (Vec::new(), false, Instant::now());
        // What the paths were last computed from, and when.
        let mut last: Option<(Option<Arc<Domain>>, Vec<TapOrder>, Instant)> = None;
        let mut arrived = Vec::new();
        loop {
            let due = self.step(&mut connection, &arrived, &mut requests, &mut has_news)?;
            if Instant::now() < look {
                arrived = connection.receive(due.min(look)).await?;
                continue;
            }
            arrived.clear();
            let (view, orders) = (controller.view(), controller.taps().orders());
            if let Some(domain) = &view {
                self.answer(domain, std::mem::take(&mut requests)).await;
            }
            let is_same = |(old, before, at): &(Option<_>, _, Instant)| {
                old.as_ref().map(Arc::as_ptr) == view.as_ref().map(Arc::as_ptr)
                    && *before == orders
                    && at.elapsed() < LOOK_AGAIN
            };
            if std::mem::take(&mut has_news) || !last.as_ref().is_some_and(is_same) {
                self.progress.send_replace(self.steer(controller, view.clone(), orders.clone()).await);
                last = Some((view, orders, Instant::now()));
            }
            look = Instant::now() + LOOK;
        }
    }

    /// Gives the time of the next.
    fn step(
        &self,
        connection: &mut Connection,
        arrived: &[u8],
        requests: &mut Vec<Request>,
        has_news: &mut bool,
    ) -> io::Result<Instant> {
        let mut peer = lock(&self.peer);
        let (now, session) = (peer.now(), peer.session.as_mut().ok_or(io::ErrorKind::NotConnected)?);
        session.receive(now, arrived);
        let (output, due) = (session.poll(now), session.next_due());
        for request in output.requests {
            if requests.len() < MOST_REQUESTS { requests.push(request) } else { session.answer(&request, None) }
        }
        let sent = connection.send(&output.bytes);
        *has_news |= output.has_news;
        for event in output.events {
            match event {
                Event::Up => peer.on_up(),
                Event::Problem(problem) => peer.on_problem(problem),
                Event::Closed(why) => return Err(io::Error::other(why)),
                _ => {}
            }
        }
        if connection.unsent() > MOST_UNSENT {
            return Err(io::Error::other("it asks faster than it reads"));
        }
        sent.map(|()| peer.instant(due))
    }

    async fn answer(&self, domain: &Arc<Domain>, requests: Vec<Request>) {
        for request in requests {
            let (domain, name, asked) = (domain.clone(), self.name.clone(), request.clone());
            let Ok(path) = tokio::task::spawn_blocking(move || steering::answer(&domain, &name, &asked)).await else {
                continue;
            };
            let mut peer = lock(&self.peer);
            let path = path.map_err(|why| peer.on_problem(format!("a request gets no path: {why}"))).ok();
            peer.session.iter_mut().for_each(|session| session.answer(&request, path.clone()));
        }
    }

    async fn steer(
        self: &Arc<Self>,
        controller: &Controller,
        view: Option<Arc<Domain>>,
        orders: Vec<TapOrder>,
    ) -> Option<Progress> {
        let (steerings, mut progress) = (self.steerings(controller, view, orders).await.ok()?, Progress::default());
        let store = async |name: &String, what: Option<Remembered>| {
            let (headend, name) = (self.name.clone(), name.clone());
            controller.taps().with_store(move |store| store.remember(&headend, &name, what.as_ref())).await
        };
        for Steering { name, wish, fault, taps, to_remember, is_last } in steerings {
            let stored = if to_remember.is_some() { store(&name, to_remember).await } else { Ok(()) };
            let state = stored.and(wish.ok_or_else(|| fault.clone().unwrap_or_default())).and_then(|wish| {
                let mut peer = lock(&self.peer);
                let now = peer.now();
                peer.session.as_mut().map_or(Ok(false), |session| session.pursue(now, &name, &wish))
            });
            let state = if is_last && state == Ok(true) { store(&name, None).await.and(state) } else { state };
            let is_news =
                |why: &&String| self.progress.borrow().as_ref().and_then(|it| it.faults.get(&name)) != Some(*why);
            if let Some(why) =
                fault.as_ref().or(state.as_ref().err()).filter(|why| *why != NO_LINK_STATE).filter(is_news)
            {
                lock(&self.peer).on_problem(format!("the path {name} is not as it should be: {why}"));
            }
            progress.taps.extend(taps.into_iter().map(|(id, outcome)| (id, outcome.and(state.clone()))));
            progress.faults.extend(fault.or(state.clone().err()).map(|why| (name.clone(), why)));
            progress.paths.insert(name, state);
        }
        Some(progress)
    }
}
