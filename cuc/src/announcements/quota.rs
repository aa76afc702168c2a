//! How much of the tables each address takes, so that one faulty host leaves room for the rest.

use std::collections::HashMap;
use std::net::IpAddr;

use crate::fault::{Fault, at_most};
use crate::limits;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub(crate) participants: usize,
    pub(crate) endpoints: usize,
    pub(crate) bytes: usize,
}

impl Usage {
    pub(crate) fn bytes(bytes: usize) -> Self {
        Self { bytes, ..Self::default() }
    }

    fn replace(&mut self, old: Self, new: Self) {
        self.participants = self.participants + new.participants - old.participants;
        self.endpoints = self.endpoints + new.endpoints - old.endpoints;
        self.bytes = self.bytes + new.bytes - old.bytes;
    }

    fn check(mut self, more: Self, share: usize) -> Result<(), Fault> {
        self.replace(Self::default(), more);
        at_most(self.participants, limits::PARTICIPANTS / share, "participants")?;
        at_most(self.endpoints, limits::ENDPOINTS / share, "endpoints")?;
        at_most(self.bytes, limits::DISCOVERY_BYTES / share, "the memory for discovery")
    }
}

#[derive(Default)]
pub(crate) struct Quotas {
    total: Usage,
    by_address: HashMap<IpAddr, Usage>,
    on_topic: HashMap<(IpAddr, String), usize>,
}

impl Quotas {
    pub(crate) fn check(&self, address: IpAddr, more: Usage) -> Result<(), Fault> {
        self.total.check(more, 1)?;
        self.by_address.get(&address).copied().unwrap_or_default().check(more, limits::ADDRESS_SHARE)
    }

    /// Replaces what one participant was `charged`.
    pub(crate) fn charge(&mut self, address: IpAddr, charged: &mut Usage, new: Usage) {
        let old = std::mem::replace(charged, new);
        let own = self.by_address.entry(address).or_default();
        self.total.replace(old, new);
        own.replace(old, new);
        if *own == Usage::default() {
            self.by_address.remove(&address);
        }
    }

    /// For a participant that has `endpoints` already. The pairs on a topic grow with the square of its
    /// endpoints, so those have a limit of their own.
    pub(crate) fn add_endpoint(
        &mut self,
        address: IpAddr,
        topic: &str,
        endpoints: usize,
    ) -> Result<(), Fault> {
        at_most(endpoints + 1, limits::ENDPOINTS_OF_PARTICIPANT, "a participant's endpoints")?;
        self.check(address, Usage { endpoints: 1, ..Usage::default() })?;
        let count = self.on_topic.entry((address, topic.to_owned())).or_default();
        at_most(*count + 1, limits::ENDPOINTS_ON_TOPIC, "a topic's endpoints")?;
        *count += 1;
        Ok(())
    }

    pub(crate) fn remove_endpoint(&mut self, address: IpAddr, topic: &str) {
        let key = (address, topic.to_owned());
        if let Some(count @ 2..) = self.on_topic.remove(&key) {
            self.on_topic.insert(key, count - 1);
        }
    }
}
