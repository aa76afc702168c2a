//! A rack with a clock, which the agent's link and the thread that carries frames share.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use takt_device::network_time;
use takt_model::Nanos;

use super::Rack;

pub(crate) struct LiveRack {
    rack: Mutex<Rack>,
    started: Instant,
    /// The network's time at `started`.
    offset: AtomicU64,
}

impl LiveRack {
    pub(crate) fn new(rack: Rack) -> Self {
        Self { rack: Mutex::new(rack), started: Instant::now(), offset: AtomicU64::new(0) }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Rack> {
        self.rack.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The network's time, except that it runs on when the host's clock is set back.
    pub(crate) fn now(&self) -> u64 {
        let network = network_time().0;
        let elapsed = Nanos::from(self.started.elapsed()).0;
        let offset = network.saturating_sub(elapsed);
        self.offset.fetch_max(offset, Ordering::Relaxed).max(offset) + elapsed
    }

    pub(crate) fn instant_of(&self, time: u64) -> Instant {
        self.started + Duration::from_nanos(time.saturating_sub(self.offset.load(Ordering::Relaxed)))
    }

    /// Answers 0xF123 frames. No frame is forwarded meanwhile, so commits that were sent together take
    /// effect together, however long the host holds up the caller between two of them.
    pub(crate) fn answer(&self, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let mut rack = self.lock();
        requests.iter().filter_map(|request| rack.handle(self.now(), request)).collect()
    }
}
