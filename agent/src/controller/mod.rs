//! The agent's end of the protocol, for all of its switches. It takes frames and the time, and
//! returns frames.

mod error;
mod exchange;
mod peer;
#[cfg(test)]
mod simulation;
mod tally;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use takt_device::{ChangeTime, DeviceFacts, ReadBack, StreamCount, Tables};
use takt_model::{DeviceStatus, InputError, MacAddress};

use self::error::SwitchError;
use self::peer::Peer;
use crate::error::refusal;
use crate::f123::{self, Frame, Operation, Status};
use crate::link::count_malformed;
use crate::{Switch, SwitchKeys};

#[derive(Clone, Default)]
pub(crate) struct Counters {
    pub sent: Counter,
    pub retries: Counter,
    pub malformed: Counter,
    pub writes: Counter,
    pub refusals: Counter,
    pub silences: Counter,
    pub losses: Counter,
}

impl Counters {
    pub(crate) fn described(&self) -> [(&'static str, &'static str, &Counter); 7] {
        [
            ("f123_frames_sent", "0xF123 frames sent", &self.sent),
            ("f123_retries", "Frames sent again for want of a reply", &self.retries),
            ("f123_malformed_frames", "0xF123 frames that could not be read or trusted", &self.malformed),
            ("f123_writes", "Writes that a switch committed", &self.writes),
            ("f123_refusals", "Writes that a switch refused", &self.refusals),
            ("f123_silences", "Times that a switch stopped answering", &self.silences),
            ("f123_lost_tables", "Times that a switch was found to have lost its tables", &self.losses),
        ]
    }
}

/// What sets one run of the agent apart from the others.
#[derive(Clone, Copy)]
pub(crate) struct Life {
    /// The last one used. Starting from the time puts it above those of frames that an attacker has held back.
    pub sequence: u64,
    pub challenge: u64,
}

pub(crate) struct Controller {
    address: MacAddress,
    /// By device ID.
    peers: BTreeMap<u16, Peer>,
    counters: Counters,
    last_write: Option<Instant>,
    switch_time: Duration,
}

impl Controller {
    pub(crate) fn new(address: MacAddress, counters: Counters) -> Self {
        Self { address, peers: BTreeMap::new(), counters, last_write: None, switch_time: Duration::ZERO }
    }

    /// Starts afresh.
    pub(crate) fn serve(
        &mut self,
        now: Instant,
        switches: &[Switch],
        keys: &SwitchKeys,
        life: Life,
    ) -> Result<(), InputError> {
        let peer = |switch: &Switch| {
            Ok((switch.id, Peer::new(switch.clone(), keys.of(switch.id)?, life, self.counters.clone(), now)))
        };
        self.peers = switches.iter().map(peer).collect::<Result<_, InputError>>()?;
        Ok(())
    }

    /// Has the `required` switches stage their tables. One that `devices` leaves out gets empty ones.
    pub(crate) fn propose(
        &mut self,
        devices: &BTreeMap<String, Tables>,
        required: &BTreeSet<String>,
    ) -> Result<(), DeviceStatus> {
        let served: HashSet<_> = self.peers.values().map(|peer| &peer.switch.name).collect();
        if let Some(name) = devices.keys().find(|name| !served.contains(name)) {
            return Err(refusal(name, "the agent serves no such switch"));
        }
        let empty = Tables::default();
        let image = |Peer { switch, .. }: &Peer| {
            f123::encode(devices.get(&switch.name).unwrap_or(&empty), switch)
                .map_err(|error| refusal(&switch.name, error))
        };
        let images: Vec<_> = self.peers.values().map(image).collect::<Result<_, _>>()?;
        for (peer, image) in self.peers.values_mut().zip(images) {
            peer.propose(image, required.contains(&peer.switch.name));
        }
        self.last_write = None;
        self.switch_time = Duration::ZERO;
        Ok(())
    }

