//! What a flow's stack sends besides one datagram for each sample.

use crate::events::Endpoint;

const FAST_DDS_DATAGRAM_BYTES: u32 = 65_500;
const CYCLONE_DATAGRAM_BYTES: u32 = 14_720;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Habits {
    /// The stack's default limit on a datagram. `None` if it keeps each datagram within one frame and
    /// sends repairs one by one, as Takt's endpoint does.
    pub(crate) datagram_bytes: Option<u32>,
    /// A reader that comes late gets the writer's history at once.
    pub(crate) has_history: bool,
    /// The reader takes discovery on the port of its samples, as Cyclone may.
    pub(crate) shares_discovery_port: bool,
}

impl Habits {
    /// For a flow that is not of DDS.
    pub(crate) const PLAIN: Self =
        Self { datagram_bytes: None, has_history: false, shares_discovery_port: false };
    /// For a DDS flow whose stack is not known.
    pub(crate) const STOCK: Self = Self { datagram_bytes: Some(FAST_DDS_DATAGRAM_BYTES), ..Self::PLAIN };

    /// `addresses` are those at which the reader receives.
    pub(super) fn of_pair(writer: &Endpoint, reader: &Endpoint, addresses: &[std::net::SocketAddr]) -> Self {
        let discovery = &reader.participant.metatraffic_unicast;
        Self {
            datagram_bytes: match &writer.participant {
                participant if participant.is_takt() => None,
                participant if participant.is_fast_dds() => Some(FAST_DDS_DATAGRAM_BYTES),
                _ => Some(CYCLONE_DATAGRAM_BYTES),
            },
            has_history: reader.data.qos.is_durable(),
            shares_discovery_port: addresses.iter().any(|address| discovery.contains(address)),
        }
    }
}

/// Whether every ROS 2 node has the topic, or it is one half of a service. Such flows are mostly silent.
pub(crate) fn is_housekeeping(topic: &str) -> bool {
    ["ros_discovery_info", "rt/rosout", "rt/parameter_events"].contains(&topic)
        || ["rq/", "rr/"].iter().any(|prefix| topic.starts_with(prefix))
}
