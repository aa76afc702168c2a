//! The event service (2 and 4): every member gets an event together with the same global state, for the same instant.
//!
//! A joining station's first message is its event. The oldest member predicts everyone's state, and
//! multicasts it with the events that wait. It alone does so, one message at a time, and a message of an
//! excluded member is never delivered. So each state follows from the one before.

use crate::wire::{Input, Output};
use crate::{Error, Event, MESSAGE_BYTES, Member, MemberId};

const EVENT: u8 = 0;
const SITUATION: u8 = 1;
/// The kind, the instant, the state's length, and the number of events.
const HEAD_BYTES: usize = 1 + 8 + 2 + 1;
/// The sender and the length.
const EVENT_HEAD_BYTES: usize = 4;

/// What each member computes its schedule from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Situation {
    /// In the group's time.
    pub instant: u64,
    /// The global state that the oldest member has predicted for that instant, in the application's own
    /// encoding.
    pub state: Vec<u8>,
    /// The events that it answers, each with its sender, in the order of their delivery.
    pub events: Vec<(MemberId, Vec<u8>)>,
}

/// One member's side of the service. It turns the member's [`Event`]s into [`Situation`]s.
#[derive(Debug, Default)]
pub struct EventService {
    members: Vec<MemberId>,
    /// The last of each member that no situation has had.
    waiting: Vec<(MemberId, Vec<u8>)>,
}

impl EventService {
    /// Joins with an event.
    pub fn join(member: &mut Member, road: u8, event: &[u8]) -> Result<(), Error> {
        member.join(road, [&[EVENT], event].concat())
    }

    /// Takes each of the member's events.
    pub fn handle(&mut self, event: &Event) -> Option<Situation> {
        match event {
            Event::View(view) => {
                self.members.clone_from(&view.members);
                self.waiting.retain(|(sender, _)| view.members.contains(sender));
            }
            Event::Out(_) => *self = Self::default(),
            Event::Message { sender, payload } => match payload.split_first()? {
                (&EVENT, event) => {
                    self.waiting.retain(|(other, _)| other != sender);
                    self.waiting.push((*sender, event.to_vec()));
                }
                (&SITUATION, rest) if self.members.first() == Some(sender) => {
                    let situation = read(&mut Input(rest))?;
                    self.waiting.retain(|waiting| !situation.events.contains(waiting));
                    return Some(situation);
                }
                _ => {}
            },
            Event::Rejected(_) => {}
        }
        None
    }

    /// Sends the next situation if that is this member's task. `predict` gives the state at an instant.
    /// Call it once all events are handled.
    pub fn serve(&self, member: &mut Member, now: u64, predict: impl FnOnce(u64) -> Vec<u8>) {
        let is_due =
            !self.waiting.is_empty() && self.members.first() == Some(&member.id()) && member.can_multicast();
        let Some(instant) = member.time(now).filter(|_| is_due && member.is_synchronized()) else { return };
        let state = predict(instant);
        let mut bytes = HEAD_BYTES + state.len();
        let fits = |(_, event): &&(MemberId, Vec<u8>)| {
            bytes += EVENT_HEAD_BYTES + event.len();
            bytes <= MESSAGE_BYTES
        };
        let (events, mut out): (Vec<_>, _) =
            (self.waiting.iter().take_while(fits).collect(), Output::default());
        out.put([SITUATION]).put(instant.to_be_bytes()).payload(&state).put([events.len() as u8]);
        events.iter().for_each(|(sender, event)| _ = out.put(sender.to_be_bytes()).payload(event));
        // A state that leaves no room for an event makes it wait, until the state is smaller.
        let _ = (!events.is_empty()).then(|| member.multicast(out.0, u8::MAX));
    }
}

fn read(input: &mut Input) -> Option<Situation> {
    let (instant, state, count) = (input.time()?, input.payload()?, input.u8()?);
    Some(Situation {
        instant,
        state,
        events: input.many(count, |input| Some((input.u16()?, input.payload()?)))?,
    })
}
