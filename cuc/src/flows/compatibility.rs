//! Whether the stacks will match a writer and a reader.

use takt_dds::Strictness;

use crate::announcements::{Kind, Participant};
use crate::events::{Endpoint, Source};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error("different DDS domains: the writer is in {0}, and the reader in {1}")]
    Domains(String, String),
    #[error("they never meet: one finds its peers through a discovery server, and the other does not")]
    Discovery,
    #[error("different types: the writer has {0}, and the reader {1}")]
    Types(String, String),
    #[error("different definitions of type {0}")]
    Definitions(String),
    #[error("only one of them has a key")]
    Keys,
    #[error("incompatible QoS: the writer does not offer the {0} that the reader requests")]
    Qos(String),
    #[error("no common partition: the writer is in {0}, and the reader in {1}")]
    Partitions(String, String),
    #[error("no acknowledgement of the subscription has been heard")]
    Unanswered,
    #[error("the server has refused the subscription")]
    Refused,
}

/// Returns the partition names that match one of the other side, the reader's first.
pub(super) fn check<'a>(writer: &'a Endpoint, reader: &'a Endpoint) -> Result<Vec<&'a str>, Mismatch> {
    let offer = &*writer.data;
    let request = &*reader.data;
    let stacks = [&*writer.participant, &*reader.participant];
    if !stacks[0].shares_domain_with(stacks[1]) {
        return Err(Mismatch::Domains(domain_of(stacks[0]), domain_of(stacks[1])));
    }
    let is_mixed =
        stacks.iter().any(|one| one.needs_a_server()) && stacks.iter().any(|one| one.kind == Kind::Peer);
    if is_mixed && [writer.source, reader.source].contains(&Source::Heard) {
        return Err(Mismatch::Discovery);
    }
    let are_fast_dds = stacks.iter().all(|stack| stack.is_fast_dds());
    match offer.type_hash.zip(request.type_hash).map(|(a, b)| a == b) {
        Some(true) => {}
        _ if offer.type_name != request.type_name => {
            return Err(Mismatch::Types(offer.type_name.clone(), request.type_name.clone()));
        }
        // Cyclone accepts a type that can be assigned to the reader's, which a hash does not show.
        Some(false) if stacks.iter().any(|stack| stack.is_fast_dds()) => {
            return Err(Mismatch::Definitions(offer.type_name.clone()));
        }
        _ => {}
    }
    if offer.guid.entity.is_keyed() != request.guid.entity.is_keyed() {
        return Err(Mismatch::Keys);
    }
    let strictness = if are_fast_dds { Strictness::FastDds } else { Strictness::Standard };
    let shortfalls: Vec<&str> = offer.qos.shortfalls(&request.qos, strictness).collect();
    if !shortfalls.is_empty() {
        return Err(Mismatch::Qos(shortfalls.join(" and ")));
    }
    let offered = &offer.qos.partitions;
    let requested = &request.qos.partitions;
    // Each stack judges for itself, and both must agree.
    let [shared, as_the_reader_sees] = stacks.map(|stack| stack.shared_partitions(offered, requested));
    if shared.is_empty() || as_the_reader_sees.is_empty() {
        return Err(Mismatch::Partitions(listed(offered), listed(requested)));
    }
    Ok(shared)
}

fn listed(partitions: &[String]) -> String {
    const SHOWN: usize = 4;
    match partitions.len() {
        0 => "the default one".to_owned(),
        1..=SHOWN => format!("{partitions:?}"),
        all => format!("{:?} and {} more", &partitions[..SHOWN], all - SHOWN),
    }
}

fn domain_of(participant: &Participant) -> String {
    let id = match (participant.dds_domain, participant.domain) {
        (Some(id), Some(_)) => id.to_string(),
        (Some(id), None) => format!("{id} (by its ports)"),
        (None, _) => "any".to_owned(),
    };
    if participant.domain_tag.is_empty() { id } else { format!("{id} with tag {:?}", participant.domain_tag) }
}
