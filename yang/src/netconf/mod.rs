//! NETCONF over SSH (RFC 6241 and RFC 6242), from both ends.
//!
//! A [`client`] sends each [`message`] over [`ssh`]. The [`server`] has its [`datastore`] carry it out,
//! which passes each change on to a [`backend`].

pub(crate) mod backend;
pub(crate) mod client;
mod datastore;
pub(crate) mod message;
pub(crate) mod server;
pub(crate) mod ssh;
