//! The cables that carry best effort: as many as make no loop.

use std::collections::{BTreeMap, BTreeSet};

use super::cable::End;

/// Each cable by its two ends.
pub(super) type Tree = BTreeSet<[End; 2]>;

/// Kruskal's algorithm. It takes the cables of `before` first, so that a cable that returns moves no traffic.
pub(super) fn span(mut usable: Vec<[End; 2]>, before: &Tree) -> Tree {
    usable.sort_by_key(|ends| !before.contains(ends));
    let mut parents = BTreeMap::new();
    let joins_two_parts = |ends: &[End; 2]| {
        let &[End::Switch(a, _), End::Switch(b, _)] = ends else { return true };
        let [a, b] = [a, b].map(|switch| root(&mut parents, switch));
        if a != b {
            parents.insert(a, b);
        }
        a != b
    };
    usable.into_iter().filter(joins_two_parts).collect()
}

/// Halves the path as it goes, so that a long chain of switches is not walked again and again.
fn root(parents: &mut BTreeMap<u16, u16>, mut switch: u16) -> u16 {
    while let Some(&parent) = parents.get(&switch) {
        let above = parents.get(&parent).copied().unwrap_or(parent);
        parents.insert(switch, above);
        switch = above;
    }
    switch
}
