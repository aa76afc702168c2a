//! `make bench-api`: admission under load beside a bare commit, memory, and takeover. `docs/benchmarks.md` has the method.

mod bare;
mod load;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use takt_model::{Scenario, read_file};
use takt_tests::{
    Client, Part, Postgres, Row, Site, chosen_parts, eventually, example, run_benchmark, stage,
};

const DOMAINS: usize = 100;
const MEGABYTE: f64 = 1e6;

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let ring: Scenario = read_file(&example("zonal-ring-frer.json"))?;
    let measure = |part| match part {
        "sqlite" => admission(&Site::new(None)?, &ring),
        "postgres" => {
            Postgres::new().and_then(|server| admission(&Site::new(Some(server.database()?))?, &ring))
        }
        "memory" => memory(&ring),
        _ => Postgres::new().and_then(|server| takeover(&Site::new(Some(server.database()?))?, &ring)),
    };
    let parts = chosen_parts(&["sqlite", "postgres", "memory", "takeover"])?;
    Ok(parts.into_iter().map(|part| stage(part, || measure(part))).collect())
}

fn fill(api: &Client, ring: &Scenario, mut domains: std::ops::Range<usize>) -> Result<()> {
    domains.try_for_each(|number| {
        let (status, answer) = api.put(&format!("/v1/domains/d{number}/scenario"), ring)?;
        ensure!(status == 200, "{answer}");
        Ok(())
    })
}

fn quantile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort_unstable();
    times[times.len() * percent / 100]
}

fn admission(site: &Site, ring: &Scenario) -> Result<Vec<Row>> {
    let rounds = if std::env::var("FULL").is_ok_and(|full| full == "1") { 5_000 } else { 500 };
    let cnc = site.cnc(&["--max-rate=1000000"])?;
    fill(&cnc.api, ring, 0..DOMAINS)?;
    let began = Instant::now();
    let mut times = load::admit(cnc.api.address(), DOMAINS, rounds)?;
    let rate = 2.0 * times.len() as f64 / began.elapsed().as_secs_f64();
    let (mut bare, limit) = (bare::commits(site)?, Duration::from_millis(25));
    let [median, bare_median] = [&mut times, &mut bare].map(|times| quantile(times, 50));
    Ok(vec![
        Row::time("99% of admissions within", quantile(&mut times, 99), limit),
        Row::figure(format!("median {median:.2?} at {rate:.0} changes/s")),
        Row::figure(format!("a bare commit {bare_median:.2?} (99%: {:.2?})", quantile(&mut bare, 99))),
        Row::figure(format!("the median is {:.1} bare commits", median.div_duration_f64(bare_median))),
    ])
}

fn memory(ring: &Scenario) -> Result<Vec<Row>> {
    let site = Site::new(None)?;
    let cnc = site.cnc(&[])?;
    let [few, many] = [0..DOMAINS, DOMAINS..10 * DOMAINS].map(|domains| {
        fill(&cnc.api, ring, domains)?;
        anyhow::Ok(cnc.process.resident_memory()? as f64 / MEGABYTE)
    });
    let (few, many, site) = (few?, many?, Site::new(None)?);
    let takt = site.up(Some(ring), &[])?;
    std::thread::sleep(Duration::from_secs(10));
    let idle = takt.process.resident_memory()? as f64 / MEGABYTE;
    Ok(vec![
        Row::new(
            format!("100 domains {few:.0} MB, 1,000 {many:.0} MB, {:.1} times", many / few),
            "at most 10",
            many <= 10.0 * few,
        ),
        Row::new(format!("an idle takt up {idle:.0} MB"), "under 50 MB", idle < 50.0),
    ])
}

/// Until the other CNC owns every domain, although no client has asked for one.
fn takeover(site: &Site, ring: &Scenario) -> Result<Vec<Row>> {
    let mut owner = site.cnc(&[])?;
    fill(&owner.api, ring, 0..DOMAINS)?;
    let mut longest = Duration::ZERO;
    for _ in 0..5 {
        let (dying, began) = (std::mem::replace(&mut owner, site.cnc(&[])?), Instant::now());
        drop(dying);
        eventually("the takeover", || {
            Ok((owner.api.metric("takt_cnc_domains")? == DOMAINS as u64).then_some(()))
        })?;
        longest = longest.max(began.elapsed());
    }
    Ok(vec![Row::time("100 domains move after a SIGKILL within", longest, Duration::from_secs(5))])
}
