use takt_dds::Malformed;

/// Why a datagram, or an announcement in it, is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("SOME/IP-SD: {0}")]
    MalformedSomeIp(String),
    #[error("over the limit on {0}")]
    OverLimit(&'static str),
    #[error("its subnet may not join")]
    Denied,
}

pub(crate) fn at_most(count: usize, limit: usize, what: &'static str) -> Result<(), Fault> {
    (count <= limit).then_some(()).ok_or(Fault::OverLimit(what))
}
