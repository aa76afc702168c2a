//! Keeps one switch's tables equal to the wanted ones, and offers it new ones.

use std::time::{Duration, Instant};

use takt_device::{ChangeTime, DeviceFacts};
use takt_model::{DeviceState, DeviceStatus, MacAddress, NodeKind, PortStatus};

use super::error::SwitchError;
use super::exchange::Exchange;
use super::tally::Tally;
use super::{Counters, Life};
use crate::Switch;
use crate::f123::payload::{self, LinkState};
use crate::f123::{FRAGMENT_BYTES, Frame, Image, Operation, Status, Summary, SwitchKey, TsnType};
use crate::link::count_malformed;

const PROBE_EVERY: Duration = Duration::from_millis(250);
/// Writes and commits in a row that may come to nothing before the next probe.
const ATTEMPTS: u8 = 4;
const BROADCAST: MacAddress = MacAddress([0xff; 6]);

/// The frames of a request.
type Parts = Vec<(TsnType, Vec<u8>)>;

#[derive(Clone, Copy)]
enum Purpose {
    Probe,
    /// Of the proposed tables.
    Offer(Summary),
    /// Of the wanted ones.
    Write(Summary),
    Commit(Summary),
    Read(Summary),
}

/// Tables, and how many more requests may fail to bring them there.
struct Goal {
    image: Image,
    summary: Summary,
    attempts_left: u8,
    /// Why the switch has not taken them.
    failure: Option<(DeviceState, SwitchError)>,
}

pub(super) struct Peer {
    pub switch: Switch,
    pub key: SwitchKey,
    /// Both are learnt from its replies.
    address: MacAddress,
    boot: u64,
    life: Life,
    counters: Counters,
    exchange: Option<(Purpose, Exchange)>,
    next_probe: Instant,
    silent: bool,
    proposed: Option<Goal>,
    /// `None` until the agent is configured: a restarted agent leaves running tables alone.
    wanted: Option<Goal>,
    change_time: ChangeTime,
    /// What the switch last confirmed; `None` while a commit may or may not have arrived.
    held: Option<Summary>,
    staged: Option<Summary>,
    links: Vec<LinkState>,
    probe_wanted: bool,
    read_wanted: bool,
    pub read: Option<Result<Image, SwitchError>>,
    pub tally: Tally,
}

impl Peer {
    pub(super) fn new(switch: Switch, key: SwitchKey, life: Life, counters: Counters, now: Instant) -> Self {
        Self {
            switch,
            key,
            address: BROADCAST,
            boot: 0,
            life,
            counters,
            exchange: None,
            next_probe: now,
            silent: false,
            proposed: None,
            wanted: None,
            change_time: ChangeTime::default(),
            held: None,
            staged: None,
            links: Vec::new(),
            probe_wanted: false,
            read_wanted: false,
            read: None,
            tally: Tally::default(),
        }
    }

    /// If `is_required`, the switch is asked to stage the tables now.
    pub(super) fn propose(&mut self, image: Image, is_required: bool) {
        let summary = match &self.wanted {
            Some(wanted) if wanted.image == image => wanted.summary,
            _ => image.summary(),
        };
        let attempts_left = if is_required && self.held != Some(summary) { ATTEMPTS } else { 0 };
        self.proposed = Some(Goal { image, summary, attempts_left, failure: None });
        self.exchange.take_if(|(purpose, _)| attempts_left > 0 || matches!(purpose, Purpose::Offer(_)));
    }

    pub(super) fn is_offering(&self) -> bool {
        self.proposed.as_ref().is_some_and(|goal| goal.attempts_left > 0)
    }

    /// Why the proposed tables cannot be committed.
    pub(super) fn obstacle(&self) -> Option<DeviceStatus> {
        let (state, cause) = match &self.proposed.as_ref()?.failure {
            Some((state, cause)) => (*state, cause),
            None if self.is_offering() => (DeviceState::Unreachable, &SwitchError::SlowWrite),
            None => return None,
        };
        Some(DeviceStatus::new(self.switch.name.clone(), state, Some(cause.to_string())))
    }

