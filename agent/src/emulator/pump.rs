//! The thread that carries frames between TAP devices and the data plane.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use takt_model::InputError;

use super::LiveRack;
use crate::plane::{Action, Look};
use crate::tap::Device;

/// A frame is known to have come since the last look, so this is how exactly arrivals are known.
const BUSY_LOOK_NS: u64 = 5_000_000;
const IDLE_LOOK_NS: u64 = 50_000_000;
const IDLE_AFTER_NS: u64 = 2_000_000_000;
/// Each hop of each frame is an event, and waking for every one would cost more than all else.
const SHORTEST_SLEEP_NS: u64 = 100_000;
/// `epoll` counts in these.
const MILLISECOND_NS: u64 = 1_000_000;
/// The largest MTU of a TAP device, with the Ethernet header and a tag.
const LONGEST_FRAME: usize = 65_535 + 18;

/// Is given each frame that enters, with its device and the time of its arrival.
pub(crate) type Mirror = Box<dyn Fn(usize, &[u8], Instant) + Send>;

/// The thread ends when this is dropped.
pub(crate) struct Pump {
    is_stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Pump {
    /// The data plane knows each of `devices` by its place.
    pub(crate) fn start(
        rack: Arc<LiveRack>,
        devices: Arc<[Device]>,
        mirror: Mirror,
    ) -> Result<Self, InputError> {
        Self::spawn(rack, devices, mirror)
            .map_err(|error| InputError::new("TAP devices", format!("cannot serve them: {error}")))
    }

    fn spawn(rack: Arc<LiveRack>, devices: Arc<[Device]>, mirror: Mirror) -> io::Result<Self> {
        let poll = Poll::new()?;
        for device in devices.iter() {
            poll.registry().register(&mut SourceFd(&device.as_raw_fd()), Token(0), Interest::READABLE)?;
        }
        let is_stopped = Arc::new(AtomicBool::new(false));
        let worker = Worker {
            is_lost: vec![false; devices.len()],
            buffer: vec![0; LONGEST_FRAME],
            events: Events::with_capacity(devices.len().max(1)),
            is_stopped: is_stopped.clone(),
            rack,
            devices,
            mirror,
            poll,
        };
        let thread = std::thread::Builder::new().name("switches".into()).spawn(|| worker.run())?;
        Ok(Self { is_stopped, thread: Some(thread) })
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Worker {
    rack: Arc<LiveRack>,
    devices: Arc<[Device]>,
    /// For each device: whether it has been deleted, as it is with its network namespace.
    is_lost: Vec<bool>,
    buffer: Vec<u8>,
    mirror: Mirror,
    poll: Poll,
    events: Events,
    is_stopped: Arc<AtomicBool>,
}

impl Worker {
    fn run(mut self) {
        let mut due = self.rack.now();
        let mut idle_at = due;
        let mut rooms = vec![0; self.devices.len()];
        while !self.is_stopped.load(Ordering::Relaxed) {
            let began = self.rack.now();
            let found: Vec<_> =
                rooms.iter().enumerate().map(|(device, &room)| self.read(device, room)).collect();
            let look = Look { due, began, ended: self.rack.now() };
            if found.iter().any(|frames| !frames.is_empty()) {
                idle_at = began + IDLE_AFTER_NS;
            }

            let mut rack = self.rack.lock();
            for (device, frames) in found.into_iter().enumerate() {
                rack.plane.receive(device, look, frames);
            }
            let actions = rack.plane.advance(began);
            for (device, room) in rooms.iter_mut().enumerate() {
                *room = rack.plane.room(device);
            }
            let next_look = began + if began < idle_at { BUSY_LOOK_NS } else { IDLE_LOOK_NS };
            due = rack.plane.deadline().map_or(next_look, |deadline| deadline.min(next_look));
            drop(rack);

            for action in actions {
                match action {
                    Action::Mirror(device, time, frame) => {
                        (self.mirror)(device, &frame, self.rack.instant_of(time))
                    }
                    Action::Send(device, frame) => self.devices[device].write(&frame),
                }
            }
            self.wait_until(due);
        }
    }

    fn read(&mut self, place: usize, room: usize) -> Vec<Vec<u8>> {
        let device = &self.devices[place];
        device.read(room, &mut self.buffer).unwrap_or_else(|error| {
            if !std::mem::replace(&mut self.is_lost[place], true) {
                tracing::warn!(device = device.name, %error, "the TAP device is gone");
            }
            Vec::new()
        })
    }

    /// A long wait also ends when a frame comes.
    fn wait_until(&mut self, due: u64) {
        match due.saturating_sub(self.rack.now()) {
            0 => {}
            short @ ..MILLISECOND_NS => {
                std::thread::sleep(Duration::from_nanos(short.max(SHORTEST_SLEEP_NS)))
            }
            // Only a signal makes this fail, and an early look does no harm.
            long => _ = self.poll.poll(&mut self.events, Some(Duration::from_millis(long / MILLISECOND_NS))),
        }
    }
}
