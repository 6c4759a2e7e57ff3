//! Taps whose headend is not ours, and is told of them by PCEP.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use segscope_model::TapOrder;

use super::Refusal;
use crate::Controller;
use crate::peers::{Headend, TapState};
use crate::views::tapping::TapRow;

/// The one that has reported a path of this name, if just one has.
pub(super) fn headend_of(controller: &Controller, name: &str) -> Option<String> {
    let mut headends = controller.peers().headends();
    headends.retain(|headend| headend.paths().iter().any(|path| path.name == name));
    if let [only] = &headends[..] { Some(only.name.clone()) } else { None }
}

pub(super) async fn check(controller: &Controller, headend: &Arc<Headend>, order: TapOrder) -> Result<(), Refusal> {
    if order.policy.is_none() || order.matching.is_some() || order.sample.is_some() {
        let why = format!(
            "PCEP tells {} a path, and not which packets take it. Name one of `segscope show pcep` as the policy, with \
             no match and no sample",
            headend.name
        );
        return Err(Refusal(StatusCode::BAD_REQUEST, why));
    }
    headend
        .try_out(controller, order)
        .await
        .map_err(|why| Refusal(StatusCode::CONFLICT, format!("the tap cannot be made: {why}")))
}

/// That of the tap, or once it is removed that of its path.
fn state(headend: &Headend, order: &TapOrder, is_wanted: bool) -> TapState {
    let progress = headend.progress.borrow().clone().ok_or_else(|| headend.why_idle())?;
    match progress.taps.get(&order.id) {
        Some(state) if is_wanted => state.clone(),
        None if !is_wanted => {
            order.policy.as_ref().and_then(|name| progress.paths.get(name)).cloned().unwrap_or(Ok(true))
        }
        _ => Ok(false),
    }
}

/// Until the headend has reported the change or refused it.
pub(super) async fn wait(headend: &Headend, order: &TapOrder, is_wanted: bool, patience: Duration) {
    let mut progress = headend.progress.subscribe();
    let settled = async { while state(headend, order, is_wanted) == Ok(false) && progress.changed().await.is_ok() {} };
    let _ = tokio::time::timeout(patience, settled).await;
}

/// Gives a tap's row the path as the headend has reported it.
pub(super) fn complete(mut row: TapRow, headend: &Headend, order: &TapOrder, is_wanted: bool) -> TapRow {
    if let Some(path) = headend.paths().into_iter().find(|path| Some(&path.name) == row.policy.as_ref()) {
        (row.labels, row.segments) = (path.labels, path.segments);
    }
    row.with_fault(match state(headend, order, is_wanted) {
        Ok(true) => None,
        Ok(false) => Some(format!("{} has not reported the new path yet", headend.name)),
        Err(why) if is_wanted => Some(why),
        Err(why) => Some(format!("{} may still have it: {why}", headend.name)),
    })
}
