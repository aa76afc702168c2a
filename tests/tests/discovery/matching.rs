//! The CUC must see a flow exactly where the stacks send one.

use takt_model::Stream;

use crate::*;

/// The writer's options, the reader's, and the reason if they do not match.
type Case = (&'static str, &'static str, Option<&'static str>);

fn unmatched(api: &Client) -> Result<Vec<Value>> {
    api.get("/v1/unmatched")
}

fn agree(vehicle: &Vehicle, stack: Stack) -> Result<()> {
    let is_cyclone = [Cyclone010, Cyclone11].contains(&stack);
    let cases: [Case; 10] = [
        ("--type Left", "--type Right", Some("different types")),
        ("", "--reliable", Some("reliability")),
        ("--deadline-us 2000", "--deadline-us 1000", Some("deadline")),
        ("--latency-us 2000", "--latency-us 1000", is_cyclone.then_some("latency budget")),
        ("--partition front", "--partition rear", Some("no common partition")),
        ("--partition front", "--partition rear --partition fr*", None),
        ("--partition fr?nt", "--partition front", None),
        ("--partition f*", "--partition fr*", is_cyclone.then_some("no common partition")),
        ("", "--partition *", (!is_cyclone).then_some("no common partition")),
        ("--reliable --deadline-us 1000", "--deadline-us 2000", None),
    ];
    let takt = vehicle.up("")?;
    let endpoints = |role: &str, options: fn(&Case) -> &str| {
        let each =
            cases.iter().enumerate().map(|(n, case)| format!("{role} --topic T{n} {} ", options(case)));
        each.collect::<String>()
    };
    let _writers = vehicle.start(ZCU1, stack, &endpoints("writer", |case| case.0))?;
    let mut readers = vehicle.start(CCU, stack, &endpoints("reader", |case| case.1))?;
    readers.0.wait_for(" received 15 reader T9")?;
    let (flows, unmatched) = (takt.api.flows()?, unmatched(&takt.api)?);
    for (n, case) in cases.iter().enumerate() {
        let topic = format!("T{n}");
        let is_delivered =
            readers.0.lines().iter().any(|line| line.ends_with(&format!("received 1 reader {topic}")));
        let is_flow = flows.iter().any(|flow| flow.topic == topic);
        assert_eq!((is_delivered, is_flow), (case.2.is_none(), case.2.is_none()), "{case:?}");
        let reason =
            unmatched.iter().find(|pair| pair["topic"] == topic).and_then(|pair| pair["reason"].as_str());
        assert!(
            case.2.is_none_or(|words| reason.is_some_and(|reason| reason.contains(words))),
            "{case:?}: {reason:?}"
        );
    }
    let table = takt_tests::program("takt")?.args(["flows", &takt.api.url()]).output()?;
    let table = String::from_utf8(table.stdout)?;
    assert!(table.contains("different types") && table.contains("best effort (no period"), "{table}");
    Ok(())
}

#[test]
fn as_fast_dds_2_9_does() -> Result<()> {
    in_a_vehicle(|vehicle| agree(vehicle, FastDds29))
}

#[test]
fn as_fast_dds_2_14_does() -> Result<()> {
    in_a_vehicle(|vehicle| agree(vehicle, FastDds214))
}

#[test]
fn as_fast_dds_3_2_does() -> Result<()> {
    in_a_vehicle(|vehicle| agree(vehicle, FastDds32))
}

#[test]
fn as_cyclone_0_10_does() -> Result<()> {
    in_a_vehicle(|vehicle| agree(vehicle, Cyclone010))
}

#[test]
fn as_cyclone_11_does() -> Result<()> {
    in_a_vehicle(|vehicle| agree(vehicle, Cyclone11))
}

#[test]
fn domains_are_kept_apart() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("")?;
        for stack in [FastDds29, FastDds32, Cyclone010] {
            let topic = format!("Brake{stack:?}");
            let foreign = vehicle.start(ZCU2, stack, &format!("{} --domain 2", timed("reader", &topic)))?;
            let [_writer, mut reader] = vehicle.pair(stack, &topic, "--domain 1")?;
            reader.0.wait_for(" received 10 ")?;
            assert!(!foreign.0.lines().concat().contains("matched"), "{stack:?}");
            assert_eq!(takt.api.protected_flow(&topic)?.listener_ip(), Some(CCU));
            let apart =
                unmatched(&takt.api)?.into_iter().find(|pair| pair["topic"] == topic).context("the pair")?;
            assert!(apart["reason"].to_string().contains("different DDS domains"), "{apart}");
        }
        Ok(())
    })
}

