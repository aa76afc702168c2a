//! A benchmark's parts, its table and its last line.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use comfy_table::{Table, presets};

pub struct Row {
    measured: String,
    target: String,
    is_met: bool,
}

impl Row {
    pub fn new(measured: impl Into<String>, target: impl Into<String>, is_met: bool) -> Self {
        Self { measured: measured.into(), target: target.into(), is_met }
    }

    /// One that has no target.
    pub fn figure(measured: String) -> Self {
        Self::new(measured, "", true)
    }

    /// `what`, followed by a time that must stay under `limit`.
    pub fn time(what: &str, time: Duration, limit: Duration) -> Self {
        Self::new(format!("{what} {time:.2?}"), format!("under {limit:?}"), time < limit)
    }
}

pub fn print_report(parts: &[(&str, Vec<Row>)]) {
    let word = |is_met| if is_met { "met" } else { "missed" };
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(["part", "measured", "target", ""]);
    let mut figures = Vec::new();
    for (name, rows) in parts {
        let mut own = Vec::new();
        for row in rows {
            table.add_row([
                if own.is_empty() { name } else { "" },
                &row.measured,
                &row.target,
                if row.target.is_empty() && row.is_met { "" } else { word(row.is_met) },
            ]);
            own.push(format!("{}{}", row.measured, if row.is_met { "" } else { " (missed)" }));
        }
        figures.push(format!("{name}: {}", own.join(", ")));
    }
    let all_met = parts.iter().flat_map(|(_, rows)| rows).all(|row| row.is_met);
    println!("{}\ntargets {}: {}", table.trim_fmt(), word(all_met), figures.join("; "));
}

/// Whether `FULL=1` asks for the longer form.
pub fn is_full() -> bool {
    std::env::var("FULL").is_ok_and(|full| !full.is_empty())
}

/// The parts that the arguments name, or all of them.
pub fn chosen_parts<'a>(names: &[&'a str]) -> Result<Vec<&'a str>> {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    if let Some(unknown) = chosen.iter().find(|part| !names.contains(&part.as_str())) {
        bail!("there is no part {unknown:?}; the parts are {}", names.join(", "));
    }
    Ok(names
        .iter()
        .copied()
        .filter(|name| chosen.is_empty() || chosen.iter().any(|part| part == name))
        .collect())
}

/// A part that fails misses its targets, and the others still run.
pub fn stage(name: &str, measure: impl FnOnce() -> Result<Vec<Row>>) -> Vec<Row> {
    eprintln!("{name}:");
    let began = Instant::now();
    let rows = measure().unwrap_or_else(|error| {
        eprintln!("  error: {error:#}");
        vec![Row::new("could not be measured", "", false)]
    });
    eprintln!("  done in {:.0} s", began.elapsed().as_secs_f64());
    rows
}
