//! Runs in which the other talkers aim at one stream without windows.
//!
//! Random phases seldom bring many frames to one port at once. So the streams that share a port with the target
//! release once, and in each further pass are moved to reach that port a nanosecond before it did.

use crate::Error;
use crate::chance::Chance;
use crate::flow::{Flow, Source};
use crate::outage::Outage;
use crate::run::{self, Aim, Trial};
use crate::setup::Setup;
use crate::tally::Tallies;

/// The first pass only watches. Each further one settles about one more hop.
const PASSES: usize = 4;
/// The target releases so long after the start, and the talkers stop so long after that.
const LEAD_NS: u64 = 5_000_000;
const TAIL_NS: u64 = 1_000_000;

/// Aims at one stream after another, until about `budget` transmissions are spent. Returns at how many.
pub(crate) fn aim_at_each(
    setup: &Setup,
    outage: &Outage,
    budget: f64,
    tallies: &mut Tallies,
) -> Result<usize, Error> {
    let is_chosen =
        |flow: &Flow| setup.options.aim.is_empty() || setup.options.aim.iter().any(|name| name == flow.name);
    let mut targets: Vec<usize> = (0..setup.flows.len())
        .filter(|&id| setup.flows[id].is_shaped && is_chosen(&setup.flows[id]))
        .collect();
    let mut chance = Chance::new(setup.options.seed, 1, u32::MAX as usize - 1);
    let mut spent = 0.0;
    let mut aimed = 0;
    while let Some(place) =
        chance.below(targets.len() as u64).filter(|_| !targets.is_empty() && spent < budget)
    {
        let target = targets.swap_remove(place as usize);
        let rivals = rivals(setup, target);
        let cost = PASSES as f64 * setup.workload.transmissions(rivals.iter().copied(), LEAD_NS + TAIL_NS);
        spent += cost;
        if cost <= 10.0 * budget {
            aim_at(setup, outage, target, &rivals, chance.below(1 << 30).unwrap_or(0), tallies)?;
            aimed += 1;
        }
    }
    Ok(aimed)
}

/// The streams that share a port with the target, itself included.
fn rivals(setup: &Setup, target: usize) -> Vec<usize> {
    let meets = |flow: &Flow| {
        flow.hops.iter().any(|hop| setup.flows[target].hops.iter().any(|own| own.port == hop.port))
    };
    (0..setup.flows.len())
        .filter(|&id| setup.flows[id].stream().is_some() && meets(&setup.flows[id]))
        .collect()
}

fn aim_at(
    setup: &Setup,
    outage: &Outage,
    target: usize,
    rivals: &[usize],
    near: u64,
    tallies: &mut Tallies,
) -> Result<(), Error> {
    // A time-aware talker keeps to its offset.
    let fixed_release = |id: usize, from: u64| match setup.flows[id].source {
        Source::Planned { stream, offset, .. } if stream.time_aware => {
            Some(from + (offset + stream.period_ns.0 - from % stream.period_ns.0) % stream.period_ns.0)
        }
        _ => None,
    };
    let start = fixed_release(target, near + LEAD_NS).map_or(near, |release| release - LEAD_NS);
    let mut aim = Aim { start, first_releases: vec![None; setup.flows.len()] };
    for &id in rivals {
        let own = fixed_release(id, start).filter(|_| id != target);
        aim.first_releases[id] = Some(own.map_or(LEAD_NS, |release| release - start));
    }
    for _ in 0..PASSES {
        let trial = Trial { number: 0, duration: LEAD_NS + TAIL_NS, outage, hostile: true, aim: Some(&aim) };
        let arrivals = run::run(setup, &trial, tallies)?;
        let at_ports = |id: usize| {
            setup.flows[id]
                .hops
                .iter()
                .zip(&arrivals[id])
                .filter_map(|(hop, time)| Some((hop.port, (*time)?)))
        };
        for &id in rivals.iter().filter(|&&id| id != target && fixed_release(id, start).is_none()) {
            let meetings = at_ports(target)
                .filter_map(|(port, due)| Some((due, at_ports(id).find(|own| own.0 == port)?.1)));
            if let Some(((due, came), release)) = meetings.min().zip(aim.first_releases[id].as_mut()) {
                *release = (*release + due).saturating_sub(came + 1);
            }
        }
    }
    Ok(())
}
