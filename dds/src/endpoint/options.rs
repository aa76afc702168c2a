use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use super::error::within;
use super::{Error, limits};

const SERVER_PORT: u16 = 11_811;

/// How a participant meets the network.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The DDS domain, from 0 to 232; 0 by default.
    pub domain: u32,
    /// CUCs or stock discovery servers. With none, discovery is by multicast.
    pub servers: Vec<SocketAddr>,
    /// The one that it announces and sends from. By default, that of the route to its first server or
    /// to the multicast group.
    pub address: Option<IpAddr>,
    /// How long its peers wait for a sign of life.
    pub lease: Duration,
    /// Larger samples go as RTPS fragments. By default a datagram fills one Ethernet frame.
    pub max_datagram_bytes: Option<usize>,
    /// Sends a stream's frames with their VLAN tag and address, for a network whose edge does not add
    /// them. It needs `CAP_NET_RAW`.
    pub tag_frames: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            domain: 0,
            servers: Vec::new(),
            address: None,
            lease: Duration::from_secs(20),
            max_datagram_bytes: None,
            tag_frames: false,
        }
    }
}

impl Options {
    /// Reads `ROS_DISCOVERY_SERVER` and `ROS_DOMAIN_ID`.
    pub fn from_env() -> Result<Self, Error> {
        let variable = |name| std::env::var_os(name).unwrap_or_default().to_string_lossy().trim().to_owned();
        let domain = match variable("ROS_DOMAIN_ID") {
            text if text.is_empty() => 0,
            text => {
                text.parse().map_err(|_| Error::invalid("ROS_DOMAIN_ID", format!("{text:?} is no number")))?
            }
        };
        Self { domain, ..Self::default() }.with_servers(&variable("ROS_DISCOVERY_SERVER"))
    }

    /// Takes a list such as `192.0.2.1:11811;backup`, in the form of `ROS_DISCOVERY_SERVER`.
    pub fn with_servers(self, list: &str) -> Result<Self, Error> {
        let entries = list.split(';').map(str::trim).filter(|entry| !entry.is_empty());
        Ok(Self { servers: entries.map(server).collect::<Result<_, _>>()?, ..self })
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        within("domain", self.domain, 0..=232)?;
        within("the number of servers", self.servers.len(), 0..=limits::SERVERS)?;
        within("lease", self.lease, Duration::from_millis(100)..=limits::LEASE)?;
        self.max_datagram_bytes.map_or(Ok(()), |bytes| within("max_datagram_bytes", bytes, 256..=65_500))?;
        let Some(address) = self.address else { return Ok(()) };
        let fault = |cause: String| Err(Error::invalid("address", cause));
        match self.servers.iter().find(|server| server.is_ipv4() != address.is_ipv4()) {
            _ if address.is_unspecified() || address.is_multicast() => {
                fault(format!("{address} is no host's"))
            }
            Some(server) => fault(format!("{address} cannot reach the server {server}")),
            None if self.servers.is_empty() && address.is_ipv6() => {
                fault("multicast discovery needs IPv4".into())
            }
            None => Ok(()),
        }
    }
}

fn server(entry: &str) -> Result<SocketAddr, Error> {
    // Fast DDS also writes `UDPv4:[host]:port`.
    let plain = match entry.strip_prefix("UDPv4:") {
        Some(rest) => rest.replace(['[', ']'], ""),
        None => entry.trim_start_matches("UDPv6:").to_owned(),
    };
    let bare = plain.trim_matches(['[', ']']);
    let found = match bare.parse::<IpAddr>() {
        Ok(ip) => Ok(vec![(ip, SERVER_PORT).into()].into_iter()),
        Err(_) if plain.contains(':') => plain.to_socket_addrs(),
        Err(_) => (bare, SERVER_PORT).to_socket_addrs(),
    };
    let fault = |cause: String| Error::invalid("servers", format!("{entry:?} is no UDP address: {cause}"));
    let found = found.map_err(|error| fault(error.to_string()))?.min_by_key(SocketAddr::is_ipv6);
    found.filter(|address| address.port() != 0).ok_or_else(|| fault("it needs a host and a port".into()))
}
