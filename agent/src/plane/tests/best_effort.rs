use takt_model::MacAddress;

use super::bench::*;

const BROADCAST: MacAddress = MacAddress([0xff; 6]);

/// How many copies each station gets of one frame.
fn reach(bench: &mut Bench, station: usize, destination: MacAddress) -> [usize; STATIONS] {
    bench.send(station, vec![plain(address(station), destination)]);
    std::array::from_fn(|station| bench.take(station).len())
}

#[test]
fn a_broadcast_reaches_each_station_once_whichever_cable_is_cut() {
    let mut bench = Bench::new();
    for cut in [None, Some(0), Some(1), None, Some(2), Some(3)] {
        for (place, link) in bench.network.links.iter_mut().enumerate() {
            link.down = cut == Some(place);
        }
        bench.wire();
        // What was learnt before the cut must not send this the old way.
        assert_eq!(reach(&mut bench, ZCU1, address(CCU))[CCU], 1);
        assert_eq!(reach(&mut bench, CCU, BROADCAST), [0, 1, 1, 1, 1, 1]);
    }
    assert_eq!(reach(&mut bench, CCU, MacAddress([1, 0x80, 0xc2, 0, 0, 0x0e])), [0; STATIONS]);
}

#[test]
fn addresses_are_learnt_up_to_a_limit_and_age() {
    let mut bench = Bench::new();
    assert_eq!(reach(&mut bench, CCU, address(ZCU1)), [0, 1, 1, 1, 1, 1]);
    assert_eq!(reach(&mut bench, ZCU1, address(CCU)), [1, 0, 0, 0, 0, 0]);
    let stranger = |number: u16| MacAddress([6, 0, 0, 0, (number >> 8) as u8, number as u8]);
    for number in 0..1100 {
        bench.send(ZCU1, vec![plain(stranger(number), address(CCU))]);
        bench.run_for(PERIOD);
    }
    assert_eq!(bench.take(CCU).len(), 1100);
    assert_eq!(reach(&mut bench, CCU, stranger(0)), [0, 1, 0, 0, 0, 0]);
    assert_eq!(reach(&mut bench, CCU, stranger(1099)), [0, 1, 1, 1, 1, 1]);
    bench.run_for(300 * SECOND);
    assert_eq!(reach(&mut bench, CCU, stranger(0)), [0, 1, 1, 1, 1, 1]);
}

#[test]
fn a_burst_enters_at_the_speed_of_its_link() {
    let mut bench = Bench::running(&example(DIRECT));
    bench.send(CAM1, vec![plain(address(CAM1), address(CCU)); 210]);
    assert_eq!((bench.plane.room(CAM1), bench.take(CCU).len(), bench.plane.room(CAM1)), (814, 210, 1024));
    assert!(bench.mirrored.array_windows().all(|[before, after]| after - before == 123_040));
}

#[test]
fn a_slower_link_overflows_and_a_flood_leaves_a_stream_alone() {
    let mut bench = Bench::new();
    reach(&mut bench, CAM1, BROADCAST);
    bench.send(CCU, vec![plain(address(CCU), address(CAM1)); 210]);
    // While the burst arrives, 21 frames leave and 64 are queued.
    assert_eq!((bench.take(CAM1).len(), bench.plane.counters.overflows.get()), (85, 125));

    bench.commit(&example(DIRECT), Default::default());
    for station in [2, ZCU3] {
        bench.send(station, vec![plain(address(station), BROADCAST); 1000]);
    }
    bench.talk(1..21);
    assert!(bench.numbers().ends_with(&Vec::from_iter(1..21)));
}
