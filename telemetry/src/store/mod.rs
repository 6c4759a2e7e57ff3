//! Measurements, in a SQLite file that stays bounded, and on their way to a server of time series.

mod alarm;
mod batch;
mod database;
mod export;
mod query;
mod rows;
mod steady_clock;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub(crate) use alarm::Alarm;
pub(crate) use batch::{Batch, Event, Pair, Series, Span, Summary};
pub use database::{OpenError, Schema};
pub(crate) use export::Exporter;
pub use query::Query;
pub use rows::{EventRow, HistoryRow, PathRow, SeriesRow};
use rusqlite::{Connection, TransactionBehavior, params};
use steady_clock::SteadyClock;

const SCHEMA: Schema = Schema {
    // "SGSM"
    application_id: 0x5347_534d,
    migrations: &["
        CREATE TABLE series (
            id INTEGER PRIMARY KEY, name TEXT NOT NULL, tags TEXT NOT NULL, last_ms INTEGER NOT NULL, UNIQUE (name, tags)
        );
        CREATE TABLE points (
            step_s INTEGER NOT NULL, time_ms INTEGER NOT NULL, series INTEGER NOT NULL,
            count INTEGER NOT NULL, min REAL NOT NULL, max REAL NOT NULL, sum REAL NOT NULL, error REAL NOT NULL,
            PRIMARY KEY (step_s, time_ms, series)
        ) WITHOUT ROWID;
        CREATE TABLE paths (
            trace TEXT NOT NULL, source TEXT NOT NULL, sink TEXT NOT NULL, path TEXT NOT NULL, nodes TEXT NOT NULL,
            first_ms INTEGER NOT NULL, last_ms INTEGER NOT NULL, valid_ms INTEGER NOT NULL,
            UNIQUE (trace, path, first_ms)
        );
        CREATE INDEX paths_by_end ON paths (valid_ms);
        CREATE TABLE events (
            id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, kind TEXT NOT NULL, state TEXT NOT NULL,
            trace TEXT NOT NULL, source TEXT NOT NULL, sink TEXT NOT NULL, message TEXT NOT NULL
        );
        CREATE INDEX events_by_time ON events (time_ms);
    "],
};

/// Each point goes into every step, in seconds, and stays there this long. The finest has them as they came.
const STEPS: [(u32, Duration); 3] =
    [(1, Duration::from_secs(6 * 3600)), (300, Duration::from_secs(7 * 86400)), (3600, Duration::MAX)];
/// Events, and paths that have ended. The oldest go first.
const MOST_ROWS: i64 = 1_000_000;
/// Between deletions.
const TIDY: Duration = Duration::from_secs(300);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the store {} cannot be used: {cause}", path.display())]
    Store { path: PathBuf, cause: OpenError },
    #[error("cannot export: {0}")]
    Export(String),
}

#[derive(Debug)]
struct Inner {
    /// `None` if it is kept in memory.
    path: Option<PathBuf>,
    /// The file is made by the first write.
    connection: Option<Connection>,
    keep: Duration,
    tidied: Duration,
    clock: SteadyClock,
}

/// Its clones share one connection. Several processes may have the file open.
#[derive(Debug, Clone)]
pub struct Store(Arc<Mutex<Inner>>);

/// The last millisecond that RFC 3339 can write.
const LATEST: Duration = Duration::from_millis(253_402_300_799_999);

fn millis(time: Duration) -> i64 {
    time.min(LATEST).as_millis() as i64
}

impl Store {
    /// For reading. A file that is not there yet is empty.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let store = Self::unopened(Some(path), Duration::MAX);
        store.read(|_| Ok(())).map(|_| store)
    }

    /// With a connection of its own, if it is a file, so that a long query holds up no write.
    pub(crate) fn reader(&self) -> Self {
        let path = self.lock().path.clone();
        path.map_or_else(|| self.clone(), |path| Self::unopened(Some(&path), Duration::MAX))
    }

    fn unopened(path: Option<&Path>, keep: Duration) -> Self {
        let clock = SteadyClock::new(Instant::now(), crate::utc_now());
        let inner = Inner { path: path.map(Path::to_owned), connection: None, keep, tidied: Duration::ZERO, clock };
        Self(Arc::new(inner.into()))
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn for_writing(path: Option<&Path>, keep: Duration) -> Result<Self, Error> {
        let store = Self::unopened(path, keep);
        let newest = "SELECT max(time_ms) FROM points WHERE step_s = ?";
        // The clock may have been set while nothing ran, so time goes on from the newest point.
        if let Some(newest) =
            store.read(|db| db.query_row(newest, [STEPS[0].0], |row| row.get::<_, Option<i64>>(0)))?.flatten()
        {
            let newest = Duration::from_millis(newest.max(0) as u64);
            store.lock().clock = SteadyClock::new(Instant::now(), newest.min(crate::utc_now()));
        }
        Ok(store)
    }

    fn read<T>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<Option<T>, Error> {
        let mut inner = self.lock();
        let is_made = inner.connection.is_some() || inner.path.as_ref().is_some_and(|path| path.exists());
        is_made.then(|| inner.with(|db| query(db))).transpose()
    }

    /// All of it, or nothing.
    pub(crate) fn write(&self, batch: &Batch) -> Result<(), Error> {
        let mut inner = self.lock();
        // One wrong time in a capture must not age everything else.
        let (now, keep) = (batch.time.min(inner.clock.at(Instant::now(), crate::utc_now())), inner.keep);
        // First and by itself, so that a file that fills its disk makes room for itself.
        if now.abs_diff(inner.tidied) >= TIDY {
            inner.change(|db| tidy(db, now, keep))?;
            inner.tidied = now;
        }
        inner.change(|db| insert(db, batch))
    }
}

