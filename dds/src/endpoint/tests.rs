//! A writer and a reader over a network that loses, doubles and reorders, in virtual time.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::clock::Now;
use super::matching::Match;
use super::receiving::{Incident, Receiving, Sink};
use super::sending::{Frame, Sending, Wire};
use super::{Key, Options, SampleInfo, Schedule};
use crate::{Guid, Submessage};

const MS: u64 = 1_000_000;
const TICK: u64 = MS / 2;
const LARGEST: usize = 9_000;

#[derive(Default)]
struct Ends {
    /// Each with its release.
    to_reader: Vec<(Vec<u8>, Option<u64>)>,
    to_writer: Vec<Vec<u8>>,
    delivered: Vec<(u64, Vec<u8>)>,
    incidents: Vec<(Incident, u64)>,
}

impl Wire for Ends {
    fn send(&mut self, frame: Frame) -> bool {
        assert!(frame.datagram.len() <= 1_472);
        self.to_reader.push((frame.datagram.to_vec(), frame.release));
        true
    }
}

impl Sink for Ends {
    fn deliver(&mut self, payload: &[u8], info: &SampleInfo) {
        self.delivered.push((info.sequence, payload.to_vec()));
    }

    fn count(&mut self, incident: Incident, samples: u64) {
        self.incidents.push((incident, samples));
    }

    fn warn(&mut self, warning: crate::w2rp::Warning) {
        panic!("{warning:?}");
    }

    fn reply(&mut self, datagram: &[u8], _: SocketAddr) {
        assert!(datagram.len() <= 1_472);
        self.to_writer.push(datagram.to_vec());
    }
}

fn peer(byte: u8, kind: u8, is_reliable: bool) -> Match {
    let guid = Guid::from([byte, byte, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, kind]);
    Match { is_reliable, ..Match::of_takt(guid, ([192, 0, 2, byte], 7_000).into()) }
}

fn payload(number: u64) -> Vec<u8> {
    let length = [8, 1_376, 1_380, 64, LARGEST][number as usize % 5];
    (0..length).map(|place| (place as u64 * 7 + number) as u8).collect()
}

struct Pair {
    writer: Sending,
    reader: Receiving,
    ends: Ends,
    now: Now,
    rng: fastrand::Rng,
    loss_percent: u8,
    /// The release of each frame of the writer.
    releases: Vec<Option<u64>>,
    replies: usize,
}

impl Pair {
    fn new(room: (usize, usize), seed: u64) -> Self {
        Self {
            writer: Sending::new(peer(1, 2, true).guid, room, LARGEST, 1_472),
            reader: Receiving::new(peer(2, 7, true).guid, LARGEST),
            ends: Ends::default(),
            now: Now { instant: Instant::now(), ptp: 1_000 * MS, unix: Duration::ZERO },
            rng: fastrand::Rng::with_seed(seed),
            loss_percent: 0,
            releases: Vec::new(),
            replies: 0,
        }
    }

    fn connect(&mut self, reader: Match) {
        let Match { is_reliable, wants_history, .. } = reader;
        self.reader.set_matches(vec![Match { wants_history, ..peer(1, 2, is_reliable) }]);
        self.writer.set_matches(&[reader], None, self.now);
    }

    fn write(&mut self, key: u8, bytes: Vec<u8>) {
        let fill = |buffer: &mut Vec<u8>| {
            *buffer = bytes;
            Ok::<_, ()>(())
        };
        self.writer.write(Some([key; 16]), fill, self.now, &mut self.ends).unwrap();
        while self.writer.owed().is_some() {
            self.run(TICK);
        }
    }

    fn carry(&mut self, mut datagrams: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        if self.loss_percent > 0 {
            datagrams.extend(self.rng.choice(datagrams.clone()));
            self.rng.shuffle(&mut datagrams);
            datagrams.retain(|_| self.rng.u8(..100) >= self.loss_percent);
        }
        datagrams
    }

    fn run(&mut self, time: u64) {
        for _ in 0..time / TICK {
            self.writer.release(self.now, &mut self.ends);
            self.writer.serve(self.now, &mut self.ends);
            let (frames, releases): (Vec<_>, Vec<_>) =
                std::mem::take(&mut self.ends.to_reader).into_iter().unzip();
            assert!(releases.iter().flatten().all(|&release| release == self.now.ptp));
            self.releases.extend(releases);
            self.carry(frames)
                .iter()
                .for_each(|datagram| self.reader.handle(datagram, self.now, &mut self.ends));
            self.reader.serve(self.now, &mut self.ends);
            let replies = std::mem::take(&mut self.ends.to_writer);
            self.replies += replies.len();
            for datagram in self.carry(replies) {
                crate::decode(&datagram)
                    .for_each(|envelope| self.writer.handle(&envelope.unwrap(), self.now.instant));
            }
            (self.now.instant, self.now.ptp) =
                (self.now.instant + Duration::from_nanos(TICK), self.now.ptp + TICK);
        }
    }

