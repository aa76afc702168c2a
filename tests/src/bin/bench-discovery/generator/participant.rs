//! One discovery client with one endpoint, without I/O. It announces itself as often as Fast DDS does,
//! but sends its endpoint as soon as it knows the server, where Fast DDS waits for a timer.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use takt_dds::{
    ByteOrder, Change, Channel, EndpointData, EntityId, Guid, GuidPrefix, Origin, Outbox, ReliableReader,
    ReliableWriter, Role, SequenceNumber, Submessage,
};

use super::dialect;
use crate::load::{DEADLINE_US, Member, SAMPLE_BYTES};
use crate::server;

const CHANNELS: [Channel; 3] = [Channel::PARTICIPANTS, Channel::PUBLICATIONS, Channel::SUBSCRIPTIONS];
const DATA_PORT: u16 = 7411;
const FIRST_REPEATS: u32 = 5;
const FIRST_PERIOD: Duration = Duration::from_millis(100);
const PERIOD_WITHOUT_SERVER: Duration = Duration::from_millis(450);
const PERIOD: Duration = Duration::from_secs(3);

pub(super) struct Participant {
    endpoint: EndpointData,
    announcement: Change,
    announced: Instant,
    repeats: u32,
    /// In the order of `CHANNELS`.
    channels: [(ReliableWriter, ReliableReader); 3],
    participants: HashSet<GuidPrefix>,
    knows_server: bool,
    matched: HashSet<Guid>,
}

fn place_of(role: Role) -> usize {
    if role == Role::Writer { 1 } else { 2 }
}

impl Participant {
    pub(super) fn new(member: Member, socket: SocketAddr, now: Instant) -> Self {
        let prefix = GuidPrefix(std::array::from_fn(|_| fastrand::u8(..)));
        let entity = EntityId([0, 0, 1, if member.role == Role::Writer { 0x03 } else { 0x04 }]);
        let topic = member.topic_name();
        let mut endpoint =
            EndpointData::new(member.role, Guid { prefix, entity }, topic.clone(), topic + "_Blob");
        endpoint.unicast.push((socket.ip(), DATA_PORT).into());
        endpoint.max_sample_bytes = (member.role == Role::Writer).then_some(SAMPLE_BYTES);
        (endpoint.qos.reliable, endpoint.qos.deadline) = (true, Duration::from_micros(DEADLINE_US));
        let announcement = dialect::participant_announcement(prefix, socket, DATA_PORT);
        let mut channels = CHANNELS.map(|channel| {
            (ReliableWriter::new(channel, Origin::Fresh), ReliableReader::new(channel, Origin::Fresh))
        });
        channels[0].0.write(announcement.clone());
        channels[place_of(member.role)].0.write(dialect::endpoint_announcement(&endpoint));
        let (participants, matched) = (HashSet::new(), HashSet::new());
        Self {
            endpoint,
            announcement,
            announced: now,
            repeats: 0,
            channels,
            participants,
            knows_server: false,
            matched,
        }
    }

    pub(super) fn peers(&self) -> usize {
        self.matched.len()
    }

    fn next_announcement(&self) -> Instant {
        let later = if self.knows_server { PERIOD } else { PERIOD_WITHOUT_SERVER };
        self.announced + if self.repeats < FIRST_REPEATS { FIRST_PERIOD } else { later }
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        let timeouts =
            self.channels.iter().flat_map(|(writer, reader)| [writer.poll_timeout(), reader.poll_timeout()]);
        timeouts.flatten().chain([self.next_announcement()]).any(|due| due <= now)
    }

    fn outbox(&self) -> Outbox {
        Outbox::new(self.endpoint.guid.prefix, server::PREFIX, ByteOrder::Little)
    }

    pub(super) fn transmit(&mut self, now: Instant) -> Vec<Vec<u8>> {
        let mut outbox = self.outbox();
        if self.next_announcement() <= now {
            (self.announced, self.repeats) = (now, self.repeats + 1);
            outbox.push_change(Channel::PARTICIPANTS, SequenceNumber(1), &self.announcement);
        }
        let open = if self.knows_server { CHANNELS.len() } else { 1 };
        for (writer, reader) in &mut self.channels[..open] {
            writer.transmit(now, &mut outbox);
            reader.transmit(now, &mut outbox);
        }
        outbox.into_datagrams().iter().map(|datagram| dialect::translate(datagram)).collect()
    }

    /// Its last datagrams.
    pub(super) fn exit(mut self, now: Instant) -> Vec<Vec<u8>> {
        let guid = self.endpoint.guid;
        self.channels[place_of(self.endpoint.role)].0.write(Change::disposal(guid.into()));
        let mut datagrams = self.transmit(now);
        self.channels[0].0.write(Change::disposal(Guid { entity: EntityId::PARTICIPANT, ..guid }.into()));
        datagrams.extend(self.transmit(now));
        datagrams
    }

    pub(super) fn receive(&mut self, datagram: &[u8]) -> Result<()> {
        for envelope in takt_dds::decode(datagram) {
            let envelope = envelope?;
            // A port may have belonged to an earlier participant.
            let is_for_another =
                envelope.destination.is_some_and(|prefix| prefix != self.endpoint.guid.prefix);
            let writer_id = envelope.submessage.channel().writer;
            let place = CHANNELS.iter().position(|channel| channel.writer == writer_id);
            let Some(place) = place.filter(|&place| !is_for_another && (place == 0 || self.knows_server))
            else {
                continue;
            };
            let (writer, reader) = &mut self.channels[place];
            if let Submessage::AckNack(acknack) = &envelope.submessage {
                writer.handle(acknack);
            }
            for change in reader.handle(&envelope.submessage) {
                self.learn(place, &change)?;
            }
        }
        Ok(())
    }

    /// Like Fast DDS, it ignores an endpoint that comes before its participant.
    fn learn(&mut self, place: usize, change: &Change) -> Result<()> {
        let guid = change.subject()?;
        let opposite = if self.endpoint.role == Role::Writer { Role::Reader } else { Role::Writer };
        if place == 0 && change.alive {
            self.knows_server |= guid.prefix == server::PREFIX;
            self.participants.insert(guid.prefix);
        } else if place == 0 {
            self.participants.remove(&guid.prefix);
            self.matched.retain(|peer| peer.prefix != guid.prefix);
        } else if !change.alive {
            self.matched.remove(&guid);
        } else if place == place_of(opposite)
            && self.participants.contains(&guid.prefix)
            && EndpointData::decode(opposite, &change.payload)?.topic == self.endpoint.topic
        {
            self.matched.insert(guid);
        }
        Ok(())
    }
}
