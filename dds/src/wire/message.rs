//! The message receiver of clause 8.3.4.

use std::time::Duration;

use super::cdr::{ByteOrder, Input, Output};
use super::{
    AckNack, Data, DataFrag, Gap, Heartbeat, HeartbeatFrag, LITTLE_ENDIAN, MAGIC, NackFrag, VERSION, kind,
};
use crate::{EntityId, GuidPrefix, Malformed};

/// In INFO_TS: what follows has no time.
const INVALIDATE: u8 = 0x02;

/// The reader and the writer that a submessage is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Channel {
    /// All zeros means every matched reader.
    pub reader: EntityId,
    /// The writer's entity. For a builtin channel it says what the channel carries.
    pub writer: EntityId,
}

impl Channel {
    /// SPDP.
    pub const PARTICIPANTS: Self = Self::builtin([0, 1, 0]);
    /// SEDP, about writers.
    pub const PUBLICATIONS: Self = Self::builtin([0, 0, 3]);
    /// SEDP, about readers.
    pub const SUBSCRIPTIONS: Self = Self::builtin([0, 0, 4]);
    /// The requests of the type lookup service (XTypes 1.3, 7.6.3.3).
    pub const TYPE_REQUESTS: Self =
        Self { reader: EntityId([0, 3, 0, 0xc4]), writer: EntityId([0, 3, 0, 0xc3]) };
    /// The replies of the type lookup service.
    pub const TYPE_REPLIES: Self =
        Self { reader: EntityId([0, 3, 1, 0xc4]), writer: EntityId([0, 3, 1, 0xc3]) };
    /// Takt's own: a CUC's [`StreamConfig`](crate::StreamConfig)s, and the endpoints' confirmations.
    pub const STREAMS: Self = Self { reader: EntityId(*b"TK\x01\x47"), writer: EntityId(*b"TK\x01\x42") };

    const fn builtin([a, b, c]: [u8; 3]) -> Self {
        Self { reader: EntityId([a, b, c, 0xc7]), writer: EntityId([a, b, c, 0xc2]) }
    }

    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        Ok(Self { reader: EntityId(input.array()?), writer: EntityId(input.array()?) })
    }

    pub(super) fn write(self, out: &mut Output) {
        out.put(&self.reader.0);
        out.put(&self.writer.0);
    }
}

/// What a writer and a reader say to each other. The INFO submessages are part of the [`Envelope`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Submessage<'a> {
    /// DATA: a whole sample, or the end of an instance.
    Data(Data<'a>),
    /// DATA_FRAG: a part of a sample.
    DataFrag(DataFrag<'a>),
    /// HEARTBEAT: the changes that a writer has.
    Heartbeat(Heartbeat),
    /// HEARTBEAT_FRAG: the fragments that a writer has sent of one sample.
    HeartbeatFrag(HeartbeatFrag),
    /// ACKNACK: the changes that a reader has, and those that it lacks.
    AckNack(AckNack),
    /// NACK_FRAG: the fragments that a reader lacks of one sample.
    NackFrag(NackFrag),
    /// GAP: the changes that will never come.
    Gap(Gap),
}

impl Submessage<'_> {
    /// The reader and the writer that it is about, whichever of them has sent it.
    pub fn channel(&self) -> Channel {
        match self {
            Self::Data(data) => data.channel,
            Self::DataFrag(fragment) => fragment.channel,
            Self::Heartbeat(heartbeat) => heartbeat.channel,
            Self::HeartbeatFrag(heartbeat) => heartbeat.channel,
            Self::AckNack(acknack) => acknack.channel,
            Self::NackFrag(nack) => nack.channel,
            Self::Gap(gap) => gap.channel,
        }
    }
}

/// A submessage, with the participants that the header and the INFO submessages before it name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Envelope<'a> {
    /// Who has sent it: the participant of the last INFO_SRC, or else that of the header.
    pub source: GuidPrefix,
    /// `None` means whoever receives it.
    pub destination: Option<GuidPrefix>,
    /// Its payload, if it has one, borrows from the datagram.
    pub submessage: Submessage<'a>,
    /// When its sample was written, from the Unix epoch.
    pub(crate) written: Option<Duration>,
}

