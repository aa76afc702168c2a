use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use takt_group::simulation::{Application, Condition, Happening, Setup};
use takt_group::{Event, Parameters};
use takt_tests::group::{Coverage, check, random_chatter, random_crossing};
use takt_tests::{Row, is_full};

use crate::{MEMBERS, mean_and};

/// The mean and the longest time from a multicast to a delivery once all have joined, in ms, and the clocks' error.
fn delays(members: u8, loss: f64, mbps: Option<u16>) -> Result<(f64, f64, Setup, Duration)> {
    // OD and δ_m are the paper's.
    let mut parameters = Parameters::default();
    (parameters.max_members, parameters.roads) = (members, members);
    let (round, rounds) = (parameters.bounds().round, 60 * u32::from(members));
    let application = Application::Chatter { pause: 4 * round, resiliency: Some(parameters.omission_degree) };
    let mut setup = Setup::new(parameters, application, round * (rounds + 1_000));
    setup.stations.fill(vec![(0, Condition::WithinOd(loss))]);
    setup.mbps = mbps;
    let history = setup.run()?;
    check(&setup, &history, &mut Coverage::default()).map_err(|fault| anyhow!(fault))?;
    let is_view = |happening: &Happening| matches!(happening, Happening::Delivered(Event::View(_)));
    let (mut sent, mut delays) = (HashMap::new(), Vec::new());
    for record in
        &history.records[history.records.iter().rposition(|record| is_view(&record.happening)).unwrap_or(0)..]
    {
        match &record.happening {
            Happening::Sent { payload, .. } => _ = sent.insert(payload, record.time),
            Happening::Delivered(Event::Message { payload, .. }) => {
                delays.extend(sent.get(payload).map(|sent| (record.time - sent) as f64 / 1e6))
            }
            _ => {}
        }
    }
    let (mean, longest) = mean_and(1.0, &mut delays)?;
    Ok((mean, longest, setup, history.clock_error))
}

pub(crate) fn against_the_bound() -> Result<Vec<Row>> {
    let (mut rows, mut each) = (Vec::new(), Vec::new());
    for members in MEMBERS {
        let ((mean, longest, setup, _), (_, worst, ..)) =
            (delays(members, 0.2, None)?, delays(members, 1.0, None)?);
        let bound = setup.parameters.bounds().multicast(setup.parameters.omission_degree).as_secs_f64() * 1e3;
        let measured = format!(
            "{members} members at 20% loss: mean {mean:.0} ms, longest {longest:.0}; at all that OD allows {worst:.0}"
        );
        rows.push(Row::new(measured, format!("Δ′_BC {bound:.0} ms"), longest.max(worst) <= bound));
        each.push([delays(members, 0.0, None)?.0, worst].map(|delay| delay / f64::from(members)));
    }
    for (place, what) in ["the mean without loss", "the worst case"].into_iter().enumerate() {
        let growth = each[3][place] / each[0][place];
        rows.push(Row::new(
            format!("{what}, for each member, grows {growth:.2} times from 3 to 20"),
            "linear: under 1.25",
            growth < 1.25,
        ));
    }
    Ok(rows)
}

pub(crate) fn at_2_mbps() -> Result<Vec<Row>> {
    let row = |members| {
        let ((mean, longest, _, error), (lossy, ..)) =
            (delays(members, 0.0, Some(2))?, delays(members, 0.02, Some(2))?);
        Ok(Row::figure(format!(
            "{members} members: mean {mean:.1} ms, longest {longest:.1}, {lossy:.1} at 2% loss; clocks within {error:.0?}"
        )))
    };
    MEMBERS.into_iter().map(row).collect()
}

pub(crate) fn many_seeds() -> Result<Vec<Row>> {
    let seeds = if is_full() { 100_000 } else { 10_000 };
    let pass = |make: fn(u64) -> Setup| {
        let mut coverage = Coverage::default();
        let mut is_broken = |seed| {
            let setup = make(seed);
            let verdict = setup
                .run()
                .map_err(|error| error.to_string())
                .and_then(|history| check(&setup, &history, &mut coverage));
            verdict.inspect_err(|fault| eprintln!("seed {seed}: {fault}")).is_err()
        };
        ((0..seeds).filter(|&seed| is_broken(seed)).count(), coverage)
    };
    let ((in_groups, groups), crossings) = std::thread::scope(|scope| {
        let crossings = scope.spawn(|| pass(random_crossing));
        (pass(random_chatter), crossings.join())
    });
    let (in_crossings, crossings) = crossings.map_err(|_| anyhow!("a simulation panicked"))?;
    let Coverage { views, timed_messages, exclusions, joins, .. } = groups;
    let judged = [views, timed_messages, exclusions, joins, crossings.timed_crossings, crossings.stops];
    ensure!(!judged.contains(&0), "a property was never put to the test: {groups:?}, {crossings:?}");
    Ok(vec![
        Row::new(format!("{in_groups} of {seeds} groups break a property"), "none", in_groups == 0),
        Row::figure(format!(
            "{views} views; timed: {timed_messages} messages, {exclusions} exclusions, {joins} joins"
        )),
        Row::new(format!("{in_crossings} of {seeds} crossings break one"), "none", in_crossings == 0),
        Row::figure(format!(
            "{} passages, {} of them timed; {} stops",
            crossings.crossings, crossings.timed_crossings, crossings.stops
        )),
    ])
}
