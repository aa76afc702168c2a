//! Sharing out the time of the radio channels.

use takt_model::{FailureCode, Fraction, Outcome, Refusal};

use super::entry::promise_airtime;
use super::state::Draft;
use crate::problem::StreamId;
use crate::service::Service;

/// A refusal names at most so many of the channel's streams.
const MOST_CONFLICTS: usize = 8;

/// Why the channel has no room for the stream beside the admitted streams and `others`.
pub(crate) fn lack_of_airtime(draft: &Draft, id: StreamId, others: &[StreamId]) -> Option<Refusal> {
    let registry = &draft.registry;
    let own = registry.statistical(id)?;
    let requested = registry.requested(id);
    let channel = requested.channel(&draft.network)?;
    // It replaces the stream of its name.
    let admitted = registry.radio_legs().filter(|&other| {
        (registry.schedule(other).is_some() || others.contains(&other))
            && registry.stream(other).name != requested.name
    });
    let sharing: Vec<_> = admitted
        .filter_map(|other| {
            Some((other, registry.statistical(other).filter(|choice| choice.channel == own.channel)?))
        })
        .collect();
    let taken: f64 = sharing.iter().map(|(_, choice)| choice.airtime.get()).sum();
    if taken + own.airtime.get() <= channel.max_airtime.get() {
        return None;
    }
    let message = format!(
        "it needs {} of the time of channel {}, whose other streams take {} of the {} that are allowed",
        own.airtime,
        own.channel,
        Fraction::at_least(taken),
        channel.max_airtime
    );
    let mut refusal = Refusal::new(FailureCode::BANDWIDTH, false, message);
    refusal.conflicts =
        sharing.iter().take(MOST_CONFLICTS).map(|&(other, _)| registry.stream(other).name.clone()).collect();
    Some(refusal)
}

/// Decides those of `streams` that the radio alone decides, and returns those that need wires.
pub(crate) fn admit_to_channels(draft: &mut Draft, streams: &[StreamId]) -> Vec<StreamId> {
    let mut wired = Vec::with_capacity(streams.len());
    // These have their airtime, and do not know yet whether their wired parts fit.
    let mut pending = Vec::new();
    for &id in streams {
        let Some(leg) = draft.registry.radio_leg(id) else {
            wired.push(id);
            continue;
        };
        let refusal = match &leg.choice {
            Ok(_) => lack_of_airtime(draft, id, &pending),
            Err(refusal) => Some(Refusal::clone(refusal)),
        };
        if let Some(refusal) = refusal {
            draft.registry.decide(id, Outcome::Refused(refusal));
        } else if Service::without_windows(&draft.registry.demands()[id]) == Some(Service::Airtime) {
            promise_airtime(draft, id);
        } else {
            wired.push(id);
            pending.push(id);
        }
    }
    wired
}
