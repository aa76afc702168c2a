//! Which windows are taken, and where a new one can go.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::journal::{Change, Journal, Mark};
use super::port::PortTable;
use crate::problem::{Limits, NodeId, PortId, StreamId, Time, Topology, gcd, round_up};
use crate::reservation::{Reservation, ReservationId};

/// All reservations, and the windows that they make on each port.
#[derive(Clone, Default)]
pub(crate) struct Timetable {
    pub(crate) ports: Vec<PortTable>,
    reservations: Vec<Option<Arc<Reservation>>>,
    vacant: Vec<ReservationId>,
    by_stream: Vec<Option<ReservationId>>,
    lanes: BTreeMap<(NodeId, u8), ReservationId>,
    /// How many reservations repeat with each period.
    periods: BTreeMap<Time, usize>,
    pub(crate) journal: Journal,
    /// The shares of all reservations' windows, in millionths.
    pub(super) load: i64,
}

impl Timetable {
    pub(crate) fn new(topology: &Topology) -> Self {
        Self { ports: vec![PortTable::default(); topology.ports.len()], ..Self::default() }
    }

    pub(crate) fn add(&mut self, topology: &Topology, reservation: Arc<Reservation>) -> ReservationId {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.reservations.push(None);
            self.reservations.len() - 1
        });
        for &window in &reservation.windows {
            self.ports[window.port].add(id, &reservation, window);
        }
        for stream_id in reservation.streams() {
            self.by_stream.resize(self.by_stream.len().max(stream_id + 1), None);
            self.by_stream[stream_id] = Some(id);
        }
        if reservation.gating.owns_talker_queue() {
            self.lanes.insert((topology.ports[reservation.windows[0].port].node, reservation.queue), id);
        }
        *self.periods.entry(reservation.every).or_default() += 1;
        self.load += load(&reservation);
        self.journal.record(Change::Added(id, reservation.clone()));
        self.reservations[id] = Some(reservation);
        id
    }

    pub(crate) fn remove(&mut self, topology: &Topology, id: ReservationId) -> Arc<Reservation> {
        let reservation = self.reservations[id].take().expect("reservation ids come from this timetable");
        reservation.ports().for_each(|port| self.ports[port].remove(id));
        reservation.streams().for_each(|stream_id| self.by_stream[stream_id] = None);
        if reservation.gating.owns_talker_queue() {
            self.lanes.remove(&(topology.ports[reservation.windows[0].port].node, reservation.queue));
        }
        self.periods.entry(reservation.every).and_modify(|count| *count -= 1);
        self.periods.retain(|_, count| *count > 0);
        self.load -= load(&reservation);
        self.vacant.push(id);
        self.journal.record(Change::Removed(reservation.clone()));
        reservation
    }

    /// Returns to a [`Journal::mark`]. Every reservation gets its old id back, because ids are reused
    /// last in, first out.
    pub(crate) fn undo(&mut self, topology: &Topology, mark: Mark) {
        for change in self.journal.take_since(mark).into_iter().rev() {
            match change {
                Change::Added(id, _) => drop(self.remove(topology, id)),
                Change::Removed(reservation) => drop(self.add(topology, reservation)),
            }
        }
        self.journal.take_since(mark);
    }

    pub(crate) fn reservation(&self, id: ReservationId) -> &Arc<Reservation> {
        self.reservations[id].as_ref().expect("reservation ids come from this timetable")
    }

    pub(crate) fn reservations(&self) -> impl Iterator<Item = &Arc<Reservation>> {
        self.reservations.iter().flatten()
    }

    pub(crate) fn reservation_of(&self, stream_id: StreamId) -> Option<ReservationId> {
        self.by_stream.get(stream_id).copied().flatten()
    }

    /// The distinct periods with which gates open.
    pub(crate) fn periods(&self) -> impl Iterator<Item = Time> {
        self.periods.keys().copied()
    }

    pub(crate) fn reservations_on(&self, port: PortId) -> impl Iterator<Item = ReservationId> {
        self.ports[port].windows.iter().flat_map(|window| &window.holders).map(|holder| holder.reservation)
    }

    /// Each only once.
    pub(crate) fn reservations_at(&self, ports: impl IntoIterator<Item = PortId>) -> Vec<ReservationId> {
        let mut ids: Vec<ReservationId> =
            ports.into_iter().flat_map(|port| self.reservations_on(port)).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    pub(crate) fn lanes_of(&self, talker: NodeId) -> impl Iterator<Item = ReservationId> {
        self.lanes.range((talker, 0)..=(talker, 7)).map(|(_, &id)| id)
    }

    /// The first start from `time` on for a new window that the port and its device allow.
    /// `siblings` are the windows of the same reservation on other ports, as port, start and length.
    pub(crate) fn next_start(
        &mut self,
        topology: &Topology,
        (port, time, length): (PortId, Time, Time),
        every: Time,
        siblings: impl Iterator<Item = (PortId, Time, Time)> + Clone,
    ) -> Option<Time> {
        let limits = &topology.ports[port].limits;
        let mut start = time;
        while start < time + every {
            let free = self.ports[port].next_free(start, length, every)?;
            start = round_up(free, limits.grid);
            if start > free {
                continue;
            }
            let edges = [start, start + length];
            if limits.shares_schedule()
                && self.switches_with_another_port(topology, port, edges, every, siblings.clone())
            {
                start += limits.grid;
            } else if let Some(delay) = self.delay_for_short_gap(port, edges, every, limits) {
                start += delay;
            } else {
                return Some(start);
            }
        }
        None
    }

    fn switches_with_another_port(
        &self,
        topology: &Topology,
        port: PortId,
        edges: [Time; 2],
        every: Time,
        siblings: impl Iterator<Item = (PortId, Time, Time)>,
    ) -> bool {
        let clash = |start: Time, length: Time, step: Time| {
            edges.iter().any(|edge| (edge - start) % step == 0 || (edge - start - length) % step == 0)
        };
        let node = topology.ports[port].node;
        let mut others = topology.nodes[node]
            .ports
            .iter()
            .filter(|&&mate| mate != port)
            .flat_map(|&mate| &self.ports[mate].windows);
        siblings
            .filter(|&(mate, ..)| topology.ports[mate].node == node)
            .any(|(_, start, length)| clash(start, length, every))
            || others.any(|other| clash(other.start, other.length, gcd(every, other.every)))
    }

    /// A gap between two windows is an entry too, unless they touch.
    fn delay_for_short_gap(
        &self,
        port: PortId,
        [start, end]: [Time; 2],
        every: Time,
        limits: &Limits,
    ) -> Option<Time> {
        let shortest = limits.shortest_entry;
        self.ports[port].windows.iter().take_while(|_| limits.has_short_gaps()).find_map(|other| {
            let step = gcd(every, other.every);
            let before = (start - other.end()).rem_euclid(step);
            let after = (other.start - end).rem_euclid(step);
            let too_short = 1..shortest;
            too_short
                .contains(&before)
                .then_some(shortest - before)
                .or(too_short.contains(&after).then_some(after))
        })
    }
}

fn load(reservation: &Reservation) -> i64 {
    (1e6 * reservation.windows.iter().map(|window| window.length as f64).sum::<f64>()
        / reservation.period as f64) as i64
}
