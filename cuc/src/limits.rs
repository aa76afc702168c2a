//! The most that the CUC holds. `docs/discovery.md` lists them.

pub(crate) const PARTICIPANTS: usize = 4_096;
pub(crate) const ENDPOINTS: usize = 65_536;
/// Announcements, reassembly, and the record of who knows whom.
pub(crate) const DISCOVERY_BYTES: usize = 512 << 20;
/// One address may take this part of those three.
pub(crate) const ADDRESS_SHARE: usize = 4;
pub(crate) const ENDPOINTS_OF_PARTICIPANT: usize = 2_048;
/// From one address.
pub(crate) const ENDPOINTS_ON_TOPIC: usize = 1_024;
pub(crate) const ANNOUNCEMENT_BYTES: usize = takt_dds::ReliableReader::SAMPLE_BYTES as usize;
/// Announcements of which only some fragments have come, outside the reliable protocol.
pub(crate) const REASSEMBLIES: usize = 256;
pub(crate) const TOPIC_BYTES: usize = 256;
pub(crate) const LOCATORS: usize = 16;
pub(crate) const PARTITIONS: usize = 64;
pub(crate) const PARTITION_BYTES: usize = 256;
/// Requests for types that one client has yet to answer.
pub(crate) const TYPE_REQUESTS: usize = 1_024;
pub(crate) const TYPE_REQUEST_BYTES: usize = 4 << 10;
/// Changes that a client has not acknowledged.
pub(crate) const BACKLOG: usize = 2 * ENDPOINTS;
pub(crate) const LEASE: std::time::Duration = std::time::Duration::from_secs(3600);
/// From one participant, or from the unknown ones of one address.
pub(crate) const FRAMES_A_SECOND: u32 = 2_000;
/// SOME/IP offers, and as many subscriptions.
pub(crate) const SOMEIP_ENTRIES: usize = 16_384;
/// With a period and a size, and as many without.
pub(crate) const FLOWS: usize = 65_536;
/// Writers and services that are measured, each to one address, and as many hosts.
pub(crate) const SERIES: usize = 16_384;
/// What counted excess may add to each period of a stream.
pub(crate) const SPARE_FRAMES: u32 = 32;
pub(crate) const UNMATCHED: usize = 16_384;
pub(crate) const RULES: usize = 4_096;
pub(crate) const FLOW_INFO_BYTES: usize = 32 << 20;
