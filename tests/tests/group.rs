//! The group protocols in simulation, their checker, and `takt group` in namespaces.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use takt_group::simulation::{Application, Condition, Happening, History, Record, Setup};
use takt_group::{Event, Parameters, Reason, View, ViewId};
use takt_tests::group::{Coverage, check, check_safety, random_chatter, random_crossing};
use takt_tests::{Host, Process, enter_own_network, eventually, program};

fn all_pass(setups: impl Iterator<Item = Setup>) -> Coverage {
    let mut coverage = Coverage::default();
    for setup in setups {
        let history = setup.run().unwrap();
        check(&setup, &history, &mut coverage).unwrap_or_else(|fault| panic!("{fault}\n{setup:?}"));
        assert!(history.clock_error < Duration::from_micros(100), "{:?}\n{setup:?}", history.clock_error);
    }
    coverage
}

#[test]
fn seeded_groups_keep_their_promises() {
    let coverage = all_pass((0..200).map(random_chatter));
    assert!(
        coverage.timed_messages > 5_000 && coverage.exclusions > 50 && coverage.joins > 500,
        "{coverage:?}"
    );
    assert_eq!(random_chatter(1).run(), random_chatter(1).run());
}

#[test]
fn seeded_crossings_are_safe_and_timely() {
    let coverage = all_pass((0..150).map(random_crossing));
    assert!(
        coverage.crossings > 500 && coverage.timed_crossings > 100 && coverage.stops > 30,
        "{coverage:?}"
    );
}

fn calm(application: Application) -> Setup {
    let mut parameters = Parameters::default();
    (parameters.max_members, parameters.roads, parameters.omission_degree) = (3, 3, 2);
    Setup::new(parameters, application, Duration::from_secs(12))
}

/// The places of one station's records of a kind.
fn places(history: &History, station: u16, is_kind: fn(&Happening) -> bool) -> Vec<usize> {
    let all = history.records.iter().enumerate();
    all.filter(|(_, record)| record.station == station && is_kind(&record.happening))
        .map(|(place, _)| place)
        .collect()
}

fn messages(history: &History) -> Vec<usize> {
    places(history, 1, |happening| matches!(happening, Happening::Delivered(Event::Message { .. })))
}

fn last_view(history: &mut History) -> &mut View {
    let place = places(history, 1, |happening| matches!(happening, Happening::Delivered(Event::View(_))))
        .pop()
        .unwrap();
    let Happening::Delivered(Event::View(view)) = &mut history.records[place].happening else {
        unreachable!()
    };
    view
}

type Damage = fn(&mut Setup, &mut History);

fn assert_rejected(setup: &Setup, damages: &[(&str, Damage)]) {
    let sound = setup.run().unwrap();
    assert_eq!(check(setup, &sound, &mut Coverage::default()), Ok(()));
    for (property, damage) in damages {
        let (mut setup, mut history) = (setup.clone(), sound.clone());
        damage(&mut setup, &mut history);
        let verdict = check(&setup, &history, &mut Coverage::default());
        assert!(verdict.as_ref().is_err_and(|fault| fault.starts_with(property)), "{property}: {verdict:?}");
    }
}

#[test]
fn the_checker_rejects_broken_histories() {
    let mut setup = calm(Application::Chatter { pause: Duration::from_millis(50), resiliency: Some(2) });
    setup.stations[2].push((9_000_000_000, Condition::Crashed));
    assert_rejected(
        &setup,
        &[
            ("Property 6", |_, history| last_view(history).members.push(7)),
            ("Property 7", |_, history| last_view(history).id.number ^= 1 << 20),
            ("Property 8", |_, history| {
                let before_the_crash =
                    messages(history).into_iter().rfind(|&place| history.records[place].time < 8_000_000_000);
                history.records.remove(before_the_crash.unwrap());
            }),
            ("total order", |_, history| {
                let places = messages(history);
                history.records.swap(places[40], places[41]);
            }),
            ("integrity", |_, history| {
                let last = history.records[messages(history).pop().unwrap()].clone();
                history.records.retain(|record| record.station != 0 || record.time < 11_000_000_000);
                history.records.push(last);
            }),
            ("atomicity", |_, history| {
                let Happening::Delivered(Event::Message { sender, payload }) =
                    history.records[messages(history)[40]].happening.clone()
                else {
                    return;
                };
                history.records.push(Record {
                    time: history.end,
                    station: sender,
                    happening: Happening::Delivered(Event::Rejected(payload)),
                });
            }),
            ("membership", |_, history| {
                history.records.insert(
                    messages(history)[40],
                    Record { time: 0, station: 1, happening: Happening::Crashed },
                )
            }),
            ("Property 9", |setup, _| setup.stations[2][1].0 = 5_000_000_000),
            ("Property 10", |setup, _| setup.stations[2].truncate(1)),
            ("timeliness", |_, history| {
                let sent = places(history, 0, |happening| matches!(happening, Happening::Sent { .. }))[40];
                history.records[sent].time -= 1_000_000_000;
            }),
            ("the clock", |_, history| history.steps_back = 1),
        ],
    );
}

