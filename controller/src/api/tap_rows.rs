//! Taps as the API shows them.

use std::time::{Duration, SystemTime};

use segscope_model::TapOrder;

use super::foreign_taps;
use super::tap_counts::Counters;
use crate::Controller;
use crate::live::{State as SwitchState, Status};
use crate::taps::{CopyCounts, StoredTap};
use crate::views::tapping::{self, Added, TapRow};

/// For the headend's switch. After that the answer says that the change is only stored.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

pub(super) fn date(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}

/// Why some or all of a tap's packets are not copied.
pub(super) fn fault(order: &TapOrder, status: Option<&Status>) -> Option<String> {
    let (name, Some(status)) = (&order.headend, status) else {
        return Some(format!("this controller does not run {}", order.headend));
    };
    match status.domain.as_ref().and_then(|domain| domain.outcome_of(order.id)) {
        _ if status.state == SwitchState::Standby => Some(format!("another controller is primary for {name}")),
        None => Some(format!("it is not written to {name} yet")),
        Some(Err(why)) => Some(why.to_owned()),
        Some(Ok(())) => status.fault.as_ref().filter(|_| !status.is_in_sync).map(|why| format!("{name}: {why}")),
    }
}

pub(super) fn row(tap: &StoredTap, status: Option<&Status>) -> TapRow {
    let TapOrder { id, headend, at, to, policy, matching, sample, steer, .. } = tap.order.clone();
    let parts = status.iter().flat_map(|status| &status.domain).flat_map(|domain| domain.tapped_parts(&headend));
    let part = parts.filter(|part| part.orders.contains(&id)).min_by_key(|part| part.orders.len());
    let (listed, sample) = (TapRow::by(part.map(|part| &part.list)), sample.map(|it| it.to_string()));
    let added = Added {
        id: id.0,
        r#match: matching.map(|it| it.to_string()),
        steer,
        by: tap.by.clone(),
        added: date(tap.added),
        expires: tap.expires.map(date),
        fault: fault(&tap.order, status),
    };
    TapRow { policy, at, to, headend, sample, added: Some(added), ..listed }
}

pub(super) fn current_row(controller: &Controller, tap: &StoredTap) -> TapRow {
    let row = row(tap, controller.watch(&tap.order.headend).map(|status| status.borrow().clone()).as_ref());
    match controller.peers().headend(&tap.order.headend) {
        Some(headend) => foreign_taps::complete(row, &headend, &tap.order, true),
        None => row,
    }
}

/// Once a foreign headend has answered a change. `None` for any other.
pub(super) async fn foreign_row(controller: &Controller, tap: &StoredTap, is_wanted: bool) -> Option<TapRow> {
    let headend = controller.peers().headend(&tap.order.headend)?;
    foreign_taps::wait(&headend, &tap.order, is_wanted, PATIENCE).await;
    Some(foreign_taps::complete(row(tap, None), &headend, &tap.order, is_wanted))
}

/// The file's taps, then the added ones, each with the counts from before it was there.
pub(super) fn uncounted(controller: &Controller) -> Vec<(TapRow, CopyCounts)> {
    let mut of_file = match controller.own_view().1 {
        Some(own) => tapping::taps(&own, |_, _| true),
        // Only a policy's headend compiles it.
        None => Vec::from_iter(controller.statuses().into_iter().flat_map(|(switch, status)| {
            status.domain.map(|domain| tapping::taps(&domain, |policy, _| policy.at == switch.name)).unwrap_or_default()
        })),
    };
    of_file.sort_by(|one, other| one.at.cmp(&other.at));
    let taps = controller.taps().current.borrow().clone();
    let added = taps.iter().map(|tap| (current_row(controller, tap), tap.before));
    of_file.into_iter().map(|row| (row, CopyCounts::default())).chain(added).collect()
}

/// Those at one node or at all, each with its counts.
pub(super) async fn rows(controller: &Controller, only: Option<&str>) -> Vec<TapRow> {
    let (mut rows, counters) = (uncounted(controller), Counters::of(controller));
    rows.retain(|(row, _)| only.is_none_or(|node| node == row.at));
    futures::future::join_all(rows.iter_mut().map(|(row, before)| counters.add_to(row, *before))).await;
    rows.into_iter().map(|(row, _)| row).collect()
}
