//! Sorting hops so that each follows those that feed it.

/// Orders `0..count` so that each item follows those that `before` names; `None` on a circle.
pub(crate) fn topological<I: Iterator<Item = usize>>(
    count: usize,
    before: impl Fn(usize) -> I,
) -> Option<Vec<usize>> {
    let mut missing = vec![0; count];
    let mut followers = vec![Vec::new(); count];
    for (item, missing) in missing.iter_mut().enumerate() {
        for earlier in before(item) {
            *missing += 1;
            followers[earlier].push(item);
        }
    }
    let mut order: Vec<usize> = (0..count).filter(|&item| missing[item] == 0).collect();
    let mut done = 0;
    while let Some(&item) = order.get(done) {
        done += 1;
        for &follower in &followers[item] {
            missing[follower] -= 1;
            if missing[follower] == 0 {
                order.push(follower);
            }
        }
    }
    (order.len() == count).then_some(order)
}
