use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::forecast::Progress;
use super::model::{Channel, Link, Outcome, Protocol, simulate};
use super::{Feedback, Outlook, Pace, Sender, Step, W2rp, Warning};
use crate::endpoint::clock::Now;
use crate::endpoint::matching::Match;
use crate::endpoint::receiving::{Incident, Receiving, Sink};
use crate::endpoint::{Error, SampleInfo};
use crate::wire::Datagram;
use crate::{ByteOrder, Data, DataFrag, EntityId, Guid, NackFrag, SequenceNumber, Submessage};

const MS: Duration = Duration::from_millis(1);
const CHANNEL: crate::Channel = crate::Channel { reader: EntityId::UNKNOWN, writer: EntityId([3; 4]) };

/// One fragment in each millisecond, an SRTT of 2.5, and a deadline of 100.
fn settings() -> (W2rp, Pace) {
    let settings = W2rp { fragment_bytes: 100, shaping: MS, ..W2rp::default() };
    (settings, settings.pace(500, 100 * MS).unwrap())
}

fn nack(highest: u32, missing: &[u32]) -> NackFrag {
    NackFrag::about(CHANNEL, SequenceNumber(1), 1..highest + 1, |number| missing.contains(&number), 0)
}

fn sender(fragments: usize) -> (Sender, Instant) {
    let ((settings, pace), now) = (settings(), Instant::now());
    let mut sender = Sender::new(Guid::from([4; 16]), Feedback::EachFragment, settings, pace);
    sender.begin(1, 100 * fragments, pace, now);
    (sender, now)
}

fn number(step: Option<Step>) -> Option<u32> {
    step.map(|step| if let Step::Fragment { number, .. } = step { number } else { 0 })
}

fn run(link: Link, samples: u32) -> Outcome {
    simulate(&Channel::default(), &[link], samples, 1).unwrap()[0]
}

#[test]
fn repairs_go_round_behind_the_guard_and_time_outs_take_the_oldest() {
    let (mut sender, start) = sender(5);
    let mut at = |ms: u32, reply: Option<NackFrag>| {
        reply.inspect(|reply| sender.handle_nack_frag(reply, start + ms * MS));
        number(sender.step(start + ms * MS))
    };
    assert_eq!([at(0, None), at(0, None), at(1, None), at(2, None)], [Some(1), None, Some(2), Some(3)]);
    // The circle ends its turn before it repairs the second.
    assert_eq!([at(3, Some(nack(3, &[2]))), at(4, None), at(5, None)], [Some(4), Some(5), Some(2)]);
    // This NACK left before the repair came, and the fifth has not timed out.
    assert_eq!(at(6, Some(nack(4, &[2]))), None);
    assert_eq!([at(8, None), at(9, None)], [Some(5), Some(2)]);
    // Behind the guard a NACK counts again, and goes before the older time-out.
    assert_eq!(at(12, Some(nack(4, &[2]))), Some(2));
    assert_eq!(at(13, Some(nack(5, &[]))), None);
    assert!(!sender.is_busy());
}

#[test]
fn no_reply_makes_a_writer_faster() {
    let (mut rng, (mut sender, start)) = (fastrand::Rng::with_seed(3), sender(40));
    let mut sent = Vec::new();
    for now in (0..5_000).map(|step| start + step * MS / 10) {
        if rng.u8(..) == 0 {
            sender.begin(1, 4_000, settings().1, now);
        }
        let base = rng.choice([0, 1, 7, u32::MAX - 300]).unwrap();
        sender.handle_nack_frag(
            &NackFrag::about(CHANNEL, SequenceNumber(1), base..base + 256, |_| true, 0),
            now,
        );
        sent.extend(sender.step(now).map(|_| now));
    }
    assert!(sent.len() > 400 && sent.is_sorted_by(|a, b| *a + MS <= *b));
}

#[test]
fn a_hopeless_sample_is_abandoned_before_its_deadline() {
    let (mut sender, start) = sender(60);
    let mut warnings = Vec::new();
    for ms in 0..=100 {
        warnings.extend(sender.review(start + ms * MS).map(|warning| (warning.outlook, ms)));
        sender.step(start + ms * MS);
        sender
            .handle_nack_frag(&nack(sender.highest().min(ms + 1), &Vec::from_iter(1..=60)), start + ms * MS);
    }
    assert_eq!(warnings, [(Outlook::Unlikely, 34), (Outlook::Hopeless, 41)]);
    assert!(!sender.is_busy());
}