    fn numbers(&self) -> Vec<u64> {
        assert!(
            self.ends.delivered.iter().all(|(number, bytes)| *bytes == payload(*number) || bytes.len() == 4)
        );
        self.ends.delivered.iter().map(|(number, _)| *number).collect()
    }
}

fn timed(redundant: bool) -> Match {
    let reader = peer(2, 7, true);
    let plain = Schedule::new(reader.address, 10 * MS);
    Match { schedule: Some(Schedule { offset_ns: 3 * MS, time_aware: true, redundant, ..plain }), ..reader }
}

#[test]
fn reliable_samples_come_once_whole_and_in_order() {
    for seed in 0..30 {
        let mut pair = Pair::new((400, 400), seed);
        pair.loss_percent = 30;
        pair.connect(peer(2, 7, true));
        for number in 1..=300 {
            pair.write(0, payload(number));
            pair.run(seed % 3 * TICK);
        }
        while !pair.writer.is_acknowledged() {
            pair.run(10 * MS);
            assert!(pair.now.ptp < 60_000 * MS, "seed {seed}");
        }
        assert_eq!(pair.numbers(), Vec::from_iter(1..=300), "seed {seed}");
        assert!(pair.ends.incidents.is_empty());
    }
}

#[test]
fn a_fast_writer_asks_seldom_and_a_hole_is_still_mended_at_once() {
    let mut pair = Pair::new((400, 400), 0);
    pair.connect(peer(2, 7, true));
    for number in 1..=210 {
        pair.write(0, vec![0; 4]);
        if number == 110 {
            pair.ends.to_reader.clear();
        }
        pair.run(MS);
        assert!(number == 110 || pair.numbers().last() == Some(&number), "{number}");
    }
    assert_eq!(pair.numbers(), Vec::from_iter(1..=210));
    assert!((8..16).contains(&pair.replies), "{}", pair.replies);
    assert!(!pair.writer.is_acknowledged() && pair.writer.ask(pair.now.instant));
    pair.run(TICK);
    assert!(pair.writer.is_acknowledged() && !pair.writer.ask(pair.now.instant));
}

#[test]
fn what_is_lost_or_replaced_is_counted_and_holds_nothing_up() {
    for (seed, is_reliable) in (0..20).zip([true, false].into_iter().cycle()) {
        let mut pair = Pair::new((1, 3), seed);
        pair.connect(peer(2, 7, is_reliable));
        for number in 1..=200 {
            pair.loss_percent = if (2..200).contains(&number) { 30 } else { 0 };
            pair.write((number % 3) as u8, payload(number));
            pair.run(TICK);
        }
        pair.run(2_000 * MS);
        let (numbers, lost) =
            (pair.numbers(), pair.ends.incidents.iter().map(|(_, count)| count).sum::<u64>());
        assert!(
            numbers.is_sorted_by(|a, b| a < b) && numbers.last() == Some(&200),
            "seed {seed}: {numbers:?}"
        );
        assert!(lost > 0 && numbers.len() as u64 + lost == 200, "seed {seed}");
    }
}

#[test]
fn a_late_reader_gets_the_last_of_each_instance_only_if_it_asks() {
    for (wants_history, expected) in [(true, vec![1, 7, 8, 9, 10]), (false, vec![10])] {
        let mut pair = Pair::new((2, 8), 0);
        (1..=9).zip([1, 2, 3, 2, 3, 2, 3, 2, 3]).for_each(|(number, key)| pair.write(key, payload(number)));
        pair.connect(Match { wants_history, ..peer(2, 7, true) });
        pair.write(2, payload(10));
        pair.run(500 * MS);
        assert_eq!(pair.numbers(), expected);
    }
}

