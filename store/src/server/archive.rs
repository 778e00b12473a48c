//! The archives of accounts and rooms.
//!
//! An owner's entries never go back in time, so their order is that of `(time, number)`, and one
//! index serves both ids and dates. It is also that of `number` alone, which a search follows.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rusqlite::types::Value;
use rusqlite::{Connection, OptionalExtension as _, params, params_from_iter};
use tercet::server::{Archive, ArchiveChange, ArchiveEntry, ArchiveFilter, StoreError};

use super::{Database, Failure};

pub(super) const TABLES: &str = "CREATE TABLE archives (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        owner TEXT NOT NULL UNIQUE,
        domain TEXT NOT NULL
    ) STRICT;
    CREATE TABLE archived (
        number INTEGER PRIMARY KEY,
        archive INTEGER NOT NULL,
        id TEXT NOT NULL,
        time INTEGER NOT NULL,
        peer TEXT NOT NULL,
        resource TEXT NOT NULL,
        value BLOB NOT NULL,
        UNIQUE (archive, id)
    ) STRICT;
    CREATE INDEX archived_by_time ON archived (archive, time);
    CREATE INDEX archived_by_peer ON archived (archive, peer, time);
    CREATE VIRTUAL TABLE archived_words USING fts5 (
        words, content = '', contentless_delete = 1, detail = none, tokenize = ascii
    );
    CREATE TRIGGER forget_words AFTER DELETE ON archived BEGIN
        DELETE FROM archived_words WHERE rowid = old.number;
    END";

impl Archive for Database {
    fn page(
        &self,
        filter: &ArchiveFilter,
        is_backward: bool,
        limit: usize,
    ) -> Result<Vec<ArchiveEntry>, StoreError> {
        self.read(|db| {
            let (selection, values) = select(db, filter)?;
            let order = match (filter.words.is_empty(), is_backward) {
                (true, false) => OLDEST_FIRST,
                (true, true) => NEWEST_FIRST,
                (false, false) => "archived_words.rowid",
                (false, true) => "archived_words.rowid DESC",
            };
            let mut query = db.prepare_cached(&format!(
                "SELECT id, time, peer, resource, value {selection} ORDER BY {order}"
            ))?;
            let (mut rows, mut entries) = (query.query(params_from_iter(values))?, Vec::new());
            while entries.len() < limit
                && let Some(row) = rows.next()?
            {
                let peer = row.get::<_, String>(2)? + &row.get::<_, String>(3)?;
                let peer = peer.parse().or(Err(StoreError::Unreadable(
                    "an archived address is damaged".into(),
                )))?;
                let time = UNIX_EPOCH + Duration::from_micros(row.get::<_, i64>(1)?.unsigned_abs());
                entries.push(ArchiveEntry::new(
                    row.get::<_, String>(0)?,
                    time,
                    peer,
                    row.get::<_, Vec<u8>>(4)?,
                ));
            }
            Ok(entries)
        })
    }

    fn count(&self, filter: &ArchiveFilter) -> Result<usize, StoreError> {
        self.read(|db| {
            let (selection, values) = select(db, filter)?;
            let mut query = db.prepare_cached(&format!("SELECT count(*) {selection}"))?;
            Ok(query.query_row(params_from_iter(values), |row| row.get::<_, i64>(0))? as usize)
        })
    }

    fn change(&self, changes: &[ArchiveChange]) -> Result<(), StoreError> {
        self.write(|db| Ok(changes.iter().try_for_each(|change| apply(db, change))?))
    }
}

fn apply(db: &Connection, change: &ArchiveChange) -> rusqlite::Result<()> {
    let run = |sql, values: &[&dyn rusqlite::ToSql]| db.prepare_cached(sql)?.execute(values);
    match (change, archive_of(db, change.owner())?) {
        (
            ArchiveChange::Append {
                owner,
                entry,
                words,
            },
            archive,
        ) => {
            if archive.is_none() {
                run(
                    "INSERT INTO archives (owner, domain) VALUES (?1, ?2)",
                    params![owner, owner.rsplit('@').next()],
                )?;
            }
            let archive = archive.unwrap_or_else(|| db.last_insert_rowid());
            let (peer, resource) = entry.peer.as_str().split_at(entry.peer.bare_str().len());
            let is_new = run(
                APPEND,
                params![
                    archive,
                    entry.id,
                    micros(entry.time),
                    peer,
                    resource,
                    entry.value
                ],
            )? > 0;
            if is_new && !words.is_empty() {
                let tokens =
                    Vec::from_iter(words.split(' ').map(|word| token(archive, word))).join(" ");
                run(
                    "INSERT INTO archived_words (rowid, words) VALUES (?1, ?2)",
                    params![db.last_insert_rowid(), tokens],
                )?;
            }
        }
        (ArchiveChange::Replace { id, value, .. }, archive) => {
            run(
                "UPDATE archived SET value = ?3 WHERE archive = ?1 AND id = ?2",
                params![archive, id, value],
            )?;
            run(
                "DELETE FROM archived_words WHERE rowid = (SELECT number FROM archived WHERE archive = ?1 AND id = ?2)",
                params![archive, id],
            )?;
        }
        (ArchiveChange::Clear { .. }, archive) => {
            run("DELETE FROM archived WHERE archive = ?1", params![archive])?;
            run("DELETE FROM archives WHERE id = ?1", params![archive])?;
        }
        (
            ArchiveChange::Expire {
                domain,
                before: time,
            },
            _,
        ) => _ = run(EXPIRE, params![domain, micros(*time)])?,
    }
    Ok(())
}

