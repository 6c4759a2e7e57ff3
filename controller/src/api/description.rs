//! The API in OpenAPI 3.1, from the types that its routes take and give.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use segscope_model::measuring::Order;
use segscope_telemetry::oam::SegmentRow;
use segscope_telemetry::store::{EventRow, HistoryRow, PathRow, SeriesRow};
use segscope_telemetry::tracer::TraceResult;
use serde_json::{Map, Value, json};

use super::igp::{AdjacencyRow, DatabaseRow};
use super::state::SwitchRow;
use super::stored::{CollectorRow, Since, When};
use super::taps::{By, TapLogRow, Wanted};
use super::{Failure, Only, map, metrics};
use crate::oam::{PingResult, TracerouteResult};
use crate::peers::{PcepRow, PeerRow};
use crate::stamp::{MeasureResult, SessionRow};
use crate::views::routing::{AlgorithmRow, LabelRow, NodeRow, RouteRow};
use crate::views::sids::SidRow;
use crate::views::switch::{CounterRow, EntryRow, TableRow};
use crate::views::tapping::{MonitorRow, TapRow};
use crate::{EchoOrder, TraceOrder};

/// It starts with the controller's own routes. Whoever adds routes describes them here.
pub struct Description {
    taken: SchemaGenerator,
    given: SchemaGenerator,
    paths: Value,
}

impl Default for Description {
    fn default() -> Self {
        let settings = SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
        let (taken, given) = (settings.clone().for_deserialize().into(), settings.for_serialize().into());
        let mut api = Self { taken, given, paths: json!({}) };
        api.get::<(), map::Map>("/v1/map", "Nodes, links and taps, with each link's state, delay, load and loss");
        api.get::<Only, Vec<NodeRow>>("/v1/nodes", "Locators, SRGBs and neighbours");
        api.get::<Only, Vec<RouteRow>>("/v1/routes", "Prefixes, with every equal-cost next hop");
        api.get::<Only, Vec<LabelRow>>("/v1/labels", "What becomes of each Prefix-SID's label");
        api.get::<Only, Vec<SidRow>>("/v1/sids", "The SIDs that a node acts on");
        api.get::<Only, Vec<AlgorithmRow>>("/v1/algorithms", "Flexible algorithms");
        api.get::<Only, Vec<SwitchRow>>("/v1/switches", "Each switch, and what is wrong with it");
        api.get::<Only, Vec<TableRow>>("/v1/tables", "How full each table is");
        api.get::<Only, Vec<EntryRow>>("/v1/entries", "The entries that each switch is to hold");
        api.get::<Only, Vec<CounterRow>>("/v1/counters", "Drops and SIDs, read from the switches");
        api.get::<Only, Vec<PeerRow>>("/v1/peers", "BGP peers, PCEP headends and IGP neighbours");
        api.get::<Only, Vec<PcepRow>>("/v1/pcep", "The paths that PCEP headends have reported");
        api.get::<Only, Vec<AdjacencyRow>>("/v1/adjacencies", "IS-IS or OSPF neighbours");
        api.get::<Only, Vec<DatabaseRow>>("/v1/database", "LSPs or LSAs");
        api.get::<Only, Vec<MonitorRow>>("/v1/monitors", "Monitors, and how their copies are made");
        api.get::<Only, Vec<TapRow>>("/v1/taps", "Taps, with their counts");
        api.change::<(), Wanted, TapRow>("post", "/v1/taps", 201, "Add a tap, and wait until its headend has it");
        api.change::<By, (), TapRow>("delete", "/v1/taps/{id}", 200, "Remove a tap");
        api.get::<(), Vec<TapLogRow>>("/v1/tap-log", "Who changed which tap, and when");
        api.change::<(), TraceOrder, TraceResult>("post", "/v1/trace", 200, "Find every path between two nodes");
        api.change::<(), Order, MeasureResult>("post", "/v1/measure", 200, "Measure delay and loss with STAMP");
        api.change::<(), EchoOrder, PingResult>("post", "/v1/ping", 200, "Ping an address or a SID, or every link");
        api.change::<(), EchoOrder, TracerouteResult>("post", "/v1/traceroute", 200, "Show each hop on a way");
        api.get::<Only, Vec<SessionRow>>("/v1/sessions", "The file's STAMP sessions, with their last interval");
        api.get::<Only, Vec<SegmentRow>>("/v1/segments", "The delay of each segment, from the O-flag's copies");
        api.get::<When, Vec<PathRow>>("/v1/paths", "The paths that the file's traces took");
        api.get::<When, Vec<EventRow>>("/v1/events", "The last thousand events");
        api.get::<When, Vec<SeriesRow>>("/v1/series", "Each time series' point for one time");
        api.get::<Since, Vec<HistoryRow>>("/v1/history", "The points of some time series");
        api.get::<(), [CollectorRow; 1]>("/v1/collector", "The built-in collector's counts");
        api.download::<()>("/metrics", metrics::MEDIA_TYPE, "Metrics for Prometheus");
        api
    }
}