    pub(super) fn commit(&mut self, at: ChangeTime) {
        let Some(goal) = self.proposed.take() else { return };
        if self.wanted.as_ref().is_some_and(|old| old.summary == goal.summary && old.failure.is_none()) {
            return;
        }
        let attempts_left = if self.held == Some(goal.summary) { 0 } else { ATTEMPTS };
        self.wanted = Some(Goal { attempts_left, failure: None, ..goal });
        self.change_time = at;
        self.exchange = None;
    }

    pub(super) fn is_writing(&self) -> bool {
        self.wanted.as_ref().is_some_and(|goal| goal.attempts_left > 0)
    }

    /// Asks for the summary, and if `whole` for the tables too. A silent switch is not waited for without need.
    pub(super) fn start_read(&mut self, whole: bool) {
        self.probe_wanted = whole || !self.silent;
        self.read_wanted = whole;
        self.read = None;
        // An answer that is on its way may be older than this request.
        self.exchange.take_if(|(purpose, _)| {
            self.probe_wanted && matches!(purpose, Purpose::Probe | Purpose::Read(_))
        });
    }

    pub(super) fn is_reading(&self) -> bool {
        self.probe_wanted || self.read_wanted
    }

    pub(super) fn start_count(&mut self) {
        let has_no_streams = self.held.is_some_and(|held| held[TsnType::Identification].length == 0);
        if self.silent || has_no_streams {
            self.tally = Tally::default();
        } else {
            self.tally.start();
        }
    }

    pub(super) fn facts(&self) -> DeviceFacts {
        let (state, message) = match &self.wanted {
            _ if self.silent => (DeviceState::Unreachable, Some(SwitchError::Silent.to_string())),
            None => (DeviceState::Pending, Some("the agent has been given no configuration".to_owned())),
            Some(Goal { failure: Some((state, cause)), .. }) => (*state, Some(cause.to_string())),
            Some(goal) if self.held == Some(goal.summary) => (DeviceState::Configured, None),
            Some(_) => (DeviceState::Pending, None),
        };
        let mut status = DeviceStatus::new(self.switch.name.clone(), state, message);
        // The chip resets its switching core to load a static configuration.
        status.may_drop_at_change = self.switch.capabilities.drops_at_change == Some(true);
        let mut facts = DeviceFacts::new(status, NodeKind::Bridge, self.switch.profile);
        facts.ports.extend(
            self.links
                .iter()
                .filter_map(|&(number, up)| Some(PortStatus::new(self.switch.port_at(number)?, up))),
        );
        facts
    }

    pub(super) fn deadline(&self) -> Instant {
        let own =
            self.exchange.as_ref().and_then(|(_, exchange)| exchange.deadline()).unwrap_or(self.next_probe);
        self.tally.deadline().map_or(own, |deadline| deadline.min(own))
    }

    /// Acts on the time. Returns the frames to send, each with its operation.
    pub(super) fn poll(&mut self, now: Instant, source: MacAddress) -> Vec<(Operation, Vec<u8>)> {
        if self.exchange.take_if(|(_, exchange)| exchange.has_failed(now)).is_some() {
            self.give_up(now);
        }
        if self.exchange.is_none()
            && let Some((purpose, parts)) = self.next_request(now)
        {
            self.start(purpose, parts);
        }
        if self.tally.has_question() {
            let head = self.next_head(Operation::Read);
            self.tally.ask(&head);
        }
        let frames =
            self.exchange.iter_mut().flat_map(|(_, exchange)| exchange.transmit(now, &self.counters));
        let frames = frames.chain(self.tally.transmit(now, &self.counters));
        frames.map(|frame| (frame.operation, frame.to_ethernet(source, self.address, &self.key))).collect()
    }