impl Inner {
    fn change(&mut self, work: impl FnOnce(&Connection) -> rusqlite::Result<()>) -> Result<(), Error> {
        self.with(|db| {
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            work(&transaction)?;
            transaction.commit()
        })
    }

    fn with<T>(&mut self, work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T, Error> {
        let connect = || {
            let db = SCHEMA.open(self.path.as_deref())?;
            // Readers then never hold up the collector, and a commit waits for no disk.
            db.execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608",
            )?;
            Ok(db)
        };
        let connection = self.connection.take().map_or_else(connect, Ok);
        let outcome = connection.and_then(|connection| Ok(work(self.connection.insert(connection))?));
        outcome.map_err(|cause| Error::Store { path: self.path.clone().unwrap_or("in memory".into()), cause })
    }
}

fn insert(db: &Connection, batch: &Batch) -> rusqlite::Result<()> {
    let time = millis(batch.time);
    let mut name = db.prepare_cached(
        "INSERT INTO series VALUES (NULL, ?, ?, ?) ON CONFLICT DO UPDATE SET last_ms = max(last_ms, excluded.last_ms) RETURNING id",
    )?;
    let mut point = db.prepare_cached(
        "INSERT INTO points VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count,
            min = min(min, excluded.min), max = max(max, excluded.max), sum = sum + excluded.sum, error = max(error, excluded.error)",
    )?;
    // A point's time is the end of its step.
    let end_of = |step: u32| (time as u64).next_multiple_of(u64::from(step) * 1000) as i64;
    for (series, Summary { count, min, max, sum, error }) in &batch.points {
        let tags = serde_json::json!(series.tags).to_string();
        let id: i64 = name.query_row(params![series.name, tags, end_of(STEPS[STEPS.len() - 1].0)], |row| row.get(0))?;
        for (step, _) in STEPS {
            point.execute(params![step, end_of(step), id, *count as i64, min, max, sum, error])?;
        }
    }
    let mut span = db.prepare_cached(
        "INSERT INTO paths VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET last_ms = excluded.last_ms, valid_ms = excluded.valid_ms",
    )?;
    for Span { pair: Pair { trace, from, to }, path, nodes, first_seen, last_seen, valid_until } in &batch.spans {
        span.execute(params![
            trace,
            from,
            to,
            path,
            nodes,
            millis(*first_seen),
            millis(*last_seen),
            millis(*valid_until)
        ])?;
    }
    let mut event = db.prepare_cached("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)")?;
    for Event { time, kind, state, pair: Pair { trace, from, to }, message } in &batch.events {
        event.execute(params![millis(*time), kind, state, trace, from, to, message])?;
    }
    Ok(())
}

/// SQLite uses the freed pages again, so the file stops growing.
fn tidy(db: &Connection, now: Duration, keep: Duration) -> rusqlite::Result<()> {
    let before = |age: Duration| millis(now.saturating_sub(age.min(keep)));
    for (step, age) in STEPS {
        db.execute("DELETE FROM points WHERE step_s = ? AND time_ms < ?", params![step, before(age)])?;
    }
    db.execute("DELETE FROM series WHERE last_ms < ?", [before(keep)])?;
    for (table, time) in [("events", "time_ms"), ("paths", "valid_ms")] {
        let surplus = format!("SELECT {time} FROM {table} ORDER BY {time} DESC LIMIT 1 OFFSET {MOST_ROWS}");
        db.execute(
            &format!("DELETE FROM {table} WHERE {time} < max(?, coalesce(({surplus}) + 1, 0))"),
            [before(keep)],
        )?;
    }
    Ok(())
}
