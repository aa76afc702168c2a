//! Three stations of the zonal ring on one bridge.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::process::Command;

use takt_dds::endpoint::{Options, Participant};
use takt_model::{Scenario, read_file};
use takt_tests::{Host, Up, enter_own_network, example};
use tempfile::TempDir;

use crate::*;

pub(crate) const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
pub(crate) const DISCOVERY: &str = "192.0.2.1:11811";
pub(crate) const CCU: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 10));
pub(crate) const ZCU1: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 11));
pub(crate) const ZCU2: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 12));

/// Cyclone and ROS 2 announce no size, so a rule gives it.
const RULES: &str = "[[rules]]\ntopic = '*Brake*'\ntsn.size = 68\n";

/// The ring with only its cameras.
pub(crate) fn ring() -> Scenario {
    let mut ring: Scenario = read_file(&example("zonal-ring.json")).unwrap();
    ring.streams.retain(|stream| stream.talker.starts_with("Cam"));
    ring
}

/// The options of an endpoint whose flows get a stream.
pub(crate) fn timed(role: &str, topic: &str) -> String {
    format!("{role} --topic {topic} --reliable --deadline-us 10000")
}

pub(crate) fn in_a_vehicle(test: impl FnOnce(&Vehicle) -> Result<()>) -> Result<()> {
    if !enter_own_network(SERVER)? {
        return Ok(());
    }
    let hosts = [CCU, ZCU1, ZCU2].into_iter().map(|address| Ok((address, Host::at(address)?)));
    let vehicle = Vehicle { hosts: hosts.collect::<Result<_>>()?, folder: tempfile::tempdir()? };
    std::fs::write(vehicle.folder().join("rules.toml"), RULES)?;
    test(&vehicle)
}

pub(crate) struct Vehicle {
    hosts: Vec<(IpAddr, Host)>,
    folder: TempDir,
}

impl Vehicle {
    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn host(&self, station: IpAddr) -> &Host {
        &self.hosts.iter().find(|(address, _)| *address == station).unwrap().1
    }

    pub(crate) fn up(&self, flags: &str) -> Result<Up> {
        let rules = self.folder().join("rules.toml").display().to_string();
        let flags = ["--discovery", DISCOVERY, "--rules", &rules].into_iter().chain(flags.split_whitespace());
        Up::start(self.folder(), Some(&ring()), &Vec::from_iter(flags))
    }

    /// A Takt participant for the calling thread, which moves into the station's network.
    pub(crate) fn join(&self, station: IpAddr, servers: &str) -> Result<Participant> {
        self.host(station).enter()?;
        let mut options = Options::default().with_servers(servers)?;
        options.address = Some(station);
        Ok(Participant::new(&options)?)
    }

    /// Drops that share of what `station` and `other` send each other.
    pub(crate) fn lose(&self, station: IpAddr, other: IpAddr, percent: u32) -> Result<()> {
        self.host(station).lose(other, percent)?;
        self.host(other).lose(station, percent)
    }

    pub(crate) fn start(&self, station: IpAddr, stack: Stack, arguments: &str) -> Result<Application> {
        self.run(station, &stack.command(station, DISCOVERY, arguments)?)
    }

    pub(crate) fn run(&self, station: IpAddr, command: &Command) -> Result<Application> {
        Application::start(self.host(station).inside(command))
    }

    /// A writer on ZCU1 and its reader on CCU.
    pub(crate) fn pair(&self, stack: Stack, topic: &str, more: &str) -> Result<[Application; 2]> {
        let start = |station, role| self.start(station, stack, &format!("{} {more}", timed(role, topic)));
        Ok([start(ZCU1, "writer")?, start(CCU, "reader")?])
    }
}