/// The submessages of a datagram, without allocation. Unknown kinds are skipped. An error is the last
/// item, and leaves those before it valid (clause 8.3.4.1).
pub fn decode(datagram: &[u8]) -> Submessages<'_> {
    Submessages { receiver: Some(Receiver::new(datagram)), unknown: 0 }
}

/// The iterator that [`decode`] returns.
pub struct Submessages<'a> {
    receiver: Option<Result<Receiver<'a>, Malformed>>,
    unknown: u64,
}

impl Submessages<'_> {
    /// How many of an unknown kind, vendors' own included, have been skipped so far.
    pub fn unknown(&self) -> u64 {
        self.unknown
    }
}

impl<'a> Iterator for Submessages<'a> {
    type Item = Result<Envelope<'a>, Malformed>;

    fn next(&mut self) -> Option<Self::Item> {
        let step = self.receiver.take()?.and_then(|mut receiver| {
            let envelope = receiver.next(&mut self.unknown)?;
            self.receiver = Some(Ok(receiver));
            Ok(envelope)
        });
        step.transpose()
    }
}

struct Receiver<'a> {
    rest: &'a [u8],
    source: GuidPrefix,
    destination: Option<GuidPrefix>,
    written: Option<Duration>,
}

impl<'a> Receiver<'a> {
    fn new(datagram: &'a [u8]) -> Result<Self, Malformed> {
        let header = datagram.strip_prefix(&MAGIC).ok_or(Malformed::NotRtps)?;
        let mut input = Input::new(header, ByteOrder::Big, "the header");
        let [major, minor, _, _] = input.array()?;
        if major != VERSION[0] {
            return Err(Malformed::Version(major, minor));
        }
        Ok(Self { source: GuidPrefix(input.array()?), destination: None, written: None, rest: input.rest() })
    }

    fn next(&mut self, unknown: &mut u64) -> Result<Option<Envelope<'a>>, Malformed> {
        while !self.rest.is_empty() {
            let (kind, flags, mut body) = self.split_submessage()?;
            let submessage = match kind {
                kind::DATA => Submessage::Data(Data::read(flags, &mut body)?),
                kind::DATA_FRAG => Submessage::DataFrag(DataFrag::read(flags, &mut body)?),
                kind::HEARTBEAT => Submessage::Heartbeat(Heartbeat::read(flags, &mut body)?),
                kind::HEARTBEAT_FRAG => Submessage::HeartbeatFrag(HeartbeatFrag::read(&mut body)?),
                kind::ACKNACK => Submessage::AckNack(AckNack::read(flags, &mut body)?),
                kind::NACK_FRAG => Submessage::NackFrag(NackFrag::read(&mut body)?),
                kind::GAP => Submessage::Gap(Gap::read(&mut body)?),
                kind::INFO_DST => {
                    self.destination = Some(GuidPrefix(body.array()?)).filter(|prefix| prefix.0 != [0; 12]);
                    continue;
                }
                kind::INFO_SRC => {
                    body.take(8)?;
                    self.source = GuidPrefix(body.array()?);
                    continue;
                }
                kind::INFO_TS => {
                    self.written = body.time().ok().filter(|_| flags & INVALIDATE == 0);
                    continue;
                }
                kind::PAD => continue,
                _ => {
                    *unknown += 1;
                    continue;
                }
            };
            let Self { source, destination, written, .. } = *self;
            return Ok(Some(Envelope { source, destination, submessage, written }));
        }
        Ok(None)
    }

    fn split_submessage(&mut self) -> Result<(u8, u8, Input<'a>), Malformed> {
        const WHAT: &str = "a submessage";
        let (&[kind, flags], rest) = self.rest.split_first_chunk().ok_or(Malformed::Truncated(WHAT))?;
        let order = if flags & LITTLE_ENDIAN == 0 { ByteOrder::Big } else { ByteOrder::Little };
        let mut input = Input::new(rest, order, WHAT);
        let length = match input.u16()? {
            // Clause 9.4.5.1.3: it reaches to the end of the message.
            0 if !matches!(kind, kind::PAD | kind::INFO_TS) => input.rest().len(),
            length => length.into(),
        };
        let body = input.part(length, WHAT)?;
        self.rest = input.rest();
        Ok((kind, flags, body))
    }
}
