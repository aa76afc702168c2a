//! The domains: each is one network with its streams, and the only place where its plan changes.
//!
//! `sessions` keeps up the session with the store, and `owned` has the domains that this CNC owns during
//! it. A `running` domain takes one change at a time: it checks the `intent`, lets one of the `edits` work
//! on a `draft` of its `state`, has the store commit the outcome, and publishes a snapshot, which its
//! rollout follows. The `observer` makes changes of its own from what the devices report.

mod claims;
mod draft;
mod edits;
mod error;
mod intent;
mod leases;
mod metrics;
mod observer;
mod owned;
mod past;
mod repack;
mod reported;
mod running;
mod services;
mod sessions;
#[cfg(test)]
mod simulation;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use self::claims::check_claims;
pub(crate) use self::draft::{Changed, Draft};
pub(crate) use self::edits::{
    admit, first_lost, hint_at_room, merge_scenario, remove, set_network, set_scenario, with_streams,
};
pub(crate) use self::error::ChangeError;
pub(crate) use self::intent::{Intent, Subject, domain_tag, names_tag};
pub(crate) use self::leases::{Lease, MOST_LEASES};
pub(crate) use self::owned::{Domains, Place, check_name};
pub(crate) use self::past::{recall, roll_back_to};
pub(crate) use self::repack::{Repack, repack};
pub(crate) use self::running::Domain;
pub(crate) use self::sessions::Sessions;
