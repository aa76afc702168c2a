//! `/takt-agent:stream-counters`, as the agent writes it and the client reads it.

use std::collections::BTreeMap;

use takt_device::StreamCount;
use takt_model::FrameCounters;

use crate::mapping::tables::{ieee_mac, read_mac, read_vid};
use crate::tree::{Element, Node, Read};

pub(crate) fn write(counts: Vec<StreamCount>) -> Element {
    let mut devices: BTreeMap<String, Vec<Element>> = BTreeMap::new();
    for StreamCount { device, vid, dest_mac, frames, .. } in counts {
        let entry = Element::new("stream-count")
            .with_leaf("vid", vid)
            .with_leaf("address", ieee_mac(dest_mac))
            .with_leaf("passed", frames.passed)
            .with_leaf("demoted", frames.demoted)
            .with_leaf("dropped", frames.dropped)
            .with_leaf("overflowed", frames.overflowed);
        devices.entry(device).or_default().push(entry);
    }
    let device =
        |(name, entries): (String, _)| Element::new("device").with_leaf("name", name).with_all(entries);
    Element::new("stream-counters").with_all(devices.into_iter().map(device))
}

/// Unknown nodes are passed over.
pub(crate) fn read(counters: Node) -> Read<Vec<StreamCount>> {
    let mut counts = Vec::new();
    for device in counters.all("device") {
        let name = device.need("name")?.text()?.to_owned();
        for entry in device.all("stream-count") {
            let mut frames = FrameCounters::default();
            frames.passed = entry.need("passed")?.uint64()?;
            frames.demoted = entry.need("demoted")?.uint64()?;
            frames.dropped = entry.need("dropped")?.uint64()?;
            frames.overflowed = entry.need("overflowed")?.uint64()?;
            let vid = read_vid(entry.need("vid")?)?;
            let address = read_mac(entry.need("address")?)?;
            counts.push(StreamCount::new(name.clone(), vid, address, frames));
        }
    }
    Ok(counts)
}
