//! Judges the figures. A target must hold in each of the five scenarios, so rows give the worst one.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use takt_tests::Row;

use crate::comparison::{Comparison, Figures, MIB};
use crate::scenarios::NAMES;

const SMALL_TIME_RATIO: f64 = 0.65;
const MEMORY_RATIO: f64 = 0.5;
const LARGE_SECONDS: f64 = 1.0;
const LARGE_DATA_MIB: f64 = 3.0;
const IDENTIFICATION: Duration = Duration::from_millis(1);
/// Of the cost of one match, from K2 to K5. K5 has 1.2 times the participants for each match, and a
/// quadratic cost would give 4 or more. CPU time is the noisier of the two.
const DATA_GROWTH: f64 = 1.5;
const CPU_GROWTH: f64 = 2.0;

/// The largest value, and its scenario.
fn worst(values: impl Iterator<Item = f64>) -> Result<(f64, &'static str)> {
    let values: Vec<_> = values.zip(NAMES).collect();
    ensure!(values.len() == NAMES.len(), "a scenario was given up, so later ones did not run");
    // The ratio of two figures that are missing is no number, and could sort below all others.
    if let Some((_, scenario)) = values.iter().find(|(value, _)| value.is_nan()) {
        bail!("{scenario} has no figures to compare");
    }
    values.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).context("no scenario")
}

fn worst_ratio(
    over: &[Figures],
    under: &[Figures],
    figure: fn(&Figures) -> f64,
) -> Result<(f64, &'static str)> {
    worst(over.iter().zip(under).map(|(over, under)| figure(over) / figure(under)))
}

fn all_matched(comparisons: &[&Comparison]) -> Row {
    let given_up: usize = comparisons.iter().flat_map(|each| &each.takt).map(|own| own.runs_given_up).sum();
    Row::new(format!("{given_up} runs left a pair unmatched"), "none", given_up == 0)
}

fn time_row(comparison: &Comparison, target: String, is_met: fn(f64) -> bool) -> Result<Row> {
    let (ratio, scenario) = worst_ratio(&comparison.takt, &comparison.stock, |figures| figures.seconds)?;
    Ok(Row::new(format!("{ratio:.2} of the stock server's time in {scenario}"), target, is_met(ratio)))
}

pub(crate) fn one_writer(comparison: &Comparison) -> Result<Vec<Row>> {
    let time =
        time_row(comparison, format!("at most {SMALL_TIME_RATIO}"), |ratio| ratio <= SMALL_TIME_RATIO)?;
    Ok(vec![all_matched(&[comparison]), time])
}

pub(crate) fn sixty_clients(comparison: &Comparison) -> Result<Vec<Row>> {
    let (memory, scenario) = worst_ratio(&comparison.takt, &comparison.stock, |figures| figures.peak_bytes)?;
    Ok(vec![
        all_matched(&[comparison]),
        time_row(comparison, "under 1".into(), |ratio| ratio < 1.0)?,
        Row::new(
            format!("{memory:.2} of its memory in {scenario}"),
            format!("at most {MEMORY_RATIO}"),
            memory <= MEMORY_RATIO,
        ),
    ])
}

pub(crate) fn generated(comparisons: &[Comparison; 4]) -> Result<Vec<Row>> {
    let [k2, .., k5] = comparisons;
    let (seconds, slowest) = worst(k5.takt.iter().map(|figures| figures.seconds))?;
    let is_counted = |figures: &Figures| figures.server_data_bytes > 0.0;
    ensure!(k5.takt.iter().all(is_counted), "no DATA of the server was counted in a scenario of K5");
    let (data, largest) = worst(k5.takt.iter().map(|figures| figures.data_bytes / MIB))?;
    let growth = |what: &str, figure, most: f64| -> Result<Row> {
        let (ratio, scenario) = worst_ratio(&k5.takt, &k2.takt, figure)?;
        let growth = ratio * k2.load.pairs() as f64 / k5.load.pairs() as f64;
        let measured = format!("{what} for each match grows {growth:.2} times from K2 to K5 in {scenario}");
        Ok(Row::new(measured, format!("at most {most}"), growth <= most))
    };
    Ok(vec![
        all_matched(&comparisons.each_ref()),
        Row::new(
            format!("K5 matches in {:.0} ms in {slowest}", seconds * 1e3),
            format!("under {LARGE_SECONDS} s"),
            seconds < LARGE_SECONDS,
        ),
        Row::new(
            format!("K5 takes {data:.2} MiB of DATA in {largest}"),
            format!("under {LARGE_DATA_MIB} MiB"),
            data < LARGE_DATA_MIB,
        ),
        // The clients' own DATA grows with time, because they repeat their announcements on a timer.
        growth("the server's DATA", |figures| figures.server_data_bytes, DATA_GROWTH)?,
        growth("CPU", |figures| figures.cpu_seconds, CPU_GROWTH)?,
        identification(k5)?,
    ])
}

/// Not the longest time, which says only whether the kernel took the core away.
fn identification(k5: &Comparison) -> Result<Row> {
    let mut times: Vec<Duration> =
        k5.takt.iter().flat_map(|figures| figures.identification.clone()).collect();
    times.sort();
    let longest = *times.last().context("no flow was identified")?;
    let (median, most) = (times[times.len() / 2], times[times.len() * 99 / 100]);
    let what = format!(
        "K5 identifies a flow in {median:.2?} (median), the slowest in {longest:.2?}, and 99% within"
    );
    Ok(Row::time(&what, most, IDENTIFICATION))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scenario_without_a_figure_is_not_passed_over() {
        assert_eq!(worst([0.1, 0.4, 0.2, 0.3, 0.1].into_iter()).unwrap(), (0.4, "S2"));
        assert!(worst([0.1, -f64::NAN, 0.2, 0.3, 0.1].into_iter()).is_err());
        assert!(worst([0.1, 0.4, 0.2].into_iter()).is_err());
    }
}
