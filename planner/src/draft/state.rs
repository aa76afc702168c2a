//! A network with its streams and their reservations.

use std::sync::Arc;

use takt_model::{Network, Schedule, Stream};
use takt_verifier::{Analysis, Method};

use super::registry::{RadioLeg, Registry};
use crate::placement::{Context, GatePeriods};
use crate::problem::{Demand, StreamId, Topology};
use crate::radio::proven_statistical;
use crate::reservation::{Reservation, Shape};
use crate::routing::Distances;
use crate::service::Service;
use crate::timetable::{Derivation, Timetable};

/// A plan in the making. Nothing in it is shown to a caller before the audit has passed it.
#[derive(Clone)]
pub(crate) struct Draft {
    pub(crate) network: Network,
    pub(crate) derivation: Derivation,
    pub(crate) topology: Arc<Topology>,
    distances: Arc<Distances>,
    pub(crate) registry: Registry,
    pub(crate) table: Timetable,
}

impl Draft {
    /// `network` must be valid.
    pub(crate) fn new(network: Network, derivation: Derivation) -> Self {
        let derivation = derivation.for_network(&network);
        let topology = Arc::new(Topology::new(&derivation.assumed(&network), network.gptp.is_some()));
        Self {
            distances: Arc::new(Distances::new(&topology)),
            registry: Registry::default(),
            table: Timetable::new(&topology),
            topology,
            network,
            derivation,
        }
    }

    /// The draft must have no reservations.
    pub(crate) fn take_latest_derivation(&mut self) {
        let registry = std::mem::take(&mut self.registry);
        *self = Self { registry, ..Self::new(std::mem::take(&mut self.network), Derivation::LATEST) };
    }

    /// A verifier for the network as the draft's derivation sees it.
    pub(crate) fn analysis(&self, method: Method) -> Analysis {
        Analysis::new(&self.derivation.assumed(&self.network), method)
    }

    /// Gives a valid stream an id. `earlier` is a schedule whose choice for the radio stays if it still holds.
    pub(crate) fn hold(&mut self, stream: Stream, earlier: Option<&Schedule>) -> StreamId {
        let Some(channel) = stream.channel(&self.network) else {
            return self.registry.hold(Demand::new(&stream, &self.topology), stream, None);
        };
        let choice = proven_statistical(&stream, channel, earlier.and_then(|old| old.statistical.as_deref()));
        let wired_part = choice.as_ref().ok().and_then(|choice| stream.wired_part(channel, choice));
        let wired = wired_part.unwrap_or_else(|| stream.clone());
        let leg = RadioLeg { requested: stream, choice };
        self.registry.hold(Demand::new(&wired, &self.topology), wired, Some(leg))
    }

    /// How the stream is served now; `None` if it is not.
    pub(crate) fn service(&self, id: StreamId) -> Option<Service> {
        match self.reservation_of(id) {
            Some(reservation) => Some(Service::Windows(reservation.gating)),
            None => self.registry.schedule(id).and(Service::without_windows(&self.registry.demands()[id])),
        }
    }

    pub(crate) fn reservation_of(&self, id: StreamId) -> Option<&Reservation> {
        Some(self.table.reservation(self.table.reservation_of(id)?))
    }

    /// For placing `streams` in `table`.
    pub(crate) fn context(&self, table: &Timetable, streams: &[StreamId]) -> Context<'_> {
        let demands = self.registry.demands();
        let new = streams.iter().map(|&id| &demands[id]);
        let gate_periods = GatePeriods::new(table.periods(), new, streams.len() == 1);
        Context { topology: &self.topology, distances: &self.distances, demands, gate_periods }
    }

    /// Frees the stream's windows. The other streams of a lane keep theirs.
    pub(crate) fn cancel(&mut self, id: StreamId) {
        let Some(held) = self.table.reservation_of(id) else { return };
        let old = self.table.remove(&self.topology, held);
        let others: Vec<_> =
            old.routed_streams.iter().filter(|routed| routed.stream != id).cloned().collect();
        if others.is_empty() {
            return;
        }
        let is_needed = |port| others.iter().any(|routed| routed.route.ports().any(|own| own == port));
        let windows: Vec<_> = old.windows.iter().filter(|window| is_needed(window.port)).collect();
        let lengths = windows.iter().map(|window| (window.port, window.length));
        let shape = Shape::on(&self.topology, self.registry.demands(), others, old.gating, lengths);
        let starts: Vec<_> = windows.iter().map(|window| window.start).collect();
        self.table.add(&self.topology, Arc::new(shape.reservation(&starts, old.every, old.queue)));
    }
}
