//! A benchmark's parts, its table, its last line and its exit code.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use comfy_table::{Table, presets};

/// The name of one part of a benchmark, with what it has measured.
pub type Part = (&'static str, Vec<Row>);

/// One figure of a benchmark, with its target if it has one.
pub struct Row {
    measured: String,
    target: String,
    is_met: bool,
}

impl Row {
    /// The figure and its target, both in words, and whether the one meets the other.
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

/// Runs a whole benchmark, and prints its table and its last line, which starts with `targets met` or
/// `targets missed`. `main` returns the code, which is a success only with the former.
///
/// What has measured nothing has missed its targets: an error, a panic, no part, or a part without a row.
#[must_use = "a benchmark that misses a target must exit with this code"]
pub fn run_benchmark(measure: impl FnOnce() -> Result<Vec<Part>>) -> ExitCode {
    let outcome = without_panic(measure);
    match &outcome {
        Ok(parts) => println!("{}", table(parts)),
        Err(error) => eprintln!("error: {error:#}"),
    }
    let (verdict, findings) = judge(&outcome);
    println!("{}", last_line(verdict, &findings));
    verdict.into()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Met,
    Missed,
}

impl Verdict {
    fn of(is_met: bool) -> Self {
        if is_met { Self::Met } else { Self::Missed }
    }

    fn word(self) -> &'static str {
        match self {
            Self::Met => "met",
            Self::Missed => "missed",
        }
    }
}

impl From<Verdict> for ExitCode {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Met => Self::SUCCESS,
            Verdict::Missed => Self::FAILURE,
        }
    }
}

/// The verdict, and the figures or the cause behind it.
fn judge(outcome: &Result<Vec<Part>>) -> (Verdict, String) {
    let parts = match outcome {
        Ok(parts) if parts.is_empty() => return (Verdict::Missed, "nothing was measured".to_owned()),
        Ok(parts) => parts,
        Err(error) => return (Verdict::Missed, format!("nothing was measured, because {error:#}")),
    };
    let figure = |row: &Row| format!("{}{}", row.measured, if row.is_met { "" } else { " (missed)" });
    let finding = |(name, rows): &Part| match rows.is_empty() {
        true => format!("{name}: nothing was measured (missed)"),
        false => format!("{name}: {}", Vec::from_iter(rows.iter().map(figure)).join(", ")),
    };
    let all_met = parts.iter().all(|(_, rows)| !rows.is_empty() && rows.iter().all(|row| row.is_met));
    (Verdict::of(all_met), Vec::from_iter(parts.iter().map(finding)).join("; "))
}

/// An error may quote a program's output, of which only the first line is kept.
fn last_line(verdict: Verdict, findings: &str) -> String {
    format!("targets {}: {}", verdict.word(), findings.lines().next().unwrap_or_default())
}

fn table(parts: &[Part]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(["part", "measured", "target", ""]);
    for (name, rows) in parts {
        for (place, row) in rows.iter().enumerate() {
            table.add_row([
                if place == 0 { name } else { "" },
                &row.measured,
                &row.target,
                if row.target.is_empty() && row.is_met { "" } else { Verdict::of(row.is_met).word() },
            ]);
        }
    }
    table.trim_fmt()
}

/// The panic's own message is on standard error by then.
fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(anyhow!("it panicked")))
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

/// Runs one part. One that fails or panics misses its targets, and the others still run.
#[must_use]
pub fn stage(name: &'static str, measure: impl FnOnce() -> Result<Vec<Row>>) -> Part {
    eprintln!("{name}:");
    let began = Instant::now();
    let rows = without_panic(measure).unwrap_or_else(|error| {
        eprintln!("  error: {error:#}");
        vec![Row::new("could not be measured", "", false)]
    });
    eprintln!("  done in {:.0} s", began.elapsed().as_secs_f64());
    (name, rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn met() -> Row {
        Row::time("in", Duration::from_millis(1), Duration::from_millis(2))
    }

    /// The exit code and the last line.
    fn ending(measure: impl Fn() -> Result<Vec<Part>>) -> (ExitCode, String) {
        let (verdict, findings) = judge(&without_panic(&measure));
        (run_benchmark(measure), last_line(verdict, &findings))
    }

    fn missed(findings: &str) -> (ExitCode, String) {
        (ExitCode::FAILURE, format!("targets missed: {findings}"))
    }

    #[test]
    fn a_benchmark_passes_if_every_target_is_met() {
        assert_eq!(
            ending(|| Ok(vec![("a", vec![met(), Row::figure("7 MB".to_owned())]), ("b", vec![met()])])),
            (ExitCode::SUCCESS, "targets met: a: in 1.00ms, 7 MB; b: in 1.00ms".to_owned())
        );
    }

    #[test]
    fn one_missed_target_fails_the_benchmark() {
        let at_the_limit = || Row::time("in", Duration::from_millis(2), Duration::from_millis(2));
        assert_eq!(
            ending(|| Ok(vec![("a", vec![met()]), ("b", vec![at_the_limit(), met()])])),
            missed("a: in 1.00ms; b: in 2.00ms (missed), in 1.00ms")
        );
    }

    #[test]
    fn a_benchmark_that_measures_nothing_fails() {
        assert_eq!(ending(|| Ok(Vec::new())), missed("nothing was measured"));
        assert_eq!(
            ending(|| Ok(vec![("a", vec![met()]), ("b", Vec::new())])),
            missed("a: in 1.00ms; b: nothing was measured (missed)")
        );
        assert_eq!(
            ending(|| bail!("an input is missing\nand more")),
            missed("nothing was measured, because an input is missing")
        );
        assert_eq!(ending(|| panic!("no sample")), missed("nothing was measured, because it panicked"));
    }

    #[test]
    fn a_part_that_fails_misses_and_the_others_still_run() {
        let parts = || {
            Ok(vec![
                stage("a", || bail!("no peer")),
                stage("b", || panic!("no sample")),
                stage("c", || Ok(vec![met()])),
            ])
        };
        assert_eq!(
            ending(parts),
            missed("a: could not be measured (missed); b: could not be measured (missed); c: in 1.00ms")
        );
    }

    #[test]
    fn every_benchmark_returns_the_code_of_its_verdict() {
        let programs = crate::repository().join("tests/src/bin").read_dir().unwrap().map(Result::unwrap);
        let benchmarks: Vec<_> =
            programs.filter(|program| program.file_name().to_string_lossy().starts_with("bench-")).collect();
        assert!(!benchmarks.is_empty());
        for path in benchmarks.iter().map(|benchmark| benchmark.path()) {
            let main = if path.is_dir() { path.join("main.rs") } else { path };
            let code = std::fs::read_to_string(&main).unwrap();
            assert!(code.contains("fn main() -> ExitCode {\n    run_benchmark("), "{}", main.display());
        }
    }
}
