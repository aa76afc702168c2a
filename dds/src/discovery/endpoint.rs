use std::net::SocketAddr;

use super::{PID_ENDPOINT_GUID, PID_PARTICIPANT_GUID, Qos};
use crate::wire::parameters;
use crate::{ByteOrder, EntityId, Guid, Malformed};

const PID_TOPIC_NAME: u16 = 0x0005;
const PID_TYPE_NAME: u16 = 0x0007;
const PID_UNICAST_LOCATOR: u16 = 0x002f;
const PID_MULTICAST_LOCATOR: u16 = 0x0030;
const PID_TYPE_MAX_SIZE_SERIALIZED: u16 = 0x0060;
const PID_TYPE_INFORMATION: u16 = 0x0075;

/// Which way an endpoint's samples go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// It sends them. SEDP announces it as a publication.
    Writer,
    /// It receives them. SEDP announces it as a subscription.
    Reader,
}

/// What a participant announces about one of its writers or readers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct EndpointData {
    /// It is not in the payload, but follows from the channel.
    pub role: Role,
    /// Its prefix is that of the endpoint's participant.
    pub guid: Guid,
    /// The topic's name as it travels, so for ROS 2 with a prefix such as `rt/`.
    pub topic: String,
    /// The name of its samples' type.
    pub type_name: String,
    /// The XTypes hash of the minimal type. It is read, and not written.
    pub type_hash: Option<[u8; 14]>,
    /// The same of the complete type.
    pub complete_type_hash: Option<[u8; 14]>,
    /// If this and `multicast` are empty, the participant's default locators apply.
    pub unicast: Vec<SocketAddr>,
    /// The groups in which it receives. Only UDP locators are kept, here and in `unicast`.
    pub multicast: Vec<SocketAddr>,
    /// The largest serialized sample. An unbounded type announces too little.
    pub max_sample_bytes: Option<u32>,
    /// What a writer offers, or a reader requests.
    pub qos: Qos,
}

impl EndpointData {
    /// With the standard's default QoS.
    pub fn new(role: Role, guid: Guid, topic: String, type_name: String) -> Self {
        let qos = Qos::default_for(role);
        Self {
            role,
            guid,
            topic,
            type_name,
            type_hash: None,
            complete_type_hash: None,
            unicast: Vec::new(),
            multicast: Vec::new(),
            max_sample_bytes: None,
            qos,
        }
    }

    /// The channel that carried the payload gives the role.
    pub fn decode(role: Role, payload: &[u8]) -> Result<Self, Malformed> {
        let (mut guid, mut topic, mut type_name) = (None, None, None);
        let (mut multicast, mut type_hash, mut complete_type_hash) = (Vec::new(), None, None);
        let (mut unicast, mut max_sample_bytes, mut qos) = (Vec::new(), None, Qos::default_for(role));
        parameters::read_payload(payload, |id, value| {
            match id {
                PID_ENDPOINT_GUID => guid = Some(Guid::from(value.array()?)),
                PID_TOPIC_NAME => topic = Some(value.string()?),
                PID_TYPE_NAME => type_name = Some(value.string()?),
                PID_UNICAST_LOCATOR => unicast.extend(value.udp_locator()?),
                PID_MULTICAST_LOCATOR => multicast.extend(value.udp_locator()?),
                PID_TYPE_INFORMATION => [type_hash, complete_type_hash] = value.type_hashes(),
                PID_TYPE_MAX_SIZE_SERIALIZED => max_sample_bytes = Some(value.u32()?).filter(|&n| n > 0),
                _ => qos.read_policy(id, value)?,
            }
            Ok(())
        })?;
        Ok(Self {
            role,
            guid: guid.ok_or(Malformed::Missing("the endpoint's GUID"))?,
            topic: topic.ok_or(Malformed::Missing("the topic's name"))?,
            type_name: type_name.ok_or(Malformed::Missing("the type's name"))?,
            type_hash,
            complete_type_hash,
            unicast,
            multicast,
            max_sample_bytes,
            qos,
        })
    }

    /// The payload of its announcement: a parameter list behind its encapsulation header.
    pub fn encode(&self, order: ByteOrder) -> Vec<u8> {
        let participant = Guid { entity: EntityId::PARTICIPANT, ..self.guid };
        parameters::write_payload(order, |out| {
            out.parameter(PID_ENDPOINT_GUID, |out| out.put(&<[u8; 16]>::from(self.guid)));
            out.parameter(PID_PARTICIPANT_GUID, |out| out.put(&<[u8; 16]>::from(participant)));
            out.parameter(PID_TOPIC_NAME, |out| out.string(&self.topic));
            out.parameter(PID_TYPE_NAME, |out| out.string(&self.type_name));
            out.locators(PID_UNICAST_LOCATOR, &self.unicast);
            out.locators(PID_MULTICAST_LOCATOR, &self.multicast);
            if let Some(bytes) = self.max_sample_bytes {
                out.parameter(PID_TYPE_MAX_SIZE_SERIALIZED, |out| out.u32(bytes));
            }
            self.qos.write(out);
        })
    }
}
