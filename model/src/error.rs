/// Bad input: where it is, and what is wrong with it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
#[non_exhaustive]
pub struct InputError {
    /// A path such as `streams[2].period_ns`, after the file's name where there is one.
    pub place: String,
    /// What is wrong there, in words for the user.
    pub cause: String,
}

impl InputError {
    /// It is shown as `place: cause`.
    pub fn new(place: impl Into<String>, cause: impl Into<String>) -> Self {
        Self { place: place.into(), cause: cause.into() }
    }

    /// The same fault, seen from the object that holds its place.
    #[must_use]
    pub fn within(self, parent: &str) -> Self {
        Self::new(format!("{parent}.{}", self.place), self.cause)
    }

    /// The same fault, with the name of its file in front.
    #[must_use]
    pub fn in_file(self, file: &std::path::Path) -> Self {
        Self::new(format!("{}: {}", file.display(), self.place), self.cause)
    }
}
