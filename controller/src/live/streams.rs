//! Sends the probes of the file's `traces:` from one switch.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::convert::Infallible;

use segscope_telemetry::tracer::flow_label;
use tokio::time::{Duration, Instant, sleep_until};

use super::{Keeper, State};
use crate::Error;
use crate::packet_io::ProbeSender;
use crate::plan::Stream;

/// Probes that are due for longer than this are not caught up on.
const MOST_BEHIND: Duration = Duration::from_millis(100);

fn period(stream: &Stream) -> Duration {
    Duration::from_secs(1) / stream.rate
}

impl Keeper {
    pub(super) async fn send_streams(&self, sender: ProbeSender) -> Result<Infallible, Error> {
        // The counts are kept apart, so that a new way to a sink starts no new sequence.
        let (mut statuses, mut streams, mut counts) = (self.status.subscribe(), Vec::<Stream>::new(), BTreeMap::new());
        let mut due = BinaryHeap::new();
        loop {
            let plan = {
                let status = statuses.borrow_and_update();
                status.plan.clone().filter(|_| status.state == State::Ready)
            };
            let wanted = plan.as_ref().map_or(&[][..], |plan| &plan.streams);
            if wanted != streams {
                streams = wanted.to_vec();
                let spread = |(place, stream)| {
                    Reverse((Instant::now() + period(stream) * place as u32 / streams.len() as u32, place))
                };
                due = streams.iter().enumerate().map(spread).collect();
            }
            loop {
                let next = due.peek().map(|Reverse((time, _))| *time);
                tokio::select! {
                    _ = statuses.changed() => break,
                    () = sleep_until(next.unwrap_or_else(Instant::now)), if next.is_some() => {}
                }
                let Some(Reverse((time, place))) = due.pop() else { continue };
                let stream @ Stream { probing, route, session, flows, .. } = &streams[place];
                let count: &mut u64 = counts.entry((*session, probing.to.clone())).or_default();
                let (sequence, flow) = ((*count % u64::from(u16::MAX)) as u16 + 1, (*count % u64::from(*flows)) as u32);
                // With no route its number is used up all the same, so that it counts as lost.
                route
                    .iter()
                    .try_for_each(|route| sender.send(&route.request(0, *session, sequence, flow_label(flow))))?;
                *count += 1;
                let behind = Instant::now().saturating_duration_since(time).saturating_sub(MOST_BEHIND);
                due.push(Reverse((time + behind + period(stream), place)));
            }
        }
    }
}
