//! Streams that cross a channel. The rest of the planner sees only their wired parts.

use takt_model::{FailureCode, Fraction, Nanos, Outcome, Refusal, Schedule, Statistical, Stream};

use super::Planner;
use super::entry::DEFAULT_VID;
use crate::demand::{Demand, StreamId};
use crate::{radio, verify};

#[derive(Clone)]
pub(super) struct Crossing {
    pub(super) requested: Stream,
    pub(super) choice: Result<Statistical, Box<Refusal>>,
}

impl Planner {
    /// `earlier` is a schedule whose choice for the radio stays if it still holds.
    pub(super) fn hold(&mut self, stream: Stream, earlier: Option<&Schedule>) -> StreamId {
        let Some(channel) = stream.channel(&self.network) else {
            return self.registry.hold(Demand::new(&stream, &self.topology), stream, None);
        };
        let holds = |choice: &Statistical| verify::radio::check(&stream, channel, choice);
        let kept = earlier
            .and_then(|schedule| schedule.statistical.as_deref())
            .filter(|choice| holds(choice).is_ok());
        let choice = kept.cloned().map_or_else(|| radio::choose(&stream, channel), Ok).and_then(|choice| {
            let unproven = |fault| format!("the verifier could not prove the choice for the radio ({fault})");
            holds(&choice)
                .map_err(|fault| Refusal::new(FailureCode::BRIDGE_RESOURCES, false, unproven(fault)))?;
            Ok(choice)
        });
        let wired = choice
            .as_ref()
            .ok()
            .and_then(|choice| stream.wired_part(channel, choice))
            .unwrap_or_else(|| stream.clone());
        self.registry.hold(
            Demand::new(&wired, &self.topology),
            wired,
            Some(Crossing { requested: stream, choice }),
        )
    }

    /// Whether it crosses a channel, and no wire.
    pub(super) fn is_radio_only(&self, id: StreamId) -> bool {
        self.registry.stream(id).sample_bytes.is_some()
    }

    pub(super) fn choice(&self, id: StreamId) -> Option<&Statistical> {
        self.registry.crossing(id)?.choice.as_ref().ok()
    }

    /// Whether an earlier schedule is one for this stream as it is held.
    pub(super) fn suits(&self, id: StreamId, schedule: &Schedule, form: &verify::Analysis) -> bool {
        self.choice(id) == schedule.statistical.as_deref()
            && match self.is_radio_only(id) {
                true => schedule.statistical.is_some() && schedule.hops.is_empty(),
                false => form.is_well_formed(self.registry.stream(id), schedule),
            }
    }

    /// Why the channel has no room for it beside the admitted streams and `others`.
    pub(super) fn lack_of_airtime(&self, id: StreamId, others: &[StreamId]) -> Option<Refusal> {
        let (own, requested) = (self.choice(id)?, self.registry.requested(id));
        let channel = requested.channel(&self.network)?;
        // It replaces the stream of its name.
        let admitted = self.registry.crossings().filter(|&other| {
            (self.schedule(other).is_some() || others.contains(&other))
                && self.registry.stream(other).name != requested.name
        });
        let sharing: Vec<_> = admitted
            .filter_map(|other| {
                Some((other, self.choice(other).filter(|choice| choice.channel == own.channel)?))
            })
            .collect();
        let taken: f64 = sharing.iter().map(|(_, choice)| choice.airtime.get()).sum();
        (taken + own.airtime.get() > channel.max_airtime.get()).then(|| {
            let message = format!(
                "it needs {} of the time of channel {}, whose other streams take {} of the {} that are allowed",
                own.airtime,
                own.channel,
                Fraction::at_least(taken),
                channel.max_airtime
            );
            let mut refusal = Refusal::new(FailureCode::BANDWIDTH, false, message);
            refusal.conflicts = sharing.iter().take(8).map(|&(other, _)| self.registry.stream(other).name.clone()).collect();
            refusal
        })
    }

    /// Decides those of `streams` that the radio alone decides, and returns the others.
    pub(super) fn admit_to_channels(&mut self, streams: &[StreamId]) -> Vec<StreamId> {
        let (mut wired, mut promised) = (Vec::with_capacity(streams.len()), Vec::new());
        for &id in streams {
            let Some(crossing) = self.registry.crossing(id) else {
                wired.push(id);
                continue;
            };
            match crossing
                .choice
                .clone()
                .err()
                .map(|refusal| *refusal)
                .or_else(|| self.lack_of_airtime(id, &promised))
            {
                Some(refusal) => self.registry.decide(id, Outcome::Refused(refusal)),
                None if self.is_radio_only(id) => {
                    let Stream { name, priority, vid, .. } = self.registry.stream(id);
                    let (priority, vid, address) =
                        (priority.unwrap_or(0), vid.unwrap_or(DEFAULT_VID), self.registry.address_for(name));
                    let mut schedule =
                        Schedule::new(Nanos(0), priority, vid, address, Vec::new(), Vec::new());
                    schedule.statistical = self.choice(id).cloned().map(Box::new);
                    self.registry.decide(id, Outcome::Admitted(schedule));
                }
                None => [&mut wired, &mut promised].into_iter().for_each(|list| list.push(id)),
            }
        }
        wired
    }
}
