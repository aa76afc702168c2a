//! What placing leaves over.

use crate::problem::StreamId;
use crate::timetable::Obstacle;

/// A stream without a reservation.
#[derive(Debug, Clone)]
pub(crate) struct Unplaced {
    pub(crate) stream: StreamId,
    pub(crate) obstacle: Obstacle,
    /// The streams in Z3's unsatisfiable core, if it found one.
    pub(crate) core: Vec<StreamId>,
}

impl Unplaced {
    pub(crate) fn new(stream: StreamId, obstacle: Obstacle) -> Self {
        Self { stream, obstacle, core: Vec::new() }
    }
}
