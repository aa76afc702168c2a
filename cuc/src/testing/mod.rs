//! What the tests share. Host `n` is 192.0.2.`n`: in the zonal ring, 10 is the CCU and 11 to 13 are the ZCUs.

mod application;
mod cnc;
#[path = "../../../dds/tests/captures/pcap.rs"]
pub(crate) mod pcap;
pub(crate) mod traffic;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use application::{Application, stamped};
pub(crate) use cnc::MockCnc;
use takt_dds::{ByteOrder, Change, EndpointData, EntityId, Guid, GuidPrefix, ParticipantData, Role};
use takt_model::{Network, Scenario};

use crate::Options;
use crate::announcements::{Domains, Participant};
use crate::events::{Endpoint, Event, Source};

pub(crate) fn ring() -> Network {
    serde_json::from_str::<Scenario>(include_str!("../../../examples/zonal-ring.json")).unwrap().network
}

pub(crate) fn participant(host: u8) -> ParticipantData {
    let mut data = ParticipantData::new(GuidPrefix([host; 12]));
    data.metatraffic_unicast.push(SocketAddr::from(([192, 0, 2, host], 7410)));
    data.default_unicast.push(SocketAddr::from(([192, 0, 2, host], 7411)));
    data
}

/// Reliable, with 68 bytes each millisecond.
pub(crate) fn writer(host: u8, topic: &str) -> EndpointData {
    let mut data = endpoint(Role::Writer, host, topic);
    (data.qos.deadline, data.max_sample_bytes) = (Duration::from_millis(1), Some(68));
    data
}

/// Best effort.
pub(crate) fn reader(host: u8, topic: &str) -> EndpointData {
    endpoint(Role::Reader, host, topic)
}

/// Topics that end alike get the same entity id.
fn endpoint(role: Role, host: u8, topic: &str) -> EndpointData {
    let mut entity = [0, 0, 0, if role == Role::Writer { 3 } else { 4 }];
    entity[..3].iter_mut().zip(topic.bytes().rev()).for_each(|(byte, letter)| *byte = letter);
    let guid = Guid { prefix: GuidPrefix([host; 12]), entity: EntityId(entity) };
    EndpointData::new(role, guid, topic.to_owned(), "Blob".to_owned())
}

pub(crate) fn with<T>(mut value: T, edit: impl FnOnce(&mut T)) -> T {
    edit(&mut value);
    value
}

pub(crate) fn hinted(endpoint: EndpointData, hints: &str) -> EndpointData {
    with(endpoint, |data| data.qos.user_data = hints.into())
}

pub(crate) fn reliable(endpoint: EndpointData) -> EndpointData {
    with(endpoint, |data| data.qos.reliable = true)
}

pub(crate) fn alive(data: EndpointData) -> Event {
    alive_in(participant(data.guid.prefix.0[0]), data)
}

pub(crate) fn alive_in(participant: ParticipantData, data: EndpointData) -> Event {
    let participant = Arc::new(Participant::new(participant, Domains::Apart));
    Event::Alive(Endpoint { participant, data: Arc::new(data), source: Source::Served })
}

pub(crate) fn gone(data: EndpointData) -> Event {
    Event::Gone(Arc::new(data), Source::Served)
}

pub(crate) fn options(flags: &str) -> Options {
    Options::from_flags(flags.split_whitespace()).unwrap()
}

pub(crate) fn of_type(data: ParticipantData, kind: &str) -> ParticipantData {
    with(data, |data| data.properties.push(("PARTICIPANT_TYPE".to_owned(), kind.to_owned())))
}

/// Its announcement, with an identity token of DDS Security.
pub(crate) fn secure_announcement(data: &ParticipantData) -> Change {
    let mut payload = data.encode(ByteOrder::Big);
    payload.splice(4..4, [0x10, 1, 0, 4, 0, 0, 0, 0]);
    Change::sample(None, payload.into())
}

pub(crate) fn of_cyclone(data: ParticipantData) -> ParticipantData {
    with(data, |data| (data.vendor, data.domain) = ([1, 16], Some(0)))
}
