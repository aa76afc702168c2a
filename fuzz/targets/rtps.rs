//! One RTPS datagram, and the announcements in it. What decodes must decode again once it is encoded.

#![no_main]

use takt_dds::{ByteOrder, Change, EndpointData, Outbox, ParticipantData, Role, Submessage, decode};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    for envelope in decode(datagram).flatten() {
        let mut outbox = Outbox::new(envelope.source, envelope.source, ByteOrder::Big);
        outbox.push(&envelope.submessage);
        let encoded = outbox.into_datagrams().concat();
        let again = decode(&encoded).next().unwrap().unwrap();
        assert_eq!(again.submessage.channel(), envelope.submessage.channel());
        if let Submessage::Data(data) = envelope.submessage {
            _ = Change::from(&data).subject();
            decode_announcement(data.payload);
        }
    }
});

fn decode_announcement(payload: &[u8]) {
    if let Ok(participant) = ParticipantData::decode(payload) {
        let again = ParticipantData::decode(&participant.encode(ByteOrder::Big)).unwrap();
        assert_eq!((again.prefix, again.default_unicast), (participant.prefix, participant.default_unicast));
    }
    for role in [Role::Writer, Role::Reader] {
        if let Ok(endpoint) = EndpointData::decode(role, payload) {
            let again = EndpointData::decode(role, &endpoint.encode(ByteOrder::Little)).unwrap();
            assert_eq!((again.guid, again.topic), (endpoint.guid, endpoint.topic));
        }
    }
}
