//! Stock applications whose samples cross the emulated switches, and with them Takt's own filters.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::path::Path;

use takt_tests::{Host, Up, enter_own_network, ip, program};

use crate::*;

/// Takt itself is at ZCU3, so discovery crosses the switches too.
const DISCOVERY: &str = "192.0.2.13:11811";
const HAS_DROPPED: &str = "frames were dropped over a figure that nobody stated";

/// `takt up` with a talker's host at ZCU1 and a listener's at the CCU.
struct Car {
    takt: Up,
    talker: Host,
    listener: Host,
}

fn in_a_folder(rules: &str, test: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    if !enter_own_network(IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1)))? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("rules.toml"), format!("rules = [{rules}]"))?;
    test(folder.path())
}

impl Car {
    fn start(folder: &Path, flags: &str) -> Result<Self> {
        let rules = folder.join("rules.toml").display().to_string();
        let own = ["--tap=ZCU3=tap-takt", "--discovery", "0.0.0.0:11811", "--rules", &rules];
        let flags = Vec::from_iter(own.into_iter().chain(flags.split_whitespace()));
        let (takt, [talker, listener]) = Up::with_taps(folder, &ring(), ["ZCU1", "CCU"], &flags)?;
        ip("address add 192.0.2.13/24 dev tap-takt")?;
        Ok(Self { takt, talker, listener })
    }

    fn talk(&self, stack: Stack, arguments: &str) -> Result<Application> {
        Application::start(self.talker.inside(&stack.command(ZCU1, DISCOVERY, arguments)?))
    }

    fn listen(&self, stack: Stack, arguments: &str) -> Result<Application> {
        Application::start(self.listener.inside(&stack.command(CCU, DISCOVERY, arguments)?))
    }

    fn flow(&self, topic: &str) -> Result<Value> {
        let flows: Vec<Value> = self.takt.api.get("/v1/flows")?;
        flows.into_iter().find(|flow| flow["topic"] == topic).with_context(|| format!("no flow {topic}"))
    }

    /// Waits until the topic's stream has carried frames, and checks that no stream has dropped any.
    fn assert_carried_without_a_drop(&self, topic: &str) -> Result<()> {
        let counters = eventually(&format!("frames in the stream of {topic}"), || {
            let stream = self.takt.api.protected_flow(topic)?.stream.context("a stream")?;
            let counters = self.takt.api.get::<Value>("counters")?[stream].take();
            Ok((counters["passed"].as_u64() > Some(0)).then_some(counters))
        })?;
        assert_eq!(counters["dropped"], 0, "{topic}");
        let log = self.takt.process.lines().join("\n");
        assert!(!log.contains(HAS_DROPPED), "{log}");
        Ok(())
    }

    /// Stops Takt as an operator would, once it has saved what it knows of these topics.
    fn stop(mut self, folder: &Path, topics: &[&str]) -> Result<()> {
        eventually("the learned figures", || {
            let learned: Value = serde_json::from_slice(&std::fs::read(folder.join("data/learned.json"))?)?;
            let flows = learned["flows"].as_array().context("flows")?;
            let has_pace =
                |topic: &&str| flows.iter().any(|flow| flow["topic"] == *topic && flow["pace"].is_object());
            Ok(topics.iter().all(has_pace).then_some(()))
        })?;
        self.takt.process.stop()
    }
}

/// The counts of the readings with a text of this length, by which a reader's topics are told apart.
fn readings(reader: &Application, text_bytes: usize) -> BTreeSet<u64> {
    let ending = format!(" text {text_bytes}");
    let lines = reader.0.lines().into_iter().filter(|line| line.ends_with(&ending));
    lines.filter_map(|line| line.split(' ').nth(2)?.parse().ok()).collect()
}

/// Waits for so many readings, and checks that none is missing from the first on.
fn assert_unbroken(reader: &mut Application, text_bytes: usize, count: usize) -> Result<()> {
    reader.0.wait_for_count(&format!(" text {text_bytes}"), count)?;
    let received = readings(reader, text_bytes);
    let sent = *received.first().context("a reading")?..=*received.last().context("a reading")?;
    assert_eq!(lost(sent, &received), [0; 0], "readings of {text_bytes} characters");
    Ok(())
}

