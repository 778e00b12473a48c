use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::Hash;

use super::audience::is_followed;
use crate::dispatch::Context;
use crate::stanza::Address;

/// A map of at most `MAX` entries. When it is full, it forgets the half that was put in first.
#[derive(Clone, Debug)]
pub(crate) struct Recent<K, V, const MAX: usize>(Option<Box<Table<K, V>>>);

/// Made at the first entry, since most maps of an idle client stay empty.
#[derive(Clone, Debug)]
struct Table<K, V> {
    /// Each with the number of its insertion, so that the hasher's keys decide nothing.
    entries: HashMap<K, (u64, V)>,
    insertions: u64,
}

impl<K: Eq + Hash, V, const MAX: usize> Recent<K, V, MAX> {
    pub(crate) fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        Some(&self.0.as_ref()?.entries.get(key)?.1)
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        let table = self.0.get_or_insert_with(|| {
            let entries = HashMap::new();
            Box::new(Table {
                entries,
                insertions: 0,
            })
        });
        let entries = &mut table.entries;
        if entries.len() >= MAX && !entries.contains_key(&key) {
            let mut numbers: Vec<_> = entries.values().map(|(number, _)| *number).collect();
            let (_, &mut median, _) = numbers.select_nth_unstable(MAX / 2);
            entries.retain(|_, (number, _)| *number >= median);
        }
        table.insertions += 1;
        entries.insert(key, (table.insertions, value));
    }

    pub(crate) fn remove(&mut self, key: &K) {
        self.take(key);
    }

    pub(crate) fn take(&mut self, key: &K) -> Option<V> {
        Some(self.0.as_mut()?.entries.remove(key)?.1)
    }

    /// Oldest first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let mut entries: Vec<_> = self.0.iter().flat_map(|it| &it.entries).collect();
        entries.sort_unstable_by_key(|(_, (number, _))| *number);
        entries.into_iter().map(|(key, (_, value))| (key, value))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |it| it.entries.len())
    }
}

impl<K, V, const MAX: usize> Default for Recent<K, V, MAX> {
    fn default() -> Self {
        Self(None)
    }
}

/// What is remembered of others. Strangers have a table of their own, so that they cannot push
/// contacts out.
#[derive(Debug)]
pub(crate) struct ByAddress<V> {
    contacts: Recent<Address, V, { 128 * 1024 }>,
    strangers: Recent<Address, V, 4096>,
}

impl<V> ByAddress<V> {
    pub(crate) fn get(&self, address: &Address) -> Option<&V> {
        self.contact(address)
            .or_else(|| self.strangers.get(address))
    }

    pub(crate) fn contact(&self, address: &Address) -> Option<&V> {
        self.contacts.get(address)
    }

    pub(crate) fn insert(&mut self, cx: &Context, address: Address, value: V) {
        if is_followed(cx, &address) {
            self.strangers.remove(&address);
            self.contacts.insert(address, value);
        } else {
            self.contacts.remove(&address);
            self.strangers.insert(address, value);
        }
    }

    pub(crate) fn remove(&mut self, address: &Address) {
        self.contacts.remove(address);
        self.strangers.remove(address);
    }
}

impl<V> Default for ByAddress<V> {
    fn default() -> Self {
        Self {
            contacts: Recent::default(),
            strangers: Recent::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_bounded_and_keeps_what_is_put_in_again() {
        let mut map = Recent::<u32, (), 8>::default();
        for key in 1..100 {
            map.insert(0, ());
            map.insert(key, ());
            assert!(map.len() <= 8);
        }
        assert!(map.get(&0).is_some() && map.get(&99).is_some() && map.get(&1).is_none());
    }
}
