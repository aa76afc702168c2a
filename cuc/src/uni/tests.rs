use std::time::{Duration, Instant};

use takt_model::{Nanos, RolloutState, Stream, UdpFlow};

use super::{Progress, Request, Reservations};
use crate::testing::{MockCnc, options, with};

const GRACE_SECONDS: u64 = 60;

struct Bench {
    reservations: Reservations,
    cnc: MockCnc,
    started: Instant,
}

fn stream(name: &str, owner: &str) -> Stream {
    let stream = Stream::new(name.to_owned(), "ZCU1".to_owned(), vec!["CCU".to_owned()], 100, Nanos(1000));
    with(stream, |stream| stream.owner = Some(owner.to_owned()))
}

impl Bench {
    fn new(held: impl IntoIterator<Item = Stream>) -> Self {
        Self::with_flags(held, "")
    }

    fn with_flags(held: impl IntoIterator<Item = Stream>, flags: &str) -> Self {
        let (started, mut cnc) = (Instant::now(), MockCnc::new());
        cnc.streams.extend(held.into_iter().map(|stream| (stream.name.clone(), stream)));
        let reservations =
            Reservations::new("cuc".to_owned(), started, Duration::from_secs(GRACE_SECONDS), &options(flags));
        with(Self { reservations, cnc, started }, |bench| assert_eq!(bench.compare(0), ""))
    }

    fn want(&mut self, name: &str) -> String {
        self.reservations.want(stream(name, "cuc"));
        self.push()
    }

    fn compare(&mut self, second: u64) -> String {
        let now = self.started + Duration::from_secs(second);
        self.reservations.compare(self.cnc.scenario().unwrap().streams, false, now);
        self.push()
    }

    /// Returns the changes that it sent: `+name` for a PUT and `-name` for a DELETE.
    fn push(&mut self) -> String {
        let mut sent = String::new();
        let mut queue = std::collections::VecDeque::new();
        while let Some(request) = queue.pop_front().or_else(|| {
            queue = self.reservations.next_requests().into();
            queue.pop_front()
        }) {
            self.reservations.handle_reply(&request, self.cnc.handle(&request));
            match request {
                Request::Put { stream, .. } => sent += &format!("+{}", stream.name),
                Request::Withdraw(name) => sent += &format!("-{name}"),
                Request::Refresh(_) => {}
            }
        }
        sent
    }
}

#[test]
fn only_real_changes_are_sent() {
    let mut bench = Bench::new([]);
    assert_eq!([bench.want("a"), bench.want("a"), bench.compare(1)], ["+a", "", ""]);
    bench.reservations.want(stream("brief", "cuc"));
    bench.reservations.release("brief");
    bench.reservations.release("a");
    assert_eq!(bench.push(), "-a");
}

#[test]
fn stale_streams_of_this_owner_go_after_the_grace() {
    let mut bench = Bench::new([stream("back", "cuc"), stream("stale", "cuc"), stream("theirs", "other")]);
    bench.want("back");
    assert_eq!([bench.compare(GRACE_SECONDS - 1), bench.compare(GRACE_SECONDS)], ["", "-stale"]);
    assert_eq!(bench.cnc.names(), ["back", "theirs"]);
}

#[test]
fn a_stale_stream_makes_way_for_one_with_its_addresses() {
    let udp = UdpFlow::new("192.0.2.11:0".parse().unwrap(), "192.0.2.10:7411".parse().unwrap());
    let addressed = |name| with(stream(name, "cuc"), |stream| stream.udp = Some(udp));
    let mut bench = Bench::new([addressed("old")]);
    bench.reservations.want(addressed("new"));
    assert_eq!(bench.push(), "-old+new");
}

#[test]
fn a_refused_stream_is_tried_again_only_when_there_may_be_room() {
    let mut bench = Bench::new([stream("theirs", "other")]);
    bench.cnc.room = 2;
    assert_eq!([bench.want("a"), bench.want("b"), bench.want("c"), bench.compare(1)], ["+a", "+b", "+c", ""]);
    assert_eq!(bench.reservations.obstacle("b").unwrap(), "the CNC refuses the stream: no room");
    bench.reservations.release("a");
    assert_eq!(bench.push(), "-a+b+c");
    bench.cnc.streams.remove("theirs");
    assert_eq!(bench.compare(2), "+c");
    assert_eq!(bench.cnc.names(), ["b", "c"]);
}

