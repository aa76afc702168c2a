use std::sync::Arc;

use axum::http::HeaderMap;
use axum::response::Response;
use utoipa_axum::router::OpenApiRouter;

use crate::{Problem, Role};

pub(crate) type Readiness = Arc<dyn Fn() -> Result<(), String> + Send + Sync>;

/// Routes that follow a standard of their own, and so are not in the description.
#[derive(Clone, Copy)]
pub(crate) struct Protocol {
    pub(crate) prefix: &'static str,
    pub(crate) writer: Role,
    pub(crate) render: fn(&Problem, &HeaderMap) -> Response,
}

/// A daemon's routes, with their description.
///
/// An operation needs the role that its `security` names as the scope of `token`, and none with
/// `security(())`. Without either, reading needs [`Role::Read`] and all else [`Role::Administer`].
#[derive(Default)]
pub struct Api {
    pub(crate) routes: OpenApiRouter,
    pub(crate) readiness: Vec<Readiness>,
    pub(crate) protocols: Vec<Protocol>,
}

impl From<OpenApiRouter> for Api {
    fn from(routes: OpenApiRouter) -> Self {
        Self { routes, ..Self::default() }
    }
}

impl Api {
    /// The routes, the readiness checks and the protocols of both, for two daemons behind one listener.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        self.readiness.extend(other.readiness);
        self.protocols.extend(other.protocols);
        Self { routes: self.routes.merge(other.routes), ..self }
    }

    /// `/readyz` fails while `check` gives a cause.
    #[must_use]
    pub fn ready_when(mut self, check: impl Fn() -> Result<(), String> + Send + Sync + 'static) -> Self {
        self.readiness.push(Arc::new(check));
        self
    }

    /// Under `prefix`, writing needs the role `writer`, and `render` gets each error with the request's headers.
    #[must_use]
    pub fn with_protocol(
        mut self,
        prefix: &'static str,
        writer: Role,
        render: fn(&Problem, &HeaderMap) -> Response,
    ) -> Self {
        self.protocols.push(Protocol { prefix, writer, render });
        self
    }
}
