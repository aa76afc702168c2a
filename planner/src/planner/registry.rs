//! The streams of a planner, by id and by name.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use takt_model::{MacAddress, Outcome, PlannedStream, Stream};

use super::channels::Crossing;
use crate::demand::{Bounds, Demand, StreamId};

/// Locally administered multicast addresses.
const FIRST_ADDRESS: u64 = 0x0300_0000_0001;
const OUR_ADDRESSES: Range<u64> = FIRST_ADDRESS..FIRST_ADDRESS + (1 << 39);

#[derive(Clone, Default)]
pub(super) struct Registry {
    /// Of a stream that crosses a channel, the wired part if it has one.
    streams: Vec<Stream>,
    crossings: BTreeMap<StreamId, Crossing>,
    demands: Vec<Demand>,
    entries: Vec<Option<PlannedStream>>,
    vacant: Vec<StreamId>,
    /// The streams of the plan. A stream that is only being tried is held, but not listed.
    listed: BTreeMap<usize, StreamId>,
    /// With its key in `listed`.
    by_name: HashMap<String, (StreamId, usize)>,
    /// The addresses that streams had before they were moved.
    inherited: HashMap<String, MacAddress>,
    highest_inherited: u64,
    addresses: BTreeSet<u64>,
}

impl Registry {
    pub(super) fn hold(&mut self, demand: Demand, stream: Stream, crossing: Option<Crossing>) -> StreamId {
        let id = self.vacant.pop().unwrap_or(self.streams.len());
        self.crossings.extend(crossing.map(|crossing| (id, crossing)));
        if id < self.streams.len() {
            (self.streams[id], self.demands[id]) = (stream, demand);
            return id;
        }
        self.streams.push(stream);
        self.demands.push(demand);
        self.entries.push(None);
        id
    }

    pub(super) fn release(&mut self, id: StreamId) {
        self.forget_entry(id);
        if let Some(&(_, place)) =
            self.by_name.get(&self.streams[id].name).filter(|(listed, _)| *listed == id)
        {
            self.by_name.remove(&self.streams[id].name);
            self.listed.remove(&place);
        }
        self.crossings.remove(&id);
        self.vacant.push(id);
    }

    /// Lists a stream last, or in the place of the one of its name.
    pub(super) fn list(&mut self, id: StreamId) {
        let name = self.streams[id].name.clone();
        let last = self.listed.last_key_value().map_or(0, |(place, _)| place + 1);
        let place = self.by_name.get(&name).map_or(last, |&(_, place)| place);
        self.by_name.insert(name, (id, place));
        if let Some(replaced) = self.listed.insert(place, id) {
            self.release(replaced);
        }
    }

    pub(super) fn list_only(&mut self, ids: Vec<StreamId>) {
        self.by_name =
            ids.iter().zip(0..).map(|(&id, place)| (self.streams[id].name.clone(), (id, place))).collect();
        self.listed = ids.into_iter().enumerate().collect();
    }

    pub(super) fn decide(&mut self, id: StreamId, outcome: Outcome) {
        self.forget_entry(id);
        if let Outcome::Admitted(schedule) = &outcome {
            self.addresses.insert(number(schedule.dest_mac));
            let time = |nanos: takt_model::Nanos| nanos.0.try_into().unwrap_or(i64::MAX).min(1 << 60);
            let promise = |listener: &String| {
                let guarantee = schedule.listeners.iter().find(|guarantee| guarantee.name == *listener)?;
                Some(Bounds { latency: time(guarantee.latency_ns), jitter: time(guarantee.jitter_ns) })
            };
            self.demands[id].promised = self.streams[id].listeners.iter().map(promise).collect();
        }
        self.entries[id] = Some(PlannedStream::new(self.streams[id].name.clone(), outcome));
    }

    pub(super) fn forget_entry(&mut self, id: StreamId) {
        self.demands[id].promised = None;
        if let Some(schedule) = self.entries[id].take().as_ref().and_then(PlannedStream::schedule) {
            self.addresses.remove(&number(schedule.dest_mac));
        }
    }

