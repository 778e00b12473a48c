//! The steps from one state of a list to the next.

use std::collections::BTreeMap;

/// One step of keeping a list on screen. Each index counts the steps before it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Change<T> {
    /// A subscription begins, with these items in the place of any others.
    Reset(Vec<T>),
    /// An item is new at this index, or has moved there.
    Insert(usize, T),
    /// The item at this index has changed.
    Update(usize, T),
    /// The item at this index is gone, or is about to be inserted elsewhere.
    Remove(usize),
}

impl<T: Clone> Change<T> {
    /// Takes this step in a list that has had all the earlier ones.
    ///
    /// # Panics
    ///
    /// If the list is too short, because it has missed a step.
    pub fn apply(&self, list: &mut Vec<T>) {
        match self {
            Self::Reset(items) => list.clone_from(items),
            Self::Insert(index, item) => list.insert(*index, item.clone()),
            Self::Update(index, item) => list[*index] = item.clone(),
            Self::Remove(index) => drop(list.remove(*index)),
        }
    }
}

/// What has not changed stays where it is, and so does what has changed but still fits between.
pub(super) fn changes<T: Clone + PartialEq, K: Ord>(
    old: &[T],
    new: &[T],
    key: fn(&T) -> K,
) -> Vec<Change<T>> {
    let places: BTreeMap<K, usize> = new.iter().map(key).zip(0..).collect();
    let targets = old.iter().map(|it| places.get(&key(it)).copied());
    let targets: Vec<_> = targets
        .enumerate()
        .filter_map(|(from, to)| Some((from, to?)))
        .collect();
    // From old index to new index, both ascending.
    let mut stayed = BTreeMap::new();
    for is_same in [true, false] {
        for &(from, to) in targets
            .iter()
            .filter(|(from, to)| (old[*from] == new[*to]) == is_same)
        {
            let (before, after) = (
                stayed.range(..from).next_back(),
                stayed.range(from..).next(),
            );
            if before.is_none_or(|(_, it)| *it < to) && after.is_none_or(|(_, it)| *it > to) {
                stayed.insert(from, to);
            }
        }
    }
    let gone = (0..old.len()).rev().filter(|it| !stayed.contains_key(it));
    let mut changes: Vec<_> = gone.map(Change::Remove).collect();
    let mut stayed = stayed.into_iter().peekable();
    for (index, item) in new.iter().enumerate() {
        match stayed.next_if(|it| it.1 == index) {
            Some((from, _)) if old[from] == *item => {}
            Some(_) => changes.push(Change::Update(index, item.clone())),
            None => changes.push(Change::Insert(index, item.clone())),
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn list() -> impl Strategy<Value = Vec<(u8, bool)>> {
        let items = proptest::collection::btree_map(0..12u8, any::<bool>(), 0..12);
        items.prop_map(Vec::from_iter).prop_shuffle()
    }

    proptest! {
        #[test]
        fn the_changes_lead_from_any_list_to_any_other(mut old in list(), new in list()) {
            changes(&old, &new, |it| it.0).iter().for_each(|it| it.apply(&mut old));
            prop_assert_eq!(old, new);
        }
    }

    #[test]
    fn only_the_item_that_has_changed_moves() {
        let old = [(1, false), (2, false), (3, false)];
        let to = |new: &[(u8, bool)]| changes(&old, new, |it| it.0);
        assert_eq!(
            to(&[(2, true), old[0], old[2]]),
            [Change::Remove(1), Change::Insert(0, (2, true))]
        );
        assert_eq!(
            to(&[old[1], (1, true), old[2]]),
            [Change::Remove(0), Change::Insert(1, (1, true))]
        );
        assert_eq!(
            to(&[old[0], (2, true), old[2]]),
            [Change::Update(1, (2, true))]
        );
    }
}
