//! Proofs that a port cannot carry all the streams that have no way around it.

use std::collections::{BTreeMap, HashMap};

use takt_model::{FailureCode, Refusal};

use crate::placement::{Admitter, Aim, Context, Style, Unplaced};
use crate::problem::{PortId, StreamId};
use crate::timetable::Timetable;

/// Far above the rounding error of the sum, so that a port at exactly 100% is no proof.
const FULL: f64 = 1.0 + 1e-9;

pub(crate) struct Overloads {
    refusals: HashMap<StreamId, Refusal>,
}

impl Overloads {
    pub(crate) fn new(context: Context, table: &Timetable, left: &[Unplaced]) -> Self {
        let admitter = Admitter::new(context, Style::PLAIN);
        let mut waiting: BTreeMap<PortId, Vec<StreamId>> = BTreeMap::new();
        for &Unplaced { stream, .. } in left {
            for port in
                admitter.route(table, stream, &[], Aim::SpreadLoad).iter().flat_map(|route| route.ports())
            {
                waiting.entry(port).or_default().push(stream);
            }
        }
        let mut refusals = HashMap::new();
        for (id, waiting) in waiting {
            let port = &context.topology.ports[id];
            let routed_streams = table
                .reservations_on(id)
                .flat_map(|reservation| &table.reservation(reservation).routed_streams);
            let mut users: Vec<StreamId> = routed_streams
                .filter(|routed| routed.route.crosses(id))
                .map(|routed| routed.stream)
                .collect();
            users.extend(&waiting);
            let load = |users: &[StreamId]| -> f64 {
                users
                    .iter()
                    .map(|&stream| &context.demands[stream])
                    .map(|demand| demand.burst(port) as f64 / demand.period as f64)
                    .sum()
            };
            if load(&users) > FULL {
                users.retain(|&stream| must_pass(context, stream, id));
            }
            if load(&users) > FULL {
                let message = format!(
                    "{} would carry {:.0}% of {} Mb/s",
                    port.name,
                    (load(&users) * 100.0 - 1e-7).ceil(),
                    port.mbps
                );
                let mut refusal = Refusal::new(FailureCode::BANDWIDTH, true, message);
                refusal.port = Some(port.name.clone());
                refusals.extend(
                    waiting
                        .into_iter()
                        .filter(|stream| users.contains(stream))
                        .map(|stream| (stream, refusal.clone())),
                );
            }
        }
        Self { refusals }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.refusals.is_empty()
    }

    pub(crate) fn concerns(&self, stream: StreamId) -> bool {
        self.refusals.contains_key(&stream)
    }

    pub(super) fn refusal(&self, stream: StreamId) -> Option<Refusal> {
        self.refusals.get(&stream).cloned()
    }
}

/// The port must be on some route of the stream.
fn must_pass(context: Context, stream: StreamId, id: PortId) -> bool {
    let topology = context.topology;
    let demand = &context.demands[stream];
    let port = &topology.ports[id];
    let is_pinned =
        demand.path.iter().flat_map(|path| path.windows(2)).any(|step| step == [port.node, port.peer]);
    let parallel =
        topology.nodes[port.node].ports.iter().filter(|&&other| topology.ports[other].peer == port.peer);
    is_pinned && parallel.count() == 1
        || demand.listeners.iter().any(|&listener| !context.router().can_avoid(demand, listener, id))
}
