use std::time::SystemTime;

use serde_json::Value;

use super::*;
use crate::rebuild::tests::{START, domain, exported, records};
use crate::store::Query;

/// From a to d there are two ways.
const SQUARE: &str = "version: 1
nodes: { a: { locator: fc00:0:a::/48 }, b: { locator: fc00:0:b::/48 }, c: { locator: fc00:0:c::/48 }, d: { locator: fc00:0:d::/48 } }
links: [between: [a/2, b/1], between: [a/3, c/1], between: [b/4, d/2], between: [c/4, d/3]]
traces: { web: { from: a, to: d, rate: 10, flows: 2, max_delay: 2ms, max_loss: 10% } }
";
const BY_B: u16 = 2;
const BY_C: u16 = 3;

struct Bench {
    collector: Collector,
    session: u16,
    sequence: u16,
    /// Since [`START`].
    now_ms: u64,
}

fn time(ms: u64) -> Duration {
    Duration::from_nanos(START) + Duration::from_millis(ms)
}

impl Bench {
    fn new(settings: Settings) -> Self {
        let (domain, interval) = (domain(SQUARE), Duration::from_secs(1));
        let mut collector =
            Collector::new(&domain, &Settings { interval, clock_error: Duration::ZERO, ..settings }).unwrap();
        collector.follow(&domain, &|_| true, time(0), 0);
        Self { collector, session: domain.network().traces[0].session, sequence: 0, now_ms: 0 }
    }

    /// Each probe's first port and the microseconds of its last hop, or `None` if it is lost.
    fn run(&mut self, seconds: u64, probe: impl Fn(u16) -> Option<(u16, u64)>) {
        for _ in 0..seconds * 10 {
            self.sequence = self.sequence % u16::MAX + 1;
            self.collector.advance(time(self.now_ms));
            if let Some((port, slow_us)) = probe(self.sequence) {
                let sent = self.now_ms * 1000;
                let steps = records(&[(port, sent), (4, sent + 100), (port, sent + 100 + slow_us)]);
                let bytes = exported("fc00:0:a::".parse().unwrap(), &steps, self.session, self.sequence);
                self.collector.take_from_srh(time(self.now_ms), "fc00:0:d::".parse().unwrap(), &bytes);
            }
            self.now_ms += 100;
        }
    }

    fn rows(&self, subject: &str, at_ms: Option<u64>) -> Vec<Value> {
        let query = Query { at: at_ms.map(|ms| SystemTime::UNIX_EPOCH + time(ms)), node: None };
        self.collector.store().rows(subject, &query).unwrap()
    }

    fn column(&self, subject: &str, at_ms: Option<u64>, keys: &[&str]) -> Vec<String> {
        let cells = |row: &Value| keys.iter().map(|key| row[key].as_str().unwrap()).collect::<Vec<_>>().join(" ");
        self.rows(subject, at_ms).iter().map(cells).collect()
    }

    fn point(&self, name: &str, at_ms: u64) -> Value {
        self.rows("series", Some(at_ms)).into_iter().find(|row| row["name"] == name).unwrap_or_default()
    }
}

#[test]
fn a_change_of_path_is_an_event_and_the_past_can_be_asked() {
    let mut bench = Bench::new(Settings::default());
    bench.run(10, |_| Some((BY_B, 100)));
    bench.run(10, |number| Some((BY_B + number % 2, 100)));
    bench.run(10, |_| Some((BY_C, 100)));
    let paths = |at| bench.column("paths", at, &["trace", "path"]);
    let [by_b, by_c] = ["web a/2 b/4 d", "web a/3 c/4 d"];
    assert_eq!(
        [paths(Some(5000)), paths(Some(15_000)), paths(Some(25_000)), paths(None)],
        [vec![by_b], vec![by_b, by_c], vec![by_c], vec![by_c]]
    );
    assert_eq!(paths(Some(40_000)), [""; 0]);
    let events = [
        "2023-11-14T22:13:30.000Z appeared probes take a/3 c/4 d",
        "2023-11-14T22:13:39.900Z vanished probes no longer take a/2 b/4 d",
    ];
    assert_eq!(bench.column("events", None, &["time", "state", "message"]), events);
    assert_eq!(bench.rows("events", Some(15_000)).len(), 1);
}

