//! Typed samples between Takt's endpoint on the CCU and each stock stack, in both directions.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use takt_dds::endpoint::{Durability, History, Key, Participant, Protection, Qos, Topic};
use takt_dds::w2rp::W2rp;
use takt_tests::StockServer;

use crate::*;

const PATIENCE: Duration = Duration::from_secs(90);
const KEYS: u32 = 3;
const BYTES_WITHOUT_TEXT: usize = 29;

/// `examples/fastdds/reading.hpp`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Reading {
    sensor: u32,
    value: f64,
    count: u32,
    text: String,
}

trait Sample: Serialize + DeserializeOwned + PartialEq + Send + 'static {
    const IS_KEYED: bool = true;
    /// What makes the stock application use this type.
    const FLAG: &str = "";

    fn topic(name: &str, bytes: usize) -> Topic<Self>;
    fn numbered(count: u32, bytes: usize) -> Self;
    fn count(&self) -> u32;
}

impl Sample for Reading {
    fn topic(name: &str, bytes: usize) -> Topic<Self> {
        Topic::<Self>::new(name, &format!("{name}_Reading"), bytes)
            .keyed_by(|reading| Key::fixed(&reading.sensor))
    }

    fn numbered(count: u32, bytes: usize) -> Self {
        let text = ('a'..='z').cycle().skip(count as usize).take(bytes - BYTES_WITHOUT_TEXT).collect();
        Self { sensor: count % KEYS, value: f64::from(count) / 2.0, count, text }
    }

    fn count(&self) -> u32 {
        self.count
    }
}

/// ROS 2's `std_msgs/String`, which has no key.
impl Sample for String {
    const IS_KEYED: bool = false;

    fn topic(name: &str, bytes: usize) -> Topic<Self> {
        Topic::new(&format!("rt/{name}"), "std_msgs::msg::dds_::String_", bytes)
    }

    fn numbered(count: u32, bytes: usize) -> Self {
        format!("{} {count} {}", count % KEYS, Reading::numbered(count, bytes).text)
    }

    fn count(&self) -> u32 {
        self.split(' ').nth(1).unwrap().parse().unwrap()
    }
}

/// ROS 2's `test_msgs/KeyedString`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct KeyedString {
    key: String,
    value: String,
}

impl Sample for KeyedString {
    const FLAG: &str = "--keyed-type";

    fn topic(name: &str, bytes: usize) -> Topic<Self> {
        Topic::<Self>::new(&format!("rt/{name}"), "test_msgs::msg::dds_::KeyedString_", bytes)
            .keyed_by(|sample| Key::unbounded(&sample.key))
    }

    fn numbered(count: u32, bytes: usize) -> Self {
        let Reading { sensor, text, .. } = Reading::numbered(count, bytes);
        Self { key: sensor.to_string(), value: format!("{count} {text}") }
    }

    fn count(&self) -> u32 {
        self.value.split(' ').next().unwrap().parse().unwrap()
    }
}

struct Meeting<'a> {
    vehicle: &'a Vehicle,
    participant: Participant,
    stack: Stack,
    /// How the stock application finds its peers.
    discovery: &'a str,
}

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    station: IpAddr,
    is_reliable: bool,
    bytes: usize,
    /// So many must follow each other.
    samples: usize,
}

const BEST_EFFORT: Case =
    Case { name: "BestEffort", station: ZCU2, is_reliable: false, bytes: 101, samples: 5 };
/// ZCU1 and the CCU lose a fifth of what they send each other.
const LOSSY: Case = Case { name: "Lossy", station: ZCU1, is_reliable: true, bytes: 70, samples: 40 };
/// Above the largest datagram, so every stack uses RTPS fragments.
const FRAGMENTED: Case = Case { name: "Fragmented", bytes: 70_001, samples: 8, ..LOSSY };
const RELIABLE: Case = Case { name: "Reliable", station: ZCU2, samples: 5, ..LOSSY };

impl Case {
    fn qos(self) -> Qos {
        let qos = Qos::default().history(History::KeepLast(400)).instances(KEYS as usize);
        if self.is_reliable { qos.reliable() } else { qos }
    }

    /// Fast DDS hands samples over instance by instance, so only those of one key must be in order.
    fn is_met_by(self, counts: &[u32]) -> bool {
        let mut sorted = counts.to_vec();
        sorted.sort_unstable();
        let is_whole = |first: &[u32]| !self.is_reliable || first.is_sorted_by(|a, b| a + 1 == *b);
        sorted.get(..self.samples).is_some_and(is_whole)
            && (0..KEYS)
                .all(|key| counts.iter().filter(|&count| count % KEYS == key).is_sorted_by(|a, b| a < b))
    }

    fn check(self, counts: &[u32]) {
        assert!(self.is_met_by(counts), "{}: {counts:?}", self.name);
    }
}

