//! One client's side of the type lookup service (XTypes 1.3, 7.6.3.3).

use std::collections::BTreeMap;
use std::sync::Arc;

use takt_dds::{Change, Channel, Duplex, GuidPrefix, Malformed, Origin, ReliableReader};

use crate::limits;

/// The encapsulation, and the GUID and sequence number that name a request. Its reply begins alike.
const HEAD_BYTES: usize = 28;
/// After its length, the instance name goes on with the addressee's prefix in hexadecimal.
const INSTANCE: &[u8] = b"dds.builtin.TOS.";
const ADDRESSEE_AT: usize = HEAD_BYTES + 4 + INSTANCE.len();
const ADDRESSEE_DIGITS: usize = 24;

pub(super) type RequestId = [u8; HEAD_BYTES - 4];

pub(super) fn request_id(payload: &[u8]) -> Option<RequestId> {
    payload.get(4..)?.first_chunk().copied()
}

pub(super) struct Request {
    pub(super) asker: GuidPrefix,
    id: RequestId,
    payload: Arc<[u8]>,
}

impl Request {
    pub(super) fn new(asker: GuidPrefix, payload: Arc<[u8]>) -> Result<Self, Malformed> {
        let is_sound = (ADDRESSEE_AT + ADDRESSEE_DIGITS..=limits::TYPE_REQUEST_BYTES)
            .contains(&payload.len())
            && payload[..ADDRESSEE_AT].ends_with(INSTANCE);
        let id = request_id(&payload).filter(|id| is_sound && id.starts_with(&asker.0));
        Ok(Self { asker, id: id.ok_or(Malformed::Invalid("a request for types"))?, payload })
    }

    /// What may be the hash of a minimal or a complete type. Both operations list them.
    pub(super) fn hashes(&self) -> impl Iterator<Item = [u8; 14]> {
        let identifiers = self.payload[ADDRESSEE_AT..].array_windows::<15>();
        identifiers.filter_map(|&[kind, hash @ ..]| matches!(kind, 0xf1 | 0xf2).then_some(hash))
    }

    fn addressed_to(&self, prefix: GuidPrefix) -> Change {
        let (mut payload, digits) =
            (self.payload.to_vec(), prefix.0.map(|byte| format!("{byte:02x}")).concat());
        payload[ADDRESSEE_AT..][..ADDRESSEE_DIGITS].copy_from_slice(digits.as_bytes());
        Change::sample(None, payload.into())
    }

    /// After this reply, Fast DDS compares types by their names.
    pub(super) fn no_data(&self) -> Change {
        const NO_EXCEPTION: u32 = 0;
        const GET_TYPES: u32 = 0x0182_52d3;
        const NO_DATA: u32 = 11;
        let is_little_endian = self.payload[1] & 1 == 1;
        let bytes = |word: u32| if is_little_endian { word.to_le_bytes() } else { word.to_be_bytes() };
        // Each of the two nested unions follows its length.
        let body = [NO_EXCEPTION, 12, GET_TYPES, 4, NO_DATA].map(bytes).concat();
        Change::sample(None, [&self.payload[..2], &[0, 0], &self.id[..], &body].concat().into())
    }
}

pub(super) struct Lookup {
    pub(super) requests: Duplex,
    pub(super) replies: Duplex,
    /// Other clients' requests that this one has yet to answer.
    pub(super) owed: BTreeMap<RequestId, Request>,
    /// Who got this client's last request. Those for a long list of dependencies name no endpoint's type.
    pub(super) last_asked: Option<GuidPrefix>,
}

impl Lookup {
    pub(super) fn new(origin: Origin) -> Self {
        let [requests, replies] =
            [Channel::TYPE_REQUESTS, Channel::TYPE_REPLIES].map(|channel| Duplex::new(channel, origin, true));
        Self { requests, replies, owed: BTreeMap::new(), last_asked: None }
    }

    pub(super) fn has_room(&self) -> bool {
        self.owed.len().max(self.requests.writer.backlog()) < limits::TYPE_REQUESTS
    }

    /// `own` is the prefix of this client.
    pub(super) fn ask(&mut self, own: GuidPrefix, request: Request) {
        self.requests.writer.write(request.addressed_to(own));
        self.owed.insert(request.id, request);
    }

    /// At most.
    pub(super) fn bytes(&self) -> usize {
        (self.owed.len() + self.requests.writer.backlog()) * limits::TYPE_REQUEST_BYTES
            + self.replies.writer.backlog() * ReliableReader::SAMPLE_BYTES as usize
    }
}
