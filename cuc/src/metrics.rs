use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::fault::Fault;

/// Advice on a setting is repeated this often for each address.
const ADVISE_EVERY: Duration = Duration::from_secs(60);
/// So many pieces of advice are logged in that time, and so many of them for one address.
const MOST_ADVICE: usize = 256;
const MOST_ADVICE_TO_ADDRESS: usize = 8;

#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) packets: Counter,
    pub(crate) heard: Counter,
    pub(crate) unknown_submessages: Counter,
    pub(crate) ignored_submessages: Counter,
    malformed: Counter,
    over_limit: Counter,
    denied: Counter,
    misconfigured: Counter,
    secure: Counter,
    advice: Mutex<Advice>,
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
            (
                "ignored_submessages",
                "Submessages from a participant that has not joined, or on a channel that the server lacks",
                &self.ignored_submessages,
            ),
            ("malformed_packets", "Datagrams with a malformed part", &self.malformed),
            ("over_limit", "Datagrams of which a limit refused a part", &self.over_limit),
            ("denied_packets", "Datagrams from a subnet that may not join", &self.denied),
            (
                "misconfigured_packets",
                "Datagrams of a client whose settings keep it from being served",
                &self.misconfigured,
            ),
            ("secure_packets", "Announcements of participants that use DDS Security", &self.secure),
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
            Fault::Misconfigured(_) => return self.advise(&self.misconfigured, from, fault),
            Fault::Secure(_) => return self.advise(&self.secure, from, fault),
        };
        let so_far = counter.inc() + 1;
        if so_far.is_power_of_two() {
            tracing::warn!(from = from.map(tracing::field::display), so_far, "refused: {fault}");
        }
    }

    /// Each station needs its own change, so one that has long been wrong must not hide the next.
    fn advise(&self, counter: &Counter, from: Option<SocketAddr>, fault: &Fault) {
        counter.inc();
        let text = fault.to_string();
        let mut advice = self.advice.lock().unwrap_or_else(PoisonError::into_inner);
        if advice.is_due(from.map(|from| from.ip()), &text, Instant::now()) {
            tracing::warn!(from = from.map(tracing::field::display), "{text}");
        }
    }
}

/// What has been logged lately.
#[derive(Default)]
struct Advice {
    since: Option<Instant>,
    given: HashMap<Option<IpAddr>, Vec<String>>,
    count: usize,
}

impl Advice {
    fn is_due(&mut self, address: Option<IpAddr>, text: &str, now: Instant) -> bool {
        if self.since.is_none_or(|since| now - since >= ADVISE_EVERY) {
            *self = Self { since: Some(now), ..Self::default() };
        }
        if self.count >= MOST_ADVICE {
            return false;
        }
        let given = self.given.entry(address).or_default();
        let is_due = given.len() < MOST_ADVICE_TO_ADDRESS && given.iter().all(|other| other != text);
        if is_due {
            given.push(text.to_owned());
            self.count += 1;
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_address_is_advised_once_a_minute_and_the_log_has_a_limit() {
        let mut advice = Advice::default();
        let start = Instant::now();
        let host = |number: u32| Some(IpAddr::from(number.to_be_bytes()));
        assert!(advice.is_due(host(1), "id", start));
        assert!(!advice.is_due(host(1), "id", start + ADVISE_EVERY / 2));
        let of_one = (0..100).filter(|number| advice.is_due(host(2), &number.to_string(), start)).count();
        assert_eq!(of_one, MOST_ADVICE_TO_ADDRESS);
        let of_many = (3..1000).filter(|&number| advice.is_due(host(number), "id", start)).count();
        assert_eq!(1 + of_one + of_many, MOST_ADVICE);
        assert!(advice.is_due(host(1), "id", start + ADVISE_EVERY));
    }
}
