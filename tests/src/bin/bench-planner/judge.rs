//! The independent judge of plans, `check-plan`.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use takt_tests::Row;

use crate::cores::on_all_cores;

pub(crate) struct Case {
    pub(crate) scenario: PathBuf,
    pub(crate) plan: PathBuf,
    pub(crate) runs: u32,
}

pub(crate) fn check(judge: &Path, cases: &[Case]) -> Result<Row> {
    ensure!(!cases.is_empty(), "there is no plan to judge");
    let mut cases: Vec<_> = cases.iter().collect();
    // Large plans take longest. One that started last would leave the other cores idle.
    cases.sort_by_cached_key(|case| Reverse(case.plan.metadata().map_or(0, |file| file.len())));
    let mut passed = 0;
    for (case, verdict) in on_all_cores(&cases, |case| run(judge, case)) {
        match verdict {
            Ok(()) => passed += 1,
            Err(error) => eprintln!("  {}: {error:#}", case.scenario.display()),
        }
    }
    Ok(Row::new(format!("{passed} of {} plans pass", cases.len()), "all", passed == cases.len()))
}

fn run(judge: &Path, case: &Case) -> Result<()> {
    let mut command = Command::new("python3");
    command.args([judge, &case.scenario, &case.plan]).arg(format!("--runs={}", case.runs)).arg("--chips");
    let ended = command.output()?;
    let said = [ended.stdout, ended.stderr].concat();
    ensure!(ended.status.success(), "{}: {}", ended.status, String::from_utf8_lossy(&said).trim());
    Ok(())
}
