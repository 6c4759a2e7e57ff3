//! `ping`, to an address or to a SID (draft-ietf-6man-spring-srv6-oam section 6.1).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::EchoOrder;
use super::result::{Echo, Heading, Outcome, PingResult, PingToOne, RoundTrips};
use crate::Controller;

impl Controller {
    /// Gives the JSON of `ping --json`, or a sentence for the user. Dropping the future ends it.
    pub async fn ping(&self, order: &EchoOrder) -> Result<Value, String> {
        Ok(json!(match &order.to {
            Some(to) => PingResult::ToOne(self.ping_one(order, to).await?),
            None => PingResult::EveryLink(self.loop_over_every_link(order).await?),
        }))
    }

    async fn ping_one(&self, order: &EchoOrder, to: &str) -> Result<PingToOne, String> {
        const LONGEST: Duration = Duration::from_secs(25 * 60);
        let (count, timeout) = (order.count(5, u16::MAX.into())?, order.timeout()?);
        let interval = EchoOrder::period(order.interval_us, Duration::from_millis(100))?;
        if interval * count > LONGEST {
            return Err("a ping lasts at most 25 minutes".into());
        }
        let mut echoer = self.echoer(order)?;
        let envelope = echoer.domain.echo_route(&echoer.node, to, &order.via)?;
        let (mut sent, mut answers) = (Vec::new(), BTreeMap::new());
        for sequence in 0..count {
            sent.push(echoer.send_echo(&envelope, sequence as u16, 0)?);
            let is_last = sequence + 1 == count;
            let deadline = Instant::now() + if is_last { timeout } else { interval };
            while !(is_last && answers.len() == sent.len())
                && let Some(answer) = echoer.answer(deadline).await
            {
                if let Some(&at) = sent.get(usize::from(answer.sequence)).filter(|at| answer.at <= **at + timeout) {
                    answers.entry(answer.sequence).or_insert_with(|| echoer.describe(&answer, at));
                }
            }
        }
        let row = |sequence: u32| {
            let (outcome, round_trip_us) = answers.remove(&(sequence as u16)).unzip();
            Echo { sequence, outcome: outcome.unwrap_or_else(Outcome::timeout), round_trip_us }
        };
        let packets: Vec<_> = (0..count).map(row).collect();
        let replies = packets.iter().filter(|echo| echo.outcome.result == "reply");
        let times: Vec<_> = replies.filter_map(|echo| echo.round_trip_us).collect();
        let heading = Heading::of(&echoer.node, &envelope);
        Ok(PingToOne { heading, sent: count, received: times.len(), packets, round_trip_us: RoundTrips::of(&times) })
    }
}
