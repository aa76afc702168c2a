use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use takt_device::{ChangeTime, Tables};
use takt_model::{FrameCounters, MacAddress, Nanos, Network, Profile};

use crate::emulator::wiring;
use crate::example::{Example, ring};
use crate::plane::{Action, Look, Plane};
use crate::{Switch, f123};

/// The stations' devices, in the order of the ring's nodes.
pub(super) const CCU: usize = 0;
pub(super) const ZCU1: usize = 1;
pub(super) const ZCU3: usize = 3;
pub(super) const CAM1: usize = 4;
pub(super) const STATIONS: usize = 6;

pub(super) const MICROSECOND: u64 = 1_000;
pub(super) const MILLISECOND: u64 = 1_000_000;
pub(super) const SECOND: u64 = 1_000_000_000;
/// Of every example's streams, and of their gate lists.
pub(super) const PERIOD: u64 = 500 * MICROSECOND;
pub(super) const DIRECT: &str = "ZCU1 SW2 SW1 CCU";
pub(super) const SOURCE: &str = "192.0.2.11:4000";
pub(super) const DESTINATION: &str = "192.0.2.10:7411";
const START: u64 = 1_800_000_000 * SECOND;

/// A stream of 100 bytes in each [`PERIOD`], made of what ZCU1 sends to [`DESTINATION`].
pub(super) fn example(route: &str) -> Example {
    Example::new(ring(), &[route]).untagged("192.0.2.11:0", DESTINATION)
}

pub(super) fn address(station: usize) -> MacAddress {
    MacAddress([2, 0, 0, 0, 0, 0x0a + station as u8])
}

/// From ZCU1 to the CCU. It has `size` bytes once it has a tag and a checksum, and ends in `number`.
pub(super) fn datagram(source: &str, destination: &str, size: usize, number: u32) -> Vec<u8> {
    let [source, destination] = [source, destination].map(|text| text.parse::<SocketAddr>().unwrap());
    let packet = match (source.ip(), destination.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            [&[8, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0][..], &from.octets(), &to.octets()].concat()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            [&[0x86, 0xdd, 0x60, 0, 0, 0, 0, 0, 17, 64][..], &from.octets(), &to.octets()].concat()
        }
        _ => panic!("two IP versions"),
    };
    let ports = [source.port(), destination.port()].map(u16::to_be_bytes).concat();
    let mut frame = [&address(CCU).0[..], &address(ZCU1).0, &packet, &ports].concat();
    frame.resize(size - 12, 0);
    frame.extend(number.to_be_bytes());
    frame
}

/// One that the [`example`]'s stream takes.
pub(super) fn sample(number: u32) -> Vec<u8> {
    datagram(SOURCE, DESTINATION, 100, number)
}

/// A frame of 1,514 bytes that is no IP.
pub(super) fn plain(source: MacAddress, destination: MacAddress) -> Vec<u8> {
    [&destination.0[..], &source.0, &[0x88, 0xb6], &[0; 1500]].concat()
}

pub(super) struct Bench {
    pub plane: Plane,
    pub network: Network,
    pub now: u64,
    /// What each station has received, and when.
    pub received: [Vec<(u64, Vec<u8>)>; STATIONS],
    /// The arrival times that the mirror was given.
    pub mirrored: Vec<u64>,
}

impl Bench {
    pub(super) fn new() -> Self {
        Self::of(Profile::Sja1110)
    }

    fn of(profile: Profile) -> Self {
        let mut plane = Plane::new();
        (1..=4).for_each(|id| plane.plug(id, &profile.preset().capabilities));
        let mut bench =
            Self { plane, network: ring(), now: START, received: Default::default(), mirrored: Vec::new() };
        bench.wire();
        bench
    }

    pub(super) fn running(example: &Example) -> Self {
        Self::running_on(Profile::Sja1110, example)
    }

    pub(super) fn running_on(profile: Profile, example: &Example) -> Self {
        let mut bench = Self::of(profile);
        bench.commit(example, ChangeTime::default());
        bench
    }