/// The counts of the readings that a stock reader has printed. Each must be intact.
fn counts_of(reader: &Application, bytes: usize) -> Vec<u32> {
    let lines = reader.0.lines();
    let readings = lines.iter().filter_map(|line| Some((line, line.split_once("reading ")?.1)));
    let count = |(line, rest): (&String, &str)| {
        let count: u32 = rest.split(' ').next().unwrap().parse().unwrap();
        assert_eq!(
            rest,
            format!("{count} sensor {} text {}", count % KEYS, bytes - BYTES_WITHOUT_TEXT),
            "{line}"
        );
        count
    };
    readings.map(count).collect()
}

impl Meeting<'_> {
    fn start<T: Sample>(&self, role: &str, topic: &str, case: Case, more: &str) -> Result<Application> {
        let reliable = if case.is_reliable { "--reliable" } else { "" };
        let flags = format!(
            "--topic {topic} --keys {KEYS} --size {} {reliable} {more} {} {}",
            case.bytes,
            self.discovery,
            T::FLAG
        );
        self.vehicle.start(case.station, self.stack, &format!("{role} {flags}"))
    }

    fn both_ways<T: Sample>(&self, case: Case) -> Result<()> {
        let [to, from] = ["To", "From"].map(|way| format!("{}{way}Takt", case.name));
        let reader = self.participant.reader(&T::topic(&to, case.bytes), &case.qos())?;
        let writer = self.participant.writer(&T::topic(&from, case.bytes), &case.qos())?;
        let _stock_writer = self.start::<T>("writer", &to, case, "--depth 400 --interval-ms 50")?;
        let stock_reader = self.start::<T>("reader", &from, case, "--depth 400")?;
        writer.wait_for_status(PATIENCE, |status| status.matched() == 1).ok().context("no match")?;
        for count in 1..1_500 {
            writer.write(&T::numbered(count, case.bytes))?;
            std::thread::sleep(Duration::from_millis(50));
            if case.is_met_by(&counts_of(&stock_reader, case.bytes)) {
                break;
            }
        }
        case.check(&counts_of(&stock_reader, case.bytes));
        let taken = std::iter::from_fn(|| reader.take_within(PATIENCE)).take(case.samples);
        let intact = taken
            .map(|(sample, _)| (sample == T::numbered(sample.count(), case.bytes)).then(|| sample.count()));
        case.check(&intact.collect::<Option<Vec<_>>>().context("a sample is damaged")?);
        assert!(case.station != ZCU1 || writer.counters().repairs > 0, "nothing was lost");
        Ok(())
    }

    /// Of twelve samples, the last two of each instance.
    fn late_joiners<T: Sample>(&self, expected: &[u32]) -> Result<()> {
        let qos = RELIABLE.qos().durability(Durability::TransientLocal);
        let writer = self
            .participant
            .writer(&T::topic("OldFromTakt", 70), &qos.clone().history(History::KeepLast(2)))?;
        (1..=12).try_for_each(|count| writer.write(&T::numbered(count, 70)))?;
        let flags = "--transient-local --depth 2 --count 12 --interval-ms 1";
        let mut stock_writer = self.start::<T>("writer", "OldToTakt", RELIABLE, flags)?;
        let mut stock_reader =
            self.start::<T>("reader", "OldFromTakt", RELIABLE, "--transient-local --depth 20")?;
        stock_writer.0.wait_for("wrote 12")?;
        let topic = T::topic("OldToTakt", 70);
        let (reader, volatile) =
            (self.participant.reader(&topic, &qos)?, self.participant.reader(&topic, &RELIABLE.qos())?);
        let taken = std::iter::from_fn(|| reader.take_within(PATIENCE)).take(expected.len());
        assert_eq!(Vec::from_iter(taken.map(|(sample, _)| sample.count())), expected);
        stock_reader.0.wait_for_count("reading ", expected.len())?;
        let mut counts = counts_of(&stock_reader, 70);
        counts.sort_unstable();
        assert_eq!(counts, expected);
        assert!(volatile.take_within(Duration::from_millis(200)).is_none());
        stock_writer.0.stop()?;
        reader.wait_for_status(PATIENCE, |status| status.matched() == 0).ok().context("the match stays")?;
        drop(writer);
        stock_reader.0.wait_for(" unmatched 0 ").map(drop)
    }
}

fn all_cases<T: Sample>(stack: Stack, history: &[u32]) -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (_takt, wire) = (vehicle.up("")?, Wire::record(vehicle, "backbone")?);
        vehicle.lose(ZCU1, CCU, 20)?;
        let meeting = Meeting { vehicle, participant: vehicle.join(CCU, DISCOVERY)?, stack, discovery: "" };
        std::thread::scope(|scope| {
            let meeting = &meeting;
            let cases = [BEST_EFFORT, LOSSY, FRAGMENTED]
                .map(|case| scope.spawn(move || meeting.both_ways::<T>(case)));
            meeting.late_joiners::<T>(history)?;
            cases.into_iter().try_for_each(|case| case.join().unwrap())
        })?;
        let faulty = format!("ip.src == {CCU} && udp && !icmp && (!rtps || _ws.malformed)");
        let capture = wire.stop()?;
        assert_eq!(capture.values(&faulty, "_ws.expert.message")?, [""; 0]);
        // Stacks that hash a key differently would still deliver, but mix the instances up.
        let hashes = |sender: IpAddr| {
            let filter = format!("ip.src == {sender} && !icmp && rtps.sm.wrEntityId.entityKind == 0x02");
            let lines = capture.values(&filter, "rtps.guid")?;
            let hashes = lines.iter().flat_map(|line| line.split_terminator(',')).map(str::to_owned);
            anyhow::Ok(BTreeSet::from_iter(hashes))
        };
        let (own, stock) = (hashes(CCU)?, hashes(ZCU2)?);
        assert_eq!(own.len(), if T::IS_KEYED { KEYS as usize } else { 0 });
        // The others send no hashes, or, as ROS 2 does for a string, one of their own making.
        assert!(own == stock || !matches!(stack, FastDds32), "{own:?} and {stock:?}");
        Ok(())
    })
}

