mod learning;
mod sharing;

use std::time::{Duration, Instant};

use takt_dds::EndpointData;
use takt_model::{Excess, Nanos, Stream};

use super::{FlowReport, Hold, Ledger, Observation};
use crate::discovery::{Gate, Verdict};
use crate::events::{Event, Pair};
use crate::flows::Rules;
use crate::measure::Measurements;
use crate::testing::{MockCnc, alive, gone, hinted, options, reader, reliable, traffic, with, writer};
use crate::uni::Reservations;
use crate::{flow_info, streams};

const BRAKE: &str = "Brake-192.0.2.11-192.0.2.10-7411";

struct Bench {
    ledger: Ledger,
    cnc: MockCnc,
    started: Instant,
    now: Instant,
    measurements: Measurements,
    sequence: u32,
}

/// How a writer on ZCU1 sends to the CCU.
#[derive(Clone, Copy)]
struct Sending {
    every_ms: u64,
    burst: u32,
    size: u32,
    datagram_bytes: u32,
}

impl Default for Sending {
    fn default() -> Self {
        Self { every_ms: 100, burst: 1, size: 68, datagram_bytes: 1400 }
    }
}

impl Bench {
    fn new(statics: Vec<Stream>, cnc: MockCnc) -> Self {
        Self::with_flags(statics, cnc, "")
    }

    fn with_flags(statics: Vec<Stream>, cnc: MockCnc, flags: &str) -> Self {
        let (now, options) = (Instant::now(), options(flags));
        let reservations = Reservations::new("cuc".to_owned(), now, Duration::from_secs(1), &options);
        let ledger = Ledger::new(Rules::default(), statics, reservations, &options);
        with(
            Self { ledger, cnc, started: now, now, measurements: Measurements::default(), sequence: 0 },
            Self::compare,
        )
    }

    fn of(endpoints: impl IntoIterator<Item = EndpointData>) -> Self {
        with(Self::new(Vec::new(), MockCnc::new()), |bench| bench.see(endpoints.into_iter().map(alive)))
    }

    fn see(&mut self, events: impl IntoIterator<Item = Event>) {
        self.ledger.handle_events(events.into_iter().collect(), self.now).unwrap();
        self.push();
    }

    fn compare(&mut self) {
        self.ledger.compare(self.cnc.scenario(), self.now);
        self.push();
    }

    /// Identification takes 1 µs, and each request 10 µs.
    fn push(&mut self) {
        self.now += Duration::from_micros(1);
        self.ledger.note_requests_ready(self.now);
        while let requests @ [_, ..] = &self.ledger.next_requests()[..] {
            self.now += Duration::from_micros(10);
            let replies = requests.iter().map(|request| (request.clone(), self.cnc.handle(request)));
            self.ledger.handle_replies(replies, self.now);
        }
    }

    fn send(&mut self, topic: &str, sending: Sending, seconds: u64) {
        let ends = ["192.0.2.11:40000", "192.0.2.10:7411"].map(|end| end.parse().unwrap());
        let began = self.now;
        for millis in (0..1000 * seconds).step_by(sending.every_ms as usize) {
            self.now = began + Duration::from_millis(millis);
            for _ in 0..sending.burst {
                self.sequence += 1;
                let guid = writer(11, topic).guid;
                for datagram in traffic::datagrams(guid, self.sequence, sending.size, sending.datagram_bytes)
                {
                    self.measurements.add_rtps(ends, &datagram, self.now - self.started).unwrap();
                }
            }
            if millis % 200 == 0 {
                self.observe();
            }
        }
        self.now = began + Duration::from_secs(seconds);
    }

    fn observe(&mut self) {
        let now = self.now;
        self.measurements.sweep(now - self.started);
        self.ledger.follow_plain_flows(&self.measurements, now).unwrap();
        self.ledger.observe(&self.measurements, now, Observation::Live);
        self.push();
        self.now = now;
    }

