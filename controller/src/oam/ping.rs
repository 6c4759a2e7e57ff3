//! `ping`, to an address or to a SID (draft-ietf-6man-spring-srv6-oam section 6.1).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use segscope_wire::envelope::{Envelope, Steering};
use serde_json::{Value, json};

use super::{EchoOrder, Echoer};
use crate::Controller;

/// Where the packets are sent, and by which SRH.
pub(super) fn heading(echoer: &Echoer, envelope: &Envelope) -> Value {
    let (address, segments) = match &envelope.steering {
        Steering::Insert(segments) => (segments.last().map(|last| (*last).into()), &segments[..]),
        Steering::Container(address) => (Some((*address).into()), &[][..]),
        _ => (None, &[][..]),
    };
    json!({ "from": echoer.node, "source": envelope.src, "to": address.unwrap_or(envelope.dst), "segments": segments })
}

impl Controller {
    /// Gives the JSON of `ping --json`, or a sentence for the user. Dropping the future ends it.
    pub async fn ping(&self, order: &EchoOrder) -> Result<Value, String> {
        const LONGEST: Duration = Duration::from_secs(25 * 60);
        let Some(to) = &order.to else { return self.loop_over_every_link(order).await };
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
            let mut row = answers.remove(&(sequence as u16)).unwrap_or(json!({ "result": "timeout" }));
            row["sequence"] = sequence.into();
            row
        };
        let packets: Vec<_> = (0..count).map(row).collect();
        let replies = packets.iter().filter(|row| row["result"] == "reply");
        let times: Vec<_> = replies.filter_map(|row| row["round_trip_us"].as_u64()).collect();
        let mean = times.iter().sum::<u64>().checked_div(times.len() as u64);
        let mut report = heading(&echoer, &envelope);
        (report["sent"], report["received"], report["packets"]) = (count.into(), times.len().into(), packets.into());
        report["round_trip_us"] =
            mean.map(|mean| json!({ "min": times.iter().min(), "mean": mean, "max": times.iter().max() })).into();
        Ok(report)
    }
}
