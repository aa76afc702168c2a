//! A domain's earlier revisions, and the way back to one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use takt_planner::Planner;

use super::draft::{Changed, Draft};
use super::error::ChangeError;
use super::intent::Intent;
use super::running::Domain;
use crate::snapshot::{KEPT_REVISIONS, Snapshot};
use crate::store::Store;

/// One may be as large as the whole domain.
const UNDOS_AT_ONCE: i64 = 16;

/// The domain as it was at `revision`, without its gate lists. `later` is the same domain at a later one.
pub(crate) async fn recall(
    store: &Store,
    domain: &str,
    later: &Snapshot,
    revision: i64,
) -> Result<Snapshot, ChangeError> {
    if !((later.revision - KEPT_REVISIONS).max(1)..=later.revision).contains(&revision) {
        return Err(ChangeError::NoRevision(revision));
    }
    let mut past = later.clone();
    past.ports.clear();
    while past.revision > revision {
        let first = (past.revision - UNDOS_AT_ONCE).max(revision) + 1;
        let undos = store.undos(domain, first, past.revision).await?;
        if undos.len() as i64 != past.revision - first + 1 {
            return Err(ChangeError::NoRevision(revision));
        }
        undos.into_iter().for_each(|undo| undo.apply(&mut past));
    }
    Ok(past)
}

/// Makes a new revision with the network, the streams, the schedules and the derivation of an earlier one.
pub(crate) async fn roll_back_to(
    domain: Arc<Domain>,
    revision: i64,
    intent: Intent,
) -> Result<Changed<()>, ChangeError> {
    let past = recall(&domain.services.store, &domain.name, &*domain.snapshot()?, revision).await?;
    let derivation = past.derivation.resolve(&domain.name)?;
    let reported: HashSet<_> =
        domain.rollout.facts().into_iter().flat_map(|device| device.ports).map(|port| port.port).collect();
    let restore = move |draft: Draft| {
        // Whether a link has failed is a fact of today, where a device reports it.
        let links = draft.stored.network.links.iter();
        let watched = links.filter(|link| reported.contains(&link.a) || reported.contains(&link.b));
        let is_down: HashMap<_, _> = watched.map(|link| ((&link.a, &link.b), link.down)).collect();
        let mut scenario = past.scenario();
        for link in &mut scenario.network.links {
            link.down = is_down.get(&(&link.a, &link.b)).copied().unwrap_or(link.down);
        }
        *draft.planner = Some(Planner::keep_with(&scenario, &past.plan(), derivation, draft.options)?);
        Ok(())
    };
    domain.change(intent, restore).await
}
