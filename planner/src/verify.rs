//! The verifier, with its faults as text. Callers that want them typed use `takt_verifier`.

use std::fmt;

use takt_model::{InputError, Plan, Scenario};

/// One way in which a plan does not hold: a [`takt_verifier::Fault`] in words.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The stream, port or node at fault.
    pub place: String,
    /// What is wrong with it.
    pub cause: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.cause)
    }
}

/// Judges any plan, as [`takt_verifier::verify`] does. It holds if no fault is returned.
///
/// # Errors
/// If the scenario itself is not sound.
pub fn verify(scenario: &Scenario, plan: &Plan) -> Result<Vec<Fault>, InputError> {
    let faults = takt_verifier::verify(scenario, plan)?.into_iter();
    Ok(faults.map(|fault| Fault { place: fault.place.to_string(), cause: fault.cause.to_string() }).collect())
}