fn stream_where(api: &Client, holds: impl Fn(&Stream) -> bool) -> Result<Stream> {
    eventually("the one stream", || {
        let streams =
            Vec::from_iter(api.scenario()?.streams.into_iter().filter(|stream| stream.udp.is_some()));
        ensure!(streams.len() == 1 && holds(&streams[0]), "{streams:?}");
        Ok(streams.into_iter().next())
    })
}

#[test]
fn a_stream_follows_a_change_of_qos() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("")?;
        let writer = "writer --topic Brake --partition a --deadline-us 10000 --later-deadline-us 2000";
        let writer = vehicle.start(ZCU1, FastDds32, writer)?;
        let mut leaves =
            vehicle.start(CCU, FastDds29, "reader --topic Brake --partition a --later-partition b")?;
        let mut joins =
            vehicle.start(ZCU2, FastDds214, "reader --topic Brake --partition b --later-partition a")?;
        leaves.wait_for_samples()?;
        stream_where(&takt.api, |stream| stream.period_ns.0 == 10_000_000)?;
        writer.0.signal(Signal::USR1)?;
        stream_where(&takt.api, |stream| stream.period_ns.0 == 2_000_000 && stream.listeners == ["CCU"])?;
        leaves.0.signal(Signal::USR1)?;
        joins.0.signal(Signal::USR1)?;
        joins.wait_for_samples()?;
        stream_where(&takt.api, |stream| stream.listeners == ["ZCU2"]).map(drop)
    })
}

#[test]
fn readers_in_a_multicast_group_get_one_tree_for_a_burst() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (takt, wire) = (vehicle.up("")?, Wire::record(vehicle, "backbone")?);
        let reader = "reader --topic Video --multicast 239.255.7.1:7900 --max-datagram 1472";
        let mut readers = [vehicle.start(CCU, FastDds29, reader)?, vehicle.start(ZCU2, FastDds29, reader)?];
        let writer = "writer --topic Video --deadline-us 10000 --size 9000 --max-datagram 1472";
        let _writer = vehicle.start(ZCU1, FastDds29, writer)?;
        readers.iter_mut().try_for_each(Application::wait_for_samples)?;
        let stream = stream_where(&takt.api, |stream| stream.listeners == ["CCU", "ZCU2"])?;
        assert_eq!(stream.udp.context("addresses")?.destination.to_string(), "239.255.7.1:7900");
        let (capture, to_group) = (wire.stop()?, "ip.dst == 239.255.7.1 && rtps");
        let samples = capture.values(to_group, "rtps.sm.seqNumber")?;
        let most_frames = samples.chunk_by(|a, b| a == b).map(<[_]>::len).max().context("no sample")?;
        assert!((7..=stream.frames as usize).contains(&most_frames), "{most_frames} of {}", stream.frames);
        // The tag and the checksum are added.
        assert_eq!(
            capture.times(&format!("{to_group} && frame.len > {}", stream.frame_bytes - 8))?,
            [0.0; 0]
        );
        Ok(())
    })
}

#[test]
fn topics_on_one_port_share_a_stream_and_a_flow_within_a_host_needs_none() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("")?;
        let both = |role| format!("{role} --topic A --deadline-us 5000 {role} --topic B --deadline-us 2000");
        let _writers = vehicle.start(ZCU1, FastDds29, &both("writer"))?;
        let _readers = [
            vehicle.start(CCU, FastDds29, &both("reader"))?,
            vehicle.start(ZCU1, FastDds29, &both("reader"))?,
        ];
        let stream = stream_where(&takt.api, |stream| (stream.frames, stream.period_ns.0) == (2, 2_000_000))?;
        for flow in eventually("four flows", || Ok(Some(takt.api.flows()?).filter(|flows| flows.len() == 4)))?
        {
            let is_local = flow.listener_ip() == Some(ZCU1);
            assert_eq!(flow.stream.as_ref(), Some(&stream.name).filter(|_| !is_local));
            assert_eq!(flow.reason.is_some_and(|reason| reason.starts_with("within one host")), is_local);
        }
        Ok(())
    })
}
