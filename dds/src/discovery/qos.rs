use std::time::Duration;

use super::Role;
use crate::Malformed;
use crate::wire::cdr::{Input, Output};

const PID_RELIABILITY: u16 = 0x001a;
const PID_LIVELINESS: u16 = 0x001b;
const PID_DURABILITY: u16 = 0x001d;
const PID_OWNERSHIP: u16 = 0x001f;
const PID_PRESENTATION: u16 = 0x0021;
const PID_DEADLINE: u16 = 0x0023;
const PID_DESTINATION_ORDER: u16 = 0x0025;
const PID_LATENCY_BUDGET: u16 = 0x0027;
pub(super) const PID_PARTITION: u16 = 0x0029;
const PID_USER_DATA: u16 = 0x002c;
const PID_TRANSPORT_PRIORITY: u16 = 0x0049;
const PID_DATA_REPRESENTATION: u16 = 0x0073;
const XCDR1: u16 = 0;
const BEST_EFFORT: u32 = 1;
const RELIABLE: u32 = 2;
const DEFAULT_BLOCKING_TIME: Duration = Duration::from_millis(100);

/// The policies that decide whether two endpoints match, and what they need of the network.
/// An infinite duration is `Duration::MAX`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Qos {
    /// Whether lost samples are repaired. By default a writer is reliable, and a reader is not.
    pub reliable: bool,
    /// The longest gap between two samples of an instance; infinite by default.
    pub deadline: Duration,
    /// The delay from writer to reader that is acceptable; zero by default.
    pub latency_budget: Duration,
    /// A writer's priority, whose meaning DDS leaves to the transport; 0 by default.
    pub transport_priority: i32,
    /// Names or patterns. An empty list stands for the default partition.
    pub partitions: Vec<String>,
    /// The application's own bytes. The `tsn.*` hints travel here.
    pub user_data: Vec<u8>,
    // The kinds of these are numbered from the weakest promise to the strongest.
    pub(crate) durability: u32,
    liveliness: u32,
    liveliness_lease: Duration,
    ownership: u32,
    destination_order: u32,
    /// The scope, and whether access is coherent and ordered.
    presentation: (u32, [bool; 2]),
    /// A writer uses the first, and a reader accepts any.
    representations: Vec<u16>,
}

/// Which policies a stack compares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strictness {
    /// Fast DDS delivers whatever the latency budget, destination order and presentation say.
    FastDds,
    /// All that the DDS standard compares.
    Standard,
}

impl Qos {
    pub(super) fn default_for(role: Role) -> Self {
        Self {
            reliable: role == Role::Writer,
            deadline: Duration::MAX,
            latency_budget: Duration::ZERO,
            transport_priority: 0,
            partitions: Vec::new(),
            user_data: Vec::new(),
            durability: 0,
            liveliness: 0,
            liveliness_lease: Duration::MAX,
            ownership: 0,
            destination_order: 0,
            presentation: (0, [false; 2]),
            representations: vec![XCDR1],
        }
    }

    /// Whether its durability is more than volatile, so that a late reader gets earlier samples.
    pub fn is_durable(&self) -> bool {
        self.durability > 0
    }

