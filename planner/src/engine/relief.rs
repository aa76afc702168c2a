//! Gives best effort a gap again on ports where it has lost its last, by placing their streams anew.

use std::collections::BTreeSet;

use super::search::first_order;
use crate::placement::{Admitter, Context, Style};
use crate::problem::{PortId, StreamId};
use crate::run::Budget;
use crate::timetable::Timetable;

/// The ports that are tried in vain before the rest stay as they are.
const MOST_FAILURES: usize = 4;

/// Only `streams` may move, and none of them loses its place.
pub(super) fn relieve(
    context: Context,
    table: &mut Timetable,
    streams: &[StreamId],
    style: Style,
    budget: &Budget,
) {
    let reservations = streams.iter().filter_map(|&stream| table.reservation_of(stream));
    let ports: BTreeSet<PortId> = reservations.flat_map(|id| table.reservation(id).ports()).collect();
    let admitter = Admitter::new(context, Style { takes_last_gap: false, ..style });
    let mut failures = 0;
    for port in ports {
        if table.ports[port].has_gap(context.topology.ports[port].full_gap()) {
            continue;
        }
        let before = table.journal.mark();
        if !place_anew(&admitter, table, port, budget) {
            table.undo(context.topology, before);
            failures += 1;
        }
        if failures == MOST_FAILURES || budget.is_spent() {
            return;
        }
    }
}

fn place_anew(admitter: &Admitter, table: &mut Timetable, port: PortId, budget: &Budget) -> bool {
    let context = admitter.context;
    let mut movable = table.reservations_at([port]);
    movable.retain(|&id| context.may_move(table.reservation(id)));
    let mut evicted = Vec::new();
    for id in movable {
        evicted.extend(table.remove(context.topology, id).streams());
    }
    table.ports[port].has_gap(context.topology.ports[port].full_gap())
        && first_order(context, &evicted)
            .into_iter()
            .all(|stream| !budget.is_spent() && admitter.admit(table, stream).is_ok())
}
