//! A CUC that dies, with and without a backup.

use takt_model::PlannedStream;

use crate::*;

fn entries(cnc: &Client, topic: &str) -> Result<Vec<PlannedStream>> {
    Ok(cnc.plan()?.streams.into_iter().filter(|entry| entry.name.contains(topic)).collect())
}

#[test]
fn a_restarted_cuc_keeps_running_streams_and_drops_what_has_gone() -> Result<()> {
    const FLAGS: &str = "--grace 20 --participants participants.json";
    in_a_vehicle(|vehicle| {
        let (daemons, cuc, cnc) = (Daemons::new(vehicle)?, Client::new(CUC)?, Client::new(CNC)?);
        let (_network, killed) = (daemons.network()?, daemons.cuc(FLAGS)?);
        let [mut bereaved, dies] = vehicle.pair(FastDds29, "Gone", "--lease-ms 5000")?;
        let gone = cuc.protected_flow("Gone")?.stream.context("a stream")?;
        bereaved.matched()?;
        let mut pairs = Vec::new();
        for stack in Stack::ALL {
            let topic = format!("Brake{stack:?}");
            let [writer, mut reader] = vehicle.pair(stack, &topic, "")?;
            reader.wait_for_samples()?;
            cuc.protected_flow(&stack.wire_topic(&topic))?;
            pairs.push((stack, topic, writer, reader));
        }
        let running = entries(&cnc, "Brake")?;
        drop((killed, dies));

        let mut restarted = daemons.cuc(FLAGS)?;
        for (stack, topic, ..) in &pairs {
            let mut reader = vehicle.start(ZCU2, *stack, &format!("reader --topic {topic}"))?;
            reader.wait_for_samples().context(topic.clone())?;
            reader.0.stop()?;
        }
        cnc.wait_until_gone(&gone)?;
        restarted.wait_for(&format!("withdrawn stream={gone:?}"))?;
        bereaved.0.wait_for(" unmatched 0 ")?;
        eventually("the same streams as before", || Ok((entries(&cnc, "Brake")? == running).then_some(())))?;
        let log = restarted.lines().into_iter().filter(|line| line.contains("withdrawn"));
        let withdrawn: String = log.collect();
        assert!(running.iter().all(|entry| !withdrawn.contains(&entry.name)), "{withdrawn}");
        for (stack, topic, _, reader) in &pairs {
            let matches: Vec<_> =
                reader.0.lines().into_iter().filter(|line| line.contains("matched ")).collect();
            assert!(!matches.concat().contains("unmatched"), "{topic}: {matches:?}");
            cuc.protected_flow(&stack.wire_topic(topic))?;
        }
        Ok(())
    })
}

#[test]
fn a_backup_serves_the_same_clients_and_takes_over_without_a_duplicate() -> Result<()> {
    const SERVERS: &str = "192.0.2.1:11811;192.0.2.1:11812";
    in_a_vehicle(|vehicle| {
        let (daemons, cnc, backup) =
            (Daemons::new(vehicle)?, Client::new(CNC)?, Client::new("127.0.0.1:8082")?);
        let (_network, first, active) = (daemons.network()?, daemons.cuc("")?, Client::new(CUC)?);
        eventually("a lease", || Ok((active.metric("takt_cuc_active")? == 1).then_some(())))?;
        let mut second = daemons.cuc("--server-id 1 --discovery 192.0.2.1:11812 --listen 127.0.0.1:8082")?;
        second.wait_for("is its backup")?;
        let start = |station, stack: Stack, role| {
            vehicle.run(station, &stack.command(station, SERVERS, &timed(role, &format!("Brake{stack:?}")))?)
        };
        let stacks = [FastDds29, FastDds214, FastDds32, Cyclone11];
        let mut running = Vec::new();
        for stack in stacks {
            running.extend([start(ZCU1, stack, "writer")?, start(CCU, stack, "reader")?]);
            let [own, followed] =
                [&active, &backup].map(|cuc| cuc.protected_flow(&format!("Brake{stack:?}")));
            assert_eq!(own?.stream, followed?.stream);
        }
        let before = entries(&cnc, "Brake")?;
        assert_eq!((before.len(), backup.metric("takt_cuc_uni_requests_total")?), (stacks.len(), 0));

        drop(first);
        second.wait_for("has taken over")?;
        for stack in stacks {
            let mut reader = start(ZCU2, stack, "reader")?;
            reader.wait_for_samples().with_context(|| format!("{stack:?}"))?;
            running.push(reader);
        }
        let after = eventually("the new streams", || {
            Ok(Some(entries(&cnc, "Brake")?).filter(|after| after.len() == 2 * stacks.len()))
        })?;
        assert!(before.iter().all(|entry| after.iter().any(|same| same.name == entry.name)));
        assert!(!second.lines().concat().contains("withdrawn"));
        Ok(())
    })
}
