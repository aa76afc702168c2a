//! The two messages. `docs/group.md` has their layout.

use std::time::Duration;

use crate::channel::Decision;
use crate::{Dropped, Key, MESSAGE_BYTES, MemberId, Parameters};

const MAGIC: [u8; 3] = *b"TG\x01";
const BEACON: u8 = 1;
const REQUEST: u8 = 2;

/// One life of a station in the group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) id: MemberId,
    pub(crate) incarnation: u32,
}

/// The broadcast that ends one slot, and the poll that begins the next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Beacon {
    /// Names one run of the access point.
    pub(crate) epoch: u64,
    /// The group's. It rises with every beacon, and so also tells a replay.
    pub(crate) time: u64,
    pub(crate) sequence: u32,
    pub(crate) parameters: Parameters,
    /// The last OD + 1, the newest first.
    pub(crate) decisions: Vec<Decision>,
    pub(crate) invitation: Invitation,
    /// With its sender.
    pub(crate) message: Option<(MemberId, Vec<u8>)>,
    pub(crate) welcome: Option<Welcome>,
    /// A station for which the group has no room.
    pub(crate) refused: Option<Identity>,
    pub(crate) reference: Option<Reference>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Invitation {
    /// `count` numbers the polls of this station, and `heard` is the serial of its last message that came.
    Poll {
        station: Identity,
        count: u32,
        heard: u32,
    },
    Road(u8),
}

/// For a joining station: the membership after this beacon's decision.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Welcome {
    pub(crate) station: Identity,
    pub(crate) number: u32,
    pub(crate) members: Vec<MemberId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Reference {
    pub(crate) number: u32,
    /// When the access point heard the OD + 1 references before this one, the newest first. 0 if it did not.
    pub(crate) stamps: Vec<u64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) epoch: u64,
    /// The time of the beacon that it answers.
    pub(crate) poll: u64,
    pub(crate) station: Identity,
    /// Bit n: the station has the nth beacon before that one.
    pub(crate) acknowledged: u64,
    pub(crate) content: Content,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Content {
    Nothing,
    Message { serial: u32, resiliency: u8, payload: Vec<u8> },
    Join(Vec<u8>),
    Leave,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Beacon(Box<Beacon>),
    Request(Request),
}

/// Big-endian numbers, one after another.
#[derive(Default)]
pub(crate) struct Output(pub(crate) Vec<u8>);

impl Output {
    pub(crate) fn put<const N: usize>(&mut self, bytes: [u8; N]) -> &mut Self {
        self.0.extend(bytes);
        self
    }

    pub(crate) fn payload(&mut self, payload: &[u8]) -> &mut Self {
        self.put((payload.len() as u16).to_be_bytes()).0.extend_from_slice(payload);
        self
    }

    fn identity(&mut self, station: Identity) -> &mut Self {
        self.put(station.id.to_be_bytes()).put(station.incarnation.to_be_bytes())
    }

    fn head(kind: u8, epoch: u64, time: u64) -> Self {
        let mut out = Self(Vec::with_capacity(256));
        out.put(MAGIC).put([kind]).put(epoch.to_be_bytes()).put(time.to_be_bytes());
        out
    }
}

pub(crate) struct Input<'a>(pub(crate) &'a [u8]);

