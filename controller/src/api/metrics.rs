//! `/metrics`, for Prometheus. All is read anew for each scrape, so what has gone leaves no series behind.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use futures::future::{join_all, try_join};
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use segscope_telemetry::stamp::SessionState;

use super::map::Map;
use super::stored::CollectorRow;
use super::tap_counts::PATIENCE;
use super::{Refusal, failed, igp, tap_rows};
use crate::live::{State as SwitchState, lock};
use crate::views::tapping::TapRow;
use crate::{Controller, drop_counts, sid_counts};

type Labels = Vec<(&'static str, String)>;

macro_rules! labels {
    ($($name:ident = $value:expr),*) => { vec![$((stringify!($name), $value.to_string())),*] };
}

/// An empty label is the same to Prometheus as none.
fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn seconds(us: Option<f64>) -> Option<f64> {
    us.map(|us| us / 1e6)
}

/// Each family by its name and its help. A value that is not known is left out.
#[derive(Default)]
struct Scrape {
    gauges: BTreeMap<[&'static str; 2], Family<Labels, Gauge<f64, AtomicU64>>>,
    counters: BTreeMap<[&'static str; 2], Family<Labels, Counter>>,
}

impl Scrape {
    fn gauge(&mut self, name: &'static str, help: &'static str, labels: &Labels, value: Option<impl Into<f64>>) {
        value.map(|value| self.gauges.entry([name, help]).or_default().get_or_create(labels).set(value.into()));
    }

    fn counter(&mut self, name: &'static str, help: &'static str, labels: &Labels, value: Option<u64>) {
        value.map(|value| self.counters.entry([name, help]).or_default().get_or_create(labels).inc_by(value));
    }

    async fn switches(&mut self, controller: &Controller) {
        let switches = controller.statuses();
        let read = switches.iter().map(async |(switch, status)| {
            let (device, schema) = (status.device.as_ref()?, switch.pipeline.schema());
            let counts = try_join(drop_counts(device, schema), sid_counts(device, schema));
            tokio::time::timeout(PATIENCE, counts).await.ok()?.ok()
        });
        for ((switch, status), counts) in switches.iter().zip(join_all(read).await) {
            let (node, own) = (&switch.name, &labels![node = switch.name]);
            let (is_ready, is_standby) = (status.state == SwitchState::Ready, status.state == SwitchState::Standby);
            self.gauge("switch_ready", "Whether the switch is programmed by this controller", own, Some(is_ready));
            self.gauge("switch_standby", "Whether another controller has the switch", own, Some(is_standby));
            self.gauge("switch_fault", "Whether something is wrong with the switch", own, Some(status.fault.is_some()));
            self.counter("switch_writes", "Updates written, but for clocks and loads", own, Some(status.writes as u64));
            let clock = status.clock.map(|clock| clock.uncertainty().as_secs_f64());
            self.gauge("switch_clock_uncertainty_seconds", "How far off the switch's times can be", own, clock);
            for (table, entries, size) in status.plan.iter().flat_map(|plan| plan.usage(switch.pipeline.schema())) {
                let of_table = &labels![node = node, table = table];
                self.gauge("table_entries", "Entries that the table is to hold", of_table, Some(entries as f64));
                self.gauge("table_size", "Entries that the table has room for", of_table, Some(size as f64));
            }
            let (drops, sids) = counts.unwrap_or_default();
            for (reason, count) in drops {
                let of_reason = &labels![node = node, reason = reason.name];
                self.counter("dropped_packets", "Packets that the switch dropped", of_reason, Some(count.packets));
            }
            for (sid, count) in sids {
                let of_sid = &labels![node = node, sid = sid];
                self.counter("sid_packets", "Packets that hit the SID", of_sid, Some(count.packets));
                self.counter("sid_bytes", "Bytes that hit the SID", of_sid, Some(count.bytes));
            }
        }
    }

    async fn links(&mut self, controller: &Controller) {
        for link in Map::of(controller).await.links {
            let own = &labels![from = link.from, port = or_empty(link.port), to = link.to];
            self.gauge("link_up", "Whether the IGP has the link", own, link.up);
            self.gauge("link_delay_seconds", "The link's measured delay", own, seconds(link.delay_us));
            self.gauge("link_load_ratio", "The link's traffic as a share of its speed", own, link.load);
            self.gauge("link_loss_ratio", "The share of the link's test packets that were lost", own, link.loss);
        }
    }

    fn taps(&mut self, taps: Vec<TapRow>) {
        let mut seen = BTreeSet::new();
        for tap in taps {
            let own =
                &labels![id = or_empty(tap.id()), policy = or_empty(tap.policy.as_ref()), at = tap.at, to = tap.to];
            // Each list of a policy has a row, with the counts of all.
            if !seen.insert(own.clone()) {
                continue;
            }
            let is_made = !(tap.segments.is_empty() && tap.labels.is_empty());
            let is_active = is_made && tap.added.as_ref().is_none_or(|added| added.fault.is_none());
            self.gauge("tap_active", "Whether the tap gets all its packets", own, Some(is_active));
            let Some(counts) = tap.counts else { continue };
            for (name, help, count) in [
                ("tap_matched_packets", "Packets that the headend marked for the tap", counts.matched),
                ("tap_copied_packets", "Copies made for the monitor", counts.copied),
                ("tap_capped_packets", "Copies not made, for the monitor's rate", counts.capped),
                ("tap_delivered_packets", "Copies that left by the monitor's port", counts.delivered),
            ] {
                self.counter(name, help, own, count);
            }
        }
    }

    async fn measurements(&mut self, controller: &Controller) {
        for row in controller.session_rows().await {
            let own = labels![measurement = row.name, from = row.from, to = row.to, list = or_empty(row.list)];
            let is_up = (row.state != SessionState::Idle).then_some(row.state == SessionState::Active);
            self.gauge("stamp_up", "Whether the session's test packets arrive", &own, is_up);
            self.gauge("stamp_loss_ratio", "The share of test packets lost in the last interval", &own, row.loss());
            for way in ["round_trip", "near_end", "far_end"] {
                for statistic in ["min", "median", "p99"] {
                    let delay = seconds(row.latest[format!("{way}_us")][statistic].as_f64());
                    let of_way = [own.clone(), labels![way = way, statistic = statistic]].concat();
                    self.gauge("stamp_delay_seconds", "Test packets' delay in the last interval", &of_way, delay);
                }
            }
        }
        for (series, unit, name, help) in [
            ("trace_up", 1.0, "trace_up", "Whether the trace's probes arrive"),
            ("trace_loss", 1.0, "trace_loss_ratio", "The share of probes lost in the last interval"),
            ("trace_delay_us", 1e-6, "trace_delay_seconds", "Probes' mean delay in the last interval"),
        ] {
            for row in controller.probes().recent(series).await {
                let own = ["trace", "from", "to"].map(|tag| (tag, or_empty(row.tag(tag)))).into();
                self.gauge(name, help, &own, row.latest().map(|(mean, _)| mean * unit));
            }
        }
    }

    fn peers(&mut self, controller: &Controller) {
        let igps =
            controller.statuses().into_iter().filter_map(|(_, status)| status.igp).chain(controller.own_view().0);
        for peer in controller.peers().rows().into_iter().chain(igps.flat_map(|igp| igp::peers(&lock(&igp)))) {
            let (name, node, port) = (or_empty(peer.name), or_empty(peer.node), or_empty(peer.port));
            let own = &labels![protocol = peer.protocol, peer = name, node = node, port = port];
            // On a LAN, two OSPF routers that are not designated stay at two-way.
            let is_up = matches!(peer.state, "up" | "two-way");
            self.gauge("peer_up", "Whether the session with the peer is up", own, Some(is_up));
        }
    }

    fn collector(&mut self, CollectorRow { statistics: counts, missed, .. }: CollectorRow) {
        let none = &Labels::new();
        self.gauge("collector_fault", "Whether the store or the export fails", none, Some(counts.fault.is_some()));
        for (name, help, count) in [
            ("collector_probes", "Probes that were collected", counts.probes),
            ("collector_missed_probes", "Probes that came faster than they were taken", missed),
            ("collector_unstored_points", "Points that the store did not take", counts.not_stored),
            ("collector_dropped_lines", "Lines that the export gave up", counts.dropped),
        ] {
            self.counter(name, help, none, Some(count));
        }
    }

    fn encode(self) -> Result<String, std::fmt::Error> {
        let (mut registry, mut text) = (Registry::with_prefix("segscope"), String::new());
        self.gauges.into_iter().for_each(|([name, help], family)| registry.register(name, help, family));
        self.counters.into_iter().for_each(|([name, help], family)| registry.register(name, help, family));
        prometheus_text::encode(&mut text, &registry).map(|()| text)
    }
}

pub(super) const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) async fn scrape(State(controller): State<Controller>) -> Result<impl IntoResponse, Refusal> {
    let mut scrape = Scrape::default();
    // Together, so that a switch that hangs is waited for once.
    let ((), taps) = tokio::join!(scrape.switches(&controller), tap_rows::rows(&controller, None));
    scrape.links(&controller).await;
    scrape.taps(taps);
    scrape.measurements(&controller).await;
    scrape.peers(&controller);
    CollectorRow::of(&controller).into_iter().for_each(|row| scrape.collector(row));
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], scrape.encode().map_err(|error| failed(error.to_string()))?))
}
