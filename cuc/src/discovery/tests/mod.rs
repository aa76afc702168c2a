//! The server and its clients over a lossy network, in virtual time.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use takt_dds::{Change, EndpointData, EntityId, Guid, Malformed, Role};

use super::server::{Server, server_prefix};
use super::{Gate, Verdict};
use crate::events::{Event, Pair};
use crate::fault::{Fault, Misconfiguration};
use crate::limits;
use crate::testing::{Application, of_cyclone, of_type, options, participant, reader, with, writer};

mod guards;
mod introductions;
mod restarts;
mod settings;
mod types;
mod veils;

const TICK: Duration = Duration::from_millis(10);

/// Holds the pairs that a test names.
#[derive(Default)]
struct Holder {
    held: BTreeSet<Pair>,
    released: Vec<Pair>,
    given_up: Vec<Pair>,
}

impl Gate for Holder {
    fn verdict(&self, pair: Pair) -> Verdict {
        if self.held.contains(&pair) { Verdict::Hold } else { Verdict::Introduce }
    }

    fn give_up(&mut self, pair: Pair) {
        self.given_up.extend(self.held.take(&pair).inspect(|&pair| self.released.push(pair)));
    }

    fn next_released(&mut self) -> Option<Pair> {
        self.released.pop()
    }
}

struct World {
    gate: Holder,
    /// Every datagram of the server, with its receiver.
    sent: Vec<(SocketAddr, Vec<u8>)>,
    server: Server,
    applications: BTreeMap<u8, Application>,
    /// The endpoints that the server's events leave alive.
    alive: BTreeSet<Guid>,
    faults: Vec<Fault>,
    now: Instant,
    loss_percent: u8,
    rng: fastrand::Rng,
}

fn address(host: u8) -> SocketAddr {
    participant(host).metatraffic_unicast[0]
}

