use crate::w2rp::SettingsError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option, a topic or a QoS policy cannot be used.
    #[error("{place}: {cause}")]
    Invalid { place: &'static str, cause: String },
    #[error("the sample has {bytes} bytes, and its topic declares at most {declared}")]
    TooLarge { bytes: usize, declared: usize },
    #[error("the sample has no form in CDR: {0}")]
    Encode(String),
    /// The sample stays in the history, so a reliable reader still gets it.
    #[error("the thread woke too late for {0} releases in a row; give it a real-time priority")]
    MissedWindows(u32),
    #[error("cannot {what}: {cause}")]
    Io { what: String, cause: std::io::Error },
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
