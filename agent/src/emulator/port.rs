//! Which interface a port of an emulated switch is.

use std::fmt;
use std::str::FromStr;

use takt_model::{InputError, Profile, limits};

use crate::tap::{MOST_DEVICES, check_name};

const USUAL_MBPS: u32 = 1000;

/// An interface that serves as a port of an emulated switch. It parses from `[ID:]PORT=INTERFACE[@MBPS]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SwitchPort {
    /// It may be left out if there is only one switch.
    id: Option<u16>,
    pub(super) number: u16,
    pub(super) interface: String,
    pub(super) mbps: u32,
}

impl SwitchPort {
    /// The device ID of each port's switch. `control` is the interface that leads to the agent.
    pub(super) fn switches_of(
        ports: &[Self],
        device_ids: &[u16],
        profile: Profile,
        control: &str,
    ) -> Result<Vec<u16>, InputError> {
        let mut ids = Vec::new();
        for port in ports {
            let fault = |cause: &str| InputError::new(format!("--port {port}"), cause);
            let id = match (port.id, device_ids) {
                (Some(id), _) if device_ids.contains(&id) => id,
                (Some(_), _) => return Err(fault("no switch has that device ID")),
                (None, &[only]) => only,
                (None, _) => return Err(fault("there are several switches, so write ID:PORT=INTERFACE")),
            };
            let earlier = || ports.iter().zip(&ids);
            if ids.len() == MOST_DEVICES {
                return Err(fault(&format!("the limit is {MOST_DEVICES} ports")));
            }
            if let Some(ports) =
                profile.preset().capabilities.ports.filter(|&ports| u32::from(port.number) >= ports)
            {
                return Err(fault(&format!("the chip has ports 0 to {}", ports - 1)));
            }
            if port.interface == control {
                return Err(fault("that interface leads to the agent"));
            }
            if earlier().any(|(other, _)| other.interface == port.interface) {
                return Err(fault("that interface is another port already"));
            }
            if earlier().any(|(other, &other_id)| (other_id, other.number) == (id, port.number)) {
                return Err(fault("that port has another interface already"));
            }
            ids.push(id);
        }
        Ok(ids)
    }
}

impl FromStr for SwitchPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (place, link) =
            text.split_once('=').ok_or("expected [ID:]PORT=INTERFACE[@MBPS], such as 1=swp1")?;
        let number = |what: &str, text: &str| {
            text.parse::<u16>().map_err(|_| format!("{what} is a number from 0 to 65535, not {text:?}"))
        };
        let (id, port) = place.split_once(':').map_or((None, place), |(id, port)| (Some(id), port));
        let (interface, mbps) = link.rsplit_once('@').map_or((link, None), |(name, mbps)| (name, Some(mbps)));
        check_name(interface).map_err(|error| error.to_string())?;
        let speed = |text: &str| {
            let mbps = text.parse().ok().filter(|mbps| (1..=limits::MBPS).contains(mbps));
            mbps.ok_or_else(|| format!("a speed is from 1 to {} Mb/s, not {text:?}", limits::MBPS))
        };
        Ok(Self {
            id: id.map(|id| number("a device ID", id)).transpose()?,
            number: number("a port", port)?,
            interface: interface.to_owned(),
            mbps: mbps.map_or(Ok(USUAL_MBPS), speed)?,
        })
    }
}

impl fmt::Display for SwitchPort {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(id) = self.id {
            write!(out, "{id}:")?;
        }
        write!(out, "{}={}", self.number, self.interface)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_port_is_named_with_its_cause() {
        for text in ["1", "x=a", "1:=a", "70000:1=a", "1=", "1=a/b", "1=a@0", "1=a@fast"] {
            assert!(text.parse::<SwitchPort>().is_err(), "{text}");
        }
        let check = |texts: &str, ids: &[u16]| {
            let ports: Vec<SwitchPort> = texts.split(' ').map(|text| text.parse().unwrap()).collect();
            SwitchPort::switches_of(&ports, ids, Profile::Sja1110, "control")
                .map_err(|error| error.to_string())
        };
        assert_eq!(check("1=a 7:2=b@100", &[7]), Ok(vec![7, 7]));
        for (texts, error) in [
            ("1=a", "--port 1=a: there are several switches, so write ID:PORT=INTERFACE"),
            ("3:1=a", "--port 3:1=a: no switch has that device ID"),
            ("1:11=a", "--port 1:11=a: the chip has ports 0 to 10"),
            ("1:1=control", "--port 1:1=control: that interface leads to the agent"),
            ("1:1=a 2:1=a", "--port 2:1=a: that interface is another port already"),
            ("1:1=a 1:1=b", "--port 1:1=b: that port has another interface already"),
        ] {
            assert_eq!(check(texts, &[1, 2]), Err(error.to_owned()));
        }
    }
}
