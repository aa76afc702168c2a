//! From DDS discovery between others to flows.

use std::time::{Duration, Instant};

use takt_dds::{
    ByteOrder, Change, Channel, EndpointData, Guid, GuidPrefix, Outbox, ParticipantData, Role, SequenceNumber,
};

use super::{NONE, Wire, at, describe, read};
use crate::limits;
use crate::testing::{
    Application, hinted, of_cyclone, participant, reader, reliable, secure_announcement, stamped, with,
    writer,
};

const FLOW: &str = "Brake 192.0.2.11:7411 > 192.0.2.10:7411";
const ENDED: &str = "Brake 192.0.2.11:7411 > 192.0.2.10:7411 ended";
const SERVER: u8 = 1;
const LEASE_MILLIS: u64 = 10_000;

fn peer(host: u8) -> ParticipantData {
    with(of_cyclone(participant(host)), |data| data.lease = Duration::from_millis(LEASE_MILLIS))
}

impl Wire {
    fn publish(&mut self, host: u8, channel: Channel, sequence: u64, change: &Change) -> &mut Self {
        let mut outbox = Outbox::new(GuidPrefix([host; 12]), GuidPrefix([0; 12]), ByteOrder::Little);
        outbox.push_change(channel, SequenceNumber(sequence), change);
        self.multicast(host, &outbox.into_datagrams().concat())
    }

    fn multicast(&mut self, host: u8, datagram: &[u8]) -> &mut Self {
        self.send(at(host, 7410), ([239, 255, 0, 1], 7400).into(), datagram)
    }

    fn introduce(&mut self, host: u8, data: &ParticipantData) -> &mut Self {
        self.publish(
            host,
            Channel::PARTICIPANTS,
            1,
            &Change::sample(None, data.encode(ByteOrder::Little).into()),
        )
    }

    fn announce(&mut self, host: u8, sequence: u64, data: &EndpointData) -> &mut Self {
        self.publish(
            host,
            channel_of(data),
            sequence,
            &Change::sample(None, data.encode(ByteOrder::Little).into()),
        )
    }

    fn dispose(&mut self, host: u8, channel: Channel, guid: Guid) -> &mut Self {
        self.publish(host, channel, 99, &Change::disposal(guid.into()))
    }

    /// The writer is on host 11, and the reader on host 10.
    fn with_a_pair() -> Self {
        let mut wire = Self::default();
        wire.introduce(11, &peer(11)).announce(11, 1, &writer(11, "Brake"));
        wire.introduce(10, &peer(10)).announce(10, 1, &reader(10, "Brake"));
        wire
    }

    fn keep_alive(&mut self, hosts: &[u8], leases: u64) -> &mut Self {
        for _ in 0..2 * leases {
            self.wait(LEASE_MILLIS / 2);
            hosts.iter().for_each(|&host| _ = self.introduce(host, &peer(host)));
        }
        self
    }
}

fn channel_of(data: &EndpointData) -> Channel {
    if data.role == Role::Writer { Channel::PUBLICATIONS } else { Channel::SUBSCRIPTIONS }
}

#[test]
fn a_pair_is_a_flow_with_the_needs_of_its_qos() {
    let mut wire = Wire::with_a_pair();
    assert_eq!(wire.announce(10, 2, &reader(10, "Lonely")).flows(), [FLOW]);
    let recording = read(&wire.file());
    let flow = &recording.flows[0];
    assert_eq!([&flow["protocol"], &flow["origin"]], ["dds", "heard"]);
    assert_eq!([&flow["period_ns"], &flow["size"], &flow["dds_domain"]], [1_000_000, 68, 0]);
    assert_eq!(flow["stream"], recording.streams[0].name);
    assert_eq!(recording.streams[0].talker, "192.0.2.11");
}

#[test]
fn a_pair_that_does_not_match_says_why() {
    let mut wire = Wire::default();
    wire.introduce(11, &peer(11)).announce(
        11,
        1,
        &with(writer(11, "Brake"), |data| data.qos.reliable = false),
    );
    wire.introduce(10, &peer(10)).announce(10, 1, &reliable(reader(10, "Brake")));
    wire.introduce(12, &with(peer(12), |data| data.domain = Some(3))).announce(12, 1, &reader(12, "Brake"));
    assert_eq!(wire.flows(), NONE);
    let reasons = wire.why_unmatched();
    assert!(
        reasons[0].starts_with("incompatible QoS") && reasons[1].starts_with("different DDS domains"),
        "{reasons:?}"
    );
}

