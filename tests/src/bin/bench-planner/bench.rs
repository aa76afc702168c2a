//! Timed runs of `takt plan`, as a user starts it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use takt_model::{Plan, read_file};
use takt_tests::program;

use crate::judge::Case;

/// A run is not repeated once its repetitions have taken this long.
const LONG_ENOUGH: Duration = Duration::from_secs(8);

pub(crate) struct Bench {
    pub(crate) scenarios: PathBuf,
    pub(crate) scratch: tempfile::TempDir,
    /// Every plan so far.
    pub(crate) plans: Vec<Case>,
}

#[derive(Clone, Copy)]
pub(crate) struct Method {
    pub(crate) flags: &'static [&'static str],
    pub(crate) repetitions: usize,
    /// Through GNU time, whose own start would weigh on a short run.
    pub(crate) with_memory: bool,
    pub(crate) judge_runs: u32,
}

impl Method {
    pub(crate) const PLAIN: Self = Self { flags: &[], repetitions: 5, with_memory: false, judge_runs: 9 };
}

pub(crate) struct Run {
    /// The median, from the start of the process to its exit.
    pub(crate) time: Duration,
    /// The peak of resident memory, if the method asks for it.
    pub(crate) bytes: u64,
    pub(crate) plan: Plan,
}

impl Run {
    pub(crate) fn admitted(&self) -> usize {
        self.plan.streams.iter().filter(|entry| entry.schedule().is_some()).count()
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.admitted() == self.plan.streams.len()
    }
}

impl Bench {
    pub(crate) fn new(scenarios: &Path) -> Result<Self> {
        Ok(Self {
            scenarios: std::path::absolute(scenarios)?,
            scratch: tempfile::tempdir()?,
            plans: Vec::new(),
        })
    }

    /// The scenarios in a folder, each with its name, in order.
    pub(crate) fn set(&self, folder: &str) -> Result<Vec<(String, PathBuf)>> {
        let folder = self.scenarios.join(folder);
        let mut files = Vec::new();
        for entry in folder.read_dir().with_context(|| folder.display().to_string())? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_string_lossy().strip_suffix(".json") {
                files.push((name.to_owned(), entry.path()));
            }
        }
        ensure!(!files.is_empty(), "{} has no scenarios", folder.display());
        files.sort();
        Ok(files)
    }

    pub(crate) fn save(&self, name: &str, value: &impl Serialize) -> Result<PathBuf> {
        let path = self.scratch.path().join(name);
        std::fs::write(&path, serde_json::to_vec(value)?)?;
        Ok(path)
    }

    pub(crate) fn plan(&mut self, scenario: &Path, method: Method) -> Result<Run> {
        let output = self.scratch.path().join(format!("plan-{}.json", self.plans.len()));
        let memory = self.scratch.path().join("memory");
        let mut command = program("takt")?;
        if method.with_memory {
            let takt = std::mem::replace(&mut command, Command::new("/usr/bin/time"));
            command.args(["--quiet", "--format=%M", "--output"]).arg(&memory).arg(takt.get_program());
        }
        command.arg("plan").arg(scenario).arg("-o").arg(&output).args(method.flags).stdout(Stdio::null());

        let (mut times, mut bytes, mut code) = (Vec::new(), 0, None);
        while times.len() < method.repetitions && times.iter().sum::<Duration>() < LONG_ENOUGH {
            let began = Instant::now();
            let ended = command.output().with_context(|| format!("cannot start {command:?}"))?;
            times.push(began.elapsed());
            code = ended.status.code();
            let said = String::from_utf8_lossy(&ended.stderr);
            ensure!(matches!(code, Some(0 | 1)), "{command:?} ended with {}: {said}", ended.status);
            if method.with_memory {
                bytes = bytes.max(std::fs::read_to_string(&memory)?.trim().parse::<u64>()? * 1024);
            }
        }
        let run = Run { time: median(times)?, bytes, plan: read_file(&output)? };
        ensure!(!run.plan.streams.is_empty(), "the plan of {} has no stream", scenario.display());
        ensure!(run.is_complete() == (code == Some(0)), "the exit code of {command:?} contradicts its plan");
        self.plans.push(Case { scenario: scenario.to_owned(), plan: output, runs: method.judge_runs });
        Ok(run)
    }
}

/// What loading the program and its libraries takes.
pub(crate) fn time_to_start() -> Result<Duration> {
    let once = |_| {
        let began = Instant::now();
        ensure!(program("takt")?.arg("--version").output()?.status.success(), "takt does not start");
        Ok(began.elapsed())
    };
    median((0..Method::PLAIN.repetitions).map(once).collect::<Result<_>>()?)
}

pub(crate) fn median(mut times: Vec<Duration>) -> Result<Duration> {
    times.sort_unstable();
    times.get(times.len() / 2).copied().context("nothing was timed")
}
