//! How a super client is shown a reader to which it must not send yet.
//!
//! A super client hears of every reader, so a writer that it creates later would send at once. With network
//! first it is therefore told that the reader is in another partition. That is the *veil*: tools list the
//! reader, and no writer matches it. Partitions may change, so the true announcement can follow at any time.

use takt_dds::{EndpointData, ParticipantData};

pub(super) const PARTITION: &str = "takt.network-first";

/// A writer in a partition such as `*` matches a veiled reader too.
pub(super) fn is_seen_through(participant: &ParticipantData, writer: &EndpointData) -> bool {
    !participant.shared_partitions(&writer.qos.partitions, &[PARTITION.to_owned()]).is_empty()
}
