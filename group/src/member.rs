//! A station's side of polling and joining.

use std::collections::VecDeque;

use crate::channel::{Decision, Follower};
use crate::clock::VirtualClock;
use crate::order::Undecided;
use crate::parameters::nanos;
use crate::redundancy::Outbox;
use crate::wire::{Beacon, Content, Identity, Invitation, Message, Request};
use crate::{Dropped, Error, Key, MESSAGE_BYTES, Machine, MemberId, Parameters, View, ViewId};

/// An application that takes no events for this long is put out of the group.
const MOST_EVENTS: usize = 4_096;

/// What a [`Member`] tells its application. All members get the views and the messages in the same order.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A new membership. The first has this station as its last member.
    View(View),
    /// A multicast, or the first message of a station that has joined. Its sender gets it too.
    Message {
        /// The member that has sent it.
        sender: MemberId,
        /// At most [`MESSAGE_BYTES`], as they were sent.
        payload: Vec<u8>,
    },
    /// No member delivers this message of ours.
    Rejected(Vec<u8>),
    /// The station is not in the group, or no longer. It may join again.
    Out(Reason),
}

/// Why a station is out of the group. OD is [`Parameters::omission_degree`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// It has heard no beacon for [`Bounds::decision`](crate::Bounds::decision), or the access point has
    /// started anew.
    #[error("the access point has been silent for OD + 1 slots")]
    Silence,
    /// It has missed every beacon that carried some decision.
    #[error("it has lost more than OD broadcasts in a row")]
    LostDecision,
    /// It has the decision to deliver a message, but not the message.
    #[error("it has lost a message that the others deliver")]
    LostMessage,
    /// The access point has put it out, as it does after more than OD polls in a row without a reply.
    #[error("the access point has excluded it")]
    Excluded,
    /// Its application has called [`Member::leave`], or has joined anew.
    #[error("it has left")]
    Left,
    /// 4,096 events wait for [`Member::poll_event`].
    #[error("its application takes no events")]
    Overrun,
    /// Its join is refused, because the group has this many members.
    #[error("the group has its {0} members")]
    Full(u8),
    /// It has asked to join by a road that does not exist. The access point has this many.
    #[error("the access point has only {0} roads, from 0")]
    NoSuchRoad(u8),
}

/// The access point that a station listens to.
struct Heard {
    epoch: u64,
    parameters: Parameters,
    /// Of its last beacon.
    time: u64,
    lost_at: u64,
}

/// One attempt to join, and the membership that follows.
struct Life {
    station: Identity,
    /// Its road and its first message, until it is admitted.
    joining: Option<(u8, Vec<u8>)>,
    has_asked: bool,
    /// `None` until the access point has sent it.
    view: Option<View>,
    follower: Follower,
    undecided: Undecided,
    outbox: Outbox,
}

/// One vehicle's place in the group.
pub struct Member {
    key: Key,
    /// With the last incarnation.
    station: Identity,
    heard: Option<Heard>,
    life: Option<Life>,
    /// An incarnation that has left, and says so when it is polled.
    leaver: Option<Identity>,
    clock: VirtualClock,
    reply: Option<Request>,
    events: VecDeque<Event>,
    dropped: Dropped,
}

impl Member {
    /// `incarnation` tells this run from the earlier ones of the same id, so draw it at random.
    pub fn new(id: MemberId, key: Key, incarnation: u32) -> Self {
        let (heard, life, leaver, clock, reply, events, dropped) = Default::default();
        Self {
            key,
            station: Identity { id, incarnation },
            heard,
            life,
            leaver,
            clock,
            reply,
            events,
            dropped,
        }
    }

    /// The id that it was made with.
    pub fn id(&self) -> MemberId {
        self.station.id
    }

    /// Asks to join, until it is admitted or out. Everyone then delivers `message` after the new view.
    /// A member leaves first.
    pub fn join(&mut self, road: u8, message: Vec<u8>) -> Result<(), Error> {
        fits(&message)?;
        self.leave();
        self.begin_life(road, message);
        Ok(())
    }

    /// Leaves the group, or gives up joining. A member gets [`Reason::Left`] at once, and tells the access
    /// point at its next poll.
    pub fn leave(&mut self) {
        if let Some(life) = self.life.take() {
            self.leaver = Some(life.station);
            self.events.extend(life.joining.is_none().then_some(Event::Out(Reason::Left)));
        }
    }

