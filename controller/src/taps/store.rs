//! The SQLite database of the taps that were added by command, and of who changed them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rusqlite::{Connection, Row, Transaction, TransactionBehavior, params};
use segscope_model::{ForeignPath, TapId, TapOrder};
use segscope_telemetry::store::{OpenError, Schema};

use super::CopyCounts;

/// Whoever can write it can tap, so it is good that it is its user's alone. The ID spells "SGSC".
const SCHEMA: Schema = Schema { application_id: 0x5347_5343, migrations: &MIGRATIONS };
const MIGRATIONS: [&str; 2] = ["
    CREATE TABLE taps (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        headend TEXT NOT NULL, node TEXT NOT NULL, monitor TEXT NOT NULL,
        policy TEXT, expression TEXT, sample TEXT, steer INTEGER NOT NULL,
        added_by TEXT NOT NULL, added_ms INTEGER NOT NULL, expires_ms INTEGER,
        counted_before TEXT NOT NULL
    );
    CREATE TABLE tap_log (
        id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, who TEXT NOT NULL,
        change TEXT NOT NULL, tap INTEGER NOT NULL, description TEXT NOT NULL
    );
", "
    CREATE TABLE foreign_paths (headend TEXT NOT NULL, name TEXT NOT NULL, what TEXT NOT NULL, PRIMARY KEY (headend, name));
"];
/// The last millisecond that RFC 3339 can write.
const LATEST: Duration = Duration::from_millis(253_402_300_799_999);

#[derive(Debug, thiserror::Error)]
#[error("the database {} cannot be used: {cause}", path.display())]
pub struct StoreError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error("a tap's counts or a path are damaged: {0}")]
    Json(#[from] serde_json::Error),
    #[error("tap {0} is damaged: {1}")]
    Match(TapId, segscope_model::ExpressionError),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoredTap {
    pub(crate) order: TapOrder,
    pub(crate) by: String,
    pub(crate) added: SystemTime,
    pub(crate) expires: Option<SystemTime>,
    /// What the switches had counted when it was added.
    pub(crate) before: CopyCounts,
}

impl StoredTap {
    pub(crate) fn is_due(&self, now: SystemTime) -> bool {
        self.expires.is_some_and(|expires| expires <= now)
    }

    /// As `tap add` would take it.
    pub(crate) fn description(&self) -> String {
        let TapOrder { headend, at, to, policy, matching, sample, steer, .. } = &self.order;
        let optional = [
            policy.as_ref().map(|policy| format!(" --policy {policy}")),
            matching.as_ref().map(|matching| format!(" --match '{matching}'")),
            sample.map(|sample| format!(" --sample {sample}")),
            steer.then(|| " --steer".to_owned()),
            self.expires
                .and_then(|end| end.duration_since(self.added).ok())
                .map(|time| format!(" --for {}", humantime::format_duration(time).to_string().replace(' ', ""))),
        ];
        format!("--at {at} --to {to} --from {headend}") + &optional.into_iter().flatten().collect::<String>()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LogEntry {
    pub(crate) time: SystemTime,
    pub(crate) who: String,
    /// `added`, `removed` or `expired`.
    pub(crate) change: String,
    pub(crate) tap: TapId,
    pub(crate) description: String,
}

/// How to undo what was done to a path of a foreign headend.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Remembered {
    /// With its last address and its colour, which no update can change.
    Created { endpoint: IpAddr, color: Option<u32> },
    /// As it was before it was tapped.
    Original { endpoint: Option<IpAddr>, path: ForeignPath },
}

/// Several controllers may have one file open. It is made by the first tap.
#[derive(Debug)]
pub struct TapStore {
    /// `None` if it is kept in memory.
    path: Option<PathBuf>,
    connection: Option<Connection>,
    /// What it held when it was opened.
    pub(super) at_first: Vec<StoredTap>,
}

fn millis(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().min(LATEST).as_millis() as i64
}

fn time(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis.max(0) as u64).min(LATEST)
}

impl TapStore {
    /// Its taps end with the process.
    pub fn in_memory() -> Self {
        Self { path: None, connection: None, at_first: Vec::new() }
    }

    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let mut store = Self::unopened(path);
        store.at_first = store.taps()?;
        Ok(store)
    }

    /// For a file that did not open. It is left as it is, and each use says what is wrong until that is put right.
    pub fn unopened(path: &Path) -> Self {
        Self { path: Some(path.to_owned()), ..Self::in_memory() }
    }

    pub(crate) fn taps(&mut self) -> Result<Vec<StoredTap>, StoreError> {
        self.read(all_taps)
    }

    /// The oldest first.
    pub(crate) fn log(&mut self) -> Result<Vec<LogEntry>, StoreError> {
        self.read(|db| {
            let entry = |row: &Row| {
                let (who, change, description) = (row.get(1)?, row.get(2)?, row.get(4)?);
                Ok(LogEntry { time: time(row.get(0)?), who, change, tap: TapId(row.get(3)?), description })
            };
            let mut query =
                db.prepare("SELECT time_ms, who, change, tap, description FROM tap_log ORDER BY time_ms, id")?;
            Ok(query.query_map([], entry)?.collect::<Result<_, _>>()?)
        })
    }

    /// By the name of the path.
    pub(crate) fn paths(&mut self, headend: &str) -> Result<BTreeMap<String, Remembered>, StoreError> {
        let rows = self.read(|db| {
            let path = |row: &Row| Ok((row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?)?));
            db.prepare("SELECT name, what FROM foreign_paths WHERE headend = ?")?
                .query_and_then([headend], path)?
                .collect()
        });
        Ok(rows?.into_iter().collect())
    }

    /// `None` forgets it.
    pub(crate) fn remember(&mut self, headend: &str, name: &str, what: Option<&Remembered>) -> Result<(), StoreError> {
        self.change(|db| {
            match what.map(serde_json::to_string).transpose()? {
                Some(what) => db.execute("REPLACE INTO foreign_paths VALUES (?, ?, ?)", [headend, name, &what])?,
                None => db.execute("DELETE FROM foreign_paths WHERE headend = ? AND name = ?", [headend, name])?,
            };
            Ok(())
        })
    }

    /// Gives the tap its ID, which no other has ever had.
    pub(crate) fn add(&mut self, mut tap: StoredTap) -> Result<StoredTap, StoreError> {
        self.change(|db| {
            let TapOrder { headend, at, to, policy, matching, sample, steer, .. } = &tap.order;
            let (matching, expires) = (matching.as_ref().map(ToString::to_string), tap.expires.map(millis));
            let (sample, by, added) = (sample.map(|it| it.to_string()), &tap.by, millis(tap.added));
            let before = serde_json::to_string(&tap.before)?;
            let values = params![headend, at, to, policy, matching, sample, steer, by, added, expires, before];
            let insert = "INSERT INTO taps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING id";
            tap.order.id = TapId(db.query_row(insert, values, |row| row.get(0))?);
            record(db, tap.added, &tap.by, "added", &tap).map(|()| tap)
        })
    }

    /// `None` if there is no such tap.
    pub(crate) fn remove(&mut self, id: TapId, who: &str) -> Result<Option<StoredTap>, StoreError> {
        let mut removed = self.end(|tap| (tap.order.id == id).then(SystemTime::now), who, "removed")?;
        Ok(removed.pop())
    }

    /// Each is logged at the time that it was due, and by only one of the controllers that share the file.
    pub(crate) fn expire(&mut self, now: SystemTime) -> Result<Vec<StoredTap>, StoreError> {
        self.end(|tap| tap.expires.filter(|_| tap.is_due(now)), "segscope", "expired")
    }

    fn end(
        &mut self,
        when: impl Fn(&StoredTap) -> Option<SystemTime>,
        who: &str,
        change: &str,
    ) -> Result<Vec<StoredTap>, StoreError> {
        if self.taps()?.iter().all(|tap| when(tap).is_none()) {
            return Ok(Vec::new());
        }
        self.change(|db| {
            let mut ended = Vec::new();
            for (time, tap) in all_taps(db)?.into_iter().filter_map(|tap| Some((when(&tap)?, tap))) {
                db.execute("DELETE FROM taps WHERE id = ?", [tap.order.id.0])?;
                record(db, time, who, change, ended.push_mut(tap))?;
            }
            Ok(ended)
        })
    }

    fn read<T>(&mut self, query: impl FnOnce(&Connection) -> Result<Vec<T>, Cause>) -> Result<Vec<T>, StoreError> {
        let is_made = self.connection.is_some() || self.path.as_ref().is_some_and(|path| path.exists());
        if is_made { self.with(|db| query(db)) } else { Ok(Vec::new()) }
    }

    /// A change and its line in the log are made together or not at all.
    fn change<T>(&mut self, work: impl FnOnce(&Transaction) -> Result<T, Cause>) -> Result<T, StoreError> {
        self.with(|db| {
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let outcome = work(&transaction)?;
            transaction.commit()?;
            Ok(outcome)
        })
    }

    fn with<T>(&mut self, work: impl FnOnce(&mut Connection) -> Result<T, Cause>) -> Result<T, StoreError> {
        let connection = self.connection.take().map_or_else(|| SCHEMA.open(self.path.as_deref()), Ok);
        let outcome = connection.map_err(Cause::from).and_then(|connection| work(self.connection.insert(connection)));
        outcome.map_err(|cause| StoreError { path: self.path.clone().unwrap_or("in memory".into()), cause })
    }
}