#[test]
fn an_endpoint_waits_for_its_participant() {
    let mut wire = Wire::default();
    wire.introduce(11, &peer(11)).announce(11, 1, &writer(11, "Brake"));
    assert_eq!(wire.announce(10, 1, &reader(10, "Brake")).flows(), NONE);
    assert_eq!(wire.introduce(10, &peer(10)).flows(), [FLOW]);
}

#[test]
fn a_match_that_the_late_participant_disproves_was_no_flow() {
    let mut wire = Wire::default();
    wire.introduce(11, &peer(11)).announce(11, 1, &writer(11, "Brake"));
    wire.announce(10, 1, &with(reader(10, "Brake"), |data| data.unicast = vec![at(10, 7411)]));
    assert_eq!(wire.flows(), [FLOW]);
    assert_eq!(wire.introduce(10, &with(peer(10), |data| data.domain = Some(3))).flows(), NONE);
    assert!(wire.why_unmatched()[0].starts_with("different DDS domains"));
}

#[test]
fn an_exit_or_a_deletion_ends_the_flow_and_a_late_repeat_does_not_revive_it() {
    for (host, channel, guid) in [
        (11, Channel::PARTICIPANTS, peer(11).guid()),
        (10, Channel::PARTICIPANTS, peer(10).guid()),
        (11, Channel::PUBLICATIONS, writer(11, "Brake").guid),
        (10, Channel::SUBSCRIPTIONS, reader(10, "Brake").guid),
    ] {
        let mut wire = Wire::with_a_pair();
        assert_eq!(wire.dispose(host, channel, guid).flows(), [ENDED], "{guid}");
        wire.packets.extend(Wire::with_a_pair().packets);
        wire.announce(SERVER, 7, &writer(11, "Brake")).announce(SERVER, 7, &reader(10, "Brake"));
        assert_eq!(wire.flows(), [ENDED], "{guid}");
    }
}

#[test]
fn silence_ends_the_flow_and_only_a_long_one_forgets_it() {
    let mut wire = Wire::with_a_pair();
    assert_eq!(wire.keep_alive(&[10, 11], 3).wait(LEASE_MILLIS - 200).flows(), [FLOW]);
    assert_eq!(wire.introduce(11, &peer(11)).wait(400).flows(), [ENDED]);
    assert_eq!(wire.clone().keep_alive(&[11], 8).introduce(10, &peer(10)).flows(), [FLOW]);
    assert_eq!(wire.keep_alive(&[11], 10).introduce(10, &peer(10)).flows(), [ENDED]);
}

#[test]
fn a_relayed_participant_lives_as_long_as_its_server_says() {
    let mut wire = Wire::default();
    wire.introduce(SERVER, &peer(SERVER)).introduce(11, &peer(11)).announce(11, 1, &writer(11, "Brake"));
    wire.introduce(SERVER, &peer(10)).announce(SERVER, 1, &reader(10, "Brake"));
    assert_eq!(wire.keep_alive(&[SERVER, 11], 3).flows(), [FLOW]);
    assert_eq!(wire.clone().keep_alive(&[11], 2).flows(), [ENDED]);
    assert_eq!(wire.dispose(SERVER, Channel::PARTICIPANTS, peer(10).guid()).flows(), [ENDED]);
}

#[test]
fn a_participants_own_latest_word_counts() {
    let priority = |value| hinted(writer(11, "Brake"), &format!("tsn.priority={value}"));
    let mut wire = Wire::with_a_pair();
    wire.announce(11, 3, &priority(3)).announce(11, 2, &priority(2)).announce(SERVER, 9, &priority(1));
    assert_eq!(read(&wire.file()).flows[0]["priority"], 3);
}

#[test]
fn an_announcement_may_come_in_rtps_fragments() {
    let mut application = Application::new(peer(12));
    application.create(&hinted(reader(12, "Brake"), &format!("{};tsn.priority=5", "x".repeat(5000))));
    let mut datagrams = application.transmit(Instant::now());
    assert!(datagrams.len() > 3);
    datagrams.reverse();
    let mut wire = Wire::with_a_pair();
    datagrams.iter().for_each(|datagram| _ = wire.multicast(12, datagram));
    assert_eq!(wire.flows(), [FLOW, &FLOW.replace(".10:", ".12:")]);
    assert_eq!(read(&wire.file()).flows[1]["priority"], 5);
}

