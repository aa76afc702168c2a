//! Super clients with network first.

use super::*;
use crate::discovery::veil;

/// The super client on host 11 has no writer yet, and has been shown the reader on host 10.
fn world_with_a_veil() -> (World, EndpointData, Pair) {
    let mut world = World::new(0, 0);
    let clocks = (world.now, SystemTime::UNIX_EPOCH);
    world.server = Server::new(&options("--network-first"), Box::new(|_| address(1)), Vec::new(), clocks);
    let reader = with(reader(10, "Brake"), |data| data.qos.partitions = vec!["chassis".to_owned()]);
    world.host(10).create(&reader);
    world.applications.insert(11, Application::new(of_type(participant(11), "SUPER_CLIENT")));
    world.run(1);
    assert_eq!(world.host(11).partitions[&reader.guid], [veil::PARTITION]);
    let pair = Pair { writer: writer(11, "Brake").guid, reader: reader.guid };
    world.gate.held.insert(pair);
    (world, reader, pair)
}

#[test]
fn a_later_writer_of_a_super_client_is_held() {
    let (mut world, mut reader, pair) = world_with_a_veil();
    let writer = writer(11, "Brake");
    reader.qos.partitions.push("body".to_owned());
    world.host(10).create(&reader);
    world.run(1);
    world.host(11).create(&writer);
    world.run(1);
    assert_eq!(world.host(11).partitions[&reader.guid], [veil::PARTITION]);
    assert!(!world.knows(10, &writer));
    world.gate.released.extend(world.gate.held.take(&pair));
    world.run(1);
    assert_eq!(world.host(11).partitions[&reader.guid], reader.qos.partitions);
    assert!(world.knows(10, &writer) && world.gate.given_up.is_empty());
}

#[test]
fn a_writer_in_every_partition_sees_through_the_veil_and_is_too_late() {
    let (mut world, reader, pair) = world_with_a_veil();
    world.host(11).create(&with(writer(11, "Brake"), |data| data.qos.partitions = vec!["*".to_owned()]));
    world.run(1);
    assert_eq!(world.host(11).partitions[&reader.guid], reader.qos.partitions);
    assert_eq!(world.gate.given_up, [pair]);
}
