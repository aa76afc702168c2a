//! Real processes in namespaces that drop datagrams. Each loss rate has its own two, and all run at once.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use takt_tests::{Host, Plot, Process, Row, Stack, add_bridge, is_full, program};

const PERIOD: Duration = Duration::from_millis(100);
const LOSSES: [u8; 5] = [10, 20, 30, 40, 50];
/// With the flags of a stock writer.
const CONTENDERS: [(&str, Option<&str>); 3] =
    [("W2RP", None), ("Fast DDS", Some("")), ("Fast DDS, a HEARTBEAT each 5 ms", Some("--heartbeat-ms 5"))];

/// The age of each sample that a reader has printed, by its number.
fn ages(reader: &Process) -> BTreeMap<u64, Duration> {
    let age = |line: &String| match line.split_once(" aged ") {
        Some((_, rest)) => rest
            .split_once(' ')
            .and_then(|(count, age)| Some((count.parse().ok()?, Duration::from_micros(age.parse().ok()?)))),
        None => {
            let sample: Value = serde_json::from_str(line).ok()?;
            Some((sample["sequence"].as_u64()?, Duration::from_nanos(sample["age_ns"].as_u64()?)))
        }
    };
    reader.lines().iter().filter_map(age).collect()
}

/// Each contender's share of missed deadlines.
fn measure(loss: u8, samples: u32) -> Result<Vec<f64>> {
    let addresses = [loss, loss + 1].map(|host| IpAddr::from([192, 0, 2, host]));
    let hosts = [Host::at(addresses[0])?, Host::at(addresses[1])?];
    let start = |side: usize, place: usize, stock: Option<&str>| {
        let (domain, address) = (usize::from(loss) + place, addresses[side]);
        let command = match stock {
            Some(flags) => {
                let role = [format!("writer {flags}"), "reader".to_owned()];
                let shared =
                    "--reliable --keys 1 --size 20000 --max-datagram 1400 --simple --lease-ms 3600000";
                Stack::FastDds29.command(
                    address,
                    "",
                    &format!("{} {shared} --domain {domain}", role[side]),
                )?
            }
            None => {
                let (mut command, role) =
                    (program("takt")?, ["pub View --w2rp --size 20000", "sub View --reliable --json"]);
                command.args(format!("{} --dds-domain {domain} --address {address}", role[side]).split(' '));
                command.env_remove("ROS_DISCOVERY_SERVER");
                command
            }
        };
        Process::start(hosts[side].inside(&command))
    };
    let pair = |(place, (_, stock))| Ok((start(0, place, stock)?, start(1, place, stock)?));
    let pairs: Vec<_> = CONTENDERS.into_iter().enumerate().map(pair).collect::<Result<_>>()?;
    takt_tests::eventually("the first samples", || {
        Ok(pairs.iter().all(|(_, reader)| ages(reader).len() > 10).then_some(()))
    })?;
    let last = |(_, reader): &(Process, Process)| ages(reader).into_keys().next_back().context("no sample");
    // The loss begins within these samples.
    let firsts: Vec<u64> = pairs.iter().map(|pair| Ok(last(pair)? + 20)).collect::<Result<_>>()?;
    hosts[0].lose(addresses[1], loss.into())?;
    hosts[1].lose(addresses[0], loss.into())?;
    // The stock application waits a whole period after each write.
    std::thread::sleep(PERIOD * (samples + samples / 20 + 25));
    // A stock pair may deliver nothing at a high loss. Ours has then ended, and its figure would mean nothing.
    ensure!(last(&pairs[0])? >= firsts[0], "W2RP has delivered no sample at {loss}% loss");
    let missed = |((_, reader), first): (&(Process, Process), u64)| {
        let in_time =
            ages(reader).range(first..first + u64::from(samples)).filter(|(_, age)| **age <= PERIOD).count();
        100.0 - 100.0 * in_time as f64 / f64::from(samples)
    };
    Ok(pairs.iter().zip(firsts).map(missed).collect())
}

pub(crate) fn run(folder: &Path) -> Result<Vec<Row>> {
    add_bridge([192, 0, 2, 1].into())?;
    let samples = if is_full() { 1_500 } else { 300 };
    let all: Vec<Vec<f64>> = std::thread::scope(|scope| {
        let running = LOSSES.map(|loss| scope.spawn(move || measure(loss, samples)));
        running
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect::<Result<_>>()
    })?;
    let curve = |(place, (name, _)): (usize, (&str, _))| {
        (
            name.to_owned(),
            LOSSES.iter().zip(&all).map(|(&loss, rates)| (f64::from(loss), rates[place])).collect::<Vec<_>>(),
        )
    };
    let series: Vec<_> = CONTENDERS.into_iter().enumerate().map(curve).collect();
    let row = |(name, points): &(String, Vec<(f64, f64)>)| {
        let rates: Vec<_> = points.iter().map(|(_, rate)| format!("{rate:.1}")).collect();
        Row::figure(format!("{name} misses {}% at 10 to 50% loss", rates.join(" / ")))
    };
    let rows = series.iter().map(row).collect();
    let axes = ["datagrams lost in each direction, %", "samples that miss 100 ms, %"];
    Plot { title: "20 kB samples on real sockets", axes, series }.save(&folder.join("sockets.svg"))?;
    Ok(rows)
}
