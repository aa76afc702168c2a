//! Why another vendor's device cannot do what it is asked to.

use takt_model::{Nanos, PortName};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unfit {
    #[error("it announces no revision of ieee802-dot1q-sched")]
    NoGates,
    #[error("a redundant stream needs ieee802-dot1cb-frer, which the device lacks")]
    NoFrer,
    #[error("untagged traffic needs ieee802-dot1cb-stream-identification, which the device lacks")]
    NoIdentification,
    #[error("FRER members cross in it, and IEEE data cannot forward by ingress port")]
    MembersCross,
    #[error("{port}: the cycle of {cycle} exceeds its supported-cycle-max, {longest}")]
    Cycle { port: PortName, cycle: Nanos, longest: Nanos },
    #[error("{port}: {count} gate entries exceed its supported-list-max, {most}")]
    Entries { port: PortName, count: u64, most: u32 },
}
