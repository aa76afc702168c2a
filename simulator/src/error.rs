use takt_model::InputError;

/// Bad input, by the argument that holds it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The scenario is not valid.
    #[error("scenario: {0}")]
    Scenario(InputError),
    /// The plan is not sound, or does not suit the scenario.
    #[error("plan: {0}")]
    Plan(InputError),
    /// A best-effort flow of [`Options::load`](crate::Options::load) is not valid, or has no route.
    #[error("load: {0}")]
    Load(InputError),
    /// The place is a field of [`Options`](crate::Options).
    #[error("options: {0}")]
    Options(InputError),
}

/// Fails with `cause` at `place` unless `sound`.
pub(crate) fn require(sound: bool, place: &str, cause: impl FnOnce() -> String) -> Result<(), InputError> {
    if sound { Ok(()) } else { Err(InputError::new(place, cause())) }
}

pub(crate) fn between(place: &str, value: u64, low: u64, high: u64) -> Result<(), InputError> {
    require((low..=high).contains(&value), place, || format!("{value} is not between {low} and {high}"))
}
