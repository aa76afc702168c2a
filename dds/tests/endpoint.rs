//! The endpoint's API on loopback. Its server never answers, so its own writers and readers are all that match.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::net::UdpSocket;
use std::sync::mpsc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteArray;
use takt_dds::endpoint::{Durability, Error, History, Key, Options, Participant, Protection, Qos, Topic};

const PATIENCE: Duration = Duration::from_secs(60);

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// An allocator cannot be written without it. This one only counts, and passes each call on.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn participant() -> (Participant, UdpSocket) {
    let (silent, mut options) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Options::default());
    options.servers.push(silent.local_addr().unwrap());
    (Participant::new(&options).unwrap(), silent)
}

fn reliable(depth: usize) -> Qos {
    Qos::default().reliable().history(History::KeepLast(depth))
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Scan<const N: usize> {
    sensor: u32,
    points: ByteArray<N>,
}

fn allocations_with<const N: usize>(qos: &Qos) -> (u64, u64) {
    let (participant, _server) = participant();
    let topic = Topic::<Scan<N>>::new("Scan", "Scan", N + 12).keyed_by(|scan| Key::unbounded(&scan.sensor));
    let (count, counts) = mpsc::sync_channel(1_000);
    let _listener =
        participant.listener(&topic, qos, move |_, _| count.send(ALLOCATIONS.get()).unwrap()).unwrap();
    let writer = participant.writer(&topic, qos).unwrap();
    let (mut in_write, mut in_reader) = (0, Vec::new());
    for sensor in 0..300 {
        let before = ALLOCATIONS.get();
        writer.write(&Scan { sensor, points: ByteArray::new([1; N]) }).unwrap();
        in_write += ALLOCATIONS.get() - before;
        in_reader.push(counts.recv_timeout(PATIENCE).unwrap());
    }
    (in_write, in_reader[299] - in_reader[0])
}

#[test]
fn no_sample_allocates_in_the_writer_or_before_the_callback() {
    for qos in [Qos::default(), reliable(3)] {
        assert_eq!(allocations_with::<100>(&qos), (0, 0));
        assert_eq!(allocations_with::<5_000>(&qos), (0, 0));
    }
    let before = ALLOCATIONS.get();
    drop(std::hint::black_box(Box::new(1)));
    assert_eq!(ALLOCATIONS.get(), before + 1);
}

#[test]
fn what_is_left_out_is_refused_with_its_reason() {
    let ((participant, _server), topic) = (participant(), Topic::<u32>::new("T", "T", 8));
    for (qos, reason) in [
        (Qos::default().history(History::KeepAll), "history: keep-all has no bound"),
        (reliable(1).durability(Durability::Persistent), "durability: no sample outlives its writer"),
        (reliable(1).durability(Durability::Transient), "durability: no sample outlives its writer"),
        (
            Qos::default().durability(Durability::TransientLocal),
            "durability: transient-local needs reliability",
        ),
        (reliable(0), "the history's depth: must be from 1 to 65536, not 0"),
        (Qos::default().priority(8), "priority: must be from 1 to 7, not 8"),
        (Qos::default().deadline(Duration::ZERO), "deadline: must be from 1µs"),
    ] {
        for error in [participant.writer(&topic, &qos).err(), participant.reader(&topic, &qos).err()] {
            assert!(error.as_ref().is_some_and(|error| error.to_string().starts_with(reason)), "{error:?}");
        }
    }
    for (topic, place) in [(("", 8), "name"), (("T", 0), "size"), (("T", 64 << 20), "lower the depth")] {
        let error =
            participant.writer(&Topic::<u32>::new(topic.0, "T", topic.1), &reliable(100)).err().unwrap();
        assert!(error.to_string().contains(place), "{error}");
    }
}

#[test]
fn a_sample_above_its_size_is_an_error_and_the_history_stays() {
    let ((participant, _server), topic) = (participant(), Topic::<String>::new("T", "T", 14));
    let qos = reliable(1).durability(Durability::TransientLocal);
    let writer = participant.writer(&topic, &qos).unwrap();
    writer.write(&"brake".to_owned()).unwrap();
    assert!(matches!(writer.write(&"brakes".to_owned()), Err(Error::TooLarge { bytes: 15, declared: 14 })));
    let late = participant.reader(&topic, &qos).unwrap();
    assert_eq!(
        late.take_within(PATIENCE).map(|(text, info)| (text, info.writer)),
        Some(("brake".into(), writer.guid()))
    );
}

#[test]
fn what_does_not_decode_or_fit_is_counted_and_dropped() {
    let (participant, server) = participant();
    let reader = participant.reader(&Topic::<String>::new("T", "T", 20), &reliable(9)).unwrap();
    let writer = participant.writer(&Topic::<Vec<u8>>::new("T", "T", 9_000), &reliable(9)).unwrap();
    server.send_to(b"no RTPS", reader.address()).unwrap();
    for bytes in [&b"\xff\xfe\0"[..], &[b'a'; 40], &[b'a'; 4_000], b"good\0"] {
        writer.write(&bytes.to_vec()).unwrap();
    }
    assert_eq!(reader.take_within(PATIENCE).unwrap().0, "good");
    let counters = reader.counters();
    assert_eq!((counters.received, counters.undecodable, counters.too_large, counters.lost), (1, 2, 2, 0));
}

#[test]
fn a_reader_keeps_the_last_of_each_instance() {
    let (participant, _server) = participant();
    let topic = Topic::<(u8, u32)>::new("T", "T", 12).keyed_by(|sample| Key::fixed(&sample.0));
    let (reader, writer) = (
        participant.reader(&topic, &reliable(2)).unwrap(),
        participant.writer(&topic, &reliable(9)).unwrap(),
    );
    [1, 2, 1, 1, 1].into_iter().zip(1..).for_each(|sample| writer.write(&sample).unwrap());
    assert!(writer.wait_for_acknowledgments(PATIENCE));
    assert_eq!(Vec::from_iter(std::iter::from_fn(|| Some(reader.take()?.0))), [(2, 2), (1, 4), (1, 5)]);
    assert_eq!(reader.counters().overwritten, 2);
}

#[tokio::test]
async fn without_a_cuc_samples_flow_and_the_status_says_so() {
    let ((participant, _server), topic) = (participant(), Topic::<u32>::new("T", "T", 8));
    let period = Duration::from_millis(5);
    let mut reader = participant.reader(&topic, &reliable(1).partition("chassis")).unwrap();
    let apart = participant.reader(&topic, &reliable(1).partition("cabin")).unwrap();
    let writer = participant.writer(&topic, &reliable(1).partition("cha*").deadline(period)).unwrap();
    let status = writer.status();
    assert_eq!((status.protection, status.matched()), (Protection::BestEffort, 1));
    assert_eq!(status.reason, "there is no CUC: no discovery server answers");
    assert_eq!(status.mismatches, [(apart.guid(), "they have no common partition".to_owned())]);
    let release = writer.next_release(Duration::ZERO).unwrap();
    assert_eq!(release.time_ns % 5_000_000, 0);
    let write = async {
        tokio::time::sleep_until(release.write_by.into()).await;
        writer.write(&7).unwrap();
    };
    assert_eq!(tokio::join!(reader.recv(), write).0.0, 7);
    drop(reader);
    assert!(writer.wait_for_status(PATIENCE, |status| status.matched() == 0).is_ok());
}
