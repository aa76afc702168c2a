//! Encoders that share no code with the parsers under test. The tests of `takt flows` use them too.

pub(crate) mod files;
pub(crate) mod packets;
pub(crate) mod sd;
