//! A discovery client without I/O, as strict as Fast DDS about the order of what it hears.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use takt_dds::{
    ByteOrder, Change, Channel, EndpointData, EntityId, Guid, GuidPrefix, Origin, Outbox, ParticipantData,
    ReliableReader, ReliableWriter, Role, Submessage,
};

const CHANNELS: [Channel; 3] = [Channel::PARTICIPANTS, Channel::PUBLICATIONS, Channel::SUBSCRIPTIONS];
const ANNOUNCE_EVERY: Duration = Duration::from_millis(200);

pub(crate) struct Application {
    pub(crate) data: ParticipantData,
    /// The participants and endpoints that it believes to be alive.
    pub(crate) known: BTreeSet<Guid>,
    /// The partitions of each endpoint, as it has last heard them.
    pub(crate) partitions: BTreeMap<Guid, Vec<String>>,
    /// The ends that it has heard of, in their order.
    pub(crate) ends: Vec<Guid>,
    /// The second that it writes on its announcement, as Fast DDS does.
    pub(crate) started: Option<u32>,
    channels: [(ReliableWriter, ReliableReader); 3],
    announced: Option<Instant>,
}

impl Application {
    pub(crate) fn new(data: ParticipantData) -> Self {
        let ends = |channel| {
            (ReliableWriter::new(channel, Origin::Fresh), ReliableReader::new(channel, Origin::Fresh))
        };
        Self {
            data,
            known: BTreeSet::new(),
            partitions: BTreeMap::new(),
            ends: Vec::new(),
            started: None,
            channels: CHANNELS.map(ends),
            announced: None,
        }
    }

    pub(crate) fn create(&mut self, endpoint: &EndpointData) {
        self.write(endpoint.role, Change::sample(None, endpoint.encode(ByteOrder::Big).into()));
    }

    pub(crate) fn delete(&mut self, endpoint: &EndpointData) {
        self.write(endpoint.role, Change::disposal(endpoint.guid.into()));
    }

    pub(crate) fn write(&mut self, role: Role, change: Change) {
        self.channels[if role == Role::Writer { 1 } else { 2 }].0.write(change);
    }

    /// Its last datagrams.
    pub(crate) fn exit(mut self, now: Instant) -> Vec<Vec<u8>> {
        self.channels[0].0.write(Change::disposal(self.data.guid().into()));
        self.announced = Some(now);
        self.transmit(now)
    }

    pub(crate) fn transmit(&mut self, now: Instant) -> Vec<Vec<u8>> {
        let participants = &mut self.channels[0].0;
        if self.announced.is_none() {
            participants.write(Change::sample(None, self.data.encode(ByteOrder::Big).into()));
        }
        let is_announcing = self.announced.is_none_or(|last| last + ANNOUNCE_EVERY <= now);
        if is_announcing {
            self.announced = Some(now);
            participants.request_heartbeat();
        }
        // A lost announcement cannot be asked for by a server that has never heard of its sender.
        let mut outbox = Outbox::new(self.data.prefix, GuidPrefix([0; 12]), ByteOrder::Big);
        if self.known.is_empty() || is_announcing {
            let mut again = ReliableWriter::new(Channel::PARTICIPANTS, Origin::Fresh);
            again.write(Change::sample(None, self.data.encode(ByteOrder::Big).into()));
            again.transmit(now, &mut outbox);
        }
        for (writer, reader) in &mut self.channels {
            writer.transmit(now, &mut outbox);
            reader.transmit(now, &mut outbox);
        }
        let datagrams = outbox.into_datagrams().into_iter();
        datagrams.map(|datagram| stamped(datagram, self.started)).collect()
    }

    pub(crate) fn receive(&mut self, datagram: &[u8]) {
        for envelope in takt_dds::decode(datagram) {
            let submessage = envelope.unwrap().submessage;
            let Some(place) = CHANNELS.iter().position(|&channel| channel == submessage.channel()) else {
                continue;
            };
            let (writer, reader) = &mut self.channels[place];
            match &submessage {
                Submessage::AckNack(acknack) => writer.handle(acknack),
                Submessage::NackFrag(nack) => writer.handle_nack_frag(nack),
                _ => {}
            }
            for change in reader.handle(&submessage) {
                let guid = change.subject().unwrap();
                let owner = Guid { entity: EntityId::PARTICIPANT, ..guid };
                if !change.alive {
                    self.known.remove(&guid);
                    self.ends.push(guid);
                } else if guid == owner || self.known.contains(&owner) {
                    self.known.insert(guid);
                    if let Ok(endpoint) = EndpointData::decode(Role::Reader, &change.payload) {
                        self.partitions.insert(guid, endpoint.qos.partitions);
                    }
                }
            }
        }
    }
}

/// With an INFO_TS after its header.
pub(crate) fn stamped(mut datagram: Vec<u8>, second: Option<u32>) -> Vec<u8> {
    if let Some(second) = second {
        datagram.splice(20..20, [[9, 0, 0, 8], second.to_be_bytes(), [0; 4]].concat());
    }
    datagram
}