    /// Whether a switch has yet to answer a proposal, and is not given up on.
    pub(crate) fn is_offering(&self) -> bool {
        self.peers.values().any(Peer::is_offering)
    }

    pub(crate) fn obstacles(&self) -> Vec<DeviceStatus> {
        self.peers.values().filter_map(Peer::obstacle).collect()
    }

    /// Makes the last proposal what each switch is brought to.
    pub(crate) fn commit(&mut self, at: ChangeTime) {
        self.peers.values_mut().for_each(|peer| peer.commit(at));
        self.last_write = None;
        self.switch_time = Duration::ZERO;
    }

    /// Whether a switch has yet to confirm the last commit, and is not given up on.
    pub(crate) fn is_writing(&self) -> bool {
        self.peers.values().any(Peer::is_writing)
    }

    /// Since the last proposal or commit: the wait for the last reply to it, from the last frame before that.
    pub(crate) fn switch_time(&self) -> Duration {
        self.switch_time
    }

    /// Asks each switch for its summary, and if `whole` for its tables too.
    pub(crate) fn start_read(&mut self, whole: bool) {
        self.peers.values_mut().for_each(|peer| peer.start_read(whole));
    }

    pub(crate) fn is_reading(&self) -> bool {
        self.peers.values().any(Peer::is_reading)
    }

    pub(crate) fn take_read(&mut self) -> Vec<ReadBack> {
        let read = self.peers.values_mut().map(|Peer { switch, read, .. }| {
            let image = read.take().unwrap_or(Err(SwitchError::SlowRead));
            let tables = image.and_then(|image| Ok(f123::decode(&image, &|number| switch.port_at(number))?));
            ReadBack::new(switch.name.clone(), tables.map_err(|error| error.to_string()))
        });
        read.collect()
    }

    /// Asks each switch that answers, and has streams, for what it has counted of them.
    pub(crate) fn start_count(&mut self) {
        self.peers.values_mut().for_each(Peer::start_count);
    }

    pub(crate) fn is_counting(&self) -> bool {
        self.peers.values().any(|peer| peer.tally.is_awaited())
    }

    /// As each switch has last told them.
    pub(crate) fn stream_counts(&self) -> Vec<StreamCount> {
        let counts = self.peers.values().flat_map(|Peer { switch, tally, .. }| {
            let counts = tally.counts.iter();
            counts
                .map(|(&(vid, address), &frames)| StreamCount::new(switch.name.clone(), vid, address, frames))
        });
        counts.collect()
    }

    pub(crate) fn devices(&self) -> Vec<DeviceFacts> {
        self.peers.values().map(Peer::facts).collect()
    }

    /// Takes a 0xF123 frame.
    pub(crate) fn handle(&mut self, now: Instant, ethernet: &[u8]) {
        let malformed = |cause| count_malformed(&self.counters.malformed, &cause);
        if let Some(peer) =
            f123::claimed_device(ethernet).map_err(malformed).ok().and_then(|id| self.peers.get_mut(&id))
            && let Ok((source, frame)) = Frame::parse(ethernet, &peer.key).map_err(malformed)
            && frame.status != Status::Request
            && peer.handle(now, source, &frame)
            && frame.operation != Operation::Read
            && let Some(sent) = self.last_write
        {
            self.switch_time = now.saturating_duration_since(sent);
        }
    }

    /// The frames to send. Call it after any other change, and at the [deadline](Self::deadline).
    #[must_use]
    pub(crate) fn poll(&mut self, now: Instant) -> Vec<Vec<u8>> {
        let (operations, frames): (Vec<_>, Vec<_>) =
            self.peers.values_mut().flat_map(|peer| peer.poll(now, self.address)).unzip();
        if operations.iter().any(|&operation| operation != Operation::Read) {
            self.last_write = Some(now);
        }
        self.counters.sent.inc_by(frames.len() as u64);
        frames
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.peers.values().map(Peer::deadline).min()
    }
}
