//! The UNI of 802.1Qdj, `ieee802-dot1q-cnc-config`, as RESTCONF carries it. `docs/restconf.md` has the mapping.
//!
//! Data is held as JSON after RFC 7951, without the module's name before the top node.

mod decode;
mod edit;
mod encode;
mod path;
mod request;
mod schema;
mod status;

pub use decode::{Encoding, read_input};
pub use edit::{Edit, Operation};
pub use encode::{write, write_error};
pub use path::Path;
pub use request::{Request, lock_latency};
pub use status::report;

/// The module's name, which comes before the top node in a URL and in JSON.
pub const MODULE: &str = "ieee802-dot1q-cnc-config";

/// The content of one `error` of RFC 8040.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message}")]
#[non_exhaustive]
pub struct Error {
    /// An error tag of RFC 6241, appendix A.
    pub tag: &'static str,
    /// An instance identifier as RFC 7951 writes it; empty if the fault has no place.
    pub path: String,
    /// The cause, for a person to read.
    pub message: String,
}

impl Error {
    /// An error at `path`. The default path stands for no place.
    pub fn new(tag: &'static str, path: &Path, message: impl Into<String>) -> Self {
        Self { tag, path: path.to_string(), message: message.into() }
    }

    fn invalid(path: &Path, message: impl Into<String>) -> Self {
        Self::new("invalid-value", path, message)
    }
}