    /// The message is tried `resiliency` more times on each of its two ways; OD at most. With less, it is
    /// decided sooner, and may be rejected. A member has one message under way at a time.
    pub fn multicast(&mut self, message: Vec<u8>, resiliency: u8) -> Result<(), Error> {
        fits(&message)?;
        let life = self.life.as_mut().filter(|life| life.joining.is_none());
        let (life, heard) = life.zip(self.heard.as_ref()).ok_or(Error::NotInGroup)?;
        life.outbox.current.is_none().then_some(()).ok_or(Error::Busy)?;
        life.outbox.put(message, resiliency.min(heard.parameters.omission_degree));
        Ok(())
    }

    /// Whether it is a member, and its last message has been decided.
    pub fn can_multicast(&self) -> bool {
        self.life.as_ref().is_some_and(|life| life.joining.is_none() && life.outbox.current.is_none())
    }

    /// The oldest event that has not been taken. With 4,096 waiting, the station is put out of the group.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Whether [`Self::join`] has been called, and it is neither admitted nor out yet.
    pub fn is_joining(&self) -> bool {
        self.life.as_ref().is_some_and(|life| life.joining.is_some())
    }

    /// Whether it has been admitted, and has not found itself out since.
    pub fn is_member(&self) -> bool {
        self.life.as_ref().is_some_and(|life| life.joining.is_none())
    }

    /// The group's time. It never goes back, and is known once two references have come, in or out of the group.
    pub fn time(&self, now: u64) -> Option<u64> {
        self.clock.read(now)
    }

    /// False at first, and while the clock makes up for a new access point's other time.
    pub fn is_synchronized(&self) -> bool {
        self.clock.is_synchronized()
    }

    /// Those of the access point that it has last heard.
    pub fn parameters(&self) -> Option<Parameters> {
        self.heard.as_ref().map(|heard| heard.parameters)
    }

    /// What it has dropped since it was made.
    pub fn dropped(&self) -> Dropped {
        self.dropped
    }

    fn begin_life(&mut self, road: u8, message: Vec<u8>) {
        self.station.incarnation = self.station.incarnation.wrapping_add(1);
        let (station, (follower, undecided)) = (self.station, Default::default());
        self.life = Some(Life {
            station,
            joining: Some((road, message)),
            has_asked: false,
            view: None,
            follower,
            undecided,
            outbox: Outbox::new(station.incarnation),
        });
    }

    /// A station that has yet to ask begins again by itself. Once it has asked, others may have delivered its
    /// first message, so its application must decide.
    fn fail(&mut self, reason: Reason) {
        match self.life.take() {
            None => {}
            Some(Life { joining: Some((road, message)), has_asked: false, .. })
                if !matches!(reason, Reason::NoSuchRoad(_)) =>
            {
                self.begin_life(road, message)
            }
            Some(_) => self.events.push_back(Event::Out(reason)),
        }
    }

    /// Whether the beacon is new, and from the access point to follow.
    fn accepts(&mut self, beacon: &Beacon, now: u64) -> bool {
        match &self.heard {
            Some(heard) if heard.epoch == beacon.epoch && beacon.time <= heard.time => {
                self.dropped.replayed += 1
            }
            Some(heard) if heard.epoch != beacon.epoch && now < heard.lost_at => self.dropped.foreign += 1,
            heard => {
                if heard.as_ref().is_some_and(|heard| heard.epoch != beacon.epoch) {
                    self.clock.forget_master();
                    self.fail(Reason::Silence);
                }
                let Beacon { epoch, parameters, time, .. } = *beacon;
                self.heard = Some(Heard {
                    epoch,
                    parameters,
                    time,
                    lost_at: now + nanos(parameters.bounds().decision),
                });
                return true;
            }
        }
        false
    }

