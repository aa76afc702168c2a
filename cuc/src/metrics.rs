use std::net::SocketAddr;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::fault::Fault;

#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) packets: Counter,
    pub(crate) heard: Counter,
    pub(crate) unknown_submessages: Counter,
    malformed: Counter,
    over_limit: Counter,
    denied: Counter,
    pub(crate) uni_requests: Counter,
    pub(crate) uni_failures: Counter,
    pub(crate) participants: Gauge,
    pub(crate) flows: Gauge,
    pub(crate) active: Gauge,
}

impl Metrics {
    pub(crate) fn register(&self, registry: &mut Registry) {
        let registry = registry.sub_registry_with_prefix("takt_cuc");
        let counters = [
            ("packets", "Datagrams received by the discovery server", &self.packets),
            ("heard_packets", "RTPS and SOME/IP-SD datagrams heard on interfaces", &self.heard),
            (
                "unknown_submessages",
                "Submessages skipped for their kind, vendors' own included",
                &self.unknown_submessages,
            ),
            ("malformed_packets", "Datagrams with a malformed part", &self.malformed),
            ("over_limit", "Datagrams of which a limit refused a part", &self.over_limit),
            ("denied_packets", "Datagrams from a subnet that may not join", &self.denied),
            ("uni_requests", "Requests that asked the CNC for one or more changes", &self.uni_requests),
            ("uni_failures", "Requests that the CNC did not answer", &self.uni_failures),
        ];
        counters.into_iter().for_each(|(name, help, counter)| registry.register(name, help, counter.clone()));
        registry.register("participants", "DDS participants that the server has", self.participants.clone());
        registry.register("flows", "Flows, discovered and imported", self.flows.clone());
        registry.register(
            "active",
            "1 if this CUC asks for the streams, and 0 for a backup",
            self.active.clone(),
        );
    }

    /// Logs ever more rarely, so that a faulty client cannot fill the disk.
    pub(crate) fn count(&self, from: Option<SocketAddr>, fault: &Fault) {
        let counter = match fault {
            Fault::Malformed(_) | Fault::MalformedSomeIp(_) => &self.malformed,
            Fault::OverLimit(_) => &self.over_limit,
            Fault::Denied => &self.denied,
        };
        let so_far = counter.inc() + 1;
        if so_far.is_power_of_two() {
            tracing::warn!(from = from.map(tracing::field::display), so_far, "refused: {fault}");
        }
    }
}
