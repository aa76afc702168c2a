//! Matches that wait for the switches.

use crate::*;

/// From an application's writer. ROS 2 has topics of its own, which need no stream.
const SAMPLE: &str = "rtps.sm.id == 0x15 && rtps.sm.wrEntityId.entityKind == 0x03";
/// A switch's answer that a commit is done.
const CONFIRMATION: &str = "eth.type == 0xf123 && frame[15] == 03 && frame[17] == 01";

fn wait_for_hold(cuc: &Client, topic: &str, state: &str) -> Result<()> {
    eventually(&format!("{topic} to be {state}"), || {
        let flow = cuc.get::<Vec<Value>>("/v1/flows")?.into_iter().find(|flow| flow["topic"] == topic);
        ensure!(flow.as_ref().is_some_and(|flow| flow["network_first"]["state"] == state), "{flow:?}");
        Ok(Some(()))
    })
}

/// A switch is slow, and meanwhile a flow that needs no stream shows that only the hold is in the way.
fn no_sample_precedes_the_last_switch(vehicle: &Vehicle, stack: Stack) -> Result<()> {
    let daemons = Daemons::new(vehicle)?;
    let ([switches, _agent, _cnc], _cuc) =
        (daemons.network()?, daemons.cuc("--network-first --hold-limit 300")?);
    let (cuc, topic) = (Client::new(CUC)?, stack.wire_topic("Brake"));
    let wires = [Wire::record(vehicle, "backbone")?, Wire::record(vehicle, "to-switches")?];
    switches.signal(Signal::STOP)?;
    let [_writer, mut reader] = vehicle.pair(stack, "Brake", "--interval-ms 20")?;
    wait_for_hold(&cuc, &topic, "waiting")?;
    let _radio = vehicle.start(ZCU2, stack, "writer --topic Radio")?;
    vehicle.start(CCU, stack, "reader --topic Radio")?.wait_for_samples()?;
    switches.signal(Signal::CONT)?;
    reader.wait_for_samples()?;
    wait_for_hold(&cuc, &topic, "confirmed")?;
    let [backbone, control] = wires.map(Wire::stop);
    let content = if stack == Ros2 { "frame contains \"xxxxxxxx\"" } else { "udp" };
    let samples = backbone?.times(&format!("ip.src == {ZCU1} && {SAMPLE} && {content}"))?;
    let confirmations = control?.times(CONFIRMATION)?;
    let (first_sample, last_reply) =
        samples.first().zip(confirmations.last()).context("nothing was captured")?;
    assert!(confirmations.len() >= 4 && last_reply < first_sample, "{confirmations:?} {first_sample}");
    Ok(())
}

#[test]
fn holds_fast_dds_2_9() -> Result<()> {
    in_a_vehicle(|vehicle| no_sample_precedes_the_last_switch(vehicle, FastDds29))
}

#[test]
fn holds_fast_dds_2_14() -> Result<()> {
    in_a_vehicle(|vehicle| no_sample_precedes_the_last_switch(vehicle, FastDds214))
}

#[test]
fn holds_fast_dds_3_2() -> Result<()> {
    in_a_vehicle(|vehicle| no_sample_precedes_the_last_switch(vehicle, FastDds32))
}

#[test]
fn holds_ros_2() -> Result<()> {
    in_a_vehicle(|vehicle| no_sample_precedes_the_last_switch(vehicle, Ros2))
}

#[test]
fn holds_the_first_introduction_of_cyclone() -> Result<()> {
    in_a_vehicle(|vehicle| no_sample_precedes_the_last_switch(vehicle, Cyclone11))
}

/// Its first topic runs already, on the port that the later one will share.
fn a_later_writer_is_held(vehicle: &Vehicle, stack: Stack) -> Result<()> {
    let daemons = Daemons::new(vehicle)?;
    let [switches, _agent, _cnc] = daemons.network()?;
    let _cuc = daemons.cuc("--network-first --hold-limit 300")?;
    let cuc = Client::new(CUC)?;
    let both = |role| format!("--super-client {} {}", timed(role, "First"), timed(role, "Later"));
    let mut readers = vehicle.start(CCU, stack, &both("reader"))?;
    let mut writers = vehicle.start(ZCU1, stack, &format!("{} --later", both("writer")))?;
    writers.0.wait_for(" discovered reader Later")?;
    readers.0.wait_for(" received 1 reader First")?;
    switches.signal(Signal::STOP)?;
    writers.0.signal(Signal::USR1)?;
    writers.0.wait_for(" changed")?;
    wait_for_hold(&cuc, "Later", "waiting")?;
    assert!(!writers.0.lines().concat().contains("writer Later"));
    switches.signal(Signal::CONT)?;
    readers.0.wait_for(" received 1 reader Later")?;
    wait_for_hold(&cuc, "Later", "confirmed")
}