impl World {
    fn new(seed: u64, loss_percent: u8) -> Self {
        let now = Instant::now();
        Self {
            gate: Holder::default(),
            sent: Vec::new(),
            server: Server::new(
                &options(""),
                Box::new(|_| address(1)),
                Vec::new(),
                (now, SystemTime::UNIX_EPOCH),
            ),
            applications: BTreeMap::new(),
            alive: BTreeSet::new(),
            faults: Vec::new(),
            now,
            loss_percent,
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    /// With a writer on host 11 and a reader on host 10 that know each other.
    fn with_pair() -> (Self, EndpointData, EndpointData) {
        let (mut world, writer, reader) = (Self::new(0, 0), writer(11, "Brake"), reader(10, "Brake"));
        world.host(11).create(&writer);
        world.host(10).create(&reader);
        world.run(1);
        assert!(world.knows(11, &reader) && world.knows(10, &writer));
        (world, writer, reader)
    }

    fn host(&mut self, host: u8) -> &mut Application {
        self.applications.entry(host).or_insert_with(|| Application::new(participant(host)))
    }

    fn knows(&self, host: u8, endpoint: &EndpointData) -> bool {
        self.applications[&host].known.contains(&endpoint.guid)
    }

    fn deliver(&mut self, host: u8, datagrams: Vec<Vec<u8>>) {
        for datagram in datagrams.iter().filter(|_| self.rng.u8(..100) >= self.loss_percent) {
            self.faults.extend(self.server.handle_datagram(address(host), datagram, self.now).err());
        }
    }

    fn run(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            self.now += TICK;
            let sent = self.applications.iter_mut().map(|(&host, one)| (host, one.transmit(self.now)));
            for (host, datagrams) in sent.collect::<Vec<_>>() {
                self.deliver(host, datagrams);
            }
            if self.server.poll_timeout().is_some_and(|timeout| timeout <= self.now) {
                self.server.handle_timeout(self.now);
            }
            self.faults.extend(self.server.introduce(&mut self.gate).err());
            for (to, datagram) in self.server.transmit(self.now) {
                self.sent.push((to, datagram.clone()));
                let receiver = self.applications.iter_mut().find(|(host, _)| address(**host) == to);
                if let Some((_, receiver)) = receiver.filter(|_| self.rng.u8(..100) >= self.loss_percent) {
                    receiver.receive(&datagram);
                }
            }
            for event in self.server.take_events() {
                match event {
                    Event::Alive(endpoint) => _ = self.alive.insert(endpoint.data.guid),
                    Event::Gone(data, _) => assert!(self.alive.remove(&data.guid)),
                    Event::Subscription(..) => unreachable!(),
                }
            }
        }
    }
}

#[test]
fn under_loss_each_client_learns_its_counterparts_and_forgets_the_dead() {
    for seed in 0..8 {
        let mut world = World::new(seed, 20);
        let mut endpoints: BTreeMap<Guid, EndpointData> = BTreeMap::new();
        for step in 0..60 {
            let (host, topic) = (world.rng.u8(10..15), ["A", "B", "C", "D"][world.rng.usize(..4)]);
            let endpoint = if world.rng.bool() { writer(host, topic) } else { reader(host, topic) };
            if endpoints.remove(&endpoint.guid).is_some() {
                world.host(host).delete(&endpoint);
            } else {
                world.host(host).create(&endpoint);
                endpoints.insert(endpoint.guid, endpoint);
            }
            world.run(u64::from(step % 15 == 0));
        }
        world.run(10);
        assert!(world.alive.iter().eq(endpoints.keys()) && world.faults.is_empty(), "seed {seed}");
        for (&host, application) in &world.applications {
            let is_own = |endpoint: &EndpointData| endpoint.guid.prefix == application.data.prefix;
            for other in endpoints.values().filter(|other| !is_own(other)) {
                let mut own = endpoints.values().filter(|own| is_own(own));
                let is_counterpart = own.any(|own| own.topic == other.topic && own.role != other.role);
                assert!(!is_counterpart || world.knows(host, other), "seed {seed}");
            }
            let mut known = application.known.iter().filter(|guid| guid.entity.0[3] < 0xc0);
            assert!(known.all(|guid| endpoints.contains_key(guid)), "seed {seed}");
        }
    }
}

#[test]
fn a_client_hears_nothing_of_other_topics() {
    let (mut world, ..) = World::with_pair();
    world.host(12).create(&reader(12, "Radio"));
    world.run(1);
    assert_eq!(world.alive.len(), 3);
    assert_eq!(world.host(12).known.len(), 1, "only the server");
    assert!(!world.host(11).known.contains(&participant(12).guid()));
}

#[test]
fn a_clean_exit_is_passed_on_at_once() {
    let (mut world, writer, _) = World::with_pair();
    let last_words = world.applications.remove(&10).unwrap().exit(world.now);
    world.deliver(10, last_words);
    world.run(1);
    assert_eq!(world.alive, [writer.guid].into());
    assert_eq!((world.host(11).known.len(), world.server.participant_count()), (1, 1));
}

#[test]
fn a_silent_client_lasts_as_long_as_its_lease() {
    let (mut world, writer, reader) = World::with_pair();
    world.applications.remove(&10);
    world.run(participant(10).lease.as_secs() - 1);
    assert!(world.knows(11, &reader));
    world.run(2);
    assert!(!world.knows(11, &reader));
    assert_eq!(world.alive, [writer.guid].into());
}

#[test]
fn a_server_that_was_held_up_does_not_blame_its_clients() {
    let (mut world, ..) = World::with_pair();
    world.now += 2 * participant(10).lease;
    world.server.handle_timeout(world.now);
    assert_eq!((world.server.participant_count(), world.server.take_events().len()), (2, 0));
}

#[test]
fn a_client_is_greeted_again_only_after_it_was_cut_off() {
    let (mut world, ..) = World::with_pair();
    let server = Guid { prefix: server_prefix(0), entity: EntityId::PARTICIPANT };
    assert!(world.host(11).known.remove(&server));
    world.run(30);
    assert!(!world.host(11).known.contains(&server));
    for (loss_percent, seconds) in [(100, 25), (0, 4)] {
        world.loss_percent = loss_percent;
        world.run(seconds);
    }
    assert!(world.host(11).known.contains(&server));
}

#[test]
fn large_announcements_cross_in_fragments_under_loss() {
    for seed in 0..8 {
        let mut world = World::new(seed, 20);
        let wordy = with(participant(11), |data| data.properties = vec![("note".into(), "x".repeat(5000))]);
        world.applications.insert(11, Application::new(wordy));
        let large = with(writer(11, "Brake"), |data| data.qos.user_data = vec![7; 40_000]);
        world.host(11).create(&large);
        world.host(10).create(&reader(10, "Brake"));
        world.run(10);
        assert!(world.knows(10, &large) && world.faults.is_empty(), "seed {seed}");
        assert!(world.sent.iter().all(|(_, datagram)| datagram.len() <= 1400));
    }
}

#[test]
fn a_restarted_server_tells_its_clients_who_has_gone_meanwhile() {
    let (mut world, _, reader) = World::with_pair();
    let stays = self::reader(12, "Brake");
    world.host(12).create(&stays);
    world.run(1);
    world.applications.remove(&10);
    let later = (world.now, SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000));
    world.server = Server::new(&options(""), Box::new(|_| address(1)), world.server.members(), later);
    world.host(12).delete(&stays);
    world.run(participant(10).lease.as_secs() - 1);
    assert!(world.knows(11, &reader) && !world.knows(11, &stays));
    world.run(2);
    let known = &world.applications[&11].known;
    assert!(!known.contains(&participant(10).guid()) && known.contains(&participant(12).guid()));
    assert_eq!(world.server.members().len(), 2);
}
