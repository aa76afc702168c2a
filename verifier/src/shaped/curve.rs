//! Amounts of work over time, in straight pieces.

use crate::traffic::Time;

/// Thousandths of a bit. A link of n Mb/s sends n of them in each nanosecond, so all sums are exact.
pub(super) type Work = i64;

pub(super) const WORK_OF_BYTE: Work = 8_000;

/// A change of a curve. Curves are added by merging their changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Change {
    pub(super) at: Time,
    pub(super) jump: Work,
    pub(super) slope: i64,
}

/// A curve from `from` on, until its next piece.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Piece {
    pub(super) from: Time,
    pub(super) value: Work,
    pub(super) slope: i64,
}

impl Piece {
    pub(super) fn at(self, time: Time) -> Work {
        self.value + self.slope * (time - self.from)
    }

    /// The first time, from `from` on, at which it has reached `work`. It must rise.
    pub(super) fn reaches(self, work: Work) -> Time {
        self.from + ((work - self.value).max(0) + self.slope - 1) / self.slope
    }

    /// The piece that follows it at a change.
    pub(super) fn after(self, change: Change) -> Self {
        Self { from: change.at, value: self.at(change.at) + change.jump, slope: self.slope + change.slope }
    }
}

/// `changes` must be in order of time.
pub(super) fn pieces(changes: &[Change]) -> Vec<Piece> {
    let mut pieces = Vec::with_capacity(changes.len() + 1);
    let mut piece = Piece::default();
    for &change in changes {
        if change.at > piece.from {
            pieces.push(piece);
        }
        piece = piece.after(change);
    }
    pieces.push(piece);
    pieces
}

/// Each piece with its last instant. The curve is known up to `horizon`.
pub(super) fn spans(pieces: &[Piece], horizon: Time) -> impl Iterator<Item = (Piece, Time)> {
    let ends = pieces.iter().skip(1).map(|next| next.from - 1).chain([horizon]);
    pieces.iter().copied().zip(ends)
}

/// The most that can come over one link: the lower of two lines, of which the second is not steeper.
#[derive(Clone, Copy)]
pub(super) struct Ceiling(pub(super) [Piece; 2]);

impl Ceiling {
    fn reaches(self, work: Work) -> Time {
        self.0[0].reaches(work).max(self.0[1].reaches(work))
    }

    /// From when on the second line is the lower.
    fn knee(self) -> Time {
        let [steep, flat] = self.0;
        match steep.slope - flat.slope {
            _ if flat.value <= steep.value => 0,
            0 => Time::MAX,
            slope => Piece { slope, ..steep }.reaches(flat.value),
        }
    }
}

/// Adds the lower of a staircase and a ceiling to `changes`. `steps` are in order, and the first is at 0.
pub(super) fn add_under(ceiling: Ceiling, steps: &[(Time, Work)], horizon: Time, changes: &mut Vec<Change>) {
    let knee = ceiling.knee();
    let mut current = Piece::default();
    let mut follow = |line: Piece, at: Time| {
        let change = Change { at, jump: line.at(at) - current.at(at), slope: line.slope - current.slope };
        if change.jump != 0 || change.slope != 0 {
            current = current.after(change);
            changes.push(change);
        }
    };
    let mut level = 0;
    let ends = steps.iter().skip(1).map(|&(next, _)| next).chain([horizon + 1]);
    for (&(from, work), until) in steps.iter().zip(ends) {
        level += work;
        if from == until {
            continue;
        }
        let reached = ceiling.reaches(level);
        if reached > from {
            follow(ceiling.0[usize::from(from >= knee)], from);
            if from < knee && knee < reached.min(until) {
                follow(ceiling.0[1], knee);
            }
        }
        if reached < until {
            follow(Piece { from: 0, value: level, slope: 0 }, reached.max(from));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_staircase_under_a_ceiling_is_the_lower_of_both_at_each_instant() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let mut steps: Vec<_> = (0..random.usize(1..8))
                .map(|n| (n.min(1) as Time * random.i64(0..100), random.i64(1..300)))
                .collect();
            steps.sort_unstable();
            let steep = Piece { from: 0, value: random.i64(1..200), slope: random.i64(1..20) };
            let flat = Piece { from: 0, value: random.i64(1..400), slope: random.i64(1..=steep.slope) };
            let mut changes = Vec::new();
            add_under(Ceiling([steep, flat]), &steps, 150, &mut changes);
            for (piece, last) in spans(&pieces(&changes), 150) {
                for time in piece.from..=last {
                    let stairs: Work =
                        steps.iter().filter(|&&(at, _)| at <= time).map(|(_, work)| work).sum();
                    assert_eq!(
                        piece.at(time),
                        stairs.min(steep.at(time)).min(flat.at(time)),
                        "{steps:?} at {time}"
                    );
                }
            }
        }
    }
}