    fn set_rules(&mut self, text: &str) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        self.ledger.set_rules(Rules::read(file.path()).unwrap(), self.now).unwrap();
        self.push();
    }

    fn serve_with_agent(&mut self) {
        self.ledger.set_agents(["ZCU1".to_owned()].into());
        self.compare();
    }

    /// The only one that the CNC holds.
    fn stream(&self) -> &Stream {
        assert_eq!(self.cnc.streams.len(), 1, "{:?}", self.ledger.flow_reports());
        self.cnc.streams.values().next().unwrap()
    }

    fn flow(&self, topic: &str) -> FlowReport {
        self.ledger.flow_reports().into_iter().find(|flow| flow.topic == topic).unwrap()
    }

    fn hold(&self) -> (Hold, Verdict) {
        (self.first_flow().network_first.unwrap().state, self.ledger.verdict(brake()))
    }

    fn first_flow(&self) -> FlowReport {
        self.ledger.flow_reports().remove(0)
    }
}

fn pair(topic: &str) -> [EndpointData; 2] {
    [writer(11, topic), reader(10, topic)]
}

/// A pair that announces neither a period nor a size.
fn unknown(topic: &str) -> [EndpointData; 2] {
    let silent = |data: &mut EndpointData| (data.qos.deadline, data.max_sample_bytes) = (Duration::MAX, None);
    [with(writer(11, topic), silent), reader(10, topic)]
}

#[test]
fn a_pair_becomes_a_stream_until_one_end_goes() {
    let mut bench = Bench::of([hinted(writer(11, "Brake"), "tsn.priority=7;"), reader(10, "Brake")]);
    let expected = serde_json::json!({
        "name": BRAKE, "talker": "ZCU1", "listeners": ["CCU"], "frame_bytes": 250, "min_frame_bytes": 98,
        "period_ns": 1_000_000, "max_latency_ns": 1_000_000, "time_aware": false, "priority": 7,
        "udp": {"source": "192.0.2.11:0", "destination": "192.0.2.10:7411"}, "owner": "cuc",
        "excess": "demote", "figures": "assumed",
    });
    assert_eq!(serde_json::to_value(&bench.cnc.streams[BRAKE]).unwrap(), expected);
    let flow = bench.first_flow();
    assert_eq!((flow.stream.as_deref(), flow.reason), (Some(BRAKE), None));
    assert_eq!(flow.answer.unwrap().entry.name, BRAKE);
    let timing = flow.timing.unwrap();
    assert_eq!((timing.identify_ns, timing.total_ns), (Nanos(1_000), Some(Nanos(11_000))));
    bench.see([gone(reader(10, "Brake"))]);
    assert_eq!((bench.cnc.streams.len(), bench.ledger.flow_count(), bench.ledger.groups.len()), (0, 0, 0));
}

#[test]
fn a_reliable_reader_gets_a_second_member_only_where_there_is_a_second_path() {
    let mut bench = Bench::of([writer(11, "Brake"), reliable(reader(10, "Brake"))]);
    assert_eq!((bench.cnc.streams[BRAKE].redundancy, bench.cnc.streams[BRAKE].frames), (2, 2));
    bench.see([alive(hinted(writer(11, "Brake"), "tsn.redundancy=1"))]);
    assert_eq!(bench.cnc.streams[BRAKE].redundancy, 1);
    bench.see([alive(writer(11, "Brake"))]);
    assert_eq!(bench.cnc.streams[BRAKE].redundancy, 2);
    bench.cnc.network.as_mut().unwrap().links.remove(2);
    bench.compare();
    assert_eq!(bench.cnc.streams[BRAKE].redundancy, 1);
}

#[test]
fn flows_to_one_port_share_a_stream_that_keeps_its_name() {
    let mut bench = Bench::of(pair("Brake"));
    let fast = hinted(writer(11, "Angle"), "tsn.period_ns=250000;tsn.size=100;tsn.priority=6");
    bench.see([alive(fast), alive(reader(10, "Angle"))]);
    assert_eq!(bench.cnc.names(), [BRAKE]);
    let stream = &bench.cnc.streams[BRAKE];
    assert_eq!((stream.frames, stream.frame_bytes, stream.period_ns), (2, 282, Nanos(250_000)));
    assert_eq!(stream.priority, Some(6));
    bench.see([gone(writer(11, "Brake"))]);
    assert_eq!(bench.cnc.streams[BRAKE].frames, 1);

    let own_port = with(reader(10, "rt/a b"), |data| data.unicast = vec!["192.0.2.10:7500".parse().unwrap()]);
    bench.see([alive(writer(11, "rt/a b")), alive(own_port)]);
    assert_eq!(bench.cnc.names(), [BRAKE, "rt_a_b-192.0.2.11-192.0.2.10-7500"]);
}

