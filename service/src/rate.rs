//! How many requests each client may make.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

const MOST_CLIENTS: usize = 20_000;
const BURST: Duration = Duration::from_secs(1);

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Client {
    Named(String),
    Unknown(IpAddr),
}

/// Each request books a share of time. A client may be up to a second ahead of the clock.
pub(crate) struct Rates {
    share: Duration,
    booked_until: HashMap<Client, Instant>,
    swept: Instant,
}

impl Rates {
    pub(crate) fn new(each_second: u32, now: Instant) -> Self {
        Self { share: BURST / each_second.max(1), booked_until: HashMap::new(), swept: now }
    }

    pub(crate) fn admits(&mut self, client: Client, now: Instant) -> bool {
        if now > self.swept + BURST {
            self.booked_until.retain(|_, until| *until > now);
            self.swept = now;
        }
        // The names are limited by the file of tokens, and strangers must not crowd them out.
        let is_stranger = matches!(client, Client::Unknown(_)) && !self.booked_until.contains_key(&client);
        if is_stranger && self.booked_until.len() >= MOST_CLIENTS {
            return false;
        }
        let until = self.booked_until.entry(client).or_insert(now);
        let next = now.max(*until) + self.share;
        (next <= now + BURST).then(|| *until = next).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_gets_its_rate_and_takes_nothing_from_another() {
        let start = Instant::now();
        let mut rates = Rates::new(10, start);
        let mut admitted = |name: &str, millis| {
            let now = start + Duration::from_millis(millis);
            (0..100).filter(|_| rates.admits(Client::Named(name.to_owned()), now)).count()
        };
        let asked = [("a", 0), ("b", 0), ("a", 50), ("a", 300), ("a", 9_000)];
        assert_eq!(asked.map(|(name, millis)| admitted(name, millis)), [10, 10, 0, 3, 10]);
    }

    #[test]
    fn a_crowd_of_addresses_locks_out_no_token() {
        let now = Instant::now();
        let mut rates = Rates::new(10, now);
        let crowd = (0..2 * MOST_CLIENTS as u32).map(|host| Client::Unknown(IpAddr::V4(host.into())));
        assert_eq!(crowd.map(|client| usize::from(rates.admits(client, now))).sum::<usize>(), MOST_CLIENTS);
        assert!(rates.admits(Client::Named("cuc".to_owned()), now));
    }
}
