//! Central path monitoring (draft-ietf-6man-spring-srv6-oam section 6.3): from one node, a loop over each link.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use segscope_model::network::{Attachment, Peer, Waypoint};
use segscope_telemetry::tracer::flow_label;
use segscope_wire::envelope::Envelope;

use super::result::{LinkLoop, PingOfEveryLink};
use super::{EchoOrder, Echoer};
use crate::Controller;

/// Between packets, so that the loops stay within the switch's meter for packets to itself.
const PACE: Duration = Duration::from_millis(2);

/// One direction of a link.
struct Loop {
    near: Attachment,
    far: Attachment,
    /// Or why there is none.
    envelope: Result<Envelope, String>,
    round_trips_us: Vec<u64>,
}

impl Echoer {
    fn loops(&self, configured: &segscope_model::Domain) -> Vec<Loop> {
        let nodes = configured.network().nodes.iter();
        let ends = nodes.flat_map(|(name, node)| node.ports.iter().map(move |(port, used)| (name, *port, &used.peer)));
        let made = ends.filter_map(|(name, port, peer)| {
            let Peer::Node { at: far, .. } = peer else { return None };
            let near = Attachment { node: name.clone(), port };
            let envelope = self.domain.echo_route(&self.node, &self.node, &[near.to_string()]);
            Some(Loop { near, far: far.clone(), envelope, round_trips_us: Vec::new() })
        });
        made.collect()
    }

    /// A link that has failed, but for this one, and that its loop may cross on the way there or back.
    fn hidden_by(&self, it: &Loop, failed: &BTreeSet<&Attachment>) -> Option<Attachment> {
        let legs = self.domain.legs(&self.node, &[Waypoint::Link(it.near.clone())], &self.node);
        let crossed = legs.iter().flat_map(|leg| &leg.links);
        let mut crossed = crossed.filter_map(|link| Some(Attachment { node: link.from.clone(), port: link.port? }));
        crossed.find(|link| failed.contains(link) && *link != it.near && *link != it.far)
    }
}

impl Controller {
    pub(super) async fn loop_over_every_link(&self, order: &EchoOrder) -> Result<PingOfEveryLink, String> {
        if !order.via.is_empty() {
            return Err("the loops over every link take no waypoints".into());
        }
        let (count, timeout, configured, echoer) =
            (order.count(8, 64)?, order.timeout()?, self.configured(), self.echoer(order)?);
        let (mut loops, mut echoer) = crate::apart(move || (echoer.loops(&configured), echoer)).await;
        let (mut under_way, mut sequence) = (BTreeMap::new(), 0u16);
        // Each round has another flow label, so that a loop can avoid a dead link among equal-cost paths.
        let rounds: Vec<_> = (0..count).flat_map(|round| (0..loops.len()).map(move |place| (round, place))).collect();
        for turn in rounds.into_iter().map(Some).chain([None]) {
            if let Some((round, place)) = turn {
                let Ok(envelope) = &loops[place].envelope else { continue };
                sequence = sequence.wrapping_add(1);
                under_way.insert(sequence, (place, echoer.send_echo(envelope, sequence, flow_label(round))?));
            }
            let deadline = Instant::now() + if turn.is_some() { PACE } else { timeout };
            while (turn.is_some() || !under_way.is_empty())
                && let Some(answer) = echoer.answer(deadline).await
            {
                if let Some((place, sent)) = under_way.remove(&answer.sequence).filter(|_| answer.error.is_none()) {
                    loops[place].round_trips_us.push(answer.at.saturating_duration_since(sent).as_micros() as u64);
                }
            }
        }

        let failed =
            loops.iter().filter(|it| it.envelope.is_ok() && it.round_trips_us.is_empty()).map(|it| &it.near).collect();
        let link_state = echoer.domain.link_state();
        let has_no_sids = |node: &str| link_state.find(node).is_some_and(|id| link_state[id].locators.is_empty());
        let row = |it: &Loop| {
            let (result, why) = match &it.envelope {
                Ok(_) if !it.round_trips_us.is_empty() => ("up", None),
                Ok(_) if let Some(other) = echoer.hidden_by(it, &failed) => {
                    ("unknown", Some(format!("its loop also crosses {other}")))
                }
                Ok(_) => ("down", None),
                Err(_) if has_no_sids(&it.near.node) => ("skipped", Some(format!("{} has no SIDs", it.near.node))),
                Err(why) => ("unknown", Some(why.clone())),
            };
            LinkLoop {
                from: it.near.to_string(),
                to: it.far.to_string(),
                result,
                why,
                sent: if it.envelope.is_ok() { count as usize } else { 0 },
                received: it.round_trips_us.len(),
                round_trip_us: it.round_trips_us.iter().min().copied(),
            }
        };
        let links: Vec<_> = loops.iter().map(row).collect();
        let (sent, received) = (links.iter().map(|it| it.sent).sum(), links.iter().map(|it| it.received).sum());
        Ok(PingOfEveryLink { from: echoer.node.clone(), sent, received, links })
    }
}
