//! Why a stream is not in the plan, in words.

use takt_model::{FailureCode, Offer, Refusal};

use super::alone::fails_alone;
use super::limits;
use super::overload::Overloads;
use crate::placement::{Context, Unplaced};
use crate::problem::{PortId, StreamId, nanos};
use crate::routing::NoRoute;
use crate::run::Budget;
use crate::timetable::{Obstacle, Timetable};

const MOST_NAMED: usize = 4;
/// From this share of the time on, a refusal points to the queue rather than to the link.
const CROWDED_QUEUE: f64 = 0.25;

/// Proofs cost a walk over the network each, so only so many are sought once the time is up.
const LATE_PROOFS: usize = 16;

/// One refusal for each of `left`.
pub(crate) fn explain<'a>(
    context: Context,
    table: &Timetable,
    left: &[Unplaced],
    budget: &Budget,
    name: &dyn Fn(StreamId) -> &'a str,
) -> Vec<Refusal> {
    let tried = left.iter().filter(|left| left.obstacle != Obstacle::Untried);
    let tried: Vec<Unplaced> =
        tried.take(if budget.is_spent() { LATE_PROOFS } else { usize::MAX }).cloned().collect();
    let overloads = Overloads::new(context, table, &tried);
    let explain_one = |(index, left): (usize, &Unplaced)| {
        let alone =
            (index < LATE_PROOFS || !budget.is_spent()).then(|| fails_alone(context, left.stream)).flatten();
        alone.or_else(|| overloads.refusal(left.stream)).unwrap_or_else(|| {
            let mut refusal = unproven(context, left, &|port| neighbours(table, port, name));
            refusal.message.extend(crowded_queue(context, table, left, name));
            refusal
        })
    };
    left.iter().enumerate().map(explain_one).collect()
}

/// How the streams in the way of another were found.
#[derive(Clone, Copy)]
pub(crate) enum ConflictSource {
    /// Z3 has shown that there is no room beside them.
    UnsatisfiableCore,
    /// The stream was placed once they were taken out.
    Trial,
}

/// Adds what would fit, and who is in the way, to the refusal's fields and to its message.
pub(crate) fn advise(refusal: &mut Refusal, offer: Offer, conflicts: Vec<String>, source: ConflictSource) {
    let figures = [
        ("max_latency_ns", offer.max_latency_ns.map(|time| time.0)),
        ("deadline_ns", offer.deadline_ns.map(|time| time.0)),
        ("max_jitter_ns", offer.max_jitter_ns.map(|time| time.0)),
        ("priority", offer.priority.map(u64::from)),
        ("redundancy", offer.redundancy.map(u64::from)),
        ("frames", offer.frames.map(u64::from)),
        ("frame_bytes", offer.frame_bytes.map(u64::from)),
        ("rate_bps", offer.rate_bps),
        ("period_ns", offer.period_ns.map(|time| time.0)),
    ];
    let mut ways: Vec<String> =
        figures.into_iter().filter_map(|(field, value)| Some(format!("with {field} = {}", value?))).collect();
    match (conflicts.join(", "), source) {
        (names, _) if names.is_empty() => {}
        (names, ConflictSource::UnsatisfiableCore) => {
            refusal.message += &format!("; Z3 finds no room beside {names}")
        }
        (names, ConflictSource::Trial) => ways.push(format!("without {names}")),
    }
    if !ways.is_empty() {
        refusal.message += &format!("; it would fit {}", ways.join(", or "));
    }
    refusal.would_fit = offer;
    refusal.conflicts = conflicts;
}

fn neighbours<'a>(table: &Timetable, port: PortId, name: &dyn Fn(StreamId) -> &'a str) -> String {
    let names: Vec<&str> =
        table.reservations_on(port).flat_map(|id| table.reservation(id).streams()).map(name).collect();
    if names.is_empty() { "the windows of the device's other ports".to_owned() } else { some_of(&names) }
}

pub(crate) fn some_of(names: &[&str]) -> String {
    match names.len() {
        0..=MOST_NAMED => names.join(", "),
        count => format!("{} and {} more", names[..MOST_NAMED].join(", "), count - MOST_NAMED),
    }
}

/// A port can be far from full and still have no room in the one queue that a stream has asked for.
fn crowded_queue<'a>(
    context: Context,
    table: &Timetable,
    left: &Unplaced,
    name: &dyn Fn(StreamId) -> &'a str,
) -> Option<String> {
    let (Obstacle::Queue(port) | Obstacle::Busy(port)) = left.obstacle else { return None };
    let queues = context.demands[left.stream].queues;
    let queue = queues.is_power_of_two().then(|| queues.trailing_zeros() as u8)?;
    let windows = table.ports[port].windows.iter().filter(|window| window.queue == queue);
    let held: f64 =
        windows.clone().map(|window| (window.wait + window.length) as f64 / window.every as f64).sum();
    let holders = windows.flat_map(|window| &window.holders);
    let names: Vec<&str> =
        holders.flat_map(|holder| table.reservation(holder.reservation).streams()).map(name).collect();
    (held >= CROWDED_QUEUE).then(|| {
        format!(
            "; the frames of {} keep queue {queue} to themselves for {:.0}% of the time there, so give these streams \
             different priorities, or leave their priority open",
            some_of(&names),
            100.0 * held
        )
    })
}

