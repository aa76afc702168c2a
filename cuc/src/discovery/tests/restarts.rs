//! Clients that come back under the same GUID prefix.

use super::*;

impl World {
    /// Replaces whatever runs on the writer's host.
    fn start_writer(&mut self, second: u32) -> EndpointData {
        let writer = writer(11, "Brake");
        self.applications
            .insert(11, with(Application::new(participant(11)), |new| new.started = Some(second)));
        self.host(11).create(&writer);
        writer
    }

    fn with_stamped_pair(seed: u64, loss_percent: u8) -> (Self, EndpointData, EndpointData) {
        let mut world = Self::new(seed, loss_percent);
        let writer = world.start_writer(100);
        let reader = reader(10, "Brake");
        world.host(10).create(&reader);
        world.run(10);
        assert!(world.knows(10, &writer) && world.host(10).ends.is_empty());
        (world, writer, reader)
    }
}

#[test]
fn the_others_see_the_end_of_a_client_before_its_return() {
    // A station without a battery starts its clock anew.
    for (seed, second) in (0..8).zip([5, 200].into_iter().cycle()) {
        let (mut world, writer, reader) = World::with_stamped_pair(seed, 20);
        if seed >= 4 {
            let last_words = world.applications.remove(&11).unwrap().exit(world.now);
            world.deliver(11, last_words);
        }
        world.start_writer(second);
        world.run(10);
        assert!(world.knows(10, &writer) && world.knows(11, &reader), "seed {seed}");
        let ends = BTreeSet::from_iter(world.host(10).ends.clone());
        assert_eq!(ends, [participant(11).guid(), writer.guid].into(), "seed {seed}");
        assert_eq!((world.alive.len(), world.faults.len()), (2, 0), "seed {seed}");
    }
}

#[test]
fn of_two_clients_with_one_prefix_the_later_keeps_its_place() {
    let (mut world, writer, _) = World::with_stamped_pair(0, 0);
    let mut earlier = world.applications.remove(&11).unwrap();
    world.start_writer(200);
    world.run(1);
    world.host(10).ends.clear();
    world.deliver(11, earlier.transmit(world.now));
    world.run(1);
    assert_eq!(world.faults, [Misconfiguration::SharedPrefix(writer.guid.prefix).into()]);
    assert!(world.knows(10, &writer) && world.host(10).ends.is_empty());
}

#[test]
fn a_restarted_server_knows_who_has_restarted_meanwhile() {
    for has_restarted in [false, true] {
        let (mut world, writer, _) = World::with_stamped_pair(0, 0);
        let later = (world.now, SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000));
        world.server = Server::new(&options(""), Box::new(|_| address(1)), world.server.members(), later);
        if has_restarted {
            world.start_writer(200);
        }
        world.run(5);
        assert_eq!(world.host(10).ends.contains(&participant(11).guid()), has_restarted);
        assert!(world.knows(10, &writer));
    }
}