    pub(super) fn wire(&mut self) {
        let stations = self.network.links[4..].iter().map(|link| &link.b);
        let outside: HashMap<_, _> = stations.zip(0..).collect();
        self.plane.set_cables(wiring::cables(
            &self.network,
            &Switch::all_in(&self.network).unwrap(),
            &outside,
        ));
    }

    pub(super) fn commit(&mut self, example: &Example, at: ChangeTime) {
        self.commit_edited(example, at, |_| {});
    }

    /// The tables pass through the wire format, as a switch's do.
    pub(super) fn commit_edited(&mut self, example: &Example, at: ChangeTime, edit: impl Fn(&mut Tables)) {
        let mut devices = example.configuration().into_devices();
        for switch in Switch::all_in(&self.network).unwrap() {
            let tables = devices.get_mut(&switch.name).unwrap();
            edit(tables);
            let image = f123::encode(tables, &switch).unwrap();
            let tables = f123::decode(&image, &|number| switch.port_at(number)).unwrap();
            self.plane.load(self.now, switch.id, &tables, at);
        }
    }

    /// The times of a change that begins now.
    pub(super) fn soon(&self) -> ChangeTime {
        let change = self.now + 10 * MILLISECOND;
        ChangeTime::new(Nanos(change), Nanos(change + PERIOD))
    }

    /// The station writes the frames at once, and the switch sees them at once.
    pub(super) fn send(&mut self, station: usize, frames: Vec<Vec<u8>>) {
        let look = Look { due: self.now, began: self.now, ended: self.now };
        self.plane.receive(station, look, Vec::new());
        self.plane.receive(station, look, frames);
    }

    /// The switch does nothing for `time`, and then finds the frames.
    pub(super) fn stall(&mut self, time: u64, station: usize, frames: Vec<Vec<u8>>) {
        self.send(station, Vec::new());
        let due = self.now;
        self.now += time;
        self.plane.receive(station, Look { due, began: self.now, ended: self.now }, frames);
    }

    pub(super) fn run_for(&mut self, time: u64) {
        self.now += time;
        loop {
            let step = self.plane.deadline().map_or(self.now, |deadline| deadline.min(self.now));
            for action in self.plane.advance(step) {
                match action {
                    Action::Mirror(_, time, _) => self.mirrored.push(time),
                    Action::Send(station, frame) => self.received[station].push((step, frame.into())),
                }
            }
            if step == self.now {
                return;
            }
        }
    }

    /// ZCU1 sends a [`sample`] in each period.
    pub(super) fn talk(&mut self, numbers: std::ops::Range<u32>) {
        for number in numbers {
            self.send(ZCU1, vec![sample(number)]);
            self.run_for(PERIOD);
        }
    }

    /// Lets all frames arrive, and takes those of a station.
    pub(super) fn take(&mut self, station: usize) -> Vec<Vec<u8>> {
        self.run_for(200 * MILLISECOND);
        assert_eq!(self.plane.deadline(), None, "a frame is still on its way");
        self.received[station].drain(..).map(|(_, frame)| frame).collect()
    }

    /// The numbers of the datagrams that reach the CCU, sorted.
    pub(super) fn numbers(&mut self) -> Vec<u32> {
        let mut numbers: Vec<_> =
            self.take(CCU).iter().map(|frame| u32::from_be_bytes(*frame.last_chunk().unwrap())).collect();
        numbers.sort_unstable();
        numbers
    }

    /// Passed, dropped and overflowed, over all switches and streams.
    pub(super) fn counts(&self) -> [u64; 3] {
        let all = || (1..=4).flat_map(|id| self.plane.counts(id, 0)).map(|(.., counts)| counts);
        let fields: [fn(FrameCounters) -> u64; 3] = [|it| it.passed, |it| it.dropped, |it| it.overflowed];
        fields.map(|field| all().map(field).sum())
    }
}