    fn answer(&mut self, beacon: &Beacon) -> Option<Request> {
        let (station, acknowledged, content) = match (beacon.invitation, &mut self.life) {
            (Invitation::Poll { station, .. }, _) if self.leaver == Some(station) => {
                (station, 0, Content::Leave)
            }
            (Invitation::Poll { station, count, heard }, Some(life)) if station == life.station => {
                let content = life
                    .outbox
                    .answer(count, heard)
                    .map_err(|lost| self.events.push_back(Event::Rejected(lost)));
                (station, life.follower.received, content.unwrap_or(Content::Nothing))
            }
            (
                Invitation::Road(road),
                Some(Life {
                    station, joining: Some((own, message)), has_asked, view: None, follower, ..
                }),
            ) if road == *own => {
                *has_asked = true;
                (*station, follower.received, Content::Join(message.clone()))
            }
            _ => return None,
        };
        Some(Request { epoch: beacon.epoch, poll: beacon.time, station, acknowledged, content })
    }
}

fn fits(message: &[u8]) -> Result<(), Error> {
    (message.len() <= MESSAGE_BYTES).then_some(()).ok_or(Error::TooLarge(message.len()))
}

impl Life {
    fn follow(&mut self, beacon: &Beacon, events: &mut VecDeque<Event>) -> Result<(), Reason> {
        let Parameters { max_members, roads, .. } = beacon.parameters;
        match self.joining {
            Some((road, _)) if road >= roads => return Err(Reason::NoSuchRoad(roads)),
            Some(_) if beacon.refused == Some(self.station) => return Err(Reason::Full(max_members)),
            None if events.len() >= MOST_EVENTS => return Err(Reason::Overrun),
            _ => {}
        }
        self.follower
            .follow(beacon)
            .ok_or(Reason::LostDecision)?
            .try_for_each(|decision| self.obey(decision, events))?;
        beacon
            .message
            .iter()
            .for_each(|(sender, payload)| self.undecided.hold(*sender, payload.clone(), max_members));
        if let Some(welcome) = beacon.welcome.as_ref().filter(|welcome| welcome.station == self.station) {
            self.view = Some(View {
                id: ViewId { epoch: beacon.epoch, number: welcome.number },
                members: welcome.members.clone(),
            });
        }
        Ok(())
    }

    fn obey(&mut self, decision: Decision, events: &mut VecDeque<Event>) -> Result<(), Reason> {
        let (message, own) = (self.undecided.take(decision), self.station.id);
        // Until it has the membership, a decision on its id may be about an earlier incarnation.
        let Some(view) = &mut self.view else {
            return if decision == Decision::Admit(own) { Err(Reason::LostMessage) } else { Ok(()) };
        };
        let is_new_view = view.apply(decision);
        let delivered = match decision {
            Decision::Exclude(id) if id == own => return Err(Reason::Excluded),
            _ if self.joining.is_some() && decision != Decision::Admit(own) => return Ok(()),
            Decision::Accept(sender) | Decision::Admit(sender) => {
                Some(Event::Message { sender, payload: message.ok_or(Reason::LostMessage)? })
            }
            _ => None,
        };
        self.joining = None;
        events.extend(is_new_view.then(|| Event::View(view.clone())).into_iter().chain(delivered));
        let ended = self
            .outbox
            .current
            .take_if(|_| [Decision::Accept(own), Decision::Reject(own)].contains(&decision));
        events.extend(
            ended
                .filter(|_| decision == Decision::Reject(own))
                .map(|message| Event::Rejected(message.payload)),
        );
        Ok(())
    }
}

impl Machine for Member {
    fn handle(&mut self, datagram: &[u8], received: u64, now: u64) {
        let Some(Message::Beacon(beacon)) = Message::open(datagram, &self.key, &mut self.dropped) else {
            return;
        };
        if !self.accepts(&beacon, now) {
            return;
        }
        beacon
            .reference
            .iter()
            .for_each(|reference| self.clock.handle(reference, received, now, &beacon.parameters));
        if let Some(Err(reason)) = self.life.as_mut().map(|life| life.follow(&beacon, &mut self.events)) {
            self.fail(reason);
        }
        self.reply = self.answer(&beacon);
    }

    fn poll_transmit(&mut self, now: u64) -> Option<Vec<u8>> {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.fail(Reason::Silence);
        }
        self.reply.take().map(|reply| reply.seal(&self.key))
    }

    fn poll_timeout(&self) -> Option<u64> {
        self.heard.as_ref().filter(|_| self.is_member()).map(|heard| heard.lost_at)
    }
}
