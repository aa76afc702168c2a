//! The most that a participant holds. `docs/endpoint.md` lists them.

pub(super) const SERVERS: usize = 16;
pub(super) const OWN_ENDPOINTS: usize = 1_024;
pub(super) const PARTICIPANTS: usize = 1_024;
pub(super) const ENDPOINTS: usize = 16_384;
pub(super) const FLOWS: usize = 16_384;
/// Of one writer or reader.
pub(super) const MATCHES: usize = 256;
/// Changes that a peer has not acknowledged.
pub(super) const BACKLOG: usize = 4 * FLOWS;
pub(super) const LEASE: std::time::Duration = std::time::Duration::from_secs(3_600);
pub(super) const NAME_BYTES: usize = 256;
pub(super) const PARTITIONS: usize = 64;
pub(super) const SAMPLE_BYTES: usize = 64 << 20;
pub(super) const HISTORY_SAMPLES: usize = 65_536;
pub(super) const HISTORY_BYTES: usize = 1 << 30;
/// Of a reader, for samples that are incomplete or wait for an earlier one. It holds four at least.
pub(super) const REASSEMBLY_BYTES: usize = 16 << 20;