fn lost(sent: RangeInclusive<u64>, received: &BTreeSet<u64>) -> Vec<u64> {
    sent.filter(|count| !received.contains(count)).collect()
}

#[test]
fn a_ros_topic_without_a_rule_and_a_service_survive_beside_a_topic_with_one() -> Result<()> {
    in_a_folder("{topic = 'rt/brake', tsn = {period_ns = 20_000_000, size = 128}}", |folder| {
        let car = Car::start(folder, "")?;
        let [brake, odom] = ["--topic brake --size 68", "--topic odom --size 720 --reliable"]
            .map(|topic| format!("{topic} --keys 1 --depth 400 --interval-ms 20"));
        let mut listener = car.listen(Ros2, &format!("reader {brake} reader {odom} client --topic ask"))?;
        let _talker = car.talk(Ros2, &format!("writer {brake} writer {odom} service --topic ask"))?;
        car.assert_carried_without_a_drop("rt/brake")?;
        assert_eq!(car.flow("rt/odom")?["origins"]["period_ns"], "measured");
        assert_eq!(car.flow("rt/brake")?["origins"]["period_ns"], "stated");

        let so_far = readings(&listener, 691).len();
        let replies = listener.0.lines().iter().filter(|line| line.ends_with("client ask")).count();
        assert_unbroken(&mut listener, 691, so_far + 200)?;
        assert_unbroken(&mut listener, 39, 200)?;
        listener.0.wait_for_count("client ask", replies + 10)?;
        car.assert_carried_without_a_drop("rt/odom")
    })
}

/// A writer with a deadline of 100 ms, which sends more than Takt assumes from that.
struct Eager {
    topic: &'static str,
    interval_ms: u64,
    burst: u64,
    options: &'static str,
    text_bytes: usize,
}

const EAGER: [Eager; 4] = [
    Eager { topic: "Early", interval_ms: 75, burst: 1, options: "--keys 1", text_bytes: 39 },
    Eager { topic: "Fast", interval_ms: 10, burst: 1, options: "--keys 1", text_bytes: 39 },
    Eager { topic: "Keyed", interval_ms: 90, burst: 4, options: "--keys 4", text_bytes: 39 },
    Eager { topic: "Text", interval_ms: 100, burst: 1, options: "--text 600", text_bytes: 600 },
];

impl Eager {
    fn samples_in(&self, millis: u64) -> u64 {
        millis / self.interval_ms * self.burst
    }

    fn start(&self, car: &Car) -> Result<[Application; 2]> {
        let Self { topic, interval_ms, burst, options, .. } = self;
        let endpoint = format!("--topic {topic} --deadline-us 100000 --depth 100 {options}");
        let reader = car.listen(FastDds32, &format!("reader {endpoint}"))?;
        let pace = format!("--interval-ms {interval_ms} --burst {burst}");
        Ok([reader, car.talk(FastDds32, &format!("writer {endpoint} {pace}"))?])
    }

    /// From the first lost sample to the last, in the writer's own time.
    fn millis_of_loss(&self, car: &Car, [reader, writer]: &mut [Application; 2]) -> Result<u64> {
        reader.0.wait_for_count(" text ", self.samples_in(2_500) as usize)?;
        car.takt.api.protected_flow(self.topic)?;
        // The CUC has heard each sample before the filter, so it knows how many were sent.
        writer.0.signal(Signal::STOP)?;
        let mut last_seen = None;
        let (received, heard) = eventually("the last sample", || {
            std::thread::sleep(std::time::Duration::from_millis(300));
            let heard = car.flow(self.topic)?["measured"]["samples"].as_u64().context("a measurement")?;
            let now = Some((readings(reader, self.text_bytes), heard));
            Ok(if last_seen == now {
                now
            } else {
                last_seen = now;
                None
            })
        })?;
        let last = *received.last().context("a reading")?;
        let lost = lost(last.saturating_sub(heard) + 1..=last, &received);
        let span = lost.first().zip(lost.last()).map_or(0, |(first, last)| last - first + 1);
        Ok(span.div_ceil(self.burst) * self.interval_ms)
    }
}

