//! What makes a channel sound, and a stream that crosses one.

use std::collections::{HashMap, HashSet};

use super::{Checked, at_most, check_name, in_range, station};
use crate::{Channel, Fraction, InputError, Nanos, Network, Stream, limits};

pub(super) fn check_channels(network: &Network) -> Checked {
    at_most("channels", network.channels.len(), limits::CHANNELS)?;
    if network.channels.is_empty() {
        return Ok(());
    }
    let (nodes, mut names, mut homes) = (network.nodes_by_name(), HashSet::new(), HashMap::new());
    let wired: HashSet<_> = network.links.iter().flat_map(|link| [link.a.node(), link.b.node()]).collect();
    for (i, channel) in network.channels.iter().enumerate() {
        let mut check = || {
            check_name("name", &channel.name)?;
            if !names.insert(&channel.name) {
                return Err(InputError::new(
                    "name",
                    format!("{:?} is also an earlier channel's", channel.name),
                ));
            }
            station("access_point", &channel.access_point, &nodes)?;
            at_most("stations", channel.stations.len(), limits::RADIO_STATIONS)?;
            for (place, name) in
                channel.stations.iter().enumerate().map(|(j, name)| (format!("stations[{j}]"), name))
            {
                station(&place, name, &nodes)?;
                let cause = match homes.insert(name, i) {
                    Some(first) => format!("{name} is already on channels[{first}]"),
                    None if network.channels.iter().any(|any| any.access_point == *name) => {
                        format!("{name} is an access point")
                    }
                    None if wired.contains(name.as_str()) => {
                        format!("{name} has a link, and so is not reached by radio")
                    }
                    None => continue,
                };
                return Err(InputError::new(place, cause));
            }
            check_figures(channel)
        };
        check().map_err(|error| error.within(&format!("channels[{i}]")))?;
    }
    Ok(())
}

fn check_figures(channel: &Channel) -> Checked {
    in_range("mbps", channel.mbps, 1..=limits::MBPS)?;
    in_range("arbitration_ns", channel.arbitration_ns, Nanos(0)..=limits::DELAY)?;
    in_range("reply_delay_ns", channel.reply_delay_ns, Nanos(0)..=limits::DELAY)?;
    strictly_between("max_airtime", channel.max_airtime)
}

fn strictly_between(place: &str, share: Fraction) -> Checked {
    let is_inside = Fraction::default() < share && share < Fraction::ONE;
    is_inside.then_some(()).ok_or_else(|| InputError::new(place, "must be above 0 and below 1"))
}

pub(super) fn check_stream(stream: &Stream, network: &Network) -> Checked {
    let fault = |place: &str, cause: &str| Err(InputError::new(place, cause));
    let (bytes, miss_rate) = match (stream.sample_bytes, stream.miss_rate) {
        (None, None) => return Ok(()),
        (None, _) => return fault("miss_rate", "only a stream with sample_bytes can have one"),
        (_, None) => {
            return fault(
                "miss_rate",
                "a radio guarantees nothing; say what share of the samples may miss, such as 0.01",
            );
        }
        (Some(bytes), Some(miss_rate)) => (bytes, miss_rate),
    };
    in_range("sample_bytes", bytes, 1..=limits::SAMPLE_BYTES)?;
    strictly_between("miss_rate", miss_rate)?;
    let [listener] = &stream.listeners[..] else {
        return fault("listeners", "a stream over a radio has one listener");
    };
    match [&stream.talker, listener].map(|end| network.channel_of(end)) {
        [None, None] => return fault("sample_bytes", "neither end is among the stations of a channel"),
        [Some(a), Some(b)] if a.name != b.name => {
            return fault("listeners", "a stream crosses one channel at most");
        }
        _ => {}
    }
    if stream.latency_bound() > stream.period_ns {
        return fault("max_latency_ns", "a sample gives way to the next, so this is the period at most");
    }
    let wired_only = [
        ("frames", stream.frames > 1),
        ("min_frame_bytes", stream.min_frame_bytes.is_some()),
        ("deadline_ns", stream.deadline_ns.is_some()),
        ("max_jitter_ns", stream.max_jitter_ns.is_some()),
        ("earliest_offset_ns", !stream.earliest_offset_ns.is_zero()),
        ("latest_offset_ns", stream.latest_offset_ns.is_some()),
        ("release_delay_ns", !stream.release_delay_ns.is_zero()),
        ("path", stream.path.is_some()),
    ];
    let given = wired_only.into_iter().find(|(_, is_set)| *is_set);
    given.map_or(Ok(()), |(field, _)| fault(field, "a stream over a radio cannot have this"))
}
