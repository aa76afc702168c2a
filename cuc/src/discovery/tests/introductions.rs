//! Who hears of whom, and when.

use takt_dds::Submessage;

use super::*;

fn brake() -> (EndpointData, EndpointData, Pair) {
    let (writer, reader) = (writer(11, "Brake"), reader(10, "Brake"));
    let pair = Pair { writer: writer.guid, reader: reader.guid };
    (writer, reader, pair)
}

#[test]
fn a_super_client_hears_of_everything_in_its_domain() {
    let (mut world, writer, reader) = World::with_pair();
    world.applications.insert(12, Application::new(of_type(participant(12), "SUPER_CLIENT")));
    world.applications.insert(14, Application::new(with(participant(14), |data| data.domain = Some(1))));
    world.run(1);
    let (later, foreign) = (super::reader(13, "Radio"), super::reader(14, "Brake"));
    world.host(13).create(&later);
    world.host(14).create(&foreign);
    world.run(1);
    assert!([&writer, &reader, &later].iter().all(|endpoint| world.knows(12, endpoint)));
    assert!(!world.knows(12, &foreign) && !world.knows(11, &foreign) && !world.knows(14, &writer));
}

#[test]
fn a_held_pair_meets_only_when_it_is_released() {
    for kind in ["CLIENT", "SUPER_CLIENT"] {
        let (mut world, (writer, reader, pair)) = (World::new(0, 0), brake());
        world.gate.held.insert(pair);
        world.host(10).create(&reader);
        world.run(1);
        world.applications.insert(11, Application::new(of_type(participant(11), kind)));
        world.host(11).create(&writer);
        world.run(1);
        assert!(!world.knows(11, &reader) && !world.knows(10, &writer), "{kind}");
        world.gate.released.extend(world.gate.held.take(&pair));
        world.run(1);
        assert!(world.knows(11, &reader) && world.knows(10, &writer) && world.gate.given_up.is_empty());
    }
}

#[test]
fn a_writer_whose_participant_knows_the_reader_cannot_be_held() {
    let (mut world, writer, reader) = World::with_pair();
    let second = with(writer, |data| data.guid.entity.0[0] = 0);
    let pair = Pair { writer: second.guid, reader: reader.guid };
    world.gate.held.insert(pair);
    world.host(11).create(&second);
    world.run(1);
    assert!(world.gate.given_up == [pair] && world.knows(10, &second));
}

#[test]
fn peers_are_introduced_in_their_own_names_and_left_to_exchange_their_endpoints() {
    let (mut world, (writer, reader, pair)) = (World::new(0, 0), brake());
    for (host, endpoint) in [(11, &writer), (10, &reader), (12, &super::reader(12, "Radio"))] {
        world.applications.insert(host, Application::new(of_cyclone(participant(host))));
        world.host(host).create(endpoint);
    }
    let authors = |world: &World, host| {
        let datagrams = world.sent.iter().filter(|(to, _)| *to == address(host));
        let envelopes = datagrams.flat_map(|(_, datagram)| takt_dds::decode(datagram).flatten());
        let data = envelopes.filter(|envelope| matches!(envelope.submessage, Submessage::Data(_)));
        BTreeSet::from_iter(data.map(|envelope| envelope.source))
    };
    world.gate.held.insert(pair);
    world.run(1);
    assert_eq!(authors(&world, 11), [server_prefix(0)].into());
    world.gate.released.extend(world.gate.held.take(&pair));
    world.run(1);
    assert_eq!(authors(&world, 11), [server_prefix(0), reader.guid.prefix].into());
    assert_eq!(authors(&world, 12), [server_prefix(0)].into());
    assert!(!world.knows(11, &reader));
}
