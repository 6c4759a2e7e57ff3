//! BGP sessions on real sockets, and what goes between them and the controller.

use std::convert::Infallible;
use std::io;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use segscope_model::network::BgpPeer;
use segscope_model::{Report, stable_hash};
use segscope_routing::bgp::{self, Advertisement, Config, Event, PrefixSids, Session, State};
use tokio::net::TcpStream;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::{Instant, sleep};

use super::rows::{OfBgp, PeerRow};
use super::tcp::{self, Connection, Door};
use super::{Peer, Signer, Tasks};
use crate::live::{Warnings, lock};
use crate::{Controller, Setup};

/// Between attempts to connect: at first, and at most. A session that lasts the longer starts them over.
const RETRY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
/// The updates of one event come within this time, and so make one plan.
const GATHER: Duration = Duration::from_millis(100);
const LOOK: Duration = Duration::from_millis(250);

type Shared = Arc<Mutex<Peer<Session>>>;

struct Speaker {
    peer: Shared,
    given: BgpPeer,
    config: Config,
    key: Option<Vec<u8>>,
    sign: Signer,
    incoming: mpsc::Receiver<TcpStream>,
    /// A second connection, whose OPEN is awaited. It outlasts the first, which the peer may end in its favour.
    rival: Option<TcpStream>,
    routes: watch::Receiver<Option<Arc<Advertisement>>>,
    news: Arc<Notify>,
}

pub(super) fn start(controller: &Controller, setup: &Setup, sign: Signer) -> io::Result<Tasks> {
    let (network, mut tasks, mut peers) = (setup.domain.network(), Tasks::new(), Vec::new());
    let (news, advertised, mut door) = (Arc::new(Notify::new()), watch::Sender::new(None), Door::new("BGP"));
    if let Some(own) = &network.bgp {
        let mut speakers = Vec::new();
        for (name, given) in &own.peers {
            let (address, key) = (given.address.ip(), setup.peer_keys.bgp.get(name));
            speakers.push(Speaker {
                peer: Arc::clone(peers.push_mut(Arc::new(Mutex::new(Peer::new("BGP", name, address))))),
                given: given.clone(),
                config: Config::new(own, given, &network.profile.code_points),
                key: key.cloned(),
                sign,
                incoming: door.admit(address, key),
                rival: None,
                routes: advertised.subscribe(),
                news: news.clone(),
            });
        }
        // No peer is called until it can call back, and none at all if we cannot listen.
        own.listen.map(|address| door.open(address, sign)).transpose()?.map(|door| tasks.spawn(door));
        for speaker in speakers {
            tasks.spawn(speaker.run());
        }
        if own.peers.values().any(|peer| peer.link_state.send || peer.prefix_sids.send) {
            tasks.spawn(advertise(controller.clone(), advertised));
        }
    }
    // The SIDs of peers that the file no longer has go at once.
    news.notify_one();
    tasks.spawn(gather(controller.clone(), peers.clone(), news));
    *lock(&controller.peers().bgp) = peers;
    Ok(tasks)
}

pub(super) fn row(peer: &Peer<Session>) -> PeerRow {
    let session = peer.session.as_ref();
    let state = match session.map(Session::state) {
        Some(State::Established) if session.is_some_and(Session::is_in_sync) => "up",
        Some(State::Established) => "synchronizing",
        Some(State::OpenSent | State::OpenConfirm) => "opening",
        _ => "down",
    };
    let session = session.filter(|session| session.state() == State::Established);
    let families = session.into_iter().flat_map(Session::families).map(|family| family.to_string()).collect();
    let bgp = OfBgp { families, sent: session.map(Session::routes_sent), nodes: Default::default() };
    PeerRow { bgp: Some(bgp), ..peer.row(state, session.map(|it| it.rib().len())) }
}

/// Tells the controller what the peers have. However fast they change, it works on one picture at a time.
async fn gather(controller: Controller, peers: Vec<Shared>, news: Arc<Notify>) -> Infallible {
    let mut warnings = Warnings::default();
    loop {
        news.notified().await;
        sleep(GATHER).await;
        let (controller, peers) = (controller.clone(), peers.clone());
        let work = tokio::task::spawn_blocking(move || {
            let of_peer = |peer: &Shared| {
                let peer = lock(peer);
                Some((peer.name.clone(), peer.session.as_ref().filter(|session| session.is_in_sync())?.rib().clone()))
            };
            let ribs: Vec<_> = peers.iter().filter_map(of_peer).collect();
            let ribs: Vec<_> = ribs.iter().map(|(name, rib)| (name.as_str(), rib)).collect();
            let (configured, mut problems) = (controller.configured(), Vec::new());
            let code_points = &configured.network().profile.code_points;
            controller
                .hear_from_bgp(bgp::link_state(&ribs, code_points, &mut problems), PrefixSids::of(&ribs, code_points));
            problems
        });
        let mut report = Report::default();
        work.await.into_iter().flatten().for_each(|problem| report.warn(None, problem));
        warnings.log("bgp", &report);
    }
}

