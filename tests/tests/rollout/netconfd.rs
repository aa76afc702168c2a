//! Debian's `netconfd` with the IEEE modules, as another vendor's switch.

use std::process::Command;

use takt_model::{Gptp, Profile, UdpFlow};
use takt_tests::{Process, shared, system_path};
use takt_yang::{Configuration, Tables};

use crate::*;

const MODULES: &str = "ietf-interfaces iana-if-type ieee802-dot1q-bridge ieee802-dot1q-sched ieee802-dot1q-sched-bridge \
    ieee802-dot1cb-stream-identification ieee802-dot1cb-frer ieee802-dot1q-psfp ieee802-dot1q-psfp-bridge ieee1588-ptp-tt";
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rollout/vendor.py");

/// The CNC, with SW1 behind netconfd and no other device.
struct Rig {
    cnc: Cnc,
    port: String,
    _processes: [Process; 2],
}

impl Rig {
    fn new(host_key: &str) -> Result<Option<Self>> {
        let Some(modules) = shared("yang/modules") else { return Ok(None) };
        let mut cnc = Cnc::new()?;
        let mut netconfd = Command::new("netconfd");
        netconfd
            .env("PATH", system_path())
            .env("HOME", cnc.file(""))
            .current_dir(cnc.file(""))
            .args(["--no-startup", "--superuser=admin"]);
        netconfd.arg(format!("--modpath={}:/usr/share/yuma/modules", modules.display()));
        netconfd.arg(format!("--ncxserver-sockname={}", cnc.file("socket").display()));
        netconfd.args(MODULES.split_whitespace().map(|module| format!("--module={module}")));
        let netconfd = Process::start(netconfd)?;
        until("netconfd", || check(cnc.file("socket").exists()))?;
        let mut ssh = Process::daemon(script(&cnc, &["serve", host_key]))?;
        let port = ssh.announced("port")?;
        cnc.flags = vec![format!("--device=SW1=admin@127.0.0.1:{port}")];
        Ok(Some(Self { cnc, port, _processes: [netconfd, ssh] }))
    }

    fn ncclient(&self, arguments: &[&str]) -> Result<String> {
        let output = script(&self.cnc, &[&["ncclient", &self.port], arguments].concat()).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }

    /// Read with ncclient. On a device, a base time is the plan's plus some cycles.
    fn held(&self) -> Result<Tables> {
        let (configuration, _) = Configuration::parse(self.ncclient(&[])?.as_bytes(), Some("SW1"))?;
        let mut tables = configuration.into_devices().remove("SW1").context("it holds nothing")?;
        tables.gate_lists.iter_mut().for_each(|list| list.base_ns.0 %= list.cycle_ns.0);
        Ok(tables)
    }

    fn assert_holds_the_plan(&self) -> Result<()> {
        self.cnc.wait_until_configured(&["SW1"])?;
        let mut planned = self.cnc.planned()?.remove("SW1").context("no plan")?;
        // netconfd loads the module for 802.1Qci without the nodes that a `uses` adds to it.
        let unpoliced = planned.streams.iter_mut().filter_map(|stream| stream.filter.take()).count();
        assert_eq!(
            self.cnc.device("SW1")?.message.is_some_and(|note| note.contains("polices no talker")),
            unpoliced > 0
        );
        assert_eq!((&self.held()?, &self.cnc.read_back()?["SW1"]), (&planned, &planned));
        Ok(())
    }
}

fn script(cnc: &Cnc, arguments: &[&str]) -> Command {
    let mut command = Command::new("/usr/bin/python3");
    command.arg(SCRIPT).args(arguments).current_dir(cnc.file("")).env("PATH", system_path());
    command
}

fn generic_ring() -> Scenario {
    let mut ring = ring();
    ring.network.nodes.iter_mut().for_each(|node| node.profile = Profile::Generic);
    ring
}

fn gate_table(content: &str) -> String {
    format!(
        "<interfaces xmlns='urn:ietf:params:xml:ns:yang:ietf-interfaces'><interface><name>3</name>\
         <bridge-port xmlns='urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge'>\
         <gate-parameter-table xmlns='urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge'>{content}\
         </gate-parameter-table></bridge-port></interface></interfaces>"
    )
}

#[test]
fn it_is_configured_read_back_and_restored() -> Result<()> {
    let Some(mut rig) = Rig::new("rsa")? else { return Ok(()) };
    let mut ring = generic_ring();
    ring.network.gptp = Some(Gptp::new("CCU".to_owned()));
    ring.streams[3].udp = Some(UdpFlow::new("192.0.2.10:0".parse()?, "192.0.2.11:7411".parse()?));
    rig.cnc.start()?;
    rig.cnc.api().put("scenario", &ring)?;
    rig.assert_holds_the_plan()?;

    assert_eq!(rig.cnc.api().put("streams/probe", &everywhere(300))?.0, 201);
    rig.assert_holds_the_plan()?;
    assert_eq!(rig.cnc.api().send("DELETE", "streams/flow4", Vec::new())?.0, 204);
    rig.assert_holds_the_plan()?;

    let planned = rig.held()?;
    until("the lock", || rig.ncclient(&[&gate_table("<gate-enabled>false</gate-enabled>")]).map(drop))?;
    until("the gates to be restored", || check(rig.held()? == planned))?;
    ring.streams.clear();
    rig.cnc.api().put("scenario", &ring)?;
    rig.assert_holds_the_plan()
}

#[test]
fn the_planner_obeys_the_limit_that_it_reports() -> Result<()> {
    let Some(mut rig) = Rig::new("ecdsa")? else { return Ok(()) };
    let limits = "<admin-cycle-time><numerator>1</numerator><denominator>1000</denominator></admin-cycle-time>\
        <supported-list-max>12</supported-list-max><supported-interval-max>1000000000</supported-interval-max>\
        <supported-cycle-max><numerator>1</numerator><denominator>1</denominator></supported-cycle-max>";
    let typed = "</name><type xmlns:t='urn:ietf:params:xml:ns:yang:iana-if-type'>t:ethernetCsmacd</type>";
    rig.ncclient(&[&gate_table(limits).replace("</name>", typed)])?;
    rig.cnc.start()?;
    let unlimited: takt_model::Plan =
        serde_json::from_value(rig.cnc.api().put("scenario", &generic_ring())?.1)?;
    assert!(unlimited.ports.iter().any(|list| list.port.as_str() == "SW1:3" && list.entries.len() > 12));
    let bridge = || anyhow::Ok(rig.cnc.api().scenario()?.network.nodes.remove(0));
    until("the limit", || check(bridge()?.reported.is_some_and(|said| said.max_gate_entries == Some(12))))?;
    assert_eq!(bridge()?.max_gate_entries, None, "the operator has stated no limit");
    rig.assert_holds_the_plan()?;
    assert!(
        rig.held()?.gate_lists.iter().all(|list| list.entries.len() <= 12) && !rig.held()?.streams.is_empty()
    );
    assert!(rig.ncclient(&[])?.contains("supported-list-max>12<"));
    Ok(())
}

#[test]
fn a_server_with_an_unknown_host_key_is_told_nothing() -> Result<()> {
    let Some(mut rig) = Rig::new("ecdsa")? else { return Ok(()) };
    std::fs::copy(rig.cnc.file("key.pub"), rig.cnc.file("hosts"))?;
    rig.cnc.start()?;
    rig.cnc.api().put("scenario", &generic_ring())?;
    let device = rig.cnc.device("SW1")?;
    assert!(
        device.state == DeviceState::Unreachable && device.message.unwrap().contains("host key is not among")
    );
    assert!(rig.held().is_err());
    Ok(())
}