#[test]
fn a_stream_has_room_for_the_acknowledgements_that_share_its_port() {
    let mut bench = Bench::of(pair("Brake"));
    bench.see([alive(writer(10, "Command")), alive(reliable(reader(11, "Command")))]);
    assert_eq!(bench.cnc.streams[BRAKE].frames, 2);
    bench.see([gone(writer(10, "Command"))]);
    assert_eq!(bench.cnc.streams[BRAKE].frames, 1);
}

#[test]
fn a_best_effort_flow_says_why() {
    let cases = [
        (with(writer(11, "A"), |data| data.qos.deadline = Duration::MAX), "no period"),
        (with(writer(11, "A"), |data| data.max_sample_bytes = None), "no size"),
        (writer(10, "A"), "within one host"),
        (writer(99, "A"), "no station has an ip that the talker announces (192.0.2.99)"),
        (hinted(writer(11, "A"), "tsn.size=4000000000"), "its stream would be invalid: frames"),
    ];
    for (writer, cause) in cases {
        let bench = Bench::of([writer, reader(10, "A")]);
        let flow = bench.first_flow();
        assert!(flow.reason.as_ref().unwrap().contains(cause), "{flow:?}");
        assert!(flow.stream.is_none() && bench.cnc.streams.is_empty());
    }
}

#[test]
fn flows_wait_for_a_network() {
    let mut bench = Bench::new(Vec::new(), with(MockCnc::new(), |cnc| cnc.network = None));
    bench.see(pair("Brake").map(alive));
    assert_eq!(bench.first_flow().reason.unwrap(), "waiting for the CNC to have a network");
    bench.cnc = MockCnc::new();
    bench.compare();
    assert_eq!((bench.cnc.names(), bench.first_flow().reason), (vec![BRAKE], None));
}

#[test]
fn static_flows_are_requested_if_they_suit_the_network() {
    let mut cameras = streams::read_static("../examples/cameras.toml".as_ref()).unwrap();
    cameras[1].talker = "Cam9".to_owned();
    let bench = Bench::new(cameras, MockCnc::new());
    assert_eq!(bench.cnc.names(), ["flow7"]);
    let reports = bench.ledger.static_reports();
    assert!(reports[0].answer.is_some() && reports[0].reason.is_none());
    assert!(reports[1].reason.as_ref().unwrap().contains("unknown node \"Cam9\""));
}

#[test]
fn an_exported_flow_reserves_its_stream_before_and_after_its_applications() {
    let endpoints =
        [hinted(writer(11, "Brake"), "tsn.vid=9;tsn.jitter_ns=80000"), reliable(reader(10, "Brake"))];
    let first = Bench::of(endpoints.clone());
    let xml = flow_info::export(&first.ledger.flow_reports()).unwrap();
    let mut second = Bench::of([]);
    second.ledger.import(flow_info::parse(xml.as_bytes()).unwrap());
    for events in [Vec::new(), endpoints.clone().map(alive).into(), endpoints.map(gone).into()] {
        second.see(events);
        assert_eq!(second.cnc.streams, first.cnc.streams);
        assert_eq!(flow_info::export(&second.ledger.flow_reports()).unwrap(), xml);
    }
    second.ledger.import(Vec::new());
    second.push();
    assert!(second.cnc.streams.is_empty());
}

