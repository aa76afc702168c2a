//! A plan as tsnkit's five result files.

use std::collections::HashMap;
use std::path::Path;

use takt_model::{InputError, Link, Nanos, Plan, PortName, Scenario, limits};

use super::gates::windows;
use super::streams::OVERHEAD_BYTES;
use super::{NODE, STREAM, warn};

pub(crate) const RESULTS_FLAG: &str = "--tsnkit-results";
const MOST_WINDOWS: u64 = 1_000_000;
const STEP: Nanos = Nanos(100);

/// Why a plan has no form in tsnkit's files.
#[derive(Debug, thiserror::Error)]
enum ResultsError {
    #[error("{0} has no schedule")]
    NoSchedule(String),
    #[error("{0} has no link")]
    NoLink(PortName),
    #[error("tsnkit's gate lists span the hyperperiod, which is over {}", limits::TIME)]
    LongHyperperiod,
    #[error(
        "tsnkit's gate lists span the hyperperiod, {hyperperiod}, and would have {count} windows; the limit is {MOST_WINDOWS}"
    )]
    TooManyWindows { hyperperiod: Nanos, count: u64 },
}

/// `prefix` is the `X_` of the scenario's `X_task.csv`, after which the files are named.
pub(crate) fn write_results(
    folder: &Path,
    prefix: Option<&str>,
    scenario: &Scenario,
    plan: &Plan,
) -> Result<(), InputError> {
    if plan.streams.iter().any(|entry| entry.refusal().is_some()) {
        warn("tsnkit's result files cannot hold refused streams, so none are written");
        return Ok(());
    }
    let files = files(scenario, plan).map_err(|cause| InputError::new(RESULTS_FLAG, cause.to_string()))?;
    if !is_in_steps(scenario, plan) {
        warn(&format!("the results are exact, but tsnkit's simulator needs times in steps of {STEP}"));
    }
    let name = prefix.map(|prefix| prefix.trim_end_matches(['_', '-']));
    let name = name.filter(|name| !name.is_empty()).unwrap_or("takt");
    std::fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
    for (kind, rows) in files {
        let path = folder.join(format!("{name}-{kind}.csv"));
        save(&path, &rows).map_err(|error| unwritable(&path, &error))?;
    }
    Ok(())
}

fn is_in_steps(scenario: &Scenario, plan: &Plan) -> bool {
    let periods = scenario.streams.iter().map(|stream| stream.period_ns);
    let offsets = plan.streams.iter().filter_map(|entry| Some(entry.schedule()?.offset_ns));
    let bases = plan.ports.iter().map(|list| list.base_ns);
    let durations = plan.ports.iter().flat_map(|list| &list.entries).map(|entry| entry.duration_ns);
    periods.chain(offsets).chain(bases).chain(durations).all(|time| time.0.is_multiple_of(STEP.0))
}

fn unwritable(path: &Path, error: &dyn std::error::Error) -> InputError {
    InputError::new(path.display().to_string(), format!("cannot write the results: {error}"))
}

/// The header first.
type Rows = Vec<Vec<String>>;

macro_rules! row {
    ($($cell:expr),*) => { vec![$($cell.to_string()),*] };
}

fn save(path: &Path, rows: &Rows) -> csv::Result<()> {
    let mut writer = csv::Writer::from_path(path)?;
    rows.iter().try_for_each(|row| writer.write_record(row))?;
    Ok(writer.flush()?)
}

/// One direction of a link.
struct Egress<'a> {
    name: String,
    link: &'a Link,
    /// The priorities of its streams, as a mask.
    queues: u8,
}

type Ports<'a> = HashMap<&'a PortName, Egress<'a>>;

fn ports(links: &[Link]) -> Ports<'_> {
    let number = |port: &PortName| port.node().trim_start_matches(NODE).to_owned();
    let directions = links.iter().flat_map(|link| [(&link.a, &link.b, link), (&link.b, &link.a, link)]);
    directions
        .map(|(from, to, link)| {
            (from, Egress { name: format!("({}, {})", number(from), number(to)), link, queues: 0 })
        })
        .collect()
}

