//! How the names of the network map to the numbers on the wire.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use takt_model::{Capabilities, InputError, Network, NodeKind, PortName, Profile};

pub(crate) const MOST_SWITCHES: usize = 4096;

/// A switch that an agent serves. It parses from `NAME=ID`, for a switch whose ports are named by
/// their numbers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Switch {
    pub(crate) name: String,
    pub(crate) id: u16,
    pub(crate) profile: Profile,
    /// The limits to enforce if it is emulated. The agent leaves limits to the switch.
    pub(crate) capabilities: Capabilities,
    /// The ports by their numbers; `None` if each port's name is its number.
    listed: Option<Vec<PortName>>,
}

impl Switch {
    /// Every bridge of `network`, with device IDs from 1 in the order of its nodes.
    pub fn all_in(network: &Network) -> Result<Vec<Self>, InputError> {
        let mut ports = HashMap::<_, Vec<_>>::new();
        for port in network.links.iter().flat_map(|link| [&link.a, &link.b]) {
            ports.entry(port.node()).or_default().push(port.clone());
        }
        let bridges = network.nodes.iter().filter(|node| node.kind == NodeKind::Bridge);
        let switches = bridges.zip(1..=u16::MAX).map(|(node, id)| {
            let mut ports = ports.remove(node.name.as_str()).unwrap_or_default();
            let capabilities = node.effective_capabilities().into_owned();
            let exists = |number| has_port(&capabilities, number);
            let numbered = ports.iter().all(|port| own_number(port).is_some_and(exists));
            // Shorter names first, so that swp2 comes before swp10.
            ports.sort_by_key(|port| (port.as_str().len(), port.clone()));
            let listed = (!numbered).then_some(ports);
            Self { name: node.name.clone(), id, profile: node.profile, capabilities, listed }
        });
        let switches: Vec<_> = switches.collect();
        check_set(&switches)?;
        Ok(switches)
    }

    pub(crate) fn number_of(&self, port: &PortName) -> Result<u16, InputError> {
        let (number, cause) = match &self.listed {
            None => (own_number(port), "the ports of this switch are named by their numbers"),
            Some(ports) => (
                ports.iter().zip(0..=u16::MAX).find(|(known, _)| *known == port).map(|(_, number)| number),
                "the agent's network has no such port",
            ),
        };
        number.ok_or_else(|| InputError::new(port.as_str(), cause))
    }

    pub(crate) fn port_at(&self, number: u16) -> Option<PortName> {
        match &self.listed {
            None => format!("{}:{number}", self.name).parse().ok(),
            Some(ports) => ports.get(usize::from(number)).cloned(),
        }
    }
}

/// A chip numbers its ports from 0.
pub(crate) fn has_port(capabilities: &Capabilities, number: u16) -> bool {
    capabilities.ports.is_none_or(|ports| u32::from(number) < ports)
}

/// `07` is no number here: it would be read back as `7`.
fn own_number(port: &PortName) -> Option<u16> {
    port.port().parse().ok().filter(|number: &u16| number.to_string() == port.port())
}

pub(crate) fn check_set(switches: &[Switch]) -> Result<(), InputError> {
    let mut names = HashSet::new();
    let mut ids = HashSet::new();
    for (count, Switch { name, id, .. }) in switches.iter().enumerate() {
        let cause = if count == MOST_SWITCHES {
            format!("an agent serves at most {MOST_SWITCHES} switches")
        } else if !names.insert(name) {
            "the switch is named twice".to_owned()
        } else if !ids.insert(id) {
            format!("the device ID {id} belongs to another switch")
        } else {
            continue;
        };
        return Err(InputError::new(name, cause));
    }
    Ok(())
}

impl FromStr for Switch {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, id) = text.rsplit_once('=').ok_or("expected NAME=ID, such as SW1=1")?;
        let longest = takt_model::limits::NAME_BYTES;
        if !(1..=longest).contains(&name.len()) || name.contains(|c: char| c == ':' || c.is_control()) {
            return Err(format!("a switch's name has 1 to {longest} bytes and no colon"));
        }
        let id = id.parse().map_err(|_| format!("a device ID is a number from 0 to 65535, not {id:?}"))?;
        let profile = Profile::Sja1110;
        let capabilities = profile.preset().capabilities.clone();
        Ok(Self { name: name.to_owned(), id, profile, capabilities, listed: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::example;

    fn number(switch: &Switch, port: &str) -> Option<u16> {
        switch.number_of(&port.parse().unwrap()).ok()
    }

    #[test]
    fn ports_keep_their_numbers_if_the_chip_has_them_all() {
        let mut network = example::ring();
        let switches = Switch::all_in(&network).unwrap();
        assert_eq!(switches, ["SW1=1", "SW2=2", "SW3=3", "SW4=4"].map(|text| text.parse().unwrap()));
        let numbers = ["SW1:3", "SW1:03", "SW1:swp3"].map(|port| number(&switches[0], port));
        assert_eq!(numbers, [Some(3), None, None]);

        network.links[0].a = "SW1:11".parse().unwrap();
        let switch = &Switch::all_in(&network).unwrap()[0];
        let numbers = ["SW1:2", "SW1:3", "SW1:11", "SW1:1"].map(|port| number(switch, port));
        assert_eq!(numbers, [Some(0), Some(1), Some(2), None]);
    }

    #[test]
    fn bad_and_repeated_switches_are_refused() {
        for text in ["SW1", "=1", "SW:1=1", "SW1=65536", "SW1=x"] {
            assert!(text.parse::<Switch>().is_err(), "{text}");
        }
        let check = |texts: [&str; 2]| check_set(&texts.map(|text| text.parse().unwrap())).unwrap_err();
        assert_eq!(check(["A=1", "A=2"]).to_string(), "A: the switch is named twice");
        assert_eq!(check(["A=1", "B=1"]).to_string(), "B: the device ID 1 belongs to another switch");
        let many: Vec<_> = (0..=MOST_SWITCHES).map(|id| format!("S{id}={id}").parse().unwrap()).collect();
        assert_eq!(check_set(&many).unwrap_err().place, "S4096");
    }
}
