//! The type lookup service.

use takt_dds::{ByteOrder, Channel, Origin, Outbox, ReliableReader, ReliableWriter, Submessage};

use super::*;

const HASH: [u8; 14] = *b"the type's own";

/// With a TypeInformation whose complete type has `HASH`.
fn announce_typed(world: &mut World, host: u8) {
    let mut payload = writer(host, "Brake").encode(ByteOrder::Little);
    let lengths = [28, 0x5000_1002, 20, 16].map(u32::to_le_bytes).concat();
    let end = payload.len() - 4;
    payload.splice(end..end, [&[0x75, 0, 32, 0][..], &lengths, &[0xf2], &HASH, &[0]].concat());
    world.host(host).write(Role::Writer, Change::sample(None, payload.into()));
}

fn request(asker: u8, addressee: &str) -> Vec<u8> {
    [
        &[0, 7, 0, 0][..],
        &[asker; 24],
        &[49, 0, 0, 0],
        b"dds.builtin.TOS.",
        addressee.as_bytes(),
        &[0xf2],
        &HASH,
    ]
    .concat()
}

/// As the first change on the channel.
fn send(world: &mut World, host: u8, channel: Channel, payload: &[u8]) {
    let mut outbox = Outbox::new(participant(host).prefix, server_prefix(0), ByteOrder::Little);
    let mut writer = ReliableWriter::new(channel, Origin::Fresh);
    writer.write(Change::sample(None, payload.into()));
    writer.transmit(world.now, &mut outbox);
    world.deliver(host, outbox.into_datagrams());
    world.run(1);
}

fn received(world: &World, host: u8, channel: Channel) -> Option<Vec<u8>> {
    let datagrams = world.sent.iter().filter(|(to, _)| *to == address(host));
    datagrams.flat_map(|(_, datagram)| takt_dds::decode(datagram)).find_map(|envelope| {
        match envelope.unwrap().submessage {
            Submessage::Data(data) if data.channel == channel => Some(data.payload.to_vec()),
            _ => None,
        }
    })
}

fn world_with_a_request() -> World {
    let mut world = World::new(0, 0);
    for host in 10..=12 {
        let data = with(participant(host), |data| (data.domain, data.looks_up_types) = (Some(0), true));
        world.applications.insert(host, Application::new(data));
    }
    world.host(10).create(&reader(10, "Brake"));
    [11, 12].into_iter().for_each(|host| announce_typed(&mut world, host));
    world.run(1);
    for host in 10..=12 {
        let mut outbox = Outbox::new(participant(host).prefix, server_prefix(0), ByteOrder::Little);
        for channel in [Channel::TYPE_REQUESTS, Channel::TYPE_REPLIES] {
            ReliableReader::new(channel, Origin::Fresh).by_the_standard().transmit(world.now, &mut outbox);
        }
        world.deliver(host, outbox.into_datagrams());
    }
    send(&mut world, 10, Channel::TYPE_REQUESTS, &request(10, &"0".repeat(33)));
    world
}

#[test]
fn a_request_goes_to_one_client_that_has_the_type_and_only_its_reply_comes_back() {
    let mut world = world_with_a_request();
    let readdressed = request(10, &("0b".repeat(12) + &"0".repeat(9)));
    assert_eq!(
        [11, 12].map(|host| received(&world, host, Channel::TYPE_REQUESTS)),
        [Some(readdressed), None]
    );
    let reply = [&request(10, "")[..28], b"type"].concat();
    for (host, expected) in [(12, None), (11, Some(reply.clone()))] {
        send(&mut world, host, Channel::TYPE_REPLIES, &reply);
        assert_eq!(received(&world, 10, Channel::TYPE_REPLIES), expected);
    }
    send(&mut world, 12, Channel::TYPE_REQUESTS, &request(10, &"0".repeat(33)));
    assert_eq!(world.faults, [Malformed::Invalid("a request for types").into()]);
}

#[test]
fn a_request_outlives_each_client_that_leaves_without_a_reply() {
    let mut world = world_with_a_request();
    for host in [11, 12] {
        assert!(received(&world, host, Channel::TYPE_REQUESTS).is_some());
        assert_eq!(received(&world, 10, Channel::TYPE_REPLIES), None);
        let last_words = world.applications.remove(&host).unwrap().exit(world.now);
        world.deliver(host, last_words);
        world.run(1);
    }
    assert!(received(&world, 10, Channel::TYPE_REPLIES).unwrap().ends_with(&[11, 0, 0, 0]));
}
