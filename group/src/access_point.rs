//! Polling (3.3.1, 3.4.3): each station once in a round, and between rounds one of the roads.

use crate::channel::{Announcer, Decision};
use crate::clock::Master;
use crate::parameters::nanos;
use crate::redundancy::{Carried, Transmission};
use crate::wire::{Beacon, Content, Identity, Invitation, Message, Request, Welcome};
use crate::{Dropped, Error, Key, Machine, Parameters, View, ViewId, order};

/// A member, or a station that is joining.
struct Polled {
    station: Identity,
    polls: u32,
    /// The serial of its last message.
    heard: u32,
    /// Polls in a row without a reply.
    failures: u8,
    message: Option<Transmission>,
}

struct Slot {
    /// Of its beacon.
    time: u64,
    invitation: Invitation,
    reply: Option<Request>,
}

/// What a slot leaves for the next beacon.
#[derive(Clone, Copy)]
struct Outcome {
    decision: Decision,
    /// The place of the station whose message goes out.
    speaker: Option<usize>,
    refused: Option<Identity>,
}

const QUIET: Outcome = Outcome { decision: Decision::Nothing, speaker: None, refused: None };

/// The group's one coordinator. Its clock is the group's.
pub struct AccessPoint {
    parameters: Parameters,
    key: Key,
    view: View,
    polled: Vec<Polled>,
    /// The place of the next to poll.
    turn: usize,
    slot: Option<Slot>,
    slots: u64,
    /// The next road, and when it is due.
    invitation: (u8, u64),
    announcer: Announcer,
    carried: Carried,
    master: Master,
    dropped: Dropped,
}

impl AccessPoint {
    /// `epoch` must differ from that of every earlier run, so draw it at random. All counts begin at its low bits.
    pub fn new(parameters: Parameters, key: Key, epoch: u64) -> Result<Self, Error> {
        parameters.validate()?;
        Ok(Self {
            view: View { id: ViewId { epoch, number: epoch as u32 }, members: Vec::new() },
            polled: Vec::new(),
            turn: 0,
            slot: None,
            slots: 0,
            invitation: (0, 0),
            announcer: Announcer::new(parameters.omission_degree, epoch as u32),
            carried: Carried::default(),
            master: Master::new(parameters, epoch as u32),
            dropped: Dropped::default(),
            parameters,
            key,
        })
    }

    /// The membership as it has last decided it. Members learn of it from the next beacons.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// What it has dropped since it was made.
    pub fn dropped(&self) -> Dropped {
        self.dropped
    }

    fn place_of(&self, id: crate::MemberId) -> Option<usize> {
        self.polled.iter().position(|polled| polled.station.id == id)
    }

    fn take_acknowledgements(&mut self, reply: &Request) {
        for message in self.polled.iter_mut().filter_map(|polled| polled.message.as_mut()) {
            message
                .acknowledged
                .extend(self.carried.acknowledges(reply.acknowledged, message).then_some(reply.station.id));
        }
    }

    fn exclude(&mut self, place: usize) -> Decision {
        let id = self.polled.remove(place).station.id;
        self.turn -= usize::from(place < self.turn);
        self.polled
            .iter_mut()
            .filter_map(|polled| polled.message.as_mut())
            .for_each(|message| _ = message.acknowledged.remove(&id));
        Decision::Exclude(id)
    }

    fn end_poll(&mut self, place: usize, reply: Option<Request>) -> Outcome {
        let omission_degree = self.parameters.omission_degree;
        reply.iter().for_each(|reply| self.take_acknowledgements(reply));
        let (polled, content) = (&mut self.polled[place], reply.map(|reply| reply.content));
        polled.failures = if content.is_some() { 0 } else { polled.failures + 1 };
        if polled.failures > omission_degree || content == Some(Content::Leave) {
            return Outcome { decision: self.exclude(place), ..QUIET };
        }
        let id = polled.station.id;
        let decision = match &self.polled[place].message {
            None => Decision::Nothing,
            Some(message) if self.view.members.contains(&id) => {
                order::decide(id, message, &self.view.members, omission_degree)
            }
            Some(message) => {
                let others =
                    self.polled.iter().filter_map(|other| Some((other.station.id, other.message.as_ref()?)));
                self.view.decide_on_join((id, message), others.filter(|(_, other)| other.slot < message.slot))
            }
        };
        let polled = &mut self.polled[place];
        polled.message.take_if(|_| decision != Decision::Nothing);
        if let Some(Content::Message { serial, resiliency, payload }) =
            content.filter(|_| polled.message.is_none())
            && std::mem::replace(&mut polled.heard, serial) != serial
        {
            polled.message = Some(Transmission::new(payload, resiliency.min(omission_degree), self.slots));
        }
        Outcome { decision, speaker: Some(place), refused: None }
    }

