//! The numbers that the IEEE modules want for things that Takt knows by name.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use takt_model::PortName;

pub(super) const MOST_PORTS: u16 = 4095;

/// Hands out indices and handles. Each is a hash of what it stands for, so it stays when other
/// streams come and go; only a collision moves one.
#[derive(Default)]
pub(super) struct Numbering {
    taken: HashSet<u32>,
}

impl Numbering {
    pub(super) fn take(&mut self, key: &[&[u8]]) -> u32 {
        let mut number = crc32fast::hash(&key.concat());
        // Stream gate 0 is no stream's own.
        while number == 0 || !self.taken.insert(number) {
            number = number.wrapping_add(1);
        }
        number
    }

    /// The index of one of a stream's functions on a port.
    pub(super) fn take_for(&mut self, handle: u32, function: &str, port: &PortName) -> u32 {
        self.take(&[&handle.to_be_bytes(), function.as_bytes(), port.as_str().as_bytes()])
    }
}

/// The number that a port has by its name alone.
pub(super) fn own_number(port: &PortName) -> Option<u16> {
    let number = port.port().parse().ok().filter(|number| (1..=MOST_PORTS).contains(number));
    number.filter(|_| !port.port().starts_with(['0', '+']))
}

/// One device's ports, with the numbers that port maps call them by.
pub(super) struct PortNumbers<'a>(pub BTreeMap<&'a PortName, u16>);

impl<'a> PortNumbers<'a> {
    pub(super) fn assign(ports: BTreeSet<&'a PortName>) -> Self {
        let mut taken: HashSet<_> = ports.iter().filter_map(|port| own_number(port)).collect();
        let mut hashed = |port: &PortName| {
            let first = (crc32fast::hash(port.port().as_bytes()) % u32::from(MOST_PORTS)) as u16 + 1;
            // A configuration has no more ports than numbers, so one is free.
            (first..=MOST_PORTS).chain(1..first).find(|&number| taken.insert(number)).unwrap_or(first)
        };
        Self(ports.into_iter().map(|port| (port, own_number(port).unwrap_or_else(|| hashed(port)))).collect())
    }
}
