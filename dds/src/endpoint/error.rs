use crate::w2rp::SettingsError;

/// Why a participant, a writer or a reader cannot be made, or a sample is not sent.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option, a topic or a QoS policy cannot be used.
    #[error("{place}: {cause}")]
    Invalid {
        /// The option, policy or environment variable.
        place: &'static str,
        /// What is wrong with it, in words for the user.
        cause: String,
    },
    /// The serialized sample is larger than its topic allows. Nothing is sent or stored.
    #[error("the sample has {bytes} bytes, and its topic declares at most {declared}")]
    TooLarge {
        /// Its size, with the header of four bytes.
        bytes: usize,
        /// The `max_bytes` of [`Topic::new`](super::Topic::new).
        declared: usize,
    },
    /// The sample's `Serialize` has failed, or needs what CDR cannot express. Nothing is sent or stored.
    #[error("the sample has no form in CDR: {0}")]
    Encode(String),
    /// The sample stays in the history, so a reliable reader still gets it.
    #[error("the thread woke too late for {0} releases in a row; give it a real-time priority")]
    MissedWindows(u32),
    /// The system has refused a socket, a thread or the like.
    #[error("cannot {what}: {cause}")]
    Io {
        /// What was tried, such as `open a socket`.
        what: String,
        /// The system's answer.
        cause: std::io::Error,
    },
}

impl Error {
    pub(super) fn invalid(place: &'static str, cause: impl Into<String>) -> Self {
        Self::Invalid { place, cause: cause.into() }
    }

    pub(crate) fn w2rp(cause: SettingsError) -> Self {
        Self::invalid("W2RP", cause.to_string())
    }

    pub(super) fn io<E: Into<std::io::Error>>(what: impl Into<String>) -> impl FnOnce(E) -> Self {
        |cause| Self::Io { what: what.into(), cause: cause.into() }
    }
}

pub(super) fn within<T: PartialOrd + std::fmt::Debug>(
    place: &'static str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> Result<(), Error> {
    let cause = || format!("must be from {:?} to {:?}, not {value:?}", range.start(), range.end());
    range.contains(&value).then_some(()).ok_or_else(|| Error::invalid(place, cause()))
}
