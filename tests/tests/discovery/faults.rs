//! Loss, and the operator's limits.

use std::process::Command;

use crate::*;

fn nft(rules: &str) -> Result<String> {
    let output = Command::new("nft").arg(rules).env("PATH", takt_tests::system_path()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

#[test]
fn with_a_fifth_of_the_packets_lost_each_way_all_pairs_match_and_no_flow_is_wrong() -> Result<()> {
    in_a_vehicle(|vehicle| {
        for hook in ["input", "output"] {
            let rule = "udp dport > 0 numgen random mod 5 == 0 counter drop";
            nft(&format!(
                "table ip lossy {{ chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}; }}"
            ))?;
        }
        let takt = vehicle.up("")?;
        let (mut running, mut expected) = (Vec::new(), Vec::new());
        for stack in Stack::ALL {
            let topic = format!("Brake{stack:?}");
            running.push((vehicle.start(ZCU1, stack, &timed("writer", &topic))?, " matched 2 "));
            for station in [CCU, ZCU2] {
                running.push((vehicle.start(station, stack, &timed("reader", &topic))?, " received 3 "));
                expected.push((stack.wire_topic(&topic), Some(ZCU1), Some(station), true));
            }
        }
        running.iter_mut().try_for_each(|(application, line)| application.0.wait_for(line).map(drop))?;
        expected.sort();
        eventually("every flow, and no other", || {
            // ROS 2 has topics of its own.
            let flows = takt.api.flows()?.into_iter().filter(|flow| flow.topic.contains("Brake"));
            let found = flows
                .map(|flow| (flow.topic.clone(), flow.talker_ip(), flow.listener_ip(), flow.is_configured()));
            let found = Vec::from_iter(found);
            ensure!(found == expected, "{found:?}");
            Ok(Some(()))
        })?;
        assert_eq!(takt.api.scenario()?.streams.len(), ring().streams.len() + expected.len());
        let counters = nft("list ruleset")?;
        assert!(
            counters.matches("counter packets").count() == 2 && !counters.contains("packets 0 "),
            "{counters}"
        );
        Ok(())
    })
}

#[test]
fn the_operator_limits_who_may_join_and_what_a_station_may_claim() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = vehicle.up("--allow 192.0.2.10/31 --max-mbps ZCU1=0.01")?;
        let outsider = vehicle.start(ZCU2, FastDds29, &timed("reader", "Brake"))?;
        let [_writer, mut reader] = vehicle.pair(FastDds29, "Brake", "")?;
        reader.0.wait_for(" received 10 ")?;
        assert!(!outsider.0.lines().concat().contains("matched"));
        assert!(takt.api.metric("takt_cuc_denied_packets_total")? > 0);
        let [flow] = &takt.api.flows()?[..] else { anyhow::bail!("not one flow") };
        assert!(
            flow.reason.as_ref().is_some_and(|reason| reason.contains("over its limit of 0.01")),
            "{flow:?}"
        );
        assert_eq!(takt.api.scenario()?.streams, ring().streams);
        Ok(())
    })
}

#[test]
fn a_client_with_the_wrong_server_id_is_counted_and_its_operator_told_what_to_change() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let mut cuc = Daemons::new(vehicle)?.cuc("")?;
        let _client = vehicle.run(CCU, &FastDds29.command(CCU, &format!(";{DISCOVERY}"), "reader")?)?;
        let line = cuc.wait_for("asks for server id 1")?;
        assert!(line.contains("--server-id 1") && line.contains("192.0.2.10"), "{line}");
        assert!(Client::new(CUC)?.metric("takt_cuc_misconfigured_packets_total")? > 0);
        Ok(())
    })
}