/// tsnkit counts only the queues for scheduled traffic, and from 0.
fn queue(priority: u8) -> u8 {
    priority.saturating_sub(1)
}

fn files(scenario: &Scenario, plan: &Plan) -> Result<[(&'static str, Rows); 5], ResultsError> {
    let mut ports = ports(&scenario.network.links);
    let mut offsets = vec![row!["stream", "frame", "offset"]];
    let mut routes = vec![row!["stream", "link"]];
    let mut queues = vec![row!["stream", "frame", "link", "queue"]];
    let mut delays = vec![row!["stream", "frame", "delay"]];
    let schedules: HashMap<_, _> =
        plan.streams.iter().filter_map(|entry| Some((&entry.name, entry.schedule()?))).collect();
    for stream in &scenario.streams {
        let schedule =
            schedules.get(&stream.name).ok_or_else(|| ResultsError::NoSchedule(stream.name.clone()))?;
        let id = stream.name.trim_start_matches(STREAM);
        offsets.push(row![id, 0, schedule.offset_ns.0]);
        // tsnkit's delays leave out the talker's own transmission.
        let mut sending = 0;
        for hop in &schedule.hops {
            let egress = ports.get_mut(&hop.port).ok_or_else(|| ResultsError::NoLink(hop.port.clone()))?;
            egress.queues |= 1 << schedule.priority;
            routes.push(row![id, egress.name]);
            queues.push(row![id, 0, egress.name, queue(schedule.priority)]);
            if hop.port.node() == stream.talker {
                let bytes = u64::from(stream.frame_bytes + OVERHEAD_BYTES);
                sending = (bytes * 8_000).div_ceil(egress.link.mbps.into());
            }
        }
        let latency = schedule.listeners.iter().map(|listener| listener.latency_ns.0).max().unwrap_or(0);
        delays.push(row![id, 0, latency.saturating_sub(sending)]);
    }
    let gates = gates(plan, &ports, hyperperiod(scenario, plan)?)?;
    Ok([("GCL", gates), ("OFFSET", offsets), ("ROUTE", routes), ("QUEUE", queues), ("DELAY", delays)])
}

fn hyperperiod(scenario: &Scenario, plan: &Plan) -> Result<u64, ResultsError> {
    let periods = scenario.streams.iter().map(|stream| stream.period_ns);
    periods
        .chain(plan.ports.iter().map(|list| list.cycle_ns))
        .try_fold(1, |common: u64, Nanos(next)| {
            (common / num_integer::gcd(common, next)).checked_mul(next).filter(|&lcm| lcm <= limits::TIME.0)
        })
        .ok_or(ResultsError::LongHyperperiod)
}

fn gates(plan: &Plan, ports: &Ports, hyperperiod: u64) -> Result<Rows, ResultsError> {
    let mut lists = Vec::new();
    let mut count: u64 = 0;
    for (list, egress) in plan.ports.iter().filter_map(|list| Some((list, ports.get(&list.port)?))) {
        let windows = windows(list, egress.queues);
        let cycle = list.cycle_ns.0;
        count = count.saturating_add((hyperperiod / cycle).saturating_mul(windows.len() as u64));
        lists.push((&egress.name, cycle, windows));
    }
    if count > MOST_WINDOWS {
        return Err(ResultsError::TooManyWindows { hyperperiod: Nanos(hyperperiod), count });
    }
    let mut rows = vec![row!["link", "queue", "start", "end", "cycle"]];
    for (link, cycle, windows) in lists.into_iter().filter(|(.., windows)| !windows.is_empty()) {
        for begin in (0..hyperperiod / cycle).map(|turn| turn * cycle) {
            rows.extend(windows.iter().map(|window| {
                row![link, queue(window.priority), begin + window.start, begin + window.end, hyperperiod]
            }));
        }
    }
    Ok(rows)
}
