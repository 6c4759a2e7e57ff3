//! Runs one `trace` on this controller's switches.

use std::net::Ipv6Addr;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use segscope_model::Domain;
use segscope_model::network::Probing;
use segscope_p4src::Target;
use segscope_telemetry::tracer::{self, MOST_PROBES, Switches};
use segscope_wire::sr::Algorithm;
use serde_json::Value;
use tokio::sync::oneshot;

use super::Arrival;
use crate::Controller;
use crate::live::{State, lock};
use crate::packet_io::ProbeSender;

/// Names and values are written as on the command line.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceOrder {
    pub from: Option<String>,
    pub to: Option<String>,
    pub via: Vec<String>,
    pub policy: Option<String>,
    pub algorithm: Option<u8>,
    #[serde(deserialize_with = "name_or_number")]
    #[schemars(with = "Option<crate::views::routing::NumberOrWord>")]
    pub dscp: Option<String>,
    pub size: Option<u16>,
    pub count: Option<u32>,
}

fn name_or_number<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    let value: Option<Value> = serde::Deserialize::deserialize(from)?;
    Ok(value.map(|value| value.as_str().map_or_else(|| value.to_string(), String::from)))
}

impl TraceOrder {
    /// An error is a sentence for the user.
    pub fn probing(&self, domain: &Domain) -> Result<Probing, String> {
        const LARGEST: u16 = 9216;
        if self.count.is_some_and(|count| !(1..=MOST_PROBES).contains(&count)) {
            return Err(format!("the count is 1 to {MOST_PROBES}"));
        } else if self.size.is_some_and(|size| size > LARGEST) {
            return Err(format!("the size is at most {LARGEST} bytes"));
        }
        let network = domain.network();
        let probing = Probing::between(network, self.from.as_deref(), self.to.as_deref(), self.policy.as_deref())?;
        let mut probing = probing.shaped(network, &self.via, self.dscp.as_deref())?;
        (probing.size, probing.algorithm) = (self.size, self.algorithm.filter(|it| *it != 0).map(Algorithm));
        Ok(probing)
    }
}

struct Run {
    controller: Controller,
    session: u16,
    arrivals: (SyncSender<Arrival>, Receiver<Arrival>),
    /// Once it is closed, nobody waits for the result.
    answer: oneshot::Sender<()>,
}

impl Controller {
    /// Gives the JSON of `trace --json`, or a sentence for the user. Dropping the future ends the trace.
    pub async fn trace(&self, order: &TraceOrder) -> Result<Value, String> {
        let configured = self.configured();
        let probing = order.probing(&configured)?;
        let (_, learned) = self.source(&probing.from).map_err(|why| {
            // The file alone may say why it cannot be a source.
            configured.probe_route(&probing, segscope_model::Recipient::Controller, Target::Bmv2).err().unwrap_or(why)
        })?;
        let session = self.probes().new_session();
        let ((answer, _awaited), count) = (oneshot::channel(), order.count);
        let run = Run { controller: self.clone(), session, arrivals: sync_channel(u16::MAX.into()), answer };
        let trace = move || tracer::trace([&configured, &learned].map(Arc::as_ref), &probing, count, session, &run);
        tokio::task::spawn_blocking(trace).await.map_err(|error| error.to_string())?
    }

    /// A node's switch, and the domain as it knows it. An error is a sentence for the user.
    pub(crate) fn source(&self, node: &str) -> Result<(ProbeSender, Arc<Domain>), String> {
        self.sender_of(node).zip(self.domain_of(node)).ok_or_else(|| match self.watch(node) {
            Some(_) => format!("{node} is not ready; `segscope show switches` says what it waits for"),
            None => format!("this controller does not run {node}; ask the one that does"),
        })
    }

    fn sender_of(&self, node: &str) -> Option<ProbeSender> {
        let statuses = self.watch(node)?;
        let status = statuses.borrow();
        status.probes.clone().filter(|_| status.state == State::Ready)
    }
}

impl Switches for Run {
    fn target(&self, node: &str) -> Option<Target> {
        self.controller.sender_of(node).map(|sender| sender.target)
    }

    fn clock_error(&self, node: &str) -> Option<Duration> {
        self.controller.watch(node)?.borrow().clock.map(|clock| clock.uncertainty())
    }

    fn send(&self, node: &str, address: Ipv6Addr, packet: Vec<u8>) -> Result<(), String> {
        if self.answer.is_closed() {
            return Err("the trace was given up".into());
        }
        lock(&self.controller.probes().traces)
            .entry((address, self.session))
            .or_insert_with(|| self.arrivals.0.clone());
        let sender =
            self.controller.sender_of(node).ok_or_else(|| format!("{node}'s switch went away during the trace"))?;
        sender.send(&packet).map_err(|error| format!("{node}: {error}"))
    }

    fn receive(&self, patience: Duration) -> Option<Arrival> {
        self.arrivals.1.recv_timeout(patience).ok()
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        lock(&self.controller.probes().traces).retain(|(_, session), _| *session != self.session);
        lock(&self.controller.probes().sessions).remove(&self.session);
    }
}