#[test]
fn the_forecast_goes_by_the_success_rate() {
    let outlook =
        |arrived, missing| Progress { age: 49 * MS, arrived, missing, open: 0 }.outlook(settings().1);
    // By the error rate, as the paper prints it, these two would be the other way round.
    assert_eq!((outlook(45, 15), outlook(10, 30)), (None, Some(Outlook::Unlikely)));
    assert_eq!(outlook(8, 52), Some(Outlook::Hopeless));
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_numbers() {
    let error = Error::w2rp(W2rp::default().pace(100_000, 100 * MS).unwrap_err()).to_string();
    let numbers = "100000 bytes are 125 fragments of 800, which take 175ms with one every 1.4ms";
    assert_eq!(error, format!("W2RP: {numbers}; the deadline of 100ms has room for 71"));
    assert!(W2rp { fragment_bytes: 2_000, ..W2rp::default() }.pace(1, MS).is_err());
    assert_eq!(Pace::from_hints(settings().1.to_hints().as_bytes(), 100 * MS), Some(settings().1));
}

#[derive(Default)]
struct Taken(Vec<Vec<u8>>, Vec<(u64, Outlook)>);

impl Sink for Taken {
    fn deliver(&mut self, payload: &[u8], _: &SampleInfo) {
        self.0.push(payload.to_vec());
    }

    fn count(&mut self, _: Incident, _: u64) {}

    fn warn(&mut self, warning: Warning) {
        self.1.push((warning.sequence, warning.outlook));
    }

    fn reply(&mut self, _: &[u8], _: SocketAddr) {}
}

#[test]
fn only_whole_and_timely_samples_are_delivered() {
    let (writer, start) = (Guid::from([3; 16]), Instant::now() + 1_000 * MS);
    let (mut reader, mut taken) = (Receiving::new(Guid::from([4; 16]), 400), Taken::default());
    reader.set_matches(vec![Match {
        pace: Some(settings().1),
        ..Match::of_takt(writer, ([192, 0, 2, 1], 1).into())
    }]);
    // When it comes, its sample and when that was written, the sample's bytes, the fragment's size and number.
    let fragments = [
        (1u32, (1, 0u32), &[1; 200][..], 100, 1),
        (2, (1, 0), &[9; 200], 100, 1),
        (3, (1, 0), &[9; 300], 100, 2),
        (4, (1, 0), &[9; 200], 104, 2),
        (5, (1, 4), &[9; 200], 100, 2),
        (6, (1, 0), &[1; 200], 100, 2),
        (7, (1, 0), &[1; 200], 100, 2),
        // Its second half is late.
        (101, (2, 100), &[2; 200], 100, 1),
        (201, (2, 100), &[2; 200], 100, 2),
        // It is overtaken, and its rest is stale.
        (202, (3, 200), &[3; 200], 100, 1),
        (203, (4, 203), &[4; 500], 100, 1),
        (204, (3, 200), &[3; 200], 100, 2),
        // It was late before its first fragment came.
        (320, (5, 210), &[5; 100], 100, 1),
        (321, (6, 320), &[6; 8], 8, 1),
    ];
    for (ms, (sequence, written), payload, size, number) in fragments {
        let data = Data {
            channel: CHANNEL,
            sequence: SequenceNumber(sequence),
            key_hash: None,
            alive: true,
            payload,
        };
        let mut datagram = Datagram::new(writer.prefix, ByteOrder::Little, 0);
        datagram.stamp(written * MS);
        datagram.push(&Submessage::DataFrag(DataFrag::of(&data, size, number).unwrap()));
        let now = Now { instant: start + ms * MS, ptp: 0, unix: ms * MS };
        reader.handle(datagram.bytes(), now, &mut taken);
        reader.serve(now, &mut taken);
    }
    reader.serve(Now { instant: start + 600 * MS, ptp: 0, unix: 600 * MS }, &mut taken);
    assert_eq!(taken.0, [vec![1; 200], vec![6; 8]]);
    assert_eq!(taken.1, [2, 3, 4, 5, 7].map(|sequence| (sequence, Outlook::Missed)));
}

#[test]
fn half_the_frames_may_be_lost() {
    let [ours, ideal] =
        [Protocol::W2rp, Protocol::Ideal].map(|kind| run(Link::new(kind(W2rp::default())).losing(0.5), 300));
    assert!(
        ours.miss_rate() <= 0.03 && ideal.miss_rate() <= 0.02 && ours.efficiency() >= 0.9,
        "{ours:?} {ideal:?}"
    );
    assert_eq!(ours.least_spacing, Some(W2rp::default().shaping));
    let plain = run(Link::new(Protocol::Rtps { fragment_bytes: 800, mac_retries: 0 }).losing(0.5), 100);
    let bursty =
        run(Link { burst: Some(30 * MS), ..Link::new(Protocol::W2rp(W2rp::default())).losing(0.5) }, 100);
    assert!(plain.miss_rate() > 0.1 && bursty.miss_rate() > 0.1, "{plain:?} {bursty:?}");
}

#[test]
fn a_reader_foresees_most_misses_and_a_good_channel_gives_no_warning() {
    let [good, bad] =
        [0.1, 0.8].map(|loss| run(Link::new(Protocol::W2rp(W2rp::default())).losing(loss), 100));
    assert_eq!((good.missed, good.false_warnings), (0, 0));
    assert!(bad.missed > 90 && bad.foreseen.0 == bad.missed && bad.foreseen.1 > 50 * MS, "{bad:?}");
}

#[test]
fn bitmaps_work_past_256_fragments() {
    let link =
        Link { sample_bytes: 1_000_000, deadline: 3_000 * MS, ..Link::new(Protocol::W2rp(W2rp::default())) };
    let outcome = run(link.losing(0.3), 3);
    assert!(outcome.missed == 0 && outcome.efficiency() > 0.98, "{outcome:?}");
}
