//! An access point and its members, one beacon at a time. The seeded simulations are in the `tests` crate.

use std::time::Duration;

use crate::clock::{Master, VirtualClock};
use crate::wire::{Beacon, Invitation, Message};
use crate::{AccessPoint, Dropped, Error, Event, Key, MESSAGE_BYTES, Machine, Member, Parameters, Reason};

const MS: u64 = 1_000_000;

fn key() -> Key {
    Key::new([1; 32])
}

fn parameters() -> Parameters {
    Parameters {
        max_members: 3,
        omission_degree: 4,
        max_delay: Duration::from_millis(1),
        roads: 1,
        ..Parameters::default()
    }
}

struct Group {
    access_point: AccessPoint,
    members: Vec<Member>,
    now: u64,
    /// Every datagram.
    log: Vec<Vec<u8>>,
}

impl Group {
    fn of(count: u16) -> Self {
        let access_point = AccessPoint::new(parameters(), key(), u64::from(u32::MAX - 5)).unwrap();
        let mut group = Self { access_point, members: Vec::new(), now: MS, log: Vec::new() };
        for id in 0..count {
            group.add(id);
            group.run(40, |_, _| false);
        }
        (0..count).for_each(|id| _ = group.events(id.into()));
        group
    }

    fn add(&mut self, id: u16) {
        self.members.push(Member::new(id, key(), u32::MAX - 1));
        self.members.last_mut().unwrap().join(0, vec![id as u8]).unwrap();
    }

    /// `loses` says whether a member misses a beacon.
    fn run(&mut self, slots: usize, mut loses: impl FnMut(usize, &Beacon) -> bool) {
        for _ in 0..slots {
            self.now = self.now.max(self.access_point.poll_timeout().unwrap());
            let datagram = self.access_point.poll_transmit(self.now).unwrap();
            let Some(Message::Beacon(beacon)) = Message::open(&datagram, &key(), &mut Dropped::default())
            else {
                panic!()
            };
            self.log.push(datagram.clone());
            for (place, member) in self.members.iter_mut().enumerate() {
                if !loses(place, &beacon) {
                    member.handle(&datagram, self.now, self.now);
                }
                let reply = member.poll_transmit(self.now);
                reply.iter().for_each(|reply| self.access_point.handle(reply, self.now, self.now));
                self.log.extend(reply);
            }
        }
    }

    fn events(&mut self, place: usize) -> Vec<Event> {
        std::iter::from_fn(|| self.members[place].poll_event()).collect()
    }
}

fn message(sender: u16, byte: u8) -> Event {
    Event::Message { sender, payload: vec![byte] }
}

fn carries(beacon: &Beacon, byte: u8) -> bool {
    beacon.message.as_ref().is_some_and(|(_, payload)| *payload == [byte])
}

#[test]
fn a_message_is_repeated_only_while_someone_lacks_it() {
    for losses in 0..3 {
        let (mut group, mut sent) = (Group::of(3), 0);
        group.members[0].multicast(vec![9], u8::MAX).unwrap();
        assert_eq!(group.members[0].multicast(vec![8], 0), Err(Error::Busy));
        group.run(40, |place, beacon| {
            sent += u32::from(place == 2 && carries(beacon, 9));
            place == 2 && carries(beacon, 9) && sent <= losses
        });
        assert_eq!((sent, group.events(2)), (losses + 1, vec![message(0, 9)]));
    }
}

#[test]
fn with_too_little_resiliency_nobody_delivers_and_with_enough_the_loser_is_out() {
    for (resiliency, expected) in [
        (1, [vec![Event::Rejected(vec![9])], vec![], vec![]]),
        (4, [vec![message(0, 9)], vec![message(0, 9)], vec![Event::Out(Reason::LostMessage)]]),
    ] {
        let mut group = Group::of(3);
        group.members[0].multicast(vec![9], resiliency).unwrap();
        group.run(40, |place, beacon| place == 2 && carries(beacon, 9));
        let events = [0, 1, 2].map(|place| {
            Vec::from_iter(group.events(place).into_iter().filter(|event| !matches!(event, Event::View(_))))
        });
        assert_eq!(events, expected);
    }
}

