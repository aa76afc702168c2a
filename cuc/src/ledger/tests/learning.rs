//! Figures from measurements, and what counted excess does to those that nobody stated.

use std::collections::HashMap;

use takt_model::{FrameCounters, Origin};

use super::*;

fn every(every_ms: u64) -> Sending {
    Sending { every_ms, ..Sending::default() }
}

fn deadline_of_100_ms() -> Bench {
    Bench::of([with(writer(11, "A"), |data| data.qos.deadline = Duration::from_millis(100)), reader(10, "A")])
}

impl Bench {
    /// `dropped` is the total of the stream's present version.
    fn count(&mut self, dropped: u64) {
        self.report(with(FrameCounters::default(), |counters| counters.dropped = dropped));
    }

    fn report(&mut self, counters: FrameCounters) {
        let all: HashMap<_, _> = self.cnc.streams.keys().map(|name| (name.clone(), counters)).collect();
        for _ in 0..4 {
            self.now += Duration::from_millis(100);
            self.ledger.handle_counters(&all, self.now, self.now);
        }
        self.push();
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.ledger.end_pauses(self.now);
        self.push();
    }
}

#[test]
fn a_measurement_with_its_margin_takes_the_place_of_an_assumption() {
    let mut bench = deadline_of_100_ms();
    assert_eq!(bench.flow("A").needs.origins.period_ns, Some(Origin::Assumed));
    bench.send("A", Sending { burst: 4, size: 600, ..every(50) }, 2);
    let FlowReport { needs, measured, .. } = bench.flow("A");
    let measured = measured.unwrap();
    assert_eq!((measured.period_ns, measured.burst, measured.size), (Some(Nanos(50_000_000)), Some(4), 600));
    assert_eq!((needs.period_ns, needs.burst, needs.size), (Some(Nanos(40_000_000)), 4, Some(691)));
    assert!(needs.origins.of_traffic().all(|origin| origin == Origin::Measured));
    assert_eq!((bench.stream().frames, bench.stream().figures), (5, Origin::Measured));
}

#[test]
fn a_stated_figure_stays_whatever_is_measured_or_dropped() {
    let mut bench =
        Bench::of([hinted(writer(11, "A"), "tsn.period_ns=100000000;tsn.size=68"), reader(10, "A")]);
    let stream = bench.stream().clone();
    bench.send("A", every(10), 2);
    bench.count(500);
    assert_eq!(*bench.stream(), stream);
    assert_eq!(bench.flow("A").warnings, ["it sends more than its stated period and size allow"]);
}

#[test]
fn room_for_further_writes_goes_into_one_period_where_short_ones_are_refused() {
    let shape_where = |fits: fn(&Stream) -> bool| {
        let mut bench = with(deadline_of_100_ms(), |bench| bench.cnc.fits = fits);
        bench.serve_with_agent();
        assert_eq!((bench.flow("A").reason, bench.flow("A").warnings), (None, Vec::new()));
        (bench.stream().period_ns, bench.stream().frames)
    };
    assert_eq!(shape_where(|_| true), (Nanos(6_250_000), 1));
    assert_eq!(shape_where(|stream| stream.period_ns > Nanos(10_000_000)), (Nanos(100_000_000), 16));
}

#[test]
fn a_rule_can_ask_for_dropping() {
    let mut bench = with(deadline_of_100_ms(), Bench::serve_with_agent);
    bench.set_rules("rules = [{topic = 'A', tsn = {excess = 'drop'}}]");
    bench.count(500);
    assert_eq!((bench.stream().excess, bench.stream().period_ns), (Excess::Drop, Nanos(100_000_000)));
}

#[test]
fn excess_over_an_assumption_withdraws_the_stream_until_it_is_measured() {
    let mut bench = deadline_of_100_ms();
    bench.count(0);
    assert_eq!(bench.cnc.streams.len(), 1);
    bench.count(1);
    bench.see([gone(reader(10, "A")), alive(reader(10, "A"))]);
    assert!(bench.cnc.streams.is_empty());
    assert!(bench.flow("A").reason.unwrap().starts_with("it has sent more than was assumed"));
    bench.send("A", every(10), 2);
    assert_eq!(bench.stream().period_ns, Nanos(8_000_000));
}

#[test]
fn excess_over_a_measurement_widens_the_stream_and_then_pauses_it_ever_longer() {
    let mut bench = Bench::of(unknown("A"));
    bench.send("A", every(10), 2);
    assert_eq!(bench.stream().frames, 2);
    bench.count(1);
    assert_eq!((bench.stream().frames, bench.stream().frame_bytes), (4, 1522));
    for (pause, frames) in [(2, 6), (4, 10), (8, 18)] {
        bench.count(1);
        bench.wait(pause - 1);
        assert!(bench.flow("A").reason.unwrap().starts_with(&format!("withdrawn for {pause} s")));
        assert!(bench.cnc.streams.is_empty());
        bench.wait(1);
        assert_eq!(bench.stream().frames, frames);
    }
    bench.count(1);
    bench.wait(3600);
    assert!(
        bench.cnc.streams.is_empty() && bench.flow("A").reason.unwrap().contains("one wider stream after")
    );
}

#[test]
fn a_rare_burst_gets_its_room_after_the_first_drop() {
    let mut bench = Bench::of(unknown("A"));
    bench.send("A", every(10), 2);
    bench.send("A", Sending { burst: 20, ..every(1000) }, 1);
    bench.send("A", every(10), 2);
    assert_eq!(bench.flow("A").needs.burst, 1);
    bench.count(15);
    bench.send("A", every(10), 3);
    bench.wait(0);
    assert!(bench.flow("A").needs.burst == 20 && bench.stream().frames > 20);
}

