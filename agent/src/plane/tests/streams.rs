use takt_device::ChangeTime;
use takt_model::{Nanos, Profile};

use super::bench::*;
use crate::example::{self, Example, REDUNDANT, ring};
use crate::plane::frame;

fn tagged(number: u32) -> Vec<u8> {
    frame::tagged(&sample(number), (2, example::address(0)), 6)
}

#[test]
fn a_flow_is_tagged_takes_its_windows_and_is_restored() {
    for (source, destination) in [(SOURCE, DESTINATION), ("[2001:db8::1]:4000", "[2001:db8::2]:7411")] {
        let mut bench = Bench::running(&Example::new(ring(), &[DIRECT]).untagged(source, destination));
        let frame = datagram(source, destination, 100, 1);
        bench.run_for(100 * MICROSECOND);
        bench.send(ZCU1, vec![frame.clone()]);
        bench.run_for(2 * PERIOD + 100 * MICROSECOND);
        // The last port opens at 600 ns, the frame takes 928 ns without its tag, and the cable 25 ns.
        assert_eq!(bench.received[CCU][0].0 % PERIOD, 600 + 928 + 25);
        assert_eq!((bench.take(CCU), bench.take(ZCU3), bench.counts()), (vec![frame], vec![], [1, 0, 0]));
    }
}

#[test]
fn only_the_flow_and_its_first_fragments_are_identified() {
    let edited = |mut frame: Vec<u8>, at: usize, value: u8| {
        frame[at] = value;
        frame
    };
    let fragment_of_ipv6 = |offset: u8| {
        let whole = edited(datagram("[::1]:4000", "[::2]:7411", 92, 0), 20, 44);
        [&whole[..54], &[17, 0, 0, offset << 3 | 1, 0, 0, 0, 0], &whole[54..]].concat()
    };
    let with_options = [&edited(sample(0), 14, 0x46)[..34], &[1; 4], &sample(0)[34..88]].concat();
    for (frame, passed) in [
        (edited(sample(0), 20, 0x20), 1),
        (edited(sample(0), 21, 185), 0),
        (edited(sample(0), 23, 6), 0),
        (with_options, 1),
        (datagram(SOURCE, "192.0.2.10:7412", 100, 0), 0),
        (datagram("192.0.2.99:4000", DESTINATION, 100, 0), 0),
        (fragment_of_ipv6(0), 1),
        (fragment_of_ipv6(1), 0),
    ] {
        let is_ipv4 = frame[12] == 8;
        let example =
            if is_ipv4 { example(DIRECT) } else { example(DIRECT).untagged("[::1]:0", "[::2]:7411") };
        let mut bench = Bench::running(&example);
        bench.send(ZCU1, vec![frame.clone()]);
        assert_eq!((bench.take(CCU), bench.counts()), (vec![frame], [passed, 0, 0]));
    }
}

#[test]
fn a_tagged_frame_needs_its_stream_and_its_port() {
    let mut bench = Bench::running(&Example::new(ring(), &[DIRECT]));
    let other = |vid, stream| frame::tagged(&sample(0), (vid, example::address(stream)), 6);
    let hidden = frame::tagged(&tagged(0), (0, example::address(0)), 6);
    bench.send(ZCU1, vec![tagged(1), other(2, 1), other(9, 0), hidden]);
    bench.send(ZCU3, vec![tagged(2)]);
    assert_eq!((bench.take(CCU), bench.plane.counters.discarded.get()), (vec![tagged(1)], 4));

    // A tag with only a priority gives none: the frame does not wait for the window of queue 6.
    bench.run_for(100 * MICROSECOND);
    bench.send(ZCU1, vec![frame::tagged(&sample(3), (0, address(CCU)), 6)]);
    bench.run_for(100 * MICROSECOND);
    assert_eq!(bench.received[CCU][0].1, sample(3));
}

#[test]
fn the_filter_drops_what_is_too_long_or_too_much() {
    let mut bench = Bench::running(&example(DIRECT));
    bench.send(ZCU1, vec![datagram(SOURCE, DESTINATION, 101, 9)]);
    // The bucket holds two and a half frames.
    bench.send(ZCU1, (0..5).map(sample).collect());
    assert_eq!((bench.numbers(), bench.counts(), bench.mirrored.len()), (vec![0, 1], [2, 4, 0], 6));
    for number in 0..1000 {
        bench.send(ZCU1, vec![sample(number)]);
        bench.run_for(PERIOD / 4);
    }
    assert_eq!(bench.numbers().len(), 252);
}

