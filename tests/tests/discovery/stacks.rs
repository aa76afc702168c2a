//! Each stock stack, unchanged.

use crate::*;

fn life_of_a_flow(vehicle: &Vehicle, stack: Stack) -> Result<()> {
    let (takt, wire) = (vehicle.up("")?, Wire::record(vehicle, "backbone")?);
    let (topic, mut writer) =
        (stack.wire_topic("Brake"), vehicle.start(ZCU1, stack, &timed("writer", "Brake"))?);
    // With this lease, only the reader's own farewell can end the stream in time.
    for (lease_ms, is_killed, unmatches) in [(3_600_000, false, 1), (5_000, true, 2)] {
        let mut reader =
            vehicle.start(CCU, stack, &format!("{} --lease-ms {lease_ms}", timed("reader", "Brake")))?;
        reader.wait_for_samples()?;
        let flow = takt.api.protected_flow(&topic)?;
        let request: takt_model::Stream =
            takt.api.get(&format!("streams/{}", flow.stream.context("a stream")?))?;
        assert_eq!(
            (&*request.talker, &*request.listeners[0], request.period_ns.0),
            ("ZCU1", "CCU", 10_000_000)
        );
        let udp = request.udp.context("addresses")?;
        assert_eq!(flow.listener, Some(udp.destination.to_string()));
        if !is_killed {
            reader.0.stop()?;
        }
        drop(reader);
        takt.api.wait_until_gone(&request.name)?;
        writer.0.wait_for_count(" unmatched 0 ", unmatches)?;
        eventually("no flow", || Ok(takt.api.flows()?.iter().all(|flow| flow.topic != topic).then_some(())))?;
    }
    assert_eq!(takt.api.metric("takt_cuc_malformed_packets_total")?, 0);
    wire.stop()?.assert_the_cuc_is_understood()
}

#[test]
fn fast_dds_2_9() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, FastDds29))
}

#[test]
fn fast_dds_2_14() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, FastDds214))
}

#[test]
fn fast_dds_3_2() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, FastDds32))
}

#[test]
fn ros_2() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, Ros2))
}

#[test]
fn cyclone_0_10() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, Cyclone010))
}

#[test]
fn cyclone_11() -> Result<()> {
    in_a_vehicle(|vehicle| life_of_a_flow(vehicle, Cyclone11))
}

#[test]
fn a_ros_2_service_is_called_and_has_a_flow_each_way() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("")?;
        let _service = vehicle.start(ZCU1, Ros2, "service --topic Door")?;
        vehicle.start(CCU, Ros2, "client --topic Door")?.wait_for_samples()?;
        let flows = takt.api.flows()?;
        for (topic, talker) in [("rq/DoorRequest", CCU), ("rr/DoorReply", ZCU1)] {
            let talkers = flows.iter().filter(|flow| flow.topic == topic).map(|flow| flow.talker_ip());
            assert_eq!(Vec::from_iter(talkers), [Some(talker)]);
        }
        Ok(())
    })
}

#[test]
fn a_super_client_of_each_version_discovers_what_it_has_no_topic_for() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (_takt, wire) = (vehicle.up("")?, Wire::record(vehicle, "backbone")?);
        let _earlier = vehicle.start(ZCU1, Ros2, "writer --topic Brake")?;
        let stacks = [FastDds29, FastDds214, FastDds32, Ros2];
        let watchers = stacks.map(|stack| vehicle.start(CCU, stack, "--super-client"));
        let _later = vehicle.start(ZCU2, Ros2, "reader --topic Radio")?;
        for (stack, watcher) in stacks.into_iter().zip(watchers) {
            let (mut watcher, prefix) = (watcher?, if stack == Ros2 { "" } else { "rt/" });
            watcher.0.wait_for(&format!("discovered writer {prefix}Brake"))?;
            watcher.0.wait_for(&format!("discovered reader {prefix}Radio"))?;
        }
        // Fast DDS 3 has asked for the types, and got their definitions.
        let capture = wire.stop()?;
        let replies = format!("ip.src == {SERVER} && rtps.sm.wrEntityId == 0x000301c3");
        assert!(!capture.times(&format!("{replies} && frame contains \"std_msgs\""))?.is_empty());
        capture.assert_the_cuc_is_understood()
    })
}

#[test]
fn every_version_reads_from_every_other() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _takt = vehicle.up("")?;
        let stacks = [FastDds29, FastDds214, FastDds32, Cyclone010];
        // Without a deadline, which each stack rounds in its own way.
        let start = |station, role| stacks.map(|stack| vehicle.start(station, stack, role));
        let all = start(ZCU1, "writer --reliable").into_iter().chain(start(CCU, "reader --reliable"));
        let mut all = all.collect::<Result<Vec<_>>>()?;
        all.iter_mut().try_for_each(|application| application.0.wait_for(" matched 4 ").map(drop))
    })
}

#[test]
fn large_announcements_cross_in_fragments() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (takt, wire) = (vehicle.up("")?, Wire::record(vehicle, "backbone")?);
        let wordy = format!("--user-data note={};tsn.priority=3;", "x".repeat(9000));
        for (stack, limit) in
            [(FastDds29, "--max-datagram 1400"), (FastDds32, "--max-datagram 1400"), (Cyclone11, "")]
        {
            let topic = format!("Brake{stack:?}");
            let [_writer, mut reader] = vehicle.pair(stack, &topic, &format!("{wordy} {limit}"))?;
            reader.wait_for_samples()?;
            let answer = takt.api.protected_flow(&topic)?.answer.context("an answer")?;
            assert_eq!(answer.entry.schedule().map(|schedule| schedule.priority), Some(3));
        }
        let capture = wire.stop()?;
        for end in ["src", "dst"] {
            assert!(
                !capture.times(&format!("ip.{end} == {SERVER} && rtps.sm.id == 0x16"))?.is_empty(),
                "{end}"
            );
        }
        capture.assert_the_cuc_is_understood()
    })
}

#[test]
fn of_several_locators_the_stations_own_is_used() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("")?;
        for (station, other) in [(ZCU1, "198.51.100.11"), (CCU, "198.51.100.10")] {
            vehicle.host(station).ip("link add name aside up type veth peer name unplugged")?;
            vehicle.host(station).ip("link set unplugged up")?;
            vehicle.host(station).ip(&format!("address add {other}/32 dev aside"))?;
        }
        // The harness names the station's address last.
        let _writer = vehicle.start(
            ZCU1,
            FastDds29,
            &format!("{} --address 198.51.100.11", timed("writer", "Brake")),
        )?;
        let mut reader = vehicle.start(
            CCU,
            FastDds32,
            &format!("{} --address 198.51.100.10", timed("reader", "Brake")),
        )?;
        reader.wait_for_samples()?;
        let flow = takt.api.protected_flow("Brake")?;
        assert_eq!((flow.talker_ip(), flow.listener_ip()), (Some(ZCU1), Some(CCU)));
        Ok(())
    })
}
