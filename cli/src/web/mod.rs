//! The web page, and what it needs besides the API.

mod layout;

use std::sync::LazyLock;

use axum::http::header;
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};

use crate::commands::schema;

/// Whatever a name holds, it can neither run nor load anything. Plotly has inline styles and images.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! scripts {
    ($($name:literal)*) => { [$((concat!("/web/", $name, ".js"), include_str!(concat!("../../web/", $name, ".js")))),*] };
}

/// Plotly's crate gives its script only inside HTML, and first.
static PLOTLY: LazyLock<String> = LazyLock::new(|| {
    let html = plotly::Plot::offline_js_sources();
    html.split_once('>').and_then(|(_, rest)| rest.split("</script>").next()).unwrap_or_default().to_owned()
});

fn file(media_type: &'static str, text: impl Fn() -> &'static str + Clone + Send + Sync + 'static) -> MethodRouter {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    get(async move || (headers, text()))
}

pub(crate) fn routes() -> Router {
    let scripts = scripts!("api" "app" "camera" "charts" "dom" "events" "format" "map" "node" "recording" "scale" "sessions" "taps" "trace");
    (scripts.into_iter().fold(Router::new(), |routes, (path, text)| routes.route(path, file(SCRIPT, move || text))))
        .route("/", file("text/html; charset=utf-8", || include_str!("../../web/index.html")))
        .route("/web/style.css", file("text/css; charset=utf-8", || include_str!("../../web/style.css")))
        .route("/web/icon.svg", file("image/svg+xml", || include_str!("../../web/icon.svg")))
        .route("/web/plotly.js", file(SCRIPT, || &PLOTLY))
        .route("/web/layout", post(layout::serve))
        .route("/openapi.json", get(async || Json(schema::api())))
}