#[test]
fn a_joiner_waits_for_a_multicast_that_began_before_it() {
    let (mut group, mut sent) = (Group::of(2), 0);
    // The next slots invite the road, and by then the multicast has begun.
    group.run(1, |_, _| false);
    while !matches!(Message::open(group.log.last().unwrap(), &key(), &mut Dropped::default()), Some(Message::Beacon(beacon)) if beacon.invitation == Invitation::Road(0))
    {
        group.run(1, |_, _| false);
    }
    group.members[0].multicast(vec![9], u8::MAX).unwrap();
    group.run(2, |place, beacon| place == 1 && carries(beacon, 9));
    group.now += 9 * MS;
    group.add(2);
    // The second member gets only the last transmission, and the joiner none.
    group.run(40, |place, beacon| {
        sent += u32::from(place == 1 && carries(beacon, 9));
        carries(beacon, 9) && (place == 2 || place == 1 && sent < 4)
    });
    let (first, joiner) = (group.events(0), group.events(2));
    assert!(
        matches!(&joiner[..], [Event::View(view), own] if view.members == [0, 1, 2] && *own == message(2, 2)),
        "{joiner:?}"
    );
    assert_eq!((&first[0], &first[1..]), (&message(0, 9), &joiner[..]));
}

#[test]
fn what_exceeds_a_limit_is_refused_with_the_reason() {
    let mut group = Group::of(3);
    group.add(3);
    group.add(4);
    group.members[4].join(1, Vec::new()).unwrap();
    group.run(40, |_, _| false);
    assert_eq!(
        [group.events(3), group.events(4)],
        [[Event::Out(Reason::Full(3))], [Event::Out(Reason::NoSuchRoad(1))]]
    );
    assert_eq!(group.members[3].multicast(vec![1], 0), Err(Error::NotInGroup));
    assert_eq!(group.members[0].multicast(vec![0; MESSAGE_BYTES + 1], 0), Err(Error::TooLarge(801)));
    let error = AccessPoint::new(Parameters { omission_degree: 32, ..parameters() }, key(), 0).err().unwrap();
    assert_eq!(error.to_string(), "OD: must be from 1 to 31, not 32");
}

#[test]
fn the_largest_beacon_fits_a_frame() {
    let widest = Parameters { max_members: 60, omission_degree: 31, ..parameters() };
    let (mut group, mut longest) = (Group::of(0), 0);
    group.access_point =
        AccessPoint::new(Parameters { sync_period: Duration::from_micros(1), ..widest }, key(), 0).unwrap();
    group.members.extend((0..60).map(|id| Member::new(id, key(), 0)));
    group.members.iter_mut().for_each(|member| member.join(0, vec![0; MESSAGE_BYTES]).unwrap());
    while group.access_point.view().members.len() < 60 {
        group.now += MS;
        group.run(1, |_, _| false);
        longest = group.log.drain(..).map(|datagram| datagram.len()).fold(longest, usize::max);
    }
    assert!((1_300..=1_472).contains(&longest), "{longest}");
}

#[test]
fn malformed_replayed_and_foreign_datagrams_are_counted_and_change_nothing() {
    let mut group = Group::of(2);
    group.members[0].multicast(vec![9], 0).unwrap();
    group.run(9, |_, _| false);
    group.events(1);
    let (before, now) = ([group.members[1].dropped(), group.access_point.dropped()], group.now);
    let beacons = group.log.iter().filter(|datagram| datagram[3] == 1).count() as u64;
    let requests = group.log.len() as u64 - beacons;
    let mut strays = [key(), Key::new([2; 32])]
        .map(|key| AccessPoint::new(parameters(), key, 77).unwrap().poll_transmit(now + 1).unwrap())
        .to_vec();
    strays.extend([b"hello".to_vec(), key().seal(b"TG\x01\x01cut short".to_vec())]);
    for datagram in group.log.iter().chain(&strays) {
        group.members[1].handle(datagram, now, now);
        group.access_point.handle(datagram, now, now);
    }
    let more = |dropped: Dropped, before: Dropped| {
        (dropped.replayed - before.replayed, dropped.foreign, dropped.malformed)
    };
    assert_eq!(
        [more(group.members[1].dropped(), before[0]), more(group.access_point.dropped(), before[1])],
        [(beacons, 2, 2), (requests, 2, 2)]
    );
    group.run(20, |_, _| false);
    assert!(group.events(1).is_empty() && group.access_point.view().members == [0, 1]);
}

