//! The stored version of the rule that turns reservations into gate lists.

use serde::{Deserialize, Serialize};
use takt_planner::Derivation;

/// The number of a [`Derivation`]. A newer Takt may have stored one that this one does not know, which
/// matters only where gate lists are needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DerivationNumber(pub(crate) i64);

/// Another rule would give other gate lists than those that the devices run.
#[derive(Debug, thiserror::Error)]
#[error(
    "a newer Takt has written the domain {domain:?}: its gate lists need version {number} of their derivation, and this Takt knows only up to {}",
    Derivation::LATEST.number()
)]
pub(crate) struct UnknownDerivation {
    domain: String,
    number: i64,
}

impl DerivationNumber {
    /// `domain` is only for the error.
    pub(crate) fn resolve(self, domain: &str) -> Result<Derivation, UnknownDerivation> {
        let known = u32::try_from(self.0).ok().and_then(Derivation::from_number);
        known.ok_or_else(|| UnknownDerivation { domain: domain.to_owned(), number: self.0 })
    }
}

impl From<Derivation> for DerivationNumber {
    fn from(derivation: Derivation) -> Self {
        Self(derivation.number().into())
    }
}

/// That of all that was stored without one.
impl Default for DerivationNumber {
    fn default() -> Self {
        Derivation::V1.into()
    }
}
