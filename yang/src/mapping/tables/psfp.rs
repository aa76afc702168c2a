//! The filters, gates and meters of `ieee802-dot1q-psfp-bridge`. All three are numbered by the stream's handle.

use std::collections::BTreeMap;

use takt_device::{Filter, Meter, StreamFunctions, StreamGate};
use takt_model::Nanos;

use super::identification::{Handles, stream_of};
use super::time::{read_base, read_ratio, write_base, write_ratio};
use crate::tree::modules::PSFP;
use crate::tree::{Element, MOST_ELEMENTS, Node, Read};

const PRIORITIES: [&str; 8] = ["zero", "one", "two", "three", "four", "five", "six", "seven"];
const SET_GATE: &str = "set-gate-and-ipv";
/// Every filter needs a gate. Those that have no use for one share this, which is always open.
const OPEN_GATE: u32 = 0;
const LONGEST_CYCLE: Nanos = Nanos(5_000_000_000);
/// A meter has one bucket, and drops what exceeds it.
const PLAIN_METER: [(&str, &str); 5] = [
    ("excess-information-rate", "0"),
    ("excess-burst-size", "0"),
    ("coupling-flag", "zero"),
    ("color-mode", "color-blind"),
    ("drop-on-yellow", "true"),
];

/// The children of one device's component.
pub(super) fn write(streams: &[(u32, &StreamFunctions)]) -> Vec<Element> {
    let [mut meters, mut gates, mut filters] =
        ["flow-meters", "stream-gates", "stream-filters"].map(Element::new);
    gates.children.push(write_gate(OPEN_GATE, None));
    for (handle, filter) in streams.iter().filter_map(|&(handle, stream)| Some((handle, stream.filter?))) {
        meters.children.extend(filter.meter.map(|meter| write_meter(handle, meter)));
        gates.children.extend(filter.gate.map(|gate| write_gate(handle, Some(gate))));
        let entry = Element::new("stream-filter-instance-table")
            .with_leaf("stream-filter-instance-id", handle)
            .with_leaf("stream-handle", handle)
            .with_leaf("priority-spec", PRIORITIES[usize::from(filter.priority & 7)])
            .with_leaf("max-sdu-size", filter.max_sdu_bytes)
            .with_leaf("stream-gate-ref", filter.gate.map_or(OPEN_GATE, |_| handle))
            .with_leaves("flow-meter-ref", filter.meter.map(|_| handle))
            .with_leaves("flow-meter-enable", filter.meter.map(|_| true));
        filters.children.push(entry);
    }
    if filters.children.is_empty() {
        return Vec::new();
    }
    // As with gate lists, the module demands limits of the configuration.
    let gates = gates
        .with_leaf("supported-list-max", 2)
        .with(write_ratio("supported-cycle-max", LONGEST_CYCLE))
        .with_leaf("supported-interval-max", u32::MAX);
    vec![meters.with_leaf("max-flow-meter-instances", MOST_ELEMENTS), gates, filters]
}

fn write_meter(id: u32, meter: Meter) -> Element {
    Element::new("flow-meter-instance-table")
        .with_leaf("flow-meter-instance-id", id)
        .with_leaf("committed-information-rate", meter.bits_per_second)
        .with_leaf("committed-burst-size", meter.burst_bytes)
        .with_all(PLAIN_METER.map(|(name, value)| Element::leaf(name, value)))
}

fn write_gate(id: u32, gate: Option<StreamGate>) -> Element {
    let cycle = gate.map_or(1_000_000, |gate| gate.cycle_ns);
    let table = Element::new("stream-gate-instance-table")
        .with_leaf("stream-gate-instance-id", id)
        .with_leaf("gate-enable", gate.is_some())
        .with_leaf("admin-gate-states", "open")
        .with(write_ratio("admin-cycle-time", Nanos(cycle.into())));
    let Some(gate) = gate else { return table };
    let entry = |index: u8, length: u32, state| {
        Element::new("gate-control-entry")
            .with_leaf("index", index)
            .with_identity("operation-name", PSFP, SET_GATE)
            .with_leaf("time-interval-value", length)
            .with_leaf("gate-state-value", state)
            .with_leaf("ipv-spec", "null")
    };
    let list = Element::new("admin-control-list")
        .with(entry(0, gate.open_ns, "open").with_leaf("interval-octet-max", gate.max_octets))
        .with(entry(1, cycle.saturating_sub(gate.open_ns), "closed"));
    table.with(list).with(write_base(gate.base_ns)).with_leaf("config-change", true)
}

pub(super) fn read(bridges: Node, handles: &mut Handles) -> Read<()> {
    for bridge in bridges.all("bridge") {
        for component in bridge.all("component") {
            let meters = component.optional("flow-meters", read_meters)?.unwrap_or_default();
            let gates = component.optional("stream-gates", read_gates)?.unwrap_or_default();
            let Some(filters) = component.child("stream-filters")? else { continue };
            let device = component.need("name")?.text()?;
            let mut ids = BTreeMap::new();
            for entry in filters.only(&["stream-filter-instance-table"])?.all("stream-filter-instance-table")
            {
                entry.insert(&mut ids, entry.need("stream-filter-instance-id")?.uint32()?, ())?;
                let filter = read_filter(entry, &meters, &gates)?;
                let handle = entry.need("stream-handle")?;
                let stream = stream_of(handle, handles)?;
                if stream.device != device {
                    return Err(handle.invalid(format!("this is a stream of {}", stream.device)));
                }
                if stream.functions.filter.replace(filter).is_some() {
                    return Err(handle.invalid("the stream already has a filter"));
                }
            }
        }
    }
    Ok(())
}