#[test]
fn the_checker_rejects_broken_crossings() {
    fn entry(history: &History) -> usize {
        places(history, 1, |happening| matches!(happening, Happening::Moved(motion) if motion.is_inside()))[0]
    }
    assert_rejected(
        &calm(Application::Crossing { passages: 1 }),
        &[
            ("mutual exclusion", |_, history| {
                history.records.retain(
                    |record| !matches!(record.happening, Happening::Moved(motion) if motion.has_crossed()),
                );
            }),
            ("stopping", |_, history| {
                let last_turn =
                    places(history, 1, |happening| matches!(happening, Happening::Scheduled { .. }))
                        .into_iter()
                        .rfind(|&place| place < entry(history));
                history.records.insert(
                    last_turn.unwrap() + 1,
                    Record { time: 0, station: 1, happening: Happening::Crashed },
                );
                history.records.retain(|record| {
                    !matches!(record.happening, Happening::Delivered(_))
                        || matches!(record.happening, Happening::Delivered(Event::Out(_)))
                });
            }),
            ("one schedule", |_, history| {
                let last = history
                    .records
                    .iter()
                    .rfind(|record| matches!(record.happening, Happening::Scheduled { .. }))
                    .cloned();
                let Some(Record { happening: Happening::Scheduled { instant, .. }, .. }) = last else {
                    return;
                };
                history.records.push(Record {
                    time: 0,
                    station: 0,
                    happening: Happening::Scheduled { instant, turns: Vec::new() },
                });
            }),
            ("the crossing's bound", |_, history| {
                history.records.truncate(entry(history));
                history.end = 900_000_000_000;
            }),
        ],
    );
}

fn records_of(process: &Process, station: u16) -> Vec<Record> {
    let event = |line: &String| {
        let line: Value = serde_json::from_str(line).ok()?;
        let number = |field: &str| line[field].as_u64();
        Some(match line["event"].as_str()? {
            "view" => Event::View(View {
                id: ViewId {
                    epoch: u64::from_str_radix(line["epoch"].as_str()?, 16).ok()?,
                    number: number("number")? as u32,
                },
                members: serde_json::from_value(line["members"].clone()).ok()?,
            }),
            "message" => {
                Event::Message { sender: number("sender")? as u16, payload: line["text"].as_str()?.into() }
            }
            "rejected" => Event::Rejected(line["text"].as_str()?.into()),
            _ => Event::Out(Reason::Excluded),
        })
    };
    let happenings = process
        .lines()
        .iter()
        .filter_map(event)
        .map(Happening::Delivered)
        .chain([Happening::Crashed])
        .collect::<Vec<_>>();
    happenings.into_iter().map(|happening| Record { time: 0, station, happening }).collect()
}

/// The last view that a process has printed, and the messages since.
fn tail(process: &Process) -> Option<(View, Vec<Event>)> {
    let mut events: Vec<_> = records_of(process, 0)
        .into_iter()
        .filter_map(
            |record| if let Happening::Delivered(event) = record.happening { Some(event) } else { None },
        )
        .collect();
    let messages =
        events.split_off(events.iter().rposition(|event| !matches!(event, Event::Message { .. }))? + 1);
    if let Some(Event::View(view)) = events.pop() { Some((view, messages)) } else { None }
}

