//! A controller and the ring's four switches, on a link that misbehaves, in virtual time.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use takt_device::{ChangeTime, Tables};
use takt_model::{DeviceState, DeviceStatus, MacAddress, Profile};
use takt_yang::Configuration;

use super::{Controller, Counters, Life};
use crate::emulator::Rack;
use crate::f123::counts::FIRST_PAGE;
use crate::f123::{Frame, Operation, Status, claimed_device};
use crate::{Switch, SwitchKeys, example};

const DELAY: Duration = Duration::from_micros(100);

pub(super) struct Simulation {
    pub controller: Controller,
    pub rack: Rack,
    pub now: Instant,
    pub random: fastrand::Rng,
    /// The chance of each mishap: a frame is lost, doubled, damaged or held up for as much as a second.
    pub mishaps: f64,
    /// The switches are such as never answer a read of their counters.
    pub ignores_counters: bool,
    /// The fragments of writes, as they were sent.
    pub written: Vec<Frame>,
    /// Every frame to the switches, as an eavesdropper would keep it.
    pub recorded: Vec<Vec<u8>>,
    keys: SwitchKeys,
    /// By time of arrival, and then in the order of sending. True stands for a frame to the switches.
    wire: BTreeMap<(Instant, u64), (bool, Vec<u8>)>,
    sent: u64,
}

impl Simulation {
    pub(super) fn new(seed: u64) -> Self {
        Self::with_keys(seed, SwitchKeys::generate(1..=4).unwrap())
    }

    /// As this one was at its start, if that had seed 0.
    pub(super) fn twin(&self) -> Self {
        Self::with_keys(0, self.keys.clone())
    }

    fn with_keys(seed: u64, keys: SwitchKeys) -> Self {
        let mut simulation = Self {
            controller: Controller::new(MacAddress([2, 0, 0, 0, 0, 1]), Counters::default()),
            rack: Rack::new(MacAddress([2, 0, 0, 0, 0, 2]), seed),
            recorded: Vec::new(),
            keys,
            now: Instant::now(),
            random: fastrand::Rng::with_seed(seed),
            mishaps: 0.0,
            ignores_counters: false,
            written: Vec::new(),
            wire: BTreeMap::new(),
            sent: 0,
        };
        (1..=4).for_each(|id| simulation.restart_switch(id));
        simulation.restart_agent(1_000);
        simulation
    }

    pub(super) fn restart_agent(&mut self, sequence: u64) {
        let life = Life { sequence, challenge: self.random.u64(..) };
        self.controller
            .serve(self.now, &Switch::all_in(&example::ring()).unwrap(), &self.keys, life)
            .unwrap();
    }

    pub(super) fn plug(&mut self, id: u16) {
        self.rack.plug(id, &Profile::Sja1110.preset().capabilities, self.keys.of(id).unwrap());
    }

    pub(super) fn restart_switch(&mut self, id: u16) {
        self.rack.unplug(id);
        self.plug(id);
    }

    pub(super) fn states(&self) -> Vec<DeviceState> {
        self.controller.devices().iter().map(|device| device.status.state).collect()
    }

    /// Commits without asking any switch first, and does not wait.
    pub(super) fn configure(&mut self, configuration: &Configuration) {
        self.controller.propose(configuration.devices(), &[].into()).unwrap();
        self.controller.commit(ChangeTime::default());
    }

    /// Returns how long the answer to the commit would have taken.
    pub(super) fn apply(&mut self, configuration: &Configuration) -> Duration {
        let start = self.now;
        self.written.clear();
        self.configure(configuration);
        self.run_while(|this| this.controller.is_writing());
        self.now - start
    }

    /// Requires every switch, and returns those in the way.
    pub(super) fn prepare(&mut self, configuration: &Configuration) -> Vec<DeviceStatus> {
        self.controller
            .propose(configuration.devices(), &configuration.devices().keys().cloned().collect())
            .unwrap();
        self.run_while(|this| this.controller.is_offering());
        self.controller.obstacles()
    }

    /// The tables of the switches that could be read.
    pub(super) fn read(&mut self) -> BTreeMap<String, Tables> {
        self.controller.start_read(true);
        self.run_while(|this| this.controller.is_reading());
        self.controller.take_read().into_iter().filter_map(|read| Some((read.name, read.tables?))).collect()
    }

    pub(super) fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        self.run_while(|this| this.now < end);
    }

    pub(super) fn run_while(&mut self, busy: impl Fn(&Self) -> bool) {
        let limit = self.now + Duration::from_secs(60);
        loop {
            for frame in self.controller.poll(self.now) {
                let (_, parsed) =
                    Frame::parse(&frame, &self.keys.of(claimed_device(&frame).unwrap()).unwrap()).unwrap();
                self.recorded.push(frame.clone());
                assert_eq!(parsed.status, Status::Request);
                if self.ignores_counters && parsed.payload == FIRST_PAGE.to_be_bytes() {
                    continue;
                }
                self.written.extend(Some(parsed).filter(|frame| frame.operation == Operation::Write));
                self.send(true, frame);
            }
            if !busy(self) {
                return;
            }
            let deadline = self.controller.deadline().unwrap();
            assert!(self.now < deadline && deadline < limit, "the controller spins, or never finishes");
            self.now = deadline;
            if let Some(arrival) = self.wire.first_entry().filter(|next| next.key().0 <= deadline) {
                self.now = arrival.key().0;
                match arrival.remove() {
                    (true, frame) => {
                        self.rack.handle(0, &frame).into_iter().for_each(|reply| self.send(false, reply))
                    }
                    (false, frame) => self.controller.handle(self.now, &frame),
                }
            }
        }
    }

    fn send(&mut self, to_switches: bool, frame: Vec<u8>) {
        for _ in 0..1 + usize::from(self.mishap()) - usize::from(self.mishap()) {
            let mut frame = frame.clone();
            if self.mishap() {
                let at = self.random.usize(14..frame.len());
                frame[at] ^= self.random.u8(1..);
            }
            let delay = if self.mishap() { DELAY * self.random.u32(1..10_000) } else { DELAY };
            self.sent += 1;
            self.wire.insert((self.now + delay, self.sent), (to_switches, frame));
        }
    }

    fn mishap(&mut self) -> bool {
        self.random.f64() < self.mishaps
    }
}
