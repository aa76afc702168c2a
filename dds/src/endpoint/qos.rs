use std::time::Duration;

use super::error::within;
use super::topic::check_name;
use super::{Error, Topic, limits};
use crate::w2rp::{Pace, W2rp};
use crate::{EndpointData, Guid, Role};

const HOUR: Duration = Duration::from_secs(3_600);

/// Whether samples are kept for readers that come later. The last two exist only to be refused with their
/// reason.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// A reader gets only what is written after it has matched. This is the default.
    Volatile,
    /// A reader that joins late gets the writer's history. It needs reliability.
    TransientLocal,
    /// Refused: no sample outlives its writer here.
    Transient,
    /// Refused: no sample is kept on disk.
    Persistent,
}

/// How many samples a writer keeps for repairs, and a reader until they are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum History {
    /// So many samples of each instance.
    KeepLast(usize),
    /// Refused.
    KeepAll,
}

/// The default is best effort, volatile, and the last sample only.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Qos {
    pub(super) reliable: bool,
    durability: Durability,
    history: History,
    instances: usize,
    partitions: Vec<String>,
    pub(super) deadline: Option<Duration>,
    latency_budget: Duration,
    jitter: Option<Duration>,
    priority: Option<u8>,
    redundancy: Option<u8>,
    is_timed: bool,
    w2rp: Option<W2rp>,
}

impl Default for Qos {
    fn default() -> Self {
        Self {
            reliable: false,
            durability: Durability::Volatile,
            history: History::KeepLast(1),
            instances: 64,
            partitions: Vec::new(),
            deadline: None,
            latency_budget: Duration::ZERO,
            jitter: None,
            priority: None,
            redundancy: None,
            is_timed: true,
            w2rp: None,
        }
    }
}

impl Qos {
    /// By FRER where the stream has it, and else by the RTPS protocol.
    pub fn reliable(self) -> Self {
        Self { reliable: true, ..self }
    }

    /// Volatile by default. A reader matches only writers that offer at least its own.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// By default the last sample of each instance. A history holds at most 65,536 samples and 1 GiB.
    pub fn history(self, history: History) -> Self {
        Self { history, ..self }
    }

    /// For how many instances of a keyed topic the history has room: 64. Then the oldest sample gives way.
    pub fn instances(self, instances: usize) -> Self {
        Self { instances, ..self }
    }

    /// Adds a partition, whose name may have wildcards.
    pub fn partition(mut self, name: &str) -> Self {
        self.partitions.push(name.to_owned());
        self
    }

    /// A writer's deadline is the period of its streams. No timer watches it.
    pub fn deadline(self, period: Duration) -> Self {
        Self { deadline: Some(period), ..self }
    }

    /// A reader's budget is the latency bound of its streams. No timer watches it.
    pub fn latency_budget(self, latency_budget: Duration) -> Self {
        Self { latency_budget, ..self }
    }

    /// The most that the latency of its streams may vary.
    pub fn jitter(self, jitter: Duration) -> Self {
        Self { jitter: Some(jitter), ..self }
    }

    /// From 1 to 7. By default the planner chooses.
    pub fn priority(self, priority: u8) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// The number of FRER members. By default a reliable flow gets two where there is a second path.
    pub fn redundancy(self, members: u8) -> Self {
        Self { redundancy: Some(members), ..self }
    }

    /// The writer sends at once, and its streams reserve windows for any phase.
    pub fn untimed(self) -> Self {
        Self { is_timed: false, ..self }
    }

    /// The writer sends each sample by W2RP, within its deadline. That makes it reliable, and a reader
    /// that is reliable too gets the repairs.
    pub fn w2rp(self, settings: W2rp) -> Self {
        Self { w2rp: Some(settings), reliable: true, is_timed: false, ..self }
    }

    pub(super) fn pace<T>(&self, topic: &Topic<T>) -> Result<Option<(W2rp, Pace)>, Error> {
        let Some(settings) = self.w2rp else { return Ok(None) };
        if self.durability != Durability::Volatile {
            return Err(Error::invalid(
                "W2RP",
                "a sample is of no use after its deadline, so it must be volatile",
            ));
        }
        let deadline = self.deadline.ok_or_else(|| Error::invalid("W2RP", "the writer needs a deadline"))?;
        Ok(Some((settings, settings.pace(topic.wire_bytes(), deadline).map_err(Error::w2rp)?)))
    }