#[test]
fn writers_that_exceed_their_deadline_or_their_type_lose_for_under_a_second_and_only_once() -> Result<()> {
    in_a_folder("", |folder| {
        // A host that stalls can spoil one attempt. A slow reaction would spoil them all.
        let mut attempts = Vec::new();
        while attempts.last().is_none_or(|losses: &Vec<u64>| losses.iter().any(|&millis| millis > 1000)) {
            assert!(attempts.len() < 3, "the losses lasted {attempts:?} ms");
            let _ = std::fs::remove_dir_all(folder.join("data"));
            let car = Car::start(folder, "")?;
            let mut pairs = EAGER.iter().map(|eager| eager.start(&car)).collect::<Result<Vec<_>>>()?;
            let losses = EAGER.iter().zip(&mut pairs).map(|(eager, pair)| eager.millis_of_loss(&car, pair));
            attempts.push(losses.collect::<Result<_>>()?);
            car.stop(folder, &EAGER.map(|eager| eager.topic))?;
        }
        eprintln!("the losses lasted {attempts:?} ms");

        let car = Car::start(folder, "")?;
        let mut pairs = EAGER.iter().map(|eager| eager.start(&car)).collect::<Result<Vec<_>>>()?;
        for (eager, [reader, _]) in EAGER.iter().zip(&mut pairs) {
            assert_unbroken(reader, eager.text_bytes, eager.samples_in(2_000) as usize)?;
            car.assert_carried_without_a_drop(eager.topic)?;
        }
        Ok(())
    })
}

#[test]
fn a_late_reader_gets_the_whole_history_through_its_stream() -> Result<()> {
    in_a_folder("{topic = 'Map', tsn = {period_ns = 100_000_000, size = 68}}", |folder| {
        let car = Car::start(folder, "--network-first --hold-limit 60")?;
        let endpoint = "--topic Map --reliable --transient-local --depth 10 --keys 1";
        let mut writer = car.talk(FastDds32, &format!("writer {endpoint} --count 10"))?;
        writer.0.wait_for("wrote 10")?;
        let mut reader = car.listen(FastDds32, &format!("reader {endpoint}"))?;
        assert_unbroken(&mut reader, 39, 10)?;
        assert_eq!(car.flow("Map")?["network_first"]["state"], "confirmed");
        car.assert_carried_without_a_drop("Map")
    })
}

#[test]
fn cyclone_discovers_a_later_topic_through_the_stream_on_its_port() -> Result<()> {
    in_a_folder("", |folder| {
        let car = Car::start(folder, "")?;
        let endpoints = |role| {
            let brake =
                "--topic Brake --keys 1 --size 32 --depth 100 --deadline-us 100000 --user-data tsn.size=32;";
            format!("{role} {brake} {role} --topic Later --later")
        };
        let mut reader = car.listen(Cyclone11, &endpoints("reader"))?;
        let writer = car.talk(Cyclone11, &endpoints("writer"))?;
        car.assert_carried_without_a_drop("Brake")?;
        writer.0.signal(Signal::USR1)?;
        reader.0.signal(Signal::USR1)?;
        reader.0.wait_for("received 3 reader Later")?;
        car.assert_carried_without_a_drop("Later")?;
        assert_unbroken(&mut reader, 3, 10)
    })
}

/// With the lengths of their texts.
const SMALL_TOPICS: [(&str, usize); 3] = [("rt/brake", 39), ("rt/speed", 71), ("rt/wheel", 171)];

fn ros_nodes(car: &Car) -> Result<[Application; 2]> {
    let endpoints = |role| {
        let small = SMALL_TOPICS.map(|(topic, text_bytes)| {
            let (name, size) = (&topic[3..], text_bytes + 29);
            format!("{role} --topic {name} --size {size} --keys 1 --reliable --depth 400 --interval-ms 20")
        });
        // A busy machine cannot pass more images through a debug build and two Python nodes.
        let image = "--topic image --size 300000 --reliable --depth 2 --interval-ms 400";
        format!("{} {role} {image}", small.join(" "))
    };
    Ok([car.listen(Ros2, &endpoints("reader"))?, car.talk(Ros2, &endpoints("writer"))?])
}