    fn next_request(&self, now: Instant) -> Option<(Purpose, Parts)> {
        let due = |goal: &&Goal| goal.attempts_left > 0;
        match (self.proposed.as_ref().filter(due), self.wanted.as_ref().filter(due)) {
            (Some(goal), _) => Some((Purpose::Offer(goal.summary), self.fragments(goal))),
            (_, Some(&Goal { summary, .. })) if self.staged == Some(summary) => Some((
                Purpose::Commit(summary),
                vec![(TsnType::Summary, payload::write_commit(summary, self.change_time))],
            )),
            (_, Some(goal)) => Some((Purpose::Write(goal.summary), self.fragments(goal))),
            _ => (self.is_reading() || self.next_probe <= now)
                .then(|| (Purpose::Probe, vec![(TsnType::Summary, vec![0; 4])])),
        }
    }

    fn fragments(&self, Goal { image, summary, .. }: &Goal) -> Parts {
        let changed = TsnType::TABLES
            .into_iter()
            .filter(|&table| self.held.is_none_or(|held| held[table] != summary[table]));
        let pieces = changed
            .flat_map(|table| image[table].chunks(FRAGMENT_BYTES).map(move |chunk| (table, chunk.to_vec())));
        [(TsnType::Summary, summary.to_bytes())].into_iter().chain(pieces).collect()
    }

    fn start(&mut self, purpose: Purpose, parts: Parts) {
        let operation = match purpose {
            Purpose::Offer(_) | Purpose::Write(_) => Operation::Write,
            Purpose::Commit(_) => Operation::Commit,
            Purpose::Probe | Purpose::Read(_) => Operation::Read,
        };
        self.staged.take_if(|_| operation != Operation::Read);
        self.held.take_if(|_| operation == Operation::Commit);
        let head = self.next_head(operation);
        self.exchange = Some((purpose, Exchange::new(&head, parts, self.silent)));
    }

    fn next_head(&mut self, operation: Operation) -> Frame {
        self.life.sequence = self.life.sequence.saturating_add(1);
        Frame {
            operation,
            tsn_type: TsnType::Summary,
            status: Status::Request,
            device: self.switch.id,
            index: 0,
            count: 1,
            boot: self.boot,
            sequence: self.life.sequence,
            challenge: self.life.challenge,
            payload: Vec::new(),
        }
    }

    /// Returns whether the reply was awaited.
    pub(super) fn handle(&mut self, now: Instant, source: MacAddress, reply: &Frame) -> bool {
        if !self.exchange.as_mut().is_some_and(|(_, exchange)| exchange.accept(reply)) {
            return self.tally.handle(reply, &self.counters);
        }
        if std::mem::take(&mut self.silent) {
            tracing::info!(switch = self.switch.name, "the switch answers again");
        }
        self.address = source;
        self.boot = reply.boot;
        self.next_probe = now + PROBE_EVERY;
        let partial = if reply.operation == Operation::Read { Status::Done } else { Status::Stored };
        let Some((purpose, exchange)) =
            self.exchange.take_if(|(_, exchange)| reply.status != partial || exchange.is_complete())
        else {
            return true;
        };
        match (purpose, reply.status) {
            (Purpose::Probe, Status::Done) => self.end_probe(reply),
            (Purpose::Read(summary), Status::Done) => self.end_read(assemble(summary, exchange)),
            (Purpose::Probe | Purpose::Read(_), _) => self.end_read(Err(SwitchError::of(reply))),
            (Purpose::Write(summary), Status::Done) => self.staged = Some(summary),
            (Purpose::Offer(summary), Status::Done) => {
                self.staged = Some(summary);
                self.proposed.iter_mut().for_each(|goal| goal.attempts_left = 0);
            }
            (Purpose::Commit(summary), Status::Done) => {
                self.counters.writes.inc();
                self.tally.restart();
                self.held = Some(summary);
                self.wanted.iter_mut().for_each(|goal| goal.attempts_left = 0);
            }
            (purpose, _) => self.setback(matches!(purpose, Purpose::Offer(_)), reply),
        }
        true
    }

