use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use super::directory::{Directory, Handle};
use super::running::Running;
use super::{Error, Status, limits, lock};
use crate::{EndpointData, Guid};

/// An endpoint's place in its participant. Dropping it announces the end.
pub(super) struct Registration {
    participant: Arc<Running>,
    pub(super) guid: Guid,
}

impl Registration {
    pub(super) fn new(participant: &Arc<Running>, data: EndpointData, handle: Handle) -> Result<Self, Error> {
        let mut directory = lock(&participant.service.directory);
        if directory.locals.len() >= limits::OWN_ENDPOINTS {
            let cause = format!("it has {} endpoints already", limits::OWN_ENDPOINTS);
            return Err(Error::invalid("participant", cause));
        }
        let guid = data.guid;
        directory.add(data, handle);
        participant.service.wake();
        Ok(Self { participant: participant.clone(), guid })
    }

    pub(super) fn wake_service(&self) {
        self.participant.service.wake();
    }

    /// The first status that `is_awaited` accepts, or else the last.
    pub(super) fn status(
        &self,
        timeout: Duration,
        mut is_awaited: impl FnMut(&Status) -> bool,
    ) -> Result<Status, Status> {
        let service = &self.participant.service;
        let began = Instant::now();
        let mut directory = lock(&service.directory);
        loop {
            let status = directory.locals[&self.guid].status.clone();
            // The application's code must not hold up discovery.
            drop(directory);
            if is_awaited(&status) {
                return Ok(status);
            }
            let is_same = |directory: &mut Directory| directory.locals[&self.guid].status == status;
            let left = timeout.saturating_sub(began.elapsed());
            let waited = service.changed.wait_timeout_while(lock(&service.directory), left, is_same);
            let (guard, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
            if outcome.timed_out() {
                return Err(status);
            }
            directory = guard;
        }
    }

    pub(super) fn current_status(&self) -> Status {
        lock(&self.participant.service.directory).locals[&self.guid].status.clone()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let service = &self.participant.service;
        lock(&service.directory).remove(self.guid);
        service.wake();
    }
}