#[test]
fn small_ros_topics_beside_an_image_are_protected_without_a_rule_and_next_time_from_the_start() -> Result<()>
{
    in_a_folder("", |folder| {
        let car = Car::start(folder, "")?;
        let [mut reader, writer] = ros_nodes(&car)?;
        for (topic, _) in SMALL_TOPICS {
            car.takt.api.protected_flow(topic)?;
        }
        // Ten seconds of the writer's own time.
        assert!(car.flow("rt/brake")?["measured"]["samples"].as_u64() < Some(500));
        let images = reader.0.lines().iter().filter(|line| line.ends_with("reader image")).count();
        reader.0.wait_for_count("reader image", images + 8)?;
        for (topic, text_bytes) in SMALL_TOPICS {
            car.assert_carried_without_a_drop(topic)?;
            assert_unbroken(&mut reader, text_bytes, 100)?;
        }
        assert!(
            car.flow("rt/image")?["reason"].as_str().is_some_and(|reason| reason.starts_with("left out"))
        );
        drop((reader, writer));
        car.stop(folder, &["rt/brake", "rt/speed", "rt/wheel", "rt/image"])?;

        let car = Car::start(folder, "--network-first --hold-limit 60")?;
        let [mut reader, _writer] = ros_nodes(&car)?;
        for (topic, text_bytes) in SMALL_TOPICS {
            assert_unbroken(&mut reader, text_bytes, 20)?;
            assert_eq!(car.flow(topic)?["network_first"]["state"], "confirmed", "{topic}");
            car.assert_carried_without_a_drop(topic)?;
        }
        Ok(())
    })
}

#[test]
fn rules_are_read_again_and_the_printed_profiles_give_ros_readers_their_own_streams() -> Result<()> {
    in_a_folder("", |folder| {
        std::fs::create_dir(folder.join("data"))?;
        std::fs::write(folder.join("data/learned.json"), "{\"flows\": [")?;
        let mut car = Car::start(folder, "")?;
        car.takt.process.wait_for("set aside")?;
        let [writers, readers] =
            ["writer", "reader"].map(|role| format!("{role} --topic a {role} --topic b"));
        let _writer = car.talk(Ros2, &writers)?;
        let mut reader = car.listen(Ros2, &readers)?;
        let stream_of = |topic| car.takt.api.protected_flow(topic).map(|flow| flow.stream);
        assert_eq!(stream_of("rt/a")?, stream_of("rt/b")?);

        let profiles = program("takt")?.args(["flows", "--profiles", &car.takt.api.url()]).output()?.stdout;
        reader.0.stop()?;
        // Fast DDS reads this file in its working directory, beside the one that the node writes.
        std::fs::write(folder.join("DEFAULT_FASTDDS_PROFILES.xml"), profiles)?;
        let node = Ros2.command(CCU, DISCOVERY, &readers)?;
        let mut in_folder = std::process::Command::new("env");
        in_folder.arg("--chdir").arg(folder).arg(node.get_program()).args(node.get_args());
        let mut reader =
            Application::start(car.listener.inside(in_folder.env("ROS_DISCOVERY_SERVER", DISCOVERY)))?;
        reader.0.wait_for("received 3 reader b")?;
        eventually("two streams", || Ok((stream_of("rt/a")? != stream_of("rt/b")?).then_some(())))?;

        std::fs::write(folder.join("rules.toml"), "rules = [{topic = 'rt/a', tsn = {priority = 3}}]")?;
        eventually("the rule", || Ok((car.flow("rt/a")?["answer"]["priority"] == 3).then_some(())))?;
        std::fs::write(folder.join("rules.toml"), "rules = [{topic = 'rt/a', tsn = {priority = 9}}]")?;
        car.takt.process.signal(Signal::HUP)?;
        car.takt.process.wait_for("rules[0].tsn.priority: must be from 0 to 7")?;
        assert_eq!(car.flow("rt/a")?["priority"], 3);
        Ok(())
    })
}