    pub(super) fn inherit_addresses<'a>(&mut self, from: impl IntoIterator<Item = &'a PlannedStream>) {
        let addressed =
            from.into_iter().filter_map(|entry| Some((entry.name.clone(), entry.schedule()?.dest_mac)));
        self.inherited = addressed.filter(|(_, address)| OUR_ADDRESSES.contains(&number(*address))).collect();
        self.highest_inherited = self.inherited.values().copied().map(number).max().unwrap_or(0);
    }

    fn highest_address(&self) -> u64 {
        let mut ours = self.addresses.range(OUR_ADDRESSES);
        ours.next_back().map_or(FIRST_ADDRESS - 1, |&last| last).max(self.highest_inherited)
    }

    /// Above every address in use, so that frames of a stream that has just gone match no new one.
    pub(super) fn address_for(&self, name: &str) -> MacAddress {
        if let Some(&address) =
            self.inherited.get(name).filter(|&&old| !self.addresses.contains(&number(old)))
        {
            return address;
        }
        let next = self.highest_address() + 1;
        let [_, _, address @ ..] =
            (next..).find(|next| !self.addresses.contains(next)).unwrap_or(next).to_be_bytes();
        MacAddress(address)
    }

    pub(super) fn ids(&self) -> impl ExactSizeIterator<Item = StreamId> {
        self.listed.values().copied()
    }

    /// Those of `names` that are listed.
    pub(super) fn in_order(&self, names: &BTreeSet<String>) -> Vec<StreamId> {
        let mut found: Vec<_> = names.iter().filter_map(|name| self.by_name.get(name)).collect();
        found.sort_unstable_by_key(|(_, place)| place);
        found.into_iter().map(|&(id, _)| id).collect()
    }

    pub(super) fn id_of(&self, name: &str) -> Option<StreamId> {
        self.by_name.get(name).map(|&(id, _)| id)
    }

    /// The id under which this stream is admitted, whatever it says that has no effect on the plan.
    pub(super) fn admitted_as(&self, stream: &Stream) -> Option<StreamId> {
        let id = self.id_of(&stream.name)?;
        self.entry(id)?.schedule()?;
        let mut admitted = self.requested(id).clone();
        copy_remarks(stream, &mut admitted);
        (admitted == *stream).then_some(id)
    }

    /// Takes from `stream` what has no effect on the plan. Returns whether that differed.
    pub(super) fn restate(&mut self, id: StreamId, stream: &Stream) -> bool {
        let differs = self.requested(id) != stream;
        copy_remarks(stream, &mut self.streams[id]);
        if let Some(crossing) = self.crossings.get_mut(&id) {
            copy_remarks(stream, &mut crossing.requested);
        }
        differs
    }

    pub(super) fn stream(&self, id: StreamId) -> &Stream {
        &self.streams[id]
    }

    pub(super) fn requested(&self, id: StreamId) -> &Stream {
        self.crossing(id).map_or(&self.streams[id], |crossing| &crossing.requested)
    }

    pub(super) fn crossing(&self, id: StreamId) -> Option<&Crossing> {
        self.crossings.get(&id)
    }

    pub(super) fn crossings(&self) -> impl Iterator<Item = StreamId> {
        self.crossings.keys().copied()
    }

    pub(super) fn entry(&self, id: StreamId) -> Option<&PlannedStream> {
        self.entries[id].as_ref()
    }

    pub(super) fn demands(&self) -> &[Demand] {
        &self.demands
    }

    pub(super) fn demand_mut(&mut self, id: StreamId) -> &mut Demand {
        &mut self.demands[id]
    }

    pub(super) fn into_entries(mut self) -> Vec<PlannedStream> {
        self.listed.values().filter_map(|&id| self.entries[id].take()).collect()
    }
}

/// Copies the fields that have no effect on the plan.
fn copy_remarks(from: &Stream, to: &mut Stream) {
    to.excess = from.excess;
    to.figures = from.figures;
}

fn number(MacAddress(octets): MacAddress) -> u64 {
    octets.iter().fold(0, |number, &octet| number << 8 | u64::from(octet))
}
