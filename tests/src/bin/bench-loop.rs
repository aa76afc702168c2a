//! `make bench-loop`: the time from a reader's announcement to the last switch's commit, beside
//! the time that the same stock clients take to match. `docs/benchmarks.md` has the method.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use comfy_table::{CellAlignment, Table, presets};
use takt_model::{Nanos, read_file};
use takt_tests::{Application, Part, Row, Up, example, loopback_ring, run_benchmark};

const ZONES: [&str; 3] = ["ZCU1", "ZCU2", "ZCU3"];
const ROWS: [&str; 9] = [
    "identification",
    "scheduling and verifying (Δt1)",
    "storing",
    "YANG, NETCONF and agent (Δt2)",
    "switches (Δt3)",
    "HTTP and the rest",
    "whole loop, to the last commit",
    "wait for the change time, and reading back",
    "stock clients match",
];
/// The loop may take this part of the time to match.
const TARGET: f64 = 0.02;

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let changes = if std::env::var("FULL").is_ok_and(|full| full == "1") { 1000 } else { 100 };
    // Beside the build, because a temporary folder may be in memory, where a commit costs nothing.
    let folder = tempfile::tempdir_in(std::env::current_exe()?.parent().context("no folder")?)?;
    let mut ring = loopback_ring()?;
    ring.streams = read_file::<takt_model::Scenario>(&example("zonal-ring-frer.json"))?.streams;
    let takt = Up::start(folder.path(), Some(&ring), &[])?;
    let samples: Vec<_> =
        (0..changes).map(|index| change(&takt, &ring.network, index)).collect::<Result<_>>()?;

    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header([
        format!("{changes} changes, ms").as_str(),
        "median",
        "90%",
        "most",
    ]);
    let quantiles = |row: usize| {
        let mut times: Vec<f64> = samples.iter().map(|sample| sample[row].as_secs_f64() * 1e3).collect();
        times.sort_by(f64::total_cmp);
        [changes / 2, changes * 9 / 10, changes - 1].map(|rank| times[rank])
    };
    for (row, name) in ROWS.into_iter().enumerate() {
        table.add_row([name.to_owned()].into_iter().chain(quantiles(row).map(|time| format!("{time:.2}"))));
    }
    table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    println!("{}", table.trim_fmt());
    let ([whole, ..], [wait, ..], [matching, ..]) = (quantiles(6), quantiles(7), quantiles(8));
    ensure!(whole > 0.0, "the CUC has reported no time for the loop");
    let measured = format!(
        "the median loop takes {whole:.2} ms to the last commit, {:.4} of the {matching:.0} ms that stock clients take to match",
        whole / matching
    );
    let rows = vec![
        Row::new(measured, format!("under {TARGET}"), whole < TARGET * matching),
        Row::figure(format!("the change is in force {wait:.2} ms later")),
    ];
    Ok(vec![("loop", rows)])
}

/// A new pair of applications comes, gets a redundant stream, and goes. One time for each of `ROWS`.
fn change(takt: &Up, network: &takt_model::Network, index: usize) -> Result<[Duration; 9]> {
    let (topic, zone) = (format!("change{index}"), ZONES[index % ZONES.len()]);
    let (talker, listener) = if index.is_multiple_of(2) { (zone, "CCU") } else { ("CCU", zone) };
    let start = |station, role: &str| {
        let arguments = format!("{role} --topic {topic} --reliable --size 100 --deadline-us 1000");
        Application::start(Application::command(network, station, &takt.discovery, &arguments)?)
    };
    let (mut writer, mut reader) = (start(talker, "writer")?, start(listener, "reader")?);
    // Asking Takt while it works would take from its time.
    let matching = reader.matched()?;
    let flow = takt.api.protected_flow(&topic)?;
    let found = flow.timing.context("the flow has no timing")?;
    let stages = flow.answer.and_then(|answer| answer.status?.timing).context("the answer has no timing")?;
    reader.0.stop()?;
    writer.0.stop()?;
    takt.api.wait_until_gone(&flow.stream.context("the flow has no stream")?)?;

    let time = |nanos: Nanos| Duration::from_nanos(nanos.0);
    let whole =
        time(found.total_ns.context("the flow has no total time")?).saturating_sub(time(stages.wait_ns));
    let parts = [found.identify_ns, stages.schedule_ns, stages.store_ns, stages.agent_ns, stages.switches_ns]
        .map(time);
    let [identify, schedule, store, agent, switches] = parts;
    Ok([
        identify,
        schedule,
        store,
        agent,
        switches,
        whole.saturating_sub(parts.iter().sum()),
        whole,
        time(stages.wait_ns),
        matching,
    ])
}