fn all_taps(db: &Connection) -> Result<Vec<StoredTap>, Cause> {
    let tap = |row: &Row| {
        let ([headend, at, to], id) =
            (["headend", "node", "monitor"].map(|column| row.get::<_, String>(column)), TapId(row.get("id")?));
        let mut order = TapOrder::new(id, &headend?, &at?, &to?);
        (order.policy, order.steer) = (row.get("policy")?, row.get("steer")?);
        let matching = row.get::<_, Option<String>>("expression")?.map(|text| text.parse());
        order.matching = matching.transpose().map_err(|why| Cause::Match(id, why))?;
        let sample = row.get::<_, Option<String>>("sample")?.map(|text| text.parse());
        order.sample = sample.transpose().map_err(|why| Cause::Match(id, why))?;
        let before = serde_json::from_str(&row.get::<_, String>("counted_before")?)?;
        let expires = row.get::<_, Option<i64>>("expires_ms")?.map(time);
        Ok(StoredTap { order, by: row.get("added_by")?, added: time(row.get("added_ms")?), expires, before })
    };
    db.prepare("SELECT * FROM taps ORDER BY id")?.query_and_then([], tap)?.collect()
}

fn record(db: &Connection, time: SystemTime, who: &str, change: &str, tap: &StoredTap) -> Result<(), Cause> {
    let values = params![millis(time), who, change, tap.order.id.0, tap.description()];
    Ok(db.execute("INSERT INTO tap_log VALUES (NULL, ?, ?, ?, ?, ?)", values).map(drop)?)
}

#[cfg(test)]
mod tests;
