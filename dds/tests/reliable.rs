//! A writer and a reader over a network that drops, doubles and reorders, in virtual time.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant, SystemTime};

use takt_dds::{
    ByteOrder, Change, Channel, GuidPrefix, Origin, Outbox, ReliableReader, ReliableWriter, Submessage,
    decode,
};

const CHANNEL: Channel = Channel::PUBLICATIONS;

struct Pair {
    writer: ReliableWriter,
    reader: ReliableReader,
    delivered: Vec<Change>,
    in_flight: BTreeMap<(Instant, u64), Vec<u8>>,
    now: Instant,
    loss_percent: u8,
    gaps: usize,
    rng: fastrand::Rng,
}

impl Pair {
    fn new(seed: u64, loss_percent: u8) -> Self {
        Self {
            writer: ReliableWriter::new(CHANNEL, Origin::Fresh),
            reader: ReliableReader::new(CHANNEL, Origin::Fresh),
            delivered: Vec::new(),
            in_flight: BTreeMap::new(),
            now: Instant::now(),
            loss_percent,
            gaps: 0,
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    /// Sends what is due and moves to the next event. False once nothing is left to happen.
    fn step(&mut self) -> bool {
        let order = if self.rng.bool() { ByteOrder::Big } else { ByteOrder::Little };
        let [mut forth, mut back] =
            [1, 2].map(|n| Outbox::new(GuidPrefix([n; 12]), GuidPrefix([3 - n; 12]), order));
        self.writer.transmit(self.now, &mut forth);
        self.reader.transmit(self.now, &mut back);
        for datagram in [forth, back].into_iter().flat_map(Outbox::into_datagrams) {
            assert!(datagram.len() <= 1400);
            let copies = if self.rng.u8(..100) < self.loss_percent { 0 } else { 1 + self.rng.u8(..10) / 9 };
            for _ in 0..copies {
                let arrival = self.now + Duration::from_micros(self.rng.u64(100..20_000));
                self.in_flight.insert((arrival, self.rng.u64(..)), datagram.clone());
            }
        }
        let arrival = self.in_flight.keys().next().map(|&(arrival, _)| arrival);
        let events = [arrival, self.writer.poll_timeout(), self.reader.poll_timeout()];
        let Some(next) = events.into_iter().flatten().min() else { return false };
        self.now = next;
        if arrival == Some(next) {
            let (_, datagram) = self.in_flight.pop_first().unwrap();
            for envelope in decode(&datagram) {
                let submessage = envelope.unwrap().submessage;
                self.gaps += usize::from(matches!(submessage, Submessage::Gap(_)));
                match submessage {
                    Submessage::AckNack(acknack) => self.writer.handle(&acknack),
                    Submessage::NackFrag(nack) => self.writer.handle_nack_frag(&nack),
                    other => self.delivered.extend(self.reader.handle(&other)),
                }
            }
        }
        true
    }

    fn settle(&mut self) {
        assert!((0..100_000).any(|_| !self.step()), "the pair never falls silent");
        assert_eq!(self.writer.backlog(), 0);
    }
}

fn sample(key: Option<u8>, number: u32, words: usize) -> Change {
    Change::sample(key.map(|key| [key; 16]), number.to_be_bytes().repeat(words).into())
}

#[test]
fn every_change_arrives_once_and_in_order() {
    for seed in 0..30 {
        let mut pair = Pair::new(seed, [0, 20, 50][seed as usize % 3]);
        let written: Vec<_> = (0..300).map(|n| sample(None, n, pair.rng.usize(1..200))).collect();
        for change in &written {
            pair.writer.write(change.clone());
            if pair.rng.u8(..20) == 0 {
                pair.step();
            }
        }
        pair.settle();
        assert!(pair.delivered == written, "seed {seed}");
    }
}

#[test]
fn replaced_changes_become_gaps_and_the_last_of_each_key_arrives() {
    let mut gaps = 0;
    for seed in 0..30 {
        let mut pair = Pair::new(seed, 30);
        let mut latest = HashMap::new();
        for number in 0..200 {
            let key = pair.rng.u8(..12);
            let change = if pair.rng.u8(..4) == 0 {
                Change::disposal([key; 16])
            } else {
                sample(Some(key), number, 8)
            };
            latest.insert(change.key_hash, change.clone());
            pair.writer.write(change);
            assert!(pair.writer.backlog() <= 12);
            if pair.rng.u8(..4) == 0 {
                pair.step();
            }
        }
        pair.settle();
        gaps += pair.gaps;
        let received: HashMap<_, _> =
            pair.delivered.into_iter().map(|change| (change.key_hash, change)).collect();
        assert_eq!(received, latest, "seed {seed}");
    }
    assert!(gaps > 0);
}

#[test]
fn a_resumed_writer_goes_on_where_its_reader_is() {
    for seed in 0..20 {
        let mut pair = Pair::new(seed, 20);
        let written: Vec<_> = (0..10).map(|n| sample(None, n, 1)).collect();
        let (before, after) = written.split_at(seed as usize % 8);
        before.iter().for_each(|change| pair.writer.write(change.clone()));
        pair.settle();
        let later = SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        pair.writer = ReliableWriter::new(CHANNEL, Origin::Resumed(later));
        after.iter().for_each(|change| pair.writer.write(change.clone()));
        pair.settle();
        assert_eq!(pair.delivered, written, "seed {seed}");
    }
}

#[test]
fn large_changes_arrive_whole_through_fragments() {
    for seed in 0..20 {
        let mut pair = Pair::new(seed, [0, 20, 50][seed as usize % 3]);
        let mut change = |key| {
            let words = (0..pair.rng.u32(300..ReliableReader::SAMPLE_BYTES / 4)).flat_map(u32::to_be_bytes);
            Change::sample(Some([key; 16]), words.collect())
        };
        let (replaced, written): (_, Vec<_>) = (change(0), (0..8).map(change).collect());
        pair.writer.write(replaced.clone());
        pair.step();
        written.iter().for_each(|change| pair.writer.write(change.clone()));
        pair.settle();
        assert!(
            pair.delivered.strip_prefix(&[replaced]).unwrap_or(&pair.delivered) == written,
            "seed {seed}"
        );
        assert_eq!(pair.reader.buffered_bytes(), 0);
    }
}
