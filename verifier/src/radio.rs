//! The statistical bounds, by the model of `docs/wireless.md`.

use std::collections::{BTreeMap, HashMap};

use takt_model::{Channel, Fraction, Plan, Scenario, Statistical, Stream, limits};

/// Why a stream's statistical bound, or a channel's share of airtime, does not hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RadioFault {
    /// A wired stream has a statistical bound.
    #[error("it crosses no channel, and has a statistical bound")]
    NeedlessBound,
    /// A radio stream has none.
    #[error("it crosses a channel, and has no statistical bound")]
    MissingBound,
    /// A stream that stays on its channel has a route.
    #[error("it has hops, and no wired part")]
    NeedlessHops,
    /// The bound is for a channel that the stream does not cross.
    #[error("its statistical bound names another channel")]
    OtherChannel,
    /// A fragment is under 64 bytes, or does not fit into a frame.
    #[error("its fragments do not suit its frames")]
    FragmentSize,
    /// The promised latency or miss rate is above the requested one.
    #[error("it is promised less than it asks for")]
    WeakPromise,
    /// The time between fragments is 0, or above the latency.
    #[error("its shaping time is not within its latency")]
    ShapingTime,
    /// A sample has more fragments than the protocol's limit.
    #[error("it has too many fragments")]
    TooManyFragments,
    /// The reply delay is not the channel's plus twice the wired part's latency.
    #[error("its reply delay is not that of its way")]
    ReplyDelay,
    /// Fragments and replies take more of the channel than the bound says.
    #[error("it takes more airtime than it states")]
    UnderstatedAirtime,
    /// Fragments would queue in the MAC while the other streams use their airtime.
    #[error("its fragments come faster than a busy channel takes them")]
    TooFast,
    /// The miss rate that was computed, and the lower one that is promised.
    #[error("{0} of its samples may miss, above the promised {1}")]
    MissRate(Fraction, Fraction),
    /// The airtime of all streams of the channel, and its lower `max_airtime`.
    #[error("its streams take {0} of its time, above {1}")]
    Overloaded(Fraction, Fraction),
}

/// The faults of a plan, each with the name of what is at fault.
#[derive(Default)]
pub(crate) struct Findings<'a> {
    pub(crate) streams: Vec<(&'a String, RadioFault)>,
    pub(crate) channels: Vec<(&'a String, RadioFault)>,
}

/// Sums of fractions and of logarithms are not exact.
const ROUNDING: f64 = 1e-9;

pub(crate) fn check_all<'a>(scenario: &'a Scenario, plan: &'a Plan) -> Findings<'a> {
    let mut found = Findings::default();
    let mut airtimes = BTreeMap::new();
    let radio = scenario
        .streams
        .iter()
        .filter_map(|stream| Some((&stream.name, (stream, stream.channel(&scenario.network)?))));
    let radio: HashMap<_, _> = radio.collect();
    for (name, schedule) in plan.streams.iter().filter_map(|entry| Some((&entry.name, entry.schedule()?))) {
        let outcome = match (radio.get(name), schedule.statistical.as_deref()) {
            (None, None) => Ok(()),
            (None, _) => Err(RadioFault::NeedlessBound),
            (_, None) => Err(RadioFault::MissingBound),
            (Some((stream, channel)), _)
                if stream.wired_ends(channel).is_none() && !schedule.hops.is_empty() =>
            {
                Err(RadioFault::NeedlessHops)
            }
            (Some((stream, channel)), Some(claim)) => {
                *airtimes.entry((&channel.name, channel.max_airtime)).or_insert(0.0) += claim.airtime.get();
                check_statistical(stream, channel, claim)
            }
        };
        found.streams.extend(outcome.err().map(|cause| (name, cause)));
    }
    for ((name, most), sum) in airtimes.into_iter().filter(|((_, most), sum)| *sum > most.get() + ROUNDING) {
        found.channels.push((name, RadioFault::Overloaded(Fraction::at_least(sum), most)));
    }
    found
}

/// Checks that a statistical bound holds, however the channel's other streams use their airtime.
///
/// # Errors
/// With the first reason why it does not.
pub fn check_statistical(stream: &Stream, channel: &Channel, claim: &Statistical) -> Result<(), RadioFault> {
    let require = |holds: bool, cause: RadioFault| holds.then_some(()).ok_or(cause);
    let micros = |nanos: takt_model::Nanos| nanos.0 as f64 / 1e3;
    let size = u32::from(claim.fragment_bytes);
    require(claim.channel == channel.name, RadioFault::OtherChannel)?;
    require(
        size >= 64 && size + Statistical::FRAME_OVERHEAD <= stream.frame_bytes.min(1_522),
        RadioFault::FragmentSize,
    )?;
    require(
        claim.latency_ns <= stream.latency_bound() && Some(claim.miss_rate) <= stream.miss_rate,
        RadioFault::WeakPromise,
    )?;
    require((1..=claim.latency_ns.0).contains(&claim.shaping_ns.0), RadioFault::ShapingTime)?;
    let fragments = stream.sample_bytes.unwrap_or(1).div_ceil(size);
    require(fragments <= limits::FRAGMENTS, RadioFault::TooManyFragments)?;
    let wire = if stream.wired_ends(channel).is_some() { claim.wired_latency().0 } else { 0 };
    require(claim.reply_delay_ns.0 == channel.reply_delay_ns.0 + 2 * wire, RadioFault::ReplyDelay)?;

    let rate = f64::from(channel.mbps);
    let shaping = micros(claim.shaping_ns);
    let frame_bits = f64::from(8 * (size + 184));
    let reply_bits = f64::from(
        8 * (84 + fragments.div_ceil(256).min(2) * (32 + fragments.min(256).next_multiple_of(32) / 8)),
    );
    let own = ((frame_bits + reply_bits) / rate + 40.0) / shaping;
    require(own <= claim.airtime.get() + ROUNDING, RadioFault::UnderstatedAirtime)?;
    let free = (1.0 - channel.max_airtime.get() + own).min(1.0);
    let need = micros(channel.arbitration_ns) + frame_bits / rate;
    require(need <= 0.8 * shaping * free + ROUNDING, RadioFault::TooFast)?;

    let slots = (micros(claim.latency_ns) - micros(channel.reply_delay_ns)) / shaping
        - if wire > 0 { 4.5 } else { 3.0 };
    let arrives = (frame_bits * (-channel.bit_error_rate.get()).ln_1p()).exp();
    let misses = too_few_arrive((0.9 * slots + ROUNDING).floor(), fragments, arrives);
    let cause = RadioFault::MissRate(Fraction::at_least(misses), claim.miss_rate);
    require(misses <= claim.miss_rate.get() * (1.0 + 1e-6) + 1e-15, cause)
}

/// The lower tail of the binomial distribution, summed from its largest term down.
fn too_few_arrive(attempts: f64, needed: u32, arrives: f64) -> f64 {
    if attempts * arrives < f64::from(needed) {
        return 1.0;
    }
    let most = f64::from(needed - 1);
    let ways: f64 = (1..needed).map(f64::from).map(|k| ((attempts + 1.0 - k) / k).ln()).sum();
    let mut term = (ways + most * arrives.ln() + (attempts - most) * (1.0 - arrives).ln()).exp();
    let mut sum = 0.0;
    for k in (0..needed).rev().map(f64::from) {
        sum += term;
        term *= k / (attempts - k + 1.0) * (1.0 - arrives) / arrives;
    }
    sum
}
