//! Opens one of segscope's SQLite files, and brings its schema up to date.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use rusqlite::{Connection, OpenFlags, TransactionBehavior};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("it belongs to another program, or holds something else")]
    Foreign,
    #[error("its schema has version {found}, and this segscope reads up to {known}")]
    Version { found: i64, known: usize },
}

/// One kind of file.
#[derive(Debug, Clone, Copy)]
pub struct Schema {
    /// So that no other database is ever taken for one of this kind.
    pub application_id: i32,
    /// Each takes the schema to the version that is its place here, counted from 1. None is ever changed.
    pub migrations: &'static [&'static str],
}

impl Schema {
    /// Makes the file if need be, for its user alone. With no path it is in memory.
    pub fn open(&self, path: Option<&Path>) -> Result<Connection, OpenError> {
        let mut db = match path {
            None => Connection::open_in_memory()?,
            Some(path) => {
                let path = std::path::absolute(path)?;
                path.parent().map(|dir| DirBuilder::new().recursive(true).mode(0o700).create(dir)).transpose()?;
                if !path.exists() {
                    File::options().append(true).create(true).mode(0o600).open(&path)?;
                }
                Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?
            }
        };
        if !self.missing_migrations(&db)?.is_empty() {
            // Asked again under the lock, since another process may have been first.
            let transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
            self.missing_migrations(&transaction)?.iter().try_for_each(|step| transaction.execute_batch(step))?;
            transaction.pragma_update(None, "application_id", self.application_id)?;
            transaction.pragma_update(None, "user_version", self.migrations.len() as i64)?;
            transaction.commit()?;
        }
        Ok(db)
    }

    fn missing_migrations(&self, db: &Connection) -> Result<&'static [&'static str], OpenError> {
        let query = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) \
                     FROM pragma_application_id, pragma_user_version";
        match db.query_row(query, [], |row| <(i32, i64, i64)>::try_from(row))? {
            (0, 0, 0) => Ok(self.migrations),
            (id, found, _) if id == self.application_id => {
                let missing = usize::try_from(found).ok().and_then(|done| self.migrations.get(done..));
                missing.ok_or(OpenError::Version { found, known: self.migrations.len() })
            }
            _ => Err(OpenError::Foreign),
        }
    }
}
