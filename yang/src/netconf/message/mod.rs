//! NETCONF's messages (RFC 6241) and their framing (RFC 6242), without I/O.

pub(crate) mod filter;
pub(crate) mod framing;
pub(crate) mod hello;
pub(crate) mod library;
pub(crate) mod request;

use crate::tree::modules::NETCONF;
use crate::tree::{Element, Fault, Tag};

/// Parses a message that must be one NETCONF element called `name`.
pub(crate) fn parse_message(message: &[u8], name: &str) -> Result<Element, Fault> {
    let malformed = |cause| Fault::new(Tag::MalformedMessage, cause);
    let text = std::str::from_utf8(message).map_err(|error| malformed(error.to_string()))?;
    match <[_; 1]>::try_from(Element::parse(text)?.children) {
        Ok([element]) if element.name == name && element.namespace.as_deref() == Some(NETCONF) => Ok(element),
        _ => Err(malformed(format!("expected one <{name}> in the namespace {NETCONF}"))),
    }
}