    fn setback(&mut self, is_offer: bool, reply: &Frame) {
        let is_refusal = matches!(reply.status, Status::Refused | Status::Malformed);
        if is_refusal {
            tracing::warn!(switch = self.switch.name, cause = ?SwitchError::of(reply).to_string(), "the switch refused its tables");
            self.counters.refusals.inc();
        } else if reply.status == Status::Stale {
            self.life.sequence =
                self.life.sequence.max(reply.payload.as_slice().try_into().map_or(0, u64::from_be_bytes));
        } else {
            // It has lost tables or fragments that it had confirmed. The next write sends them all.
            self.note_loss();
            self.held = None;
        }
        let Some(goal) = (if is_offer { &mut self.proposed } else { &mut self.wanted }) else { return };
        goal.attempts_left = if is_refusal { 0 } else { goal.attempts_left.saturating_sub(1) };
        if is_refusal || is_offer && goal.attempts_left == 0 {
            goal.failure = Some((
                if is_refusal { DeviceState::Refused } else { DeviceState::Unreachable },
                SwitchError::of(reply),
            ));
        }
    }

    fn end_probe(&mut self, reply: &Frame) {
        let summary;
        (summary, self.links) = match payload::read_report(&reply.payload) {
            Ok(report) => report,
            Err(cause) => {
                count_malformed(&self.counters.malformed, &cause);
                return self.end_read(Err(cause.into()));
            }
        };
        let has_changed = self.held.replace(summary).is_some_and(|held| held != summary);
        if has_changed {
            self.note_loss();
        }
        if let Some(goal) = self
            .wanted
            .as_mut()
            .filter(|goal| goal.summary != summary && (has_changed || goal.failure.is_none()))
        {
            goal.attempts_left = ATTEMPTS;
            goal.failure = None;
        }
        let pieces = TsnType::TABLES.into_iter().filter(|_| self.read_wanted).flat_map(|table| {
            let offsets = (0..summary[table].length).step_by(FRAGMENT_BYTES);
            offsets.map(move |offset| (table, offset.to_be_bytes().to_vec()))
        });
        match pieces.collect::<Vec<_>>() {
            pieces if pieces.is_empty() => self.end_read(Ok(Image::default())),
            pieces => self.start(Purpose::Read(summary), pieces),
        }
    }

    fn end_read(&mut self, outcome: Result<Image, SwitchError>) {
        self.probe_wanted = false;
        if std::mem::take(&mut self.read_wanted) {
            self.read = Some(outcome);
        }
    }

    fn give_up(&mut self, now: Instant) {
        if !std::mem::replace(&mut self.silent, true) {
            tracing::warn!(switch = self.switch.name, "{}", SwitchError::Silent);
            self.counters.silences.inc();
        }
        // What returns may be other hardware, with another address and other limits.
        self.address = BROADCAST;
        self.next_probe = now + PROBE_EVERY;
        self.links.clear();
        self.tally = Tally::default();
        self.wanted.iter_mut().for_each(|goal| (goal.attempts_left, goal.failure) = (0, None));
        if let Some(goal) = self.proposed.as_mut().filter(|goal| goal.attempts_left > 0) {
            goal.attempts_left = 0;
            goal.failure = Some((DeviceState::Unreachable, SwitchError::Silent));
        }
        self.end_read(Err(SwitchError::Silent));
    }

    fn note_loss(&self) {
        tracing::warn!(switch = self.switch.name, "the switch no longer has what it had confirmed");
        self.counters.losses.inc();
    }
}

fn assemble(summary: Summary, exchange: Exchange) -> Result<Image, SwitchError> {
    let mut image = Image::default();
    for (table, piece) in exchange.into_replies() {
        image[table].extend(piece);
    }
    if image.summary() != summary {
        return Err(SwitchError::Changed);
    }
    Ok(image)
}