#[test]
fn holds_the_later_writer_of_a_super_client_of_fast_dds_2_9() -> Result<()> {
    in_a_vehicle(|vehicle| a_later_writer_is_held(vehicle, FastDds29))
}

#[test]
fn holds_the_later_writer_of_a_super_client_of_fast_dds_3_2() -> Result<()> {
    in_a_vehicle(|vehicle| a_later_writer_is_held(vehicle, FastDds32))
}

#[test]
fn holds_every_topic_of_two_ros_2_nodes() -> Result<()> {
    const TOPICS: [&str; 4] = ["Brake1", "Brake2", "Brake3", "Brake4"];
    in_a_vehicle(|vehicle| {
        let daemons = Daemons::new(vehicle)?;
        let [switches, _agent, _cnc] = daemons.network()?;
        let _cuc = daemons.cuc("--network-first --hold-limit 300")?;
        let cuc = Client::new(CUC)?;
        let all = |role| TOPICS.map(|topic| timed(role, topic)).join(" ") + " --super-client";
        switches.signal(Signal::STOP)?;
        let mut readers = vehicle.start(CCU, Ros2, &all("reader"))?;
        let writers = vehicle.start(ZCU1, Ros2, &all("writer"))?;
        for topic in TOPICS {
            wait_for_hold(&cuc, &Ros2.wire_topic(topic), "waiting")?;
        }
        assert!(!writers.0.lines().concat().contains(" matched "));
        switches.signal(Signal::CONT)?;
        for topic in TOPICS {
            readers.0.wait_for(&format!(" received 1 reader {topic}"))?;
            wait_for_hold(&cuc, &Ros2.wire_topic(topic), "confirmed")?;
        }
        Ok(())
    })
}

#[test]
fn a_hold_ends_at_its_time_limit() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _cuc = Daemons::new(vehicle)?.cuc("--network-first --hold-limit 0.5")?;
        let [_writer, mut reader] = vehicle.pair(FastDds29, "Brake", "")?;
        reader.wait_for_samples()?;
        wait_for_hold(&Client::new(CUC)?, "Brake", "timed_out")
    })
}

#[test]
fn a_refused_match_can_be_blocked() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("--network-first --hold-limit 300 --on-refusal block")?;
        let both = |role| {
            format!(
                "{} --port 7500 --user-data tsn.latency_ns=100; {}",
                timed(role, "Fast"),
                timed(role, "Brake")
            )
        };
        let _writers = vehicle.start(ZCU1, FastDds29, &both("writer"))?;
        let mut readers = vehicle.start(CCU, FastDds29, &both("reader"))?;
        readers.0.wait_for(" received 10 reader Brake")?;
        wait_for_hold(&takt.api, "Fast", "blocked")?;
        assert!(!readers.0.lines().concat().contains("Fast"));
        Ok(())
    })
}

#[test]
fn a_storm_of_flows_reaches_the_cnc_in_batches() -> Result<()> {
    const FLOWS: usize = 40;
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("--network-first --hold-limit 300")?;
        let all = |role| {
            let each =
                (0..FLOWS).map(|n| format!("{role} --topic T{n} --deadline-us 10000 --port {} ", 8000 + n));
            each.collect::<String>()
        };
        let _writers = vehicle.start(ZCU1, FastDds29, &all("writer"))?;
        let mut readers = vehicle.start(CCU, FastDds29, &all("reader"))?;
        readers.0.wait_for_count(" received 1 ", FLOWS)?;
        assert_eq!(takt.api.flows()?.iter().filter(|flow| flow.is_configured()).count(), FLOWS);
        let requests = takt.api.metric("takt_cuc_uni_requests_total")?;
        assert!(requests < FLOWS as u64, "{requests}");
        Ok(())
    })
}