#[test]
fn after_any_history_the_cnc_holds_what_a_fresh_start_would_ask_for() {
    let unnamed = |cnc: MockCnc| {
        let streams = cnc.streams.into_values().map(|stream| with(stream, |stream| stream.name.clear()));
        with(streams.collect::<Vec<_>>(), |all| all.sort_by_key(|s| (s.talker.clone(), s.listeners.clone())))
    };
    for seed in 0..20 {
        let (mut rng, mut bench) = (fastrand::Rng::with_seed(seed), Bench::of([]));
        let mut endpoints = std::collections::BTreeMap::new();
        for _ in 0..80 {
            let (host, topic) = (rng.u8(10..14), ["A", "B", "C"][rng.usize(..3)]);
            let endpoint = if rng.bool() { writer(host, topic) } else { reader(host, topic) };
            let endpoint = if rng.bool() { reliable(endpoint) } else { endpoint };
            bench.cnc.busy_for = rng.usize(..3);
            match rng.u8(..10) {
                0 => bench.compare(),
                1 => bench.cnc.streams.clear(),
                2..5 => bench.see(endpoints.remove(&endpoint.guid).map(gone)),
                _ => {
                    endpoints.insert(endpoint.guid, endpoint.clone());
                    bench.see([alive(endpoint)]);
                }
            }
        }
        bench.cnc.busy_for = 0;
        bench.compare();
        assert!(!bench.cnc.streams.is_empty());
        assert_eq!(unnamed(bench.cnc), unnamed(Bench::of(endpoints.into_values()).cnc), "seed {seed}");
    }
}

fn brake() -> Pair {
    Pair { writer: writer(11, "Brake").guid, reader: reader(10, "Brake").guid }
}

#[test]
fn readers_in_one_multicast_group_share_one_tree() {
    const TREE: &str = "Brake-192.0.2.11-239.255.0.9-7900";
    let grouped = |host, has_unicast: bool| {
        with(reader(host, "Brake"), |data| {
            data.multicast = vec!["239.255.0.9:7900".parse().unwrap()];
            data.unicast.extend(has_unicast.then_some(std::net::SocketAddr::from(([192, 0, 2, host], 7411))));
        })
    };
    let mut bench = Bench::of([writer(11, "Brake"), grouped(10, true)]);
    assert_eq!(bench.cnc.names(), [BRAKE]);
    bench.see([alive(grouped(12, false)), alive(grouped(13, true))]);
    assert_eq!(bench.cnc.names(), [TREE]);
    assert_eq!(
        (bench.cnc.streams[TREE].listeners.join(" "), bench.cnc.streams[TREE].frames),
        ("CCU ZCU2 ZCU3".into(), 1)
    );
    let xml = flow_info::export(&bench.ledger.flow_reports()).unwrap();
    let imported =
        with(Bench::of([]), |other| other.ledger.import(flow_info::parse(xml.as_bytes()).unwrap()));
    assert_eq!(with(imported, Bench::push).cnc.streams, bench.cnc.streams);
    bench.see([gone(grouped(12, false)), gone(grouped(13, true))]);
    assert_eq!(bench.cnc.names(), [BRAKE]);
}

#[test]
fn a_pair_is_listed_as_unmatched_until_its_qos_changes() {
    let elsewhere = with(reader(10, "Brake"), |data| data.qos.partitions = vec!["body".to_owned()]);
    let mut bench = Bench::of([writer(11, "Brake"), elsewhere.clone()]);
    let reason = "no common partition: the writer is in the default one, and the reader in [\"body\"]";
    assert_eq!(bench.ledger.unmatched_reports()[0].reason, reason);
    bench.see([alive(reader(10, "Brake"))]);
    assert_eq!((bench.cnc.names(), bench.ledger.unmatched_reports().len()), (vec![BRAKE], 0));
    bench.see([alive(elsewhere)]);
    assert_eq!((bench.cnc.streams.len(), bench.ledger.unmatched_reports().len()), (0, 1));
}

#[test]
fn after_a_restart_a_shared_stream_stays_as_it_is_whichever_flow_returns_first() {
    let before = with(Bench::of(pair("Brake")), |bench| bench.see(pair("Angle").map(alive))).cnc;
    let streams = before.streams.clone();
    let mut bench = Bench::new(Vec::new(), before);
    for topic in ["Angle", "Brake"] {
        bench.see(pair(topic).map(alive));
        assert_eq!(bench.cnc.streams, streams);
    }
    bench.see([gone(writer(11, "Brake"))]);
    assert_eq!(bench.cnc.streams[BRAKE].frames, 1);
}