    /// The policies in which this offer of a writer falls short of a reader's request. Partitions are
    /// no part of the comparison.
    pub fn shortfalls(
        &self,
        request: &Self,
        strictness: Strictness,
    ) -> impl Iterator<Item = &'static str> + use<> {
        let lax = strictness == Strictness::FastDds;
        let ((scope, access), (wanted_scope, wanted_access)) = (self.presentation, request.presentation);
        let presents =
            scope >= wanted_scope && access[0] >= wanted_access[0] && access[1] >= wanted_access[1];
        let is_lively =
            self.liveliness >= request.liveliness && self.liveliness_lease <= request.liveliness_lease;
        let policies = [
            ("reliability", self.reliable >= request.reliable),
            ("durability", self.durability >= request.durability),
            ("deadline", self.deadline <= request.deadline),
            ("liveliness", is_lively),
            ("ownership", self.ownership == request.ownership),
            ("data representation", request.representations.contains(&self.representations[0])),
            ("latency budget", lax || self.latency_budget <= request.latency_budget),
            ("destination order", lax || self.destination_order >= request.destination_order),
            ("presentation", lax || presents),
        ];
        policies.into_iter().filter(|(_, is_met)| !is_met).map(|(policy, _)| policy)
    }

    pub(super) fn read_policy(&mut self, id: u16, value: &mut Input) -> Result<(), Malformed> {
        match id {
            PID_RELIABILITY => self.reliable = value.u32()? >= RELIABLE,
            PID_LIVELINESS => (self.liveliness, self.liveliness_lease) = (value.u32()?, value.duration()?),
            PID_DURABILITY => self.durability = value.u32()?,
            PID_OWNERSHIP => self.ownership = value.u32()?,
            PID_DEADLINE => self.deadline = value.duration()?,
            PID_LATENCY_BUDGET => self.latency_budget = value.duration()?,
            PID_PARTITION => self.partitions = value.sequence(Input::string)?,
            PID_USER_DATA => self.user_data = value.octets()?.to_vec(),
            PID_TRANSPORT_PRIORITY => self.transport_priority = value.u32()?.cast_signed(),
            PID_DESTINATION_ORDER => self.destination_order = value.u32()?,
            PID_PRESENTATION => self.presentation = (value.u32()?, value.array()?.map(|flag| flag != 0)),
            PID_DATA_REPRESENTATION => {
                self.representations = value.sequence(Input::u16)?;
                self.representations.resize(self.representations.len().max(1), XCDR1);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn write(&self, out: &mut Output) {
        out.parameter(PID_RELIABILITY, |out| {
            out.u32(if self.reliable { RELIABLE } else { BEST_EFFORT });
            out.duration(DEFAULT_BLOCKING_TIME);
        });
        out.parameter(PID_LIVELINESS, |out| {
            out.u32(self.liveliness);
            out.duration(self.liveliness_lease);
        });
        out.parameter(PID_DURABILITY, |out| out.u32(self.durability));
        out.parameter(PID_OWNERSHIP, |out| out.u32(self.ownership));
        out.parameter(PID_DEADLINE, |out| out.duration(self.deadline));
        out.parameter(PID_LATENCY_BUDGET, |out| out.duration(self.latency_budget));
        out.parameter(PID_PARTITION, |out| {
            out.u32(self.partitions.len() as u32);
            self.partitions.iter().for_each(|name| out.string(name));
        });
        out.parameter(PID_USER_DATA, |out| out.octets(&self.user_data));
        out.parameter(PID_TRANSPORT_PRIORITY, |out| out.u32(self.transport_priority.cast_unsigned()));
        out.parameter(PID_DESTINATION_ORDER, |out| out.u32(self.destination_order));
        out.parameter(PID_PRESENTATION, |out| {
            out.u32(self.presentation.0);
            out.put(&self.presentation.1.map(u8::from));
        });
        out.parameter(PID_DATA_REPRESENTATION, |out| {
            out.u32(self.representations.len() as u32);
            self.representations.iter().for_each(|&id| out.u16(id));
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offer_must_be_as_strong_as_the_request() {
        let plain = Qos::default_for(Role::Reader);
        let lacks =
            |offer: &Qos, request: &Qos, strictness| Vec::from_iter(offer.shortfalls(request, strictness));
        let stronger = [
            ("reliability", true, Qos { reliable: true, ..plain.clone() }),
            ("durability", true, Qos { durability: 1, ..plain.clone() }),
            ("deadline", true, Qos { deadline: Duration::from_secs(1), ..plain.clone() }),
            ("liveliness", true, Qos { liveliness: 2, ..plain.clone() }),
            ("liveliness", true, Qos { liveliness_lease: Duration::from_secs(1), ..plain.clone() }),
            ("destination order", false, Qos { destination_order: 1, ..plain.clone() }),
            ("presentation", false, Qos { presentation: (0, [false, true]), ..plain.clone() }),
        ];
        for (policy, counts_in_fast_dds, strong) in stronger {
            assert!(
                [&plain, &strong]
                    .iter()
                    .all(|request| lacks(&strong, request, Strictness::Standard).is_empty())
            );
            assert_eq!(lacks(&plain, &strong, Strictness::Standard), [policy]);
            assert_eq!(
                lacks(&plain, &strong, Strictness::FastDds).len(),
                counts_in_fast_dds.into(),
                "{policy}"
            );
        }
        let other = Qos { ownership: 1, representations: vec![2, XCDR1], ..plain.clone() };
        assert_eq!(lacks(&other, &plain, Strictness::FastDds), ["ownership", "data representation"]);
        assert_eq!(lacks(&plain, &other, Strictness::FastDds), ["ownership"]);
        let slow = Qos { latency_budget: Duration::from_secs(1), ..plain.clone() };
        assert_eq!(lacks(&slow, &plain, Strictness::Standard), ["latency budget"]);
        assert!(lacks(&slow, &plain, Strictness::FastDds).is_empty());
    }
}
