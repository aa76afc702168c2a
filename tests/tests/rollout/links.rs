//! Links and switches that fail, with emulated switches.

use takt_agent::LocalAgent;
use takt_model::Plan;
use tokio::runtime::Runtime;

use crate::*;

struct Rig {
    cnc: Cnc,
    agent: LocalAgent,
    runtime: Runtime,
}

impl Rig {
    /// With a stream from ZCU2 to the CCU that is free to go either way round.
    fn new() -> Result<Self> {
        let (mut cnc, runtime) = (Cnc::new()?, Runtime::new()?);
        let agent = runtime.block_on(LocalAgent::start(cnc.server_options()))?;
        runtime.block_on(agent.set_network(&ring().network))?;
        cnc.flags = vec![format!("--agent={}", agent.address())];
        cnc.start()?;
        cnc.api().put("scenario", &ring())?;
        cnc.api().put(
            "streams/free",
            &json!({"talker": "ZCU2", "listeners": ["CCU"], "frame_bytes": 100, "period_ns": 500_000}),
        )?;
        cnc.wait_until_configured(&BRIDGES).map(|()| Self { cnc, agent, runtime })
    }

    /// The first bridge after SW3 on the free stream's way, with its ring ports' far ends.
    fn bridge_on_the_way(&self) -> Result<(&'static str, [&'static str; 2], &'static str)> {
        let is_west = self.cnc.status("free")?.devices.iter().any(|device| device.name == "SW2");
        Ok(if is_west { ("SW2", ["SW1:1", "SW3:1"], "flow7") } else { ("SW4", ["SW1:2", "SW3:2"], "flow8") })
    }

    fn set_links(&self, ports: &[&str], up: bool) -> Result<Plan> {
        ports
            .iter()
            .try_for_each(|port| self.runtime.block_on(self.agent.set_link(&port.parse().unwrap(), up)))?;
        until("the CNC to notice", || {
            let down = self.cnc.api().scenario()?.network.links.iter().filter(|link| link.down).count();
            ensure!(
                down == if up { 0 } else { ports.len() }
                    && self.cnc.status("free")?.state == RolloutState::Configured
            );
            Ok(())
        })?;
        let (scenario, plan) = (self.cnc.api().scenario()?, self.cnc.api().plan()?);
        ensure!(takt_planner::verify(&scenario, &plan)?.is_empty());
        Ok(plan)
    }
}

#[test]
fn a_failed_link_moves_only_the_streams_that_used_it() -> Result<()> {
    let rig = Rig::new()?;
    let ((_, [port, _], pinned), before) = (rig.bridge_on_the_way()?, rig.cnc.api().plan()?);
    let after = rig.set_links(&[port], false)?;
    let moved: Vec<_> = before
        .streams
        .iter()
        .filter(|entry| !after.streams.contains(entry))
        .map(|entry| &entry.name)
        .collect();
    assert_eq!(moved, [pinned, "free"]);
    let redundant = rig.cnc.status("flow2")?;
    assert_eq!((rig.cnc.status(pinned)?.state, redundant.degraded), (RolloutState::Failed, true));
    assert!(redundant.devices.iter().all(|device| device.may_drop_at_change));
    until("the switches", || check(rig.cnc.read_back()? == rig.cnc.planned()?))?;
    assert!(
        rig.cnc.api().get::<Value>("topology")?["warnings"][0]
            .as_str()
            .unwrap()
            .starts_with(&format!("{port} is down"))
    );

    let healed = rig.set_links(&[port], true)?;
    assert_eq!((healed.stream("free"), rig.cnc.status("flow2")?.degraded), (after.stream("free"), false));
    until("the pinned stream", || check(rig.cnc.status(pinned)?.state == RolloutState::Configured))
}

#[test]
fn a_dead_switch_does_not_hold_up_the_way_around_it() -> Result<()> {
    let rig = Rig::new()?;
    let (dead, ports, _) = rig.bridge_on_the_way()?;
    rig.runtime.block_on(rig.agent.set_power(dead, false))?;
    rig.set_links(&ports, false)?;
    assert!(rig.cnc.status("free")?.devices.iter().all(|device| device.name != dead));
    rig.runtime.block_on(rig.agent.set_power(dead, true))?;
    rig.set_links(&ports, true)?;
    until("the switches", || check(rig.cnc.read_back()? == rig.cnc.planned()?))
}
