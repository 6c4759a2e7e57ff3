//! The routes that add and remove taps.

use std::time::{Duration, SystemTime};

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{ConnectInfo, Path, Query, State};
use axum::http::StatusCode;
use segscope_model::{Domain, TapId, TapOrder, suggest};

use super::server::Caller;
use super::tap_counts::Counters;
use super::tap_rows::{PATIENCE, date, foreign_row, row};
use super::{Refusal, bad, failed, foreign_taps};
use crate::live::{State as SwitchState, Status};
use crate::taps::{StoredTap, log_change};
use crate::views::tapping::TapRow;
use crate::{Controller, Managed, plan};

const LIFETIMES: std::ops::RangeInclusive<f64> = 1.0..=1e9;

/// It needs `from` or `policy`.
#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "TapOrder")]
pub(super) struct Wanted {
    /// The node that makes the copies.
    at: String,
    /// The monitor.
    to: String,
    /// The node at which the traffic enters the network.
    from: Option<String>,
    policy: Option<String>,
    /// In tcpdump's words.
    r#match: Option<String>,
    /// Such as `1/100`.
    sample: Option<String>,
    /// Send the packets through the tapping node, if they would not all pass it.
    #[serde(default)]
    steer: bool,
    /// Without it, the tap stays until it is removed.
    for_s: Option<f64>,
    /// The user's name, for the log.
    by: Option<String>,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct By {
    /// The user's name, for the log.
    by: Option<String>,
}

/// A tap was added, was removed or expired.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub(super) struct TapLogRow {
    time: String,
    who: String,
    change: String,
    id: u32,
    tap: String,
}

/// The name is the caller's own word, and the rest is the kernel's.
fn who(name: Option<&str>, Caller(caller): &Caller) -> String {
    let plain = |name: &str| name.chars().take(64).filter(|c| c.is_alphanumeric() || "-_.@".contains(*c)).collect();
    name.map(plain).map_or_else(|| caller.clone(), |name: String| format!("{name} ({caller})"))
}

fn headend(controller: &Controller, name: &str) -> Option<(Managed, Status)> {
    controller.statuses().into_iter().find(|(switch, _)| switch.name == name)
}

impl Wanted {
    /// Its ID is the highest, as it will be once it is stored.
    fn order(&self, controller: &Controller) -> Result<TapOrder, Refusal> {
        let configured = controller.configured();
        let policies = &configured.network().policies;
        let from = match (&self.from, &self.policy) {
            (Some(from), _) => from.clone(),
            (None, None) => return Err(bad("a tap needs `from` or `policy`")),
            (None, Some(name)) => {
                let hint = || suggest(name, policies.iter().map(|policy| policy.name.as_str()));
                let of_file = policies.iter().find(|policy| policy.name == *name).map(|policy| policy.at.clone());
                let headend = of_file.or_else(|| foreign_taps::headend_of(controller, name));
                headend.ok_or_else(|| match configured.network().pcep {
                    Some(_) => bad(format!(
                        "no one headend has a path `{}`; `segscope show pcep` has their names, and `--from` chooses among headends",
                        name.escape_debug()
                    )),
                    None => bad(format!("there is no policy `{}`; {}", name.escape_debug(), hint())),
                })?
            }
        };
        let mut order = TapOrder::new(TapId(u32::MAX), &from, &self.at, &self.to);
        let matching = self.r#match.as_deref().map(str::parse).transpose();
        order.matching = matching.map_err(|why| bad(format!("the match cannot be used: {why}")))?;
        let sample = self.sample.as_deref().map(str::parse).transpose();
        order.sample = sample.map_err(|why| bad(format!("the sample cannot be used: {why}")))?;
        (order.policy, order.steer) = (self.policy.clone(), self.steer);
        Ok(order)
    }
}

/// Refuses a tap that cannot be made in full, that costs another its copies, or that the switch has no room for.
fn try_out(switch: &Managed, domain: &Domain, mut orders: Vec<TapOrder>, order: TapOrder) -> Result<(), String> {
    let before = domain.clone().with_taps(&switch.name, &orders);
    orders.push(order.clone());
    let after = domain.clone().with_taps(&switch.name, &orders);
    after.outcome_of(order.id).transpose()?;
    for other in orders.iter().map(|other| other.id).filter(|other| before.outcome_of(*other) == Some(Ok(()))) {
        after.outcome_of(other).transpose().map_err(|why| format!("it would break tap {other}: {why}"))?;
    }
    let plan = plan(&after, switch.pipeline.target(), &switch.name).unwrap_or_default();
    let is_ours =
        |table: &str| ["policy_", "segment_", "label_stack", "tapped_list"].iter().any(|ours| table.starts_with(ours));
    match plan.usage(switch.pipeline.schema()).find(|(table, entries, size)| is_ours(table) && entries > size) {
        Some((table, entries, size)) => Err(format!("{table} would need {entries} entries, and holds {size}")),
        None => Ok(()),
    }
}