#[test]
fn what_the_cnc_put_off_or_lost_is_sent_again() {
    let mut bench = Bench::new([]);
    bench.cnc.busy_for = 1;
    bench.want("a");
    assert_eq!(bench.reservations.obstacle("a").unwrap(), "waiting for the CNC: busy");
    assert_eq!(bench.compare(1), "+a");
    bench.cnc.streams.clear();
    assert_eq!([bench.compare(2), bench.compare(3)], ["+a", ""]);
}

#[test]
fn a_pending_answer_is_refreshed() {
    let mut bench = Bench::new([]);
    let state = |bench: &Bench| bench.reservations.answer("a").unwrap().status.as_ref().unwrap().state;
    bench.cnc.switches_answer = false;
    bench.want("a");
    assert_eq!(state(&bench), RolloutState::Pending);
    bench.cnc.switches_answer = true;
    bench.compare(1);
    assert_eq!(state(&bench), RolloutState::Configured);
}

#[test]
fn a_change_made_while_a_request_is_on_its_way_is_not_lost() {
    let mut bench = Bench::new([]);
    let larger = with(stream("a", "cuc"), |stream| stream.frames = 2);
    bench.reservations.want(stream("a", "cuc"));
    bench.reservations.want(stream("b", "cuc"));
    let on_their_way = bench.reservations.next_requests();
    bench.reservations.want(larger.clone());
    bench.reservations.release("b");
    on_their_way
        .iter()
        .for_each(|request| bench.reservations.handle_reply(request, bench.cnc.handle(request)));
    assert_eq!(bench.push(), "-b+a");
    assert_eq!(bench.cnc.streams["a"], larger);
}

fn addressed(frames: u32) -> Stream {
    let udp = UdpFlow::new("192.0.2.11:0".parse().unwrap(), "192.0.2.10:7411".parse().unwrap());
    with(stream("a", "cuc"), |stream| (stream.udp, stream.frames) = (Some(udp), frames))
}

#[test]
fn an_inherited_stream_keeps_its_room_until_the_grace_is_over() {
    let mut bench = Bench::new([addressed(3)]);
    bench.reservations.want(addressed(1));
    bench.push();
    bench.reservations.release("a");
    assert_eq!(bench.compare(1), "");
    bench.reservations.want(addressed(2));
    bench.compare(2);
    assert_eq!((bench.cnc.streams["a"].frames, bench.reservations.progress("a")), (3, Progress::Configured));
    assert_eq!(bench.compare(GRACE_SECONDS), "+a");
    assert_eq!(bench.cnc.streams["a"].frames, 2);
}

#[test]
fn a_backup_follows_the_cnc_and_changes_nothing_until_it_takes_over() {
    let mut bench = Bench::new([stream("ended", "cuc")]);
    bench.reservations.set_active(false);
    bench.reservations.want(addressed(1));
    assert_eq!([bench.want("new"), bench.compare(GRACE_SECONDS)], ["", ""]);
    assert_eq!(bench.reservations.obstacle("a").unwrap(), "waiting for the active CUC");
    bench.cnc.streams.insert("a".to_owned(), addressed(2));
    assert_eq!(bench.compare(GRACE_SECONDS + 1), "");
    assert_eq!(
        ["a", "new"].map(|name| bench.reservations.progress(name)),
        [Progress::Configured, Progress::Pending]
    );
    bench.reservations.set_active(true);
    assert_eq!([bench.push(), bench.compare(GRACE_SECONDS + 2)], ["+new", "-ended+a"]);
    assert_eq!(bench.cnc.streams["a"].frames, 1);
}

#[test]
fn a_station_claims_no_more_than_its_limit() {
    // Each stream is 960 Mb/s.
    let mut bench = Bench::with_flags([], "--max-mbps 100 --max-mbps ZCU1=2000");
    bench.reservations.want(with(stream("other", "cuc"), |stream| stream.talker = "ZCU2".to_owned()));
    assert_eq!(["a", "b", "c"].map(|name| bench.want(name)), ["+a", "+b", ""]);
    assert_eq!(
        bench.reservations.obstacle("c").unwrap(),
        "ZCU1 would claim 2880.00 Mb/s, over its limit of 2000"
    );
    assert_eq!(["other", "c"].map(|name| bench.reservations.progress(name)), [Progress::Refused; 2]);
    bench.reservations.release("a");
    assert_eq!([bench.push(), bench.compare(1)], ["-a+c", ""]);
}

#[test]
fn changes_that_pile_up_go_in_batches() {
    let mut bench = Bench::new([]);
    (0..300).for_each(|number| bench.reservations.want(stream(&number.to_string(), "cuc")));
    assert_eq!([(); 3].map(|()| bench.reservations.next_requests().len()), [256, 44, 0]);
}
