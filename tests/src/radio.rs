//! An admitted plan on the model of its channel.

use std::time::Duration;

use anyhow::{Context, Result};
use takt_dds::w2rp::W2rp;
use takt_dds::w2rp::model::{Channel, Link, Protocol};
use takt_model::{Nanos, Plan, Scenario};

/// The scenario's first channel, and a link for each stream on it, with the miss rate that it was promised.
pub fn links_of(scenario: &Scenario, plan: &Plan) -> Result<(Channel, Vec<(Link, f64)>)> {
    let (described, time) = (scenario.network.channels.first().context("no channel")?, |Nanos(nanos)| {
        Duration::from_nanos(nanos)
    });
    let mut channel = Channel::default();
    (channel.mbps, channel.arbitration) = (described.mbps.into(), time(described.arbitration_ns));
    channel.reply_delay = time(described.reply_delay_ns);
    let link = |stream: &takt_model::Stream| {
        let (radio, mut settings) =
            (plan.stream(&stream.name)?.schedule()?.statistical.as_ref()?, W2rp::default());
        (settings.fragment_bytes, settings.shaping, settings.reply_delay) =
            (radio.fragment_bytes, time(radio.shaping_ns), time(radio.reply_delay_ns));
        let mut link = Link::new(Protocol::W2rp(settings));
        // The model has no wire, so the time for that comes off the deadline.
        let wire = (radio.reply_delay_ns.0 - described.reply_delay_ns.0) / 2;
        (link.sample_bytes, link.deadline) =
            (stream.sample_bytes? as usize, time(Nanos(radio.latency_ns.0 - wire)));
        link.bit_error_rate = described.bit_error_rate.get();
        Some((link, radio.miss_rate.get()))
    };
    Ok((channel, scenario.streams.iter().filter_map(link).collect()))
}

/// The valet parking's channel, filled with streams of this size to its cars.
pub fn full_channel(sample_bytes: u32, bit_error_rate: f64) -> Result<(Scenario, Plan)> {
    let mut scenario: Scenario = takt_model::read_file(&crate::example("valet-parking.toml"))?;
    scenario.network.channels[0].bit_error_rate = bit_error_rate.try_into().map_err(anyhow::Error::msg)?;
    let mut view = scenario.streams.swap_remove(0);
    view.sample_bytes = Some(sample_bytes);
    let named = |number| {
        let mut stream = view.clone();
        stream.name = format!("view{number}");
        stream
    };
    scenario.streams = (0..12).map(named).collect();
    let plan = takt_planner::plan(&scenario, &takt_planner::Options::default())?;
    Ok((scenario, plan))
}
