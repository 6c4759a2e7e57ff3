//! Runs one `measure` on this controller's switches, and lists the sessions that run for ever.

use std::collections::BTreeSet;
use std::time::Duration;

use segscope_model::measuring::{Mode, Order};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::Message;
use super::rows::{MeasureResult, MeasuredList, SessionRow};
use super::sending::Started;
use crate::Controller;

const MOST_PACKETS: u32 = 1_000_000;
/// The API's client waits a little longer.
const LONGEST: Duration = Duration::from_secs(25 * 60);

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
        let (report, each) = outcome.await.map_err(|_| gone())??;
        let segment_lists = routes.iter().zip(each).map(MeasuredList::new).collect();
        Ok(json!(MeasureResult {
            report,
            from,
            to: to.clone(),
            mode,
            encapsulation: routes[0].encapsulation,
            segment_lists
        }))
    }

    /// The rows of `show sessions`: each of the file's that starts at one of its switches.
    pub async fn sessions(&self) -> Vec<Value> {
        crate::views::values(self.session_rows().await)
    }

    pub(crate) async fn session_rows(&self) -> Vec<SessionRow> {
        let (configured, probes) = (self.configured(), self.probes());
        let senders: BTreeSet<_> = configured.network().measurements.iter().map(|it| &it.measuring.from).collect();
        let asked = senders.into_iter().map(async |node| {
            let (answer, rows) = oneshot::channel();
            probes.stamp.inbox(node)?.messages.send(Message::Rows(answer)).await.ok()?;
            rows.await.ok()
        });
        let mut rows: Vec<_> = futures::future::join_all(asked).await.into_iter().flatten().flatten().collect();
        rows.sort_by(|one, other| (&one.name, one.list).cmp(&(&other.name, other.list)));
        rows
    }
}
