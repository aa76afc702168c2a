use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::clock::Now;
use super::directory::Handle;
use super::net::Output;
use super::outgoing::{Outgoing, State};
use super::registration::Registration;
use super::running::Running;
use super::sending::{MOST_MISSES, Sending, Window};
use super::{Error, Key, Qos, Status, Topic, WriterCounters, lock};
use crate::w2rp::Warning;
use crate::{Guid, Role, payload};

/// What a sleeping thread may need to wake. A narrower window is waited for by spinning.
const WAKE_UP_NS: u64 = 150_000;
/// For this long after a sample needed the service's timer, the timer runs on, so that the next need not start it.
const WATCH: Duration = Duration::from_secs(1);

/// When a sample will leave.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Release {
    /// From the PTP epoch.
    pub time_ns: u64,
    /// The sample should be written by then.
    pub write_by: Instant,
}

/// Sends the samples of one topic.
pub struct Writer<T> {
    registration: Registration,
    outgoing: Arc<Outgoing>,
    /// Held through a `write`. It has the window that the application has last waited for.
    turn: Mutex<Option<Window>>,
    key_of: Option<fn(&T) -> Key>,
    max_bytes: usize,
    period: Option<Duration>,
}

impl<T: Serialize> Writer<T> {
    pub(super) fn new(participant: &Arc<Running>, topic: &Topic<T>, qos: &Qos) -> Result<Self, Error> {
        let data = participant.describe(Role::Writer, topic, qos)?;
        let options = &participant.options;
        let one_frame = if participant.address.is_ipv4() { 1_472 } else { 1_452 };
        let datagram_bytes = options.max_datagram_bytes.unwrap_or(one_frame);
        let sending = Sending::new(data.guid, qos.room(topic)?, topic.wire_bytes(), datagram_bytes)
            .with_w2rp(qos.pace(topic)?);
        let output = Output::open(participant.address, options.tag_frames)?;
        let outgoing = Arc::new(Outgoing::new(sending, output));
        Ok(Self {
            registration: Registration::new(participant, data, Handle::Writer(outgoing.clone()))?,
            outgoing,
            turn: Mutex::new(None),
            key_of: topic.key_of,
            max_bytes: topic.max_bytes,
            period: qos.deadline,
        })
    }

    /// Sends a sample from the calling thread. With a time-aware stream, it blocks until the release.
    pub fn write(&self, sample: &T) -> Result<(), Error> {
        let fill = |bytes: &mut Vec<u8>| match payload::encode(sample, self.max_bytes, bytes) {
            Ok(bytes) if bytes > self.max_bytes => Err(Error::TooLarge { bytes, declared: self.max_bytes }),
            encoded => encoded.map(drop).map_err(|error| Error::Encode(error.to_string())),
        };
        let key_hash = self.key_of.map(|key_of| key_of(sample).0);
        let mut turn = lock(&self.turn);
        let mut state = lock(&self.outgoing.state);
        let State { sending, output, .. } = &mut *state;
        let now = Now::read();
        sending.write(key_hash, fill, now, output)?;
        let is_late = turn.take().is_some_and(|awaited| awaited.closes < now.ptp);
        sending.counters().missed_windows += u64::from(is_late);
        while let Some(Window { opens, closes, .. }) = state.sending.owed() {
            let wake = opens.min(closes.saturating_sub(WAKE_UP_NS));
            let now = Now::read();
            if now.ptp < wake {
                state = self.outgoing.sleep(state, Duration::from_nanos(wake - now.ptp));
            } else {
                let State { sending, output, .. } = &mut *state;
                sending.release(now, output);
            }
        }
        if let Some(due) = state.sending.due(now.instant) {
            state.watched_until = now.instant + WATCH;
            if state.next_visit.is_none_or(|visit| visit > due) {
                state.next_visit = Some(due);
                self.registration.wake_service();
            }
        }
        if state.sending.take_given_up() { Err(Error::MissedWindows(MOST_MISSES)) } else { Ok(()) }
    }
}

impl<T> Writer<T> {
    /// The first release that leaves `lead` to take and write a sample. Without a time-aware stream,
    /// the releases are the multiples of the deadline.
    pub fn next_release(&self, lead: Duration) -> Result<Release, Error> {
        self.plan(lead).map(|(release, _)| release)
    }

    /// Sleeps until `lead` before that release. A `write` that then comes too late counts as a missed window.
    pub fn wait_for_release(&self, lead: Duration) -> Result<Release, Error> {
        let (release, window) = self.plan(lead)?;
        std::thread::sleep(release.write_by.saturating_duration_since(Instant::now()).saturating_sub(lead));
        *lock(&self.turn) = window;
        Ok(release)
    }

    fn plan(&self, lead: Duration) -> Result<(Release, Option<Window>), Error> {
        super::error::within("lead", lead, Duration::ZERO..=super::limits::LEASE)?;
        let now = Now::read();
        let earliest = now.ptp + lead.as_nanos() as u64;
        let window = lock(&self.outgoing.state).sending.next_window(earliest);
        let (time_ns, opens) = match (window, self.period) {
            (Some(window), _) => (window.release, window.opens),
            (None, Some(period)) => [(earliest + 1).next_multiple_of(period.as_nanos() as u64); 2].into(),
            (None, None) => return Err(Error::invalid("deadline", "a writer without one has no releases")),
        };
        Ok((Release { time_ns, write_by: now.instant_of(opens) }, window))
    }

    /// Returns whether every reliable reader has confirmed all samples in time. FRER counts as confirmation,
    /// and so does the end of a W2RP sample.
    pub fn wait_for_acknowledgments(&self, timeout: Duration) -> bool {
        if lock(&self.outgoing.state).sending.ask(Instant::now()) {
            self.registration.wake_service();
        }
        let is_open = |state: &mut State| !state.sending.is_acknowledged();
        let waited = self.outgoing.changed.wait_timeout_while(lock(&self.outgoing.state), timeout, is_open);
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }

    /// With W2RP: the next warning that a sample will miss its deadline, or has.
    pub fn next_warning(&self, timeout: Duration) -> Option<Warning> {
        let is_calm = |state: &mut State| state.sending.warnings().is_empty();
        let waited = self.outgoing.changed.wait_timeout_while(lock(&self.outgoing.state), timeout, is_calm);
        waited.unwrap_or_else(PoisonError::into_inner).0.sending.warnings().pop()
    }

    /// With W2RP: stops sending the current sample, and leaves the channel to others.
    pub fn abandon(&self) {
        lock(&self.outgoing.state).sending.abandon(Instant::now());
        self.outgoing.changed.notify_all();
    }

    /// The name by which its readers, and the CUC's flows, know it.
    pub fn guid(&self) -> Guid {
        self.registration.guid
    }

    /// Its matches and their streams, as they are now.
    pub fn status(&self) -> Status {
        self.registration.current_status()
    }

    /// Returns the first status that `is_awaited` accepts. After `timeout`, the error has the last.
    pub fn wait_for_status(
        &self,
        timeout: Duration,
        is_awaited: impl FnMut(&Status) -> bool,
    ) -> Result<Status, Status> {
        self.registration.status(timeout, is_awaited)
    }

    /// Its totals since it was made, over all its readers.
    pub fn counters(&self) -> WriterCounters {
        self.outgoing.counters()
    }
}