const LAST_TWO_OF_EACH: [u32; 6] = [7, 8, 9, 10, 11, 12];

#[test]
fn with_fast_dds_2_9() -> Result<()> {
    all_cases::<Reading>(FastDds29, &LAST_TWO_OF_EACH)
}

#[test]
fn with_fast_dds_3_2() -> Result<()> {
    all_cases::<Reading>(FastDds32, &LAST_TWO_OF_EACH)
}

#[test]
fn with_cyclone_0_10() -> Result<()> {
    all_cases::<Reading>(Cyclone010, &LAST_TWO_OF_EACH)
}

#[test]
fn with_cyclone_11() -> Result<()> {
    all_cases::<Reading>(Cyclone11, &LAST_TWO_OF_EACH)
}

#[test]
fn with_ros_2() -> Result<()> {
    all_cases::<String>(Ros2, &[11, 12])
}

#[test]
fn with_ros_2_and_keys() -> Result<()> {
    all_cases::<KeyedString>(Ros2, &LAST_TWO_OF_EACH)
}

fn without_a_cuc(meeting: &Meeting, reason: &str) -> Result<()> {
    meeting.both_ways::<Reading>(RELIABLE)?;
    let status = meeting.participant.writer(&Reading::topic("Alone", 70), &Qos::default())?.status();
    assert_eq!(
        (status.protection, status.reason),
        (Protection::BestEffort, format!("there is no CUC: {reason}"))
    );
    Ok(())
}

#[test]
fn by_multicast() -> Result<()> {
    in_a_vehicle(|vehicle| {
        [FastDds29, FastDds32, Cyclone11].into_iter().try_for_each(|stack| {
            let meeting = Meeting {
                vehicle,
                participant: vehicle.join(CCU, "")?,
                stack,
                discovery: "--simple --lease-ms 2000",
            };
            without_a_cuc(&meeting, "discovery is by multicast")?;
            // The applications were killed, so only their leases end their matches.
            let reader =
                meeting.participant.reader(&Reading::topic("ReliableToTakt", 70), &Qos::default())?;
            reader
                .wait_for_status(PATIENCE, |status| status.matched() == 0)
                .ok()
                .context("the match stays")
                .map(drop)
        })
    })
}

fn through(server: StockServer, stack: Stack) -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _server = StockServer::start(server.command(0, DISCOVERY.parse()?)?)?;
        let meeting = Meeting { vehicle, participant: vehicle.join(CCU, DISCOVERY)?, stack, discovery: "" };
        without_a_cuc(&meeting, "the discovery server is a stock one")
    })
}

#[test]
fn through_the_stock_server_2_9() -> Result<()> {
    through(StockServer::FastDds29, FastDds29)
}

#[test]
fn through_the_stock_server_3_2() -> Result<()> {
    through(StockServer::FastDds32, FastDds32)
}

#[test]
fn a_stock_reader_receives_w2rp_samples() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _takt = vehicle.up("")?;
        vehicle.lose(ZCU1, CCU, 20)?;
        let (participant, period) = (vehicle.join(CCU, DISCOVERY)?, Duration::from_millis(200));
        let writer = participant.writer(
            &Reading::topic("View", 20_000),
            &Qos::default().deadline(period).w2rp(W2rp::default()),
        )?;
        let start = |(stack, station, is_reliable)| {
            let meeting = Meeting { vehicle, participant: participant.clone(), stack, discovery: "" };
            meeting.start::<Reading>(
                "reader",
                "View",
                Case { station, is_reliable, bytes: 20_000, ..LOSSY },
                "",
            )
        };
        let readers = [(FastDds29, ZCU1, true), (FastDds32, ZCU1, true), (FastDds32, ZCU2, false)].map(start);
        let readers: Vec<_> = readers.into_iter().collect::<Result<_>>()?;
        let mut counts = 1..;
        eventually("five samples at each reader", || {
            writer.wait_for_release(Duration::ZERO)?;
            writer.write(&Reading::numbered(counts.next().unwrap(), 20_000))?;
            Ok(readers.iter().all(|reader| counts_of(reader, 20_000).len() >= 5).then_some(()))
        })?;
        assert!(writer.counters().repairs > 0);
        Ok(())
    })
}
