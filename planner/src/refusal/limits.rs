//! The limit of a device that a stream has run into, by the name of its field and with its figure.

use takt_model::limits;

use crate::problem::{Demand, Port, PortId, Time, Topology, Unscheduled, nanos};

pub(super) fn cycle(port: &Port, demand: &Demand) -> String {
    let can = &port.limits;
    let forever = limits::TIME.0 as Time;
    let facts = [
        (can.grid > 1).then(|| format!("a tick_ns of {}", can.grid)),
        (can.shares_schedule() && can.longest_entry < demand.period)
            .then(|| format!("a longest_entry_ns of {}", can.longest_entry)),
        (can.longest_cycle < forever).then(|| format!("a longest_cycle_ns of {}", can.longest_cycle)),
        can.one_window_per_queue.then(|| "one_window_per_queue".to_owned()),
    ];
    let facts: Vec<String> = facts.into_iter().flatten().collect();
    let clash = format!("no gate cycle suits both {} and a period of {}", port.name, nanos(demand.period));
    if facts.is_empty() { clash } else { format!("{clash}: the device has {}", facts.join(" and ")) }
}

pub(super) fn gated_ports(port: &Port) -> String {
    let most = port.limits.chip.map_or(0, |chip| chip.gated_ports);
    format!("{} would be one gated port too many for its chip, whose max_gated_ports is {most}", port.name)
}

pub(super) fn entries(port: &Port) -> String {
    let most = port.limits.port_entries;
    format!("the gate list of {} would have too many entries: its max_gate_entries is {most}", port.name)
}

pub(super) fn chip_entries(port: &Port) -> String {
    let limit =
        if port.limits.chip.is_some() { "its max_chip_gate_entries is" } else { "the planner stops at" };
    format!("the gate list of {} would have too many entries: {limit} {}", port.name, port.limits.entries)
}

pub(super) fn queues(port: &Port) -> String {
    let windows = if port.limits.one_window_per_queue { "one_window_per_queue and " } else { "" };
    format!(
        "{} can open no further window in a queue that the stream may use: the device has {windows}\
         a max_scheduled_queues of {}",
        port.name, port.limits.scheduled_queues
    )
}

pub(super) fn queue_frames(topology: &Topology, port: PortId, frames: i64) -> String {
    let port = &topology.ports[port];
    let most = topology.nodes[port.node].memory.map_or(0, |memory| memory.queue_frames);
    format!(
        "at {} its window needs {frames} frames in one queue, and the bridge's queue_frames is {most}",
        port.name
    )
}

pub(super) fn memory(topology: &Topology, port: PortId, bytes: i64) -> String {
    let bridge = &topology.nodes[topology.ports[port].node];
    let most = bridge.memory.map_or(0, |memory| memory.bytes);
    format!(
        "at {} its window needs {bytes} bytes of frame memory, and the bridge's buffer_bytes is {most}",
        bridge.name
    )
}

pub(super) fn claim(port: &Port, traffic: Unscheduled) -> String {
    match port.claims.iter().find(|claim| claim.traffic == traffic) {
        Some(claim) if traffic == Unscheduled::BestEffort => format!(
            "at {} its windows would leave best effort less than the link's best_effort_mbps of {}",
            port.name, claim.share.0
        ),
        _ => format!("at {} its windows would leave too little time for the frames of gPTP", port.name),
    }
}