    /// The samples to keep of each instance, and of all.
    pub(super) fn room<T>(&self, topic: &Topic<T>) -> Result<(usize, usize), Error> {
        let History::KeepLast(depth) = self.history else {
            return Err(Error::invalid("history", "keep-all has no bound on its memory; use keep-last"));
        };
        within("the history's depth", depth, 1..=limits::HISTORY_SAMPLES)?;
        within("instances", self.instances, 1..=limits::HISTORY_SAMPLES)?;
        let samples = depth.saturating_mul(if topic.key_of.is_some() { self.instances } else { 1 });
        if samples > limits::HISTORY_SAMPLES
            || samples.saturating_mul(topic.max_bytes) > limits::HISTORY_BYTES
        {
            let cause = format!(
                "{samples} samples of {} bytes are more than {} samples or {} MiB; lower the depth or the instances",
                topic.max_bytes,
                limits::HISTORY_SAMPLES,
                limits::HISTORY_BYTES >> 20,
            );
            return Err(Error::invalid("history", cause));
        }
        Ok((depth, samples))
    }

    fn validate(&self) -> Result<(), Error> {
        let durability = match self.durability {
            Durability::Transient | Durability::Persistent => {
                Some("no sample outlives its writer here; use volatile or transient-local")
            }
            Durability::TransientLocal if !self.reliable => {
                Some("transient-local needs reliability, which is what serves a late joiner")
            }
            _ => None,
        };
        durability.map_or(Ok(()), |cause| Err(Error::invalid("durability", cause)))?;
        within("the number of partitions", self.partitions.len(), 0..=limits::PARTITIONS)?;
        self.partitions.iter().try_for_each(|name| check_name("a partition's name", name, 0))?;
        self.deadline.map_or(Ok(()), |period| within("deadline", period, Duration::from_micros(1)..=HOUR))?;
        within("latency budget", self.latency_budget, Duration::ZERO..=HOUR)?;
        within("jitter", self.jitter.unwrap_or_default(), Duration::ZERO..=HOUR)?;
        within("priority", self.priority.unwrap_or(1), 1..=7)?;
        within("redundancy", self.redundancy.unwrap_or(1), 1..=4)
    }

    /// What discovery says of an endpoint with this QoS, but for its address.
    pub(super) fn announcement<T>(
        &self,
        role: Role,
        guid: Guid,
        topic: &Topic<T>,
    ) -> Result<EndpointData, Error> {
        topic.validate()?;
        self.validate()?;
        self.room(topic)?;
        let mut data = EndpointData::new(role, guid, topic.name.clone(), topic.type_name.clone());
        let qos = &mut data.qos;
        let is_writer = role == Role::Writer;
        qos.reliable = self.reliable;
        qos.durability = (self.durability == Durability::TransientLocal).into();
        qos.deadline = self.deadline.unwrap_or(Duration::MAX);
        qos.latency_budget = self.latency_budget;
        qos.partitions.clone_from(&self.partitions);
        // This is the TSN extension. Stock stacks pass user data on, and do not read it.
        let hints = [
            ("size", is_writer.then_some(topic.wire_bytes() as u128)),
            ("jitter_ns", self.jitter.map(|jitter| jitter.as_nanos())),
            ("priority", self.priority.map(u128::from)),
            ("redundancy", self.redundancy.map(u128::from)),
            ("time_aware", is_writer.then_some(self.is_timed.into())),
        ];
        let pairs = hints.into_iter().filter_map(|(key, value)| Some(format!("tsn.{key}={};", value?)));
        let w2rp = if is_writer { self.pace(topic)? } else { None };
        let more =
            w2rp.map(|(settings, pace)| format!("tsn.miss_rate={};{}", settings.miss_rate, pace.to_hints()));
        qos.user_data = pairs.chain(more).collect::<String>().into_bytes();
        data.max_sample_bytes = is_writer.then_some(topic.wire_bytes() as u32);
        Ok(data)
    }
}
