//! The loop of one switch's STAMP. It outlasts the connection, so that a session keeps its state.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use segscope_model::network::LocalId;
use segscope_p4src::contract::STAMP_PORTS;
use segscope_telemetry::collector::Findings;
use segscope_wire::envelope::Contents;
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::ip::Udp;
use segscope_wire::stamp::Protection;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::reflecting::Reflecting;
use super::sending::Sending;
use super::{Inbox, Message, StampKey};
use crate::counters::data_counts;
use crate::live::{State, Status, lock};
use crate::packet_io::ProbeSender;
use crate::plan::Stamping;
use crate::probes::Probes;
use crate::{Clock, Managed, Plan, Punt};

/// Messages that can wait. More are lost, as in a full queue of the switch.
const QUEUE: usize = 1 << 15;
/// Between readings of the data counters, and between looks at the sessions' deadlines.
const LOOK: Duration = Duration::from_millis(100);

/// Packets that were sent, and received.
pub(super) type DataCounts = BTreeMap<LocalId, [u32; 2]>;

/// A switch that can send test packets.
pub(super) struct Switch {
    plan: Arc<Plan>,
    pub(super) sender: ProbeSender,
    pub(super) clock: Clock,
    pub(super) mac: Mac,
    pub(super) protection: Protection,
    /// T1 and T3. Under an HMAC it cannot.
    pub(super) writes_times: bool,
}

impl Switch {
    /// An error says why it cannot.
    pub(super) fn of(status: &Status, key: Option<&StampKey>) -> Result<Self, &'static str> {
        let not_ready = "its switch is not ready";
        let plan = status.plan.clone().filter(|_| status.state == State::Ready).ok_or(not_ready)?;
        let stamping = plan.stamping.as_ref().ok_or("its program has neither `tsf` nor `mna`")?;
        let key =
            if stamping.needs_key { Some(key.ok_or("its controller was not given the STAMP key")?) } else { None };
        let (sender, clock) = status.probes.clone().zip(status.clock).ok_or(not_ready)?;
        let protection = key.map(StampKey::protection).unwrap_or_default();
        Ok(Self {
            mac: stamping.mac,
            writes_times: stamping.has_transmit_times && key.is_none(),
            plan,
            sender,
            clock,
            protection,
        })
    }

    pub(super) fn stamping(&self) -> &Stamping {
        self.plan.stamping.as_ref().expect("it was there when this was made")
    }
}

/// A test packet that was punted.
pub(super) struct Incoming<'a> {
    pub(super) punt: &'a Punt,
    pub(super) from_mac: Mac,
    pub(super) packet: Contents,
    pub(super) udp: Udp,
    /// Of arrival, by the switch's clock.
    pub(super) time: Duration,
}

impl<'a> Incoming<'a> {
    fn decode(punt: &'a Punt, switch: &Switch) -> Option<Self> {
        let frame = Frame::decode(&punt.frame).ok()?;
        let packet = Contents::decode(frame.ether_type, frame.payload).ok()?;
        // Only a SID ends a tunnel. Else a host could pass off any addresses as its packet's.
        if packet.tunnel_end.is_some_and(|end| !switch.stamping().sid_blocks.iter().any(|block| block.contains(&end))) {
            return None;
        }
        let udp = Udp::decode(&packet.payload, packet.src, packet.dst).ok()?;
        Some(Self { punt, from_mac: frame.src, packet, udp, time: switch.clock.utc(punt.tai?) })
    }
}

async fn read_counts(
    managed: &Managed,
    status: watch::Receiver<Status>,
    counts: watch::Sender<DataCounts>,
) -> Infallible {
    loop {
        let (plan, device) = {
            let status = status.borrow();
            (status.plan.clone(), status.device.clone())
        };
        let counted =
            plan.as_ref().and_then(|plan| plan.stamping.as_ref()).map(|it| &it.counted).filter(|it| !it.is_empty());
        counts.send_replace(match counted.zip(device) {
            Some((ids, device)) => {
                data_counts(&device, managed.pipeline.schema(), ids.keys().copied()).await.unwrap_or_default()
            }
            None => DataCounts::new(),
        });
        sleep(LOOK).await;
    }
}

pub(crate) fn run(
    managed: Managed,
    status: watch::Receiver<Status>,
    probes: Arc<Probes>,
) -> impl Future<Output = Infallible> {
    let (messages, inbox) = mpsc::channel(QUEUE);
    lock(&probes.stamp.inboxes)
        .insert(managed.name.clone(), Inbox { messages: messages.clone(), status: status.clone() });
    async move {
        let (counts, latest) = watch::channel(DataCounts::new());
        let sending = Sending::new(&managed.name, messages, probes.clone());
        tokio::select! {
            never = read_counts(&managed, status.clone(), counts) => never,
            never = serve(sending, inbox, status, latest, &probes) => never,
        }
    }
}

async fn serve(
    mut sending: Sending,
    mut inbox: mpsc::Receiver<Message>,
    mut status: watch::Receiver<Status>,
    counts: watch::Receiver<DataCounts>,
    probes: &Probes,
) -> Infallible {
    let (mut keys, mut reflecting, mut arrived) = (probes.stamp.key.subscribe(), Reflecting::default(), Vec::new());
    let (mut findings, mut look) = (Findings::default(), Instant::now());
    loop {
        let switch = Switch::of(&status.borrow_and_update(), keys.borrow_and_update().as_ref());
        sending.follow(switch.as_ref().map_err(|why| *why), &mut findings);
        switch.iter().for_each(|switch| reflecting.follow(switch));
        loop {
            tokio::select! {
                Ok(()) = status.changed() => break,
                Ok(()) = keys.changed() => break,
                _ = inbox.recv_many(&mut arrived, QUEUE) => {}
                () = sleep_until(sending.next_due().map_or(look, |due| due.min(look))) => {}
            }
            let counts = counts.borrow().clone();
            for message in arrived.drain(..) {
                match (message, &switch) {
                    (Message::Punt(punt), Ok(switch)) => match Incoming::decode(&punt, switch) {
                        Some(it) if it.udp.dst_port == STAMP_PORTS[2] => {
                            sending.receive(switch, &it, &counts, &mut findings)
                        }
                        Some(it) => reflecting.serve(switch, &it, &counts, &probes.stamp),
                        None => {}
                    },
                    (Message::Punt(_), Err(_)) => {}
                    (Message::Arrived { packet, time, clock, data_received, service }, _) => {
                        sending.receive_from_afar(
                            &packet,
                            service.as_deref(),
                            time,
                            clock,
                            data_received,
                            &mut findings,
                        );
                    }
                    (Message::Start(started), _) => sending.start(*started, switch.as_ref().map_err(|why| *why)),
                    (Message::Rows(answer), _) => drop(answer.send(sending.rows())),
                }
            }
            switch.iter().for_each(|switch| sending.send_due(switch, &counts));
            // What waits in the queue is not lost, however late this task is.
            if look <= Instant::now() {
                look = Instant::now() + LOOK;
                if inbox.is_empty() || sending.is_overdue() {
                    sending.advance(&mut findings);
                }
                probes.keep(std::mem::take(&mut findings));
            }
        }
    }
}
