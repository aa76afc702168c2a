use takt_device::ChangeTime;
use takt_model::{GateEntry, Nanos};

use super::bench::*;
use crate::example::{Example, REDUNDANT, UNICAST, ring};

const AROUND: &str = "ZCU1 SW2 SW3 SW4 SW1 CCU";

#[test]
fn a_flow_loses_nothing_however_its_stream_changes() {
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bench = Bench::new();
        for round in 0..8 {
            let mut next = match random.choice([DIRECT, AROUND, REDUNDANT, ""]).unwrap() {
                "" => Example::new(ring(), &[]),
                route => example(route),
            };
            next.streams
                .iter_mut()
                .for_each(|stream| stream.frame_bytes = random.choice([100, 200]).unwrap());
            bench.run_for(random.u64(..PERIOD));
            // A commit may also come so late that its times have passed.
            let at = if random.u8(..4) == 0 { ChangeTime::default() } else { bench.soon() };
            bench.commit(&next, at);
            bench.talk(40 * round..40 * (round + 1));
        }
        let mut numbers = bench.numbers();
        numbers.dedup();
        assert_eq!(numbers, Vec::from_iter(0..320), "seed {seed}");
    }
}

#[test]
fn a_flow_is_best_effort_from_the_commit_to_the_admit_time() {
    let mut wider = example(DIRECT);
    wider.streams[0].frame_bytes = 200;
    let mut bench = Bench::running(&example(DIRECT));
    bench.talk(0..5);
    bench.commit(&wider, bench.soon());
    bench.talk(5..26);
    assert_eq!(bench.counts(), [0; 3]);
    bench.talk(26..30);
    assert_eq!((bench.numbers(), bench.counts()), ((0..30).collect(), [4, 0, 0]));
}

#[test]
fn a_stream_that_stays_keeps_its_meter_its_sequence_and_its_counters() {
    let mut bench = Bench::running(&example(REDUNDANT));
    bench.talk(0..50);
    bench.send(ZCU1, vec![sample(50), sample(51)]);
    bench.run_for(50 * MICROSECOND);
    let both = Example::new(ring(), &[REDUNDANT, UNICAST]).untagged("192.0.2.11:0", DESTINATION);
    bench.commit(&both, bench.soon());
    bench.send(ZCU1, vec![sample(999)]);
    bench.run_for(2 * PERIOD);
    bench.talk(52..100);
    assert_eq!((bench.numbers(), bench.counts()), ((0..100).collect(), [100, 1, 0]));
}

#[test]
fn frames_whose_gate_never_opens_again_still_arrive() {
    let mut deep = example(DIRECT);
    deep.streams[0].frames = 60;
    let mut closed = Example::new(ring(), &[]);
    closed.plan.ports = deep.plan.ports.clone();
    for list in &mut closed.plan.ports {
        list.entries = vec![GateEntry { gates: 1, duration_ns: Nanos(PERIOD) }];
    }
    let mut bench = Bench::running_on(takt_model::Profile::Generic, &deep);
    bench.send(ZCU1, (0..60).map(sample).collect());
    bench.run_for(PERIOD);
    bench.commit(&closed, bench.soon());
    bench.run_for(10 * MILLISECOND);
    assert!(bench.received[CCU].len() < 60, "the old lists run until the change time");
    assert_eq!(bench.numbers(), Vec::from_iter(0..60));
}

#[test]
fn a_switch_without_power_forwards_nothing_and_returns_empty() {
    let mut bench = Bench::running(&example(DIRECT));
    bench.plane.unplug(2);
    bench.talk(0..3);
    bench.plane.plug(2, &Default::default());
    bench.talk(3..5);
    assert_eq!((bench.numbers(), bench.counts()), (vec![3, 4], [0; 3]));
}
