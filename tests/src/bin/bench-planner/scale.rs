//! One change on a small network, and the same change on one that is a hundred times larger.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use takt_model::{Scenario, Stream};
use takt_planner::{Options, Planner};
use takt_tests::{Client, Process, Row, chain_of_cells, program};

use crate::bench::{Bench, median};

const CELLS: [usize; 2] = [5, 500];
const CHANGES: usize = 200;
/// A cost in proportion to the network would give 100.
const MOST_GROWTH: f64 = 2.0;

/// Adds the stream if `true`, and removes it if not.
type Change = Box<dyn FnMut(&Stream, bool) -> Result<()>>;
type Way = fn(Scenario) -> Result<Change>;

pub(crate) fn measure(_: &mut Bench) -> Result<Vec<Row>> {
    let ways: [(&str, Way); 2] = [("planner", library), ("CNC", service)];
    let twins = chain_of_cells(CELLS[0])?.streams.into_iter().map(|mut stream| {
        stream.name.push_str("-twin");
        stream
    });
    let twins: Vec<Stream> = twins.take(CHANGES).collect();
    let mut rows = Vec::new();
    for (way, start) in ways {
        let mut networks = [start(chain_of_cells(CELLS[0])?)?, start(chain_of_cells(CELLS[1])?)?];
        let mut times: [[Vec<Duration>; 2]; 2] = Default::default();
        // In turns, so that both meet the same noise.
        for twin in &twins {
            for (size, change) in networks.iter_mut().enumerate() {
                for (times, adds) in times.iter_mut().zip([true, false]) {
                    let began = Instant::now();
                    change(twin, adds)?;
                    times[size].push(began.elapsed());
                }
            }
        }
        for (times, verb) in times.into_iter().zip(["adds", "removes"]) {
            let [small, large] = times;
            let small = median(small)?;
            let large = median(large)?;
            let growth = large.div_duration_f64(small);
            let measured = format!("the {way} {verb} in {small:.2?} and {large:.2?} ({growth:.2} times)");
            rows.push(Row::new(measured, format!("under {MOST_GROWTH} times"), growth < MOST_GROWTH));
        }
    }
    Ok(rows)
}

fn library(scenario: Scenario) -> Result<Change> {
    let (mut planner, options) = (Planner::new(scenario.network)?, Options::default());
    planner.set_streams(scenario.streams, &options)?;
    Ok(Box::new(move |stream, adds| {
        let is_done = match adds {
            true => planner.admit(stream.clone(), &options)?.schedule().is_some(),
            false => planner.remove(&stream.name),
        };
        ensure!(is_done, "{} was refused", stream.name);
        Ok(())
    }))
}

fn service(scenario: Scenario) -> Result<Change> {
    let (folder, mut command) = (tempfile::tempdir()?, program("takt-cnc")?);
    command.args(["--listen", "127.0.0.1:0", "--data"]).arg(folder.path());
    let mut cnc = Process::daemon(command)?;
    let api = Client::new(&cnc.announced("listen")?)?;
    ensure!(api.put("scenario", &scenario)?.0 == 200, "the scenario was refused");
    Ok(Box::new(move |stream, adds| {
        let (_running, path) = ((&cnc, &folder), format!("streams/{}", stream.name));
        let (status, body) =
            if adds { api.put(&path, stream)? } else { api.send("DELETE", &path, Vec::new())? };
        ensure!(status < 300, "{path} gave {status}: {body}");
        Ok(())
    }))
}