#[test]
fn a_threshold_raises_one_event_and_clears_it() {
    let mut bench = Bench::new(Settings::default());
    let sound = |_| Some((BY_B, 100));
    bench.run(5, sound);
    bench.run(5, |_| Some((BY_B, 3000)));
    bench.run(5, sound);
    bench.run(5, |number| (number % 5 != 1).then_some((BY_B, 100)));
    bench.run(6, sound);
    assert_eq!(
        bench.column("events", None, &["kind", "state"]),
        ["delay raised", "delay cleared", "loss raised", "loss cleared"]
    );
    assert!(bench.column("events", None, &["message"])[0].starts_with("a/2 b/4 d takes 3100 µs, "));
    assert!(bench.column("events", None, &["message"])[0].contains("of them from b to d"));
    assert_eq!(
        (bench.point("trace_delay_us", 7500)["mean"].as_f64(), bench.point("trace_loss", 18_500)["mean"].as_f64()),
        (Some(3100.0), Some(0.2))
    );

    bench.run(5, |_| None);
    assert!(bench.column("events", None, &["message"]).contains(&"no probe has arrived for 3 s".to_owned()));
    let up = [30_000, 32_000].map(|at| bench.point("trace_up", at - 3000)["mean"].as_f64());
    assert_eq!((up, bench.rows("paths", Some(29_500)).len()), ([Some(1.0), Some(0.0)], 0));
    bench.run(3, sound);
    assert_eq!(bench.collector.statistics().lost, 10 + 50);
}

#[test]
fn a_probe_is_read_by_the_cabling_of_its_moment() {
    let mut bench = Bench::new(Settings::default());
    let swapped = domain(
        &SQUARE
            .replace("a/2, b/1", "a/3, b/1")
            .replace("a/3, c/1", "a/2, c/1")
            .replace("b/4, d/2", "b/4, d/3")
            .replace("c/4, d/3", "c/4, d/2"),
    );
    // The probes of the first second are under way when the file changes.
    bench.collector.follow(&swapped, &|_| true, time(0), time(1000).as_nanos() as u64);
    bench.run(10, |_| Some((2, 100)));
    assert_eq!([500, 5000].map(|at| bench.column("paths", Some(at), &["path"])), [["a/2 b/4 d"], ["a/2 c/4 d"]]);
}

#[test]
fn old_points_are_rolled_up_and_the_file_stops_growing() {
    const HOUR: u64 = 3_600_000;
    let dir = tempfile::tempdir().unwrap();
    let (file, keep) = (dir.path().join("store.db"), Duration::from_millis(24 * HOUR));
    let mut bench = Bench::new(Settings { store: Some(file.clone()), keep, ..Settings::default() });
    let db = || rusqlite::Connection::open(&file).unwrap();
    let pages = || db().query_row("PRAGMA page_count", [], |row| row.get::<_, u32>(0)).unwrap();
    let mut sizes = Vec::new();
    for minutes in (0..6 * 24 * 60).step_by(20) {
        bench.now_ms = minutes * 60_000;
        bench.run(2, |number| Some((BY_B, 100 * u64::from(1 + number % 2))));
        sizes.extend((minutes % (24 * 60) == 0).then(pages));
    }
    assert!(sizes[0] < sizes[1] && sizes[5] <= sizes[2] + sizes[2] / 20, "{sizes:?}");

    // START is 200 s into a step of five minutes.
    let summary =
        |at| ["step_s", "count", "min", "mean", "max"].map(|key| bench.point("trace_delay_us", at)[key].as_f64());
    assert_eq!(summary(143 * HOUR + 500), [None, Some(10.0), Some(200.0), Some(250.0), Some(300.0)]);
    assert_eq!(summary(130 * HOUR + 500), [300.0, 20.0, 200.0, 250.0, 300.0].map(Some));
    assert_eq!(summary(130 * HOUR + 600_000), [3600.0, 60.0, 200.0, 250.0, 300.0].map(Some));
    assert_eq!(summary(100 * HOUR), [None; 5]);
}

