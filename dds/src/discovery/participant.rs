use std::net::SocketAddr;
use std::time::Duration;

use super::PID_PARTICIPANT_GUID;
use crate::wire::{EPROSIMA, VENDOR, VERSION, parameters};
use crate::{ByteOrder, EntityId, Guid, GuidPrefix, Malformed};

const PID_LEASE_DURATION: u16 = 0x0002;
const PID_DOMAIN_ID: u16 = 0x000f;
const PID_PROTOCOL_VERSION: u16 = 0x0015;
const PID_VENDOR_ID: u16 = 0x0016;
const PID_DEFAULT_UNICAST_LOCATOR: u16 = 0x0031;
const PID_METATRAFFIC_UNICAST_LOCATOR: u16 = 0x0032;
const PID_DEFAULT_MULTICAST_LOCATOR: u16 = 0x0048;
const PID_BUILTIN_ENDPOINT_SET: u16 = 0x0058;
const PID_PROPERTY_LIST: u16 = 0x0059;
/// DDS Security 1.1, 7.4.1.3.
const PID_IDENTITY_TOKEN: u16 = 0x1001;
const PID_DOMAIN_TAG: u16 = 0x4014;
/// Fast DDS's own.
const PID_PRODUCT_VERSION: u16 = 0x8000;
/// A writer and a reader on each of the three discovery channels.
const DISCOVERY_ENDPOINTS: u32 = 0x3f;
const TYPE_LOOKUP_ENDPOINTS: u32 = 0xf000;
const TAKT_PROPERTY: &str = "takt.streams";

/// What a participant announces about itself.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ParticipantData {
    /// The GUIDs of all its endpoints begin with it.
    pub prefix: GuidPrefix,
    /// The id that the OMG has given its stack. Zeros mean unknown.
    pub vendor: [u8; 2],
    /// Fast DDS 2 announces none.
    pub domain: Option<u32>,
    /// Splits a domain further.
    pub domain_tag: String,
    /// Where it receives discovery traffic.
    pub metatraffic_unicast: Vec<SocketAddr>,
    /// Where its endpoints receive, unless they say otherwise.
    pub default_unicast: Vec<SocketAddr>,
    /// The groups in which its endpoints receive, unless they say otherwise.
    pub default_multicast: Vec<SocketAddr>,
    /// How long it may be silent. Infinity is `Duration::MAX`.
    pub lease: Duration,
    /// The names and values that it propagates, in their order.
    pub properties: Vec<(String, String)>,
    /// Whether it asks for types, and answers such requests (XTypes 1.3, 7.6.3.3).
    pub looks_up_types: bool,
    /// Major, minor and patch, if the vendor is that of Fast DDS. It is read, and not written.
    pub product_version: Option<[u8; 3]>,
    /// Whether it uses DDS Security. It is read, and not written.
    pub is_secure: bool,
}

impl ParticipantData {
    /// With the standard's defaults.
    pub fn new(prefix: GuidPrefix) -> Self {
        Self {
            prefix,
            vendor: VENDOR,
            domain: None,
            domain_tag: String::new(),
            metatraffic_unicast: Vec::new(),
            default_unicast: Vec::new(),
            default_multicast: Vec::new(),
            lease: Duration::from_secs(100),
            properties: Vec::new(),
            looks_up_types: false,
            product_version: None,
            is_secure: false,
        }
    }

    /// Its prefix with [`EntityId::PARTICIPANT`], which is the key of its announcement.
    pub fn guid(&self) -> Guid {
        Guid { prefix: self.prefix, entity: EntityId::PARTICIPANT }
    }

