//! Discovery data, decoded and within the limits.

use std::sync::Arc;

use takt_dds::{Change, Channel, EndpointData, EntityId, Guid, Malformed, ParticipantData, Role};

use super::{Domains, Participant};
use crate::fault::{Fault, at_most};
use crate::limits;

/// What was announced, and its bytes, which are relayed unchanged.
#[derive(Debug)]
pub(crate) struct Announcement<T> {
    pub(crate) data: Arc<T>,
    pub(crate) change: Change,
    /// For a reader with network first: the same in a partition where no writer matches it, which is its
    /// *veil*. All super clients share it.
    veiled: Option<Change>,
}

impl<T> Clone for Announcement<T> {
    fn clone(&self) -> Self {
        Self { data: self.data.clone(), change: self.change.clone(), veiled: self.veiled.clone() }
    }
}

impl<T> Announcement<T> {
    fn new(data: T, guid: Guid, payload: Arc<[u8]>) -> Self {
        Self { data: Arc::new(data), change: Change::sample(Some(guid.into()), payload), veiled: None }
    }

    /// The bytes, and about as much again for what is decoded from them.
    pub(crate) fn size(&self) -> usize {
        2 * self.change.payload.len() + self.veiled.as_ref().map_or(0, |veiled| veiled.payload.len())
    }
}

impl Announcement<Participant> {
    pub(crate) fn of_participant(payload: Arc<[u8]>, domains: Domains) -> Result<Self, Fault> {
        check_size(payload.len())?;
        let data = ParticipantData::decode(&payload)?;
        at_most(data.default_unicast.len().max(data.default_multicast.len()), limits::LOCATORS, "locators")?;
        at_most(data.domain_tag.len(), limits::TOPIC_BYTES, "the length of a domain's tag")?;
        let guid = data.guid();
        Ok(Self::new(Participant::new(data, domains), guid, payload))
    }
}

impl Announcement<EndpointData> {
    pub(crate) fn of_endpoint(role: Role, payload: Arc<[u8]>) -> Result<Self, Fault> {
        check_size(payload.len())?;
        let data = EndpointData::decode(role, &payload)?;
        at_most(data.topic.len(), limits::TOPIC_BYTES, "the length of a topic's name")?;
        at_most(data.type_name.len(), 4 * limits::TOPIC_BYTES, "the length of a type's name")?;
        at_most(data.unicast.len().max(data.multicast.len()), limits::LOCATORS, "locators")?;
        at_most(data.qos.partitions.len(), limits::PARTITIONS, "partitions")?;
        let longest_partition = data.qos.partitions.iter().map(String::len).max().unwrap_or(0);
        at_most(longest_partition, limits::PARTITION_BYTES, "the length of a partition's name")?;
        let guid = data.guid;
        if guid.entity == EntityId::PARTICIPANT {
            return Err(REUSED_GUID.into());
        }
        Ok(Self::new(data, guid, payload))
    }

    pub(crate) fn prepare_veil(&mut self, partition: &str) -> Result<(), Malformed> {
        self.veiled = Some(self.change.moved_to_partition(partition)?);
        Ok(())
    }

    /// It is unchanged unless a veil has been prepared.
    pub(crate) fn veiled(&self) -> Self {
        let change = self.veiled.as_ref().unwrap_or(&self.change).clone();
        Self { data: self.data.clone(), change, veiled: None }
    }

    /// An endpoint keeps its role and its topic.
    pub(crate) fn check_update_of(&self, old: &EndpointData) -> Result<(), Malformed> {
        ((old.role, &old.topic) == (self.data.role, &self.data.topic)).then_some(()).ok_or(REUSED_GUID)
    }
}

const REUSED_GUID: Malformed = Malformed::Invalid("the reuse of a GUID");

pub(crate) fn check_size(bytes: usize) -> Result<(), Fault> {
    at_most(bytes, limits::ANNOUNCEMENT_BYTES, "the size of an announcement")
}

/// What a discovery channel is about: endpoints of a role, or else participants. `None` for other channels.
pub(crate) fn role_on(channel: Channel) -> Option<Option<Role>> {
    match channel.writer {
        id if id == Channel::PARTICIPANTS.writer => Some(None),
        id if id == Channel::PUBLICATIONS.writer => Some(Some(Role::Writer)),
        id if id == Channel::SUBSCRIPTIONS.writer => Some(Some(Role::Reader)),
        _ => None,
    }
}