#[test]
fn a_stream_gate_lets_one_release_into_each_opening() {
    let mut network = ring();
    network.nodes[1].profile = Profile::Generic;
    let mut bench = Bench::new();
    bench.commit_edited(&Example::new(network, &[DIRECT]).timed("SW1"), ChangeTime::default(), |tables| {
        tables
            .streams
            .iter_mut()
            .filter_map(|stream| stream.filter.as_mut())
            .for_each(|filter| filter.meter = None);
    });
    bench.run_for(PERIOD);
    bench.send(ZCU1, vec![tagged(0), tagged(1)]);
    bench.run_for(PERIOD + PERIOD / 2);
    bench.send(ZCU1, vec![tagged(2)]);
    bench.run_for(PERIOD / 2);
    bench.send(ZCU1, vec![tagged(3)]);
    assert_eq!((bench.numbers(), bench.counts()), (vec![0, 3], [0, 2, 0]));
}

#[test]
fn a_full_queue_counts_against_the_stream() {
    let mut example = example(DIRECT);
    example.streams[0].frames = 100;
    let mut bench = Bench::running(&example);
    bench.run_for(100 * MICROSECOND);
    bench.send(ZCU1, (0..100).map(sample).collect());
    assert_eq!((bench.numbers(), bench.counts()), ((0..64).collect(), [100, 36, 36]));
}

#[test]
fn a_frame_that_no_window_holds_is_dropped_and_blocks_nothing() {
    let mut example = example(DIRECT);
    example.streams[0].frame_bytes = 1000;
    // A gate that overruns lets a frame of any length start.
    for (profile, numbers, dropped) in [(Profile::Generic, vec![1], 1), (Profile::Sja1110, vec![0, 1], 0)] {
        let mut bench = Bench::running_on(profile, &example);
        bench.run_for(2 * SECOND);
        bench.send(ZCU1, vec![datagram(SOURCE, DESTINATION, 1000, 0), sample(1)]);
        assert_eq!((bench.numbers(), bench.counts()), (numbers, [2, dropped, 0]));
    }
}

#[test]
fn a_redundant_stream_arrives_once_whichever_cable_is_cut() {
    for cut in 0..4 {
        let mut bench = Bench::running(&example(REDUNDANT));
        for (numbers, down) in [(0..20, false), (20..40, true), (40..60, false)] {
            bench.network.links[cut].down = down;
            bench.wire();
            bench.talk(numbers);
        }
        // The shorter way overtakes the longer when it returns.
        let mut arrived = bench.take(CCU);
        arrived.sort();
        assert!(arrived.into_iter().eq((0..60).map(sample)), "cable {cut}");
    }
}

#[test]
fn a_stall_costs_a_conforming_flow_nothing() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bench = Bench::running(&example(DIRECT));
        let mut next = 0;
        for _ in 0..5 {
            let periods = random.u32(10..200);
            let mut pile: Vec<_> = (next..next + periods).map(sample).collect();
            // Other traffic in the pile makes an even spread put the flow's frames too close together.
            let at = random.usize(..pile.len());
            pile.splice(at..at, vec![plain(address(ZCU1), address(ZCU1)); random.usize(..40)]);
            bench.stall(u64::from(periods) * PERIOD, ZCU1, pile);
            bench.run_for(PERIOD);
            bench.talk(next + periods..next + periods + 10);
            next += periods + 10;
        }
        assert!(bench.mirrored.is_sorted());
        assert_eq!(
            (bench.numbers(), bench.counts()),
            ((0..next).collect(), [next.into(), 0, 0]),
            "seed {seed}"
        );
    }
}

#[test]
fn a_stall_does_not_lift_the_rate() {
    let mut bench = Bench::running(&example(DIRECT));
    bench.stall(20 * PERIOD, ZCU1, (0..100).map(sample).collect());
    assert_eq!((bench.numbers().len(), bench.counts()), (22, [22, 78, 0]));
}

#[test]
fn no_frame_and_no_time_makes_a_switch_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut bench = Bench::running(&example(REDUNDANT).timed("SW1"));
    let seeds = [sample(0), tagged(0), datagram("[::1]:1", "[::2]:2", 100, 0)];
    for round in 0..5_000 {
        let mut frame = seeds[random.usize(..seeds.len())].clone();
        for _ in 0..random.u8(..4) {
            frame[random.usize(..60)] = random.choice([0, 17, 43, 44, 0x81, 0xff]).unwrap();
        }
        frame.truncate(random.usize(..150));
        bench.send(random.usize(..STATIONS), vec![frame]);
        bench.run_for(random.u64(..PERIOD));
        if round == 4_000 {
            bench.commit(&example(DIRECT), ChangeTime::new(Nanos(u64::MAX), Nanos(u64::MAX)));
        }
    }
    bench.take(CCU);
}
