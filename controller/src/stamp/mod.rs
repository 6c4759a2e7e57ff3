//! STAMP on switches. Each has a task that sends its test packets and reflects those of others.

mod on_demand;
mod reflecting;
mod rows;
mod sending;
mod task;

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(crate) use rows::{MeasureResult, SessionRow};
use segscope_model::network::Port;
use segscope_p4src::contract::{PacketOutMode, STAMP_FILLER};
use segscope_telemetry::stamp::Clock;
use segscope_wire::TimeFormat;
use segscope_wire::envelope::Envelope;
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::ip::{PROTOCOL_UDP, Udp};
use segscope_wire::sr::LinkDelay;
use segscope_wire::stamp::{Key, Packet, Protection};
pub(crate) use task::run;
use tokio::sync::{mpsc, oneshot, watch};

use crate::Punt;
use crate::live::{Status, lock};
use crate::packet_io::ProbeSender;

/// The secret of authenticated mode.
#[derive(Clone, PartialEq, Eq)]
pub struct StampKey(Arc<[u8]>);

impl StampKey {
    pub fn new(secret: &[u8]) -> Self {
        Self(secret.into())
    }

    fn protection(&self) -> Protection {
        Protection::All(Key::new(&self.0))
    }
}

/// So that no log can hold it.
impl std::fmt::Debug for StampKey {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("StampKey")
    }
}

pub(crate) enum Message {
    Punt(Punt),
    /// One of this switch's one-way packets, as the far switch got it.
    Arrived {
        packet: Packet,
        time: Duration,
        clock: Clock,
        data_received: Option<u32>,
        service: Option<String>,
    },
    Start(Box<sending::Started>),
    /// Asks for the rows of `show sessions`.
    Rows(oneshot::Sender<Vec<SessionRow>>),
}

/// One switch's task, as others reach it.
#[derive(Debug, Clone)]
pub(crate) struct Inbox {
    pub(crate) messages: mpsc::Sender<Message>,
    status: watch::Receiver<Status>,
}

/// What the tasks of one controller share.
#[derive(Debug, Default)]
pub(crate) struct Exchange {
    pub(crate) key: watch::Sender<Option<StampKey>>,
    /// Those that the IGP is to advertise, by the node and the port that the link leaves.
    pub(crate) link_delays: watch::Sender<BTreeMap<(String, Port), LinkDelay>>,
    inboxes: Mutex<BTreeMap<String, Inbox>>,
    /// The sender of each one-way session, by its source address and SSID.
    one_way: Mutex<HashMap<(IpAddr, u16), mpsc::Sender<Message>>>,
}

impl Exchange {
    /// `None` unless this controller runs the node.
    pub(crate) fn inbox(&self, node: &str) -> Option<Inbox> {
        lock(&self.inboxes).get(node).filter(|inbox| !inbox.messages.is_closed()).cloned()
    }
}

/// One test packet or reply, ready for its switch.
struct Outgoing<'a> {
    envelope: &'a Envelope,
    udp: Udp,
    flow_label: u32,
    /// It leaves by this port as it is, from one Ethernet address to another.
    link: Option<(Port, Mac, Mac)>,
    /// With none, it has its transmit time already.
    format: Option<TimeFormat>,
}

impl Outgoing<'_> {
    /// A packet that the switch does not take is lost, and the keeper sees to the connection.
    fn send(self, switch: &ProbeSender) {
        let Self { envelope, udp, flow_label, link, format } = self;
        let (ether_type, mut bytes) = envelope.around(PROTOCOL_UDP, udp.encode(envelope.src, envelope.dst), flow_label);
        if format.is_some() {
            let at = bytes.len() - udp.payload.len() + STAMP_FILLER.start;
            bytes.splice(at..at, STAMP_FILLER.map(|_| 0));
        }
        let mode = match (format, link.is_some()) {
            (Some(TimeFormat::Ptp), true) => PacketOutMode::SendWithPtp,
            (Some(TimeFormat::Ptp), false) => PacketOutMode::RouteWithPtp,
            (Some(TimeFormat::Ntp), true) => PacketOutMode::SendWithNtp,
            (Some(TimeFormat::Ntp), false) => PacketOutMode::RouteWithNtp,
            (None, true) => PacketOutMode::Send,
            (None, false) => PacketOutMode::RouteTimed,
        };
        let _ = match link {
            Some((port, src, dst)) => {
                switch.frame(mode, port, Frame { dst, src, ether_type, payload: &bytes }.encode())
            }
            None => switch.route(mode, ether_type, &bytes),
        };
    }
}
