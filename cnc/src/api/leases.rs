//! Lets the CUCs that share a name agree on which of them is active. Leases are not stored.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use takt_model::{InputError, limits};
use takt_service::{Caller, Problem, Role};
use utoipa::ToSchema;

use super::{Shared, parse};

const MOST_LEASES: usize = 20_000;
const LONGEST_TERM_MS: u64 = 60_000;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Lease {
    holder: String,
    /// How long it lasts from now, unless it is renewed.
    term_ms: u64,
}

/// The holder and the end, by domain and owner.
#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<(String, String), (String, Instant)>>);

impl Leases {
    /// The lease as it then stands; `None` if there is no room for another.
    fn claim(&self, key: (String, String), wanted: Lease, now: Instant) -> Option<Lease> {
        let mut leases = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if leases.len() >= MOST_LEASES && !leases.contains_key(&key) {
            leases.retain(|_, (_, end)| *end > now);
            (leases.len() < MOST_LEASES).then_some(())?;
        }
        let (holder, end) = leases.entry(key).or_insert((String::new(), now));
        if *end <= now || *holder == wanted.holder {
            (*holder, *end) = (wanted.holder, now + Duration::from_millis(wanted.term_ms));
        }
        Some(Lease { holder: holder.clone(), term_ms: (*end - now).as_millis() as u64 })
    }
}

/// Takes or renews an owner's lease, unless another holder has it.
#[utoipa::path(
    put, path = "/v1/domains/{domain}/leases/{owner}", params(("domain" = String, Path), ("owner" = String, Path)),
    request_body = Lease, security(("token" = ["request"])),
    responses((status = 200, description = "Who holds it now", body = Lease)),
)]
pub(super) async fn put_lease(
    domains: Shared,
    Extension(caller): Extension<Caller>,
    Path((domain, owner)): Path<(String, String)>,
    body: Bytes,
) -> Result<Json<Lease>, Problem> {
    if caller.role < Role::Administer && caller.name != owner {
        let cause =
            format!("the token of {:?} cannot act for {owner:?}; a CUC's --name is its token's", caller.name);
        return Err(Problem::new(StatusCode::FORBIDDEN, cause));
    }
    let wanted: Lease = parse(body).await?;
    for (place, name) in [("domain", &domain), ("owner", &owner), ("holder", &wanted.holder)] {
        if !(1..=limits::NAME_BYTES).contains(&name.len()) {
            return Err(
                InputError::new(place, format!("must be 1 to {} bytes long", limits::NAME_BYTES)).into()
            );
        }
    }
    if wanted.term_ms > LONGEST_TERM_MS {
        return Err(InputError::new("term_ms", format!("must be at most {LONGEST_TERM_MS}")).into());
    }
    let full = || {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the CNC has its limit of {MOST_LEASES} leases"),
        )
    };
    domains.leases.claim((domain, owner), wanted, Instant::now()).map(Json).ok_or_else(full)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_changes_hands_only_when_it_has_run_out() {
        let (leases, start) = (Leases::default(), Instant::now());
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