impl Description {
    /// `Q` is its query, or `()`, and `A` its answer.
    pub fn get<Q: JsonSchema, A: JsonSchema>(&mut self, path: &str, summary: &str) {
        self.change::<Q, (), A>("get", path, 200, summary);
    }

    /// `B` is its body, or `()`.
    pub fn change<Q: JsonSchema, B: JsonSchema, A: JsonSchema>(
        &mut self,
        method: &str,
        path: &str,
        status: u16,
        summary: &str,
    ) {
        let answer = json!({ "application/json": { "schema": self.given.subschema_for::<A>() } });
        self.add::<Q>(method, path, summary, (status, answer));
        if B::schema_id() != <()>::schema_id() {
            let content = json!({ "application/json": { "schema": self.taken.subschema_for::<B>() } });
            self.paths[path][method]["requestBody"] = json!({ "required": true, "content": content });
        }
    }

    /// A GET whose answer is not JSON.
    pub fn download<Q: JsonSchema>(&mut self, path: &str, media_type: &str, summary: &str) {
        self.add::<Q>("get", path, summary, (200, json!({ media_type: {} })));
    }

    fn add<Q: JsonSchema>(&mut self, method: &str, path: &str, summary: &str, (status, content): (u16, Value)) {
        let in_path = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let in_path =
            in_path.map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }));
        let query = Q::json_schema(&mut self.taken).to_value();
        let is_required =
            |name: &String| query["required"].as_array().is_some_and(|names| names.iter().any(|it| it == name));
        let in_query = query["properties"].as_object().into_iter().flatten().map(|(name, schema)| {
            // A parameter that is left out is no null.
            let kind = schema["type"].get(0).unwrap_or(&schema["type"]);
            json!({ "name": name, "in": "query", "required": is_required(name), "description": schema["description"], "schema": { "type": kind } })
        });
        let failure = json!({ "application/json": { "schema": self.given.subschema_for::<Failure>() } });
        let words = path.split(|c: char| !c.is_alphanumeric()).filter(|word| !matches!(*word, "" | "v1"));
        self.paths[path][method] = json!({
            "operationId": words.fold(method.to_owned(), |id, word| id + "_" + word),
            "summary": summary,
            "parameters": in_path.chain(in_query).collect::<Value>(),
            "responses": {
                status.to_string(): { "description": "Done", "content": content },
                "default": { "description": "Refused, or failed", "content": failure },
            },
        });
    }

    pub fn into_json(mut self) -> Value {
        let mut schemas: Map<_, _> = self.taken.take_definitions(true);
        schemas.extend(self.given.take_definitions(true));
        schemas.sort_keys();
        json!({
            "openapi": "3.1.0",
            "security": [{}, { "token": [] }],
            "info": { "title": "segscope", "version": env!("CARGO_PKG_VERSION"), "description": "The API of a running controller." },
            "paths": self.paths,
            "components": { "schemas": schemas, "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
        })
    }
}
