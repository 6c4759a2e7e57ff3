//! The routes that send packets from a switch, and answer when those are back.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use segscope_model::measuring::Order;
use serde_json::Value;
use tokio::sync::Semaphore;

use super::{Refusal, bad};
use crate::{Controller, EchoOrder, TraceOrder};

const AT_ONCE: usize = 16;
/// They share the switches' meters, and each trace has a thread.
static TURNS: Semaphore = Semaphore::const_new(AT_ONCE);

type Asked<T> = Result<Json<T>, JsonRejection>;
type Answer = Result<Json<Value>, Refusal>;

async fn in_turn<T>(order: Asked<T>, run: impl AsyncFnOnce(T) -> Result<Value, String>) -> Answer {
    let Json(order) = order.map_err(|rejection| bad(rejection.body_text()))?;
    let busy = |_| {
        Refusal(StatusCode::TOO_MANY_REQUESTS, format!("{AT_ONCE} traces, measurements and pings are running already"))
    };
    let _turn = TURNS.try_acquire().map_err(busy)?;
    run(order).await.map(Json).map_err(bad)
}

pub(super) async fn trace(State(controller): State<Controller>, order: Asked<TraceOrder>) -> Answer {
    in_turn(order, async move |order| controller.trace(&order).await).await
}

pub(super) async fn measure(State(controller): State<Controller>, order: Asked<Order>) -> Answer {
    in_turn(order, async move |order| controller.measure(&order).await).await
}

pub(super) async fn ping(State(controller): State<Controller>, order: Asked<EchoOrder>) -> Answer {
    in_turn(order, async move |order| controller.ping(&order).await).await
}

pub(super) async fn traceroute(State(controller): State<Controller>, order: Asked<EchoOrder>) -> Answer {
    in_turn(order, async move |order| controller.traceroute(&order).await).await
}