#[test]
fn ten_processes_deliver_the_same_sequence() -> Result<()> {
    let address = |host: u8| IpAddr::from([192, 0, 2, host]);
    if !enter_own_network(address(1))? {
        return Ok(());
    }
    let (folder, hosts) =
        (tempfile::tempdir()?, (10..21).map(|host| Host::at(address(host))).collect::<Result<Vec<_>>>()?);
    let key = folder.path().join("key");
    ensure!(program("takt")?.args(["group", "key"]).arg(&key).output()?.status.success());
    let start = |place: usize, arguments: String| {
        let mut command = program("takt")?;
        command
            .arg("group")
            .args(arguments.split(' '))
            .arg(format!("--interface={}", address(10 + place as u8)))
            .arg("--key")
            .arg(&key);
        // Each station loses a fifth of what reaches it.
        hosts[place].lose("192.0.2.0/24", 20)?;
        Process::start(hosts[place].inside(&command))
    };
    let member = |id: usize, life: &str| {
        start(id, format!("member --id {id} --road {id} --json --every 30ms --say {life}{id}-{{n}}"))
    };
    let _access_point =
        start(10, "access-point --members 10 --roads 10 --od 15 --delta 5ms --slot 1ms".to_owned())?;
    let mut members: BTreeMap<_, _> = (0..10).map(|id| Ok((id, member(id, "a")?))).collect::<Result<_>>()?;
    let agree = |members: &BTreeMap<usize, Process>| {
        eventually("one view with forty messages everywhere", || {
            let tails: Vec<_> =
                members.values().map(tail).collect::<Option<_>>().context("not all are in")?;
            let is_full = |(view, messages): &(View, Vec<_>)| {
                *view == tails[0].0 && view.members.len() == members.len() && messages.len() >= 40
            };
            Ok(tails.iter().all(is_full).then_some(tails))
        })
        .map(|tails| assert!(tails.iter().all(|(_, messages)| messages[..40] == tails[0].1[..40])))
    };
    agree(&members)?;
    let killed = members.remove(&3).context("no member")?;
    killed.signal(takt_tests::Signal::KILL)?;
    agree(&members)?;
    members.insert(3, member(3, "b")?);
    agree(&members)?;
    let processes = members.iter().map(|(&id, process)| (id as u16, process)).chain([(3, &killed)]);
    let records: Vec<_> = processes.flat_map(|(id, process)| records_of(process, id)).collect();
    assert!(check_safety(&records).map_err(anyhow::Error::msg)? >= 12);
    Ok(())
}

#[test]
fn the_command_prints_the_bounds_and_plays_the_crossing() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let takt = |arguments: &str, code| {
        let output =
            program("takt")?.arg("group").args(arguments.split(' ')).current_dir(&folder).output()?;
        ensure!(output.status.code() == Some(code), "{arguments}: {output:?}");
        Ok(String::from_utf8([output.stdout, output.stderr].concat())?)
    };
    let bounds: Value =
        serde_json::from_str(&takt("bounds --members 3 --od 15 --resiliency 2 --delta 10ms --json", 0)?)?;
    assert_eq!(
        (bounds["round_ns"].as_u64(), bounds["multicast_ns"].as_u64()),
        (Some(90_000_000), Some(1_020_000_000))
    );
    assert!(
        takt("crossing --loss 0.3 --cut 1 --plot crossing.svg", 0)?.contains("8 of 8 vehicles have crossed")
    );
    assert!(std::fs::read_to_string(folder.path().join("crossing.svg"))?.contains("road 3"));
    assert!(takt("bounds --od 40", 2)?.contains("OD: must be from 1 to 31, not 40"));
    assert!(takt("bounds --od 3 --resiliency 4", 2)?.contains("--resiliency: must be OD at most"));
    std::fs::write(folder.path().join("short"), "abcd")?;
    assert!(takt("member --id 1 --key short", 2)?.contains("short: expected 64 hexadecimal digits"));
    assert!(takt("key short", 2)?.contains("exists"));
    Ok(())
}
