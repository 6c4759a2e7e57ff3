//! Runs one `measure` on this controller's switches, and lists the sessions that run for ever.

use std::time::Duration;

use segscope_model::TestRoute;
use segscope_model::measuring::{Mode, Order};
use segscope_wire::envelope::Steering;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::Message;
use super::sending::Started;
use crate::Controller;

const MOST_PACKETS: u32 = 1_000_000;
/// The API's client waits a little longer.
const LONGEST: Duration = Duration::from_secs(25 * 60);

fn describe(route: &TestRoute, mut report: Value) -> Value {
    report["weight"] = route.weight.into();
    match &route.envelope.steering {
        Steering::Insert(segments) | Steering::Encaps { segments, .. } => report["segments"] = json!(segments),
        Steering::Labels(entries) => report["labels"] = entries.iter().map(|entry| entry.label).collect(),
        _ => {}
    }
    report
}

impl Controller {
    /// Gives the JSON of `measure --json`, or a sentence for the user. Dropping the future ends the session.
    pub async fn measure(&self, order: &Order) -> Result<Value, String> {
        let period = |given: Option<u64>, usual| {
            Some(given.map_or(usual, Duration::from_micros))
                .filter(|it| (Duration::from_millis(1)..=LONGEST).contains(it))
        };
        let count = Some(order.count.unwrap_or(20)).filter(|count| (1..=MOST_PACKETS).contains(count));
        let count = count.ok_or(format!("the count is 1 to {MOST_PACKETS}"))?;
        let (interval, timeout) = period(order.interval_us, Duration::from_millis(100))
            .zip(period(order.timeout_us, Duration::from_secs(1)))
            .filter(|(interval, timeout)| *interval * (count - 1) + *timeout <= LONGEST)
            .ok_or("times are at least 1ms, and the whole is at most 25 minutes; `measurements:` in the network file run for ever")?;

        let measuring = order.resolve(self.configured().network())?;
        let (from, mode, exchange) = (measuring.from.clone(), measuring.mode, &self.probes().stamp);
        let (sender, domain) = self.source(&from)?;
        if count < measuring.flows {
            return Err(format!("a sweep of {} flows needs a count of as many", measuring.flows));
        }
        // Just after a reload, the switch may still have the file from before.
        let measuring = order.resolve(domain.network())?;
        let routes: Vec<_> = domain.test_routes(&measuring, sender.target).into_iter().collect::<Result<_, _>>()?;
        let to = &routes[0].to;
        if mode == Mode::OneWay && exchange.inbox(to).is_none() {
            return Err(format!("one-way results arise at {to}, so one controller must run both {from} and {to}"));
        }
        let (answer, outcome) = oneshot::channel();
        let started = Started { measuring, routes: routes.clone(), count, interval, timeout, answer };
        let gone = || format!("{from}'s switch went away");
        exchange
            .inbox(&from)
            .ok_or_else(gone)?
            .messages
            .send(Message::Start(started.into()))
            .await
            .map_err(|_| gone())?;
        let (mut report, each) = outcome.await.map_err(|_| gone())??;
        (report["from"], report["to"], report["mode"]) = (from.into(), to.clone().into(), json!(mode));
        report["encapsulation"] = json!(routes[0].encapsulation);
        report["segment_lists"] = routes.iter().zip(each).map(|(route, report)| describe(route, report)).collect();
        Ok(report)
    }

    /// The rows of `show sessions`: each of the file's that starts at one of its switches.
    pub async fn sessions(&self) -> Vec<Value> {
        let mut rows = Vec::new();
        for (switch, _) in self.statuses() {
            let (answer, asked) = oneshot::channel();
            if let Some(inbox) = self.probes().stamp.inbox(&switch.name)
                && inbox.messages.send(Message::Rows(answer)).await.is_ok()
            {
                rows.extend(asked.await.unwrap_or_default());
            }
        }
        rows.sort_by_cached_key(|row| (row["name"].to_string(), row["list"].as_u64()));
        rows
    }
}
