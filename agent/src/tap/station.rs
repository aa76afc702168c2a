//! Which station a TAP device stands for.

use std::fmt;
use std::str::FromStr;

use takt_model::{InputError, MacAddress, Network, NodeKind, PortName};

use super::{MOST_DEVICES, check_name};

/// A TAP device that stands for a station's port. It parses from `STATION=NAME`, or from
/// `STATION:PORT=NAME` for a station that has several links.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tap {
    station: String,
    port: Option<String>,
    pub(crate) name: String,
}

impl Tap {
    /// Of the device.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Checks that each of `taps` has a name and a port of its own, and that `network` has that port.
    pub fn check_all(taps: &[Self], network: Option<&Network>) -> Result<(), InputError> {
        for (place, tap) in taps.iter().enumerate() {
            let earlier = &taps[..place];
            if place == MOST_DEVICES {
                return Err(tap.fault(format!("the limit is {MOST_DEVICES} TAP devices")));
            }
            if let Some(other) = earlier.iter().find(|other| other.shares_a_port_with(tap)) {
                return Err(tap.fault(format!("the station has the TAP device {} already", other.name)));
            }
            if let Some(other) = earlier.iter().find(|other| other.name == tap.name) {
                return Err(tap.fault(format!("the TAP device of {} has that name already", other.station)));
            }
            if let Some(network) = network {
                tap.port_in(network)?;
            }
        }
        Ok(())
    }

    fn shares_a_port_with(&self, other: &Self) -> bool {
        self.station == other.station
            && (self.port == other.port || self.port.is_none() || other.port.is_none())
    }

    pub(crate) fn port_in<'a>(&self, network: &'a Network) -> Result<&'a PortName, InputError> {
        let station = &self.station;
        let node = network
            .node(station)
            .ok_or_else(|| self.fault(format!("the network has no station {station}")))?;
        if node.kind != NodeKind::Station {
            return Err(self.fault(format!("{station} is a bridge, and a TAP device stands for a station")));
        }
        let mut ports = network.links.iter().flat_map(|link| [&link.a, &link.b]).filter(|port| {
            port.node() == station && self.port.as_ref().is_none_or(|wanted| wanted == port.port())
        });
        match (ports.next(), ports.next()) {
            (Some(port), None) => Ok(port),
            (Some(port), Some(_)) => {
                Err(self.fault(format!("{station} has several links; name one, as in {port}={}", self.name)))
            }
            (None, _) => Err(self.fault("the network has no link there".to_owned())),
        }
    }

    pub(crate) fn address_in(&self, network: &Network) -> Option<MacAddress> {
        network.node(&self.station)?.mac
    }

    pub(crate) fn fault(&self, cause: String) -> InputError {
        InputError::new(format!("--tap {self}"), cause)
    }
}

impl FromStr for Tap {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = "expected STATION=NAME, such as CCU=tap0";
        let (place, name) = text.rsplit_once('=').ok_or(expected)?;
        let (station, port) =
            place.split_once(':').map_or((place, None), |(station, port)| (station, Some(port)));
        if station.is_empty() || port == Some("") {
            return Err(expected.to_owned());
        }
        check_name(name).map_err(|error| error.to_string())?;
        Ok(Self { station: station.to_owned(), port: port.map(str::to_owned), name: name.to_owned() })
    }
}

impl fmt::Display for Tap {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.port {
            Some(port) => write!(out, "{}:{port}={}", self.station, self.name),
            None => write!(out, "{}={}", self.station, self.name),
        }
    }
}

#[cfg(test)]
mod tests {
    use takt_model::Link;

    use super::*;
    use crate::example::ring;

    #[test]
    fn a_wrong_tap_is_named_with_its_cause() {
        for text in
            ["CCU", "=tap0", "CCU:=tap0", "CCU=", "CCU=a/b", "CCU=tap%d", "CCU=..", "CCU=sixteen-of-these"]
        {
            assert!(text.parse::<Tap>().is_err(), "{text}");
        }
        let mut network = ring();
        network.links.push(Link::new("ZCU1:2".parse().unwrap(), "SW1:4".parse().unwrap(), 100));
        let check = |texts: &str| {
            let taps: Vec<Tap> = texts.split(' ').map(|text| text.parse().unwrap()).collect();
            Tap::check_all(&taps, Some(&network)).map_err(|error| error.to_string())
        };
        assert_eq!(check("CCU=a ZCU1:1=b ZCU1:2=c"), Ok(()));
        for (texts, error) in [
            ("ECU=a", "--tap ECU=a: the network has no station ECU"),
            ("SW1=a", "--tap SW1=a: SW1 is a bridge, and a TAP device stands for a station"),
            ("ZCU1=a", "--tap ZCU1=a: ZCU1 has several links; name one, as in ZCU1:1=a"),
            ("CCU:2=a", "--tap CCU:2=a: the network has no link there"),
            ("CCU=a CCU:1=b", "--tap CCU:1=b: the station has the TAP device a already"),
            ("CCU=a ZCU2=a", "--tap ZCU2=a: the TAP device of CCU has that name already"),
        ] {
            assert_eq!(check(texts), Err(error.to_owned()));
        }
    }
}
