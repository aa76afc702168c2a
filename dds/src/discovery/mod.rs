//! What SPDP and SEDP announce (clause 9.6.2).

mod endpoint;
mod participant;
mod partitions;
mod pattern;
mod qos;
mod stamp;
mod values;

pub use endpoint::{EndpointData, Role};
pub use participant::ParticipantData;
pub use pattern::Pattern;
pub use qos::{Qos, Strictness};
pub(crate) use stamp::LONGEST_OVERTAKING;
pub use stamp::Stamp;

use crate::wire::parameters;
use crate::{Change, Guid, Malformed};

const PID_PARTICIPANT_GUID: u16 = 0x0050;
const PID_ENDPOINT_GUID: u16 = 0x005a;

impl Change {
    /// The participant or endpoint that a change on a discovery channel is about. Some stacks
    /// name it in the key hash, others in a serialized key.
    pub fn subject(&self) -> Result<Guid, Malformed> {
        if let Some(key_hash) = self.key_hash {
            return Ok(key_hash.into());
        }
        let (mut endpoint, mut participant) = (None, None);
        parameters::read_payload(&self.payload, |id, value| {
            match id {
                PID_ENDPOINT_GUID => endpoint = Some(value.array()?),
                PID_PARTICIPANT_GUID => participant = Some(value.array()?),
                _ => {}
            }
            Ok(())
        })?;
        endpoint.or(participant).map(Guid::from).ok_or(Malformed::Missing("the key of discovery data"))
    }

    /// The same announcement of an endpoint, but in this partition alone. All else keeps its bytes.
    pub fn moved_to_partition(&self, name: &str) -> Result<Self, Malformed> {
        let mut kept = Vec::new();
        parameters::read_payload(&self.payload, |id, value| {
            kept.extend((id != qos::PID_PARTITION).then_some((id, value.rest())));
            Ok(())
        })?;
        let payload = parameters::write_payload(parameters::order_of(&self.payload)?, |out| {
            for (id, value) in kept {
                out.u16(id);
                out.u16(value.len() as u16);
                out.put(value);
            }
            out.parameter(qos::PID_PARTITION, |out| {
                out.u32(1);
                out.string(name);
            });
        });
        Ok(Self::sample(self.key_hash, payload.into()))
    }
}
