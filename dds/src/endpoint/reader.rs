use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::running::Running;
use super::{Error, Key, Listener, Qos, ReaderCounters, SampleInfo, Topic, lock};

struct Queue<T> {
    samples: VecDeque<(Option<Key>, T, SampleInfo)>,
    counts: HashMap<Option<Key>, usize>,
    overwritten: u64,
    waker: Option<Waker>,
}

impl<T> Queue<T> {
    fn push(&mut self, key: Option<Key>, sample: T, info: SampleInfo, (depth, room): (usize, usize)) {
        let is_deep = self.counts.get(&key).is_some_and(|&count| count >= depth);
        if is_deep || self.samples.len() >= room {
            self.remove(self.samples.iter().position(|(other, ..)| !is_deep || *other == key).unwrap_or(0));
            self.overwritten += 1;
        }
        *self.counts.entry(key).or_default() += 1;
        self.samples.push_back((key, sample, info));
    }

    fn remove(&mut self, place: usize) -> Option<(T, SampleInfo)> {
        let (key, sample, info) = self.samples.remove(place)?;
        match self.counts.get_mut(&key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = self.counts.remove(&key),
        }
        Some((sample, info))
    }
}

/// A [`Listener`] that keeps the last samples of each instance until they are taken, the oldest first.
pub struct Reader<T> {
    listener: Listener,
    queue: Arc<(Mutex<Queue<T>>, Condvar)>,
}

impl<T: DeserializeOwned + Send + 'static> Reader<T> {
    pub(super) fn new(participant: &Arc<Running>, topic: &Topic<T>, qos: &Qos) -> Result<Self, Error> {
        let room = qos.room(topic)?;
        let key_of = topic.key_of;
        let samples = VecDeque::with_capacity(room.1);
        let counts = HashMap::with_capacity(2 * room.1 + 4);
        let queue =
            Arc::new((Mutex::new(Queue { samples, counts, overwritten: 0, waker: None }), Condvar::new()));
        let shared = queue.clone();
        let listener = Listener::new(participant, topic, qos, move |sample, info| {
            let key = key_of.map(|key_of| key_of(&sample));
            let mut queue = lock(&shared.0);
            queue.push(key, sample, *info, room);
            let waker = queue.waker.take();
            drop(queue);
            shared.1.notify_one();
            waker.into_iter().for_each(Waker::wake);
        })?;
        Ok(Self { listener, queue })
    }
}

impl<T> Reader<T> {
    /// The oldest sample, or `None` if there is none. It does not wait.
    pub fn take(&self) -> Option<(T, SampleInfo)> {
        lock(&self.queue.0).remove(0)
    }

    /// Waits for a sample.
    pub fn take_within(&self, timeout: Duration) -> Option<(T, SampleInfo)> {
        let waited =
            self.queue.1.wait_timeout_while(lock(&self.queue.0), timeout, |queue| queue.samples.is_empty());
        waited.unwrap_or_else(PoisonError::into_inner).0.remove(0)
    }

    /// The same under any async runtime. No sample is lost if it is cancelled.
    pub async fn recv(&mut self) -> (T, SampleInfo) {
        std::future::poll_fn(|context| {
            let mut queue = lock(&self.queue.0);
            queue.waker = Some(context.waker().clone());
            queue.remove(0).map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Its totals since it was made, with the samples that gave way in its history.
    pub fn counters(&self) -> ReaderCounters {
        ReaderCounters { overwritten: lock(&self.queue.0).overwritten, ..self.listener.counters() }
    }
}

impl<T> std::ops::Deref for Reader<T> {
    type Target = Listener;

    fn deref(&self) -> &Listener {
        &self.listener
    }
}
