//! Faulty clients, and the limits that keep them from the others.

use super::*;

#[test]
fn a_bad_announcement_is_refused_and_the_next_is_served() {
    let (mut world, writer, _) = World::with_pair();
    let renamed = with(writer.clone(), |data| data.topic = "Other".to_owned());
    let long = super::writer(11, &"x".repeat(limits::TOPIC_BYTES + 1));
    let large =
        with(super::writer(11, "Big"), |data| data.qos.user_data = vec![0; limits::ANNOUNCEMENT_BYTES]);
    let cases = [
        (reader(10, "Radio"), Malformed::Invalid("speaking for another participant").into()),
        (renamed, Malformed::Invalid("the reuse of a GUID").into()),
        (long, Fault::OverLimit("the length of a topic's name")),
        (large, Fault::OverLimit("the size of an announcement")),
    ];
    for (endpoint, fault) in cases {
        world.host(11).create(&endpoint);
        world.run(1);
        assert_eq!((std::mem::take(&mut world.faults), world.alive.len()), (vec![fault], 2));
    }
    world.host(11).write(Role::Writer, Change::sample(None, [0, 3, 0, 0].into()));
    world.host(11).create(&super::writer(11, "Good"));
    world.run(1);
    assert_eq!(world.faults, [Malformed::Truncated("a parameter list").into()]);
    assert_eq!(world.alive.len(), 3);
}

#[test]
fn a_participant_has_a_limit_on_endpoints() {
    let mut world = World::new(0, 0);
    for n in 0..=limits::ENDPOINTS_OF_PARTICIPANT {
        world.host(11).create(&writer(11, &format!("{n:03x}")));
    }
    world.run(2);
    assert_eq!(world.alive.len(), limits::ENDPOINTS_OF_PARTICIPANT);
    assert_eq!(world.faults, [Fault::OverLimit("a participant's endpoints")]);
}

#[test]
fn replies_go_to_the_sender_whatever_locator_it_announces() {
    let mut world = World::new(0, 0);
    let elsewhere = with(participant(11), |data| data.metatraffic_unicast = vec![address(99)]);
    world.deliver(11, Application::new(elsewhere).transmit(world.now));
    let receivers: BTreeSet<_> = world.server.transmit(world.now).into_iter().map(|(to, _)| to).collect();
    assert_eq!(receivers, [address(11)].into());
}

#[test]
fn a_client_that_sends_damaged_packets_disturbs_no_other() {
    let (mut world, writer, reader) = World::with_pair();
    for round in 0..1500 {
        let host = 100 + (round % 20) as u8;
        let mut faulty = Application::new(participant(host));
        faulty.create(&super::writer(host, "Brake"));
        let mut datagrams = faulty.transmit(world.now);
        for datagram in &mut datagrams {
            for _ in 0..world.rng.usize(1..4) {
                let at = world.rng.usize(..datagram.len());
                datagram[at] = world.rng.u8(..);
            }
        }
        world.deliver(host, datagrams);
    }
    assert!(world.faults.len() > 100, "{}", world.faults.len());
    let late = super::reader(12, "Brake");
    world.host(12).create(&late);
    world.run(1);
    assert!(world.knows(10, &writer) && world.knows(11, &reader));
    assert!(world.knows(12, &writer) && world.knows(11, &late));
}

#[test]
fn what_precedes_a_broken_submessage_counts() {
    let mut world = World::new(0, 0);
    let mut datagram = Application::new(participant(11)).transmit(world.now).remove(0);
    datagram.extend(b"\x80\0\0\x04????\x07\0\0\x1ccut");
    world.deliver(11, vec![datagram]);
    assert_eq!(world.faults, [Malformed::Truncated("a submessage").into()]);
    assert_eq!((world.server.participant_count(), world.server.unknown_submessages), (1, 1));
}

#[test]
fn a_locator_at_which_nobody_replies_gets_only_a_few_datagrams() {
    let (mut world, ..) = World::with_pair();
    let lasting = with(of_type(participant(99), "SUPER_CLIENT"), |data| data.lease = Duration::MAX);
    world.deliver(99, Application::new(lasting).transmit(world.now).into_iter().take(1).collect());
    world.run(120);
    let got = world.sent.iter().filter(|(to, _)| *to == address(99)).count();
    assert!(got > 0 && got <= 4, "{got}");
}

#[test]
fn a_client_that_floods_is_slowed_and_the_others_are_served() {
    let (mut world, writer, _) = World::with_pair();
    let datagram = Application::new(participant(11)).transmit(world.now).remove(0);
    world.deliver(11, vec![datagram; 3 * limits::FRAMES_A_SECOND as usize]);
    let faults = std::mem::take(&mut world.faults);
    assert!(
        faults.len() >= 1990
            && faults.iter().all(|fault| *fault == Fault::OverLimit("the rate of datagrams"))
    );
    world.host(12).create(&reader(12, "Brake"));
    world.run(1);
    assert!(world.knows(12, &writer));
}

#[test]
fn one_address_cannot_fill_the_table_of_participants() {
    let (mut world, writer, _) = World::with_pair();
    let share = limits::PARTICIPANTS / limits::ADDRESS_SHARE;
    for number in 0..=share {
        let data = with(participant(99), |data| data.prefix.0[4..].copy_from_slice(&number.to_be_bytes()));
        world.deliver(99, Application::new(data).transmit(world.now));
    }
    assert_eq!(
        (world.server.participant_count(), &world.faults[0]),
        (2 + share, &Fault::OverLimit("participants"))
    );
    world.host(12).create(&reader(12, "Brake"));
    world.run(1);
    assert!(world.knows(12, &writer));
}

#[test]
fn a_client_that_acknowledges_nothing_delays_no_other() {
    let (mut world, ..) = World::with_pair();
    world.applications.remove(&10);
    world.host(12).create(&reader(12, "Brake"));
    let writers =
        Vec::from_iter((0..200).map(|n| with(writer(11, "Brake"), |data| data.guid.entity.0[0] = n)));
    writers.iter().for_each(|writer| world.host(11).create(writer));
    world.run(1);
    assert!(writers.iter().all(|writer| world.knows(12, writer)));
}
