//! Stock DDS applications and servers, as `make peers` builds them from `examples/`.

use std::net::{IpAddr, SocketAddr};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use takt_model::Network;

use crate::{Process, example, program};

/// A stock DDS implementation, for which there is an application with the common command line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stack {
    /// Debian's Fast DDS 2.9.
    FastDds29,
    /// Fast DDS 2.14, as in ROS 2 Jazzy.
    FastDds214,
    /// Fast DDS 3.2, as in ROS 2 Kilted.
    FastDds32,
    /// A node of ROS 2 Kilted, on `rmw_fastrtps_cpp`.
    Ros2,
    /// Debian's Cyclone DDS 0.10.
    Cyclone010,
    /// Cyclone DDS 11, from PyPI.
    Cyclone11,
}

impl Stack {
    /// Every stack, for a test that runs with each.
    pub const ALL: [Self; 6] =
        [Self::FastDds29, Self::FastDds214, Self::FastDds32, Self::Ros2, Self::Cyclone010, Self::Cyclone11];

    /// `servers` are separated by semicolons, in the order of their ids. `arguments` are split at spaces.
    pub fn command(self, address: IpAddr, servers: &str, arguments: &str) -> Result<Command> {
        let name = match self {
            Self::FastDds29 => "fastdds-app",
            Self::FastDds214 => "fastdds-app-2.14",
            Self::FastDds32 => "fastdds-app-3.2",
            Self::Ros2 => "ros-app",
            Self::Cyclone010 => "cyclone-app-0.10",
            Self::Cyclone11 => "cyclone-app-11",
        };
        let mut command = peer(name, address, arguments)?;
        command.env("ROS_DISCOVERY_SERVER", servers);
        Ok(command)
    }

    /// The name that discovery carries for an application's `--topic`.
    pub fn wire_topic(self, topic: &str) -> String {
        if self == Self::Ros2 { format!("rt/{topic}") } else { topic.to_owned() }
    }
}

/// `fast-discovery-server`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StockServer {
    /// Debian's, of Fast DDS 2.9.
    FastDds29,
    /// That of Fast DDS 2.14, from PyPI.
    FastDds214,
    /// That of Fast DDS 3.2, from PyPI.
    FastDds32,
}

impl StockServer {
    /// The command for a server with that id, which listens at `address`.
    pub fn command(self, id: u8, address: SocketAddr) -> Result<Command> {
        let mut command = match self {
            Self::FastDds29 => Command::new("fast-discovery-server"),
            Self::FastDds214 => program("fastdds-server-2.14")?,
            Self::FastDds32 => program("fastdds-server-3.2")?,
        };
        command.args([
            "-i",
            &id.to_string(),
            "-l",
            &address.ip().to_string(),
            "-p",
            &address.port().to_string(),
        ]);
        command.arg("-x").arg(example("fastdds/server.xml")).env_remove("ROS_DISCOVERY_SERVER");
        Ok(command)
    }

    /// Returns once it listens.
    pub fn start(command: Command) -> Result<Process> {
        let mut server = Process::start(command)?;
        // Each version has its own words for it.
        server.wait_for("### Server ")?;
        Ok(server)
    }
}

/// `examples/someip/app.py`, for [`Application::start`].
pub fn someip_command(address: IpAddr, arguments: &str) -> Result<Command> {
    peer("someip-app", address, arguments)
}

fn peer(name: &str, address: IpAddr, arguments: &str) -> Result<Command> {
    let mut command = program(name)?;
    command.args(arguments.split_whitespace()).args(["--address", &address.to_string()]);
    Ok(command)
}

/// A running stock application. It prints one line for each event.
pub struct Application(pub Process);

impl Application {
    /// A Fast DDS 2.9 application on the station's address.
    pub fn command(network: &Network, station: &str, server: &str, arguments: &str) -> Result<Command> {
        let address: IpAddr = network
            .node(station)
            .and_then(|node| node.ip)
            .with_context(|| format!("{station} has no address"))?;
        Stack::FastDds29.command(address, server, arguments)
    }

    /// Returns once its endpoints exist.
    pub fn start(command: Command) -> Result<Self> {
        let mut process = Process::start(command)?;
        process.wait_for(" started")?;
        Ok(Self(process))
    }

    /// How long after its start it first matched a peer.
    pub fn matched(&mut self) -> Result<Duration> {
        let line = self.0.wait_for(" matched ")?;
        Ok(Duration::from_micros(line.split(' ').next().unwrap_or_default().parse()?))
    }

    /// Waits until a reader has received three samples.
    pub fn wait_for_samples(&mut self) -> Result<()> {
        self.0.wait_for(" received 3 ").map(drop)
    }
}
