//! `traceroute`, to an address or to a SID (draft-ietf-6man-spring-srv6-oam section 6.2).

use segscope_wire::ip::{PROTOCOL_UDP, Udp};
use serde_json::{Value, json};

use super::EchoOrder;
use super::result::{Heading, Outcome, TracerouteHop, TracerouteResult};
use crate::Controller;

/// Every packet has the same ports, so that all take one of several equal-cost paths.
const PORT: u16 = 33434;
const UDP_HEADER: u16 = 8;
/// It gives up after this many hops in a row that do not answer.
const MOST_SILENT: usize = 4;

impl Controller {
    /// Gives the JSON of `traceroute --json`, or a sentence for the user. Dropping the future ends it.
    pub async fn traceroute(&self, order: &EchoOrder) -> Result<Value, String> {
        let (count, timeout, to) =
            (order.count(3, 10)?, order.timeout()?, order.to.as_ref().ok_or("a traceroute needs both its ends")?);
        let max_hops = Some(order.max_hops.unwrap_or(30))
            .filter(|hops| (1..=64).contains(hops))
            .ok_or("the most hops are 1 to 64")?;
        let mut echoer = self.echoer(order)?;
        let envelope = echoer.domain.echo_route(&echoer.node, to, &order.via)?;
        let (mut hops, mut length, mut silent) = (Vec::new(), UDP_HEADER, 0);
        for hop_limit in 1..=max_hops {
            let mut sent = Vec::new();
            for _ in 0..count {
                length += 1;
                let udp =
                    Udp { src_port: echoer.id, dst_port: PORT, payload: vec![0; usize::from(length - UDP_HEADER)] };
                sent.push((
                    length,
                    echoer.send(&envelope, hop_limit, PROTOCOL_UDP, udp.encode(envelope.src, envelope.dst), 0)?,
                ));
            }
            let (deadline, mut answers) = (sent[sent.len() - 1].1 + timeout, Vec::new());
            while !sent.is_empty()
                && let Some(answer) = echoer.answer(deadline).await
            {
                if let Some(place) = sent.iter().position(|(length, _)| *length == answer.sequence) {
                    answers.push(echoer.describe(&answer, sent.remove(place).1));
                }
            }
            silent = if answers.is_empty() { silent + 1 } else { 0 };
            let (outcomes, round_trip_us): (Vec<_>, _) = answers.into_iter().unzip();
            let outcome = outcomes.into_iter().next().unwrap_or_else(Outcome::timeout);
            let is_last = silent == MOST_SILENT || (silent == 0 && outcome.result != "time_exceeded");
            hops.push(TracerouteHop { hop: hop_limit, sent: count, outcome, round_trip_us });
            if is_last {
                break;
            }
        }
        let reached = hops.last().is_some_and(|hop| hop.outcome.result == "port_unreachable");
        Ok(json!(TracerouteResult { heading: Heading::of(&echoer.node, &envelope), reached, hops }))
    }
}
