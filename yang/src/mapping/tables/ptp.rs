//! `/ieee1588-ptp-tt:ptp`, on which 802.1AS builds: one instance for each device, with fixed port roles.

use std::collections::BTreeMap;

use takt_device::{Clock, ClockRole};
use takt_model::Gptp;

use super::Draft;
use super::numbering::PortNumbers;
use crate::tree::{Element, Node, Read};

const ROLES: [(ClockRole, &str); 3] = [
    (ClockRole::Transmitter, "time-transmitter"),
    (ClockRole::Receiver, "time-receiver"),
    (ClockRole::Passive, "passive"),
];
const INTERVALS: [&str; 3] = ["log-announce-interval", "log-sync-interval", "log-min-pdelay-req-interval"];
const ROLE: &str = "external-port-config-port-ds";

pub(super) fn write(index: usize, clock: &Clock, numbers: &PortNumbers) -> Element {
    let intervals = [clock.log_announce_interval, clock.log_sync_interval, clock.log_pdelay_interval];
    let ports = clock.ports.iter().map(|(port, role)| {
        let data_set = Element::new("port-ds")
            .with_all(INTERVALS.into_iter().zip(intervals).map(|(name, value)| Element::leaf(name, value)))
            .with_leaf("delay-mechanism", "p2p");
        let state = ROLES.iter().filter(|(known, _)| known == role).map(|(_, name)| name);
        Element::new("port")
            .with_leaf("port-index", numbers.0[port])
            .with_leaf("underlying-interface", port)
            .with(data_set)
            .with(Element::new(ROLE).with_leaves("desired-state", state))
    });
    let defaults = Element::new("default-ds")
        .with_leaf("priority1", clock.priority)
        .with_leaf("domain-number", clock.domain)
        .with_leaf("external-port-config-enable", true);
    Element::new("instance")
        .with_leaf("instance-index", index)
        .with(defaults)
        .with(Element::new("ports").with_all(ports))
}

pub(super) fn read(ptp: Node, draft: &mut Draft) -> Read<()> {
    ptp.only(&["instances"])?;
    let Some(instances) = ptp.child("instances")? else { return Ok(()) };
    let mut indices = BTreeMap::new();
    for instance in instances.only(&["instance"])?.all("instance") {
        instance.only(&["instance-index", "default-ds", "ports"])?;
        instance.insert(&mut indices, instance.need("instance-index")?.uint32()?, ())?;
        let (device, clock) = read_instance(instance, draft)?;
        if draft.tables(&device).clock.replace(clock).is_some() {
            return Err(instance.invalid(format!("{device} already has an instance")));
        }
    }
    Ok(())
}

fn read_instance(instance: Node, draft: &Draft) -> Read<(String, Clock)> {
    let defaults =
        instance.need("default-ds")?.only(&["priority1", "domain-number", "external-port-config-enable"])?;
    defaults.need("external-port-config-enable")?.one_of(&["true"])?;
    let list = instance.need("ports")?.only(&["port"])?;
    let mut ports = BTreeMap::new();
    let mut indices = BTreeMap::new();
    let mut common = None;
    for entry in list.all("port") {
        entry.only(&["port-index", "underlying-interface", "port-ds", ROLE])?;
        entry.insert(&mut indices, entry.need("port-index")?.number(0..=u16::MAX)?, ())?;
        let interface = entry.need("underlying-interface")?;
        let data_set = entry.need("port-ds")?;
        data_set
            .only(&[&INTERVALS[..], &["delay-mechanism"]].concat())?
            .absent_or("delay-mechanism", "p2p")?;
        let [announce, sync, pdelay] = INTERVALS.map(|name| data_set.need(name)?.number(Gptp::LOG_INTERVALS));
        let port = draft.port(interface)?;
        let intervals = [announce?, sync?, pdelay?];
        let own = (port.node().to_owned(), intervals);
        if *common.get_or_insert_with(|| own.clone()) != own {
            return Err(entry.invalid("the ports of an instance must share their device and their intervals"));
        }
        let state = entry
            .need(ROLE)?
            .only(&["desired-state"])?
            .need("desired-state")?
            .one_of(&ROLES.map(|(_, name)| name))?;
        let role =
            ROLES.iter().find(|(_, name)| *name == state).map_or(ClockRole::Passive, |&(role, _)| role);
        interface.insert(&mut ports, port, role)?;
    }
    let (device, [announce, sync, pdelay]) =
        common.ok_or_else(|| list.invalid("an instance needs a port"))?;
    let mut clock = Clock::default();
    clock.domain = defaults.need("domain-number")?.number(Gptp::DOMAINS)?;
    clock.priority = defaults.need("priority1")?.number(0..=u8::MAX)?;
    clock.log_sync_interval = sync;
    clock.log_announce_interval = announce;
    clock.log_pdelay_interval = pdelay;
    clock.ports = ports;
    Ok((device, clock))
}