async fn advertise(controller: Controller, routes: watch::Sender<Option<Arc<Advertisement>>>) -> Infallible {
    let mut last = None;
    loop {
        if let Some(domain) = controller.view().filter(|new| last.as_ref().is_none_or(|last| !Arc::ptr_eq(last, new))) {
            last = Some(domain.clone());
            if let Ok(advertisement) = tokio::task::spawn_blocking(move || Advertisement::of(&domain)).await {
                routes.send_replace(Some(advertisement.into()));
            }
        }
        sleep(LOOK).await;
    }
}

/// That in the OPEN of a second connection, which stays unread. It settles a collision (RFC 4271 section 6.8).
async fn identifier(rival: Option<&TcpStream>) -> Option<io::Result<Ipv4Addr>> {
    let (stream, mut start) = (rival?, [0; 28]);
    loop {
        match (stream.peek(&mut start).await, start) {
            (Ok(28), [.., a, b, c, d]) => return Some(Ok(Ipv4Addr::new(a, b, c, d))),
            (Ok(1..), _) => sleep(GATHER).await,
            (outcome, _) => return Some(outcome.and(Err(io::ErrorKind::UnexpectedEof.into()))),
        }
    }
}

impl Speaker {
    async fn run(mut self) -> Infallible {
        let mut wait = Duration::ZERO;
        loop {
            let BgpPeer { address, source, is_passive, .. } = self.given;
            // Two speakers that both connect must not keep doing so at the same moment.
            let jitter = wait / 400 * (stable_hash(&format!("{:?}", Instant::now())) % 100) as u32;
            let connect = async {
                sleep(wait - jitter).await;
                tcp::connect(address, source, self.key.as_ref(), self.sign).await
            };
            let stream = tokio::select! {
                biased;
                Some(stream) = async { self.rival.take() } => Ok(stream),
                Some(stream) = self.incoming.recv() => Ok(stream),
                stream = connect, if !is_passive => stream.map_err(|error| io::Error::other(format!("cannot connect to {address}: {error}"))),
                else => std::future::pending().await,
            };
            let since = Instant::now();
            let Err(why) = async { self.hold(stream?).await }.await;
            lock(&self.peer).on_down(why.to_string());
            self.news.notify_one();
            wait = if since.elapsed() > RETRY.1 { RETRY.0 } else { (wait * 2).clamp(RETRY.0, RETRY.1) };
            // So that a peer which flaps gets no more than a session a second.
            tokio::time::sleep_until(since + RETRY.0).await;
        }
    }

    fn open(&mut self, stream: TcpStream) -> io::Result<Connection> {
        let (connection, mut peer) = (Connection::new(stream), lock(&self.peer));
        peer.session = Some(Session::new(self.config.clone(), connection.own_address()?, peer.now()));
        self.routes.mark_changed();
        Ok(connection)
    }

    async fn hold(&mut self, stream: TcpStream) -> io::Result<Infallible> {
        let (mut connection, mut arrived) = (self.open(stream)?, Vec::new());
        loop {
            let due = self.step(&mut connection, &std::mem::take(&mut arrived))?;
            tokio::select! {
                bytes = connection.receive(due) => arrived = bytes.map_err(|error| self.explain(error, &connection))?,
                Ok(()) = self.routes.changed() => {}
                Some(stream) = self.incoming.recv() => self.rival = Some(stream),
                Some(id) = identifier(self.rival.as_ref()) => {
                    let (Some(stream), Ok(id)) = (self.rival.take(), id) else { continue };
                    let verdict = lock(&self.peer).session.as_ref().map(|it| (it.gives_way_to(id), it.collision_notice()));
                    let (gives_way, notice) = verdict.unwrap_or_default();
                    let loser =
                        if gives_way { std::mem::replace(&mut connection, self.open(stream)?) } else { Connection::new(stream) };
                    loser.end_with(&notice);
                }
            }
        }
    }

    fn explain(&self, error: io::Error, connection: &Connection) -> io::Error {
        match (lock(&self.peer).session.as_ref().map(Session::state), connection.own_address()) {
            (Some(State::OpenSent), Ok(own)) => io::Error::other(format!(
                "{error}, with no OPEN: {own} is not among its peers, or it is resting after a fault"
            )),
            _ => error,
        }
    }

    /// Gives the time of the next.
    fn step(&mut self, connection: &mut Connection, arrived: &[u8]) -> io::Result<Instant> {
        let mut peer = lock(&self.peer);
        let (now, session) = (peer.now(), peer.session.as_mut().ok_or(io::ErrorKind::NotConnected)?);
        session.receive(now, arrived);
        self.routes.borrow_and_update().clone().into_iter().for_each(|routes| session.advertise(routes));
        connection.send(&[])?;
        let (output, due) = (session.poll(now, connection.unsent() == 0), session.next_due());
        let sent = connection.send(&output.bytes);
        if output.has_news {
            self.news.notify_one();
        }
        for event in output.events {
            match event {
                Event::Established => peer.on_up(),
                Event::Problem(problem) => peer.on_problem(problem),
                Event::Closed(why) => return Err(io::Error::other(why)),
                _ => {}
            }
        }
        sent.map(|()| peer.instant(due))
    }
}
