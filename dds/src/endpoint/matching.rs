//! Whether two endpoints exchange samples, and where.

use std::net::{IpAddr, SocketAddr};

use super::limits;
use crate::w2rp::Pace;
use crate::{EndpointData, Guid, ParticipantData, Role, Schedule, Strictness};

/// The other end of a flow.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Match {
    pub(crate) guid: Guid,
    /// Tells it from an earlier endpoint with the same GUID, whose sequence numbers mean nothing to it.
    pub(crate) life: u64,
    pub(crate) address: SocketAddr,
    /// Whether the two run the reliable protocol.
    pub(crate) is_reliable: bool,
    /// Whether the reader wants what was written before it came.
    pub(crate) wants_history: bool,
    /// Whether the writer offers that even to a reader that does not.
    pub(crate) pushes_history: bool,
    pub(crate) is_takt: bool,
    pub(crate) is_fast_dds: bool,
    pub(crate) schedule: Option<Schedule>,
    /// Given if the writer uses W2RP. For a writer, `None` then keeps it silent.
    pub(crate) pace: Option<Pace>,
}

impl Match {
    /// A reliable, volatile endpoint of this library, without a stream.
    pub(crate) fn of_takt(guid: Guid, address: SocketAddr) -> Self {
        let is_reliable = true;
        let is_takt = true;
        let is_fast_dds = true;
        Self {
            guid,
            life: 0,
            address,
            is_reliable,
            wants_history: false,
            pushes_history: false,
            is_takt,
            is_fast_dds,
            schedule: None,
            pace: None,
        }
    }

    pub(crate) fn identity(&self) -> (Guid, u64) {
        (self.guid, self.life)
    }
}

/// Why another endpoint on the topic is no match.
#[derive(Debug, thiserror::Error)]
pub(super) enum Mismatch {
    #[error("its type is {0}")]
    Type(String),
    #[error("only one of the two has a key")]
    Key,
    #[error("the writer does not offer the {} that the reader requests", .0.join(" and "))]
    Qos(Vec<&'static str>),
    #[error("they have no common partition")]
    Partitions,
    #[error("it announces no UDP address of this IP version")]
    NoAddress,
    #[error("{} others are matched already", limits::MATCHES)]
    TooMany,
}

/// The two have one topic, and opposite roles.
pub(super) fn judge(
    (own, own_participant): (&EndpointData, &ParticipantData),
    (other, participant): (&EndpointData, &ParticipantData),
    life: u64,
    own_address: IpAddr,
) -> Result<Match, Mismatch> {
    let (writer, reader) = if own.role == Role::Writer { (own, other) } else { (other, own) };
    if writer.type_name != reader.type_name {
        return Err(Mismatch::Type(other.type_name.clone()));
    }
    if writer.guid.entity.is_keyed() != reader.guid.entity.is_keyed() {
        return Err(Mismatch::Key);
    }
    let strictness = if participant.is_fast_dds() { Strictness::FastDds } else { Strictness::Standard };
    let shortfalls: Vec<_> = writer.qos.shortfalls(&reader.qos, strictness).collect();
    if !shortfalls.is_empty() {
        return Err(Mismatch::Qos(shortfalls));
    }
    let are_apart = |stack: &ParticipantData| {
        stack.shared_partitions(&writer.qos.partitions, &reader.qos.partitions).is_empty()
    };
    if are_apart(own_participant) || are_apart(participant) {
        return Err(Mismatch::Partitions);
    }
    let has_own = !other.unicast.is_empty() || !other.multicast.is_empty();
    let [unicast, multicast] = match has_own {
        true => [&other.unicast, &other.multicast],
        false => [&participant.default_unicast, &participant.default_multicast],
    };
    let address = nearest(unicast, own_address).or(nearest(multicast, own_address));
    Ok(Match {
        guid: other.guid,
        life,
        address: address.ok_or(Mismatch::NoAddress)?,
        is_reliable: reader.qos.reliable,
        wants_history: reader.qos.durability > 0,
        // Fast DDS and Takt look at the reader's durability; Cyclone leaves that to the reader.
        pushes_history: writer.qos.durability > 0 && !participant.is_fast_dds(),
        is_takt: participant.is_takt(),
        is_fast_dds: participant.is_fast_dds(),
        schedule: None,
        pace: Pace::from_hints(&writer.qos.user_data, writer.qos.deadline),
    })
}

/// The one that has the longest prefix in common with `own`.
pub(super) fn nearest(locators: &[SocketAddr], own: IpAddr) -> Option<SocketAddr> {
    let distance = |other: IpAddr| match (own, other) {
        (IpAddr::V4(a), IpAddr::V4(b)) => Some(u128::from(a.to_bits() ^ b.to_bits())),
        (IpAddr::V6(a), IpAddr::V6(b)) => Some(a.to_bits() ^ b.to_bits()),
        _ => None,
    };
    let ranked = locators.iter().filter_map(|&locator| {
        Some(((locator.ip().is_loopback() != own.is_loopback(), distance(locator.ip())?), locator))
    });
    ranked.min_by_key(|&(rank, _)| rank).map(|(_, locator)| locator)
}
