use rusqlite::{Connection, Result, TransactionBehavior, params};
use tercet::timeline::store::{Batch, Change, Index, Row, Written};

use super::{read, tokens};

pub(super) fn all(connection: &mut Connection, batch: &Batch) -> Result<Written> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if read::revision(&transaction)? != batch.revision() {
        return Ok(Written::Conflict);
    }
    (transaction.prepare_cached("UPDATE revision SET number = number + 1")?).execute([])?;
    // The words come last, since a statement on another table can make FTS5 write out a segment.
    for table in [records, lists, names, words] {
        table(&transaction, batch.changes())?;
    }
    transaction.commit()?;
    Ok(Written::Done)
}

fn records(connection: &Connection, changes: &[Change]) -> Result<()> {
    let mut delete = connection.prepare_cached("DELETE FROM records WHERE id = ?1")?;
    let mut put = connection.prepare_cached("REPLACE INTO records VALUES (?1, ?2)")?;
    for change in changes {
        match change.row() {
            Some(row) => put.execute(params![change.id(), row.value()])?,
            None => delete.execute([change.id()])?,
        };
    }
    Ok(())
}

fn lists(connection: &Connection, changes: &[Change]) -> Result<()> {
    let mut delete = connection
        .prepare_cached("DELETE FROM lists WHERE (list, major, minor, id) = (?1, ?2, ?3, ?4)")?;
    let mut insert = connection.prepare_cached("INSERT INTO lists VALUES (?1, ?2, ?3, ?4)")?;
    let place = |index: &Index| {
        let [major, minor, id] = index.position();
        [index.list(), major, minor, id]
    };
    for (_, old, new) in differences(changes, place) {
        old.map(|place| delete.execute(place)).transpose()?;
        new.map(|place| insert.execute(place)).transpose()?;
    }
    Ok(())
}

fn names(connection: &Connection, changes: &[Change]) -> Result<()> {
    let mut delete = connection.prepare_cached("DELETE FROM names WHERE (name, id) = (?1, ?2)")?;
    let mut insert = connection.prepare_cached("INSERT INTO names VALUES (?1, ?2)")?;
    let mut added = Vec::new();
    for (id, old, new) in differences(changes, Index::names) {
        let (old, new) = (old.unwrap_or_default(), new.unwrap_or_default());
        for name in old.iter().filter(|it| new.binary_search(it).is_err()) {
            delete.execute([*name, id])?;
        }
        let is_new = |name: &&i64| old.binary_search(name).is_err();
        added.extend(new.iter().filter(is_new).map(|name| [*name, id]));
    }
    // Names are hashes. In order, a large batch visits each page once.
    added.sort_unstable();
    (added.into_iter()).try_for_each(|name| insert.execute(name).map(drop))
}

fn words(connection: &Connection, changes: &[Change]) -> Result<()> {
    let mut delete = connection
        .prepare_cached("INSERT INTO words (words, rowid, tokens) VALUES ('delete', ?1, ?2)")?;
    let mut insert =
        connection.prepare_cached("INSERT INTO words (rowid, tokens) VALUES (?1, ?2)")?;
    for (id, old, new) in differences(changes, Index::words) {
        for (statement, words) in [(&mut delete, old), (&mut insert, new)] {
            if let Some(words @ [_, ..]) = words {
                statement.execute(params![id, tokens(words)])?;
            }
        }
    }
    Ok(())
}

/// Each row whose `part` has changed: its id, and that part before and after.
fn differences<'a, T: PartialEq>(
    changes: &'a [Change],
    part: impl Fn(&'a Index) -> T,
) -> impl Iterator<Item = (i64, Option<T>, Option<T>)> {
    changes.iter().filter_map(move |change| {
        let (old, new) = (change.old(), change.row().map(Row::index));
        let (old, new) = (old.map(&part), new.map(&part));
        (old != new).then_some((change.id(), old, new))
    })
}