#[test]
fn one_larger_sample_widens_only_the_size() {
    for (size, frames, frame_bytes) in [(200, 2, 426), (2000, 2, 1522)] {
        let mut bench = Bench::of(unknown("A"));
        bench.send("A", every(10), 2);
        let counters = with(FrameCounters::default(), |counters| counters.dropped = 1);
        let all = [(bench.stream().name.clone(), counters)].into();
        bench.now += Duration::from_millis(100);
        bench.ledger.handle_counters(&all, bench.now, bench.now);
        bench.send("A", Sending { size, datagram_bytes: 65_000, ..every(1000) }, 1);
        bench.count(0);
        assert_eq!((bench.stream().frames, bench.stream().frame_bytes), (frames, frame_bytes));
    }
}

#[test]
fn a_stream_that_would_go_to_another_ethernet_address_is_withheld() {
    let mut bench = Bench::of(unknown("A"));
    bench.send("A", every(10), 2);
    let ends = ["192.0.2.11:40000", "192.0.2.10:7411"].map(|end| end.parse().unwrap());
    bench.measurements.note_dest_mac(ends, "02:00:00:00:00:98".parse().unwrap());
    bench.observe();
    assert!(bench.flow("A").warnings[0].ends_with("correct the mac of CCU") && bench.cnc.streams.len() == 1);
    bench.ledger.hear_own_devices();
    for (address, streams) in [("02:00:00:00:00:99", 0), ("03:00:00:00:00:01", 0), ("02:00:00:00:00:0a", 1)] {
        bench.measurements.note_dest_mac(ends, address.parse().unwrap());
        bench.observe();
        assert_eq!(bench.cnc.streams.len(), streams, "{:?}", bench.flow("A").reason);
    }
}

#[test]
fn a_burst_that_has_overflowed_a_queue_gets_no_stream_again_without_an_agent() {
    let mut bench =
        Bench::of([hinted(writer(11, "A"), "tsn.period_ns=100000000;tsn.size=300000"), reader(10, "A")]);
    bench.report(with(FrameCounters::default(), |counters| {
        (counters.dropped, counters.overflowed) = (90, 90)
    }));
    bench.wait(3600);
    assert!(bench.cnc.streams.is_empty() && bench.flow("A").reason.unwrap().contains("overflowed"));
    bench.serve_with_agent();
    assert_eq!(bench.flow("A").reason, None);
}

#[test]
fn a_silent_flow_holds_up_its_port_only_until_it_has_been_listened_to() {
    let mut bench = Bench::of(unknown("A").into_iter().chain(unknown("Silent")));
    bench.send("A", every(10), 2);
    assert!(bench.cnc.streams.is_empty());
    bench.send("A", every(10), 2);
    assert_eq!((bench.stream().frames, bench.stream().frame_bytes), (4, 1522));
    assert!(bench.flow("Silent").reason.unwrap().contains("too few samples"));
}

#[test]
fn a_flood_cannot_raise_a_claim_past_its_limit() {
    for (flags, limit) in [("", "limit of 100 for measured flows"), ("--max-mbps 20", "limit of 20")] {
        let mut bench = Bench::with_flags(Vec::new(), MockCnc::new(), flags);
        let elsewhere = [hinted(writer(11, "B"), "tsn.period_ns=10000000"), reader(12, "B")];
        bench.see(unknown("A").into_iter().chain(elsewhere).map(alive));
        bench.send("A", every(10), 2);
        let other = bench.flow("B").answer;
        assert_eq!(bench.cnc.streams.len(), 2);
        bench.send("A", Sending { burst: 20, size: 1000, ..every(1) }, 2);
        assert!(bench.flow("A").reason.unwrap().contains(limit));
        assert_eq!((bench.cnc.streams.len(), bench.flow("B").answer), (1, other));
    }
}

#[test]
fn samples_that_go_as_ip_fragments_get_a_stream_only_from_an_agent() {
    let mut bench = Bench::of(unknown("A"));
    bench.send("A", Sending { size: 30_000, datagram_bytes: 65_000, ..every(100) }, 2);
    assert!(bench.flow("A").reason.unwrap().starts_with("its datagrams are IP fragments"));
    bench.serve_with_agent();
    assert_eq!((bench.flow("A").reason, bench.stream().frames), (None, 27));
}

#[test]
fn plain_udp_is_a_flow_only_where_a_rule_asks_for_it() {
    let mut bench = Bench::of([]);
    let ends = ["192.0.2.11:5000", "192.0.2.10:6000"].map(|end| end.parse().unwrap());
    for tick in 0..100 {
        bench.measurements.add_other(ends, &[0xff; 200], bench.now - bench.started).unwrap();
        bench.now += Duration::from_millis(20);
        if tick == 0 {
            bench.set_rules("rules = [{topic = '*', tsn = {priority = 5}}]");
        } else if tick == 80 {
            assert_eq!(bench.ledger.flow_count(), 0);
            bench.set_rules("rules = [{topic = 'udp.6*', tsn = {}}]");
        }
        bench.observe();
    }
    assert_eq!((bench.stream().period_ns, bench.stream().frame_bytes), (Nanos(16_000_000), 291));
    bench.now += Duration::from_secs(61);
    bench.observe();
    assert!(bench.cnc.streams.is_empty());
}
