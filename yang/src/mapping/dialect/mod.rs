//! One device's configuration in the words of its own NETCONF server.

mod error;
mod owned;
mod survey;

use std::collections::{BTreeMap, BTreeSet};

use takt_model::{Excess, GateList, InputError, PortName};

use self::error::Unfit;
pub(crate) use self::owned::Comparison;
pub(crate) use self::survey::{Limits, ports_in};
use crate::Configuration;
use crate::Revision;
use crate::mapping::revision::{self, TABLE, interfaces_of};
use crate::tree::Element;
use crate::tree::modules::{self, BRIDGE, FRER, IDENTIFICATION, PSFP_BRIDGE, PTP};
use takt_device::{StreamFunctions, Tables};

/// A device's tables as XML for its own server or agent: its interfaces are named without the node.
pub fn export(device: &str, tables: &Tables, revision: Revision) -> Result<String, InputError> {
    let mut tree = local_tree(device, tables.clone())?;
    revision::downgrade(&mut tree, revision);
    Ok(if tree.children.is_empty() { "<config/>\n".to_owned() } else { tree.children_to_indented_xml() })
}

fn local_tree(device: &str, tables: Tables) -> Result<Element, InputError> {
    let mut tree = Configuration::new([(device.to_owned(), tables)].into())?.to_tree();
    let shorten = |leaf: &mut Element| {
        // A port's own name with a colon would be read as another device's.
        if let Some((_, port)) = leaf.text.split_once(':').filter(|(_, port)| !port.contains(':')) {
            leaf.text = port.to_owned();
        }
    };
    tree.visit(&mut |node| match &*node.name {
        "interface" | "port-number" => node.child_mut("name").into_iter().for_each(shorten),
        name if modules::is_interface_reference(name) => shorten(node),
        _ => {}
    });
    Ok(tree)
}

/// What a server has said of itself.
#[derive(Default)]
pub(crate) struct Dialect {
    pub revision: Revision,
    /// Of the modules that it implements.
    namespaces: BTreeSet<String>,
    /// Its bridge's and its component's keys and types, if it has a bridge.
    bridge: Option<(Element, Element)>,
    /// The rest is by the names of interfaces.
    port_numbers: BTreeMap<String, String>,
    pub limits: BTreeMap<String, Limits>,
    /// The limits of its 802.1Qci tables, by the names of their containers.
    filter_limits: BTreeMap<String, Vec<Element>>,
}

impl Dialect {
    fn has(&self, namespace: &str) -> bool {
        self.namespaces.contains(namespace)
    }

    /// Gives up on an optional module of which the server does not know the node at `path`, as netconfd
    /// does not know those of 802.1Qci. Returns whether it was one.
    pub(crate) fn disbelieve(&mut self, path: &str) -> bool {
        let optional = [
            ("stream-gates", PSFP_BRIDGE),
            ("stream-filters", PSFP_BRIDGE),
            ("flow-meters", PSFP_BRIDGE),
            ("ptp/", PTP),
        ];
        optional.iter().any(|(node, module)| path.contains(node) && self.namespaces.remove(*module))
    }

    /// `tables` without what the device has no module for, and a note of each such loss.
    pub(crate) fn fit(&self, mut tables: Tables) -> Result<(Tables, Vec<&'static str>), Unfit> {
        let needs_frer = |stream: &StreamFunctions| {
            stream.generate
                || !stream.recover.is_empty()
                || stream.decode.is_empty() != stream.encode.is_empty()
        };
        if !self.has(FRER) && tables.streams.iter().any(needs_frer) {
            return Err(Unfit::NoFrer);
        }
        if !self.has(IDENTIFICATION)
            && tables.streams.iter().any(|stream| stream.tag.len() + stream.restore.len() > 0)
        {
            return Err(Unfit::NoIdentification);
        }
        if tables.forwarding.iter().any(|entry| entry.ingress.is_some()) {
            return Err(Unfit::MembersCross);
        }
        let mut notes = Vec::new();
        if !self.has(BRIDGE) && !tables.vlans.is_empty() {
            notes.push("it lacks ieee802-dot1q-bridge, so VLANs and forwarding must be set by hand");
            tables.vlans = Vec::new();
            tables.forwarding = Vec::new();
        }
        if !(self.has(PSFP_BRIDGE) && self.has(IDENTIFICATION))
            && tables.streams.iter().any(|stream| stream.filter.is_some())
        {
            notes.push("it does not take the data of ieee802-dot1q-psfp-bridge, so it polices no talker");
            tables.streams.iter_mut().for_each(|stream| stream.filter = None);
        }
        // Only our own module can say otherwise.
        for filter in tables.streams.iter_mut().filter_map(|stream| stream.filter.as_mut()) {
            filter.excess = Excess::Drop;
        }
        if !self.has(PTP) && tables.clock.take().is_some() {
            notes.push("it does not take the data of ieee1588-ptp-tt, so its clock must be set up by hand");
        }
        if !self.has(FRER) {
            tables.streams.iter_mut().for_each(|stream| (stream.decode, stream.encode) = Default::default());
        }
        tables.streams.retain(|_| self.has(IDENTIFICATION));
        tables.gate_lists.iter_mut().try_for_each(|list| self.fit_list(list))?;
        Ok((tables, notes))
    }

