//! The statistical bounds, by the model of `docs/wireless.md`.

use std::collections::{BTreeMap, HashMap};

use takt_model::{Channel, Fraction, Plan, Scenario, Statistical, Stream, limits};

use super::Fault;

/// Sums of fractions and of logarithms are not exact.
const ROUNDING: f64 = 1e-9;

pub(super) fn check_all(scenario: &Scenario, plan: &Plan) -> Vec<Fault> {
    let (mut faults, mut airtimes) = (Vec::new(), BTreeMap::new());
    let radio = scenario
        .streams
        .iter()
        .filter_map(|stream| Some((&stream.name, (stream, stream.channel(&scenario.network)?))));
    let radio: HashMap<_, _> = radio.collect();
    for (name, schedule) in plan.streams.iter().filter_map(|entry| Some((&entry.name, entry.schedule()?))) {
        let outcome = match (radio.get(name), schedule.statistical.as_deref()) {
            (None, None) => Ok(()),
            (None, _) => Err("it crosses no channel, and has a statistical bound".to_owned()),
            (_, None) => Err("it crosses a channel, and has no statistical bound".to_owned()),
            (Some((stream, channel)), _)
                if stream.wired_ends(channel).is_none() && !schedule.hops.is_empty() =>
            {
                Err("it has hops, and no wired part".to_owned())
            }
            (Some((stream, channel)), Some(claim)) => {
                *airtimes.entry((&channel.name, channel.max_airtime)).or_insert(0.0) += claim.airtime.get();
                check(stream, channel, claim)
            }
        };
        faults.extend(outcome.err().map(|cause| Fault::new(name, cause)));
    }
    for ((name, most), sum) in airtimes.into_iter().filter(|((_, most), sum)| *sum > most.get() + ROUNDING) {
        faults.push(Fault::new(
            name,
            format!("its streams take {} of its time, above {most}", Fraction::at_least(sum)),
        ));
    }
    faults
}

/// Whether the claim holds, however the channel's other streams use their airtime.
pub(crate) fn check(stream: &Stream, channel: &Channel, claim: &Statistical) -> Result<(), String> {
    let require = |holds: bool, cause: &str| holds.then_some(()).ok_or_else(|| cause.to_owned());
    let (size, micros) = (u32::from(claim.fragment_bytes), |nanos: takt_model::Nanos| nanos.0 as f64 / 1e3);
    require(claim.channel == channel.name, "its statistical bound names another channel")?;
    require(
        size >= 64 && size + Statistical::FRAME_OVERHEAD <= stream.frame_bytes.min(1_522),
        "its fragments do not suit its frames",
    )?;
    require(
        claim.latency_ns <= stream.latency_bound() && Some(claim.miss_rate) <= stream.miss_rate,
        "it is promised less than it asks for",
    )?;
    require(
        (1..=claim.latency_ns.0).contains(&claim.shaping_ns.0),
        "its shaping time is not within its latency",
    )?;
    let fragments = stream.sample_bytes.unwrap_or(1).div_ceil(size);
    require(fragments <= limits::FRAGMENTS, "it has too many fragments")?;
    let wire = if stream.wired_ends(channel).is_some() { claim.wired_latency().0 } else { 0 };
    require(
        claim.reply_delay_ns.0 == channel.reply_delay_ns.0 + 2 * wire,
        "its reply delay is not that of its way",
    )?;

    let (rate, shaping, frame_bits) =
        (f64::from(channel.mbps), micros(claim.shaping_ns), f64::from(8 * (size + 184)));
    let reply_bits = f64::from(
        8 * (84 + fragments.div_ceil(256).min(2) * (32 + fragments.min(256).next_multiple_of(32) / 8)),
    );
    let own = ((frame_bits + reply_bits) / rate + 40.0) / shaping;
    require(own <= claim.airtime.get() + ROUNDING, "it takes more airtime than it states")?;
    let free = (1.0 - channel.max_airtime.get() + own).min(1.0);
    let need = micros(channel.arbitration_ns) + frame_bits / rate;
    require(
        need <= 0.8 * shaping * free + ROUNDING,
        "its fragments come faster than a busy channel takes them",
    )?;

    let slots = (micros(claim.latency_ns) - micros(channel.reply_delay_ns)) / shaping
        - if wire > 0 { 4.5 } else { 3.0 };
    let arrives = (frame_bits * (-channel.bit_error_rate.get()).ln_1p()).exp();
    let misses = too_few_arrive((0.9 * slots + ROUNDING).floor(), fragments, arrives);
    let cause = format!(
        "{} of its samples may miss, above the promised {}",
        Fraction::at_least(misses),
        claim.miss_rate
    );
    require(misses <= claim.miss_rate.get() * (1.0 + 1e-6) + 1e-15, &cause)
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
