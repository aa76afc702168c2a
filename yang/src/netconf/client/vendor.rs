//! A session with the NETCONF server of another vendor's device.

use std::collections::BTreeSet;

use takt_device::{ChangeTime, DeviceFacts, ReadBack, Tables, network_time};
use takt_model::{DeviceState, DeviceStatus, NodeKind, PortName, Profile};
use tokio::net::ToSocketAddrs;

use super::ClientError;
use super::session::{LONG_CALL, SHORT_CALL, Session};
use crate::mapping::dialect::{Comparison, Dialect, ports_in};
use crate::netconf::message::hello::CAPABILITY;
use crate::tree::Element;
use crate::{AgentState, PrivateKey, PublicKey};

const WITH_DEFAULTS: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults";

/// What a device is to run.
struct Goal {
    /// Without what it has no module for.
    tables: Tables,
    tree: Element,
    notes: Vec<&'static str>,
}

/// It stays open until it is dropped. A call that is cancelled ends it.
pub struct VendorClient {
    session: Session,
    device: String,
    dialect: Dialect,
    committed: Option<Goal>,
    prepared: Option<(Goal, Comparison)>,
    locked: Vec<&'static str>,
}

fn on(operation: &'static str, role: &'static str, store: &'static str) -> Element {
    Element::new(operation).with(Element::new(role).with(Element::new(store)))
}

impl VendorClient {
    /// Logs in with `key`, if the server's host key is one of `host_keys`. `device` is its node's name.
    pub async fn connect(
        address: impl ToSocketAddrs,
        user: &str,
        key: &PrivateKey,
        host_keys: &[PublicKey],
        device: &str,
    ) -> Result<Self, ClientError> {
        let mut session = Session::connect(address, user, key, host_keys).await?;
        let mut library = Element::default();
        for (version, node) in [("1.0", "modules-state"), ("1.1", "yang-library")] {
            if offers(&session, &format!("yang-library:{version}")) {
                library = session.read(Element::new("get"), [Element::new(node)], SHORT_CALL).await?;
            }
        }
        let dialect = Dialect::of(&session.capabilities, &library)
            .map_err(|unfit| ClientError::Connection(unfit.to_string()))?;
        if !offers(&session, "candidate") && !offers(&session, "writable-running") {
            return Err(ClientError::Connection("it offers neither :candidate nor :writable-running".into()));
        }
        Ok(Self {
            session,
            device: device.to_owned(),
            dialect,
            committed: None,
            prepared: None,
            locked: Vec::new(),
        })
    }

    /// As an agent's, for this one device. It reads the device's configuration, and compares it.
    pub async fn state(&mut self) -> Result<AgentState, ClientError> {
        let data = self.survey().await?;
        let difference = self.difference().await?;
        let (state, message) = match (&self.committed, &difference) {
            (Some(goal), None) => {
                (DeviceState::Configured, Some(goal.notes.join("; ")).filter(|notes| !notes.is_empty()))
            }
            _ => (DeviceState::Pending, difference),
        };
        let mut facts = DeviceFacts::new(
            DeviceStatus::new(self.device.clone(), state, message),
            NodeKind::Bridge,
            Profile::Generic,
        );
        // 802.1Q times the change of a gate list, and of no other table.
        facts.status.may_drop_at_change = true;
        facts.max_gate_entries = self.dialect.limits.values().filter_map(|limits| limits.entries).min();
        facts.ports = ports_in(&data, &self.device);
        Ok(AgentState {
            devices: vec![facts],
            current: state == DeviceState::Configured,
            ..AgentState::default()
        })
    }

    /// Locks the device and has it validate the change. Of its interfaces, only `ports` are touched.
    pub async fn prepare(&mut self, tables: &Tables, ports: &BTreeSet<PortName>) -> Result<(), ClientError> {
        self.abort().await?;
        loop {
            let Err(error) = self.rehearse(tables, ports).await else { return Ok(()) };
            self.abort().await?;
            match &error {
                ClientError::Refused { tag, path: Some(path), .. }
                    if tag == "unknown-element" && self.dialect.disbelieve(path) => {}
                _ => return Err(error),
            }
        }
    }