    fn end_invitation(&mut self, mut reply: Request) -> Outcome {
        let Content::Join(payload) = std::mem::replace(&mut reply.content, Content::Nothing) else {
            return QUIET;
        };
        let (station, known) = (reply.station, self.place_of(reply.station.id));
        let decision = match known {
            // It has not heard that it is polled already.
            Some(place) if self.polled[place].station == station => return QUIET,
            // It is back before its earlier incarnation has been excluded.
            Some(place) => self.exclude(place),
            None if self.polled.len() >= self.parameters.max_members.into() => {
                return Outcome { refused: Some(station), ..QUIET };
            }
            None => Decision::Nothing,
        };
        let message = Some(Transmission::new(payload, self.parameters.omission_degree, self.slots));
        self.polled.push(Polled {
            station,
            polls: station.incarnation,
            heard: station.incarnation,
            failures: 0,
            message,
        });
        self.take_acknowledgements(&reply);
        Outcome { decision, speaker: Some(self.polled.len() - 1), refused: None }
    }

    /// An unanswered invitation holds everyone up, so one comes only once in the worst-case time of a round.
    fn invite(&mut self, now: u64) -> Invitation {
        if self.turn >= self.polled.len() {
            let (road, due) = self.invitation;
            self.turn = 0;
            if due <= now || self.polled.is_empty() {
                self.invitation =
                    ((road + 1) % self.parameters.roads, now + nanos(self.parameters.bounds().round));
                return Invitation::Road(road);
            }
        }
        let polled = &mut self.polled[self.turn];
        (polled.polls, self.turn) = (polled.polls.wrapping_add(1), self.turn + 1);
        Invitation::Poll { station: polled.station, count: polled.polls, heard: polled.heard }
    }
}

impl Machine for AccessPoint {
    fn handle(&mut self, datagram: &[u8], received: u64, _now: u64) {
        let (epoch, open) = (self.view.id.epoch, self.slot.as_mut().filter(|slot| slot.reply.is_none()));
        match Message::open(datagram, &self.key, &mut self.dropped) {
            None => {}
            Some(Message::Beacon(beacon)) if beacon.epoch == epoch => self.master.hear(beacon.time, received),
            Some(Message::Request(request)) if request.epoch == epoch => {
                let is_awaited = |slot: &&mut Slot| match slot.invitation {
                    Invitation::Poll { station, .. } => {
                        slot.time == request.poll && station == request.station
                    }
                    Invitation::Road(_) => slot.time == request.poll,
                };
                match open.filter(is_awaited) {
                    Some(slot) => slot.reply = Some(request),
                    None => self.dropped.replayed += 1,
                }
            }
            Some(_) => self.dropped.foreign += 1,
        }
    }

    fn poll_transmit(&mut self, now: u64) -> Option<Vec<u8>> {
        self.poll_timeout().filter(|&due| due <= now)?;
        self.slots += 1;
        let Outcome { decision, speaker, refused } = match self.slot.take() {
            Some(Slot { invitation: Invitation::Poll { station, .. }, reply, .. }) => {
                self.place_of(station.id).map_or(QUIET, |place| self.end_poll(place, reply))
            }
            Some(Slot { reply: Some(reply), .. }) => self.end_invitation(reply),
            _ => QUIET,
        };
        self.view.apply(decision);
        self.announcer.push(decision);
        let spoken = speaker
            .map(|place| &mut self.polled[place])
            .and_then(|polled| Some((polled.station, polled.message.as_mut()?)));
        let spoken = spoken.map(|(station, message)| {
            message.tries += 1;
            (station, &*message)
        });
        self.carried.push(spoken.map(|(_, message)| message));
        let joiner =
            spoken.map(|(station, _)| station).filter(|station| !self.view.members.contains(&station.id));
        let beacon = Beacon {
            epoch: self.view.id.epoch,
            time: now,
            sequence: self.announcer.sequence,
            parameters: self.parameters,
            decisions: self.announcer.decisions.clone(),
            message: spoken.map(|(station, message)| (station.id, message.payload.clone())),
            welcome: joiner.map(|station| Welcome {
                station,
                number: self.view.id.number,
                members: self.view.members.clone(),
            }),
            refused,
            reference: self.master.reference(now),
            invitation: self.invite(now),
        };
        self.slot = Some(Slot { time: now, invitation: beacon.invitation, reply: None });
        Some(beacon.seal(&self.key))
    }

    fn poll_timeout(&self) -> Option<u64> {
        let Parameters { shortest_slot, max_delay, .. } = self.parameters;
        Some(self.slot.as_ref().map_or(1, |slot| {
            slot.time + nanos(if slot.reply.is_some() { shortest_slot } else { 2 * max_delay })
        }))
    }
}
