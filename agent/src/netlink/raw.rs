//! Attributes for which the crates have no type: those of taprio, `cbs`, `fw`, ethtool and most actions.

use netlink_packet_core::{DefaultNla, Emitable, NLA_F_NESTED, Nla};

pub(crate) fn bytes(kind: u16, value: impl Into<Vec<u8>>) -> DefaultNla {
    DefaultNla::new(kind, value.into())
}

pub(crate) fn u32(kind: u16, value: u32) -> DefaultNla {
    bytes(kind, value.to_ne_bytes())
}

pub(crate) fn u64(kind: u16, value: u64) -> DefaultNla {
    bytes(kind, value.to_ne_bytes())
}

pub(crate) fn nest(kind: u16, inner: &[impl Nla]) -> DefaultNla {
    bytes(kind | NLA_F_NESTED, emitted(&inner))
}

/// The same attribute, with the flag that says that it holds others. `netlink-packet-route` leaves the flag
/// out, and the kernel demands it wherever it validates strictly.
pub(crate) fn nested(attribute: impl Nla) -> DefaultNla {
    let mut value = vec![0; attribute.value_len()];
    attribute.emit_value(&mut value);
    bytes(attribute.kind() | NLA_F_NESTED, value)
}

pub(crate) fn emitted(value: &impl Emitable) -> Vec<u8> {
    let mut out = vec![0; value.buffer_len()];
    value.emit(&mut out);
    out
}

/// A C struct of 32-bit fields.
pub(crate) fn words(fields: &[u32]) -> Vec<u8> {
    fields.iter().flat_map(|field| field.to_ne_bytes()).collect()
}