    /// The value of the first property with exactly this name.
    pub fn property(&self, name: &str) -> Option<&str> {
        self.properties.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// A participant of no known vendor is judged as one of Fast DDS, which compares the least.
    pub fn is_fast_dds(&self) -> bool {
        [EPROSIMA, VENDOR].contains(&self.vendor)
    }

    /// Whether it speaks on [`Channel::STREAMS`](crate::Channel::STREAMS).
    pub fn is_takt(&self) -> bool {
        self.property(TAKT_PROPERTY).is_some()
    }

    /// Makes it say so.
    pub fn mark_as_takt(&mut self) {
        self.properties.push((TAKT_PROPERTY.to_owned(), "1".to_owned()));
    }

    /// Reads the payload of an announcement on SPDP. What that leaves out has the standard's default, but the
    /// GUID is required.
    pub fn decode(payload: &[u8]) -> Result<Self, Malformed> {
        let mut guid = None;
        let mut data = Self::new(GuidPrefix([0; 12]));
        parameters::read_payload(payload, |id, value| {
            match id {
                PID_PARTICIPANT_GUID => guid = Some(Guid::from(value.array()?)),
                PID_METATRAFFIC_UNICAST_LOCATOR => data.metatraffic_unicast.extend(value.udp_locator()?),
                PID_DEFAULT_UNICAST_LOCATOR => data.default_unicast.extend(value.udp_locator()?),
                PID_DEFAULT_MULTICAST_LOCATOR => data.default_multicast.extend(value.udp_locator()?),
                PID_VENDOR_ID => data.vendor = value.array()?,
                // Fast DDS 3 has a number for "unknown".
                PID_DOMAIN_ID => data.domain = Some(value.u32()?).filter(|&id| id != u32::MAX),
                PID_BUILTIN_ENDPOINT_SET => data.looks_up_types = !value.u32()? & TYPE_LOOKUP_ENDPOINTS == 0,
                PID_PRODUCT_VERSION => data.product_version = value.array().ok(),
                PID_IDENTITY_TOKEN => data.is_secure = true,
                PID_DOMAIN_TAG => data.domain_tag = value.string()?,
                PID_LEASE_DURATION => data.lease = value.duration()?,
                PID_PROPERTY_LIST => {
                    data.properties.extend(value.sequence(|pair| Ok((pair.string()?, pair.string()?)))?);
                }
                _ => {}
            }
            Ok(())
        })?;
        data.prefix = guid.ok_or(Malformed::Missing("the participant's GUID"))?.prefix;
        Ok(data)
    }

    /// The payload of its announcement: a parameter list behind its encapsulation header.
    pub fn encode(&self, order: ByteOrder) -> Vec<u8> {
        parameters::write_payload(order, |out| {
            out.parameter(PID_PROTOCOL_VERSION, |out| out.put(&VERSION));
            out.parameter(PID_VENDOR_ID, |out| out.put(&self.vendor));
            if let Some(id) = self.domain {
                out.parameter(PID_DOMAIN_ID, |out| out.u32(id));
            }
            if !self.domain_tag.is_empty() {
                out.parameter(PID_DOMAIN_TAG, |out| out.string(&self.domain_tag));
            }
            out.parameter(PID_PARTICIPANT_GUID, |out| out.put(&<[u8; 16]>::from(self.guid())));
            out.locators(PID_METATRAFFIC_UNICAST_LOCATOR, &self.metatraffic_unicast);
            out.locators(PID_DEFAULT_UNICAST_LOCATOR, &self.default_unicast);
            out.locators(PID_DEFAULT_MULTICAST_LOCATOR, &self.default_multicast);
            out.parameter(PID_LEASE_DURATION, |out| out.duration(self.lease));
            let more = if self.looks_up_types { TYPE_LOOKUP_ENDPOINTS } else { 0 };
            out.parameter(PID_BUILTIN_ENDPOINT_SET, |out| out.u32(DISCOVERY_ENDPOINTS | more));
            out.parameter(PID_PROPERTY_LIST, |out| {
                out.u32(self.properties.len() as u32);
                for (name, value) in &self.properties {
                    out.string(name);
                    out.string(value);
                }
            });
        })
    }
}