#[test]
fn what_is_malformed_or_over_a_limit_is_refused_with_its_frame() {
    let mut wire = Wire::with_a_pair();
    let under_another_key = Change::sample(Some([12; 16]), reader(12, "Brake").encode(ByteOrder::Big).into());
    wire.multicast(12, b"RTPS\x02\x03").publish(12, Channel::SUBSCRIPTIONS, 1, &under_another_key);
    wire.announce(12, 2, &reader(12, &"x".repeat(limits::TOPIC_BYTES + 1)));
    let recording = read(&wire.file());
    assert_eq!(describe(&recording), [FLOW]);
    let expected = [("frame 5: ", "the header"), ("frame 6: ", "the key"), ("frame 7: ", "a topic's name")];
    assert_eq!(recording.warnings.len(), expected.len());
    for (warning, (place, cause)) in recording.warnings.iter().zip(expected) {
        assert!(warning.starts_with(place) && warning.contains(cause), "{:?}", recording.warnings);
    }
}

#[test]
fn one_address_cannot_fill_the_tables() {
    let mut wire = Wire::default();
    for number in 0..=(limits::PARTICIPANTS / limits::ADDRESS_SHARE) as u16 {
        wire.introduce(12, &with(peer(12), |data| data.prefix.0[..2].copy_from_slice(&number.to_be_bytes())));
    }
    let warning = format!("frame {}: over the limit on participants", wire.packets.len());
    wire.packets.extend(Wire::with_a_pair().packets);
    let recording = read(&wire.file());
    assert_eq!(describe(&recording), [FLOW]);
    assert_eq!(recording.warnings, [warning]);
}

impl Wire {
    /// A start of Fast DDS on host 11, at that second of its clock.
    fn start_writer(&mut self, second: u32, topic: &str) -> &mut Self {
        let data = participant(11);
        let mut outbox = Outbox::new(data.prefix, GuidPrefix([0; 12]), ByteOrder::Little);
        let change = Change::sample(None, data.encode(ByteOrder::Little).into());
        outbox.push_change(Channel::PARTICIPANTS, SequenceNumber(1), &change);
        self.multicast(11, &stamped(outbox.into_datagrams().concat(), Some(second)));
        // Each start gives out the same entity ids.
        self.announce(11, 1, &with(writer(11, "Brake"), |data| data.topic = topic.to_owned()))
    }
}

#[test]
fn a_participant_that_restarts_under_its_prefix_begins_anew() {
    let mut running = Wire::default();
    running.introduce(10, &peer(10)).announce(10, 1, &reader(10, "Brake")).start_writer(100, "Brake");
    assert_eq!(running.clone().start_writer(100, "Brake").flows(), [FLOW]);
    assert_eq!(running.clone().start_writer(5, "Other").flows(), [ENDED]);
    for (channel, guid) in
        [(Channel::PARTICIPANTS, participant(11).guid()), (Channel::PUBLICATIONS, writer(11, "Brake").guid)]
    {
        let mut wire = running.clone();
        assert_eq!(wire.dispose(11, channel, guid).start_writer(100, "Brake").flows(), [ENDED]);
        assert_eq!(wire.start_writer(200, "Brake").flows(), [FLOW]);
    }
}

#[test]
fn any_stack_may_return_once_no_repeat_can_be_under_way() {
    let mut wire = Wire::with_a_pair();
    wire.dispose(11, Channel::PARTICIPANTS, peer(11).guid()).wait(2000);
    assert_eq!(wire.introduce(11, &peer(11)).announce(11, 1, &writer(11, "Brake")).flows(), [FLOW]);
}

#[test]
fn a_secure_participant_is_reported_and_its_open_topics_are_flows() {
    let mut wire = Wire::with_a_pair();
    let recording = read(&wire.publish(11, Channel::PARTICIPANTS, 2, &secure_announcement(&peer(11))).file());
    assert_eq!(describe(&recording), [FLOW]);
    assert!(recording.warnings.concat().contains("uses DDS Security"), "{:?}", recording.warnings);
}
