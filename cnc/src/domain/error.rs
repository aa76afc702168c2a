use axum::http::StatusCode;
use takt_model::{InputError, PlannedStream};
use takt_service::Problem;
use takt_yang::uni;

/// Why a request changed nothing.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ChangeError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("the domain has no network; PUT its network or its scenario first")]
    NoNetwork,
    #[error("the domain has no stream {0:?}")]
    NoStream(String),
    #[error("the domain has no revision {0}, or no longer keeps it")]
    NoRevision(i64),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    Precondition(&'static str),
    #[error("{0}")]
    Conflict(String),
    #[error(transparent)]
    Uni(#[from] uni::Error),
    #[error("{} does not fit: {}", .0.name, .0.refusal().map_or("", |refusal| &refusal.message))]
    Refused(Box<PlannedStream>),
    #[error("the new network cannot carry the admitted streams; remove them first, or PUT a scenario: {0}")]
    StreamsLost(String),
    #[error("the CNC has its limit of {0} domains")]
    TooManyDomains(usize),
    #[error("{0}; try again")]
    Unavailable(String),
    #[error("{0:#}")]
    Failed(#[from] anyhow::Error),
}

impl From<ChangeError> for Problem {
    fn from(error: ChangeError) -> Self {
        let problem = |status| Self::new(status, error.to_string());
        match &error {
            ChangeError::Input(error) => error.clone().into(),
            ChangeError::NoNetwork | ChangeError::NoStream(_) | ChangeError::NoRevision(_) => {
                problem(StatusCode::NOT_FOUND)
            }
            ChangeError::Forbidden(_) => problem(StatusCode::FORBIDDEN),
            ChangeError::Precondition(_) => problem(StatusCode::PRECONDITION_FAILED),
            ChangeError::Uni(error) => crate::restconf::problem(error),
            ChangeError::Refused(entry) => problem(StatusCode::CONFLICT).with(entry),
            ChangeError::StreamsLost(_) | ChangeError::Conflict(_) | ChangeError::TooManyDomains(_) => {
                problem(StatusCode::CONFLICT)
            }
            ChangeError::Unavailable(_) => problem(StatusCode::SERVICE_UNAVAILABLE),
            ChangeError::Failed(_) => {
                tracing::error!(%error, "a request failed");
                problem(StatusCode::SERVICE_UNAVAILABLE)
            }
        }
    }
}
