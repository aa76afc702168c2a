/// Why bytes are not valid RTPS.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// The datagram does not start with `RTPS`.
    #[error("not an RTPS message")]
    NotRtps,
    /// Its major and minor version. Only major version 2 is read.
    #[error("RTPS version {0}.{1} is not supported")]
    Version(u8, u8),
    /// The bytes end within the part that is named.
    #[error("{0} is cut short")]
    Truncated(&'static str),
    /// The part that is named has a value that it must not have.
    #[error("{0} is not valid")]
    Invalid(&'static str),
    /// An announcement lacks the part that is named.
    #[error("{0} is missing")]
    Missing(&'static str),
}
