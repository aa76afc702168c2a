//! The radio channel of the W2RP paper (section III) in virtual time, under the endpoint's state machines.
//!
//! Users reach it as [`crate::w2rp::model`].

mod air;
mod flow;
mod link;
mod outcome;

use std::time::{Duration, Instant};

use self::flow::Flow;
pub use self::link::{Channel, Link, Protocol};
pub use self::outcome::Outcome;
use crate::endpoint::Error;

/// Runs the links together until each has had `samples` periods. A seed always gives the same outcomes.
///
/// # Errors
/// If the settings of a link cannot work, or a figure is out of range.
pub fn simulate(channel: &Channel, links: &[Link], samples: u32, seed: u64) -> Result<Vec<Outcome>, Error> {
    const HOUR: Duration = Duration::from_secs(3_600);
    let is_sound = |link: &Link| {
        (0.0..1.0).contains(&link.bit_error_rate)
            && (8..=16 << 20).contains(&link.sample_bytes)
            && [link.deadline]
                .into_iter()
                .chain(link.burst)
                .all(|time| (Duration::from_micros(1)..=HOUR).contains(&time))
            && !matches!(link.protocol, Protocol::Rtps { fragment_bytes: ..200 | 1_389.., .. })
    };
    let is_channel =
        (0.001..=1e6).contains(&channel.mbps) && channel.arbitration.max(channel.reply_delay) <= HOUR;
    if !is_channel || !links.iter().all(is_sound) || samples > 1_000_000 {
        return Err(Error::Invalid {
            place: "the model",
            cause: "a rate, a size or a time is out of range".to_owned(),
        });
    }
    let mut rng = fastrand::Rng::with_seed(seed);
    let epoch = Instant::now();
    let flow = |link: &Link| Flow::new(*channel, *link, (samples.into(), epoch), rng.fork());
    let mut flows: Vec<Flow> = links.iter().map(flow).collect::<Result<_, _>>()?;
    while let Some((time, place)) =
        flows.iter().enumerate().filter_map(|(place, flow)| Some((flow.next_event()?, place))).min()
    {
        if let Some(busy) = flows[place].advance(time) {
            flows
                .iter_mut()
                .enumerate()
                .filter(|(other, _)| *other != place)
                .for_each(|(_, flow)| flow.defer(time, busy));
        }
    }
    Ok(flows.into_iter().map(Flow::finish).collect())
}
