//! Streams that cross a channel.

use takt_model::{FailureCode, Nanos, Outcome, Plan, Scenario, Statistical, Stream, Syntax, parse};
use takt_planner::{Options, Planner, plan, verify};

const VALET: &str = include_str!("../../../examples/valet-parking.toml");

fn valet() -> Scenario {
    parse(VALET.as_bytes(), Syntax::Toml).unwrap()
}

fn like_view(name: &str, talker: &str, listener: &str, sample_bytes: u32) -> Stream {
    let mut stream = valet().streams.remove(0);
    (stream.name, stream.talker, stream.listeners) = (name.into(), talker.into(), vec![listener.into()]);
    stream.sample_bytes = Some(sample_bytes);
    stream
}

fn radio<'a>(plan: &'a mut Plan, name: &str) -> &'a mut Statistical {
    match &mut plan.streams.iter_mut().find(|entry| entry.name == name).unwrap().outcome {
        Outcome::Admitted(schedule) => schedule.statistical.as_mut().unwrap(),
        Outcome::Refused(refusal) => panic!("{name}: {}", refusal.message),
    }
}

#[test]
fn the_wired_part_is_guaranteed_and_the_whole_is_statistical() {
    let (scenario, mut plan) = (valet(), plan(&valet(), &Options::default()).unwrap());
    assert_eq!(verify(&scenario, &plan).unwrap(), []);
    let view = radio(&mut plan, "view1").clone();
    assert!(view.miss_rate.get() <= 0.01 && view.latency_ns == Nanos(100_000_000));
    for (name, first, end) in [("view1", "Server:1", "AP"), ("pose1", "AP:1", "Server")] {
        let schedule = plan.stream(name).unwrap().schedule().unwrap();
        assert_eq!((schedule.hops[0].port.as_str(), &*schedule.listeners[0].name), (first, end));
        assert!(schedule.listeners[0].latency_ns <= schedule.statistical.as_ref().unwrap().wired_latency());
    }
    assert!(plan.stream("barrier").unwrap().schedule().unwrap().statistical.is_none());
    assert_eq!(serde_json::from_str::<Plan>(&serde_json::to_string(&plan).unwrap()).unwrap(), plan);
    assert_eq!(scenario.wired(&plan).0.streams[0].period_ns, view.shaping_ns);
}

#[test]
fn the_verifier_finds_a_false_statistical_bound() {
    let sound = plan(&valet(), &Options::default()).unwrap();
    type Damage = fn(&mut Statistical);
    let damages: [(Damage, &str); 4] = [
        (|view| view.miss_rate = 1e-9.try_into().unwrap(), "of its samples may miss"),
        (|view| view.latency_ns.0 /= 2, "of its samples may miss"),
        (|view| view.airtime = 0.01.try_into().unwrap(), "more airtime than it states"),
        (|view| view.airtime = 0.5.try_into().unwrap(), "deck1: its streams take"),
    ];
    for (damage, cause) in damages {
        let mut plan = sound.clone();
        damage(radio(&mut plan, "view1"));
        let faults = verify(&valet(), &plan).unwrap();
        assert!(faults.iter().any(|fault| fault.to_string().contains(cause)), "{cause}: {faults:?}");
    }
    let mut busier = valet();
    busier.network.channels[0].arbitration_ns = Nanos(5_000_000);
    assert!(verify(&busier, &sound).unwrap()[0].cause.contains("faster than a busy channel"));
}

#[test]
fn a_channel_fills_up_and_its_streams_come_and_go_without_moving_others() {
    let (options, mut planner) = (Options::default(), Planner::new(valet().network).unwrap());
    planner.set_streams(valet().streams, &options).unwrap();
    let before = planner.plan();
    planner.take_changes();
    let direct = |number: usize| like_view(&format!("direct{number}"), "AP", "Car2", 5_000);
    let refused = (0..99)
        .map(|number| planner.admit(direct(number), &options).unwrap())
        .find_map(|entry| entry.refusal().cloned());
    let refusal = refused.unwrap();
    assert!(
        refusal.code == FailureCode::BANDWIDTH && refusal.message.contains("of the time of channel deck1"),
        "{refusal:?}"
    );
    let (scenario, full) = (planner.scenario(), planner.plan());
    assert!(full.streams.len() > 4 && full.streams[..3] == before.streams && full.ports == before.ports);
    assert_eq!(planner.take_changes().streams.len(), full.streams.len() - 3);
    assert_eq!((&scenario.streams[3], verify(&scenario, &full).unwrap()), (&direct(0), vec![]));
    assert_eq!(Planner::resume(&scenario, &full).unwrap().plan(), full);
    assert_eq!(Planner::keep(&scenario, &full, &options).unwrap().plan(), full);

    // Each replaces the stream of its name, whose airtime it may use.
    for stream in [like_view("view1", "Car2", "Car1", 9_000), like_view("direct0", "Server", "Car2", 5_000)] {
        assert!(planner.admit(stream, &options).unwrap().schedule().is_some());
        assert_eq!(verify(&planner.scenario(), &planner.plan()).unwrap(), []);
    }
    assert!(planner.remove("direct1") && planner.admit(direct(99), &options).unwrap().schedule().is_some());

    let mut narrower = scenario;
    narrower.network.channels[0].max_airtime = 0.3.try_into().unwrap();
    let kept = Planner::keep(&narrower, &full, &options).unwrap().plan();
    assert!(
        kept.streams.iter().any(|entry| entry.refusal().is_some())
            && verify(&narrower, &kept).unwrap().is_empty()
    );
}

#[test]
fn what_the_channel_cannot_carry_is_refused_with_the_numbers() {
    let mut small = like_view("small", "Server", "Car1", 100);
    small.frame_bytes = 200;
    let scenario = Scenario::new(valet().network, vec![like_view("large", "Server", "Car1", 200_000), small]);
    let plan = plan(&scenario, &Options::default()).unwrap();
    let messages = plan.streams.iter().map(|entry| &entry.refusal().unwrap().message);
    for (message, words) in messages.zip([
        "fragments within 100 ms, up to 100% of the samples would miss, and 1% may",
        "frames of 294 bytes",
    ]) {
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(verify(&scenario, &plan).unwrap(), []);
}

#[test]
fn bad_input_names_its_place() {
    for (from, to, fault) in [
        ("miss_rate = 0.01\n", "", "streams[0].miss_rate: a radio guarantees nothing"),
        ("miss_rate = 0.01", "miss_rate = 2", "write 2% as 0.02"),
        ("miss_rate = 0.01", "miss_rate = 0.01\nmax_latency_ns = '1s'", "streams[0].max_latency_ns"),
        ("listeners = [\"Car1\"]", "listeners = [\"AP\"]", "neither end is among the stations of a channel"),
        (
            "\"Car1\", \"Car2\"]",
            "\"Car1\", \"Barrier\"]",
            "network.channels[0].stations[1]: Barrier has a link",
        ),
        ("access_point = \"AP\"", "access_point = \"SW\"", "network.channels[0].access_point"),
    ] {
        let read = parse::<Scenario>(VALET.replacen(from, to, 1).as_bytes(), Syntax::Toml);
        let error = read.and_then(|scenario| scenario.validate()).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}
