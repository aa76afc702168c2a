use std::net::SocketAddr;

use takt_dds::{GuidPrefix, Malformed};

/// Why a datagram, or an announcement in it, is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("SOME/IP-SD: {0}")]
    MalformedSomeIp(String),
    #[error("over the limit on {0}")]
    OverLimit(&'static str),
    #[error("its subnet may not join")]
    Denied,
    #[error(transparent)]
    Misconfigured(#[from] Misconfiguration),
    #[error(
        "participant {0} uses DDS Security, which the CUC does not speak: it cannot authenticate peers \
         through the CUC, and its protected topics cannot be heard; give it multicast discovery, and list \
         those topics in --static-flows"
    )]
    Secure(GuidPrefix),
}

/// A setting that keeps a sound client from being served. Each says what to change.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Misconfiguration {
    #[error(
        "the client asks for server id {asked}, but this is server id {own}: move this address to \
         place {own}, counted from 0, in its ROS_DISCOVERY_SERVER, or start the CUC with --server-id {asked}"
    )]
    ServerId { asked: u8, own: u8 },
    #[error(
        "the client asks for the server with GUID prefix {asked}, but this one has {own}: give that in its \
         list of servers, or restart it if it knew another server at this address"
    )]
    ServerPrefix { asked: GuidPrefix, own: GuidPrefix },
    #[error("the sender has this server's own GUID prefix: give each server its own --server-id")]
    OwnPrefix,
    #[error("two participants have the GUID prefix {0}, and the later one is served: give each its own")]
    SharedPrefix(GuidPrefix),
    #[error(
        "the client announces itself, but does not reply to what is sent to {0}: check its firewall, its \
         locators, and the server id that it expects"
    )]
    NoReply(SocketAddr),
}

pub(crate) fn at_most(count: usize, limit: usize, what: &'static str) -> Result<(), Fault> {
    (count <= limit).then_some(()).ok_or(Fault::OverLimit(what))
}
