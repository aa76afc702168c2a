//! The medium, the clocks, and the loop over their events.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use super::applications::Program;
use super::losses::Losses;
use super::{Condition, Happening, History, Record, Setup};
use crate::parameters::nanos;
use crate::wire::Message;
use crate::{AccessPoint, Dropped, Error, Key, Machine, Member, MemberId};

/// How much the stamps of one broadcast differ.
const TIGHTNESS_NS: u64 = 20_000;
/// 802.11b's long preamble and a short interframe space; and the MAC, LLC, IP and UDP headers.
const PREAMBLE_NS: u64 = 202_000;
const HEADER_BYTES: u64 = 28 + 8 + 28;
/// One datagram in so many comes again later, or is damaged.
const MISCHIEF: u8 = 200;

#[derive(Clone, Copy)]
struct Clock {
    start: u64,
    rate: f64,
}

impl Clock {
    fn local(self, time: u64) -> u64 {
        self.start + (time as f64 * self.rate) as u64
    }

    /// The first true time at which it reads `local` or more.
    fn true_time(self, local: u64) -> u64 {
        (local.saturating_sub(self.start) as f64 / self.rate) as u64 + 2
    }
}

struct Station {
    member: Option<Member>,
    clock: Clock,
    condition: Condition,
    conditions: VecDeque<(u64, Condition)>,
    losses: Losses,
    program: Program,
    last_reading: u64,
    /// Since when it has been valid.
    settled: u64,
}

struct World<'a> {
    setup: &'a Setup,
    key: Key,
    rng: fastrand::Rng,
    time: u64,
    /// With when it started.
    access_point: Option<(AccessPoint, u64)>,
    clock: Clock,
    stations: Vec<Station>,
    /// By their times.
    under_way: BTreeMap<(u64, u64), Addressed>,
    datagrams: u64,
    history: History,
}

/// A datagram with its receiver; `None` is the access point.
type Addressed = (Option<usize>, Rc<[u8]>);

pub(super) fn run(setup: &Setup) -> Result<History, Error> {
    let mut rng = fastrand::Rng::with_seed(setup.seed);
    let mut clock = || Clock {
        start: rng.u64(1 << 30..1 << 50),
        rate: 1.0 + (2.0 * rng.f64() - 1.0) * f64::from(setup.drift_ppm) / 1e6,
    };
    let (own, clocks): (_, Vec<_>) = (clock(), setup.stations.iter().map(|_| clock()).collect());
    let station = |((conditions, clock), id): ((&Vec<_>, _), _)| Station {
        member: None,
        clock,
        condition: Condition::Crashed,
        conditions: conditions.iter().copied().collect(),
        losses: Losses::default(),
        program: Program::new(setup.application, id, &mut rng),
        last_reading: 0,
        settled: 0,
    };
    let stations = setup.stations.iter().zip(clocks).zip(0..).map(station).collect();
    let (under_way, history) = Default::default();
    let mut world = World {
        setup,
        key: Key::new([7; 32]),
        rng,
        time: 0,
        access_point: None,
        clock: own,
        stations,
        under_way,
        datagrams: 0,
        history,
    };
    while world.time < nanos(setup.duration)
        && world.stations.iter().any(|station| station.program.next_tick.is_some())
    {
        world.step()?;
        world.time = world.next_time();
    }
    Ok(History { end: world.time.min(nanos(setup.duration)), ..world.history })
}

