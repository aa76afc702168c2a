//! Flows that are only heard. The bridge shows all its traffic, as a mirror port does.

use takt_tests::{program, someip_command};

use crate::*;

const EVENTS: &str = "0x1234.0x0001.0x0001";

#[test]
fn a_some_ip_subscription_has_a_stream_for_as_long_as_it_lasts() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let rules = "[[rules]]\ntopic = '0x1234.*'\ntsn.period_ns = 10_000_000\ntsn.size = 64\n";
        std::fs::write(vehicle.folder().join("rules.toml"), rules)?;
        let takt = vehicle.up("--hear backbone")?;
        let start = |station, arguments: String| vehicle.run(station, &someip_command(station, &arguments)?);
        // With the long TTL, only a stop can end the stream in time.
        for (ttl, ends, is_killed) in
            [(3600, CCU, false), (3600, ZCU1, false), (3, CCU, true), (3, ZCU1, true)]
        {
            let server = start(ZCU1, format!("offer --port 30501 --ttl {ttl}"))?;
            let mut client = start(CCU, format!("subscribe --port 30502 --ttl {ttl}"))?;
            client.wait_for_samples()?;
            let flow = takt.api.protected_flow(EVENTS)?;
            assert_eq!(
                [flow.talker, flow.listener],
                ["192.0.2.11:30501", "192.0.2.10:30502"].map(|end| Some(end.into()))
            );
            let (mut ending, mut staying) = if ends == CCU { (client, server) } else { (server, client) };
            if !is_killed {
                ending.0.stop()?;
            }
            drop(ending);
            takt.api.wait_until_gone(&flow.stream.context("a stream")?)?;
            assert!(takt.api.flows()?.is_empty());
            staying.0.stop()?;
        }
        Ok(())
    })
}

#[test]
fn a_some_ip_server_that_reboots_loses_its_subscriptions() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("--hear backbone")?;
        let start =
            |station, role| vehicle.run(station, &someip_command(station, &format!("{role} --ttl 3600"))?);
        let (server, mut client) = (start(ZCU1, "offer")?, start(CCU, "subscribe")?);
        client.wait_for_samples()?;
        let flows_are =
            |count| eventually("the flows", || Ok((takt.api.flows()?.len() == count).then_some(())));
        flows_are(1)?;
        drop((client, server));
        let _rebooted = start(ZCU1, "offer")?;
        flows_are(0)
    })
}

#[test]
fn multicast_discovery_is_heard_live_and_in_a_capture() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (takt, wire) =
            (vehicle.up("--hear backbone --network-first")?, Wire::record(vehicle, "backbone")?);
        let mut topics = Vec::new();
        for (stack, lease_ms) in [(FastDds29, 3_600_000), (FastDds32, 4000), (Cyclone11, 3_600_000)] {
            let topic = format!("Brake{stack:?}");
            let [_writer, mut reader] =
                vehicle.pair(stack, &topic, &format!("--simple --lease-ms {lease_ms}"))?;
            reader.wait_for_samples()?;
            let flow = takt.api.protected_flow(&topic)?;
            assert_eq!((flow.talker_ip(), flow.listener_ip()), (Some(ZCU1), Some(CCU)));
            assert_eq!(takt.api.get::<Value>("/v1/flows")?[0]["network_first"]["state"], "heard");
            if lease_ms > 4000 {
                reader.0.stop()?;
            }
            drop(reader);
            takt.api.wait_until_gone(&flow.stream.context("a stream")?)?;
            topics.push(topic);
        }
        let output = program("takt")?.args(["flows", "--json"]).arg(wire.stop()?.path()).output()?;
        topics.sort();
        let recorded: Vec<Flow> = serde_json::from_slice(&output.stdout)?;
        assert_eq!(Vec::from_iter(recorded.into_iter().map(|flow| flow.topic)), topics);
        Ok(())
    })
}
