//! A network with its streams and their reservations.

use std::collections::BTreeSet;
use std::sync::Arc;

use takt_model::{Network, Plan, PortShapers, Regulator, Schedule, Stream};
use takt_verifier::{Analysis, Method};

use super::registry::{RadioLeg, Registry};
use super::shares::{Share, Shares};
use crate::placement::{Context, GatePeriods};
use crate::problem::{Demand, PortId, StreamId, Topology};
use crate::radio::proven_statistical;
use crate::reservation::{Reservation, Shape};
use crate::routing::{Distances, Router};
use crate::run::Cutoff;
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
    pub(crate) shares: Shares,
    /// Kept only in a network with shapers.
    pub(crate) unreviewed: Unreviewed,
    /// That of the request which is under way.
    pub(crate) cutoff: Cutoff,
}

/// What has changed since the verifier has last seen the draft.
#[derive(Clone, Default)]
pub(crate) struct Unreviewed {
    pub(crate) streams: BTreeSet<StreamId>,
    pub(crate) ports: BTreeSet<PortId>,
}

impl Draft {
    /// `network` must be valid.
    pub(crate) fn new(network: Network, derivation: Derivation) -> Self {
        let derivation = derivation.for_network(&network);
        let mut topology = Topology::new(&derivation.assumed(&network), network.gptp.is_some());
        // During an upgrade, a CNC that can prove no other lanes may take such a domain over.
        topology.lanes_collect = derivation == Derivation::V1;
        let topology = Arc::new(topology);
        Self {
            distances: Arc::new(Distances::new(&topology)),
            registry: Registry::default(),
            table: Timetable::new(&topology),
            shares: Shares::default(),
            unreviewed: Unreviewed::default(),
            cutoff: Cutoff::default(),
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
            None if self.shares.of(id).is_some() => Some(Service::Shared),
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
        let gate_periods = GatePeriods::new(table.periods(), new, streams.len() <= 1);
        Context {
            topology: &self.topology,
            distances: &self.distances,
            demands,
            gate_periods,
            cutoff: &self.cutoff,
        }
    }

    pub(crate) fn router(&self) -> Router<'_> {
        Router::new(&self.topology, &self.distances)
    }

    /// Whether it has windows or a share.
    pub(crate) fn is_on_wires(&self, id: StreamId) -> bool {
        matches!(self.service(id), Some(Service::Windows(_) | Service::Shared))
    }

    /// Leaves the stream's entry as it is, and returns the share that it had.
    pub(crate) fn set_share(&mut self, id: StreamId, share: Option<Share>) -> Option<Share> {
        let old = self.shares.set(id, share, &self.registry.demands()[id], &self.topology);
        for port in old.iter().chain(self.shares.of(id)).flat_map(|share| share.route.ports()) {
            self.table.ports[port].shaped = self.shares.queues(port);
            self.unreviewed.ports.insert(port);
        }
        self.unreviewed.streams.insert(id);
        old
    }

    pub(crate) fn shapers(&self, port: PortId) -> PortShapers {
        self.shares.shapers(port, self.table.ports[port].scheduled != 0, &self.topology)
    }

    pub(crate) fn regulators(&self, id: StreamId) -> Vec<Regulator> {
        let (name, demand) = (&self.registry.stream(id).name, &self.registry.demands()[id]);
        self.shares.of(id).map_or_else(Vec::new, |share| share.regulators(name, demand, &self.topology))
    }

    /// Fills in the plan's `cbs`, `ats` and `preemption`.
    pub(crate) fn add_shapers_to(&self, plan: &mut Plan) {
        for (id, port) in self.topology.ports.iter().enumerate().filter(|_| self.topology.has_shapers) {
            plan.add_shapers(&port.name, &self.shapers(id));
        }
        plan.ats = self.registry.ids().flat_map(|id| self.regulators(id)).collect();
    }

    /// Frees the stream's windows or its share. The other streams of a lane keep theirs.
    pub(crate) fn cancel(&mut self, id: StreamId) {
        if self.topology.has_shapers {
            self.set_share(id, None);
        }
        let Some(held) = self.table.reservation_of(id) else { return };
        let old = self.table.remove(&self.topology, held);
        let others: Vec<_> =
            old.routed_streams.iter().filter(|routed| routed.stream != id).cloned().collect();
        if others.is_empty() {
            return;
        }
        let is_needed = |port| others.iter().any(|routed| routed.route.crosses(port));
        let windows: Vec<_> = old.windows.iter().filter(|window| is_needed(window.port)).collect();
        let lengths = windows.iter().map(|window| (window.port, window.length));
        let shape = Shape::on(&self.topology, self.registry.demands(), others, old.gating, lengths);
        let starts: Vec<_> = windows.iter().map(|window| window.start).collect();
        self.table.add(&self.topology, Arc::new(shape.reservation(&starts, old.every, old.queue)));
    }
}