#[test]
fn no_authentic_datagram_makes_a_station_panic() {
    let (mut rng, mut group) = (fastrand::Rng::with_seed(5), Group::of(3));
    for _ in 0..20_000 {
        let mut message = key().open(&group.log[group.log.len() - 1 - rng.usize(..3)]).unwrap().to_vec();
        let place = rng.usize(4..message.len());
        message[place] = rng.choice([0, 1, 2, 3, 4, 0x3f, 0xff]).unwrap();
        let (datagram, now) = (key().seal(message), group.now);
        group.access_point.handle(&datagram, now, now);
        let member = &mut group.members[rng.usize(..3)];
        member.handle(&datagram, now, now);
        if member.poll_event().is_some() || rng.u8(..) == 0 {
            *member = Member::new(member.id(), key(), rng.u32(..));
            member.join(0, vec![1]).unwrap();
        }
        group.run(1, |_, _| false);
    }
    assert!(group.members.iter().any(|member| member.dropped().malformed > 0));
}

#[test]
fn members_report_a_lost_access_point_in_time_and_join_the_next() {
    let mut group = Group::of(2);
    let lost = group.now + parameters().bounds().decision.as_nanos() as u64;
    let _ = group.members[0].poll_transmit(lost - 1);
    assert!(group.events(0).is_empty());
    (group.access_point, group.now) = (AccessPoint::new(parameters(), key(), 2).unwrap(), lost);
    group.run(1, |_, _| false);
    assert_eq!(
        [group.events(0), group.events(1)],
        [[Event::Out(Reason::Silence)], [Event::Out(Reason::Silence)]]
    );
    group.members[1].join(0, vec![7]).unwrap();
    group.run(5, |_, _| false);
    assert!(
        matches!(&group.events(1)[..], [Event::View(view), _] if view.id.epoch == 2 && view.members == [1])
    );
}

#[test]
fn the_clock_needs_one_reference_in_od_and_one_and_never_steps_back() {
    let (mut master, mut clock) = (Master::new(parameters(), u32::MAX - 3), VirtualClock::default());
    let (local, mut last) = (|time: u64| 7_000 * MS + time + time / 5_000, 0);
    for step in 1..2_000 {
        // Then comes a master that is a second behind.
        let (time, behind) = (step * 10 * MS, if step < 1_000 { 0 } else { 1_000 * MS });
        if step == 1_000 {
            master = Master::new(parameters(), 0);
            clock.forget_master();
        }
        if let Some(reference) = master.reference(time) {
            master.hear(time, 5_000 * MS + time - behind);
            (reference.number % 5 == 0)
                .then(|| clock.handle(&reference, local(time), local(time), &parameters()));
        }
        let Some(reading) = clock.read(local(time)) else { continue };
        assert!(last == 0 || (4 * MS..11 * MS).contains(&(reading - last)), "step {step}");
        let is_exact = reading.abs_diff(5_000 * MS + time - behind) < 1_000;
        assert!(is_exact || step % 1_000 < 400, "step {step}");
        assert!(clock.is_synchronized() || step % 1_000 < 400 && (step >= 1_000 || is_exact), "step {step}");
        last = reading;
    }
    assert!(last > 0);
}

#[test]
fn late_stamps_do_not_move_the_clock() {
    let (mut master, mut clock) = (Master::new(parameters(), 0), VirtualClock::default());
    let (local, mut random) = (|time: u64| 7_000 * MS + time + time / 10_000, fastrand::Rng::with_seed(1));
    for step in 1..1_000 {
        let time = step * 50 * MS;
        let reference = master.reference(time).unwrap();
        master.hear(time, time);
        // Three in five are late, by up to 200 µs.
        let late = if random.u8(..5) < 3 { random.u64(..200_000) } else { 0 };
        clock.handle(&reference, local(time) + late, local(time) + MS, &parameters());
        let error = clock.read(local(time + MS)).map(|reading| reading.abs_diff(time + MS));
        assert!(step < 70 || error.unwrap() < 50_000, "step {step}: {error:?}");
    }
}

#[test]
fn the_bounds_are_the_papers() {
    let bounds = Parameters { max_members: 3, ..Parameters::default() }.bounds();
    // (2 × 15 + 1) × 90 + 16 × 30 + 90.
    assert_eq!((bounds.round.as_millis(), bounds.multicast(15).as_millis()), (90, 3_360));
}
