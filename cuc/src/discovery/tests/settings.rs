//! Sound clients that the server cannot serve as they are set up.

use takt_dds::{ByteOrder, Channel, GuidPrefix, Outbox, SequenceNumber};

use super::*;
use crate::testing::secure_announcement;

fn datagrams(source: GuidPrefix, destination: GuidPrefix, channel: Channel, change: &Change) -> Vec<Vec<u8>> {
    let mut outbox = Outbox::new(source, destination, ByteOrder::Big);
    outbox.push_change(channel, SequenceNumber(1), change);
    outbox.into_datagrams()
}

fn announcement() -> Change {
    Change::sample(None, participant(11).encode(ByteOrder::Big).into())
}

#[test]
fn a_datagram_that_is_meant_for_another_server_is_a_fault_that_names_the_setting() {
    let client = participant(11).prefix;
    let own = server_prefix(0);
    let other = GuidPrefix([7; 12]);
    for (source, destination, fault) in [
        (client, server_prefix(2), Misconfiguration::ServerId { asked: 2, own: 0 }),
        (client, other, Misconfiguration::ServerPrefix { asked: other, own }),
        (own, own, Misconfiguration::OwnPrefix),
    ] {
        let mut world = World::new(0, 0);
        world.deliver(11, datagrams(source, destination, Channel::PARTICIPANTS, &announcement()));
        assert_eq!((world.faults, world.server.participant_count()), (vec![fault.into()], 0));
    }
}

#[test]
fn a_stranger_and_a_channel_that_the_server_lacks_are_counted() {
    let (mut world, ..) = World::with_pair();
    assert_eq!(world.server.ignored_submessages, 0);
    for (host, channel) in [(12, Channel::PUBLICATIONS), (11, Channel::TYPE_REQUESTS)] {
        world.deliver(host, datagrams(participant(host).prefix, server_prefix(0), channel, &announcement()));
    }
    assert_eq!((world.server.ignored_submessages, world.faults.len()), (2, 0));
}

#[test]
fn a_client_that_never_replies_is_reported_with_the_likely_cause() {
    let client = participant(11).prefix;
    let secure = secure_announcement(&participant(11));
    for (change, faults) in [
        (announcement(), vec![Misconfiguration::NoReply(address(11)).into()]),
        (secure, vec![Fault::Secure(client), Fault::Secure(client)]),
    ] {
        let mut world = World::new(0, 0);
        for _ in 0..3 {
            world.deliver(11, datagrams(client, server_prefix(0), Channel::PARTICIPANTS, &change));
            world.run(6);
        }
        assert_eq!(world.faults, faults);
    }
}