impl World<'_> {
    fn next_time(&self) -> u64 {
        let own = self
            .access_point
            .as_ref()
            .and_then(|(machine, _)| machine.poll_timeout())
            .map(|due| self.clock.true_time(due));
        let outages = self
            .setup
            .outages
            .iter()
            .flat_map(|outage| [outage.start, outage.end])
            .filter(|&time| time > self.time);
        let stations = self.stations.iter().flat_map(|station| {
            let timeout = station
                .member
                .as_ref()
                .and_then(Member::poll_timeout)
                .map(|due| station.clock.true_time(due));
            [timeout, station.program.next_tick, station.conditions.front().map(|&(time, _)| time)]
        });
        let arrival = self.under_way.first_key_value().map(|(&(time, _), _)| time);
        stations.chain([own, arrival]).flatten().chain(outages).min().unwrap_or(u64::MAX).max(self.time + 1)
    }

    /// Counts begin shortly before they wrap.
    fn near_wrap(&mut self) -> u64 {
        self.rng.u64(..) << 32 | u64::from(u32::MAX - self.rng.u32(..300))
    }

    fn step(&mut self) -> Result<(), Error> {
        if self.setup.outages.iter().any(|outage| outage.contains(&self.time)) {
            self.access_point = None;
        } else if self.access_point.is_none() {
            // The new one's clock is a little off the old one's.
            self.clock.start = self.clock.start.saturating_add_signed(self.rng.i64(-20_000_000..20_000_000));
            self.access_point = Some((
                AccessPoint::new(self.setup.parameters, self.key.clone(), self.near_wrap())?,
                self.time,
            ));
        }
        for place in 0..self.stations.len() {
            self.change_condition(place);
        }
        while let Some(arrival) = self.under_way.first_entry().filter(|arrival| arrival.key().0 <= self.time)
        {
            match arrival.remove() {
                (Some(place), datagram) => self.serve(place, Some(&datagram)),
                (None, datagram) => {
                    let now = self.clock.local(self.time);
                    self.access_point.iter_mut().for_each(|(machine, _)| machine.handle(&datagram, now, now));
                }
            }
        }
        for place in 0..self.stations.len() {
            let station = &self.stations[place];
            let has_timed_out = station
                .member
                .as_ref()
                .and_then(Member::poll_timeout)
                .is_some_and(|due| due <= station.clock.local(self.time));
            if has_timed_out || station.program.next_tick.is_some_and(|tick| tick <= self.time) {
                self.serve(place, None);
            }
        }
        let now = self.clock.local(self.time);
        self.access_point
            .as_mut()
            .and_then(|(machine, _)| machine.poll_transmit(now))
            .into_iter()
            .for_each(|beacon| self.broadcast(beacon.into()));
        Ok(())
    }

    fn change_condition(&mut self, place: usize) {
        while let Some((_, condition)) =
            self.stations[place].conditions.pop_front_if(|(time, _)| *time <= self.time)
        {
            let (incarnation, id) =
                (if self.time == 0 { self.near_wrap() as u32 } else { self.rng.u32(..) }, place as MemberId);
            let station = &mut self.stations[place];
            (station.condition, station.settled) = (condition, self.time);
            if condition == Condition::Crashed {
                (station.member, station.last_reading) = (None, 0);
                station.program.crash();
                self.history.records.push(Record {
                    time: self.time,
                    station: id,
                    happening: Happening::Crashed,
                });
            } else if station.member.is_none() {
                station.member = Some(Member::new(id, self.key.clone(), incarnation));
                self.serve(place, None);
            }
        }
    }

    fn serve(&mut self, place: usize, datagram: Option<&[u8]>) {
        let (time, station) = (self.time, &mut self.stations[place]);
        let (now, records) = (station.clock.local(time), &mut self.history.records);
        let record = &mut |happening| records.push(Record { time, station: place as MemberId, happening });
        let reply = station.member.as_mut().and_then(|member| {
            datagram.inspect(|datagram| member.handle(datagram, now, now));
            let reply = member.poll_transmit(now);
            station.program.react(member, &mut self.rng, record);
            reply
        });
        if station.program.next_tick.is_some_and(|tick| tick <= time) {
            station.program.tick(station.member.as_mut(), (time, now), &mut self.rng, record);
            station.member.iter_mut().for_each(|member| station.program.react(member, &mut self.rng, record));
        }
        if let Some(reply) = reply.filter(|_| {
            !station.losses.loses_reply(
                station.condition,
                self.setup.parameters.omission_degree,
                &mut self.rng,
            )
        }) {
            let arrival = time + self.delay(reply.len());
            self.post(arrival, None, reply.into());
        }
        self.watch_clock(place, now);
    }

    fn watch_clock(&mut self, place: usize, now: u64) {
        let (station, parameters) = (&mut self.stations[place], self.setup.parameters);
        let Some(reading) = station.member.as_ref().and_then(|member| member.time(now)) else { return };
        self.history.steps_back += u64::from(reading < std::mem::replace(&mut station.last_reading, reading));
        let settling = 16
            * (u64::from(parameters.omission_degree) + 1)
            * nanos(parameters.sync_period + 2 * parameters.max_delay);
        let has_settled = |(_, started): &(_, u64)| self.time > station.settled.max(*started) + settling;
        if matches!(station.condition, Condition::WithinOd(_))
            && self.access_point.as_ref().is_some_and(has_settled)
        {
            let error = Duration::from_nanos(reading.abs_diff(self.clock.local(self.time)));
            self.history.clock_error = self.history.clock_error.max(error);
        }
    }

    fn delay(&mut self, bytes: usize) -> u64 {
        // What is left of δ_m covers the drift of the access point's timer.
        let longest = (nanos(self.setup.parameters.max_delay) * 99 / 100)
            .saturating_sub(TIGHTNESS_NS)
            .max(TIGHTNESS_NS);
        match self.setup.mbps {
            Some(mbps) => PREAMBLE_NS + (bytes as u64 + HEADER_BYTES) * 8_000 / u64::from(mbps),
            None if self.rng.u8(..4) == 0 => longest,
            None => self.rng.u64(TIGHTNESS_NS..=longest),
        }
    }

    fn broadcast(&mut self, datagram: Rc<[u8]>) {
        let Some(Message::Beacon(beacon)) = Message::open(&datagram, &self.key, &mut Dropped::default())
        else {
            return;
        };
        let arrival = self.time + self.delay(datagram.len());
        for receiver in (0..self.stations.len()).map(Some).chain([None]) {
            let is_lost = receiver.is_some_and(|place| {
                let station = &mut self.stations[place];
                station.losses.loses_beacon(&beacon, place as MemberId, station.condition, &mut self.rng)
            });
            if !is_lost {
                let spread = self.rng.u64(..TIGHTNESS_NS);
                self.post(arrival + spread, receiver, datagram.clone());
            }
        }
    }

    fn post(&mut self, arrival: u64, receiver: Option<usize>, datagram: Rc<[u8]>) {
        if self.rng.u8(..MISCHIEF) == 0 {
            let (mut copy, later) =
                (datagram.to_vec(), 1 + self.rng.u64(..20 * nanos(self.setup.parameters.max_delay)));
            let place = self.rng.usize(..copy.len());
            copy[place] ^= self.rng.u8(..2);
            self.under_way.insert((arrival + later, self.datagrams + 1), (receiver, copy.into()));
        }
        self.datagrams += 2;
        self.under_way.insert((arrival, self.datagrams), (receiver, datagram));
    }
}
