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

/// As few items as possible move.
pub(super) fn changes<T: Clone + PartialEq, K: Ord>(
    old: &[T],
    new: &[T],
    key: fn(&T) -> K,
) -> Vec<Change<T>> {
    let places: BTreeMap<K, usize> = new.iter().map(key).zip(0..).collect();
    let targets: Vec<_> = old.iter().map(|it| places.get(&key(it)).copied()).collect();
    let mut stayed = vec![None; new.len()];
    for index in longest_ascent(&targets) {
        stayed[targets[index].unwrap_or_default()] = Some(index);
    }
    let goes = |index: &usize| targets[*index].is_none_or(|it| stayed[it] != Some(*index));
    let mut changes: Vec<_> = (0..old.len())
        .rev()
        .filter(goes)
        .map(Change::Remove)
        .collect();
    for (index, item) in new.iter().enumerate() {
        match stayed[index] {
            Some(before) if old[before] == *item => {}
            Some(_) => changes.push(Change::Update(index, item.clone())),
            None => changes.push(Change::Insert(index, item.clone())),
        }
    }
    changes
}

/// The indexes of a longest run of growing values, which need not be neighbours.
fn longest_ascent(values: &[Option<usize>]) -> impl Iterator<Item = usize> {
    // For each length, the run with the lowest end.
    let (mut ends, mut before) = (Vec::<usize>::new(), vec![None; values.len()]);
    for (index, value) in values.iter().enumerate().filter(|it| it.1.is_some()) {
        let length = ends.partition_point(|it| values[*it] < *value);
        before[index] = length.checked_sub(1).map(|it| ends[it]);
        match ends.get_mut(length) {
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    std::iter::successors(ends.pop(), move |it| before[*it])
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
    fn only_the_item_that_moved_is_touched() {
        let moved = |new: &[u8]| changes(&[1, 2, 3, 4], new, |it| *it);
        assert_eq!(
            moved(&[4, 1, 2, 3]),
            [Change::Remove(3), Change::Insert(0, 4)]
        );
        assert_eq!(
            moved(&[2, 3, 4, 1]),
            [Change::Remove(0), Change::Insert(3, 1)]
        );
    }
}