fn unproven(
    context: Context,
    &Unplaced { stream, obstacle, .. }: &Unplaced,
    neighbours: &dyn Fn(PortId) -> String,
) -> Refusal {
    let topology = context.topology;
    let demand = &context.demands[stream];
    let port_name = |port: PortId| &topology.ports[port].name;
    let too_high = |what: &str, offer, asked| {
        (
            FailureCode::LATENCY_EXCEEDED,
            format!("the {what} on offer is {}, and {} was asked", nanos(offer), nanos(asked)),
        )
    };
    let (code, message) = match obstacle {
        Obstacle::Untried => {
            (FailureCode::BRIDGE_RESOURCES, "planning stopped before this stream was placed".to_owned())
        }
        Obstacle::Route(NoRoute::BlockedByPath(port)) => {
            let port = port_name(port);
            (
                FailureCode::BRIDGE_RESOURCES,
                format!("the pinned path leaves no second member a way around {port}"),
            )
        }
        Obstacle::Route(_) => (FailureCode::BRIDGE_RESOURCES, "no set of member trees was found".to_owned()),
        Obstacle::Unsolved => {
            (FailureCode::BRIDGE_RESOURCES, "Z3 found no routes and gate times within its limits".to_owned())
        }
        Obstacle::Cycle(port) => {
            (FailureCode::BRIDGE_RESOURCES, limits::cycle(&topology.ports[port], demand))
        }
        Obstacle::Rate(port) => {
            let port = port_name(port);
            (FailureCode::BANDWIDTH, format!("at {port} one window would not be over before the next is due"))
        }
        Obstacle::Latency(offer) => too_high("lowest latency", offer, demand.most_latency()),
        Obstacle::Jitter(offer) => too_high("lowest jitter", offer, demand.asked.jitter),
        Obstacle::Deadline(offer) => too_high("earliest arrival", offer, demand.deadline),
        Obstacle::GatedPorts(port) => {
            (FailureCode::BRIDGE_RESOURCES, limits::gated_ports(&topology.ports[port]))
        }
        Obstacle::Entries(port) => (FailureCode::BRIDGE_RESOURCES, limits::entries(&topology.ports[port])),
        Obstacle::ChipEntries(port) => {
            (FailureCode::BRIDGE_RESOURCES, limits::chip_entries(&topology.ports[port]))
        }
        Obstacle::QueueLimit(port) => (FailureCode::BRIDGE_RESOURCES, limits::queues(&topology.ports[port])),
        Obstacle::MaxSdu(port) => (
            FailureCode::FRAME_TOO_LARGE,
            format!(
                "at {} its frames exceed the max_sdu_bytes of every queue that it may use",
                port_name(port)
            ),
        ),
        Obstacle::QueueFrames(port, frames) => {
            (FailureCode::BRIDGE_RESOURCES, limits::queue_frames(topology, port, frames))
        }
        Obstacle::Memory(port, bytes) => {
            (FailureCode::BRIDGE_RESOURCES, limits::memory(topology, port, bytes))
        }
        Obstacle::Claim(port, traffic) => {
            (FailureCode::BANDWIDTH, limits::claim(&topology.ports[port], traffic))
        }
        Obstacle::Queue(port) => (
            FailureCode::TRAFFIC_CLASS_BANDWIDTH,
            format!(
                "at {} no queue that it may use is free for long enough beside {}",
                port_name(port),
                neighbours(port)
            ),
        ),
        Obstacle::Busy(port) | Obstacle::LastGap(port) => (
            FailureCode::BANDWIDTH,
            format!("at {} no window was found in time beside {}", port_name(port), neighbours(port)),
        ),
    };
    let mut refusal = Refusal::new(code, false, message);
    refusal.port = obstacle.port().map(|port| port_name(port).clone());
    refusal.bound = match obstacle {
        Obstacle::Latency(_) => Some(demand.latency_field()),
        Obstacle::Jitter(_) => Some("max_jitter_ns"),
        Obstacle::Deadline(_) => Some("deadline_ns"),
        Obstacle::Cycle(_) => Some("period_ns"),
        Obstacle::MaxSdu(_) => Some("frame_bytes"),
        Obstacle::Route(NoRoute::BlockedByPath(_)) => Some("path"),
        _ => None,
    }
    .map(str::to_owned);
    refusal
}
