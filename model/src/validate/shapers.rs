//! Whether the shapers that are listed, or asked for, make sense.

use super::{Checked, NodesByName, at_most, optional_in_range};
use crate::{InputError, Network, Shaper, Stream, limits};

/// A longer list can only repeat itself.
const MOST_LISTED: usize = 16;

pub(super) fn check_list(listed: Option<&[Shaper]>) -> Checked {
    match listed {
        Some([]) => Err(InputError::new("shapers", "list at least one of gates, priority, cbs and ats")),
        listed => at_most("shapers", listed.map_or(0, <[_]>::len), MOST_LISTED),
    }
}

/// The stream must be sound otherwise. Whether the bridges have its shaper depends on its route.
pub(super) fn check_stream(stream: &Stream, network: &Network, nodes: &NodesByName) -> Checked {
    optional_in_range("rate_bps", stream.rate_bps, 1..=u64::from(limits::MBPS) * 1_000_000)?;
    if let Some(period) = stream.period_of_rate().filter(|&period| period != stream.period_ns) {
        let cause =
            format!("it makes a period of {period}, and period_ns is {}; leave one out", stream.period_ns);
        return Err(InputError::new("rate_bps", cause));
    }
    let Some(shaper) = stream.shaper.filter(|_| stream.sample_bytes.is_none()) else { return Ok(()) };
    let at_talker = if shaper.has_windows() { shaper } else { Shaper::Priority };
    if network.shapers_of(nodes[stream.talker.as_str()]).has(at_talker) {
        return Ok(());
    }
    let cause =
        format!("{shaper} needs {at_talker} at the talker, and the shapers of {} lack it", stream.talker);
    Err(InputError::new("shaper", cause))
}