fn read_filter(
    entry: Node,
    meters: &BTreeMap<u32, Meter>,
    gates: &BTreeMap<u32, Option<StreamGate>>,
) -> Read<Filter> {
    fn follow<T: Copy>(leaf: Node, table: &BTreeMap<u32, T>) -> Read<T> {
        table.get(&leaf.uint32()?).copied().ok_or_else(|| leaf.invalid("the component has no such entry"))
    }
    entry.only(&[
        "stream-filter-instance-id",
        "stream-handle",
        "priority-spec",
        "max-sdu-size",
        "stream-gate-ref",
        "flow-meter-ref",
        "flow-meter-enable",
    ])?;
    let word = entry.need("priority-spec")?.one_of(&PRIORITIES)?;
    let priority = PRIORITIES.iter().take_while(|&&other| other != word).count() as u8;
    let meter = match entry.optional("flow-meter-enable", |leaf| leaf.boolean())? {
        Some(true) => Some(follow(entry.need("flow-meter-ref")?, meters)?),
        _ => entry.optional("flow-meter-ref", |leaf| follow(leaf, meters)).map(|_| None)?,
    };
    let size = entry.need("max-sdu-size")?.number(1..=takt_model::limits::FRAME_BYTES)?;
    Ok(Filter::new(priority, size, meter, follow(entry.need("stream-gate-ref")?, gates)?))
}

fn read_meters(container: Node) -> Read<BTreeMap<u32, Meter>> {
    container.only(&["flow-meter-instance-table", "max-flow-meter-instances"])?;
    container.optional("max-flow-meter-instances", |leaf| leaf.uint32())?;
    let own = ["flow-meter-instance-id", "committed-information-rate", "committed-burst-size"];
    let leaves = [&own[..], &PLAIN_METER.map(|(name, _)| name)].concat();
    let mut meters = BTreeMap::new();
    for entry in container.all("flow-meter-instance-table") {
        entry.only(&leaves)?;
        PLAIN_METER.iter().try_for_each(|&(name, value)| entry.need(name)?.one_of(&[value]).map(drop))?;
        let meter =
            Meter::new(entry.need(own[1])?.number(8..=u64::MAX)?, entry.need(own[2])?.number(1..=u32::MAX)?);
        entry.insert(&mut meters, entry.need(own[0])?.uint32()?, meter)?;
    }
    Ok(meters)
}

fn read_gates(container: Node) -> Read<BTreeMap<u32, Option<StreamGate>>> {
    container.only(&[
        "stream-gate-instance-table",
        "supported-list-max",
        "supported-cycle-max",
        "supported-interval-max",
    ])?;
    let mut gates = BTreeMap::new();
    for entry in container.all("stream-gate-instance-table") {
        entry.only(&[
            "stream-gate-instance-id",
            "gate-enable",
            "admin-gate-states",
            "admin-control-list",
            "admin-cycle-time",
            "admin-base-time",
            "config-change",
        ])?;
        entry.absent_or("admin-gate-states", "open")?;
        let is_enabled = entry.optional("gate-enable", |leaf| leaf.boolean())? == Some(true);
        let gate = is_enabled.then(|| read_gate(entry)).transpose()?;
        entry.insert(&mut gates, entry.need("stream-gate-instance-id")?.uint32()?, gate)?;
    }
    Ok(gates)
}

fn read_gate(table: Node) -> Read<StreamGate> {
    let list = table.need("admin-control-list")?.only(&["gate-control-entry"])?;
    let mut entries = BTreeMap::new();
    for entry in list.all("gate-control-entry") {
        entry.only(&[
            "index",
            "operation-name",
            "time-interval-value",
            "gate-state-value",
            "ipv-spec",
            "interval-octet-max",
        ])?;
        entry.need("operation-name")?.identity(PSFP, SET_GATE)?;
        entry.need("ipv-spec")?.one_of(&["null"])?;
        let state = entry.need("gate-state-value")?.one_of(&["open", "closed"])?;
        let length = entry.need("time-interval-value")?.number(1..=u32::MAX)?;
        let octets = entry.optional("interval-octet-max", |leaf| leaf.uint32())?.unwrap_or(u32::MAX);
        entry.insert(&mut entries, entry.need("index")?.uint32()?, (state, length, octets))?;
    }
    let [("open", open, octets), ("closed", closed, _)] = entries.into_values().collect::<Vec<_>>()[..]
    else {
        return Err(list.invalid("expected an open entry and then a closed one"));
    };
    let ratio = table.need("admin-cycle-time")?;
    match (open.checked_add(closed), read_ratio(ratio)?) {
        (Some(sum), (cycle, 0)) if cycle == u64::from(sum) => {
            Ok(StreamGate::new(read_base(table)?, sum, open, octets))
        }
        _ => Err(ratio.invalid("the cycle must be the sum of the entries, and less than 4.29 s")),
    }
}
