//! Reads the store, as the rows of `show`.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Row, named_params};
use serde_json::{Value, json};

use super::rows::{Interval, Point};
use super::{Error, EventRow, HistoryRow, LATEST, PathRow, STEPS, SeriesRow, Store, Summary, millis};

/// The latest are given.
const MOST_EVENTS: u32 = 1000;
/// In one history. The latest are given.
const MOST_POINTS: u32 = 100_000;

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Query {
    /// The default is the latest that was measured.
    pub at: Option<SystemTime>,
    /// Only what begins or ends at this node.
    pub node: Option<String>,
}

impl Query {
    /// Reads a time in RFC 3339, or one such as `10m` or `10m ago`. An error is a sentence for the user.
    pub fn parse_time(text: &str) -> Result<SystemTime, String> {
        let text = text.trim();
        let ago = humantime::parse_duration(text.trim_start_matches('-').trim_end_matches("ago").trim_end());
        let ago = ago.ok().filter(|_| !text.contains('M')).and_then(|ago| SystemTime::now().checked_sub(ago));
        let time = if text == "now" { Some(SystemTime::now()) } else { ago.or_else(|| with_offset(text)) };
        time.ok_or_else(|| {
            "a time is like 2026-03-01T14:05:00Z, with an offset or else in UTC, or like `10m ago`".into()
        })
    }
}

fn with_offset(text: &str) -> Option<SystemTime> {
    let parts = text.len().checked_sub("+00:00".len()).and_then(|at| text.split_at_checked(at));
    let Some((local, offset)) = parts.filter(|(_, offset)| offset.starts_with(['+', '-']) && offset.contains(':'))
    else {
        return humantime::parse_rfc3339_weak(text).ok();
    };
    let (local, (hours, minutes)) = (humantime::parse_rfc3339_weak(local).ok()?, offset[1..].split_once(':')?);
    let ahead = Duration::from_secs(hours.parse::<u64>().ok()? * 3600 + minutes.parse::<u64>().ok()? * 60);
    if offset.starts_with('+') { local.checked_sub(ahead) } else { local.checked_add(ahead) }
}

/// The finest points are as far apart as the collector's interval, which is at most a minute.
fn length_ms(step: u32) -> i64 {
    i64::from(step.max(60)) * 1000
}

/// What ends later was stored while the clock was ahead. It must not hide what has been measured since.
fn soon(step: u32) -> i64 {
    millis(crate::utc_now()) + length_ms(step)
}

fn time(row: &Row, column: &str) -> rusqlite::Result<String> {
    let since_1970 = Duration::from_millis(row.get::<_, i64>(column)?.max(0) as u64).min(LATEST);
    Ok(humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + since_1970).to_string())
}

fn tags(row: &Row) -> rusqlite::Result<BTreeMap<String, String>> {
    Ok(serde_json::from_str(&row.get::<_, String>("tags")?).unwrap_or_default())
}

fn point(row: &Row) -> rusqlite::Result<Point> {
    let [min, max, sum, error] = ["min", "max", "sum", "error"].map(|column| row.get::<_, f64>(column));
    let count = row.get::<_, i64>("count")? as u64;
    let mut point = Point::from(&Summary { count, min: min?, max: max?, sum: sum?, error: error? });
    let step_s = Some(row.get("step_s")?).filter(|step| *step > 1);
    point.interval = Some(Interval { time: time(row, "time_ms")?, step_s });
    Ok(point)
}

impl Store {
    pub const SUBJECTS: [&str; 3] = ["paths", "events", "series"];

    /// The rows of one of [`Self::SUBJECTS`]. Any other has none.
    pub fn rows(&self, subject: &str, query: &Query) -> Result<Vec<Value>, Error> {
        let at = query.at.map(|at| millis(at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()));
        let read = |db: &Connection| match subject {
            "paths" => paths(db, at, query.node.as_deref()),
            "events" => events(db, at, query.node.as_deref()),
            "series" => series(db, at, query.node.as_deref()),
            _ => Ok(Vec::new()),
        };
        self.read(read).map(Option::unwrap_or_default)
    }

