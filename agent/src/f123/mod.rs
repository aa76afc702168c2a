//! The 0xF123 format of `docs/f123.md`, which the agent and the emulated switch share.

pub(crate) mod counts;
mod decode;
mod encode;
mod error;
mod frame;
mod image;
mod key;
pub(crate) mod payload;
#[cfg(test)]
mod tests;

pub(crate) use decode::decode;
pub(crate) use encode::encode;
pub(crate) use error::{PayloadError, TableError};
pub(crate) use frame::{FRAGMENT_BYTES, Frame, Operation, Status, TsnType, claimed_device, is_f123};
pub(crate) use image::{Image, Summary};
pub(crate) use key::SwitchKey;
pub use key::SwitchKeys;
