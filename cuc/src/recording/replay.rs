//! Hears the frames of a capture in the capture's own time, and keeps every flow that it has seen.

use std::collections::{BTreeMap, HashSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::capture::Frame;
use crate::fault::Fault;
use crate::flows::{FlowId, Matcher, Mismatch, Pairing, Rules, plain};
use crate::hearing::{Listener, Packets, UnknownLink, may_be_discovery, outline};
use crate::limits;
use crate::measure::Measurements;

/// A longer step between two frames counts as this long. It ends every lease and every finite TTL.
const LONGEST_STEP: Duration = Duration::from_secs(1 << 24);
/// Nothing but its own datagrams says that plain UDP is a flow, and fewer may be the parts of one message.
pub(super) const LEAST_PLAIN_SAMPLES: u64 = 10;
const MOST_CAUSES: usize = 16;

/// Why a frame, or a part of it, is of no use.
#[derive(Debug, thiserror::Error)]
enum FrameError {
    #[error(transparent)]
    Refused(#[from] Fault),
    #[error("only its start was captured; record with a larger snap length")]
    Cut,
    #[error("link type {0} is not supported")]
    UnknownLink(i32),
}

/// A pair as it last was.
pub(super) struct Seen {
    pub(super) pairing: Pairing,
    pub(super) has_ended: bool,
}

pub(super) struct Replay {
    packets: Packets,
    listener: Listener,
    matcher: Matcher,
    pub(super) measurements: Measurements,
    /// The latest time in the capture, and the instant that stands for it.
    clock: Option<Duration>,
    pub(super) now: Instant,
    frames: u64,
    pub(super) seen: BTreeMap<FlowId, Seen>,
    /// Each cause, with its first frame and its count.
    pub(super) faults: BTreeMap<String, (u64, u64)>,
}

impl Replay {
    pub(super) fn new(rules: Rules) -> Self {
        Self {
            packets: Packets::default(),
            listener: Listener::default(),
            matcher: Matcher::new(rules),
            measurements: Measurements::for_a_capture(),
            clock: None,
            now: Instant::now(),
            frames: 0,
            seen: BTreeMap::new(),
            faults: BTreeMap::new(),
        }
    }

    pub(super) fn handle(&mut self, frame: &Frame) {
        self.frames += 1;
        if let Some((time, latest)) = frame.time.zip(self.clock) {
            self.now += time.saturating_sub(latest).min(LONGEST_STEP);
        }
        self.clock = self.clock.max(frame.time);
        self.listener.handle_timeout(self.now);
        // Merged captures have several clocks, so each sample keeps its own time.
        let time = frame.time.or(self.clock).unwrap_or_default();
        let outcome = match self.packets.handle(frame.link, frame.bytes, self.now) {
            Ok(Some(datagram)) => {
                let measured = datagram.measure(&mut self.measurements, time);
                self.listener.handle(&datagram, self.now).and(measured).map_err(FrameError::from)
            }
            Ok(None) if frame.is_cut && may_be_discovery(frame.link, frame.bytes) => Err(FrameError::Cut),
            Ok(None) => match frame.is_cut.then(|| outline(frame.link, frame.bytes)).flatten() {
                Some((ends, bytes)) => {
                    self.measurements.add_plain(ends, bytes, time).map_err(FrameError::from)
                }
                None => Ok(()),
            },
            Err(UnknownLink(link)) => Err(FrameError::UnknownLink(link)),
        };
        outcome.unwrap_or_else(|error| self.note(error));
        for event in self.listener.take_events() {
            self.matcher.handle(event).into_iter().for_each(|(id, pairing)| self.record(id, pairing));
        }
    }

    /// Makes a flow of the UDP traffic that no discovery accounts for. Returns how much has no period.
    pub(super) fn add_plain_flows(&mut self) -> usize {
        let flows = self.seen.values().filter_map(|seen| seen.pairing.as_ref().ok());
        let discovered: HashSet<SocketAddr> =
            flows.flat_map(|flow| flow.listener.addresses.iter().chain(&flow.multicast)).copied().collect();
        let mut unmeasured = 0;
        for ((_, destination), series) in self.measurements.of_hosts() {
            if discovered.contains(&destination) {
                continue;
            }
            if series.cadence.is_none() || series.measured().samples < LEAST_PLAIN_SAMPLES {
                unmeasured += 1;
                continue;
            }
            let rule = self.matcher.rules().for_topic(&plain::topic(destination));
            let flow = plain::flow(series.source, destination, rule);
            self.seen.insert(
                FlowId::Plain(series.source.ip(), destination),
                Seen { pairing: Ok(flow), has_ended: false },
            );
        }
        unmeasured
    }

    /// A flow keeps its last state, and its multicast group if it ever had one.
    fn record(&mut self, id: FlowId, mut pairing: Option<Pairing>) {
        let is_full = self.seen.len() >= 2 * limits::FLOWS;
        match (self.seen.get_mut(&id), &mut pairing) {
            // These follow from the participants, so the match was a guess from before both were heard.
            (Some(_), Some(Err(pair)))
                if matches!(pair.mismatch, Mismatch::Domains(..) | Mismatch::Discovery) => {}
            (Some(Seen { has_ended, .. }), None)
            | (Some(Seen { pairing: Ok(_), has_ended }), Some(Err(_))) => {
                return *has_ended = true;
            }
            (Some(Seen { pairing: Ok(old), .. }), Some(Ok(new))) => {
                new.multicast = new.multicast.or(old.multicast)
            }
            (None, Some(_)) if is_full => return self.note(Fault::OverLimit("flows").into()),
            _ => {}
        }
        self.seen.extend(pairing.map(|pairing| (id, Seen { pairing, has_ended: false })));
    }

    fn note(&mut self, error: FrameError) {
        let cause = error.to_string();
        let is_listed = self.faults.len() < MOST_CAUSES || self.faults.contains_key(&cause);
        let cause = if is_listed { cause } else { "other faults".to_owned() };
        self.faults.entry(cause).or_insert((self.frames, 0)).1 += 1;
    }
}