#[test]
fn a_timed_stream_repairs_within_its_releases() {
    let mut pair = Pair::new((100, 100), 1);
    pair.loss_percent = 20;
    pair.connect(timed(false));
    (0..50).for_each(|_| pair.write(0, vec![0; 4]));
    pair.run(8_000 * MS);
    assert_eq!(pair.numbers(), Vec::from_iter(1..=50));
    assert!(pair.writer.counters().repairs > 0 && pair.writer.counters().missed_windows == 0);
    assert!(pair.releases.iter().all(|release| release.is_some_and(|release| release % (10 * MS) == 3 * MS)));
    assert!(pair.releases.chunk_by(|a, b| a == b).all(|frames| frames.len() <= 2));
}

#[test]
fn frer_replaces_the_protocol_but_not_for_a_stock_reader() {
    for is_takt in [true, false] {
        let mut pair = Pair::new((100, 100), 1);
        pair.connect(Match { is_takt, ..timed(true) });
        pair.run(100 * MS);
        let before = pair.replies;
        (0..20).for_each(|_| pair.write(0, vec![0; 4]));
        pair.run(500 * MS);
        assert_eq!((pair.numbers().len(), pair.replies - before), (20, if is_takt { 0 } else { 20 }));
    }
}

#[test]
fn a_thread_that_wakes_late_sends_nothing_until_a_later_window() {
    let mut pair = Pair::new((1, 1), 1);
    pair.connect(Match { is_reliable: false, ..timed(false) });
    pair.writer.write(None, |_| Ok::<_, ()>(()), pair.now, &mut pair.ends).unwrap();
    for misses in 1..=3 {
        pair.now.ptp = pair.writer.owed().unwrap().closes + 1;
        pair.writer.release(pair.now, &mut pair.ends);
        assert_eq!(
            (pair.writer.counters().missed_windows, pair.writer.take_given_up()),
            (misses, misses == 3)
        );
    }
    assert!(pair.writer.owed().is_none() && pair.ends.to_reader.is_empty());
}

#[test]
fn damaged_datagrams_stop_neither_end() {
    let mut rng = fastrand::Rng::with_seed(7);
    let mut damage = |datagram: &mut Vec<u8>| {
        let place = rng.usize(20..datagram.len().min(120));
        datagram[place] = rng.choice([0, 1, 0x7f, 0x80, 0xff, rng.clone().u8(..)]).unwrap();
    };
    let mut kinds = std::collections::HashSet::new();
    for seed in 0..300 {
        let mut pair = Pair::new((4, 8), seed);
        pair.connect(peer(2, 7, seed % 4 > 0));
        for number in 1..=20 {
            pair.write(0, payload(number));
            pair.writer.serve(pair.now, &mut pair.ends);
            for (mut datagram, _) in std::mem::take(&mut pair.ends.to_reader) {
                damage(&mut datagram);
                pair.reader.handle(&datagram, pair.now, &mut pair.ends);
            }
            pair.reader.serve(pair.now, &mut pair.ends);
            for mut datagram in std::mem::take(&mut pair.ends.to_writer) {
                damage(&mut datagram);
                for envelope in crate::decode(&datagram).flatten() {
                    kinds.insert(matches!(envelope.submessage, Submessage::NackFrag(_)));
                    pair.writer.handle(&envelope, pair.now.instant);
                }
            }
        }
        assert!(pair.ends.delivered.is_sorted_by(|a, b| a.0 < b.0), "seed {seed}");
    }
    assert_eq!(kinds.len(), 2);
}

#[test]
fn keys_are_hashed_as_the_standard_says() {
    assert_eq!(Key::fixed(&(1u8, 0x0203_0405u32)).0, [1, 0, 0, 0, 2, 3, 4, 5, 0, 0, 0, 0, 0, 0, 0, 0]);
    // MD5 of the length in four bytes, the text and its zero.
    assert_eq!(u128::from_be_bytes(Key::unbounded(&"BLUE").0), 0xcac2_17c3_1836_3f8e_f116_0eee_def9_e886);
    assert_eq!(Key::fixed(&[7u64; 3]), Key::unbounded(&[7u64; 3]));
}

#[test]
fn servers_are_read_as_fast_dds_writes_them() {
    let servers =
        |list| Options::default().with_servers(list).map(|options| format!("{:?}", options.servers));
    let list = ";192.0.2.1; 192.0.2.2:7 ;UDPv4:[192.0.2.3]:8;[::1]:9;UDPv6:[::1]";
    assert_eq!(servers(list).unwrap(), "[192.0.2.1:11811, 192.0.2.2:7, 192.0.2.3:8, [::1]:9, [::1]:11811]");
    assert!(servers("192.0.2.1:port").unwrap_err().to_string().starts_with("servers: \"192.0.2.1:port\""));
}