/// The `FROM` and `WHERE` for a filter, and their values.
fn select(db: &Connection, filter: &ArchiveFilter) -> Result<(String, Vec<Value>), Failure> {
    let archive = archive_of(db, &filter.owner)?.unwrap_or(-1);
    let position = |id: &String| -> Result<(i64, i64), Failure> {
        let mut query =
            db.prepare_cached("SELECT time, number FROM archived WHERE archive = ?1 AND id = ?2")?;
        let found = query.query_row(params![archive, id], |row| Ok((row.get(0)?, row.get(1)?)));
        Ok(found.optional()?.ok_or(StoreError::NotFound)?)
    };
    let (mut after, mut before) = (
        (filter.start.map_or(-1, micros), -1),
        (filter.end.map_or(i64::MAX, micros), i64::MAX),
    );
    for id in &filter.after {
        after = after.max(position(id)?);
    }
    for id in &filter.before {
        before = before.min(position(id)?);
    }
    // Without statistics, SQLite would not know which of the conditions leaves the fewest rows.
    let source = match filter {
        _ if !filter.words.is_empty() => "archived_words CROSS JOIN archived NOT INDEXED",
        _ if !filter.ids.is_empty() => "archived INDEXED BY sqlite_autoindex_archived_1",
        _ if filter.peer.is_some() => "archived INDEXED BY archived_by_peer",
        _ => "archived INDEXED BY archived_by_time",
    };
    let mut sql = format!("FROM {source} WHERE {IN_RANGE}");
    let range = [archive, after.0, after.1, before.0, before.1];
    let mut values = Vec::from(range.map(Value::from));
    let mut require = |condition: &str, more: Vec<String>| {
        sql += &format!(" AND {condition}");
        values.extend(more.into_iter().map(Value::from));
    };
    if let Some(peer) = &filter.peer {
        require("peer = ?", vec![peer.bare_str().into()]);
        peer.resource()
            .into_iter()
            .for_each(|it| require("resource = ?", vec![format!("/{it}")]));
    }
    if !filter.ids.is_empty() {
        require(
            &format!("id IN ({})", vec!["?"; filter.ids.len()].join(", ")),
            filter.ids.clone(),
        );
    }
    if !filter.words.is_empty() {
        let quoted = filter
            .words
            .iter()
            .map(|word| format!("\"{}\" ", token(archive, word).replace('"', "\"\"")));
        require(
            "archived_words MATCH ? AND number = archived_words.rowid \
             AND archived_words.rowid BETWEEN ? AND ?",
            vec![quoted.collect()],
        );
        // So that a page reads only its own matches, and not all before it.
        for order in [OLDEST_FIRST, NEWEST_FIRST] {
            let mut query = db.prepare_cached(&format!(
                "SELECT number FROM archived INDEXED BY archived_by_time WHERE {IN_RANGE} ORDER BY {order}"
            ))?;
            let end = query.query_row(range, |row| row.get(0)).optional()?;
            values.push(Value::Integer(end.unwrap_or(-1)));
        }
    }
    Ok((sql, values))
}

fn archive_of(db: &Connection, owner: &str) -> rusqlite::Result<Option<i64>> {
    db.prepare_cached("SELECT id FROM archives WHERE owner = ?1")?
        .query_row([owner], |row| row.get(0))
        .optional()
}

/// Each archive has words of its own, so that a search reads only its part of the index.
fn token(archive: i64, word: &str) -> String {
    format!("{}x{word}", archive.max(0))
}

fn micros(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |it| it.as_micros().try_into().unwrap_or(i64::MAX))
}

const IN_RANGE: &str = "archive = ? AND (time, number) > (?, ?) AND (time, number) < (?, ?)";
const OLDEST_FIRST: &str = "time, number";
const NEWEST_FIRST: &str = "time DESC, number DESC";
const APPEND: &str = "INSERT OR IGNORE INTO archived (archive, id, time, peer, resource, value)
    VALUES (?1, ?2, max(?3, coalesce((SELECT max(time) FROM archived WHERE archive = ?1), 0)), ?4, ?5, ?6)";
const EXPIRE: &str = "DELETE FROM archived WHERE archive IN (SELECT id FROM archives WHERE domain = ?1) AND time < ?2";
