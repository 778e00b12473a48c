use rusqlite::{Connection, Params, Result, params};
use tercet::timeline::store::{Query, Snapshot};

use super::tokens;

type Rows = Vec<(i64, Vec<u8>)>;

pub(super) fn all(connection: &mut Connection, queries: Vec<Query>) -> Result<Snapshot> {
    let transaction = connection.transaction()?;
    let revision = revision(&transaction)?;
    let answers = queries.into_iter().map(|it| answer(&transaction, it));
    Ok(Snapshot::new(revision, answers.collect::<Result<_>>()?))
}

pub(super) fn revision(connection: &Connection) -> Result<u64> {
    let mut select = connection.prepare_cached("SELECT number FROM revision")?;
    select.query_one([], |row| row.get(0).map(i64::cast_unsigned))
}

fn answer(connection: &Connection, query: Query) -> Result<Rows> {
    match query {
        Query::Ids(ids) => select_each(connection, BY_ID, ids),
        Query::Names(names) => select_each(connection, BY_NAME, names),
        Query::Before {
            list,
            position: [major, minor, id],
            limit,
        } => select(connection, BEFORE, [list, major, minor, id], limit),
        Query::After {
            list,
            position: [major, minor, id],
            limit,
        } => select(connection, AFTER, [list, major, minor, id], limit),
        Query::Words {
            words,
            below,
            limit,
        } => select(connection, BY_WORDS, params![tokens(&words), below], limit),
    }
}

/// The limit is not in the SQL, since SQLite prepares a statement anew when a `LIMIT` is bound.
fn select(connection: &Connection, sql: &str, values: impl Params, limit: usize) -> Result<Rows> {
    let mut select = connection.prepare_cached(sql)?;
    let rows = select.query_map(values, |row| row.try_into())?;
    rows.take(limit).collect()
}

fn select_each(connection: &Connection, sql: &str, mut keys: Vec<i64>) -> Result<Rows> {
    // In order, neighbours find their page in the cache.
    keys.sort_unstable();
    let (mut select, mut rows) = (connection.prepare_cached(sql)?, Rows::new());
    for key in keys {
        for row in select.query_map([key], |row| row.try_into())? {
            rows.push(row?);
        }
    }
    rows.sort_unstable_by_key(|(id, _)| *id);
    rows.dedup_by_key(|(id, _)| *id);
    Ok(rows)
}

// `CROSS JOIN` fixes the order of the tables, so each query walks an index and sorts nothing.
const BY_ID: &str = "SELECT id, value FROM records WHERE id = ?1";
const BY_NAME: &str = "SELECT id, value FROM names CROSS JOIN records USING (id) WHERE name = ?1";
const BEFORE: &str = "SELECT id, value FROM lists CROSS JOIN records USING (id)
    WHERE list = ?1 AND (major, minor, lists.id) < (?2, ?3, ?4)
    ORDER BY major DESC, minor DESC, lists.id DESC";
const AFTER: &str = "SELECT id, value FROM lists CROSS JOIN records USING (id)
    WHERE list = ?1 AND (major, minor, lists.id) > (?2, ?3, ?4)
    ORDER BY major, minor, lists.id";
const BY_WORDS: &str = "SELECT id, value FROM words CROSS JOIN records ON id = words.rowid
    WHERE words MATCH ?1 AND words.rowid < ?2 ORDER BY words.rowid DESC";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_query_takes_longer_with_more_history() {
        let directory = tempfile::tempdir().unwrap();
        let connection = crate::timeline::SCHEMA.open(&directory.path().join("ada.db"));
        let connection = connection.unwrap();
        for (sql, range) in [
            (BY_ID, "(rowid=?)"),
            (BY_NAME, "(name=?)"),
            (BEFORE, "(list=? AND (major,minor,id)<(?,?,?))"),
            (AFTER, "(list=? AND (major,minor,id)>(?,?,?))"),
            (BY_WORDS, "M1<"),
        ] {
            let mut explain = (connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}"))).unwrap();
            let steps = explain.raw_query().mapped(|row| row.get(3));
            let steps: Vec<String> = steps.map(Result::unwrap).collect();
            assert!(steps[0].ends_with(range), "{steps:?}");
            assert!(
                steps[1..].iter().all(|it| it.ends_with("(rowid=?)")),
                "{steps:?}"
            );
        }
    }
}
