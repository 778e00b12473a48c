//! The timeline's rows. Nobody else writes meanwhile, so a read may span transactions.

use std::collections::BTreeSet;

use tercet::timeline::store::{Batch, Index, Query, Snapshot, Written};

use super::idb::{Connection, Outcome};

pub(super) async fn read(connection: &Connection, queries: Vec<Query>) -> Outcome<Snapshot> {
    let mut answers = Vec::new();
    for query in queries {
        let ids = find(connection, query).await?;
        let (map, mut rows) = (connection.read()?, Vec::new());
        for (id, value) in
            Vec::from_iter(ids.into_iter().map(|id| (id, map.get(&key(b'r', &[id])))))
        {
            rows.extend(value.await?.map(|it| (id, it)));
        }
        answers.push(rows);
    }
    Ok(Snapshot::new(revision(connection).await?, answers))
}

pub(super) async fn write(connection: &Connection, batch: &Batch) -> Outcome<Written> {
    if revision(connection).await? != batch.revision() {
        return Ok(Written::Conflict);
    }
    let written = connection.write(|map| {
        for change in batch.changes() {
            let (id, row) = (change.id(), change.row());
            let [old, new] = [change.old(), row.map(|it| it.index())]
                .map(|it| it.map(|it| ways(id, it)).unwrap_or_default());
            old.difference(&new).try_for_each(|it| map.set(it, None))?;
            new.difference(&old)
                .try_for_each(|it| map.set(it, Some(&[])))?;
            map.set(&key(b'r', &[id]), row.map(|it| it.value()))?;
        }
        map.set(b"v", Some(&(batch.revision() + 1).to_be_bytes()))
    });
    written.await.map(|()| Written::Done)
}

async fn revision(connection: &Connection) -> Outcome<u64> {
    let stored = connection.read()?.get(b"v").await?;
    Ok(stored
        .and_then(|it| it.try_into().ok())
        .map_or(0, u64::from_be_bytes))
}

async fn find(connection: &Connection, query: Query) -> Outcome<Vec<i64>> {
    match query {
        Query::Ids(ids) => Ok(BTreeSet::from_iter(ids).into_iter().collect()),
        Query::Names(names) => {
            let (map, mut ids) = (connection.read()?, BTreeSet::new());
            let ask = |name| map.keys(&key(b'n', &[name]), &end(b'n', name), usize::MAX);
            for keys in Vec::from_iter(names.into_iter().map(ask)) {
                ids.extend(keys.await?.iter().map(|it| last_number(it)));
            }
            Ok(ids.into_iter().collect())
        }
        Query::After {
            list,
            position,
            limit,
        } => after(connection, b'l', list, &position, limit).await,
        Query::Before {
            list,
            position,
            limit,
        } => {
            let inverted = after(connection, b'b', list, &position.map(|it| !it), limit).await?;
            Ok(inverted.into_iter().map(|it| !it).collect())
        }
        Query::Words {
            words,
            below,
            limit,
        } => search(connection, &words, below, limit).await,
    }
}

/// Goes through the rows of the first word, and asks which of them have the others.
async fn search(
    connection: &Connection,
    words: &[i64],
    mut below: i64,
    limit: usize,
) -> Outcome<Vec<i64>> {
    let mut found = Vec::new();
    while let [first, others @ ..] = words
        && found.len() < limit
        && let mut inverted = after(connection, b'w', *first, &[!below], CHUNK).await?
        && let Some(last) = inverted.last()
    {
        below = !last;
        for word in others {
            let map = connection.read()?;
            for (id, value) in Vec::from_iter(
                inverted
                    .drain(..)
                    .map(|it| (it, map.get(&key(b'w', &[*word, it])))),
            ) {
                inverted.extend(value.await?.map(|_| id));
            }
        }
        found.extend(inverted.into_iter().map(|it| !it));
    }
    found.truncate(limit);
    Ok(found)
}

/// The last number of each key that follows `start` in its group.
async fn after(
    connection: &Connection,
    kind: u8,
    group: i64,
    start: &[i64],
    limit: usize,
) -> Outcome<Vec<i64>> {
    let low = key(kind, &[&[group], start].concat());
    let keys = connection
        .read()?
        .keys(&low, &end(kind, group), limit)
        .await?;
    Ok(keys.iter().map(|it| last_number(it)).collect())
}

/// The keys by which a row is found.
fn ways(id: i64, index: &Index) -> BTreeSet<Vec<u8>> {
    let (list, [one, two, three]) = (index.list(), index.position());
    let names = index.names().iter().map(|it| key(b'n', &[*it, id]));
    let words = index.words().iter().map(|it| key(b'w', &[*it, !id]));
    let places = [
        key(b'l', &[list, one, two, three]),
        key(b'b', &[list, !one, !two, !three]),
    ];
    names.chain(words).chain(places).collect()
}

fn key(kind: u8, numbers: &[i64]) -> Vec<u8> {
    let bytes = numbers.iter().flat_map(|it| (it ^ i64::MIN).to_be_bytes());
    [kind].into_iter().chain(bytes).collect()
}

/// Longer than any key of the group, and so after all of them.
fn end(kind: u8, group: i64) -> Vec<u8> {
    key(kind, &[group, i64::MAX, i64::MAX, i64::MAX, i64::MAX])
}

fn last_number(key: &[u8]) -> i64 {
    key.last_chunk()
        .map_or(0, |it| i64::from_be_bytes(*it) ^ i64::MIN)
}

const CHUNK: usize = 256;
