//! The text inside the elements.

use std::fmt::{self, Display};
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::flows::Protocol;

/// A value whose surrounding white space does not count.
pub(super) struct Text<T>(pub(super) T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let text = text.trim();
        let shown = &text[..text.floor_char_boundary(80)];
        text.parse().map(Self).map_err(|cause| serde::de::Error::custom(format!("{shown:?}: {cause}")))
    }
}

/// A locator as Fast DDS prints it. Plain `ip:port` is read too.
pub(super) struct Address(pub(super) SocketAddr);

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "UDPv{}:[{}]:{}", if self.0.is_ipv4() { 4 } else { 6 }, self.0.ip(), self.0.port())
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let locator = || {
            let (ip, port) =
                text.strip_prefix("UDPv4:[").or(text.strip_prefix("UDPv6:["))?.split_once("]:")?;
            Some(SocketAddr::new(ip.parse::<IpAddr>().ok()?, port.parse().ok()?))
        };
        let address = locator().or(text.parse().ok()).filter(|address| address.port() != 0);
        address.map(Self).ok_or("not an address such as UDPv4:[192.0.2.10]:7411")
    }
}

pub(super) struct Reliability(pub(super) bool);

impl Display for Reliability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0 { "Reliable" } else { "BestEffort" })
    }
}

impl FromStr for Reliability {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().replace([' ', '_', '-'], "").as_str() {
            "reliable" => Ok(Self(true)),
            "besteffort" => Ok(Self(false)),
            _ => Err("neither Reliable nor BestEffort"),
        }
    }
}

pub(super) struct ProtocolName(pub(super) Protocol);

impl Display for ProtocolName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Protocol::Dds => "DDS",
            Protocol::SomeIp | Protocol::SomeIpOverTcp => "SOME/IP",
            Protocol::Udp => "UDP",
        })
    }
}

impl FromStr for ProtocolName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().replace([' ', '_', '-', '/'], "").as_str() {
            "dds" => Ok(Self(Protocol::Dds)),
            "someip" => Ok(Self(Protocol::SomeIp)),
            "udp" => Ok(Self(Protocol::Udp)),
            _ => Err("neither DDS nor SOME/IP nor UDP"),
        }
    }
}