impl Input<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.first_chunk().copied()
    }

    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.take().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Option<u16> {
        self.take().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    pub(crate) fn u64(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    /// Sums of times must not overflow.
    pub(crate) fn time(&mut self) -> Option<u64> {
        self.u64().filter(|&time| time < 1 << 62)
    }

    pub(crate) fn payload(&mut self) -> Option<Vec<u8>> {
        let length = usize::from(self.u16()?);
        self.0.split_off(..length).filter(|_| length <= MESSAGE_BYTES).map(<[u8]>::to_vec)
    }

    pub(crate) fn many<T>(
        &mut self,
        count: u8,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        (0..count).map(|_| item(self)).collect()
    }

    fn identity(&mut self) -> Option<Identity> {
        Some(Identity { id: self.u16()?, incarnation: self.u32()? })
    }

    /// The outer `None` is for a part that is there, and broken.
    fn part<T>(&mut self, is_there: bool, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<Option<T>> {
        if is_there { read(self).map(Some) } else { Some(None) }
    }
}

impl Beacon {
    pub(crate) fn seal(&self, key: &Key) -> Vec<u8> {
        let Parameters { max_members, omission_degree, roads, max_delay, shortest_slot, sync_period } =
            self.parameters;
        let mut out = Output::head(BEACON, self.epoch, self.time);
        let parts = [
            self.message.is_some(),
            self.welcome.is_some(),
            self.refused.is_some(),
            self.reference.is_some(),
        ];
        let flags = parts.into_iter().rfold(0, |flags, is_there| flags << 1 | u8::from(is_there));
        out.put(self.sequence.to_be_bytes()).put([max_members, omission_degree, roads, flags]);
        for time in [max_delay, shortest_slot, sync_period] {
            out.put((time.as_nanos() as u32).to_be_bytes());
        }
        for decision in &self.decisions {
            let (kind, id) = match *decision {
                Decision::Nothing => (0, 0),
                Decision::Accept(id) => (1, id),
                Decision::Reject(id) => (2, id),
                Decision::Admit(id) => (3, id),
                Decision::Exclude(id) => (4, id),
            };
            out.put([kind]).put(id.to_be_bytes());
        }
        match self.invitation {
            Invitation::Poll { station, count, heard } => {
                out.put([0]).identity(station).put(count.to_be_bytes()).put(heard.to_be_bytes())
            }
            Invitation::Road(road) => out.put([1, road]),
        };
        if let Some((sender, payload)) = &self.message {
            out.put(sender.to_be_bytes()).payload(payload);
        }
        if let Some(Welcome { station, number, members }) = &self.welcome {
            out.identity(*station).put(number.to_be_bytes()).put([members.len() as u8]);
            members.iter().for_each(|id| _ = out.put(id.to_be_bytes()));
        }
        self.refused.inspect(|&station| _ = out.identity(station));
        if let Some(Reference { number, stamps }) = &self.reference {
            stamps.iter().fold(out.put(number.to_be_bytes()), |out, stamp| out.put(stamp.to_be_bytes()));
        }
        key.seal(out.0)
    }

    fn read(epoch: u64, time: u64, input: &mut Input) -> Option<Self> {
        let (sequence, [max_members, omission_degree, roads, flags]) = (input.u32()?, input.take()?);
        let [max_delay, shortest_slot, sync_period] =
            [input.u32()?, input.u32()?, input.u32()?].map(|time| Duration::from_nanos(time.into()));
        let parameters =
            Parameters { max_members, omission_degree, max_delay, roads, shortest_slot, sync_period };
        parameters.validate().ok().filter(|()| flags < 16)?;
        let decisions = input.many(omission_degree + 1, |input| match (input.u8()?, input.u16()?) {
            (0, _) => Some(Decision::Nothing),
            (1, id) => Some(Decision::Accept(id)),
            (2, id) => Some(Decision::Reject(id)),
            (3, id) => Some(Decision::Admit(id)),
            (4, id) => Some(Decision::Exclude(id)),
            _ => None,
        })?;
        let invitation = match input.u8()? {
            0 => Invitation::Poll { station: input.identity()?, count: input.u32()?, heard: input.u32()? },
            1 => Invitation::Road(input.u8()?),
            _ => return None,
        };
        let message = input.part(flags & 1 != 0, |input| Some((input.u16()?, input.payload()?)))?;
        let welcome = input.part(flags & 2 != 0, |input| {
            let (station, number, count) = (input.identity()?, input.u32()?, input.u8()?);
            Some(Welcome {
                station,
                number,
                members: input.many(count, Input::u16).filter(|_| count <= max_members)?,
            })
        })?;
        let refused = input.part(flags & 4 != 0, Input::identity)?;
        let reference = input.part(flags & 8 != 0, |input| {
            Some(Reference { number: input.u32()?, stamps: input.many(omission_degree + 1, Input::time)? })
        })?;
        Some(Self {
            epoch,
            time,
            sequence,
            parameters,
            decisions,
            invitation,
            message,
            welcome,
            refused,
            reference,
        })
    }
}

impl Request {
    pub(crate) fn seal(&self, key: &Key) -> Vec<u8> {
        let mut out = Output::head(REQUEST, self.epoch, self.poll);
        out.identity(self.station).put(self.acknowledged.to_be_bytes());
        match &self.content {
            Content::Nothing => out.put([0]),
            Content::Message { serial, resiliency, payload } => {
                out.put([1]).put(serial.to_be_bytes()).put([*resiliency]).payload(payload)
            }
            Content::Join(payload) => out.put([2]).payload(payload),
            Content::Leave => out.put([3]),
        };
        key.seal(out.0)
    }

    fn read(epoch: u64, poll: u64, input: &mut Input) -> Option<Self> {
        let (station, acknowledged) = (input.identity()?, input.u64()?);
        let content = match input.u8()? {
            0 => Content::Nothing,
            1 => {
                Content::Message { serial: input.u32()?, resiliency: input.u8()?, payload: input.payload()? }
            }
            2 => Content::Join(input.payload()?),
            3 => Content::Leave,
            _ => return None,
        };
        Some(Self { epoch, poll, station, acknowledged, content })
    }
}

impl Message {
    /// Counts what it cannot take.
    pub(crate) fn open(datagram: &[u8], key: &Key, dropped: &mut Dropped) -> Option<Self> {
        let read = |mut input: Input| {
            let (kind, epoch, time) = (input.u8()?, input.u64()?, input.time()?);
            let message = match kind {
                BEACON => Self::Beacon(Beacon::read(epoch, time, &mut input)?.into()),
                REQUEST => Self::Request(Request::read(epoch, time, &mut input)?),
                _ => return None,
            };
            input.0.is_empty().then_some(message)
        };
        let is_ours = datagram.starts_with(&MAGIC);
        let authentic = key.open(datagram).filter(|_| is_ours);
        let message = authentic.and_then(|message| read(Input(message.get(MAGIC.len()..)?)));
        dropped.foreign += u64::from(is_ours && authentic.is_none());
        dropped.malformed += u64::from(!is_ours || authentic.is_some() && message.is_none());
        message
    }
}
