//! Makes messages like those of a Fast DDS 2.9 client: the stock server accepts no others, and both
//! servers get the same.

use std::net::SocketAddr;
use std::time::Duration;

use takt_dds::{ByteOrder, Change, EndpointData, GuidPrefix, ParticipantData};

use crate::traffic::{DATA, HEADER_BYTES, submessages};

const EPROSIMA: [u8; 2] = [0x01, 0x0f];
/// The payloads of `examples/fastdds/app.cpp`, with a topic's name of seven characters.
const PARTICIPANT_BYTES: usize = 364;
const ENDPOINT_BYTES: usize = 340;
const PID_SAMPLE_IDENTITY: [u8; 2] = 0x800f_u16.to_le_bytes();
const SENTINEL: [u8; 4] = [1, 0, 0, 0];
const HAS_INLINE_QOS: u8 = 0x02;

pub(super) fn participant_announcement(prefix: GuidPrefix, socket: SocketAddr, data_port: u16) -> Change {
    let mut data = ParticipantData::new(prefix);
    (data.vendor, data.lease) = (EPROSIMA, Duration::from_secs(20));
    data.metatraffic_unicast.push(socket);
    data.default_unicast.push((socket.ip(), data_port).into());
    data.properties = [("PARTICIPANT_TYPE", "CLIENT"), ("DS_VERSION", "2.0")]
        .map(|(key, value)| (key.into(), value.into()))
        .into();
    padded(data.encode(ByteOrder::Little), PARTICIPANT_BYTES)
}

pub(super) fn endpoint_announcement(endpoint: &EndpointData) -> Change {
    padded(endpoint.encode(ByteOrder::Little), ENDPOINT_BYTES)
}

/// PID_PAD stands for the names and the default policies that Fast DDS spells out.
fn padded(mut payload: Vec<u8>, bytes: usize) -> Change {
    if let Some(padding) = bytes.checked_sub(payload.len() + 4) {
        payload.truncate(payload.len() - SENTINEL.len());
        payload.extend([[0, 0], (padding as u16).to_le_bytes()].concat());
        payload.resize(bytes - SENTINEL.len(), 0);
        payload.extend(SENTINEL);
    }
    Change::sample(None, payload.into())
}

/// Gives a little-endian message eProsima's vendor id, and each DATA its sample identity.
pub(super) fn translate(datagram: &[u8]) -> Vec<u8> {
    let mut message = datagram[..HEADER_BYTES].to_vec();
    message[6..8].copy_from_slice(&EPROSIMA);
    for submessage in submessages(datagram) {
        let start = message.len();
        if submessage[0] != DATA {
            message.extend(submessage);
            continue;
        }
        let (fixed, rest) = submessage.split_at(24);
        let (prefix, writer_and_sequence) = (&datagram[8..HEADER_BYTES], &fixed[12..]);
        let end: &[u8] = if fixed[1] & HAS_INLINE_QOS == 0 { &SENTINEL } else { &[] };
        message
            .extend([fixed, &PID_SAMPLE_IDENTITY, &[24, 0], prefix, writer_and_sequence, end, rest].concat());
        let length = (message.len() - start - 4) as u16;
        message[start + 1] |= HAS_INLINE_QOS;
        message[start + 2..start + 4].copy_from_slice(&length.to_le_bytes());
    }
    message
}