#[test]
fn a_backup_takes_the_names_that_the_active_cuc_has_chosen() {
    let mut backup = with(Bench::of([]), |bench| bench.ledger.set_active(false));
    ["Angle", "Brake"].into_iter().for_each(|topic| backup.see(pair(topic).map(alive)));
    assert!(backup.cnc.streams.is_empty());
    backup.cnc = with(Bench::of(pair("Brake")), |bench| bench.see(pair("Angle").map(alive))).cnc;
    backup.compare();
    assert_eq!((backup.first_flow().stream.as_deref(), backup.first_flow().reason), (Some(BRAKE), None));
    backup.ledger.set_active(true);
    backup.now += Duration::from_secs(2);
    backup.compare();
    assert_eq!(backup.cnc.names(), [BRAKE]);
}

fn held(flags: &str, edit: impl FnOnce(&mut MockCnc)) -> Bench {
    let bench =
        Bench::with_flags(Vec::new(), with(MockCnc::new(), edit), &format!("--network-first {flags}"));
    with(bench, |bench| bench.see(pair("Brake").map(alive)))
}

#[test]
fn a_match_is_held_until_the_switches_confirm_or_the_time_is_up() {
    let [mut confirmed, mut late] =
        [(); 2].map(|()| held("--hold-limit 3", |cnc| cnc.switches_answer = false));
    confirmed.ledger.expire_holds(confirmed.now + Duration::from_millis(2900));
    assert_eq!((confirmed.hold(), confirmed.ledger.next_released()), ((Hold::Waiting, Verdict::Hold), None));
    confirmed.cnc.switches_answer = true;
    confirmed.compare();
    late.ledger.expire_holds(late.now + Duration::from_secs(3));
    for (mut bench, hold) in [(confirmed, Hold::Confirmed), (late, Hold::TimedOut)] {
        assert_eq!((bench.hold(), bench.ledger.next_released()), ((hold, Verdict::Introduce), Some(brake())));
    }
}

#[test]
fn the_operator_chooses_what_a_refusal_does() {
    assert_eq!(held("", |cnc| cnc.room = 0).hold(), (Hold::Refused, Verdict::Introduce));
    assert_eq!(held("--on-refusal block --max-mbps 1", |_| ()).hold(), (Hold::Blocked, Verdict::Hold));
    let mut bench = held("--on-refusal block", |cnc| cnc.room = 0);
    bench.ledger.expire_holds(bench.now + Duration::from_secs(60));
    assert_eq!(bench.hold(), (Hold::Blocked, Verdict::Hold));
    bench.cnc.room = 1;
    bench.cnc.network.as_mut().unwrap().sync_error_ns.0 += 1;
    bench.compare();
    assert_eq!(bench.hold(), (Hold::Confirmed, Verdict::Introduce));
}

#[test]
fn a_writer_that_restarts_is_held_for_the_whole_time_again() {
    let mut bench = held("--hold-limit 3", |cnc| cnc.switches_answer = false);
    bench.now += Duration::from_secs(2);
    bench.see([gone(writer(11, "Brake")), alive(writer(11, "Brake"))]);
    for (seconds, hold) in [(2, Hold::Waiting), (3, Hold::TimedOut)] {
        bench.ledger.expire_holds(bench.now + Duration::from_secs(seconds));
        assert_eq!(bench.hold().0, hold);
    }
}

#[test]
fn a_flow_that_gets_no_stream_is_not_held() {
    let mut bench = held("", |cnc| cnc.network = None);
    assert_eq!(bench.hold(), (Hold::Waiting, Verdict::Hold));
    bench.see([alive(with(writer(11, "Brake"), |data| data.max_sample_bytes = None))]);
    assert_eq!(bench.hold(), (Hold::NotNeeded, Verdict::Introduce));
}
