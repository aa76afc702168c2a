//! Lets the CUCs that share a name agree on which of them is active. Leases are not stored.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) const MOST_LEASES: usize = 20_000;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lease {
    pub(crate) holder: String,
    /// How long it lasts from now, unless it is renewed.
    pub(crate) term_ms: u64,
}

/// The holder and the end, by domain and owner.
#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<(String, String), (String, Instant)>>);

impl Leases {
    /// The lease as it then stands; `None` if there is no room for another.
    pub(crate) fn claim(&self, key: (String, String), wanted: Lease, now: Instant) -> Option<Lease> {
        let mut leases = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if leases.len() >= MOST_LEASES && !leases.contains_key(&key) {
            leases.retain(|_, (_, end)| *end > now);
            (leases.len() < MOST_LEASES).then_some(())?;
        }
        let (holder, end) = leases.entry(key).or_insert((String::new(), now));
        if *end <= now || *holder == wanted.holder {
            *holder = wanted.holder;
            *end = now + Duration::from_millis(wanted.term_ms);
        }
        Some(Lease { holder: holder.clone(), term_ms: (*end - now).as_millis() as u64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_changes_hands_only_when_it_has_run_out() {
        let leases = Leases::default();
        let start = Instant::now();
        let holder_after = |owner: &str, holder: &str, second| {
            let wanted = Lease { holder: holder.to_owned(), term_ms: 3000 };
            leases
                .claim((String::new(), owner.to_owned()), wanted, start + Duration::from_secs(second))
                .unwrap()
                .holder
        };
        let claims = [
            ("cuc", "a", 0),
            ("other", "b", 1),
            ("cuc", "a", 2),
            ("cuc", "b", 4),
            ("cuc", "b", 5),
            ("cuc", "a", 6),
        ];
        assert_eq!(
            claims.map(|(owner, holder, second)| holder_after(owner, holder, second)),
            ["a", "b", "a", "a", "b", "b"]
        );
    }
}