    fn fit_list(&self, list: &mut GateList) -> Result<(), Unfit> {
        let limits = self.limits.get(list.port.port()).copied().unwrap_or_default();
        limits.fit(list)
    }

    /// The tree for tables that [fit](Self::fit), still in the newest revision. The gates of those
    /// `ports` that have no list are off.
    pub(crate) fn tree(
        &self,
        device: &str,
        tables: Tables,
        ports: &BTreeSet<PortName>,
    ) -> Result<Element, InputError> {
        let mut tree = local_tree(device, tables)?;
        let numbers = self.renumbering(tree.take("agent"));
        if tree.child("interfaces").is_none() {
            tree.children.insert(0, Element::new("interfaces"));
        }
        let listed: BTreeSet<_> = interfaces_of(&mut tree)
            .filter_map(|entry| entry.child_text("name").map(str::to_owned))
            .collect();
        let idle = ports
            .iter()
            .map(PortName::port)
            .filter(|name| !listed.contains(*name) && self.limits.contains_key(*name));
        let idle = idle.map(|name| {
            let table = Element::new(TABLE).with_leaf("gate-enabled", false);
            Element::new("interface").with_leaf("name", name).with(Element::new("bridge-port").with(table))
        });
        tree.child_mut("interfaces")
            .into_iter()
            .for_each(|interfaces| interfaces.children.extend(idle.clone()));
        interfaces_of(&mut tree).for_each(|interface| self.adapt_interface(interface));
        // What the device's revision cannot hold would be missed whenever it is read back.
        revision::downgrade(&mut tree, self.revision);
        interfaces_of(&mut tree).for_each(|interface| _ = revision::move_to_bridge_port(interface));
        tree.children
            .retain(|node| !node.children.is_empty() && (node.name != "bridges" || self.has(BRIDGE)));
        if let Some(bridges) = tree.child_mut("bridges") {
            bridges.visit(&mut |node| self.adapt_bridge(node, &numbers));
        }
        Ok(tree)
    }

    /// From the numbers in our port maps to the device's. Where it tells none, ours stand.
    fn renumbering(&self, supplement: Option<Element>) -> BTreeMap<String, String> {
        let entries = supplement
            .iter()
            .filter_map(|agent| agent.child("device"))
            .flat_map(|device| device.all("port-number"));
        let made_up =
            entries.filter_map(|entry| Some((entry.child_text("number")?, entry.child_text("name")?)));
        let ours = self.port_numbers.keys().map(|name| (name.as_str(), name.as_str())).chain(made_up);
        ours.filter_map(|(number, name)| Some((number.to_owned(), self.port_numbers.get(name)?.clone())))
            .collect()
    }

    fn adapt_interface(&self, interface: &mut Element) {
        let known = interface.child_text("name").and_then(|name| self.limits.get(name)).copied();
        if known.is_some() {
            interface.take("type");
        }
        let Some(port) = interface.child_mut("bridge-port") else { return };
        if self.bridge.is_some() || !self.has(BRIDGE) {
            port.children.retain(|child| child.name == TABLE);
        }
        if let Some((table, limits)) = port.child_mut(TABLE).zip(known) {
            table.children.retain(|child| !limits.is_reported(&child.name));
            if table.child("admin-control-list").is_none() {
                // The cycle of gates that are off means nothing.
                table.children.retain(|child| child.name != "admin-cycle-time" || !limits.has_cycle);
            }
        }
    }

    fn adapt_bridge(&self, node: &mut Element, numbers: &BTreeMap<String, String>) {
        let own = match (&*node.name, &self.bridge) {
            ("bridge", Some((bridge, _))) => &bridge.children[..],
            ("component", Some((_, component))) => &component.children[..],
            (name, _) => self.filter_limits.get(name).map_or(&[][..], Vec::as_slice),
        };
        own.iter().for_each(|leaf| node.set(leaf.clone()));
        if let Some(number) = numbers.get(&node.text).filter(|_| node.name == "port-ref") {
            node.text.clone_from(number);
        }
    }
}