    async fn rehearse(&mut self, tables: &Tables, ports: &BTreeSet<PortName>) -> Result<(), ClientError> {
        for store in BTreeSet::from(["running", self.target()]) {
            match self.session.call(on("lock", "target", store), SHORT_CALL).await {
                Ok(_) => self.locked.push(store),
                // Some servers let only the target be locked.
                Err(ClientError::Refused { tag, .. }) if store != self.target() && tag != "lock-denied" => {}
                Err(error) => return Err(error),
            }
        }
        self.survey().await?;
        let unfit = |cause: String| {
            ClientError::Blocked(vec![DeviceStatus::new(
                self.device.clone(),
                DeviceState::Refused,
                Some(cause),
            )])
        };
        let (tables, notes) = self.dialect.fit(tables.clone()).map_err(|error| unfit(error.to_string()))?;
        let tree = self
            .dialect
            .tree(&self.device, tables.clone(), ports)
            .map_err(|error| unfit(error.to_string()))?;
        let comparison = Comparison::new(self.running().await?, tree.clone());
        let config = comparison.edit(&self.dialect, network_time());
        if !config.children.is_empty() {
            if self.target() == "candidate" {
                self.edit(config, None).await?;
                if offers(&self.session, "validate") {
                    self.session.call(on("validate", "source", "candidate"), LONG_CALL).await?;
                }
                // The edit is made again with the change time. netconfd would drop one that it has validated.
                self.session.call(Element::new("discard-changes"), SHORT_CALL).await?;
            } else if offers(&self.session, "validate:1.1") {
                self.edit(config, Some("test-only")).await?;
            }
        }
        self.prepared = Some((Goal { tables, tree, notes }, comparison));
        Ok(())
    }

    /// Sends what differs, and unlocks the device.
    pub async fn commit(&mut self, at: ChangeTime) -> Result<(), ClientError> {
        let (goal, comparison) = self
            .prepared
            .take()
            .ok_or_else(|| ClientError::refused("operation-failed", "nothing is prepared"))?;
        let config = comparison.edit(&self.dialect, at.change);
        self.committed = Some(goal);
        let outcome = async {
            if !config.children.is_empty() {
                self.edit(config, None).await?;
                if self.target() == "candidate" {
                    self.session.call(Element::new("commit"), LONG_CALL).await?;
                }
            }
            Ok(())
        };
        outcome.await.and(self.abort().await)
    }

    /// Unlocks the device, which discards what is not committed.
    pub async fn abort(&mut self) -> Result<(), ClientError> {
        self.prepared = None;
        while let Some(store) = self.locked.pop() {
            self.session.call(on("unlock", "target", store), SHORT_CALL).await?;
        }
        Ok(())
    }

    /// The committed tables if the device's configuration has them all, and otherwise where it differs.
    pub async fn read_back(&mut self) -> Result<Vec<ReadBack>, ClientError> {
        let outcome = match (self.difference().await?, &self.committed) {
            (None, Some(goal)) => Ok(goal.tables.clone()),
            (difference, _) => Err(difference.unwrap_or_else(|| "it has not been configured yet".to_owned())),
        };
        Ok(vec![ReadBack::new(self.device.clone(), outcome)])
    }

    fn target(&self) -> &'static str {
        if offers(&self.session, "candidate") { "candidate" } else { "running" }
    }

    async fn edit(&mut self, config: Element, test: Option<&str>) -> Result<(), ClientError> {
        let rollback = offers(&self.session, "rollback-on-error").then_some("rollback-on-error");
        let edit = on("edit-config", "target", self.target()).with_leaves("test-option", test);
        self.session.call(edit.with_leaves("error-option", rollback).with(config), LONG_CALL).await.map(drop)
    }

    async fn survey(&mut self) -> Result<Element, ClientError> {
        let nodes = self
            .dialect
            .top_nodes()
            .into_iter()
            .filter(|node| ["interfaces", "bridges"].contains(&&*node.name));
        let data = self.session.read(Element::new("get"), nodes, LONG_CALL).await?;
        self.dialect.learn(&data);
        Ok(data)
    }

    async fn running(&mut self) -> Result<Element, ClientError> {
        let mut call = on("get-config", "source", "running");
        // A server that trims would leave out what we have set to its default.
        let trims =
            |capability: &String| capability.contains("basic-mode=trim") && capability.contains("report-all");
        if self.session.capabilities.iter().any(trims) {
            call = call.with(Element {
                namespace: Some(WITH_DEFAULTS.into()),
                ..Element::leaf("with-defaults", "report-all")
            });
        }
        self.session.read(call, self.dialect.top_nodes(), LONG_CALL).await
    }

    async fn difference(&mut self) -> Result<Option<String>, ClientError> {
        let Some(goal) = self.committed.as_ref().map(|goal| goal.tree.clone()) else { return Ok(None) };
        let place = Comparison::new(self.running().await?, goal).difference();
        Ok(place.map(|place| format!("its configuration differs from the plan at {place}")))
    }
}

fn offers(session: &Session, name: &str) -> bool {
    session
        .capabilities
        .iter()
        .any(|capability| capability.strip_prefix(CAPABILITY).is_some_and(|rest| rest.starts_with(name)))
}