async fn check(controller: &Controller, order: TapOrder) -> Result<(), Refusal> {
    let name = order.headend.clone();
    if let Some(headend) = controller.peers().headend(&name) {
        return foreign_taps::check(controller, &headend, order).await;
    }
    let (switch, status) = headend(controller, &name).ok_or_else(|| {
        if let Some(host) = controller.configured().network().hosts.get(&name) {
            let node = &host.at.node;
            return bad(format!(
                "{name} is a host. Its packets enter at {node}, so tap from there, and match on `src`"
            ));
        }
        let known = controller.statuses();
        let hint = suggest(&name, known.iter().map(|(switch, _)| switch.name.as_str()));
        bad(format!("this controller runs no switch `{}`; {hint}", name.escape_debug()))
    })?;
    let domain = status.domain.ok_or_else(|| {
        let why = format!("{name} is not programmed by this controller just now; `segscope show switches` says why");
        Refusal(StatusCode::SERVICE_UNAVAILABLE, why)
    })?;
    let orders = controller.taps().orders();
    let tried = tokio::task::spawn_blocking(move || try_out(&switch, &domain, orders, order)).await;
    let tried = tried.map_err(|error| failed(error.to_string()))?;
    tried.map_err(|why| Refusal(StatusCode::CONFLICT, format!("the tap cannot be made: {why}")))
}

/// The headend's status, once its switch has the tap or has it no more. `None` if that does not happen in time.
async fn written(controller: &Controller, order: &TapOrder, is_wanted: bool) -> Option<Status> {
    let mut statuses = controller.watch(&order.headend)?;
    let is_done =
        |status: &Status| status.domain.as_ref().is_some_and(|it| it.outcome_of(order.id).is_some() == is_wanted);
    let done = statuses.wait_for(|status| status.state == SwitchState::Standby || is_done(status));
    Some(tokio::time::timeout(PATIENCE, done).await.ok()?.ok()?.clone()).filter(is_done)
}

pub(super) async fn add(
    State(controller): State<Controller>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    wanted: Result<Json<Wanted>, JsonRejection>,
) -> Result<(StatusCode, Json<TapRow>), Refusal> {
    let Json(wanted) = wanted.map_err(|rejection| bad(rejection.body_text()))?;
    if wanted.for_s.is_some_and(|seconds| !LIFETIMES.contains(&seconds)) {
        return Err(bad("a tap lasts from one second to thirty years"));
    }
    let (order, taps) = (wanted.order(&controller)?, controller.taps());
    let adding = taps.adding.lock().await;
    check(&controller, order.clone()).await?;
    let before = Counters::of(&controller).copies(&order.at, &order.to).await;
    let (by, added) = (who(wanted.by.as_deref(), &caller), SystemTime::now());
    let expires = wanted.for_s.map(|seconds| added + Duration::from_millis((seconds * 1e3) as u64));
    let tap = taps
        .with_store(move |store| store.add(StoredTap { order, by, added, expires, before }))
        .await
        .map_err(failed)?;
    drop(adding);
    log_change(&tap, "added", &tap.by);
    if let Some(row) = foreign_row(&controller, &tap, true).await {
        return Ok((StatusCode::CREATED, Json(row)));
    }
    let status = written(&controller, &tap.order, true).await;
    Ok((StatusCode::CREATED, Json(row(&tap, Some(&status.unwrap_or_default())))))
}

pub(super) async fn remove(
    State(controller): State<Controller>,
    ConnectInfo(caller): ConnectInfo<Caller>,
    Path(id): Path<String>,
    by: Result<Query<By>, QueryRejection>,
) -> Result<Json<TapRow>, Refusal> {
    let Query(By { by }) = by.map_err(|rejection| bad(rejection.body_text()))?;
    let missing = || Refusal(StatusCode::NOT_FOUND, format!("there is no tap {}", id.escape_debug()));
    let (id, who) = (TapId(id.parse().map_err(|_| missing())?), who(by.as_deref(), &caller));
    let (taps, remover) = (controller.taps(), who.clone());
    let tap = taps.with_store(move |store| store.remove(id, &remover)).await.map_err(failed)?.ok_or_else(missing)?;
    log_change(&tap, "removed", &who);
    if let Some(row) = foreign_row(&controller, &tap, false).await {
        return Ok(Json(row));
    }
    let is_gone = written(&controller, &tap.order, false).await.is_some_and(|status| status.is_in_sync);
    let fault = format!("{} may still have it, until its primary controller can write to it", tap.order.headend);
    Ok(Json(row(&tap, None).with_fault((!is_gone).then_some(fault))))
}

pub(super) async fn log(State(controller): State<Controller>) -> Result<Json<Vec<TapLogRow>>, Refusal> {
    let entries = controller.taps().with_store(|store| store.log()).await.map_err(failed)?;
    let rows = entries.into_iter().map(|entry| TapLogRow {
        time: date(entry.time),
        who: entry.who,
        change: entry.change,
        id: entry.tap.0,
        tap: entry.description,
    });
    Ok(Json(rows.collect()))
}