#[test]
fn a_store_that_cannot_be_written_is_counted_and_stops_nothing() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut bench = Bench::new(Settings { store: Some(file.path().join("under-a-file.db")), ..Settings::default() });
    bench.run(3, |_| Some((BY_B, 100)));
    let Statistics { probes, stored, not_stored, fault, .. } = bench.collector.statistics();
    assert!((probes, stored) == (30, 0) && not_stored > 0 && fault.unwrap().contains("under-a-file.db cannot be used"));
}

/// It is written out here, so that a change to the first migration fails.
#[test]
fn version_1_opens_whole() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let version_1 = r#"
        PRAGMA application_id = 1397183309; PRAGMA user_version = 1;
        CREATE TABLE series (id INTEGER PRIMARY KEY, name, tags, last_ms, UNIQUE (name, tags));
        CREATE TABLE points (step_s, time_ms, series, count, min, max, sum, error, PRIMARY KEY (step_s, time_ms, series)) WITHOUT ROWID;
        CREATE TABLE paths (trace, source, sink, path, nodes, first_ms, last_ms, valid_ms, UNIQUE (trace, path, first_ms));
        CREATE TABLE events (id INTEGER PRIMARY KEY, time_ms, kind, state, trace, source, sink, message);
        INSERT INTO series VALUES (1, 'hop_load', '{"from":"a","port":"2","to":"b"}', 3600000);
        INSERT INTO points VALUES (1, 2000, 1, 4, 1.0, 3.0, 8.0, 0.0);
        INSERT INTO paths VALUES ('web', 'a', 'b', 'a/2 b', 'a b', 1000, 2000, 3000);
        INSERT INTO events VALUES (1, 1500, 'loss', 'raised', 'web', 'a', 'b', 'words');
    "#;
    rusqlite::Connection::open(&file).unwrap().execute_batch(version_1).unwrap();
    let [paths, events, series] =
        Store::SUBJECTS.map(|subject| Store::open(file.path()).unwrap().rows(subject, &Query::default()).unwrap());
    assert_eq!((&paths[0]["nodes"][1], &paths[0]["last_seen"]), (&"b".into(), &"1970-01-01T00:00:02.000Z".into()));
    assert_eq!(
        (&events[0]["message"], &series[0]["mean"], &series[0]["tags"]["port"]),
        (&"words".into(), &2.0.into(), &"2".into())
    );
}

#[test]
fn a_time_is_read_as_people_write_it() {
    let noon = SystemTime::UNIX_EPOCH + Duration::from_secs(12 * 3600);
    for text in
        ["1970-01-01T12:00:00Z", "1970-01-01 12:00:00", "1970-01-01T13:30:00+01:30", "1970-01-01T07:00:00.000-05:00"]
    {
        assert_eq!(Query::parse_time(text), Ok(noon), "{text}");
    }
    for text in ["10m", "10m ago", "-10min"] {
        assert!((600..700).contains(&Query::parse_time(text).unwrap().elapsed().unwrap().as_secs()));
    }
    assert!(["10M", "noon", "12:00", ""].iter().all(|text| Query::parse_time(text).is_err()));
}

#[test]
fn a_captures_gaps_and_wrong_times_invent_nothing() {
    let mut bench = Bench::new(Settings::default());
    bench.session += 1;
    bench.collector.follow(&domain(SQUARE), &|_| false, time(0), 0);
    for start_ms in [0, 3_600_000] {
        bench.now_ms = start_ms;
        bench.run(10, |_| Some((BY_B, 100)));
    }
    let probe = exported("fc00:0:a::".parse().unwrap(), &records(&[(2, 0), (4, 100), (2, 200)]), 1, 1);
    bench.collector.take_from_srh(Duration::MAX, "fc00:0:d::".parse().unwrap(), &probe);
    bench.collector.finish(Duration::MAX);
    assert_eq!([5000, 1_800_000, 3_605_000].map(|at| bench.rows("paths", Some(at)).len()), [1, 0, 1]);
    assert_eq!((bench.collector.statistics().ignored, bench.rows("events", None).len()), (1, 0));
    assert_eq!(bench.rows("series", None)[0]["time"], "2023-11-14T23:13:30.000Z");
}