    /// The series of one name since a time, in the finest step that reaches back so far. `of` is a trace or a
    /// measurement.
    pub fn history(&self, name: &str, of: Option<&str>, since: SystemTime) -> Result<Vec<HistoryRow>, Error> {
        let age = since.elapsed().unwrap_or_default();
        let step = STEPS.iter().find(|(_, kept)| age <= *kept).map_or(1, |(step, _)| *step);
        let since = millis(since.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        let read = |db: &Connection| {
            let mut query = db.prepare(
                "SELECT * FROM points JOIN series ON id = series WHERE step_s = :step AND time_ms BETWEEN :since AND :until AND series IN (
                    SELECT id FROM series WHERE name = :name AND (:of IS NULL OR :of IN (tags ->> 'trace', tags ->> 'measurement'))
                ) ORDER BY time_ms DESC LIMIT :most",
            )?;
            let asked = named_params! { ":step": step, ":since": since, ":until": soon(step), ":name": name, ":of": of, ":most": MOST_POINTS };
            let mut all = BTreeMap::<_, Vec<_>>::new();
            for row in query.query_map(asked, |row| Ok((tags(row)?, point(row)?)))? {
                row.map(|(tags, point)| all.entry(tags).or_default().push(point))?;
            }
            all.values_mut().for_each(|points| points.reverse());
            Ok(all.into_iter().map(|(tags, points)| HistoryRow { name: name.into(), tags, points }).collect())
        };
        self.read(read).map(Option::unwrap_or_default)
    }
}

/// Those that probes were taking at that time.
fn paths(db: &Connection, at: Option<i64>, node: Option<&str>) -> rusqlite::Result<Vec<Value>> {
    let mut query = db.prepare(
        "SELECT * FROM paths WHERE (:node IS NULL OR :node IN (source, sink))
            AND coalesce(:at, (SELECT max(last_ms) FROM paths WHERE last_ms <= :soon), (SELECT max(last_ms) FROM paths))
                BETWEEN first_ms AND valid_ms
        ORDER BY trace, source, sink, path",
    )?;
    let row = |row: &Row| {
        Ok(json!(PathRow {
            trace: row.get("trace")?,
            from: row.get("source")?,
            to: row.get("sink")?,
            nodes: row.get::<_, String>("nodes")?.split(' ').map(String::from).collect(),
            path: row.get("path")?,
            first_seen: time(row, "first_ms")?,
            last_seen: time(row, "last_ms")?,
        }))
    };
    query.query_map(named_params! { ":at": at, ":soon": soon(1), ":node": node }, row)?.collect()
}

/// Those up to that time, the oldest first.
fn events(db: &Connection, at: Option<i64>, node: Option<&str>) -> rusqlite::Result<Vec<Value>> {
    let mut query = db.prepare(
        "SELECT * FROM (
            SELECT * FROM events WHERE (:node IS NULL OR :node IN (source, sink)) AND (:at IS NULL OR time_ms <= :at)
            ORDER BY time_ms DESC, id DESC LIMIT :most
        ) ORDER BY time_ms, id",
    )?;
    let row = |row: &Row| {
        Ok(json!(EventRow {
            time: time(row, "time_ms")?,
            kind: row.get("kind")?,
            state: row.get("state")?,
            trace: row.get("trace")?,
            from: row.get("source")?,
            to: row.get("sink")?,
            message: row.get("message")?,
        }))
    };
    query.query_map(named_params! { ":at": at, ":node": node, ":most": MOST_EVENTS }, row)?.collect()
}

/// Each series' point for that time, from the finest step that still has it.
fn series(db: &Connection, at: Option<i64>, node: Option<&str>) -> rusqlite::Result<Vec<Value>> {
    let ends = |step: u32, at: i64| {
        let query = "SELECT coalesce(
                (SELECT max(time_ms) FROM points WHERE step_s = ?1 AND time_ms <= ?3),
                (SELECT max(time_ms) FROM points WHERE step_s = ?1)
            ),
            (SELECT min(time_ms) FROM points WHERE step_s = ?1 AND time_ms >= ?2)";
        db.query_row(query, [step.into(), at, soon(step)], |row| <(Option<i64>, Option<i64>)>::try_from(row))
    };
    let mut found = None;
    for (step, _) in STEPS {
        let (latest, next) = ends(step, at.unwrap_or(0))?;
        let end = at.map_or(latest, |at| next.filter(|next| next - at < length_ms(step)));
        found = found.or(end.map(|end| (step, end)));
    }
    let Some((step, end)) = found else { return Ok(Vec::new()) };
    let mut query = db.prepare(
        "SELECT * FROM points JOIN series ON id = series WHERE step_s = :step AND time_ms = :end
            AND (:node IS NULL OR :node IN (tags ->> 'from', tags ->> 'to')) ORDER BY name, tags",
    )?;
    let row = |row: &Row| Ok(json!(SeriesRow { name: row.get("name")?, tags: tags(row)?, point: point(row)? }));
    query.query_map(named_params! { ":step": step, ":end": end, ":node": node }, row)?.collect()
}
