//! What another vendor's server says of itself: its modules, its bridge, its ports and their limits.

use std::collections::BTreeMap;

use takt_model::{GateEntry, GateList, Nanos, PortStatus};

use super::Dialect;
use super::error::Unfit;
use crate::Revision;
use crate::mapping::revision::{OLD_TABLE, TABLE};
use crate::mapping::tables::time::read_ratio;
use crate::tree::modules::{SCHED, SCHED_BRIDGE};
use crate::tree::{Element, Node};

/// What one port takes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub entries: Option<u32>,
    interval: Option<u64>,
    cycle: Option<Nanos>,
    /// Whether it has an `admin-cycle-time` already, which the newest module demands.
    pub(super) has_cycle: bool,
}

impl Limits {
    fn of(table: &Element) -> Self {
        // Some servers report 0 for a limit that nobody has filled in.
        let number =
            |name| table.child_text(name)?.trim_ascii().parse().ok().filter(|&value: &u32| value > 0);
        let ratio = |name| Some(Nanos(read_ratio(Node::root(table.child(name)?)).ok()?.0));
        Self {
            entries: number("supported-list-max"),
            interval: number("supported-interval-max").map(u64::from),
            cycle: ratio("supported-cycle-max"),
            has_cycle: ratio("admin-cycle-time").is_some(),
        }
    }

    pub(super) fn is_reported(&self, node: &str) -> bool {
        match node {
            "supported-list-max" => self.entries.is_some(),
            "supported-interval-max" => self.interval.is_some(),
            "supported-cycle-max" => self.cycle.is_some(),
            _ => false,
        }
    }

    /// Splits the entries that are too long.
    pub(super) fn fit(&self, list: &mut GateList) -> Result<(), Unfit> {
        if let Some(longest) = self.cycle.filter(|&longest| list.cycle_ns > longest) {
            return Err(Unfit::Cycle { port: list.port.clone(), cycle: list.cycle_ns, longest });
        }
        let parts = |entry: &GateEntry| entry.duration_ns.0.div_ceil(self.interval.unwrap_or(u64::MAX));
        let count = list.entries.iter().map(parts).sum::<u64>();
        let most = self.entries.unwrap_or(1 << 16);
        if count > most.into() {
            return Err(Unfit::Entries { port: list.port.clone(), count, most });
        }
        // Equal parts, since a short remainder might hold no frame.
        let split = list.entries.iter().flat_map(|entry| {
            let whole = entry.duration_ns.0;
            let parts = parts(entry);
            (0..parts).map(move |part| GateEntry { duration_ns: Nanos((whole + part) / parts), ..*entry })
        });
        list.entries = split.collect();
        Ok(())
    }
}

impl Dialect {
    /// `library` has the server's YANG library, where alone modules of YANG 1.1 need be listed.
    pub(crate) fn of(capabilities: &[String], library: &Element) -> Result<Self, Unfit> {
        let mut revisions = BTreeMap::new();
        for (namespace, parameters) in capabilities.iter().filter_map(|capability| capability.split_once('?'))
        {
            let revision = parameters.split('&').find_map(|parameter| parameter.strip_prefix("revision="));
            revisions.insert(namespace, revision.unwrap_or_default());
        }
        let sets = library.all("yang-library").flat_map(|library| library.all("module-set"));
        for module in sets.chain(library.all("modules-state")).flat_map(|set| set.all("module")) {
            let text = |name| module.child_text(name).unwrap_or_default().trim_ascii();
            if text("conformance-type") != "import" {
                revisions.insert(text("namespace"), text("revision"));
            }
        }
        let revision = match (revisions.get(SCHED_BRIDGE), revisions.get(SCHED)) {
            (Some(_), _) => Revision::Y2023,
            (None, Some(&date)) if date < "2020" => Revision::Y2018,
            (None, Some(_)) => Revision::Y2021,
            (None, None) => return Err(Unfit::NoGates),
        };
        Ok(Self {
            revision,
            namespaces: revisions.into_keys().map(str::to_owned).collect(),
            ..Self::default()
        })
    }

    /// The top-level nodes that we write, as far as the server knows them.
    pub(crate) fn top_nodes(&self) -> Vec<Element> {
        let all = ["interfaces", "bridges", "stream-identity", "frer", "ptp"].map(Element::new);
        let is_known = |node: &Element| {
            node.name == "interfaces" || node.namespace.as_deref().is_some_and(|uri| self.has(uri))
        };
        all.into_iter().filter(is_known).collect()
    }

    /// `data` is the answer to a `<get>`.
    pub(crate) fn learn(&mut self, data: &Element) {
        (self.limits, self.port_numbers, self.filter_limits) = Default::default();
        for (name, interface) in interfaces_in(data) {
            let table = interface.child(OLD_TABLE).or(interface.at(&["bridge-port", TABLE]));
            self.limits.insert(name.to_owned(), table.map(Limits::of).unwrap_or_default());
            let number = interface.at(&["bridge-port", "port-number"]).map(|leaf| leaf.text.trim_ascii());
            self.port_numbers.extend(number.map(|number| (name.to_owned(), number.to_owned())));
        }
        let leaves = |node: &Element, names: &[&str]| {
            Element::default().with_all(names.iter().filter_map(|name| node.child(name).cloned()))
        };
        let bridge = data.at(&["bridges", "bridge"]);
        let component = bridge.and_then(|bridge| bridge.child("component"));
        self.bridge = bridge.zip(component).map(|(bridge, component)| {
            (leaves(bridge, &["name", "address", "bridge-type"]), leaves(component, &["name", "type"]))
        });
        let names = [
            "max-flow-meter-instances",
            "supported-list-max",
            "supported-cycle-max",
            "supported-interval-max",
        ];
        for container in component
            .iter()
            .flat_map(|component| component.all("flow-meters").chain(component.all("stream-gates")))
        {
            self.filter_limits.insert(container.name.to_string(), leaves(container, &names).children);
        }
    }
}

fn interfaces_in(data: &Element) -> impl Iterator<Item = (&str, &Element)> {
    let interfaces = data.all("interfaces").flat_map(|container| container.all("interface"));
    interfaces.filter_map(|interface| Some((interface.child_text("name")?, interface)))
}

/// The ports whose state is known, in the answer to a `<get>`.
pub(crate) fn ports_in(data: &Element, device: &str) -> Vec<PortStatus> {
    let status = |(name, interface): (&str, &Element)| {
        let text = |name| interface.child_text(name).map(str::trim_ascii);
        let up = match text("oper-status")? {
            "up" => true,
            "down" | "lower-layer-down" | "not-present" => false,
            _ => return None,
        };
        let mut port = PortStatus::new(format!("{device}:{name}").parse().ok()?, up);
        port.mbps = text("speed").and_then(|bits| (bits.parse::<u64>().ok()? / 1_000_000).try_into().ok());
        port.mac = text("phys-address").and_then(|address| address.parse().ok());
        Some(port)
    };
    interfaces_in(data).filter_map(status).collect()
}
